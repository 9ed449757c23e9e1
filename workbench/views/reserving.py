"""Triangles, chain-ladder and Bornhuetter-Ferguson reserves, and best estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.views.blocks import Block, Blocks, Figure, KeyFigures, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.wording import in_currency, money

if TYPE_CHECKING:
    from workbench.losses.reserves import Projection
    from workbench.losses.triangles.triangles import Triangles
    from workbench.study.study import Study

_MOST_AGES = 12


@exhibit
def summary(study: Study) -> Block:
    """Page one of a study of triangles alone: the reserve, its error, and what it rests on."""
    results, currency = study.reserving, study.settings.report.currency
    if results.triangles is None or not results.projections:
        return reserves(study)
    data, ((kind, first), *others) = results.triangles, results.projections.items()
    amounts = {
        kind.capitalize(): first.years["latest"].sum(),
        "Ultimate": first.years["ultimate"].sum(),
        "Reserve" if kind == "paid" else "Beyond booked reserves": first.reserve,
        **({} if first.no_error else {"Standard error": first.standard_error}),
    }
    scope = (
        f"The study has {formats.in_words(data.amounts)} amounts of "
        f"{formats.count(len(data.starts), f'accident {data.unit}')}, {data.years[0]} to "
        f"{data.years[-1]}. It has no policy file, so it sets no price."
    )
    return Blocks(
        KeyFigures({name: formats.money(x, currency, short=True) for name, x in amounts.items()}),
        Text(scope, lead="The triangles."),
        Text(_reserve_finding(study, first, others[0][1] if others else None), lead="Reserves."),
    )


@exhibit
def triangles(study: Study) -> Block:
    """How each accident year has developed, and the triangles themselves for the appendix."""
    results = study.reserving
    data = results.triangles
    if data is None:
        return Skipped(
            "No triangles: the study names no claim transactions and no triangle file.",
            cause="no triangles",
        )
    drawing, axes = style.panels(len(data.amounts) + bool(results.projections), row_height=2.2)
    tables = []
    for ax, (kind, triangle) in zip(axes, data.amounts.items(), strict=False):
        ages = np.arange(1, triangle.shape[1] + 1)
        for position, amounts in enumerate(triangle):
            ends = {0: "oldest", len(triangle) - 1: "latest"}
            label = f"{data.years[position]} ({ends[position]})" if position in ends else None
            look = style.series(int(position > 0), marker=True) if label else {"color": style.SKY}
            ax.plot(ages, amounts, label=label, linewidth=1.3 if label else 0.8, **look)
        ax.set(title=kind.capitalize(), ylabel=f"Cumulative{in_currency(study)}")
        style.legend(ax)
        frame = pd.DataFrame(triangle, pd.Index(data.years, name=_origin(data)), ages.astype(str))
        caption = f"Cumulative {kind} amounts{in_currency(study)} by development {data.unit}."
        note = f"The first {_MOST_AGES} of {len(ages)} ages." if len(ages) > _MOST_AGES else ""
        frame = frame.iloc[:, :_MOST_AGES]
        if data.interim:
            frame = frame.assign(Latest=data.interim[kind])
        cells = frame.map(lambda x: "" if np.isnan(x) else formats.compact(x))
        tables.append(Table(cells, caption, appendix=True, note=note))
    if results.projections:
        for position, (kind, projection) in enumerate(results.projections.items()):
            factors = projection.pattern.to_ultimate
            shares = 1 / np.where(factors > 0, factors, np.nan)
            look = style.series(position, marker=True)
            axes[-1].plot(np.arange(1, len(shares) + 1), shares, label=kind.capitalize(), **look)
        axes[-1].set(title="Development pattern", ylabel="Share of ultimate")
        style.percent_axis(axes[-1])
        style.legend(axes[-1])
    for ax in axes:
        ax.set_xlabel(f"Development {data.unit}")
        ax.locator_params(axis="x", integer=True)
    caption = f"Run-off of accident {data.unit}s {data.years[0]} to {data.years[-1]}."
    return Blocks(Figure(drawing, caption), *tables)


@exhibit
def reserves(study: Study) -> Block:
    """Reserves by the chain ladder, with Mack's errors, and by Bornhuetter-Ferguson."""
    results = study.reserving
    if results.triangles is None:
        return Skipped(
            "No reserves are estimated: the study has no triangles.", cause="no triangles"
        )
    failed = [
        Skipped(f"No {kind} projection. {results.failures[kind]}".replace("`", ""))
        for kind in ("paid", "incurred")
        if kind in results.failures
    ]
    if not results.projections:
        return Blocks(*failed)
    (kind, first), *others = results.projections.items()
    years = first.years
    table = pd.DataFrame(
        {
            kind.capitalize(): years["latest"],
            "Factor": years["to_ultimate"],
            "Ultimate": years["ultimate"],
            "Reserve": years["reserve"],
            "Mack error": years["standard_error"],
        }
    )
    if "bornhuetter_ferguson" in years:
        table["Reserve, BF"] = years["bornhuetter_ferguson"] - years["latest"]
    for _, incurred in others:
        table["Reserve, from incurred"] = incurred.years["ultimate"] - years["latest"]
    table.loc["Total"] = table.sum()
    table.loc["Total", ["Factor", "Mack error"]] = [np.nan, first.standard_error]
    caption = f"Chain ladder on {kind} amounts{in_currency(study)}, with Mack's standard errors."
    caption += " BF is Bornhuetter-Ferguson." if "bornhuetter_ferguson" in years else ""
    note = "The reserve is what comes on top of the booked reserves." if kind == "incurred" else ""
    written = dict.fromkeys(table, ",.0f") | {"Factor": ".3f"}
    return Blocks(
        Table(
            table.rename_axis(_origin(results.triangles)),
            caption,
            written,
            bold=["Total"],
            note=note,
        ),
        Text(_reserve_finding(study, first, others[0][1] if others else None)),
        *failed,
    )


