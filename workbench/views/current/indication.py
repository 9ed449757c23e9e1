"""The indicated rate change: the standard exhibit, and what it is sensitive to."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.study.indication.exhibit import Difference
from workbench.study.indication.on_level import LevelMethod
from workbench.study.indication.sensitivity import Sensitivity, Varied, sensitivities_of
from workbench.tariff.lines import loading_label
from workbench.views.blocks import Block, Blocks, Skipped, Table, Text
from workbench.views.presentation import formats
from workbench.views.presentation.exhibit import exhibit

if TYPE_CHECKING:
    from workbench.study.indication.exhibit import Indication
    from workbench.study.study import Study

_ALL = "All years"
_VISIBLE = 5e-4
_HEAVY = 0.5  # the shape from which a tail's variance is infinite
_METHODS = {
    LevelMethod.RERATING: "by rerating every row with the tariff in force",
    LevelMethod.PARALLELOGRAM: "by the parallelogram method, from the history of rate changes",
    LevelMethod.WRITTEN: "by the rate changes since it was written",
    LevelMethod.LIKE_RISKS: "by what like risks paid in the last period, since the study gives"
    " neither a tariff in force nor a history of rate changes",
}
_DIFFERENCES = {
    Difference.TABLES: "The tables' cost of those rows, in place of their losses",
    Difference.MIX: "The mix of the book to be renewed, in place of all years'",
    Difference.EXPERIENCE: "The clients' experience factors",
    Difference.IN_FORCE: "The premium in force as charged, in place of at the current level",
}


def _no_indication(study: Study) -> Skipped:
    why = "no amounts" if study.tariff.prices == "claims" else "no current premium"
    return Skipped(f"The study has {why}, so no rate change is indicated.", cause="no indication")


@exhibit
def loss_ratios(study: Study) -> Block:
    """Premium at the current level, trended ultimate losses and their ratio, by year and peril."""
    if (found := study.indication) is None:
        return _no_indication(study)
    ratios = found.years["loss_ratio"]
    said = (
        f"Premium is brought to the current level {_METHODS[found.method]}. Losses are developed"
        " and trended as they are for the tariff, and large claims are spread over the years. The"
        f" loss ratio is then {formats.percent(found.total['loss_ratio'])}"
    )
    if len(ratios) > 1:
        said += (
            f", and runs from {formats.percent(ratios.min())} in {ratios.idxmin()} to"
            f" {formats.percent(ratios.max())} in {ratios.idxmax()}"
        )
    said += "."
    if found.left_out:
        said += (
            f" Left out with their losses: {formats.count(found.left_out, 'row')} with no premium."
        )
    return Blocks(Text(said), _by_year(study, found), _by_peril(found))


def _with_total(frame: pd.DataFrame) -> pd.DataFrame:
    """The last row is the total, which one year does not need."""
    frame = frame.set_axis(pd.Index([*frame.index[:-1], _ALL], name="Year"))
    return frame if len(frame) > 2 else frame.iloc[:1]


def _by_year(study: Study, found: Indication) -> Table:
    frame = _with_total(pd.concat([found.years, found.total.to_frame().T]))
    amounts = ["premium", "current_premium", "booked", "losses"]
    is_large = found.years["premium"].min() >= 1e6
    frame[amounts] /= 1000 if is_large else 1
    factors = ["on_level", "exposure_trend", "development", "trend", "large_claims"]
    idle = [c for c in factors[1:] if np.allclose(frame[c].fillna(1), 1, rtol=0, atol=_VISIBLE)]
    names = {
        "premium": "Earned premium",
        "on_level": "On-level",
        "exposure_trend": "Exposure trend",
        "current_premium": "Current premium",
        "booked": "Booked losses",
        "development": "To ultimate",
        "trend": "Trend",
        "large_claims": "Large claims",
        "losses": "Trended losses",
        "loss_ratio": "Loss ratio",
    }
    written = dict.fromkeys(amounts, ",.0f") | dict.fromkeys(factors, ".3f") | {"loss_ratio": ".1%"}
    unit = " ".join(filter(None, [study.tariff.currency, "thousand" if is_large else ""]))
    return Table(
        frame.drop(columns=idle).rename(columns=names),
        f"Loss ratios at the current rate level{f', with amounts in {unit}' if unit else ''}. Each"
        " factor multiplies the amount on its left.",
        {names[column]: each for column, each in written.items()},
        bold=[_ALL],
    )


def _by_peril(found: Indication) -> Table | None:
    if found.perils.columns.empty:
        return None
    return Table(
        _with_total(found.peril_ratios),
        "Each peril's trended ultimate losses, as a share of the whole premium at the current"
        " level. A peril bears its own large claims.",
        ".1%",
        bold=[_ALL],
    )


@exhibit
def indicated_change(study: Study) -> Block:
    """The change by the loss ratio method, and from there to the one that quotes give."""
    if (found := study.indication) is None:
        return _no_indication(study)
    terms, percent = found.terms, formats.percent
    lines = [("Loss ratio at the current level", "", percent(found.total["loss_ratio"]))]
    factors = {loading_label(name): factor for name, factor in found.loadings.items()}
    factors |= {"Discounting": terms.discount_factor} if terms.discount_factor != 1 else {}
    running = found.total["loss_ratio"] * np.cumprod(list(factors.values()))
    lines += [
        (name, f"× {factor:.4f}", percent(ratio))
        for (name, factor), ratio in zip(factors.items(), running, strict=True)
    ]
    lines += [
        ("Fixed expense ratio", "", percent(found.fixed_ratio)),
        (
            "Variable expenses and commission",
            "",
            percent(terms.variable_expense + terms.commission),
        ),
        ("Profit", "", percent(terms.profit)),
        ("Change by the loss ratio method", "", formats.change(found.change)),
    ]
    bold, before = [len(lines) - 1], found.change
    for kind, after in found.reconciliation.items():
        if abs(after - before) >= _VISIBLE:
            points = f"{formats.fixed(100 * (after - before), 1, sign=True)} points"
            lines.append((_DIFFERENCES[kind], points, formats.change(after)))
        before = after
    said = f"The loss ratio method indicates {formats.change(found.change)}, "
    if len(lines) - 1 in bold:
        said += "as quoting the book to be renewed does."
    else:
        said += (
            f"and quoting the book to be renewed gives {formats.change(before)}. The second is the"
            " indicated rate change of this report."
        )
        bold.append(len(lines))
        lines.append(("Change that the quotes give, before caps", "", formats.change(before)))
    frame = pd.DataFrame(lines, columns=["Line", "Effect", "Figure"])
    caption = (
        "The loss ratio method gives (loss ratio + fixed expense ratio) / (1 − variable expenses −"
        " profit) − 1. Any lines below that lead to the change that the quotes give."
    )
    return Blocks(Text(said), Table(frame.loc[:, (frame != "").any()], caption, bold=bold))


def _case(case: Sensitivity, currency: str) -> str:
    value, cap = case.value or 0.0, formats.money(case.value, currency, short=True)
    return {
        Varied.TREND: f"A trend of {formats.change(value)} a year",
        Varied.DEVELOPMENT: f"Development of {abs(value):.0%} {'more' if value > 0 else 'less'}",
        Varied.LAST_YEAR: f"The last year's losses develop by {value:.0%}",
        Varied.THRESHOLD: f"A threshold of {cap}" if value else "No threshold",
        Varied.PARETO: f"A Pareto tail over {cap}, of shape {formats.fixed(case.shape)}",
    }[case.varied]


@exhibit
def sensitivity(study: Study) -> Block:
    """The indicated change under other trends, development and large-claim thresholds."""
    cases, moved = sensitivities_of(study), study.pricing.impact.dislocation
    if not cases or moved is None:
        return _no_indication(study)
    rows = [("As in the study", np.nan, moved.indicated_change)]
    rows += [
        (_case(each, study.tariff.currency), each.cost, each.indicated_change) for each in cases
    ]
    frame = pd.DataFrame(rows, columns=["Case", "Cost of claims", "Indicated change"])
    changes, strongest = frame["Indicated change"], frame["Cost of claims"].abs().idxmax()
    said = (
        "With one assumption changed at a time, the indicated change runs from"
        f" {formats.change(changes.min())} to {formats.change(changes.max())}."
        f" It moves most with “{frame['Case'][strongest]}”."
    )
    caps = [abs(each.cost) for each in cases if each.varied is Varied.THRESHOLD]
    if caps and max(caps) < _VISIBLE:
        said += " The threshold alone leaves it as it is, since the excess returns to the price."
    unbounded = study.settings.large_claims.largest is None
    if unbounded and any((each.shape or 0) >= _HEAVY for each in cases):
        said += (
            f" A tail of shape over {_HEAVY} owes much of its cost to claims far beyond any seen,"
            " so give the largest possible one as large_claims.limit."
        )
    caption = (
        "The indicated rate change with one assumption changed at a time. A fitted trend is fitted"
        " again in each case, and a Pareto tail takes the place of the excess that was seen."
    )
    return Blocks(Text(said), Table(frame, caption, formats.change, bold=[0]))
