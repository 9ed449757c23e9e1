"""A study's complement: the cost of claims that the rates in force imply, as relativities.

A premium holds expenses and a level of its own. The level drops out, since the fit sets it again,
and so do expenses that are shares of the premium. Fixed ones flatten the relativities, and are
charged again by the new tariff, so they are taken off first.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.data.derived.derivations import Derivations
from workbench.data.derived.steps import Covered, Formula, Number
from workbench.data.portfolio import (
    COMPLEMENT,
    EXPOSURE,
    PREMIUM,
    TERM_SHARE,
    Portfolio,
    by_peril,
    offsets,
)
from workbench.data.renewals import Renewals, renewals_of
from workbench.data.terms import exposure_of_a_term
from workbench.errors import InputError
from workbench.losses.perils import find_exclusions, pools_by_cover, with_cover
from workbench.study.current.developed import developed_of
from workbench.study.current.in_force import OFFSET_NAME, InForce, in_force_of, role_columns
from workbench.study.stage import OpenStudy, stage
from workbench.tariff.current.complement import Complement, nearest_product, on_the_book
from workbench.tariff.current.rate_level import levels_charged
from workbench.tariff.current.typed import TYPED
from workbench.tariff.tables import Component, model_rate
from workbench.tariff.variables import classify, with_nodes

_LEAST_SHARE = 0.2  # of a premium, what is taken to be for claims however large the expenses
_FURTHEST = 50  # times the mean rate, either way; a premium beyond that is taken for a slip


@stage("complement", developed_of, "models.complement", "complement_inputs")
def complement_of(study: OpenStudy) -> Complement | None:
    """None where the study asks for none."""
    if not study.settings.models.complement:
        return None
    if in_force := in_force_of(study):
        return _of_tables(study, in_force)
    rows = developed_of(study).rows
    if PREMIUM not in rows or not (rows[PREMIUM] > 0).any():
        raise InputError(
            "`models.complement` is `current`, and the study has no rates in force. Name them in "
            "`current.tariff`, or the premium charged in `columns.premium`."
        )
    return _of_premiums(study)


def _expenses(study: OpenStudy) -> tuple[float, float]:
    """What a premium holds for fixed expenses: for a policy's term, and a unit of exposure."""
    terms = study.settings.tariff.commercial
    return terms.fixed_expense / terms.retained, terms.expense_per_exposure / terms.retained


def _term_shares(rows: pd.DataFrame) -> np.ndarray:
    return rows[TERM_SHARE].to_numpy() if TERM_SHARE in rows else np.ones(len(rows))


def for_claims(
    study: OpenStudy, premium: np.ndarray, exposure: np.ndarray, terms: np.ndarray | float
) -> np.ndarray:
    """The premium of rows that are these parts of a term, without the study's fixed expenses."""
    a_term, a_unit = _expenses(study)
    return np.maximum(premium - a_term * terms - a_unit * exposure, _LEAST_SHARE * premium)


def _of_tables(study: OpenStudy, in_force: InForce) -> Complement:
    portfolio, tariff, values = developed_of(study), in_force.tariff, in_force.rerated.values
    added = values[[column for column in tariff.variables if column not in portfolio.rows]]
    rows, roles = portfolio.rows.join(added), portfolio.roles
    variables, components = on_the_book(tariff, rows, roles)
    classes, exposure = classify(variables, rows), rows[EXPOSURE].to_numpy()
    volume, weight = exposure * offsets(rows), exposure
    if tariff.columns.offset:
        given = values[tariff.columns.offset]
        weight = exposure * given.where(given > 0).fillna(1.0).to_numpy()
    charged = whole = weight * model_rate(tuple(components), classes)
    if tariff.model == TYPED:  # one of ours has its expenses outside its tables
        premium = charged + tariff.commercial.fixed_expense * _term_shares(rows)
        whole = for_claims(study, premium, exposure, _term_shares(rows))
    weight = weight * np.divide(whole, charged, out=np.zeros(len(rows)), where=charged > 0)

    # What the study gives, and the period's level, are no part of the complement.
    given_by = portfolio.derivations.only(filter(None, [roles.offset])).inputs()
    without = {*given_by, *filter(None, [roles.offset, roles.period])}
    parts: dict[str | None, Component] = {}
    parts[None] = nearest_product(components, classes, volume, whole, without)
    by_perils = np.zeros(len(rows))  # the cost on each peril's own tables, where it has some
    for name, (perils, of_cover) in _peril_parts(portfolio).items():
        own = [each for each in components if set((each.peril or "").split(" + ")) & set(perils)]
        cost = weight * model_rate(tuple(own), classes)
        if cost.any():
            parts[name] = nearest_product(own, classes, volume, cost, without)
            if len(perils) == 1:
                own_cost = volume * parts[name].rate(classes) * (cost > 0)
                by_perils += own_cost * cost.sum() / own_cost.sum()
        elif of_cover:  # a table of the cover says which perils a risk has, and nothing of this one
            without_cover = [t for t in parts[None].tables if not of_cover & set(t.columns)]
            parts[name] = replace(parts[None], tables=tuple(without_cover))
    rates = {by_peril(COMPLEMENT, name): part.rate(classes) for name, part in parts.items()}
    nearest = by_perils if by_perils.any() else volume * rates[COMPLEMENT]
    used = with_nodes(variables, tuple(parts.values()))
    return Complement(
        columns=added.assign(**rates),
        derivations=tariff.derivations.only(used),
        variables={column: variables[column] for column in used},
        components=parts,
        departure=float(np.abs(nearest / nearest.sum() - charged / charged.sum()).sum()),
        unpriced=sum(in_force.rerated.unpriced.values()),
    )


