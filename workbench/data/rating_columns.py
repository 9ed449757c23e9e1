"""Which columns may rate a risk, and their values: spelt, derived, looked up and checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from workbench.data import areas
from workbench.data.book.amounts import formulas_for
from workbench.data.derived.derivations import Derivations, Step
from workbench.data.derived.lookup import FOUND, Lookup
from workbench.data.derived.steps import (
    IS_COVERED,
    ISO_DATE,
    NOT_COVERED,
    Age,
    Covered,
    Dummies,
    Formula,
    Levels,
    Nace,
    Number,
    Period,
    PeriodStart,
    Prefix,
    Sheet,
)
from workbench.data.external import external_lookup, indicator_name, mapping_lookup, offered
from workbench.data.portfolio import Note, Roles
from workbench.data.settings import DataSettings, Derived
from workbench.errors import InputError
from workbench.files.labels import MISSING
from workbench.files.levels import spell_levels
from workbench.files.origin import column_error
from workbench.files.reader import Files
from workbench.words import first_few


def declared_roles(settings: DataSettings) -> Roles:
    """The columns' roles as the study gives them, after checking that none conflict."""
    columns, spatial = settings.columns, settings.spatial
    added = [offered(table) for table in settings.external]
    factors = [name for names, _ in added for name in names]
    continuous = [name for _, names in added for name in names]
    indicators = [indicator_name(table) for table in settings.external]
    coordinates = areas.coordinate_names(spatial)
    roles = Roles(
        factors=(
            *(n for n in settings.factors if n not in factors + indicators),
            *indicators,
            *factors,
        ),
        continuous=(*(n for n in settings.continuous if n not in continuous), *continuous),
        external=(*indicators, *factors, *continuous),
        indicators=tuple(indicators),
        hierarchy=settings.hierarchy,
        crossed=settings.crossed,
        area=spatial.area or (areas.GRID_SQUARE if coordinates else None),
        coordinates=coordinates,
        client=columns.id,
        period=columns.period_name,
        exposure=columns.exposure if isinstance(columns.exposure, str) else None,
        premium=columns.premium,
        outside_prices=columns.outside_prices,
        offset=columns.offset,
    )
    # An external factor may take its place in the hierarchy instead.
    grouping = {*roles.hierarchy, roles.crossed} & set(factors) - set(settings.factors)
    roles = replace(
        roles,
        factors=tuple(name for name in roles.factors if name not in grouping),
        external=tuple(name for name in roles.external if name not in grouping),
    )
    _check_roles(settings, roles)
    return roles


def _check_roles(settings: DataSettings, roles: Roles) -> None:
    columns = settings.columns
    if roles.crossed and not roles.hierarchy:
        raise InputError(
            f"`crossed` names '{roles.crossed}', but there is no `hierarchy` for it to cross, so "
            "no model would use it. List it under `hierarchy` instead."
        )
    used: dict[str, str] = {}
    listed = {
        "factors": roles.factors,
        "continuous": roles.continuous,
        "hierarchy": roles.hierarchy,
        "crossed": [roles.crossed],
        "spatial": [roles.area, *(roles.coordinates or ())],
        "columns.offset": [roles.offset],
    }
    outcomes = [("loss", name) for name in columns.loss_columns]
    outcomes += [("claim_count", name) for name in columns.count_columns]
    outcomes += [(key, name) for key in ("true_rate", "peril") if (name := getattr(columns, key))]
    single = {"exposure": roles.exposure, "id": columns.id, "period": columns.period}
    single |= {"start": columns.start, "end": columns.end}

    def claim(name: str | None, place: str, remedy: str) -> None:
        if name is None:
            return
        if name.startswith("_"):
            raise InputError(
                f"'{name}' ({place}) starts with '_', as reserved names do. Rename it."
            )
        if (key := name.strip().casefold()) in used:
            where = (
                f"twice in `{place}`" if used[key] == place else f"in `{used[key]}` and `{place}`"
            )
            raise InputError(f"The column '{name}' is named {where}. {remedy}")
        used[key] = place

    for key, name in (*single.items(), *outcomes):
        if not (settings.data.claims and key in ("loss", "peril")):
            claim(name, f"columns.{key}", "Give each role a column of its own.")
    used = {name.strip().casefold(): f"columns.{key}" for key, name in outcomes}
    for name, how in settings.derived.items():  # what is made from an outcome is one too
        sources = Formula(name, how.formula).sources if how.formula else ()
        if found := [used[key] for each in sources if (key := each.strip().casefold()) in used]:
            used.setdefault(name.strip().casefold(), found[0])
    for place, names in listed.items():
        for name in names:
            outcome = used.get(str(name).strip().casefold(), "").startswith("columns.")
            remedy = "An outcome is not known when a risk is priced, so it cannot rate one."
            claim(name, place, f"{remedy} Remove it." if outcome else "Keep it in one place.")


