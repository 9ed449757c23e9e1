"""A simulated motor book with three perils, of which a policy covers one, two or all."""

import numpy as np
import pandas as pd

from workbench.data.simulation.book import made_up_postcodes, spatial_effect
from workbench.errors import InputError

_YEARS = range(2022, 2026)
_DRIVER_VARIANCE = 0.2  # of the lasting driver effect on accidents, which has mean 1
_COVERS = {"Third party": 0.35, "Third party and theft": 0.25, "Comprehensive": 0.4}
# Peril: the covers that have it, and the standard deviation of the log of its claims.
_PERILS = {
    "Liability": (list(_COVERS), 1.2),
    "Own damage": (["Comprehensive"], 0.7),
    "Theft": (["Third party and theft", "Comprehensive"], 0.9),
}


def simulate_motor(drivers: int, seed: int = 1) -> dict[str, pd.DataFrame]:
    """The tables `policies`, `claims` and `postcodes`.

    `true_rate` is the expected loss of a policy-year, over the perils that it covers, with the
    driver's lasting effect. `payment` has no effect.
    """
    if drivers < 100:
        raise InputError(f"A simulation of {drivers} drivers is too small. Ask for 100 or more.")
    rng = np.random.default_rng(seed)
    postcodes = made_up_postcodes(rng)
    rows = _policy_years(rng, drivers, postcodes)
    own = rng.gamma(1 / _DRIVER_VARIANCE, _DRIVER_VARIANCE, drivers).repeat(len(_YEARS))
    rate, claims = np.zeros(len(rows)), []
    for peril, (frequency, severity) in _true_means(rows, own).items():
        covers, spread = _PERILS[peril]
        frequency = frequency * rows["cover"].isin(covers).to_numpy()
        rate += frequency * severity
        at = np.repeat(np.arange(len(rows)), rng.poisson(frequency * rows["exposure"]))
        amount = severity[at] * rng.lognormal(-(spread**2) / 2, spread, len(at))
        claims.append(rows.iloc[at][["driver", "year"]].assign(peril=peril, amount=amount.round(2)))
    return {
        "policies": rows.assign(true_rate=rate.round(4)),
        "claims": pd.concat(claims).sort_index(kind="stable"),
        "postcodes": postcodes,
    }


def _policy_years(rng: np.random.Generator, size: int, postcodes: pd.DataFrame) -> pd.DataFrame:
    drivers = postcodes.iloc[rng.integers(len(postcodes), size=size)].assign(
        cover=rng.choice(list(_COVERS), size, p=list(_COVERS.values())),
        use=rng.choice(["Private", "Commuting", "Business"], size, p=[0.5, 0.4, 0.1]),
        parking=rng.choice(["Street", "Garage"], size, p=[0.6, 0.4]),
        payment=rng.choice(["Yearly", "Monthly"], size),
        age=18 + (64 * rng.beta(1.5, 2.2, size)).astype(int),
        car_value=rng.lognormal(np.log(18_000), 0.5, size).round(-2).astype(int),
    )
    drivers.insert(0, "driver", [f"D{number:06d}" for number in range(1, size + 1)])
    rows = drivers.iloc[np.repeat(np.arange(size), len(_YEARS))].reset_index(drop=True)
    rows.insert(1, "year", np.tile(_YEARS, size))
    rows["age"] += rows["year"] - _YEARS[0]
    part = rng.uniform(0.1, 1, len(rows)).round(2)
    return rows.assign(exposure=np.where(rng.random(len(rows)) < 0.85, 1.0, part))


def _true_means(rows: pd.DataFrame, own: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Each peril's frequency and severity, were it covered."""
    place = spatial_effect(rows["longitude"].to_numpy(), rows["latitude"].to_numpy())
    youth = np.exp(-(rows["age"].to_numpy() - 18) / 9)
    value = rows["car_value"].to_numpy() / 18_000
    driving = own * rows["use"].map({"Private": 1.0, "Commuting": 1.15, "Business": 1.5}).to_numpy()
    garage = np.where(rows["parking"] == "Garage", 0.55, 1.0)
    return {
        "Liability": (0.05 * driving * np.exp(youth + 0.6 * place), 3_200 * np.exp(0.3 * youth)),
        "Own damage": (0.09 * driving * np.exp(0.6 * youth), 1_700 * value**0.6),
        "Theft": (0.018 * garage * value**0.5 * np.exp(1.8 * place), 2_600 * value**0.8),
    }
