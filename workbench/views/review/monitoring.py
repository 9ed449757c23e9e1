"""A saved tariff against new claims. Each view takes the result of `monitor_tariff`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.review.monitor import MOST_UNPRICED, Ground
from workbench.analysis.review.ratios import MATERIAL_GAP
from workbench.recipe.catalogue import model_label
from workbench.views.blocks import Block, Blocks, Figure, KeyFigures, Skipped, Table, Text
from workbench.views.presentation import formats, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from workbench.analysis.review.factor_checks import FactorCheck
    from workbench.analysis.review.monitor import Monitoring

_MOST_CLASSES = 30  # of one panel
_MOST_REASONS = 15
_DRIVERS = {"number": "number of claims", "size": "typical size of a claim"}
_STANDINGS = {"earlier": "before the fit", "fitted": "fitted", "new": "new"}
_KINDS = {"table": "yes", "perils": "yes", "unrated": "no", "barred": "may not be"}
_RATIO = {"actual": "Actual", "expected": "Expected", "ratio": "Actual / expected"}
_INTERVAL = "95% interval"


def _percent(value: float) -> str:
    return formats.percent(value, 0)


def _between(lower: float, upper: float) -> str:
    return formats.DASH if np.isnan(lower) else f"{_percent(lower)} to {_percent(upper)}"


def _span(found: Monitoring) -> str:
    return " in " + " to ".join(dict.fromkeys(found.span)) if found.span else ""


def _outcome(found: Monitoring) -> str:
    capped = found.threshold and found.tariff.fitted_on
    return "capped claims" if capped else "claims"


def reason(found: Monitoring) -> str:
    """Why the verdict is what it is, in a few sentences."""
    level = found.level
    gap = (
        f"{_outcome(found).capitalize()}{_span(found)} were {_percent(level.ratio)} of those"
        f" expected (95% interval {_between(level.lower, level.upper)})"
    )
    if found.ground is Ground.UNPRICED:
        text = (
            f"The tariff cannot price {formats.percent(found.unpriced_share)} of the exposure"
            f"{_span(found)}, which is over {MOST_UNPRICED:.0%}. The largest cause is that"
            f" {found.unpriced.index[0]}."
        )
    elif found.ground is Ground.FACTOR:
        worst, *others = found.failing
        text = f"{_fault(worst)} No change of the base rate would put that right."
        if others:
            text += f" The claims also depart by {formats.in_words(c.title for c in others)}."
    elif found.ground is Ground.LEVEL:
        text = f"{gap}, a shift of level that is too large for chance"
        if driver := level.drivers.get(level.shown_by):
            text = (
                f"{gap}. The {_DRIVERS[level.shown_by]} has moved by"
                f" {formats.change(driver.ratio - 1, 0)}, which shows that to be a shift of level"
            )
        text += f". No table is clearly wrong, so multiply the base rate by {level.ratio:.3f}."
        if level.ratio < 1 and not found.is_developed:
            text += " First make sure that all claims are reported: nothing has developed these."
    elif found.ground is Ground.IMMATURE:
        text = (
            f"{gap}, but claims seem to be missing, so that is no ground to lower the level."
            f" {' '.join(each.text for each in found.immature)} Complete the claims, or develop"
            " them under `development` or `reserving`, and monitor again."
        )
    else:
        small = abs(level.ratio - 1) <= MATERIAL_GAP and level.margin < MATERIAL_GAP
        allowed = f"the {MATERIAL_GAP:.0%} that would matter"
        if not small:
            allowed = "what chance allows, in these claims and in those that it was fitted on"
        text = f"{gap}. That is within {allowed}, and no table is clearly wrong."
        if level.margin > 0.1:
            text += (
                f" The evidence is thin: a shift of under {_percent(level.margin)} might not show."
            )
    if (latest := found.last_year) and latest.shifted and found.ground is Ground.HOLDS:
        text += (
            f" But watch the last twelve months, which alone stand at {_percent(latest.ratio)}"
            f" ({_between(latest.lower, latest.upper)})."
        )
    if not found.is_new:
        stale = "No row is later than those that the tariff was fitted on"
        text = f"{stale}, so this is no new evidence. {text}"
    return text


def _fault(check: FactorCheck) -> str:
    furthest = check.furthest
    where = (
        f"after relevelling, claims in '{furthest.name}' were {_percent(furthest['ratio'])} of"
        f" those expected ({_between(furthest['lower'], furthest['upper'])})."
    )
    if check.kind == "perils":
        return f"The perils have moved apart: {where}"
    if check.kind != "table":
        return f"Claims differ by {check.title}, which the tariff does not rate: {where}"
    how = "runs the wrong way" if check.is_reversed else "is not borne out"
    judged = " Judgement has moved that table, so the gap may be meant." if check.judged else ""
    return f"The table of {check.title} {how}: {where}{judged}"


@style.look()
def summary(found: Monitoring) -> Block:
    """The verdict, its reason, and whatever qualifies it."""
    gini, tariff = found.gini, found.tariff
    figures = {
        "Verdict": found.verdict.capitalize(),
        "Actual / expected": formats.percent(found.level.ratio),
        "Change in Gini, points": formats.fixed(100 * gini.change, 1, sign=True),
        "Exposure with no price": formats.percent(found.unpriced_share),
    }
    claims = f", with {formats.count(found.claims, 'claim')}" if found.claims is not None else ""
    evidence = f"It rests on {formats.count(found.rows, 'row')}{_span(found)}{claims}."
    if found.rows_left_out:
        evidence += (
            f" Another {found.rows_left_out:,} are no later than the rows that the tariff was"
            " fitted on. They are shown by period, and count for nothing else."
        )
    cautions = [Text(each.text, "Assumed.") for each in found.notes]
    if found.immature and found.ground is not Ground.IMMATURE:
        signs = " ".join(each.text for each in found.immature)
        cautions.append(Text(f"{signs} The true level may be higher.", "Claims may be missing."))
    if tariff.trend.annual and tariff.trend.start is not None:
        text = (
            f"Expected claims follow the tariff's trend to their own dates. Its prices do not: they"
            f" are trended by {tariff.trend.described}, and later cover needs more of that trend."
        )
        cautions.append(Text(text, "Trend."))
    return Blocks(
        KeyFigures(figures),
        Text(reason(found), f"{found.verdict.capitalize()}."),
        Text(evidence, "Evidence."),
        *cautions,
        _period_figure(found) if len(found.periods) > 1 else None,
    )


def _draw_ratios(
    ax: Axes, rows: pd.DataFrame, stressed: np.ndarray, labels: tuple[str, str]
) -> None:
    x = np.arange(len(rows))
    style.reference_line(ax)
    for chosen, colour, label in zip(
        (~stressed, stressed), (style.GREY, style.NAVY), labels, strict=True
    ):
        if chosen.any():
            own = rows[chosen]
            ax.vlines(x[chosen], own["lower"], own["upper"], color=colour, alpha=0.4, linewidth=2)
            ax.plot(x[chosen], own["ratio"], "o", color=colour, label=label)
    # One thin class must not flatten the others.
    upper = rows["upper"].where(np.isfinite(rows["upper"]), rows["ratio"])
    top = np.nanmax([min(upper.max(), 2 * upper.median()), rows["ratio"].max(), 1.05])
    bottom = np.nanmin([rows["lower"].min(), 0.95])
    ax.set_ylim(bottom - 0.05 * (top - bottom), 1.02 * top)
    ax.set_xlim(-0.6, len(rows) - 0.4)
    style.level_axis(ax, rows.index)
    style.percent_axis(ax)


def _period_figure(found: Monitoring) -> Figure:
    figure, ax = style.figure(height=2.1)
    new = (found.periods["standing"] == "new").to_numpy()
    _draw_ratios(ax, found.periods, new, ("Not new", "New"))
    ax.set_ylabel("Actual / expected")
    style.legend(ax, below=True)
    return Figure(figure, f"Actual / expected {_outcome(found)} by period, with 95% intervals.")


def _ratio_frame(rows: pd.DataFrame) -> pd.DataFrame:
    intervals = [_between(*ends) for ends in rows[["lower", "upper"]].to_numpy(float)]
    return rows[list(_RATIO)].rename(columns=_RATIO).assign(**{_INTERVAL: intervals})


def _ratio_table(frame: pd.DataFrame, caption: str, rest: str = "monitor.json") -> Table:
    return Table(frame, caption, {_RATIO["ratio"]: formats.percent}, rest=rest)


def level(found: Monitoring) -> Block:
    """Actual against expected by period, and what has moved."""
    periods, own, said = found.periods.iloc[::-1], found.level, []
    frame = _ratio_frame(periods).rename_axis("Period")
    frame.insert(0, "Rows", periods["standing"].map(_STANDINGS).to_numpy())
    frame.insert(1, "Exposure", periods["exposure"].to_numpy())
    if np.isfinite(own.margin):
        said.append(
            f"Chance allows a gap of about {formats.percent(own.margin)} either way. That is more"
            " than the interval, since the tariff's own level and any development are estimates."
        )
    said += [
        f"The {_DRIVERS[name]} is {_percent(each.ratio)} of what the tariff implies"
        f" ({_between(each.lower, each.upper)})."
        for name, each in own.drivers.items()
    ]
    if (whole := found.whole) is not None:
        said.append(
            f"With their parts above the threshold, claims were {_percent(whole['ratio'])} of the"
            f" tariff's price for them ({_between(whole['lower'], whole['upper'])})."
        )
    caption = f"Actual and expected {_outcome(found)}, the latest period first."
    return Blocks(Text(" ".join(said)) if said else None, _ratio_table(frame, caption))


@style.look()
def factors(found: Monitoring) -> Block:
    """Each table's test, and actual against expected in each class."""
    checks = found.factors
    if not checks:
        return Skipped("The tariff has no rating table, and the study has no factor.")
    failed = [_fault(each) for each in checks if each.fails]
    said = " ".join(failed[:3]) or "No gap is both beyond chance and large enough to matter."
    tests = pd.DataFrame(
        {
            "Rated": [_KINDS[each.kind] for each in checks],
            "Spread borne out": [each.borne_out for each in checks],
            "Typical error": [each.misfit.gap for each in checks],
            "p": [each.misfit.p_value for each in checks],
            "Result": ["fails" if each.fails else "holds" for each in checks],
        },
        pd.Index([each.title for each in checks], name="Factor"),
    )
    table = Table(
        tests,
        "The test of each factor, once the level is put right.",
        {"Spread borne out": _percent, "Typical error": formats.percent, "p": formats.p_value},
        note="A table that is right has about 100% of its spread borne out, and one that runs the"
        " wrong way has less than none. The typical error of a price is net of chance, and p allows"
        " for the number of tests.",
        bold=[each.title for each in checks if each.fails],
    )
    drawn = checks[: style.MOST_PANELS]
    figure, axes = style.panels(len(drawn), ncols=3, row_height=1.95)
    for ax, check in zip(axes, drawn, strict=True):
        rows = check.classes.dropna(subset="ratio")
        largest = np.sort(np.argsort(-rows["expected"].to_numpy())[:_MOST_CLASSES])
        _draw_ratios(ax, rows.iloc[largest], np.ones(len(largest), dtype=bool), ("", ""))
        style.exposure_bars(ax, np.arange(len(largest)), rows["expected"].iloc[largest])
        cut = f", largest {len(largest)} of {len(rows):,}" if len(largest) < len(rows) else ""
        ax.set_title(check.title + cut, color=style.ORANGE if check.fails else style.INK)
    caption = (
        "Actual / expected by class, once the level is put right, with 95% intervals. Pale bars"
        " show the expected claims."
    )
    return Blocks(Text(said), table, Figure(figure, caption), _class_table(checks))