def _derived_in_policies(settings: DataSettings) -> dict[str, Derived]:
    """All of `derived` but the formulas that make the claims file's amount."""
    loss = settings.columns.loss_columns if settings.data.claims else ()
    theirs = {step.column for step in formulas_for(loss, settings)}
    return {name: how for name, how in settings.derived.items() if name not in theirs}


def _made_elsewhere(settings: DataSettings) -> list[str]:
    """The columns that the study makes, which the policy file does not hold."""
    names, columns = [*_derived_in_policies(settings)], settings.columns
    rating = (*settings.factors, *settings.continuous, *settings.hierarchy, settings.crossed)
    if columns.start and not columns.period and columns.period_name in rating:
        names.append(str(columns.period_name))
    for table in settings.external:
        factors, continuous = offered(table)
        names += [indicator_name(table), *factors, *continuous]
    return names


def raw_columns(settings: DataSettings, roles: Roles) -> tuple[list[str], list[str]]:
    """The rating columns that the policy file must have, and those that it may have."""
    names = [*_categorical(roles), *roles.continuous, *filter(None, [roles.offset])]
    for name, derived in _derived_in_policies(settings).items():
        names += Formula(name, derived.formula).sources if derived.formula else ()
        at = None if ISO_DATE.fullmatch(derived.at or "") else derived.at
        names += filter(None, [derived.age, at, derived.prefix, derived.nace, derived.key])
        names += derived.dummies or ()
    names += [key for table in settings.external for key in table.keys if key != roles.period]
    names += settings.data.code_widths
    made, spatial = _made_elsewhere(settings), settings.spatial
    if repeated := [name for name in made if made.count(name) > 1]:
        raise InputError(
            f"Two entries of `derived` or `external` make '{repeated[0]}'. Rename one."
        )
    optional = list(made)
    (optional if spatial.centroids or spatial.boundaries else names).extend(roles.coordinates or ())
    made += [] if spatial.area else ([areas.GRID_SQUARE] if roles.area else [])
    return [name for name in names if name not in made], optional


def _categorical(roles: Roles) -> list[str]:
    return [*roles.factors, *roles.hierarchy, *filter(None, [roles.crossed, roles.area])]


def _some(names: list[str]) -> str:
    return first_few(names, separator="; ")


