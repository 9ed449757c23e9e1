"""Run the comparisons and print a Markdown table. The exit status is 1 if a target is missed."""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

import psutil

from benchmarks.books import Unavailable
from benchmarks.comparisons import COMPARISONS, Comparison
from benchmarks.runner import ROOT, Result, Runner

_HEADINGS = ["Work", "Ours", "Rival", "Time", "Objective: ours, rival", "Target", "Met"]
_ON_REQUEST = {"scale_ten_million", "french_ebm"}  # each takes many minutes


def _cost(comparison: Comparison, result: Result) -> str:
    seconds, size = result["seconds"], result[comparison.memory_measure]
    return f"{seconds:{'.3g' if seconds < 100 else ',.0f'}} s, {size:,.{2 * (size < 10)}f} MB"


def _speed(ratio: float) -> str:
    return f"{1 / ratio:.3g}× faster" if ratio < 1 else f"{ratio:.3g}× the time"


def table_row(comparison: Comparison, ours: Result, rival: Result | None) -> list[str]:
    targets, cells = {}, ["", "", ""]
    if comparison.megabytes:
        targets[f"under {comparison.megabytes:,.0f} MB"] = ours["megabytes"] < comparison.megabytes
    if comparison.seconds:
        targets[f"under {comparison.seconds:g} s"] = ours["seconds"] < comparison.seconds
    if rival is not None:
        ratio, memory = ours["seconds"] / rival["seconds"], comparison.memory_measure
        cells[:2] = f"{comparison.rival_name}: {_cost(comparison, rival)}", _speed(ratio)
        if comparison.time:
            targets[_speed(comparison.time)] = ratio <= comparison.time
        if most := comparison.memory:
            targets[f"{most:g}× the memory"] = ours[memory] <= most * rival[memory]
        if (name := comparison.objective) and rival.get(name) is not None:
            cells[2] = f"{name} {ours[name]:,.3f}, {rival[name]:,.3f}"
            worse = (rival[name] - ours[name]) * (1 if name == "loglik" else -1)
            if comparison.slack is not None:
                targets["as good a fit"] = worse <= comparison.slack
    if (name := comparison.objective) and comparison.at_most:
        targets[f"{comparison.at_most:g} or less"] = ours[name] <= comparison.at_most
    missed = [name for name, met in targets.items() if not met]
    verdict = f"no: {', '.join(missed)}" if missed else "yes" if targets else ""
    return [comparison.work, _cost(comparison, ours), *cells, ", ".join(targets), verdict]


def compare(runner: Runner, comparison: Comparison, notes: list[str]) -> list[str] | None:
    results = []
    for contender in filter(None, (comparison.ours, comparison.rival)):
        try:
            results.append(runner.run(contender))
        except Unavailable as reason:
            notes.append(f"{comparison.work}: not compared, as {reason}.")
            break
    return (
        table_row(comparison, results[0], results[1] if results[1:] else None) if results else None
    )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    known = ", ".join(COMPARISONS)
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"french, growth, leaves, refit, scale, {known}"
    )
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared" / "data")
    parser.add_argument("--threads", type=int, default=os.cpu_count() or 1)
    options = parser.parse_args()
    chosen = [] if options.names else [key for key in COMPARISONS if key not in _ON_REQUEST]
    for name in options.names:
        group = [key for key in COMPARISONS if key.startswith(f"{name}_")]
        if name not in COMPARISONS and not group:
            parser.error(f"there is no benchmark '{name}'. Choose from {known}.")
        chosen += [name] if name in COMPARISONS else group
    print(
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GB; Python {platform.python_version()}; "
        f"threads: {options.threads}\n"
    )
    print(f"| {' | '.join(_HEADINGS)} |\n|{'---|' * len(_HEADINGS)}", flush=True)
    notes: list[str] = []
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        runner = Runner(Path(scratch), options.data, options.threads)
        for name in chosen:
            if row := compare(runner, COMPARISONS[name], notes):
                print(f"| {' | '.join(row)} |", flush=True)
                missed |= row[-1].startswith("no")
    print("".join(f"\n- {note}" for note in notes))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
