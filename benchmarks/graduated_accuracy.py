"""How well a default study's tariff predicts, on public books and on simulated noise.

python -m benchmarks.graduated_accuracy DATA_FOLDER [NAME ...]

A name is one of COUNTS, `noise`, or the stem of a study of loss cost in params/.
"""

import json
import math
import os
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import mean_poisson_deviance

import workbench as wb
from benchmarks.french_counts import fit_lightgbm
from workbench.recipe.catalogue import Role, with_role

_PARAMS = Path(__file__).resolve().parent.parent / "params"
_FOLDS, _TESTED_CLAIMS = 5, 4_000
_NOISE_BOOKS, _NOISE_ROWS = 20, 20_000
COUNTS = {  # the study that each is the claim counts of, and its file
    "belgian_counts": ("belgian_motor", "beMTPL97.csv.gz"),
    "rand_admissions": ("health", "RandHIE.csv.gz"),
    "mine_counts": ("mine_injuries", "usMSHA1316.csv.gz"),
}
LOSS_COSTS = (
    *("belgian_motor", "french_motor", "health", "property_fund", "us_workers_comp"),
    *("workers_comp", "workers_comp_small"),
)


def _deviance(counts: Any, expected: Any) -> float:
    return float(len(counts) * mean_poisson_deviance(counts, expected))


def share_of_lightgbm(folder: Path, name: str) -> str:
    """Each study leaves out a fifth of the ids, until enough claims have been tested; or with no
    id, one leaves out the last year."""
    stem, file = COUNTS[name]
    book = pd.read_csv(folder / file)

    def study_of(rows: pd.DataFrame) -> wb.Study:
        changes = {"data.policies": "book.csv", "columns.loss": None}
        return wb.Study.open(_PARAMS / f"{stem}.yaml", None, changes, tables={"book.csv": rows})

    whole = study_of(book)
    given, roles, rows = whole.settings.columns, whole.portfolio.roles, whole.portfolio.rows
    assert len(rows) == len(book)
    if given.id:
        client, ids = pd.factorize(book[given.id])
        fold = np.random.default_rng(0).permutation(len(ids))[client] % _FOLDS
        needed = math.ceil(_FOLDS * _TESTED_CLAIMS / book[given.claim_count].sum())
        tests = [fold == each for each in range(min(needed, _FOLDS))]
    else:
        tests = [(book[given.period] == book[given.period].max()).to_numpy()]
    groups = [*roles.hierarchy, *filter(None, [roles.crossed])]
    X = rows[[*roles.factors, *roles.continuous, *(roles.coordinates or ()), *groups]]
    count, w = book[given.claim_count].to_numpy(), book[given.exposure].to_numpy(dtype=float)
    totals, models, refused = np.zeros(3), Counter[str](), 0
    for test in tests:
        tariff = study_of(book[~test]).tariff
        quotes = tariff.quote(book[test], errors="report")["model_rate"].to_numpy(dtype=float)
        flat = count[~test].sum() / w[~test].sum()
        trees = fit_lightgbm(X[~test], count[~test] / w[~test] / flat, flat * w[~test])
        rates = flat, np.where(np.isnan(quotes), flat, quotes), flat * trees.predict(X[test])
        totals += [_deviance(count[test], rate * w[test]) for rate in rates]
        models[tariff.model] += 1
        refused += int(np.isnan(quotes).sum())
    ours, theirs = 1 - totals[1:] / totals[0]
    return (
        f"the tariff removes {ours:.2%} of a flat rate's deviance and LightGBM {theirs:.2%}, a "
        f"share of {ours / theirs:.0%}; selected {dict(models)}; {refused} rows at the flat rate"
    )


def against_other_models(folder: Path, name: str) -> str:
    """In the study's own folds, against the best model that is a tariff and is not graduated."""
    data = folder if name == "property_fund" else folder / "original"
    validation = wb.Study.open(_PARAMS / f"{name}.yaml", data).validation
    graduated = with_role(Role.GRADUATED, validation.selectable)
    others = [key for key in validation.selectable if key not in graduated]
    best = min(others, key=lambda key: validation.cross_validation[key]["deviance"])
    gains = {key: validation.on_folds.gain(key, best).deviance for key in graduated}
    said = (f"{k} {g.estimate:+.2%} ({g.lower:+.2%} to {g.upper:+.2%})" for k, g in gains.items())
    return (
        f"deviance removed from that of {best}: {', '.join(said)}; selected {validation.selected}"
    )


def _simulated(random: np.random.Generator, effect: float) -> pd.DataFrame:
    book = pd.DataFrame(
        {
            name: random.integers(0, n, _NOISE_ROWS)
            for name, n in zip("abc", (2, 5, 12), strict=True)
        }
    )
    book = book.assign(x=random.integers(18, 80, len(book)), z=random.normal(size=len(book)))
    logs = 0.3 * book["a"] + 0.1 * book["b"] + ((book["x"] - 50) / 40) ** 2 + 0.2 * book["z"]
    return book.assign(claims=random.poisson(0.1 * np.exp(effect * logs)))


def noise(scratch: Path) -> str:
    """The graduated tariff of counts with no effect at all, and of counts with no interaction."""
    document = {
        "data": {"policies": "book.csv"},
        "columns": {"exposure": 1, "claim_count": "claims"},
        "factors": ["a", "b", "c"],
        "continuous": ["x", "z"],
        "models": {"compare": ["graduated"]},
        "validation": {"folds": 2, "replicates": 100},
    }
    (path := scratch / "noise.yaml").write_text(json.dumps(document), encoding="utf-8")
    excess, with_pairs = [], 0
    for seed in range(_NOISE_BOOKS):
        random = np.random.default_rng(seed)
        book, test, additive = (_simulated(random, effect) for effect in (0, 0, 1))
        rates = wb.Study.open(path, tables={"book.csv": book}).tariff.quote(test)["model_rate"]
        flat = np.full(len(test), book["claims"].mean())
        excess.append(_deviance(test["claims"], rates) / _deviance(test["claims"], flat) - 1)
        (component,) = wb.Study.open(path, tables={"book.csv": additive}).tariff.components
        with_pairs += any(len(table.columns) > 1 for table in component.tables)
    return (
        f"test deviance over a flat rate's {np.mean(excess):+.3%} on average and {max(excess):+.3%}"
        f" at worst; a pair in {with_pairs} of {_NOISE_BOOKS} books that have none"
    )


def main(folder: str, *names: str) -> None:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", wb.WorkbenchWarning)
        os.environ.setdefault("WORKBENCH_CACHE", scratch)
        for name in names or (*COUNTS, *LOSS_COSTS, "noise"):
            if name == "noise":
                said = noise(Path(scratch))
            else:
                measure = share_of_lightgbm if name in COUNTS else against_other_models
                said = measure(Path(folder), name)
            print(f"{name}: {said}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