def _class_table(checks: list[FactorCheck]) -> Table:
    parts = []
    for check in sorted(checks, key=lambda each: len(each.classes) > _MOST_CLASSES):
        frame = _ratio_frame(check.classes).rename_axis("Class").reset_index()
        frame.insert(0, "Factor", [check.title, *[""] * (len(frame) - 1)])
        parts.append(frame)
    caption = (
        "Actual and expected claims by class. The expected ones are scaled to the actual total."
    )
    return _ratio_table(pd.concat(parts, ignore_index=True), caption)


def mix(found: Monitoring) -> Block:
    """The shift in the mix of business."""
    if not found.mix:
        return Skipped("The tariff records no exposure by class, so the mix cannot be compared.")
    rows = {
        each.title: {
            "Exposure moved": each.moved,
            "Effect on the mean rate": each.effect,
            "Class that moved most": str(each.furthest.name),
            "Then": each.furthest["then"],
            "Now": each.furthest["now"],
        }
        for each in found.mix
    }
    most = found.mix[0]
    said = (
        f"The mix has shifted most by {most.title}, where {formats.percent(most.moved)} of the"
        " exposure has changed class. The tariff charges for its own factors, so a shift in them"
        " moves the premium, and not actual / expected."
    )
    shares = dict.fromkeys(("Exposure moved", "Then", "Now"), formats.percent)
    table = Table(
        pd.DataFrame.from_dict(rows, orient="index").rename_axis("Factor"),
        "Shares of exposure, in the rows that were fitted and now.",
        {**shares, "Effect on the mean rate": formats.change},
    )
    return Blocks(Text(said), table)


