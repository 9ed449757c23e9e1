"""python -m truth.verdicts: how often the monitor's verdict is right. It exits 1 below 90%."""

import argparse
import os
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import workbench as wb
from truth import years
from workbench.analysis.review.monitor import Monitoring, monitor_tariff
from workbench.views.review.monitoring import reason

STUDY = """\
data: {policies: policies.csv, claims: claims.csv}
columns: {exposure: units, loss: amount, id: id, period: year}
factors: [use, payment, garage, region]
models: {compare: [glm], power: 1.5}
validation: {folds: 2, replicates: 100}
"""
NEEDED = 0.9


def open_years(folder: Path, book: list[years.BookYear], **changes: object) -> wb.Study:
    (folder / "study.yaml").write_text(STUDY, encoding="utf-8")
    return wb.Study.open(folder / "study.yaml", overrides=changes, tables=years.files_of(book))


def is_right(found: Monitoring, change: str) -> bool:
    """The verdict must also name what was planted: the direction of a shift, or the factor."""
    if found.verdict != years.CHANGES[change]:
        return False
    if found.verdict == "refit":
        return [each.columns for each in found.failing][:1] == [(years.REVERSED,)]
    return found.verdict == "keep" or (found.level.ratio < 1) == ("fewer" in change)


def trials(kind: str, seed: int, fitted: int, each: int) -> list[tuple[str, str, str, bool]]:
    """One tariff, monitored on `each` next years for every verdict. The shifts take turns."""
    random = np.random.default_rng([seed, years.KINDS.index(kind)])
    book, rows = years.history(random, kind, fitted, years.POLICIES), []
    with tempfile.TemporaryDirectory() as name:
        os.environ.update(WORKBENCH_CACHE=name, WORKBENCH_JOBS="1")
        open_years(Path(name), book).tariff.save(saved := Path(name) / "tariff.json")
        tariff = wb.Tariff.load(saved)
        for verdict, turn in product(("keep", "relevel", "refit"), range(each)):
            changes = [change for change, due in years.CHANGES.items() if due == verdict]
            change = changes[(seed * each + turn) % len(changes)]
            year = years.next_year(random, kind, book[-1], change)
            found = monitor_tariff(tariff, open_years(Path(name), [year]))
            if not (right := is_right(found, change)):
                print(f"WRONG {kind}, {seed}, {change}: {reason(found)}", flush=True)
            rows.append((kind, verdict, change, right))
    print(f"done  {kind}, {seed}", flush=True)
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tariffs", type=int, default=25, help="of each kind of book")
    parser.add_argument("--each", type=int, default=4, help="years for each verdict and tariff")
    parser.add_argument("--fitted", type=int, default=3, help="years that a tariff is fitted on")
    parser.add_argument("--first", type=int, default=1, help="the first tariff's seed")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    books = product(range(given.first, given.first + given.tariffs), years.KINDS)
    tasks = (delayed(trials)(kind, seed, given.fitted, given.each) for seed, kind in books)
    rows = [row for own in Parallel(given.jobs)(tasks) for row in own]
    found = pd.DataFrame(rows, columns=["kind", "verdict", "change", "right"])
    for by in ("change", "verdict"):
        print(found.groupby(["kind", by], sort=False)["right"].agg(right="sum", of="size"))
    return int(found.groupby(["kind", "verdict"])["right"].mean().min() < NEEDED)


if __name__ == "__main__":
    sys.exit(main())
