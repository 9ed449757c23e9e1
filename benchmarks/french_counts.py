"""French claim counts on the split of Wüthrich and Merz, by one program in a process of its own.

python -m benchmarks.french_counts PROGRAM DATA_FOLDER
python -m benchmarks.french_counts split DATA_FOLDER OUT_FOLDER

The first prints as JSON the processor seconds of the fit, and `test_deviance`: 100 times the mean
Poisson deviance of a test row. The second writes the file that params/french_benchmark.yaml reads.
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import mean_poisson_deviance

FILES = ("freMTPL2freq.csv.gz", "freMTPL2sev.csv", "freMTPL2_test_ids.csv.gz")
_STUDY = Path(__file__).resolve().parent.parent / "params" / "french_benchmark.yaml"
_FACTORS = ["Area", "VehBrand", "VehGas", "Region"]
_CONTINUOUS = ["DrivAge", "BonusMalus", "VehAge", "VehPower", "Density"]


def split(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The learning rows and the test rows. Claims are counted from the claims file."""
    rows, claims, test_ids = (pd.read_csv(folder / name) for name in FILES)
    count = rows["IDpol"].map(claims["IDpol"].value_counts()).fillna(0)
    rows = rows.assign(ClaimNb=count, Exposure=rows["Exposure"].clip(upper=1))[count <= 5]
    rows = rows.astype(dict.fromkeys(_FACTORS, "category"))
    is_test = rows["IDpol"].isin(test_ids["IDpol"])
    return rows[~is_test], rows[is_test]


def write_split(folder: str, out: str) -> None:
    Path(out).mkdir(parents=True, exist_ok=True)
    for rows, name in zip(split(Path(folder)), ("learning", "test"), strict=True):
        rows.to_parquet(Path(out) / f"french_{name}.parquet", index=False)


class _ExportedTariff:
    """A study of the learning rows with no cache, to the tariff.json that then prices alone."""

    def __init__(self, learning: pd.DataFrame, **overrides: Any) -> None:
        import workbench as wb

        with tempfile.TemporaryDirectory() as scratch:
            # One process, so that its time is counted.
            os.environ.update(WORKBENCH_CACHE=scratch, WORKBENCH_JOBS="1")
            learning.to_parquet(Path(scratch) / "french_learning.parquet", index=False)
            study = wb.Study.open(_STUDY, data=scratch, overrides=overrides)
            study.tariff.save(path := Path(scratch) / "tariff.json")
            self._tariff = wb.Tariff.load(path)

    def predict(self, X: pd.DataFrame) -> np.ndarray:
        return self._tariff.quote(X.assign(Exposure=1.0))["expected_claims"].to_numpy()


def _graduated(X: pd.DataFrame, y: np.ndarray, w: np.ndarray, **shape: Any) -> Any:
    from workbench import GraduatedGLM

    model = GraduatedGLM(factors=_FACTORS, continuous=_CONTINUOUS, family="poisson", **shape)
    if not model.fit(X, y, w).converged_:
        raise RuntimeError("the fit did not converge")
    return model


def fit_lightgbm(X: pd.DataFrame, y: np.ndarray, w: np.ndarray) -> Any:
    """A tenth of the learning rows chooses the number of trees, which are then fitted to all."""
    import lightgbm

    settings = {"objective": "poisson", "learning_rate": 0.05, "min_data_in_leaf": 100}
    settings |= {"verbose": -1, "seed": 0}
    held = np.random.default_rng(0).random(len(X)) < 0.1
    most, rest = (lightgbm.Dataset(X[part], y[part], weight=w[part]) for part in (~held, held))
    stopping = lightgbm.early_stopping(50, verbose=False)
    trial = lightgbm.train(settings, most, 2000, [rest], callbacks=[stopping])
    return lightgbm.train(settings, lightgbm.Dataset(X, y, weight=w), trial.best_iteration)


def _ebm(X: pd.DataFrame, y: np.ndarray, w: np.ndarray) -> Any:
    """Its defaults but for two outer bags, in this process so that its time is counted."""
    from interpret.glassbox import ExplainableBoostingRegressor

    model = ExplainableBoostingRegressor(objective="poisson_deviance", outer_bags=2, n_jobs=1)
    return model.fit(X, y, sample_weight=w)


PROGRAMS: dict[str, tuple[str, Callable[..., Any]]] = {  # each with the package that it needs
    "graduated": ("workbench", _graduated),
    "monotone": ("workbench", partial(_graduated, monotone={"BonusMalus": "increasing"})),
    "one_way": ("workbench", partial(_graduated, interactions=None)),
    "lightgbm": ("lightgbm", fit_lightgbm),
    "ebm": ("interpret", _ebm),
}
STUDIES: dict[str, dict[str, Any]] = {  # each with its changes to the study file
    "tariff": {},
    "monotone_tariff": {
        "models": {"monotone": {"BonusMalus": "increasing"}, "compare": ["graduated"]},
        "validation.folds": 2,  # with one model, the folds decide nothing
    },
}


def main(program: str, folder: str) -> None:
    learning, test = split(Path(folder))
    columns, w = [*_FACTORS, *_CONTINUOUS], learning["Exposure"].to_numpy()
    start = time.process_time()
    if program in STUDIES:
        model = _ExportedTariff(learning, **STUDIES[program])
    else:
        model = PROGRAMS[program][1](learning[columns], learning["ClaimNb"].to_numpy() / w, w)
    seconds = time.process_time() - start
    expected = model.predict(test[columns]) * test["Exposure"]
    score = 100 * mean_poisson_deviance(test["ClaimNb"], expected)
    print(json.dumps({"seconds": seconds, "test_deviance": score}))


if __name__ == "__main__":
    write_split(*sys.argv[2:]) if sys.argv[1] == "split" else main(*sys.argv[1:])
