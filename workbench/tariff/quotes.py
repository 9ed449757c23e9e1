"""Pricing a frame of risks from a tariff."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import InputError, suggest
from workbench.files.origin import origin
from workbench.tariff.lines import Kind, PriceLine, price_lines
from workbench.tariff.plan import RatingPlan
from workbench.tariff.risks import Risks, read_risks
from workbench.tariff.tables import model_rate

LISTED_ROWS = 10  # rows named in a message


def price_risks(tariff: RatingPlan, risks: Risks) -> tuple[np.ndarray, list[PriceLine]]:
    """Each risk's model rate, and the lines from there to its price."""
    rate = model_rate(tariff.components, risks.classes) * risks.offset
    factor, not_kept = tariff.experience.factors(risks.client, risks.period)
    risks.notes.add(not_kept, "no experience factor, as the tariff keeps none for past periods")
    risks.notes.add(
        tariff.experience.is_past(risks.client, risks.period) & ~not_kept,
        "the experience factor leaves out known experience, from the row's own period on: for a"
        " renewal, give the new period or none",
    )
    return rate, price_lines(
        tariff,
        rate=rate,
        exposure=risks.exposure,
        experience=factor,
        is_new=risks.is_new,
        current=risks.current,
        term_share=risks.term_share,
    )


def quote_frame(tariff: RatingPlan, frame: pd.DataFrame, errors: str) -> pd.DataFrame:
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
            "\n".join(failure_lines(frame, risks))
            + '\nCorrect them, or pass errors="report" to price the others.'
        )
    return with_prices(tariff, frame, risks, with_problems=errors == "report")


def with_prices(
    tariff: RatingPlan, frame: pd.DataFrame, risks: Risks, with_problems: bool
) -> pd.DataFrame:
    (rate, lines), failed = price_risks(tariff, risks), risks.problems.flagged
    figures = {"model_rate": rate} | {line.output: line.amount for line in lines if line.output}
    (experience,) = (line.factor for line in lines if line.kind is Kind.EXPERIENCE)
    figures["experience_factor"] = np.asarray(experience)
    added: dict[str, Any] = {name: np.where(failed, np.nan, v) for name, v in figures.items()}
    added["quote_note"] = pd.array(np.where(failed, "", risks.notes.texts), dtype="str")
    if with_problems:
        added["quote_problem"] = pd.array(risks.problems.texts, dtype="str")
    return with_columns(frame, added)


def with_columns(frame: pd.DataFrame, added: dict[str, Any]) -> pd.DataFrame:
    """An input column with an added one's name, as in a file of quotes, is kept beside it."""
    renamed = {}
    for name in frame.columns.intersection(list(added)):
        renamed[name] = f"{name}_input"
        while renamed[name] in frame.columns:
            renamed[name] += "_input"
    return frame.rename(columns=renamed).assign(**added)


def failure_lines(frame: pd.DataFrame, risks: Risks) -> list[str]:
    failed = np.flatnonzero(risks.problems.flagged)
    file = origin(frame).get("name")
    lines = [
        f"{f'{file}: ' if file else ''}{len(failed):,} of {len(frame):,} risks cannot be priced."
    ]
    for at in failed[:LISTED_ROWS]:
        place = f"row {at + 1}"
        if frame.index.name == "line":
            place += f" (line {frame.index[at]})"
        elif frame.index.name == "row":
            place = f"row {frame.index[at]}"
        elif not frame.index.equals(pd.RangeIndex(len(frame))):
            place += f" (index {frame.index[at]})"
        lines.append(f"  {place}: {risks.problems.texts[at]}")
    return lines + (
        [f"  and {len(failed) - LISTED_ROWS:,} more"] if len(failed) > LISTED_ROWS else []
    )
