"""The tariff in force that a study names: read, and applied to the study's rows."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.data.portfolio import CLIENT, PREMIUM, Note, Portfolio
from workbench.data.preparation import other_columns
from workbench.data.renewals import renewals_of
from workbench.errors import InputError
from workbench.files.formats.tables import read_pages
from workbench.study.current.developed import developed_of
from workbench.study.stage import OpenStudy, stage
from workbench.tariff.checks import rating_variables
from workbench.tariff.current.rerating import (
    AGREEMENT,
    RerateCheck,
    Rerated,
    check_rerating,
    rerate,
)
from workbench.tariff.current.typed import typed_tariff
from workbench.tariff.current.typed_layout import ColumnNames, letters_of, typed_entries
from workbench.tariff.plan import RoleColumns
from workbench.tariff.tariff import Tariff
from workbench.words import counted, first_few

OFFSET_NAME = "current_relativity"  # in a tariff that is built on the premium column


@dataclass(frozen=True, kw_only=True)
class InForce:
    """The tariff that `current.tariff` names."""

    file: str
    tariff: Tariff
    risks: pd.DataFrame  # the portfolio's rows, with the columns that it reads
    rerated: Rerated
    check: RerateCheck | None  # None with no premium to set it against
    remarks: tuple[str, ...]  # on what had to be decided in reading it

    def summary(self) -> dict[str, Any]:
        """The `current` block of results.json."""
        figures = ("rows", "agreeing", "charged", "rerated")
        return {
            "file": self.file,
            "unpriced_rows": self.rerated.unpriced,
            "rerating": self.check and {name: getattr(self.check, name) for name in figures},
        }

    @property
    def notes(self) -> list[Note]:
        """What `check` says of it."""
        notes = [Note("tariff_in_force", f"{self.file}: {text}") for text in self.remarks]
        if unpriced := sum(self.rerated.unpriced.values()):
            reasons = (f"{why} ({rows:,})" for why, rows in self.rerated.unpriced.items())
            text = f"{self.file} cannot price {counted(unpriced, 'row')}: "
            notes.append(Note("not_rerated", f"{text}{first_few(reasons, 3, '; ')}.", unpriced))
        if check := self.check:
            text = (
                f"Rerating by {self.file} gives the premium charged, within {AGREEMENT:.0%}, for "
                f"{check.agreeing:,} of the {check.rows:,} rows in force. In all they are charged "
                f"{check.ratio:.3f} times their rerated premium."
            )
            causes = [
                f"{f'{each.column} {each.level!r}' if each.column else 'the whole book'} is "
                f"charged {each.ratio:.3f} times"
                for each in check.causes
            ]
            text += f" Typically, {first_few(causes, 3, '; ')}." if causes else ""
            notes.append(Note("rerating", text, check.rows - check.agreeing))
        return notes


def notes_on_current(study: OpenStudy) -> list[Note]:
    in_force = in_force_of(study)
    return in_force.notes if in_force else []


def role_columns(study: OpenStudy) -> RoleColumns:
    """The names that a quote reads, beside the rating variables."""
    given, roles = study.settings.columns, developed_of(study).roles
    return RoleColumns(
        exposure=roles.exposure,
        exposure_of_a_row=1.0 if roles.exposure else float(given.exposure or 1),
        end=given.end if given.exposure_per_year or not roles.exposure else None,
        id=roles.client,
        premium=roles.premium,
        merge_spellings=study.settings.data.merge_spellings,
    )


@stage("tariff in force", developed_of, "current.tariff", "report.labels")
def in_force_of(study: OpenStudy) -> InForce | None:
    """None where the study names none."""
    if (source := study.settings.current.tariff) is None:
        return None
    portfolio, path = developed_of(study), study.files.locate(source)
    if path.suffix.lower() == ".json":
        tariff, remarks = Tariff.load(path), list[str]()
    else:
        tariff, remarks = _typed(study, path)
    if tariff.columns.offset == OFFSET_NAME:
        raise InputError(
            f"{path.name} holds changes to the premiums of its day, so it cannot rerate a book "
            "charged since. Remove `current.tariff`, and `columns.premium` stands for it."
        )
    risks = _risks(study, tariff, path.name)
    rerated, check = rerate(tariff, risks, portfolio), None
    if not (rerated.rate > 0).any():
        raise InputError(
            f"{path.name}, which `current.tariff` names, prices no row of the book: "
            f"{first_few(rerated.unpriced, 3, '; ')}. Spell its levels as the policy file does."
        )
    if PREMIUM in portfolio.rows and tariff.prices == "amounts":
        check = check_rerating(rerated, portfolio, renewals_of(portfolio).positions)
    return InForce(
        file=path.name,
        tariff=tariff,
        risks=risks,
        rerated=rerated,
        check=check,
        remarks=tuple(remarks),
    )


def _made(portfolio: Portfolio) -> list[str]:
    """The columns that the study has read or derived for rating."""
    return [name for name in portfolio.derivations.columns if name in portfolio.rows]


def _risks(study: OpenStudy, tariff: Tariff, file: str) -> pd.DataFrame:
    """The study's own columns where it has them, so that a name means one thing in both tariffs."""
    portfolio, derivations = developed_of(study), tariff.derivations
    rows, made = portfolio.rows, _made(portfolio)
    amounts = [name for step in derivations.amounts for name in (step.column, *step.sources)]
    time = list(filter(None, [derivations.calendar.period, derivations.calendar.start]))
    needed = [name for name in derivations.inputs(made) if name not in made]
    # A table that the tariff looks up is its own, unless the policy file has those columns too.
    wanted = list(dict.fromkeys([*needed, *amounts, *time, *set(derivations.columns) - set(made)]))
    raw = other_columns(portfolio, study.settings, study.files, wanted)
    risks = raw[[name for name in wanted if name in raw]].reset_index(drop=True)
    risks = risks.assign(**{name: rows[name] for name in made if name not in risks})
    if tariff.columns.id and CLIENT in rows:
        risks[tariff.columns.id] = rows[CLIENT]
    given = [*risks, *(step.column for step in derivations.amounts)]
    if lacking := [name for name in derivations.inputs(given) if name not in given]:
        raise InputError(
            f"{file}, which `current.tariff` names, needs the column '{lacking[0]}', and "
            f"{study.settings.data.policy_file} has none. Add it, or make it under `derived` and "
            "list it among the rating factors."
        )
    return risks


