"""From the selected model to a tariff, with the effect of everything that is done on the way."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.data.assumption import Assumption
from workbench.data.derived.derivations import Derivations
from workbench.data.derived.lookup import Lookup
from workbench.data.portfolio import CLIENT, EXPOSURE, LOSS, PERIOD
from workbench.errors import InputError
from workbench.losses.basis import Basis
from workbench.study.experience_rating import ExperienceTest, rate_clients, try_out_of_time
from workbench.study.fits import final_of, portfolio_of
from workbench.study.stage import OpenStudy, stage
from workbench.study.validation import validation_of
from workbench.tariff.book import Book
from workbench.tariff.checks import check_relativities, check_tariff
from workbench.tariff.experience import Experience
from workbench.tariff.impact import Impact, measure_impact
from workbench.tariff.judgement.edits import edit
from workbench.tariff.judgement.steps import StepEffect, rates_by, take_steps
from workbench.tariff.plan import PriceTrend, RoleColumns
from workbench.tariff.settings import Commercial, Loadings, Step
from workbench.tariff.tables import Component, all_tables
from workbench.tariff.tabulation import tabulate
from workbench.tariff.tariff import Tariff
from workbench.tariff.variables import Variable, classify, with_nodes

MAX_LOOKUP_ROWS = 500_000  # a longer external table keeps only the periods still to be quoted


@dataclass(frozen=True)
class Pricing:
    """The tariff, and what the report says of it."""

    tariff: Tariff
    steps: list[StepEffect]
    impact: Impact
    experience_test: ExperienceTest | str  # or why there is none
    waived: dict[str, float]  # the loadings that the study switches off
    assumptions: tuple[Assumption, ...] = ()  # those that need the tariff

    @property
    def has_expenses(self) -> bool:
        """Whether the premium covers more than claims, as the current premium does."""
        terms = self.tariff.commercial
        return bool(terms.retained != 1 or terms.fixed_expense or terms.expense_per_exposure)

    def summary(self) -> dict[str, Any]:
        """The `tariff` block of results.json. Totals are for the last period's rows."""
        tariff, impact, test = self.tariff, self.impact, self.experience_test
        moved, experience = impact.dislocation, tariff.experience
        totals = (impact.pure, impact.experience, impact.charged)
        return {
            "base_rates": {each.label or "all": each.base_rate for each in tariff.components},
            "rating_variables": list(tariff.variables),
            "loadings": tariff.loadings,
            "trend": {**asdict(tariff.trend), "factor": tariff.trend.factor},
            "steps": [asdict(step) for step in self.steps],
            "period": impact.period,
            "exposure": impact.exposure,
            **dict(zip(tariff.outputs[1:], totals, strict=False)),
            "current_premium": moved and moved.current,
            "indicated_rate_change": moved and moved.indicated_change,
            "charged_rate_change": moved and moved.charged_change,
            "loss_ratio_at_current_premium": moved and moved.expected_cost / moved.current,
            "includes_expenses": self.has_expenses,
            "cost_of_cap": impact.cost_of_cap,
            "experience": {
                "not_applied": experience.reason or None,
                "within_variance": experience.within,
                "between_variance": experience.between,
                "off_balance": impact.off_balance,
                "out_of_time": None if isinstance(test, str) else test.summary(),
            },
        }


@dataclass(frozen=True)
class _Tables:
    components: tuple[Component, ...]
    variables: dict[str, Variable]  # those of the model too, where a step has taken them out
    steps: list[StepEffect]
    period_priced: float | None  # where the period is a factor, the middle of its last level


@stage("tables", final_of, "tariff.steps", "tariff.loadings", "report.labels")
def _tables(study: OpenStudy, key: str) -> _Tables:
    final, steps = final_of(study, key), study.settings.tariff.steps
    if key not in final.candidates or not final.candidates[key].converged:
        why = final.failures.get(key, "It did not converge.")
        raise InputError(
            f"The selected model, '{key}', cannot be refitted on all rows, so it gives no tariff. "
            f"{why} Choose another with `validation.select`."
        )
    named = [column for step in steps if step.level for column in step.columns]
    rows = final.basis.apply(portfolio_of(study))
    fitted, book = tabulate(
        final,
        key,
        rows,
        portfolio_of(study).roles,
        named,
        excess=study.settings.tariff.loadings.large_claims,
    )
    monotone = {c: own.monotone for c, own in study.settings.bands.columns.items() if own.monotone}
    components, effects = take_steps(fitted, steps, book, study.label, monotone)
    check_relativities(components)
    removed = any(s.kind in ("drop", "average_out") and s.columns == (book.period,) for s in steps)
    pinned = rates_by(fitted, book.period) and not removed
    middle = _middle_of_last_level(fitted, steps, book, rows) if pinned else None
    return _Tables(components, book.variables, effects, middle)


