"""python -m truth.complement [--books 100]: the complement against known cost, on thin books.

Each simulated book has a tariff in force that is nearly right, typed as a CSV. Three tariffs are
set against the true cost: that one, graduated tables from nothing, and graduated tables that are
shrunk towards it. The last two are fitted by a study.
"""

import argparse
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import workbench as wb
from workbench.study.document.yaml_file import write_yaml
from workbench.study.fits import final_of

_LEVELS = {"region": 8, "use": 3, "vehicle": 6, "fuel": 2}
_AGES = {"<25": 18, "25-34": 25, "35-49": 35, "50-69": 50, "70+": 70}
_FREQUENCY, _SIZE = 0.25, 1500.0
TARIFFS = ("current", "from nothing", "complement")


def thin_book(
    seed: int, claims: int, noise: float, stale: float
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Policies with about so many claims, the tables in force, and each row's true rate.

    Each relativity in force is off by a lognormal `noise`, and one class of `use` by the factor
    `stale` or its inverse.
    """
    random, rows = np.random.default_rng(seed), round(claims / _FREQUENCY)
    risks, rate = pd.DataFrame({"age": random.integers(18, 85, rows)}), np.ones(rows)
    labels = {name: [f"{name}_{n}" for n in range(size)] for name, size in _LEVELS.items()}
    tables = []
    for name, levels in (labels | {"age": list(_AGES)}).items():
        true = random.lognormal(0, 0.3, len(levels))
        charged = true * random.lognormal(0, noise, len(levels))
        if name == "age":
            level = np.searchsorted(list(_AGES.values()), risks["age"], side="right") - 1
        else:
            level = random.integers(0, len(levels), rows)
            risks[name] = np.array(levels)[level]
        charged[0] *= stale ** random.choice([-1, 1]) if name == "use" else 1
        rate *= true[level]
        tables.append(pd.DataFrame({"factor": name, "level": levels, "relativity": charged}))
    frequency = _FREQUENCY * rate / rate.mean()
    risks["loss"] = random.gamma(2 * random.poisson(frequency), _SIZE / 2)
    base = pd.DataFrame({"factor": ["base rate"], "relativity": 500.0})
    return risks, pd.concat([*tables, base]), frequency * _SIZE


def errors(seed: int, claims: int, noise: float = 0.05, stale: float = 1.5) -> dict[str, float]:
    """By tariff, the mean absolute error of a risk's price, once the total is the true one."""
    risks, tables, true = thin_book(seed, claims, noise, stale)
    document = {
        "data": {"policies": "policies.csv"},
        "columns": {"exposure": 1, "loss": "loss"},
        "factors": list(_LEVELS),
        "continuous": ["age"],
        "current": {"tariff": "rates.csv"},
        "bands": {"method": "quantile"},
        "models": {"compare": ["graduated"], "power": 1.35},
    }
    with tempfile.TemporaryDirectory() as name:
        tables.to_csv(Path(name) / "rates.csv", index=False)
        write_yaml(document, Path(name) / "study.yaml")
        fresh = wb.Study.open(Path(name) / "study.yaml", tables={"policies.csv": risks})
        shrunk = fresh.with_settings({"models.complement": "current"})
        assert fresh.current is not None
        rates = [fresh.current.quote(risks)["model_rate"].to_numpy()]
        for study in (fresh, shrunk):  # the fit that becomes the tariff, without the wait for folds
            model = final_of(study, "graduated").candidates["graduated"]
            rates.append(model.predict(study.portfolio.rows).rates)
    misplaced = (float(np.abs(each / each.sum() - true / true.sum()).sum()) for each in rates)
    return dict(zip(TARIFFS, misplaced, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=100)
    parser.add_argument("--claims", type=int, nargs="+", default=[300, 1000])
    parser.add_argument("--stale", type=float, nargs="+", default=[1.5, 1.0])
    given = parser.parse_args()
    print("claims  stale ", *(f"{name:>13}" for name in TARIFFS), " no worse than both, better")
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(WORKBENCH_CACHE=cache, WORKBENCH_JOBS="1")
        for stale in given.stale:
            for claims in given.claims:
                found = pd.DataFrame(errors(s, claims, stale=stale) for s in range(given.books))
                lead = found[list(TARIFFS[:2])].min(axis=1) - found["complement"]
                means = (f"{mean:13.1%}" for mean in found.mean())
                shares = f"{(lead > -1e-9).mean():19.0%} {(lead > 1e-9).mean():7.0%}"
                print(f"{claims:6} {stale:6} ", *means, shares, flush=True)


if __name__ == "__main__":
    main()
