"""The rating tables, the judgements made on them, and experience rating."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from workbench.analysis.summary.drivers import table_spread
from workbench.analysis.summary.facts import facts_of
from workbench.data.portfolio import CLIENT
from workbench.recipe.catalogue import Role, spec
from workbench.recipe.catalogue import name as model_name
from workbench.tariff.tables import Component, FactorTable, HierarchyTable, RatingTable, level_names
from workbench.views.blocks import Block, Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style
from workbench.views.presentation.exhibit import exhibit
from workbench.views.presentation.grids import MOST_GRIDS, draw_grid
from workbench.views.presentation.wording import deviance_change
from workbench.words import capitalized

if TYPE_CHECKING:
    from collections.abc import Iterator

    from matplotlib.axes import Axes

    from workbench.study.experience_rating import ExperienceTest
    from workbench.study.study import Study
    from workbench.tariff.tariff import Tariff

_MOST_MARKS = 30  # a table with more classes is drawn as a ranked curve
_LONG_LIST = 160  # of groups or areas, beyond which the report leaves it to the workbook
_GRID_COLUMNS = 9


def _rate_in_words(tariff: Tariff, rate: float) -> str:
    if tariff.prices == "claims":
        return f"{formats.significant(rate, 4)} claims per {tariff.exposure_unit}"
    return formats.cost(rate, tariff.currency, tariff.exposure_unit)


def _titled(tariff: Tariff) -> list[tuple[str, RatingTable]]:
    """Every table, but for those of large claims that repeat one of their peril's."""
    capped = {each.peril: each for each in tariff.components if not each.excess}

    def repeats(component: Component, table: RatingTable) -> bool:
        twin = capped[component.peril].table(table.columns) if component.excess else None
        if twin is None or list(twin.keys) != list(table.keys):
            return False
        return np.allclose(twin.relativity, table.relativity, rtol=1e-9, atol=0, equal_nan=True)

    return [
        (component.titled(tariff.title(table)), table)
        for component in tariff.components
        for table in component.tables
        if not repeats(component, table)
    ]


def _base_rates(study: Study) -> Table:
    """Of a tariff with several components, all in one unit."""
    tariff = study.tariff
    rates = np.array([each.base_rate for each in tariff.components])
    unit = f"{tariff.currency if tariff.prices == 'amounts' else 'claims'} per".strip()
    if tariff.prices == "amounts" and rates.sum() < 1:
        rates, unit = 100 * rates, f"{unit} 100 {formats.units(tariff.exposure_unit)}"
    else:
        unit += f" {tariff.exposure_unit}"
    names = [capitalized(each.label) or "Capped claims" for each in tariff.components]
    frame = pd.DataFrame(
        {"Base rate": rates, "Share of the book's cost": facts_of(study).components},
        pd.Index(names, name="Part"),
    )
    writers = [lambda rate: formats.significant(rate, 4), formats.percent]
    caption = f"The base rates ({unit}), and each part's share of the book to be renewed."
    return Table(frame, caption, dict(zip(frame, writers, strict=True)))


def _priced(table: RatingTable) -> pd.DataFrame:
    """The classes that have the cover and a price, by name: of a hierarchy, its leaves."""
    figures = table.figures.set_axis(level_names(table))
    figures = figures[table.is_leaf] if isinstance(table, HierarchyTable) else figures
    return figures[figures["relativity"] > 0]