def ranking(found: Monitoring) -> Block:
    """The Gini index now, and what it should be."""
    gini = found.gini
    if np.isnan(gini.now):
        return Skipped("These rows have no claim to rank.")
    lower, upper, promised = map(formats.percent, (gini.lower, gini.upper, gini.promised))
    said = (
        f"The Gini index of the tariff's rates{_span(found)} is {formats.percent(gini.now)} (95%"
        f" interval {lower} to {upper})."
    )
    points = f"a change of {formats.fixed(100 * gini.change, 1, sign=True)} points"
    if gini.validated is not None:
        said += f" Its model had {formats.percent(gini.validated)} on the hold-out: {points}."
    said += f" Were every price right, this mix of risks would give {promised}"
    said += "." if gini.validated is not None else f": {points}."
    if gini.upper < gini.promised:
        said += " So the tariff sets risks further apart than their claims do."
    return Text(said)


def unpriced(found: Monitoring) -> Block:
    """The rows that the tariff refuses."""
    reasons = found.unpriced
    if reasons.empty:
        return Text("The tariff prices every row.")
    said = (
        f"The tariff refuses {formats.count(reasons['rows'].sum(), 'row')}, with"
        f" {formats.percent(found.unpriced_share)} of the exposure. No other figure covers them."
    )
    names = {"rows": "Rows", "exposure": "Exposure", "actual": "Claims"}
    frame = reasons.head(_MOST_REASONS).rename(columns=names).rename_axis("Reason")
    note = f"The largest {len(frame)} of {len(reasons):,}; all are in monitor.json."
    return Blocks(
        Text(said), Table(frame, "Rows with no price.", note=note * (len(frame) < len(reasons)))
    )


