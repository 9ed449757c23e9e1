"""Pricing risks from a tariff: a frame in Python, or a file on the command line."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import InputError, suggest
from workbench.files.export import write_table
from workbench.files.origin import origin
from workbench.files.reader import read_table
from workbench.tariff.lines import commercial_stages
from workbench.tariff.risks import Risks, read_risks
from workbench.tariff.tables import model_rate
from workbench.tariff.tariff import Tariff

_Location = str | os.PathLike[str]
_LISTED = 10  # rows named in a message


@dataclass(frozen=True)
class Priced:
    """`figures` follow `Tariff.outputs`, and `stages` are the steps of the commercial premium."""

    figures: tuple[np.ndarray, ...]
    factor: np.ndarray
    stages: dict[str, np.ndarray]


@dataclass(frozen=True)
class QuoteReport:
    """What became of a file of risks, with `messages` ready to print."""

    rows: int
    failed: int
    messages: list[str]

    @property
    def priced(self) -> int:
        return self.rows - self.failed


def price_risks(tariff: Tariff, risks: Risks) -> Priced:
    rate = model_rate(tariff.components, risks.classes)
    pure = risks.exposure * rate * tariff.loading
    factor, not_kept = tariff.experience.factors(risks.client, risks.period)
    risks.notes.add(not_kept, "no experience factor, as the tariff keeps none for past periods")
    if tariff.prices == "claims":
        return Priced((rate, pure, pure * factor), factor, {})
    stages = commercial_stages(
        tariff.commercial, pure * factor, risks.exposure, risks.is_new, risks.current
    )
    return Priced((rate, pure, pure * factor, stages["Minimum premium"]), factor, stages)


def quote_frame(tariff: Tariff, frame: pd.DataFrame, errors: str) -> pd.DataFrame:
    if errors not in ("raise", "report"):
        raise InputError(f"errors is '{errors}'. {suggest(errors, ['raise', 'report'])}")
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"`quote` takes a DataFrame, not a {type(frame).__name__}. Read a file with"
            " `read_table`, or give one risk to `explain`."
        )
    risks = read_risks(tariff, frame)
    if errors == "raise" and risks.problems.flagged.any():
        raise InputError(
            "\n".join(_failures(frame, risks))
            + '\nCorrect them, or pass errors="report" to price the others.'
        )
    return _quoted(tariff, frame, risks, with_problems=errors == "report")


def _quoted(tariff: Tariff, frame: pd.DataFrame, risks: Risks, with_problems: bool) -> pd.DataFrame:
    priced, failed = price_risks(tariff, risks), risks.problems.flagged
    figures = dict(zip(tariff.outputs, priced.figures, strict=True))
    figures["experience_factor"] = priced.factor
    added: dict[str, Any] = {name: np.where(failed, np.nan, v) for name, v in figures.items()}
    added["quote_note"] = pd.array(np.where(failed, "", risks.notes.texts), dtype="str")
    if with_problems:
        added["quote_problem"] = pd.array(risks.problems.texts, dtype="str")
    # An input column with an output's name, as in an earlier file of quotes, is kept beside it.
    renamed = {}
    for name in frame.columns.intersection(list(added)):
        renamed[name] = f"{name}_input"
        while renamed[name] in frame.columns:
            renamed[name] += "_input"
    return frame.rename(columns=renamed).assign(**added)


def _failures(frame: pd.DataFrame, risks: Risks) -> list[str]:
    failed = np.flatnonzero(risks.problems.flagged)
    file = origin(frame).get("name")
    lines = [
        f"{f'{file}: ' if file else ''}{len(failed):,} of {len(frame):,} risks cannot be priced."
    ]
    for at in failed[:_LISTED]:
        place = f"row {at + 1}"
        if frame.index.name == "line":
            place += f" (line {frame.index[at]})"
        elif frame.index.name == "row":
            place = f"row {frame.index[at]}"
        elif not frame.index.equals(pd.RangeIndex(len(frame))):
            place += f" (index {frame.index[at]})"
        lines.append(f"  {place}: {risks.problems.texts[at]}")
    return lines + [f"  and {len(failed) - _LISTED:,} more"] * (len(failed) > _LISTED)


def quote_file(
    tariff_path: _Location, risks_path: _Location, out_path: _Location, **reading: Any
) -> QuoteReport:
    """Write every row, with its price or with why it has none. `reading` is for `read_table`."""
    tariff, out = Tariff.load(tariff_path), Path(out_path)
    frame = read_table(risks_path, text=True, **reading)
    if out.exists() and any(out.samefile(path) for path in (tariff_path, risks_path)):
        raise InputError(f"--out {out} would overwrite an input. Name another file.")
    risks = read_risks(tariff, frame)
    write_table(_quoted(tariff, _as_typed(frame), risks, with_problems=True), out)

    failed = int(risks.problems.flagged.sum())
    messages = [f"Priced {len(frame) - failed:,} of {len(frame):,} risks, in {out}."]
    messages += ["The tariff was fitted to simulated data."] * tariff.simulated
    for line, what in origin(frame).get("skipped", [])[:_LISTED]:
        messages.append(f"  {frame.index.name} {line} is {what}, and was left out")
    for kind, count in risks.notes.counts.items():
        messages.append(f"  {count:,} row{'' if count == 1 else 's'}: {kind}")
    if failed:
        messages += _failures(frame, risks)
        messages.append("They have no price, and `quote_problem` says why. Correct them.")
    return QuoteReport(len(frame), failed, messages)


def _as_typed(frame: pd.DataFrame) -> pd.DataFrame:
    """A spreadsheet's 2024 is read as 2024.0, and must not be written so."""
    floats = frame.select_dtypes(float)
    whole = ((floats % 1 == 0) & (floats.abs() < 2**53) | floats.isna()).all()
    return frame.astype(dict.fromkeys(floats.columns[whole], "Int64"))


def explain_file(tariff_path: _Location, risks_path: _Location, row: int, **reading: Any) -> str:
    """The price of one row of a file, counted from 1, as lines of text."""
    tariff, frame = Tariff.load(tariff_path), read_table(risks_path, text=True, **reading)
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