@exhibit
def rating_tables(study: Study) -> Block:
    """The base rate and the relativities, with their intervals and exposure."""
    tariff = study.tariff
    first, *further = tariff.components
    bases = _base_rates(study) if further else None
    base = f"Its base rate is {_rate_in_words(tariff, first.base_rate)}"
    base += f" for {first.label}" if first.label else ""
    if further:
        base = f"It adds up {len(tariff.components)} parts, each with a base rate"
    kind = "simulated " if tariff.simulated else ""
    said = (
        f"The selected recipe, {model_name(tariff.model)}, is refitted on all"
        f" {len(study.portfolio.rows):,} {kind}rows. {base}.{_new_structure(study)}"
    )
    tables = _titled(tariff)
    offset = tariff.columns.offset
    given = f" Each risk's own “{tariff.label(offset)}” multiplies the rate too." if offset else ""
    if not tables:
        alike = "." if offset else ", so every risk pays that rate."
        return Blocks(Text(f"{said} It has no rating table{alike}{given}"), bases)
    ranked = sorted(tables, key=lambda titled: -table_spread(titled[1]))
    strongest = ranked[0][0]
    lowest, highest = _priced(ranked[0][1])["relativity"].agg(["min", "max"])
    span = f"{strongest}, from {lowest:.2f} to {highest:.2f}"
    if len(tables) == 1:
        said += f" The one rating table holds the relativities of {span}."
    else:
        whose, which = ("A part's", "its") if further else ("A risk's", len(tables))
        said += (
            f" {whose} rate is the base rate times one relativity from each of {which} tables."
            f" The table that varies most is {span}."
        )
    said += given
    if Role.PRODUCT in spec(tariff.model).roles:
        said += " A table multiplies frequency by severity, so it is cut wherever either is."
    zones = [v.levels for v in tariff.variables.values() if v.kind == "zones"]
    if any("/" in zone for levels in zones for zone in levels):
        said += " A zone named A/B is in zone A of one model and zone B of the next."
    said += _large_claims(tariff, len(tables))
    if any((table.relativity == 0).any() for _, table in tables):
        said += " A class that does not cover a peril has a relativity of 0 for it."
    pairs = [titled for titled in ranked if _is_grid(titled[1])]
    others = [titled for titled in ranked if titled not in pairs]
    drawn = [titled for titled in others if len(_priced(titled[1])) > 1]  # so not a cover's table
    shown = [titled for titled in tables if titled in drawn[: style.MOST_PANELS]]
    return Blocks(
        Text(said),
        bases,
        _relativity_figure(tariff, shown, len(drawn)),
        _grid_figure(pairs) if pairs else None,
        _relativity_table(tariff, [titled for titled in tables if titled in others])
        if others
        else None,
        *_grid_tables(tariff, [titled for titled in tables if titled in pairs]),
    )


def _large_claims(tariff: Tariff, shown: int) -> str:
    if not any(component.excess for component in tariff.components):
        return ""
    capped = sum(len(each.tables) for each in tariff.components if not each.excess)
    if shown == capped:
        return (
            " The part of each claim over the threshold has a base rate of its own, and the same"
            " tables as the capped claims, which are shown once."
        )
    return (
        " The part of each claim over the threshold is priced by tables of its own, since large"
        " claims fall unevenly. Together they charge the same money as a flat loading. One that"
        " repeats the capped claims' table is not shown again."
    )


def _is_grid(table: RatingTable) -> bool:
    """A two-way table with too many classes to name one by one."""
    two_way = isinstance(table, FactorTable) and len(table.columns) == 2
    return two_way and len(table.keys) > _MOST_MARKS


def _grid_figure(pairs: list[tuple[str, RatingTable]]) -> Figure:
    first: dict[tuple[str, ...], tuple[str, RatingTable]] = {}
    for title, table in pairs:  # the large claims of a peril repeat its two-way tables
        first.setdefault((*table.columns, *table.relativity), (title, table))
    shown = list(first.values())[:MOST_GRIDS]
    figure, axes = style.panels(len(shown), ncols=2, row_height=2.3)
    for ax, (title, table) in zip(axes, shown, strict=True):
        assert isinstance(table, FactorTable)
        draw_grid(ax, pd.DataFrame(table.relativity.reshape(table.shape), *table.levels))
        ax.set_title(title)
    caption = "The tariff's two-way tables, each with its first column down the side."
    if len(shown) < len(first):
        caption += f" These are the {len(shown)} of {len(first)} that move prices most."
    return Figure(figure, caption, appendix=True)


