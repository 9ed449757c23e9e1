"""python -m truth [--books 40] [--first 1]: price random books, and exit 1 if one is wrong."""

import argparse
import os
import sys
import tempfile

import numpy as np
from joblib import Parallel, delayed

from truth import trial
from truth.simulator import simulate


def _try(seed: int, models: list[str]) -> tuple[str, trial.Stated, trial.Unstated]:
    book = simulate(seed)
    stated, unstated = trial.with_the_facts(book, models), trial.without_the_facts(book, models)
    worst = stated.worst_segment
    line = (
        f"{'ok   ' if stated.holds and unstated.holds else 'WRONG'} {seed:3} {book.layout:7} "
        f"{stated.total:+6.1%} {stated.segments[worst]:+6.1%} {worst:17} "
        f"{unstated.total:+6.1%} {unstated.cause if unstated.named else '':14} "
        f"{stated.model}; {', '.join(sorted(book.traits))}"
    )
    return line, stated, unstated


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=40)
    parser.add_argument("--first", type=int, default=1, help="the first book's seed")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--models", nargs="+", default=trial.MODELS, help="the keys to compare")
    given = parser.parse_args()
    print("     seed layout   total  worst large segment      unstated, and the cause named")
    stated, unstated = [], []
    with tempfile.TemporaryDirectory() as cache:
        os.environ.update(WORKBENCH_CACHE=cache, WORKBENCH_JOBS="1")
        seeds = range(given.first, given.first + given.books)
        tasks = (delayed(_try)(seed, given.models) for seed in seeds)
        for line, facts, bare in Parallel(given.jobs, return_as="generator")(tasks):
            print(line, flush=True)
            stated.append(facts)
            unstated.append(bare)

    totals = np.array([each.total for each in stated])
    worst = max(abs(each.segments[each.worst_segment]) for each in stated)
    covered = [holds for each in stated for holds in each.covered]
    off = [each for each in unstated if abs(each.total) > trial.UNSTATED]
    print(f"Total: mean {totals.mean():+.2%}, worst {np.abs(totals).max():.2%}")
    print(f"Large segments: worst {worst:.2%}")
    print(f"Intervals: {np.mean(covered):.1%} of {len(covered)} cover")
    print(f"Unstated: {len(off)} are off, and {sum(each.named for each in off)} name the cause")
    low, high = trial.COVERAGE
    return int(not (all(e.holds for e in (*stated, *unstated)) and low <= np.mean(covered) <= high))


if __name__ == "__main__":
    sys.exit(main())
