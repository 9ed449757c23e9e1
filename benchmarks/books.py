"""The portfolios that are timed. Each is a frame with a rate `y` and an exposure `w`."""

from pathlib import Path

import numpy as np
import pandas as pd

from workbench.data.simulation.book import simulate


class Unavailable(Exception):
    """A data file or a rival program is not on this machine."""


def data_file(folder: Path, name: str) -> Path:
    if not (folder / name).is_file():
        raise Unavailable(f"{name} is not in the --data folder")
    return folder / name


def _read(folder: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(data_file(folder, name))


def _simulated(companies: int) -> pd.DataFrame:
    tables = simulate(companies)
    losses = tables["claims"].groupby(["company", "year"], observed=True)["incurred"].sum()
    rows = tables["policies"].join(losses, on=["company", "year"]).fillna({"incurred": 0.0})
    east, north = (pd.cut(rows[name], 3, labels=False) for name in ("longitude", "latitude"))
    return rows[["company", "industry", "branch", "legal_form", "risk_level"]].assign(
        zone=3 * east + north,
        manual_band=pd.cut(rows["manual_share"], 6, labels=False),
        y=rows["incurred"] / rows["payroll"],
        w=rows["payroll"] / 1e6,
    )


def crossed_motor(
    rows: int = 32_000, communes: int = 12_000, models: int = 840, seed: int = 1
) -> pd.DataFrame:
    """Simulated: communes crossed with vehicle models, both of very unequal size.

    About 12% of the rows have a claim.
    """
    random = np.random.default_rng(seed)

    def levels(count: int) -> np.ndarray:
        sizes = random.lognormal(0, 1.4, count)
        further = random.choice(count, rows - count, p=sizes / sizes.sum())
        return random.permutation(np.append(np.arange(count), further))

    commune, model, w = levels(communes), levels(models), random.uniform(0.3, 1, rows)
    cover, age = random.integers(3, size=rows), random.integers(6, size=rows)
    eta = random.normal(0, 0.4, communes)[commune] + random.normal(0, 0.3, models)[model]
    mean = np.exp(eta + 0.2 * cover - 0.1 * age)
    claims = random.poisson(0.195 * w * mean**0.5)
    book = {"commune": commune, "model": model, "cover": cover, "age_band": age}
    return pd.DataFrame(book).assign(
        department=commune % 96, make=model % 40, y=random.gamma(claims, 1500 * mean**0.5) / w, w=w
    )


def _mines(folder: Path) -> pd.DataFrame:
    rows = _read(folder, "usMSHA1316.csv.gz").dropna(subset="PRIMARY")
    hours = rows["EMP_HRS_TOTAL"] / 2e5
    return rows.assign(y=rows["NUM_INJURIES"] / hours, w=hours)


def _french(folder: Path) -> pd.DataFrame:
    losses = _read(folder, "freMTPL2sev.csv").groupby("IDpol")["ClaimAmount"].sum()
    rows = _read(folder, "freMTPL2freq.csv.gz").join(losses, on="IDpol")
    return rows.assign(
        VehPower=rows["VehPower"].clip(upper=9),
        VehAge=np.digitize(rows["VehAge"], [1, 11]),
        DrivAge=np.digitize(rows["DrivAge"], [21, 26, 31, 41, 51, 71]),
        BonusMalus=np.digitize(rows["BonusMalus"], [51, 60, 70, 80, 100, 120]),
        y=rows["ClaimAmount"].fillna(0.0) / rows["Exposure"],
        w=rows["Exposure"],
    )


def _belgian(folder: Path) -> pd.DataFrame:
    rows = _read(folder, "beMTPL97.csv.gz")
    return rows.assign(y=rows["nclaims"] / rows["expo"], w=rows["expo"])


BOOKS = {
    "simulated": lambda _: _simulated(30_000),
    "simulated_tenfold": lambda _: _simulated(300_000),
    "simulated_clients": lambda _: _simulated(100_000),
    "crossed": lambda _: crossed_motor(),
    "mines": _mines,
    "french": _french,
    "belgian": _belgian,
}