def _new_structure(study: Study) -> str:
    """Which factors the refit on all rows chose differently from the earlier sections."""
    key = study.validation.selected
    if key not in study.recipe.candidates:
        return ""
    before, after = (
        [f for part in recipe.candidates[key].parts for f in part.factors]
        for recipe in (study.recipe, study.final)
    )
    changes = [
        f"{verb} {formats.in_words(dict.fromkeys(map(study.label, names)))}"
        for verb, these, those in (("gains", after, before), ("loses", before, after))
        if (names := [name for name in these if name not in those])
    ]
    return f" With the hold-out's rows added, it {', and '.join(changes)}." if changes else ""


def _relativity_figure(
    tariff: Tariff, tables: list[tuple[str, RatingTable]], out_of: int
) -> Figure | None:
    if not tables:
        return None
    figure, axes = style.panels(len(tables), ncols=3, row_height=1.95)
    for ax, (title, table) in zip(axes, tables, strict=True):
        _draw_relativities(ax, table, tariff.variables[table.columns[0]].kind == "bands")
        ax.set_title(title)
        if ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel("Relativity")
    if any(_judged(_priced(table)).any() for _, table in tables if len(table.keys) <= _MOST_MARKS):
        style.legend(*axes, below=True)
    caption = "The tariff's relativities, with the model's 95% intervals."
    if any(ax.containers for ax in axes):
        caption += " Pale bars show exposure."
    if len(tables) < out_of:
        caption += f" These are the {len(tables)} of {out_of} tables that move prices most."
    return Figure(figure, caption)


def _judged(figures: pd.DataFrame) -> np.ndarray:
    """The classes that judgement has moved visibly."""
    return (np.abs(np.log(figures["relativity"] / figures["fitted"])) > 0.01).to_numpy()


