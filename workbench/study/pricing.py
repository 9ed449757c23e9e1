"""From the selected model to a tariff, with the effect of everything that is done on the way."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from workbench.data.assumption import MATERIAL, Assumption
from workbench.data.derived.derivations import Derivations
from workbench.data.portfolio import (
    CLIENT,
    COMPLEMENT,
    EXPOSURE,
    LOSS,
    PERIOD,
    PREMIUM,
    Portfolio,
    offsets,
)
from workbench.data.renewals import Renewals, renewals_of
from workbench.data.terms import TermLengths, exposure_of_a_term
from workbench.errors import InputError
from workbench.losses.basis import Basis
from workbench.losses.fitted_on import FittedOn, record_of_fit
from workbench.recipe.catalogue import Role, spec
from workbench.study.current.complement import complement_of
from workbench.study.current.in_force import in_force_of, premiums_charged, role_columns
from workbench.study.experience_rating import ExperienceTest, rate_clients, try_out_of_time
from workbench.study.fits import final_of, portfolio_of
from workbench.study.stage import OpenStudy, stage
from workbench.study.validation import validation_of
from workbench.tariff.book import Book
from workbench.tariff.checks import check_relativities, check_tariff
from workbench.tariff.current.complement import Complement, built_on, with_inputs
from workbench.tariff.experience import Experience
from workbench.tariff.judgement.edits import edit
from workbench.tariff.judgement.steps import StepEffect, StepsTaken, rates_by, take_steps
from workbench.tariff.plan import PolicyTerm, PriceTrend, reason_key
from workbench.tariff.renewal.dates import cover_dates
from workbench.tariff.renewal.impact import Impact, measure_impact
from workbench.tariff.renewal.price_trend import price_trend, trend_end
from workbench.tariff.settings import Commercial, Loadings, Step
from workbench.tariff.tables import Component, all_tables
from workbench.tariff.tabulation import tabulate
from workbench.tariff.tariff import Tariff
from workbench.tariff.variables import Variable, classify, with_nodes
from workbench.tariff.wider import without_repeats
from workbench.words import brief

MAX_LOOKUP_ROWS = 500_000  # a longer external table keeps only the periods still to be quoted


@dataclass(frozen=True, kw_only=True)
class Pricing:
    """The tariff, and what the report says of it."""

    tariff: Tariff
    steps: list[StepEffect]
    impact: Impact
    experience_test: ExperienceTest | str  # or why there is none
    waived: dict[str, float]  # the loadings that the study switches off
    assumptions: tuple[Assumption, ...] = ()  # those that need the tariff
    period_priced: float | None = None  # where the period is a factor, the middle of its last level
    unjudged: Tariff  # with the tables that the model indicates, before any step
    complement: Complement | None = None  # what the selected model was shrunk towards

    __repr__ = brief

    @property
    def has_expenses(self) -> bool:
        """Whether the premium covers more than claims, as the current premium does."""
        terms = self.tariff.commercial
        return bool(terms.retained != 1 or terms.fixed_expense or terms.expense_per_exposure)

    def summary(self) -> dict[str, Any]:
        """The `tariff` block of results.json. Totals are for a year of the book to be renewed."""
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
class ModelTables:
    """The model's own tables, before any judgement, and the book on which they are judged."""

    components: tuple[Component, ...]
    book: Book
    taken: dict[tuple[object, ...], StepsTaken] = field(default_factory=dict)  # see `take_steps`


@dataclass(frozen=True)
class JudgedTables:
    components: tuple[Component, ...]
    variables: dict[str, Variable]  # those of the model too, where a step has taken them out
    steps: list[StepEffect]
    period_priced: float | None  # where the period is a factor, the middle of its last level
    fitted: tuple[Component, ...]  # before any step


@stage("renewals", portfolio_of, in_force_of, "tariff.term_months", stored=False)
def renewals_charged(study: OpenStudy) -> Renewals:
    """The book to be renewed. With no premium column, it pays what the tariff in force asks."""
    portfolio, premium = portfolio_of(study), premiums_charged(study)
    if premium is not None:
        portfolio = replace(portfolio, rows=portfolio.rows.assign(**{PREMIUM: premium}))
    return renewals_of(portfolio, study.settings.tariff.term_months)


@stage("tables", final_of, renewals_charged, "tariff.steps", "tariff.loadings", "report.labels")
def _tables(study: OpenStudy, key: str) -> JudgedTables:
    return judged_tables(study, model_tables(study, key))


def columns_named(steps: list[Step]) -> list[str]:
    """Those that a step may bring into the tariff."""
    return [column for step in steps if step.level for column in step.columns]