@dataclass
class _Builder:
    """Runs each step on the portfolio as it is added, and keeps it for the tariff."""

    settings: DataSettings
    files: Files
    sheet: Sheet
    steps: list[Step]
    notes: list[Note]

    def add(self, step: Step) -> None:
        step.run(self.sheet)
        self.steps.append(step)

    def derive(self, name: str, how: Derived) -> None:
        if how.formula:
            self.add(Formula(name, how.formula))
        elif how.age:
            time = self.sheet.calendar
            if not (how.at or time.start or (time.last and time.dated)):
                raise InputError(
                    f"`derived.{name}` needs `at`, since the rows have no year or date."
                )
            self.add(Age(name, how.age, how.at))
        elif how.prefix and how.length:
            self._settle_zeros(how.prefix)
            self.add(Prefix(name, how.prefix, how.length))
        elif how.nace and how.level:
            self._settle_zeros(how.nace)
            self.add(Nace(name, how.nace, how.level))
        elif how.dummies:
            self.add(Dummies(name, tuple(how.dummies), tuple(how.dummies.values())))
        elif how.mapping:
            self.join(mapping_lookup(name, how, self.settings.data, self.files), how.mapping.path)

    def _settle_zeros(self, source: str) -> None:
        """A code that lost its first zero would fall in another group, so never guess."""
        codes, labels = self.sheet.labels(source)
        filled = labels[labels != ""]
        if source in self.sheet.widths or not filled.str.fullmatch(r"\d+").all() or filled.empty:
            return
        lengths, zeros = labels.str.len().to_numpy(), filled.str.startswith("0").any()
        width, short = int(lengths.max()), lengths == lengths.max() - 1
        if filled.str.len().nunique() == 1 and zeros:  # so that a quote gets its zeros back
            self.sheet.widths[source] = width
        elif short.any() and width > 1 and not zeros:
            remedy = (
                f"Set `data.code_widths: {{{source}: {width}}}` to put the zeros back, or "
                f"`{{{source}: 1}}` to take the codes as they are."
            )
            fault = "is shorter than other codes, and may have lost a leading zero"
            raise column_error(self.sheet.get(source), short[codes], fault, remedy)

    def join(self, lookup: Lookup, file: str) -> None:
        self.add(lookup)
        if lookup.indicator:
            lost = (self.sheet.made[lookup.indicator] != FOUND).to_numpy()
        else:
            lost = lookup.positions(self.sheet) < 0
        if lost.all():
            name = next(iter(lookup.keys.columns), str(self.sheet.calendar.period))
            theirs = f" such as '{lookup.keys[name].iloc[0]}'" if name in lookup.keys else ""
            remedy = f"Check that its keys{theirs} and any periods are written like the policies'."
            raise column_error(self.sheet.get(name), lost, f"is not in {file}, nor is any", remedy)
        if lost.any():
            text = f"{lost.sum():,} rows ({lost.mean():.1%}) were not found in {file}."
            self.notes.append(Note("not_found", text, int(lost.sum())))

    def read_offset(self, name: str) -> None:
        column, values = self.sheet.get(name), self.sheet.numbers(name)
        if (wrong := ~(values > 0)).any():
            remedy = "An offset is a multiplier, not its logarithm: give 1 where none applies."
            shown = column.astype("str").fillna("")
            raise column_error(shown, wrong, "is not a relativity above zero", remedy)
        self.add(Number(name))

    def spell(self, name: str) -> None:
        data, column = self.settings.data, self.sheet.get(name)
        values, merged = spell_levels(
            column, merge=data.merge_spellings, width=self.sheet.widths.get(name)
        )
        self.sheet.put(name, values)
        self.steps.append(Levels(name, tuple(values.categories), data.merge_spellings))
        if merged:
            pairs = [f"'{old}' into '{new}'" for new, olds in merged.items() for old in olds]
            text = f"In {name}, spellings that differ only in case or spaces were merged: "
            self.notes.append(Note("spellings", f"{text}{_some(pairs)}.", len(pairs)))