def _draw_relativities(ax: Axes, table: RatingTable, banded: bool) -> None:
    """One table on one pair of axes. Bands stay in their order, however many."""
    figures = _priced(table)
    style.reference_line(ax)
    if len(figures) > _MOST_MARKS and not banded:
        figures = figures.sort_values("relativity")
        share = figures["exposure"].cumsum() / figures["exposure"].sum()
        step = max(len(figures) // 1000, 1)
        x, figures = np.r_[0, share.iloc[::step]], figures.iloc[::step]
        lower, upper, relativity = (
            np.r_[figures[name].iloc[0], figures[name]] for name in ("lower", "upper", "relativity")
        )
        ax.fill_between(x, lower, upper, step="pre", color=style.SKY, alpha=0.35, linewidth=0)
        ax.step(x, relativity, color=style.NAVY)
        ax.set_xlabel(f"Exposure, over {len(share):,} ranked classes")
        style.percent_axis(ax, "x")
    else:
        x, size = np.arange(len(figures)), 3.5 if len(figures) <= _MOST_MARKS / 2 else 2
        style.exposure_bars(ax, x, figures["exposure"])
        ax.vlines(x, figures["lower"], figures["upper"], color=style.SKY, linewidth=2)
        if (moved := _judged(figures)).any():
            model = figures["fitted"][moved]
            ax.plot(x[moved], model, "x", color=style.ORANGE, label="Model, before judgement")
        ax.plot(x, figures["relativity"], "o", color=style.NAVY, label="Tariff", ms=size)
        style.level_axis(ax, figures.index)
    if figures["relativity"].max() > 5 * figures["relativity"].min():
        ax.set_yscale("log")


def _relativity_table(tariff: Tariff, tables: list[tuple[str, RatingTable]]) -> Table:
    """Every class, but of a hierarchy its top level, and of a long list of those the largest."""
    lists = [column for column, v in tariff.variables.items() if v.kind in ("nodes", "zones")]
    parts, notes = [], dict[str, None]()
    for title, table in tables:
        figures = table.figures.assign(table="", level=level_names(table))
        whole = figures["exposure"].sum()
        if isinstance(table, HierarchyTable):
            whole, figures = figures["exposure"].iloc[0], figures[table.depth == 1].copy()
            if len(table.columns) > 1:
                notes["Of a hierarchy this shows the top level; tariff.xlsx has every node."] = None
        if len(figures) > _LONG_LIST and table.columns[0] in lists:
            title += f" (the {_MOST_MARKS} largest of {len(figures):,})"
            figures = figures.nlargest(_MOST_MARKS, "exposure").sort_index()
            notes["A long list of groups or areas is whole in tariff.xlsx."] = None
        exact = figures["relativity"][figures["lower"] == figures["upper"]]
        if len(exact) == 1 and not np.isclose(exact, 1):
            notes["An interval is against the model's own base class, which has none."] = None
        figures.loc[figures.index[0], "table"] = title
        parts.append(figures.assign(exposure=figures["exposure"] / whole))
    names = {
        "table": "Table",
        "level": "Class",
        "exposure": "Exposure",
        "relativity": "Tariff",
        "fitted": "Model",
        "lower": "Lower",
        "upper": "Upper",
    }
    frame = pd.concat(parts, ignore_index=True)[list(names)].rename(columns=names)
    return Table(
        frame,
        "The rating tables. Each class has its share of exposure, its relativity in the tariff, and"
        " the model's relativity with its 95% interval.",
        {"Exposure": formats.percent, **dict.fromkeys(list(names.values())[3:], ".3f")},
        appendix=True,
        note=" ".join(notes),
        whole=True,
    )


def _grid_tables(tariff: Tariff, pairs: list[tuple[str, RatingTable]]) -> Iterator[Table]:
    """Each large two-way table as a grid, in as many pieces as the page needs."""
    alike: dict[tuple[object, ...], tuple[list[str], RatingTable]] = {}
    for title, table in pairs:  # the large claims of a peril repeat its two-way tables
        alike.setdefault((*table.keys, *table.relativity), ([], table))[0].append(title)
    for titles, table in alike.values():
        assert isinstance(table, FactorTable)
        grid = pd.DataFrame(table.relativity.reshape(table.shape), *table.levels)
        side, top = map(tariff.label, table.columns)
        if grid.shape[1] > max(grid.shape[0], _GRID_COLUMNS):
            grid, side, top = grid.T, top, side
        grid = grid.rename_axis(side)
        pieces = np.array_split(np.arange(grid.shape[1]), -(-grid.shape[1] // _GRID_COLUMNS))
        for number, piece in enumerate(pieces, 1):
            of = f", part {number} of {len(pieces)}" if len(pieces) > 1 else ""
            caption = f"The rating table {'; and '.join(titles)}{of}"
            caption += f", with {top} across the top."
            yield Table(grid.iloc[:, piece], caption, ".3f", appendix=True, whole=True)


@exhibit
def judgement(study: Study) -> Block:
    """Each step on the tables, with its effect on premium and on Gini."""
    steps = study.pricing.steps
    if not steps:
        return Skipped("The study file has no tariff.steps, so the tables are the model's own.")
    frame = pd.DataFrame(
        {
            "Step": [step.description + (f": {step.why}" if step.why else "") for step in steps],
            "Total": [step.direct for step in steps],
            "Offset": [step.rest for step in steps],
            "Total after": [step.net for step in steps],
            "Mean move": [step.moved for step in steps],
            "Range": [
                f"{formats.change(step.largest_fall, 0)} to {formats.change(step.largest_rise, 0)}"
                for step in steps
            ],
            "Gini": [100 * (step.gini_after - step.gini_before) for step in steps],
        }
    )
    total = np.prod([1 + step.net for step in steps]) - 1
    level = "unchanged" if abs(total) < 5e-5 else f"changed by {formats.change(total, 2)}"
    said = (
        f"After {formats.count(len(steps), 'step')} of judgement, the premium of the book to be"
        f" renewed is {level}, and the Gini index on the rows fitted goes from"
        f" {formats.percent(steps[0].gini_before)} to"
        f" {formats.percent(steps[-1].gini_after)}."
    )
    strongest = max(steps, key=lambda step: step.moved)
    if len(steps) > 1 and strongest.moved >= 5e-4:
        said += (
            f" Prices move most at “{strongest.description}”, by"
            f" {formats.percent(strongest.moved)} on average."
        )
    table = Table(
        frame,
        "Judgements, in order: the change in total premium before and after it is offset, the mean"
        " and the extremes of the change in a risk's premium, and the change in Gini in points.",
        {
            "Total": lambda value: formats.change(value, 2),
            "Total after": lambda value: formats.change(value, 2),
            "Mean move": formats.percent,
            "Gini": "+.2f",
        },
    )
    return Blocks(Text(said), table)


@exhibit
def experience(study: Study) -> Block:
    """The clients' factors, their off-balance, and the test out of time."""
    pricing = study.pricing
    rated, test = pricing.tariff.experience, pricing.experience_test
    last = study.portfolio.calendar.name(pricing.impact.period or 0)
    if not rated.applies:
        why = Skipped(f"Every experience factor is 1, because {rated.reason}.")
        if isinstance(test, str):
            return why
        advice = None
        if study.settings.tariff.experience.apply:
            advice = Text(
                f"Before {last} the variance was estimated at {formats.significant(test.variance)}."
                " The estimate is unstable where a few large clients dominate, and"
                " tariff.experience.variance can state it instead."
            )
        return Blocks(why, _verdict(test, last), advice)
    source = "an assumed" if study.settings.tariff.experience.variance else "an estimated"
    low, high = np.quantile(rated.factor, [0.05, 0.95])
    said = (
        f"{formats.count(len(rated.clients), 'client')} have a factor. Their own risk varies about"
        f" the a priori rate with {source} standard deviation of"
        f" {formats.percent(np.sqrt(rated.between or 0), 0)}. The median credibility is"
        f" {formats.percent(np.median(rated.credibility), 0)} and the highest"
        f" {formats.percent(rated.credibility.max(), 0)}, and nine factors in ten lie between"
        f" {low:.2f} and {high:.2f}. The off-balance, which is what the factors add to the a priori"
        f" total for the clients of {last}, is"
        f" {formats.change(pricing.impact.off_balance)}."
    )
    if left := len(study.portfolio.rows[CLIENT].cat.categories) - len(rated.clients):
        said += f" Another {left:,} are beyond tariff.experience.max_clients, and have 1."

    figure, axes = style.panels(1 if isinstance(test, str) else 2, ncols=2, row_height=2.1)
    ends = np.quantile(rated.factor, [0.001, 0.999]) + np.array([-0.01, 0.01])
    counts, edges = np.histogram(rated.factor.clip(*ends), 40, tuple(ends))
    axes[0].stairs(counts, edges, fill=True, color=style.NAVY)
    axes[0].set(title="Factors for the period priced", xlabel="Experience factor", ylabel="Clients")
    caption = "Experience factors."
    if isinstance(test, str):
        verdict: Block = Skipped(f"There is no test out of time, because {test}.")
    else:
        ax, groups, verdict = axes[1], test.groups, _verdict(test, last)
        ax.plot(groups["factor"], groups["factor"], color=style.GREY, ls="--", label="Predicted")
        ax.plot(groups["factor"], groups["observed"], "o", color=style.NAVY, label="Observed")
        ax.set(title=f"Out of time, in {last}", ylabel="Losses over a priori losses")
        ax.set_xlabel(f"Factor learned before {last}")
        style.legend(ax)
        caption = (
            "Experience factors, and the test of earlier ones on the last period, in groups of"
            " about equal premium."
        )
    return Blocks(Text(said), verdict, Figure(figure, caption))


def _verdict(test: ExperienceTest, last: str) -> Text:
    gini, deviance = test.gain.gini, test.gain.deviance
    lead = {
        "better": "Experience rating predicts better out of time.",
        "worse": "Experience rating predicts worse out of time.",
        "mixed": "Gini and deviance disagree about experience rating.",
        "tied": "The test out of time cannot tell whether experience rating helps.",
    }[test.gain.verdict]
    return Text(
        f"With the model and the factors learned before {last}, the Gini index of that"
        f" period goes from {formats.percent(test.a_priori['gini'])} to"
        f" {formats.percent(test.experience['gini'])} ({formats.stated(test.confidence)} interval"
        f" of the gain: {formats.fixed(100 * gini.lower, 1, sign=True)} to"
        f" {formats.fixed(100 * gini.upper, 1, sign=True)} points), and its deviance changes by"
        f" {deviance_change(deviance, 2)}.",
        lead,
    )
