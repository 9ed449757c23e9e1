"""Which rows cover which peril, where the study declares it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.book.policies import Policies
from workbench.data.calendar import Calendar
from workbench.data.derived.steps import IS_COVERED, Covered, Sheet
from workbench.data.settings import DataSettings, PerilCover
from workbench.errors import InputError, suggest
from workbench.files.levels import match_labels, text_series, written


@dataclass(frozen=True)
class DeclaredCover:
    """One peril's cover."""

    covered: np.ndarray  # by line of the policy file
    step: Covered | None = None  # how a quote reads it; None if every row covers the peril


def declared_cover(
    policies: Policies, perils: Sequence[str], settings: DataSettings
) -> dict[str, DeclaredCover]:
    """The entries of `columns.cover`, under the names that the data give their perils."""
    entries, found = settings.columns.cover, {}
    if entries and len(perils) < 2:
        raise InputError(
            "`columns.cover` needs two perils or more: name `columns.peril`, or give `loss` as "
            "{peril: column}. To price one peril, keep the rows that cover it with `data.filter`."
        )
    places = match_labels(text_series(list(entries)), text_series(perils))
    for (name, entry), place in zip(entries.items(), places, strict=True):
        if place < 0:
            raise InputError(
                f"`columns.cover` names the peril '{name}', which no claim has. "
                + suggest(name, perils)
            )
        covered, step = np.ones(len(policies.scope), dtype=bool), None
        if isinstance(entry, PerilCover):
            rows = policies.values.loc[policies.scope, [entry.column]]
            step = _step(perils[place], entry, rows[entry.column])
            sheet = Sheet(raw=rows, calendar=Calendar(), widths={}, strict=True)
            step.run(sheet)
            covered[policies.scope] = (sheet.made[step.column] == IS_COVERED).to_numpy()
        found[perils[place]] = DeclaredCover(covered, step)
    return found


def _step(peril: str, entry: PerilCover, column: pd.Series) -> Covered:
    labels = written(column)[1]
    blanks, labels = bool((labels == "").any()), labels[labels != ""].drop_duplicates()
    others: tuple[str, ...] = ()
    if entry.levels:
        places = match_labels(labels, text_series(list(dict.fromkeys(entry.levels))))
        for place, level in enumerate(dict.fromkeys(entry.levels)):
            if place not in places:
                raise InputError(
                    f"`columns.cover.{peril}` lists '{level}', which no row has in "
                    f"'{entry.column}'. {suggest(level, labels[:2_000])}"
                )
        others = tuple(labels[places < 0])
    return Covered(f"covers {peril}", entry.column, entry.levels, others, blanks)