def _peril_parts(portfolio: Portfolio) -> dict[str, tuple[tuple[str, ...], set[str]]]:
    """By name, each peril and each pool of them, and the columns that say who covers what."""
    rows, roles = portfolio.rows, portfolio.roles
    if not roles.perils:
        return {}
    exclusions = find_exclusions(rows, roles)[0]
    of_cover = {step.source for step in portfolio.derivations.steps if isinstance(step, Covered)}
    of_cover |= {column for each in exclusions for column in each.columns}
    pools = pools_by_cover(with_cover(rows, exclusions), roles)
    return {" + ".join(pool): (pool, of_cover) for pool in (*((p,) for p in roles.perils), *pools)}


def _of_premiums(study: OpenStudy) -> Complement:
    portfolio = developed_of(study)
    rows, renewals = portfolio.rows, renewals_of(portfolio, study.settings.tariff.term_months)
    exposure = rows[EXPOSURE].to_numpy()
    net = for_claims(study, rows[PREMIUM].to_numpy(), exposure, _term_shares(rows))
    paying, levels = net > 0, levels_charged(portfolio, net)
    if not len(renewed := renewals.positions[paying[renewals.positions]]):
        raise InputError(
            f"`models.complement` is the premium in '{portfolio.roles.premium}', and no row in "
            "force has one. Fill it in, or name the tariff in force in `current.tariff`."
        )

    def relative(level: np.ndarray) -> np.ndarray:
        own = np.clip(net / exposure / level, 1 / _FURTHEST, _FURTHEST)
        return np.where(paying, own, offsets(rows))

    # A quote has one level, at which the book to be renewed keeps its total.
    level = float(net[renewed].sum() / (net / levels)[renewed].sum())
    quoted = levels.copy()
    quoted[renewed] = level
    formula = _formula(study, renewals, level)
    return Complement(
        columns=pd.DataFrame(
            {COMPLEMENT: relative(levels) / offsets(rows), OFFSET_NAME: relative(quoted)}
        ),
        derivations=Derivations((formula, Number(OFFSET_NAME))),
        offset=OFFSET_NAME,
        needs=formula.sources,
        unpriced=int((~paying).sum()),
    )


def _formula(study: OpenStudy, renewals: Renewals, level: float) -> Formula:
    """The same relativity from a quote's own columns. It is 0, so refused, with no premium."""
    own, (a_term, a_unit), terms = role_columns(study), _expenses(study), renewals.terms
    # Where dates of cover give the exposure, no arithmetic on columns gives a year's premium.
    premium = f"`{own.premium}_a_year`" if own.end else f"`{own.premium}`"
    exposure = f"`{own.exposure}`" if own.exposure else repr(own.exposure_of_a_row)
    if own.end:
        a_term *= 12 / terms.months
    elif terms.in_parts and (whole := exposure_of_a_term(developed_of(study), terms)):
        a_term, a_unit = 0.0, a_unit + a_term / whole
    elif terms.in_parts:
        a_term *= terms.share_of_a_row
    net = f"max({premium} - {a_term!r} - {a_unit!r} * {exposure}, {_LEAST_SHARE} * {premium})"
    rate = f"{net if a_term or a_unit else premium} / {exposure} / {level!r}"
    bounded = f"min(max({rate}, {1 / _FURTHEST}), {_FURTHEST})"
    return Formula(OFFSET_NAME, f"{bounded} * ({premium} > 0)")
