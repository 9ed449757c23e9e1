"""How well a default study's tariff predicts, on public books and on simulated noise.

python -m benchmarks.graduated_accuracy DATA_FOLDER [NAME ...]

A name is one of COUNTS, `noise`, or the stem of a study of loss cost in params/.
"""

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
_NOISE_BOOKS, _NOISE_ROWS, _NOISE_CLAIMS = 200, 20_000, 3_000
_POWERS = {"poisson": 1.0, "gamma": 2.0, "tweedie": 1.6}
COUNTS = {  # the study that each is the claim counts of, and its file
    "belgian_counts": ("belgian_motor", "beMTPL97.csv.gz"),
    "rand_admissions": ("health", "RandHIE.csv.gz"),
    "mine_counts": ("mine_injuries", "usMSHA1316.csv.gz"),
}
LOSS_COSTS = (
    *("belgian_motor", "french_motor", "health", "motor_perils", "property_fund"),
    *("us_workers_comp", "workers_comp", "workers_comp_small"),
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


def _simulated(
    random: np.random.Generator, family: str, effect: float, planted: float = 0.0
) -> tuple[pd.DataFrame, np.ndarray]:
    """Counts, sizes or costs. A size is lognormal with σ = 1.5, and is not capped."""
    n = _NOISE_CLAIMS if family == "gamma" else _NOISE_ROWS
    levels = {"a": 2, "b": 5, "c": 12}
    book = pd.DataFrame({name: random.integers(0, count, n) for name, count in levels.items()})
    book = book.assign(x=random.integers(18, 80, n), z=random.normal(size=n))
    logs = 0.3 * book["a"] + 0.1 * book["b"] + ((book["x"] - 50) / 40) ** 2 + 0.2 * book["z"]
    mean = np.exp(effect * logs + planted * book["a"] * (book["x"] < 40)).to_numpy()
    if family == "gamma":
        return book, mean * random.lognormal(0, 1.5, n)
    counts = random.poisson(0.1 * mean)
    if family == "poisson":
        return book, counts
    return book, np.bincount(np.arange(n).repeat(counts), random.lognormal(0, 1.5, counts.sum()), n)


def noise(family: str) -> str:
    """Books with no effect at all, with smooth effects and no interaction, and with one planted."""

    def fitted(book: pd.DataFrame, y: np.ndarray) -> wb.GraduatedGLM:
        given = _POWERS[family] if family == "tweedie" else None
        model = wb.GraduatedGLM(["a", "b", "c"], ["x", "z"], family=family, power=given)
        return model.fit(book, y)

    excess, seen = [], Counter[str]()
    for seed in range(10_000, 10_000 + _NOISE_BOOKS):
        random = np.random.default_rng(seed)
        (book, y), (test, later) = (_simulated(random, family, 0) for _ in range(2))
        rates = fitted(book, y).predict(test), np.full(len(test), y.mean())
        ours, flat = (wb.deviance(later, each, power=_POWERS[family]) for each in rates)
        excess.append(ours / flat - 1)
        additive = fitted(*_simulated(random, family, 1))
        seen["pair"] += bool(additive.interactions_)
        seen["zigzag"] += bool(additive.summary()["zigzag"].any())
        seen["found"] += ("a", "x") in fitted(*_simulated(random, family, 1, 1.0)).interactions_
    return (
        f"test deviance over a flat rate's {np.mean(excess):+.3%} on average and {max(excess):+.2%}"
        f" at worst; of {_NOISE_BOOKS} books, a false pair in {seen['pair']}, a false zigzag in "
        f"{seen['zigzag']}, and the planted pair in {seen['found']}"
    )


def main(folder: str, *names: str) -> None:
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore", wb.WorkbenchWarning)
        os.environ.setdefault("WORKBENCH_CACHE", scratch)
        for name in names or (*COUNTS, *LOSS_COSTS, "noise"):
            if name == "noise":
                said = "".join(f"\n  {family}: {noise(family)}" for family in _POWERS)
            else:
                measure = share_of_lightgbm if name in COUNTS else against_other_models
                said = measure(Path(folder), name)
            print(f"{name}: {said}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