def model_tables(study: OpenStudy, key: str) -> ModelTables:
    final = final_of(study, key)
    if key not in final.candidates or not final.candidates[key].converged:
        why = final.failures.get(key, "It did not converge.")
        raise InputError(
            f"The selected model, '{key}', cannot be refitted on all rows, so it gives no tariff. "
            f"{why} Choose another with `validation.select`."
        )
    rows = final.basis.apply(portfolio_of(study))
    fitted, book = tabulate(
        final,
        key,
        rows,
        portfolio_of(study).roles,
        columns_named(study.settings.tariff.steps),
        excess=study.settings.tariff.loadings.large_claims,
    )
    renewals = renewals_charged(study)
    complement, given = _complement_under(study, key), offsets(rows)
    if complement and complement.offset:
        given = rows[complement.offset].to_numpy()
        rows = rows.assign(**{EXPOSURE: rows[EXPOSURE] * rows[COMPLEMENT]})
    elif complement:
        fitted, book = built_on(complement, fitted, book, rows)
    book = book.with_renewals(rows, renewals.exposure_among(len(rows)) * given)
    return ModelTables(fitted, book)


def judged_tables(study: OpenStudy, model: ModelTables) -> JudgedTables:
    fitted, book, steps = model.components, model.book, study.settings.tariff.steps
    monotone = study.settings.monotone
    components, effects = take_steps(fitted, steps, book, study.label, monotone, model.taken)
    check_relativities(components)
    if book.graduated:
        components = tuple(without_repeats(each, book.variables) for each in components)
    removed = any(s.kind in ("drop", "average_out") and s.columns == (book.period,) for s in steps)
    pinned = rates_by(fitted, book.period) and not removed
    middle = _middle_of_last_level(fitted, steps, book, portfolio_of(study)) if pinned else None
    return JudgedTables(components, book.variables, effects, middle, fitted)


def _complement_under(study: OpenStudy, key: str) -> Complement | None:
    """What this model's tables are changes to, if they are."""
    return complement_of(study) if Role.GRADUATED in spec(key).roles else None


@stage("pricing", validation_of, in_force_of, "tariff", "name", "report")
def pricing_of(study: OpenStudy) -> Pricing:
    """Every fit is a stage of its own, so a change of commercial terms repeats none."""
    return priced(study, _tables)


def priced(study: OpenStudy, tables_of: Callable[[OpenStudy, str], JudgedTables]) -> Pricing:
    """`tables_of` gives the judged tables of a model. An editor keeps them in memory."""
    settings, portfolio, model = study.settings, portfolio_of(study), validation_of(study).selected
    check_tariff(portfolio, settings.tariff, settings.selection, settings.data.periods)
    tables, basis = tables_of(study, model), final_of(study, model).basis
    experience, test = rate_clients(study, model), try_out_of_time(study)

    amounts = LOSS in portfolio.rows
    commercial = settings.tariff.commercial if amounts else Commercial()
    if not experience.applies:
        # The clients' names are then needed only to tell new business from renewals.
        named = CLIENT in portfolio.rows and commercial.new_business != 1
        clients = portfolio.rows[CLIENT].cat.categories if named else None
        experience = Experience.without(experience.reason, clients)
    variables = with_nodes(tables.variables, tables.components)
    complement = _complement_under(study, model)
    offset = (complement and complement.offset) or portfolio.roles.offset
    read = [*variables, *filter(None, [offset])]
    derivations, lookups_from = _inputs(study, read, complement, variables)
    loadings, waived = _loadings(
        settings.tariff.loadings,
        final_of(study, model).loadings(model, excess=settings.tariff.loadings.large_claims),
    )
    renewals = renewals_charged(study)
    trend, indexed = trend_of(study, basis, tables.period_priced)
    shown = [*read, *filter(None, [portfolio.roles.client])]
    tariff = Tariff(
        name=settings.name,
        model=model,
        prices="amounts" if amounts else "claims",
        variables=variables,
        components=tables.components,
        derivations=derivations,
        columns=replace(role_columns(study), offset=offset),
        loadings=loadings | indexed,
        trend=trend,
        experience=experience,
        commercial=commercial,
        term=_term(study, renewals.terms, commercial),
        judgements=tuple(step.description for step in tables.steps),
        typical_exposure=float(f"{portfolio.rows[EXPOSURE].median():.2g}"),
        simulated=study.simulated,
        currency=settings.report.currency,
        exposure_unit=settings.report.exposure_unit,
        labels={column: study.label(column) for column in shown}
        | {reason_key(n): step.why for n, step in enumerate(tables.steps, 1) if step.why},
        lookups_from=lookups_from,
        fitted_on=_record(study, model, tables.period_priced is not None),
    )
    impact = measure_impact(tariff, renewals, tables.variables)
    assumed = _term_assumed(tariff, impact, renewals, tables.variables)
    unjudged = replace(
        tariff, components=tables.fitted, variables=with_nodes(tables.variables, tables.fitted)
    )
    return Pricing(
        tariff=tariff,
        steps=tables.steps,
        impact=impact,
        experience_test=test,
        waived=waived,
        assumptions=assumed,
        period_priced=tables.period_priced,
        unjudged=unjudged,
        complement=complement,
    )