def basis(found: Monitoring) -> Block:
    """What the claims were put through, to compare them with the tariff."""
    tariff, fitted = found.tariff, found.tariff.fitted_on
    cap = formats.money(found.threshold, tariff.currency) if found.threshold else "none"
    facts = {"Tariff": f"{tariff.name}, {model_label(tariff.model)}", "Cap on a claim": cap}
    if fitted is None:
        facts["Cap on a claim"] += ", from the study"
    else:
        if fitted.threshold and fitted.year is not None:
            facts["Cap on a claim"] += f" in the money of {fitted.year}, moved by the claims index"
        if fitted.spread:
            facts["Excess"] = "spread over the capped claims, as in the tariff's rates"
        growths = {
            "Claims index": fitted.claims_index.growth,
            "Exposure index": fitted.exposure_index.growth,
            "Further trend in claims": fitted.trend[0] if fitted.trend else 0,
        }
        facts |= {name: f"{formats.change(g)} a year" for name, g in growths.items() if g}
        facts["Claims when fitted"] = (
            "developed to ultimate" if fitted.development == "developed" else "as booked"
        )
    facts["Claims now"] = "developed to ultimate" if found.is_developed else "as booked"
    facts["Trend of the price"] = tariff.trend.described
    facts["Experience factors"] = "in the expected claims" if tariff.experience.applies else "none"
    return Table(pd.Series(facts).to_frame(""), "The basis of the comparison.")
