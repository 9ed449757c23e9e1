"""A study's rows as risks for a tariff that some other study made."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.data.derived.derivations import Derivations
from workbench.data.derived.lookup import Lookup
from workbench.data.derived.steps import Levels, Number, Period, PeriodStart
from workbench.data.portfolio import CLIENT, Portfolio
from workbench.data.preparation import other_columns
from workbench.data.renewals import renewals_of
from workbench.files.origin import mark_origin
from workbench.study.current.developed import developed_of
from workbench.study.stage import OpenStudy
from workbench.tariff.plan import RatingPlan


def risks_in_force(study: OpenStudy, tariffs: Sequence[RatingPlan]) -> pd.DataFrame:
    """The lines of the policy file that are to be renewed, with all that these tariffs read."""
    portfolio, names = developed_of(study), list[str | None]()
    for tariff in tariffs:
        own, steps = tariff.columns, tariff.derivations
        names += [own.id, steps.calendar.period, steps.calendar.start, own.end, *steps.inputs()]
        names += [own.exposure, own.premium, own.new_business]
        names += [tariff.term.end] if tariff.term else []
        names += [name for formula in steps.amounts for name in formula.sources]
    renewals = renewals_of(portfolio, study.settings.tariff.term_months)
    # An amount that a formula makes is left for each tariff to make in its own way.
    made = {formula.column for tariff in tariffs for formula in tariff.derivations.amounts}
    assert portfolio.source is not None
    lines = replace(portfolio, source=np.unique(portfolio.source[renewals.positions]))
    return _policy_lines(study, (name for name in names if name not in made), lines)


def rows_as_risks(study: OpenStudy, tariff: RatingPlan) -> pd.DataFrame:
    """One risk for each of the portfolio's rows, with its rating columns and its client.

    A column that the study makes as the tariff does is taken from the study, whose external
    tables are the newer. Any other is made by the tariff, from the policy file.
    """
    portfolio, theirs = developed_of(study), tariff.derivations
    external, rows = portfolio.roles.external, portfolio.rows
    made = {
        column: rows[column].array
        for column in theirs.columns
        if column in rows
        and _making(theirs, column, external) == _making(portfolio.derivations, column, external)
    }
    if lacking := [column for column in theirs.columns if column not in made]:
        time = theirs.calendar.period, theirs.calendar.start
        names = [*lacking, *theirs.only(lacking).inputs(), *time]
        frame = _policy_lines(study, names, portfolio)
    else:
        frame = pd.DataFrame(index=rows.index)
        mark_origin(frame, name=study.settings.data.policy_file)
    if tariff.columns.id and CLIENT in rows:
        made.setdefault(tariff.columns.id, rows[CLIENT].array)
    return frame.assign(**made)


def _making(derivations: Derivations, column: str, external: tuple[str, ...]) -> list[object]:
    """The steps that make a column, without what they have learned from the data."""
    steps: list[object] = []
    for step in derivations.only([column]).steps:
        if isinstance(step, Levels | Number | Period | PeriodStart):
            steps.append((type(step), step.column))
        elif isinstance(step, Lookup) and column in external:
            steps.append((list(step.keys.columns), step.lag))
        else:
            steps.append(step)
    return steps


def _policy_lines(
    study: OpenStudy, names: Iterable[str | None], portfolio: Portfolio
) -> pd.DataFrame:
    """Those of the named columns that the policy file has, as text."""
    wanted = list(dict.fromkeys(filter(None, names)))
    table = other_columns(portfolio, study.settings, study.files, wanted)
    return table[[name for name in wanted if name in table]]
