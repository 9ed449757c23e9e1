"""The `tariff` block against the data, before anything is fitted, and the finished tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from workbench.data.calendar import time_of
from workbench.data.portfolio import LOSS, PERIOD, Portfolio, Roles
from workbench.errors import InputError, suggest
from workbench.files.labels import NEW_NODE
from workbench.files.levels import match
from workbench.losses.indexation import FURTHEST, middle_of
from workbench.models.engine.inputs import encode
from workbench.selection.choices import declared_factor
from workbench.selection.settings import SelectionSettings
from workbench.tariff.settings import Commercial, Step, TariffSettings
from workbench.tariff.tables import PATH_MARK, Component

_NEAR_ZERO = 1e-6


def rating_variables(roles: Roles) -> tuple[str, ...]:
    """Every column that a study offers for rating."""
    columns = [*roles.factors, *roles.continuous, roles.area, *roles.hierarchy, roles.crossed]
    return tuple(dict.fromkeys(column for column in columns if column))


def check_tariff(
    portfolio: Portfolio,
    settings: TariffSettings,
    selection: SelectionSettings,
    listed_periods: tuple[str, ...] = (),
) -> None:
    named = {name for groups in selection.merge.values() for name in groups}
    named |= {NEW_NODE, *(step.name for step in settings.steps if step.name)}
    for number, step in enumerate(settings.steps, 1):
        try:
            _check_step(step, portfolio)
            _check_levels(step, portfolio, named)
            if step.monotone and not has_order(step.monotone, portfolio, selection):
                raise InputError(
                    f"'{step.monotone}' has no order. Name a continuous column, or a factor whose "
                    "levels are all listed, lowest first, in `selection.ordered`."
                )
        except InputError as error:
            raise InputError(f"tariff.steps, step {number} ({step.kind}): {error}") from None
    _check_dates(portfolio, settings, listed_periods)
    if LOSS not in portfolio.rows and settings.commercial != Commercial():
        raise InputError(
            "`tariff.commercial` needs amounts, and this study has claim counts alone. Set "
            "`columns.loss`, or remove the block."
        )
    if settings.commercial.capped and not portfolio.roles.premium:
        raise InputError(
            "`tariff.commercial` caps the change from the current premium, which the study does "
            "not name. Set `columns.premium`, or remove `max_increase` and `max_decrease`."
        )


def has_order(column: str, portfolio: Portfolio, selection: SelectionSettings) -> bool:
    """Whether a column's classes run from a lowest to a highest."""
    if column not in portfolio.roles.factors:
        return column in portfolio.roles.continuous
    levels = list(encode(portfolio.rows, column).labels)
    factor = declared_factor(column, levels, levels, selection)
    return factor.ordered and not factor.unplaced


def _check_dates(portfolio: Portfolio, settings: TariffSettings, listed: tuple[str, ...]) -> None:
    rows, calendar = portfolio.rows, portfolio.calendar
    to, effective = settings.trend.to, settings.effective_date
    key = "tariff.effective_date" if to is None else "tariff.trend.to"
    if to is None and (effective is None or settings.trend.years is not None):
        return
    if PERIOD not in rows:
        raise InputError(f"`{key}` needs `columns.period`. Give `tariff.trend.years` instead.")
    if to is None and not calendar.dated:
        raise InputError(
            f"`{key}` is a date, and the periods name none. Give the first one's first day as "
            "`data.periods_start`, or give `tariff.trend.years` instead."
        )
    first, last = int(rows[PERIOD].min()), int(rows[PERIOD].max())
    earliest, latest = calendar.starts(np.array([first, last]))
    time = time_of(effective) if to is None and effective else middle_of(to or 0, calendar, listed)
    if not earliest <= time <= latest + FURTHEST + 0.5:
        remedy = "Correct it." if to is None else "Give the period to be priced, on the same scale."
        raise InputError(
            f"`{key}` is {effective if to is None else f'{to:g}'}, but the periods run from "
            f"{calendar.label(first)} to {calendar.label(last)}. {remedy}"
        )


def check_relativities(components: tuple[Component, ...]) -> None:
    """Full credibility for a group with no claims would give its cover away.

    Only a part of the rate may be exactly 0, for a class that does not cover that peril.
    """
    for component, table in ((c, table) for c in components for table in c.tables):
        given_away = table.relativity < _NEAR_ZERO
        if component.label:
            given_away &= table.relativity != 0
        for at in np.flatnonzero(given_away):
            key = table.keys[at]
            column = table.columns[len(key) - 1]
            raise InputError(
                f"The tariff would price '{PATH_MARK.join(key)}' in '{column}' at next to nothing "
                f"(a relativity of {table.relativity[at]:.1g}). Add a step such as `{{bound: "
                f"{column}, min: 0.1}}` to `tariff.steps`, or set `validation.select`."
            )


def _check_step(step: Step, portfolio: Portfolio) -> None:
    roles = portfolio.roles
    offered = rating_variables(roles)
    for column in step.columns:
        if column not in offered:
            raise InputError(f"'{column}' is not a rating variable. {suggest(column, offered)}")
    if len(set(step.columns)) < len(step.columns):
        raise InputError(f"{list(step.columns)} names one variable twice. Name two.")
    if step.peril is not None and step.peril not in roles.perils:
        raise InputError(f"'{step.peril}' is not a peril. {suggest(step.peril, roles.perils)}")


def _check_levels(step: Step, portfolio: Portfolio, groups: set[str]) -> None:
    """Bands, zones and the groups that selection names are checked once they are known."""
    for level in step.levels or filter(None, [step.level]):
        names = [level] if isinstance(level, str) else level
        for column, name in zip(reversed(step.columns), reversed(names), strict=False):
            values, learned = portfolio.rows[column], " + " in name or " to " in name
            if values.dtype != "category" or column == portfolio.roles.area or learned:
                continue
            known = values.cat.categories
            if name not in groups and name not in known and match(pd.Series([name]), known)[0] < 0:
                raise InputError(f"'{name}' is not a level of '{column}'. {suggest(name, known)}")
