"""A simulated motor book of any size, with its study file.

python -m benchmarks.personal_lines ROWS FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

_YEARS = (2022, 2023, 2024, 2025)
_MAKES, _MODELS_A_MAKE = 25, 10
_CLAIMS_A_YEAR = 0.07
# Each level's share of the policies, and its effect on the frequency.
_FACTORS = {
    "cover": {"Third party": (0.3, 0.9), "Fire and theft": (0.2, 1.0), "Full": (0.5, 1.2)},
    "fuel": {"Petrol": (0.55, 1.0), "Diesel": (0.35, 1.15), "Electric": (0.1, 1.05)},
    "use": {"Private": (0.6, 1.0), "Commuting": (0.3, 1.1), "Business": (0.1, 1.35)},
    "region": {f"Region {n + 1:02}": (1 / 12, 0.8 + 0.04 * n) for n in range(12)},
}
_STUDY = """\
name: personal_lines
data:
  policies: policies.parquet
  credit: Simulated by the benchmarks of Ratemaking Workbench. No policy or claim is real.
columns: {exposure: exposure, loss: loss, claim_count: claims, id: policy, period: year}
factors: [cover, fuel, use, region]
continuous: [driver_age, vehicle_value]
hierarchy: [make, model]
report: {title: Motor tariff on a simulated portfolio}
"""


def personal_lines(rows: int, seed: int = 1) -> pd.DataFrame:
    """Policies that are in force for four years, of which about 6% have a claim in a year."""
    random, count = np.random.default_rng(seed), rows // len(_YEARS)
    leaves = _MAKES * _MODELS_A_MAKE
    effects = random.normal(0, 0.15, _MAKES).repeat(_MODELS_A_MAKE) + random.normal(0, 0.12, leaves)
    model = random.choice(leaves, count, p=random.dirichlet(np.ones(leaves)))
    risk = np.exp(effects[model]) * random.gamma(2.0, 0.5, count)  # the driver's own is unseen
    policies = {"policy": "P" + pd.Series(np.arange(count)).astype(str).str.zfill(8)}
    for name, levels in _FACTORS.items():
        shares, relativities = np.array(list(levels.values())).T
        codes = random.choice(len(levels), count, p=shares)
        policies[name] = pd.Categorical.from_codes(codes, list(levels))
        risk *= relativities[codes]
    for name, codes in (("make", model // _MODELS_A_MAKE), ("model", model)):
        labels = [f"{name.capitalize()} {n + 1:03}" for n in range(leaves)]
        policies[name] = pd.Categorical.from_codes(codes, labels).remove_unused_categories()

    policy, year = np.tile(np.arange(count), len(_YEARS)), np.arange(len(_YEARS)).repeat(count)
    age = np.rint(18 + 65 * random.beta(2, 2.6, count))[policy] + year
    value = np.round(random.lognormal(9.7, 0.55, count)[policy] * 0.88**year, -1)
    part_year = random.random(len(year)) < 0.3
    exposure = np.where(part_year, random.integers(15, 366, len(year)) / 365, 1.0)
    risk = risk[policy] * (1 + 1.5 * np.exp((18 - age) / 7))
    claims = random.poisson(_CLAIMS_A_YEAR * exposure * risk / risk.mean())
    claimant = np.arange(len(year)).repeat(claims)
    sizes = random.lognormal(7.0, 1.1, len(claimant)) * (value[claimant] / 15_000) ** 0.3
    loss = np.bincount(claimant, sizes, len(year)) * 1.03**year
    book = pd.DataFrame(policies).iloc[policy].reset_index(drop=True)
    return book.assign(
        year=_YEARS[0] + year,
        driver_age=age,
        vehicle_value=value,
        exposure=exposure,
        claims=claims,
        loss=loss.round(2),
    )


def write_study(rows: int, folder: Path) -> Path:
    """Write the book and a study of it with default settings, and return the study file."""
    folder.mkdir(parents=True, exist_ok=True)
    personal_lines(rows).to_parquet(folder / "policies.parquet", index=False)
    (folder / "study.yaml").write_text(_STUDY, encoding="utf-8")
    return folder / "study.yaml"


if __name__ == "__main__":
    print(write_study(int(sys.argv[1]), Path(sys.argv[2])))