@stage("record of the fit", final_of, validation_of, stored=False)
def _record(study: OpenStudy, model: str, level_of_last_period: bool) -> FittedOn:
    return record_of_fit(
        portfolio_of(study),
        final_of(study, model).basis,
        gini=validation_of(study).holdout.get(model, {}).get("gini"),
        level_of_last_period=level_of_last_period,
        taken_as_booked=study.settings.development.method == "none",
    )


def _middle_of_last_level(
    fitted: tuple[Component, ...], steps: list[Step], book: Book, portfolio: Portfolio
) -> float:
    """A last period that is banded or merged with others has their mean rate, and their date."""
    period, rows = str(book.period), portfolio.rows
    merges = [step for step in steps if step.kind == "merge" and step.columns == (period,)]
    for step in merges:
        fitted = tuple(edit(c, step, book, book.exposure * c.rate(book.classes)) for c in fitted)
    classes, times = classify({period: book.variables[period]}, rows), portfolio.times()
    alike = np.ones(len(rows), dtype=bool)
    for table in all_tables(fitted):
        if table.columns == (period,):
            relativity = table.lookup(classes)
            alike &= np.isclose(relativity, relativity[rows[PERIOD].argmax()], rtol=1e-12, atol=0)
    last = float(times.max())
    return last - float(np.average(last - times[alike], weights=rows[EXPOSURE].to_numpy()[alike]))


def _loadings(
    chosen: Loadings, needed: dict[str, float]
) -> tuple[dict[str, float], dict[str, float]]:
    found = {name: float(f) for name, f in needed.items() if f != 1}
    waived = {name: factor for name, factor in found.items() if not getattr(chosen, name, True)}
    return {name: f for name, f in found.items() if name not in waived} | chosen.other, waived


def trend_of(
    study: OpenStudy, basis: Basis, period_priced: float | None
) -> tuple[PriceTrend, dict[str, float]]:
    """The trend of rates on this basis, and the loadings that go with it."""
    portfolio, settings = portfolio_of(study), study.settings
    chosen, indexation = settings.tariff.trend, settings.indexation
    dates = cover_dates(renewals_charged(study), settings.tariff)
    trend, loadings = price_trend(
        portfolio,
        basis,
        chosen,
        trend_end(portfolio, chosen, dates, settings.data.periods),
        period_priced=period_priced,
        indexed_by_trend=indexation.follows_given_trend and not indexation.active,
    )
    if basis.policy_limit:  # the trend would take claims past it
        end = (trend.start or 0) + 0.5 + trend.years
        grown = basis.grown_by(end) if basis.claims_index.growth else trend.factor
        if (within := basis.share_within(basis.policy_limit, portfolio, grown)) < 1:
            loadings["Policy limit"] = within
    return trend, loadings


def _term(study: OpenStudy, terms: TermLengths, commercial: Commercial) -> PolicyTerm | None:
    """Needed only where something is charged once a term, and a row is less than that."""
    if not (terms.in_parts and (commercial.fixed_expense or commercial.minimum_premium)):
        return None
    return PolicyTerm(
        months=terms.months,
        row_months=terms.row_months,
        exposure=exposure_of_a_term(portfolio_of(study), terms),
        end=study.settings.columns.end,
    )


def _term_assumed(
    tariff: Tariff, impact: Impact, renewals: Renewals, variables: dict[str, Variable]
) -> tuple[Assumption, ...]:
    if tariff.term is None:
        return ()
    by_row = measure_impact(replace(tariff, term=None), renewals, variables)
    assumed = Assumption(
        kind="policy_term",
        assumed=f"A policy runs for {tariff.term.months:g} months, and pays its fixed expense and"
        " minimum premium once in that time.",
        evidence=f"A row covers {12 / renewals.times_a_year:.3g} of those months, and the data do"
        " not say where a term ends.",
        otherwise="each row is a policy of its own",
        effect=by_row.charged / impact.charged - 1,
        keys=("tariff.term_months",),
    )
    return (assumed,) if abs(assumed.effect or 0) > MATERIAL else ()


def _inputs(
    study: OpenStudy,
    columns: list[str],
    complement: Complement | None,
    variables: dict[str, Variable],
) -> tuple[Derivations, int | None]:
    """How raw columns become rating variables, and the first period that they can look up."""
    every = portfolio_of(study).derivations
    if complement:
        every = with_inputs(every, complement, variables)
    derivations, first = every.only(columns).since_last_period(MAX_LOOKUP_ROWS)
    return replace(derivations, widths=every.widths), first