def _typed(study: OpenStudy, path: Path) -> tuple[Tariff, list[str]]:
    portfolio, settings = developed_of(study), study.settings
    source, rows, roles = settings.current.tariff, portfolio.rows, portfolio.roles
    assert source is not None
    pages = read_pages(path, source)
    raw = other_columns(portfolio, settings, study.files, _possible_names(pages))
    book = {str(name): column for name, column in raw.items()}
    book |= {name: rows[name] for name in _made(portfolio)}
    labels = {label: name for name, label in settings.report.labels.items() if name in book}
    columns = settings.columns
    names = ColumnNames(
        by_name={letters_of(text): name for text, name in (labels | {n: n for n in book}).items()},
        levels={
            name: set(map(letters_of, rows[name].cat.categories))
            for name in rating_variables(roles)
            if rows[name].dtype == "category"
        },
        amounts={*filter(None, [roles.exposure, roles.premium])}
        | {*columns.loss_columns, *columns.count_columns},
    )
    entries, unread = typed_entries(path.name, pages, names)
    tariff, remarks = typed_tariff(
        path.name, entries, book, portfolio.derivations, role_columns(study), source.decimal
    )
    return tariff, remarks + ([f"Not read: {first_few(unread, 5, '; ')}."] if unread else [])


def _possible_names(pages: dict[str, dict[int, dict[int, Any]]]) -> list[str]:
    """Whatever in the pages could be the name of a column of the policy file."""
    texts = [*pages, *(c for rows in pages.values() for row in rows.values() for c in row.values())]
    names: dict[str, str] = {}
    for text in dict.fromkeys(texts):
        if isinstance(text, str) and re.search(r"[^\W\d]{2}", text) and len(text) < 80:
            for part in (text, *re.split(r"[×*/\\:]| x | by ", text), *text.split()):
                names.setdefault(letters_of(part), part.strip())
    return [name for key, name in names.items() if key]


def premiums_charged(study: OpenStudy) -> np.ndarray | None:
    """Each row's premium: from the column, or with none, as the tariff in force would charge it."""
    rows, in_force = developed_of(study).rows, in_force_of(study)
    if PREMIUM in rows:
        return rows[PREMIUM].to_numpy()
    return in_force.rerated.premium if in_force and in_force.tariff.prices == "amounts" else None