@exhibit
def best_estimates(study: Study) -> Block:
    """Booked reserves against best estimates, discounted where the study has a spot curve."""
    results, curve = study.reserving, study.settings.reserving.spot_curve
    if "best_estimate" in results.failures:
        return Skipped(f"No best estimates. {results.failures['best_estimate']}".replace("`", ""))
    best = results.best_estimate
    if best is None or results.triangles is None or len(best.columns) < 2:
        return Skipped(
            "No best estimates: they need paid amounts, with incurred ones or a spot curve."
        )
    names = {
        "booked": "Booked reserve",
        "known": "Known claims",
        "total": "All claims",
        "discounted": "Discounted",
    }
    table, totals = best.rename(columns=names), best.sum()
    table.loc["Total"] = table.sum()
    written = dict.fromkeys(table, ",.0f")
    caption = f"Best-estimate reserves{in_currency(study)}."
    extra = None
    if (factors := results.conversion_factors) is not None:
        meaning = (
            f"A conversion factor turns a known claim's booked reserve into its "
            f"{'' if curve is None else 'discounted '}best estimate."
        )
        if factors.shape[1] <= 3:
            factors = factors.rename(
                columns=lambda name: f"Conversion, {formats.shorten(name, 20)}"
            )
            if factors.shape[1] == 1:
                factors.columns = ["Conversion factor"]
            table, caption = table.join(factors), f"{caption} {meaning}"
            written |= dict.fromkeys(factors, ".3f")
        else:
            long = factors.stack().dropna().rename_axis([_origin(results.triangles), "Category"])
            extra = Table(long.to_frame("Conversion factor"), meaning, ".3f", appendix=True)

    finding = f"The best estimate of the reserve is {money(study, totals['total'])}"
    if "booked" in totals:
        finding += f", against {money(study, totals['booked'])} booked"
    if "known" in totals:
        finding += f"; {money(study, totals['total'] - totals['known'])} is for unreported claims"
    if curve is None:
        finding += ". It is not discounted, since the study gives no spot curve."
    else:
        finding += (
            f". Discounted by the spot curve, with payments in mid-{results.triangles.unit}, it is "
            f"{money(study, totals['discounted'])}."
        )
        if not (study.triangles_alone or study.settings.development.discount):
            finding += " The losses that are modelled for the tariff are not discounted by it."
    table = table.rename_axis(_origin(results.triangles))
    return Blocks(Table(table, caption, written, bold=["Total"]), extra, Text(finding))


def _origin(triangles: Triangles) -> str:
    return f"Accident {triangles.unit}"


def _readings(triangles: Triangles) -> list[str]:
    """What had to be estimated, or taken for granted, to read the triangles."""
    said = []
    if triangles.elapsed < 1:
        said.append(
            f"Only {triangles.elapsed:.0%} of {triangles.years[-1]} had run at the valuation, and "
            "its ultimate includes the accidents still to come."
        )
    if triangles.interim:
        said.append(
            "The latest amounts fall between two of the triangle's ages, so their factors are "
            "interpolated, which the error does not allow for. An origin below the first age leans "
            "on the trend of the earlier ones."
        )
    if triangles.pace is not None:
        said.append(
            f"The file has no dates, and its last diagonal grows by {triangles.pace:.0%} of the "
            f"usual, so it is taken as a {'short' if triangles.interim else 'whole'} step."
        )
    if triangles.estimated:
        said.append(
            f"The file lacks the first movements of the origins up to "
            f"{triangles.years[triangles.estimated - 1]}. They are estimated from the younger "
            "ones, and the error does not allow for that."
        )
    return said


def _reserve_finding(study: Study, projection: Projection, incurred: Projection | None) -> str:
    results, error, years = study.reserving, projection.standard_error, projection.years
    text = f"The chain-ladder reserve is {money(study, projection.reserve)}"
    if projection.no_error:
        text += f", with no standard error: {projection.no_error}."
    else:
        share = (
            f" ({formats.percent(error / projection.reserve)})" if projection.reserve > 0 else ""
        )
        text += f", with a standard error of {money(study, error)}{share}."
    if (tail := projection.pattern.tail) != 1:
        text += f" It includes a tail factor of {tail:.3f}, which the error takes as known."
    elif len(projection.pattern.factors) and projection.pattern.factors[-1] > 1.005:
        text += (
            f" The last factor is still {projection.pattern.factors[-1]:.3f} and there is no tail "
            "factor, so the reserve is likely to be too low."
        )
    if projection.expected_loss_ratio is None:
        text += " Bornhuetter-Ferguson needs a premium or an exposure for every accident year."
    else:
        source = "given" if study.settings.reserving.expected_loss_ratio else "Cape Cod"
        prior = f"loss ratio of {formats.percent(projection.expected_loss_ratio)}"
        if results.volume == "exposure":
            report = study.settings.report
            cost = formats.cost(
                projection.expected_loss_ratio, report.currency, report.exposure_unit, 3
            )
            prior = f"loss cost of {cost}"
        text += (
            f" Bornhuetter-Ferguson, from a {source} {prior}, gives "
            f"{money(study, (years['bornhuetter_ferguson'] - years['latest']).sum())}."
        )
    if incurred is not None:
        reserve = (incurred.years["ultimate"] - years["latest"]).sum()
        text += f" The incurred triangle gives {money(study, reserve)}."
    return " ".join([text, *(_readings(results.triangles) if results.triangles else ())])
