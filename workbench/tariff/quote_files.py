"""`workbench quote`: a file of risks in, and a file of prices or one explained price out."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.files.export import check_format, without_apostrophes, write_table
from workbench.files.origin import decimal_mark, origin
from workbench.files.reader import read_table
from workbench.tariff.quotes import LISTED_ROWS, failure_lines, with_prices
from workbench.tariff.risks import read_risks
from workbench.tariff.tariff import Tariff

_Location = str | os.PathLike[str]


@dataclass(frozen=True)
class QuoteReport:
    """What became of a file of risks, with `messages` ready to print."""

    rows: int
    failed: int
    messages: list[str]

    @property
    def priced(self) -> int:
        return self.rows - self.failed


def quote_file(
    tariff_path: _Location, risks_path: _Location, out_path: _Location, **reading: Any
) -> QuoteReport:
    """Write every row, with its price or with why it has none. `reading` is for `read_table`."""
    tariff, out = Tariff.load(tariff_path), Path(out_path)
    check_format(out)
    frame = without_apostrophes(read_table(risks_path, text=True, **reading))
    if out.exists() and any(out.samefile(path) for path in (tariff_path, risks_path)):
        raise InputError(f"--out {out} would overwrite an input. Name another file.")
    risks = read_risks(tariff, frame)
    priced = with_prices(tariff, as_typed(frame), risks, with_problems=True)
    write_table(priced, out, decimal_mark(frame))

    failed = int(risks.problems.flagged.sum())
    messages = [f"Priced {len(frame) - failed:,} of {len(frame):,} risks, in {out}."]
    messages += ["The tariff was fitted to simulated data."] if tariff.simulated else []
    for line, what in origin(frame).get("skipped", [])[:LISTED_ROWS]:
        messages.append(f"  {frame.index.name} {line} is {what}, and was left out")
    for kind, count in risks.notes.counts.items():
        messages.append(f"  {count:,} row{'' if count == 1 else 's'}: {kind}")
    if failed:
        messages += failure_lines(frame, risks)
        messages.append("They have no price, and `quote_problem` says why. Correct them.")
    return QuoteReport(len(frame), failed, messages)


def as_typed(frame: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet's 2024 is read as 2024.0, and must not be written so."""
    floats = frame.select_dtypes(float)
    whole = ((floats % 1 == 0) & (floats.abs() < 2**53) | floats.isna()).all()
    return frame.astype(dict.fromkeys(floats.columns[whole], "Int64"))


def explain_file(tariff_path: _Location, risks_path: _Location, row: int, **reading: Any) -> str:
    """The price of one row of a file, counted from 1, as lines of text."""
    tariff = Tariff.load(tariff_path)
    frame = without_apostrophes(read_table(risks_path, text=True, **reading))
    if not 1 <= row <= len(frame):
        raise InputError(f"{risks_path} has no row {row}. Choose from 1 to {len(frame):,}.")
    lines = tariff.explain(frame.iloc[[row - 1]])
    widths = [lines[name].str.len().max() for name in ("item", "level")]
    decimals = 2 if tariff.prices == "amounts" else 5
    text = [
        f"{line.item:{widths[0]}}  {line.level:{widths[1]}}  "
        f"{'' if np.isnan(line.factor) else f'× {line.factor:.4f}':>10}  "
        f"{'=' if line.total else ' '} {line.amount:14,.{decimals}f}"
        for line in lines.itertuples()
    ]
    return "\n".join([*text, *filter(None, [lines.attrs["note"]])])
