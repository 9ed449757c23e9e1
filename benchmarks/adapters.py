"""One fit by one Python program, in a process of its own. It prints its result as JSON.

python -m benchmarks.adapters PROGRAM ROWS.parquet MODEL_JSON
"""

import json
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import pandas as pd

# An adapter returns the fit to be timed, and what reads the objective from its result.
Adapted = tuple[Callable[[], Any], Callable[[Any], dict[str, float]]]


def _workbench(rows: pd.DataFrame, model: dict[str, Any]) -> Adapted:
    import workbench

    estimator = getattr(workbench, model.pop("estimator"))(**model)

    def objective(fit: Any) -> dict[str, float]:
        if not fit.converged_:
            raise RuntimeError("the fit did not converge")
        known = {name: getattr(fit, f"{name}_", None) for name in ("loglik", "deviance", "aic")}
        return {name: value for name, value in known.items() if value is not None}

    return lambda: estimator.fit(rows, rows["y"], rows["w"]), objective


def _glum(rows: pd.DataFrame, model: dict[str, Any]) -> Adapted:
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    family, X = TweedieDistribution(model["power"]), rows[model["factors"]]
    y, w = rows["y"].to_numpy(), rows["w"].to_numpy()
    estimator = GeneralizedLinearRegressor(family=family, link="log", alpha=0, drop_first=True)

    def objective(fit: Any) -> dict[str, float]:
        return {"deviance": float(family.deviance(y, fit.predict(X), sample_weight=w))}

    return lambda: estimator.fit(X, y, sample_weight=w), objective


def main(program: str, path: str, model: str) -> None:
    warnings.simplefilter("ignore")
    adapter = {"workbench": _workbench, "glum": _glum}[program]
    fit, objective = adapter(pd.read_parquet(path), json.loads(model))
    times: list[float] = []
    while len(times) < 3 and sum(times) < 10:  # the same rule as in peers.R
        start = time.perf_counter()
        fitted = fit()
        times.append(time.perf_counter() - start)
    result = {"seconds": min(times), **objective(fitted)}
    if program == "workbench":  # what the fit itself allocates, without the interpreter and data
        tracemalloc.start()
        fit()
        result["fit_megabytes"] = tracemalloc.get_traced_memory()[1] / 1e6
    print(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