def rating_columns(
    sheet: Sheet, roles: Roles, covers: Sequence[Covered], settings: DataSettings, files: Files
) -> tuple[dict[str, pd.Series], Roles, Derivations, list[Note]]:
    """The model columns of the rows in use, with how to make them again for a new risk."""
    if clash := [name for name in _made_elsewhere(settings) if name in sheet.raw.columns]:
        raise InputError(
            f"{settings.data.policy_file} has a column '{clash[0]}', which the study also "
            "makes, from `derived`, `external` or the dates of cover. Rename one of them."
        )
    build = _Builder(settings, files, sheet, [], [])
    if roles.period in roles.continuous and sheet.calendar.months < 12:
        build.add(PeriodStart(str(roles.period)))
    elif roles.period in (*_categorical(roles), *roles.continuous):
        build.add(Period(str(roles.period)))
    for name, how in _derived_in_policies(settings).items():
        build.derive(name, how)
    for step in covers:
        build.add(step)
        build.steps.append(Levels(step.column, (NOT_COVERED, IS_COVERED)))
    for table in settings.external:
        build.join(external_lookup(table, sheet, settings, files), table.table.path)
    spatial, centres = settings.spatial, None
    listed = areas.centres_lookup(spatial, settings.data, files)
    if listed is not None and not all(map(sheet.has, listed.outputs)):
        build.join(listed, getattr(spatial.centroids or spatial.boundaries, "path", ""))
    for name in (*roles.continuous, *(roles.coordinates or ())):
        sheet.put(name, sheet.numbers(name))
    if roles.coordinates and not spatial.area:
        grid, centres = areas.grid_over(*map(sheet.get, roles.coordinates))
        build.add(grid)
    build.steps += [Number(name) for name in (*roles.continuous, *(roles.coordinates or ()))]
    if roles.offset:
        build.read_offset(roles.offset)
    for name in _categorical(roles):
        build.spell(name)
    made = {name: sheet.made[name] for name in Derivations(tuple(build.steps)).columns}
    _check_sizes(made, sheet.raw.index.nunique(), roles, settings)

    if roles.coordinates and spatial.area:
        places = pd.DataFrame({name: made[name].to_numpy() for name in roles.coordinates})
        centres = areas.area_centres(made[spatial.area], places, listed)
        known = tuple(dict.fromkeys([*made[spatial.area].cat.categories, *centres.index]))
        build.steps[-1] = Levels(spatial.area, known, settings.data.merge_spellings)
    if roles.client and roles.client not in made:
        build.steps.append(Levels(roles.client))
    notes = [*build.notes, *_missing_values(made, roles), *_recurring_children(made, roles)]
    amounts = formulas_for([roles.exposure, roles.premium], settings)
    derivations = Derivations(tuple(build.steps), sheet.calendar, sheet.widths, amounts)
    return made, replace(roles, areas=centres), derivations, notes


def _check_sizes(
    made: dict[str, pd.Series], rows: int, roles: Roles, settings: DataSettings
) -> None:
    """`rows` counts those of the file, however they were split."""
    data = settings.data
    sizes = {name: len(made[name].cat.categories) for name in roles.factors}
    for name, size in sizes.items():
        if size > data.max_levels or (size > 50 and size > 0.9 * rows):
            limit = f"`data.max_levels` is {data.max_levels:,}"
            raise InputError(
                f"{data.policy_file}: the factor '{name}' has {size:,} levels in {rows:,} rows"
                f"{f', and {limit}' if size > data.max_levels else ''}. If it identifies a risk, "
                "name it as `columns.id`; if it is a number, list it under `continuous`; if it has "
                "many small groups, put it in `hierarchy`, `crossed` or `spatial`."
            )
    if sum(sizes.values()) > data.max_parameters:
        raise InputError(
            f"The factors have {sum(sizes.values()):,} levels together, and `data.max_parameters` "
            f"is {data.max_parameters:,}. Move the largest, '{max(sizes, key=lambda n: sizes[n])}',"
            " to `hierarchy` or `crossed`, or raise the limit."
        )


def _missing_values(made: dict[str, pd.Series], roles: Roles) -> list[Note]:
    counts = {
        name: int((column.isna() if column.dtype == float else column == MISSING).sum())
        for name, column in made.items()
        if name not in roles.external
    }
    gaps = [f"{name} ({count:,})" for name, count in counts.items() if count]
    text = f"Missing values form a level or band of their own, in {_some(gaps)}."
    return [Note("missing_values", text, sum(counts.values()))] if gaps else []


def _recurring_children(made: dict[str, pd.Series], roles: Roles) -> list[Note]:
    notes = []
    for parent, child in zip(roles.hierarchy, roles.hierarchy[1:], strict=False):
        labels = made[child].cat.categories
        pairs = made[parent].cat.codes.to_numpy(np.int64) * len(labels) + made[child].cat.codes
        recurring = labels[np.bincount(pd.unique(pairs) % len(labels), minlength=len(labels)) > 1]
        if len(recurring):
            text = (
                f"Under more than one {parent}, a {child} is a separate group under each: "
                f"{_some([repr(label) for label in recurring])}."
            )
            notes.append(Note("recurring_children", text, len(recurring)))
    return notes