@stage("pricing", validation_of, "tariff", "name", "report")
def pricing_of(study: OpenStudy) -> Pricing:
    """Every fit is a stage of its own, so a change of commercial terms repeats none."""
    settings, portfolio, model = study.settings, portfolio_of(study), validation_of(study).selected
    check_tariff(portfolio, settings.tariff, settings.selection)
    tables, basis = _tables(study, model), final_of(study, model).basis
    experience, test = rate_clients(study, model), try_out_of_time(study)

    amounts = LOSS in portfolio.rows
    commercial = settings.tariff.commercial if amounts else Commercial()
    if not experience.applies:
        # The clients' names are then needed only to tell new business from renewals.
        named = CLIENT in portfolio.rows and commercial.new_business != 1
        clients = portfolio.rows[CLIENT].cat.categories if named else None
        experience = Experience.without(experience.reason, clients)
    variables = with_nodes(tables.variables, tables.components)
    derivations, lookups_from = _inputs(study, list(variables))
    loadings, waived = _loadings(
        settings.tariff.loadings,
        final_of(study, model).loadings(model, excess=settings.tariff.loadings.large_claims),
    )
    trend, indexed = _trend(study, basis, tables.period_priced)
    shown = [*variables, *filter(None, [portfolio.roles.client])]
    tariff = Tariff(
        name=settings.name,
        model=model,
        prices="amounts" if amounts else "claims",
        variables=variables,
        components=tables.components,
        derivations=derivations,
        columns=_columns(study),
        loadings=loadings | indexed,
        trend=trend,
        experience=experience,
        commercial=commercial,
        judgements=tuple(step.description for step in tables.steps),
        typical_exposure=float(f"{portfolio.rows[EXPOSURE].median():.2g}"),
        simulated=study.simulated,
        currency=settings.report.currency,
        exposure_unit=settings.report.exposure_unit,
        labels={column: study.label(column) for column in shown},
        lookups_from=lookups_from,
    )
    impact = measure_impact(tariff, portfolio.rows, tables.variables)
    return Pricing(tariff, tables.steps, impact, test, waived)


def _middle_of_last_level(
    fitted: tuple[Component, ...], steps: list[Step], book: Book, rows: pd.DataFrame
) -> float:
    """A last period that is banded or merged with others has their mean rate, and their date."""
    period = str(book.period)
    merges = [step for step in steps if step.kind == "merge" and step.columns == (period,)]
    for step in merges:
        fitted = tuple(edit(c, step, book, book.exposure * c.rate(book.classes)) for c in fitted)
    classes, years = classify({period: book.variables[period]}, rows), rows[PERIOD].to_numpy()
    alike = np.ones(len(rows), dtype=bool)
    for table in all_tables(fitted):
        if table.columns == (period,):
            relativity = table.lookup(classes)
            alike &= np.isclose(relativity, relativity[years.argmax()], rtol=1e-12, atol=0)
    last = float(years.max())
    return last - float(np.average(last - years[alike], weights=rows[EXPOSURE].to_numpy()[alike]))


def _loadings(
    chosen: Loadings, needed: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    found = {name: float(f) for name, f in needed.items() if f != 1}
    waived = {name: factor for name, factor in found.items() if not getattr(chosen, name, True)}
    return {name: f for name, f in found.items() if name not in waived} | chosen.other, waived


def _trend(
    study: OpenStudy, basis: Basis, period_priced: float | None
) -> tuple[PriceTrend, dict[str, float]]:
    """The trend, and the loading that indexes the rates to its start, if they need one.

    The trend starts at the period whose level the rates have, where the period is a factor; else
    at the common year of indexed losses; else at the middle of the experience. So no year is
    counted twice, and no slope stands in for a year whose index is known.
    """
    chosen, rows = study.settings.tariff.trend, portfolio_of(study).rows
    annual = float(basis.annual_trend if chosen.annual is None else chosen.annual)
    if PERIOD not in rows:
        return PriceTrend(annual, 1.0 if chosen.years is None else chosen.years), {}
    last = float(rows[PERIOD].max())
    end = last + 1 if chosen.to is None else chosen.to
    known = [*basis.claims_index.values, *basis.exposure_index.values]
    if known and chosen.annual is None and chosen.years is None:
        start = float(min(max(known), end))
    elif period_priced is not None:
        start = period_priced
    elif basis.year is None:
        start = float(np.average(rows[PERIOD], weights=rows[EXPOSURE]))
    else:
        start = float(basis.year)
    trend = PriceTrend(annual, end - start if chosen.years is None else chosen.years, start)
    indexed = basis.rate_in(start)
    name = f"Index from {basis.year} to {round(start, 2):g}"
    return trend, {name: indexed} if indexed != 1 else {}


def _columns(study: OpenStudy) -> RoleColumns:
    given, roles = study.settings.columns, portfolio_of(study).roles
    return RoleColumns(
        exposure=roles.exposure,
        exposure_of_a_row=1.0 if roles.exposure else float(given.exposure or 1),
        end=given.end if given.exposure_per_year or not roles.exposure else None,
        id=roles.client,
        premium=roles.premium,
        merge_spellings=study.settings.data.merge_spellings,
    )


def _inputs(study: OpenStudy, columns: list[str]) -> tuple[Derivations, int | None]:
    """How raw columns become rating variables, and the first period that they can look up."""
    every = portfolio_of(study).derivations
    derivations, last = every.only(columns), every.calendar.last or 0
    steps, first = list(derivations.steps), None
    for at, step in enumerate(steps):
        if isinstance(step, Lookup) and step.periods is not None:
            kept = step.periods >= min(last - step.lag, step.periods.max())
            if len(kept) > MAX_LOOKUP_ROWS and not kept.all():
                keys, values = (
                    part[kept].reset_index(drop=True) for part in (step.keys, step.values)
                )
                steps[at] = replace(step, keys=keys, values=values, periods=step.periods[kept])
                first = last
    return replace(derivations, steps=tuple(steps), widths=every.widths), first


def assumed_of_time(study: OpenStudy) -> list[Assumption]:
    """What the price assumes of inflation and of its dates, which needs no model."""
    return []
