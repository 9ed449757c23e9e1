"""Graduated tables in a study: what the estimator is given, and its tables in the study's terms.

The estimator finds its own bands and zones. Those that the study fixes reach it as factors.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from workbench.binning.bands import Bands
from workbench.binning.binning import Binning, aspect_of, places_of
from workbench.binning.zones import Zones, area_keys, default_prefix
from workbench.data.portfolio import EXPOSURE
from workbench.data.target import Target
from workbench.files.labels import MISSING, NEW_NODE
from workbench.models.cuts import band_labels
from workbench.models.engine.inputs import encode
from workbench.models.graduated import GraduatedGLM
from workbench.models.graduated_tables import AreaTable, GraduatedTables
from workbench.models.tables import RatingTables, keyed
from workbench.recipe.fitted import BinnedModel, FittedModel, Part, Prediction
from workbench.recipe.kept import extended
from workbench.recipe.settings import RecipeSettings
from workbench.selection.candidates import unmerged_factor
from workbench.selection.choices import rating_columns
from workbench.selection.levels import Factor
from workbench.selection.refits import recurring_clients
from workbench.selection.structure import Structure, bands_are_given

FOUND_BY_GRADUATION = "graduation"  # the `method` of its bands and zones
_FAMILIES = {"loss_cost": "tweedie", "frequency": "poisson", "severity": "gamma"}
_TO_CHANGE = 6.0  # the log evidence for a new shape in the rates in force; 3 lets in noise
_MOST_LEVELS = 300  # of a factor; the thinnest others are pooled, since time grows with the cube


@dataclass(frozen=True, kw_only=True)
class GraduatedInputs:
    """Turns raw rows into the estimator's columns."""

    structure: Structure  # of the factors, with the bands and zones that the study fixes
    numbers: tuple[str, ...]
    # Where some insured rows lack a number and none of the target's does, the one that they take.
    stand_ins: dict[str, float]
    places: pd.DataFrame | None  # each area's coordinates, where areas follow a smooth

    def transform(self, rows: pd.DataFrame) -> pd.DataFrame:
        frame, grouped = self.structure.transform(rows), self.structure.selection.grouped
        for name in self.structure.factors:
            if grouped[name].ordered and not grouped[name].unplaced:
                frame[name] = frame[name].cat.as_ordered()
        for name in self.numbers:
            frame[name] = rows[name].fillna(self.stand_ins.get(name, np.nan))
        if self.places is not None:
            areas = encode(rows, str(self.structure.roles.area))
            for name, values in self.places.reindex(areas.labels).items():
                frame[name] = values.to_numpy().take(areas.codes)
        return frame


@dataclass(frozen=True)
class GraduatedPart(Part):
    """A GraduatedGLM. Its `structure` is read off the fit: the columns that have a table, each
    with every cut of its tables, and a zone for the areas that share a relativity."""

    model: GraduatedGLM
    inputs: GraduatedInputs
    tables: RatingTables
    offset: str | None = None  # the rows' column of a given relativity, which is in no table

    def predict(self, rows: pd.DataFrame) -> Prediction:
        frame, filed = self.inputs.transform(rows), self.model.filed_
        codes, offset = filed.read(frame), _logged(rows, self.offset)
        rates = np.exp(filed.predictor(frame, codes) + (0.0 if offset is None else offset))
        unseen = np.zeros(len(rows), dtype=bool)
        for name in set(self._priced_by) & set(codes):
            unseen |= codes[name] < 0
        return Prediction(rates, unseen).where(self.structure.target.covered(rows))

    @property
    def _priced_by(self) -> list[str]:
        roles = self.structure.roles
        smoothed = self.inputs.places is not None and roles.area in self.factors
        return [*self.factors, *([",".join(roles.coordinates or ())] if smoothed else [])]

    @property
    def factors(self) -> tuple[str, ...]:
        return self.structure.factors

    def rating_tables(self) -> RatingTables:
        return self.tables


def graduated_parts(
    book: pd.DataFrame,
    targets: Sequence[Target],
    learned: Structure,
    settings: RecipeSettings,
    offset: str | None = None,
    kept: Sequence[GraduatedPart] = (),
) -> tuple[GraduatedPart, ...]:
    """Fit targets whose rates multiply. `learned` has any bands and zones that the study counts.

    `offset` names a column of positive relativities, towards which the rates are shrunk. The first
    target takes it, and has the first call on the two-way tables. A target with a `kept` part,
    fitted to fewer rows, has that part's tables.
    """
    parts: list[GraduatedPart] = []
    room = settings.models.max_interactions
    for target in targets:
        twin = next((p.structure for p in kept if p.structure.target.name == target.name), None)
        parts.append(_part(book, target, learned, settings, room, None if parts else offset, twin))
        room -= len(parts[-1].model.interactions_) - len(settings.selection.interactions)
    return tuple(parts)


def refitted(model: FittedModel, book: pd.DataFrame, settings: RecipeSettings) -> BinnedModel:
    """A graduated model of the `book` with fewer pairs or more directions, and the same total."""
    components: dict[str | None, tuple[Part, ...]] = {}
    for peril, parts in model.components.items():
        room, components[peril] = settings.models.max_interactions, ()
        for part in parts:
            assert isinstance(part, GraduatedPart)
            if not _has_shape(part, room, settings):
                learned = part.inputs.structure
                part = _part(book, learned.target, learned, settings, room, part.offset, None)
            components[peril] += (part,)
            room -= len(part.model.interactions_) - len(settings.selection.interactions)
    old, new = (book[EXPOSURE] @ m.predict(book).rates for m in (model, BinnedModel(components)))
    return BinnedModel(components, float(old / new))


def _has_shape(part: GraduatedPart, most_pairs: int, settings: RecipeSettings) -> bool:
    """Whether it has so few pairs already, and no table of a column that is newly monotone."""
    model = part.model
    newly = set(settings.monotone) - set(model.monotone or ())
    return len(model.interactions_) <= most_pairs and not newly & set(part.factors)


def _part(
    book: pd.DataFrame,
    target: Target,
    learned: Structure,
    settings: RecipeSettings,
    most_pairs: int,
    offset: str | None,
    kept: Structure | None,
) -> GraduatedPart:
    target = replace(target, family=_FAMILIES[target.kind])
    (rows, y, weights), roles = target.of(book), learned.roles
    if kept is None:
        inputs = _inputs(target.insured(book), target, learned, settings)
        model = _estimator(inputs, rows, settings, most_pairs)
    else:
        inputs, model = _as_kept(kept, book, settings)
    groups = (*roles.hierarchy, roles.crossed)
    clients = recurring_clients(rows, roles, groups) if settings.selection.cluster else None
    model.fit(inputs.transform(rows), y, weights, _logged(rows, offset), clients)
    structure, tables = _as_filed(model, inputs, target.insured(book))
    return GraduatedPart(structure, model, inputs, tables, offset)


def _as_kept(
    kept: Structure, book: pd.DataFrame, settings: RecipeSettings
) -> tuple[GraduatedInputs, GraduatedGLM]:
    """Bands and zones become ordered factors, and no table is searched for or dropped."""
    kept = extended(kept, book, settings.selection.min_claims)
    inputs = GraduatedInputs(structure=kept, numbers=(), stand_ins={}, places=None)
    unpaired = settings.selection.model_copy(update={"interactions": ()})
    model = _estimator(inputs, book, settings.model_copy(update={"selection": unpaired}), 0)
    pairs, tables = list(kept.interactions), list(kept.factors)
    return inputs, model.set_params(interactions=pairs, forbidden_interactions=None, keep=tables)


def _logged(rows: pd.DataFrame, column: str | None) -> np.ndarray | None:
    return None if column is None else np.log(rows[column].to_numpy(dtype=float))


def _inputs(
    insured: pd.DataFrame, target: Target, learned: Structure, settings: RecipeSettings
) -> GraduatedInputs:
    roles, (rows, _, weights) = learned.roles, target.of(insured)
    columns = [c for c in rating_columns(roles) if c not in (*roles.hierarchy, roles.crossed)]
    bands = {c: b for c, b in learned.binning.bands.items() if bands_are_given(c, settings.bands)}
    zones, places = _areas(insured, learned, settings) if roles.area in columns else (None, None)
    numbers = [name for name in columns if name in roles.continuous and name not in bands]
    binning = Binning(target, roles, bands=bands, zones=zones)
    banded, own = binning.transform(insured), binning.transform(rows)
    grouped, merges = {}, {}
    for name in columns:
        if name in numbers or (name == roles.area and zones is None):
            continue
        factor = unmerged_factor(banded, name, roles, binning, settings.selection)
        if name == roles.area:  # only zones cut from a smooth are in order
            factor = replace(factor, ordered=zones is learned.binning.zones)
        position = encode(own, name).among(pd.Index(factor.labels))
        exposure = np.bincount(position, weights, len(factor.labels))
        grouped[name] = factor = _with_experience(factor, exposure)
        names = factor.names(exposure)
        merges[name] = {x: names[g] for x, g in zip(factor.labels, factor.group, strict=True)}
    structure = replace(
        learned,
        target=target,
        binning=binning,
        merges=merges,
        factors=tuple(grouped),
        interactions=(),
        selection=replace(learned.selection, grouped=grouped),
    )
    lacking = [c for c in numbers if insured[c].isna().any() and rows[c].notna().all()]
    return GraduatedInputs(
        structure=structure,
        numbers=tuple(numbers),
        stand_ins={name: float(rows[name].median()) for name in lacking},
        places=places,
    )


def _areas(
    insured: pd.DataFrame, learned: Structure, settings: RecipeSettings
) -> tuple[Zones | None, pd.DataFrame | None]:
    """The zones that are levels of a factor, or else the places that follow a smooth."""
    roles, asked = learned.roles, settings.zones
    paired = any(roles.area in pair for pair in settings.selection.interactions)
    if asked.count or paired:  # a smooth joins no pair
        return learned.binning.zones, None
    if roles.coordinates and asked.method != "prefix" and len(at := places_of(insured, roles)) > 1:
        return None, at
    column = str(roles.area)
    prefix = asked.prefix or default_prefix(insured[column])
    keys = area_keys(insured[column], prefix).remove_unused_categories().categories
    alone = {key: MISSING if key == MISSING else f"Zone {key}" for key in keys}
    return Zones(column, alone, prefix, FOUND_BY_GRADUATION), None


def _with_experience(factor: Factor, exposure: np.ndarray) -> Factor:
    """A group with no row to learn from, as one with no claim is to a severity, joins its nearest
    neighbour that has some, or else the largest group."""
    held = np.bincount(factor.group, exposure, factor.size)
    into = np.where(held > 0, np.arange(factor.size), held.argmax())
    in_order = np.array(factor.sequence() if factor.ordered else [], dtype=np.intp)
    if len(known := in_order[held[in_order] > 0]):
        into[in_order] = known[np.abs(in_order[:, None] - known).argmin(axis=1)]
    if not factor.ordered and len(thin := np.argsort(-held, kind="stable")[_MOST_LEVELS - 1 :]):
        into[thin[held[thin] > 0]] = thin[0]
    return factor.regrouped(into)


def _estimator(
    inputs: GraduatedInputs, rows: pd.DataFrame, settings: RecipeSettings, most_pairs: int
) -> GraduatedGLM:
    structure, models, selection = inputs.structure, settings.models, settings.selection
    roles, target = structure.roles, structure.target
    columns = [*structure.factors, *inputs.numbers]
    required = [pair for pair in selection.interactions if set(pair) <= set(columns)]
    groups = {c: encode(rows, c).labels for c in (*roles.hierarchy, roles.crossed) if c}
    unlisted = [c for c, nodes in groups.items() if len(nodes) > _MOST_LEVELS or NEW_NODE in nodes]
    # The last period's interaction would be charged for good.
    barred = [{name} for name in (roles.period, *unlisted) if name]
    barred += [
        {each} if isinstance(each, str) else {*each} for each in models.forbidden_interactions
    ]
    # A direction is of the price, and not of the changes to a complement. So it is left to the
    # tariff, which pools the product's one-way table.
    monotone = {name: way for name, way in settings.monotone.items() if name in columns}
    if models.complement:
        barred, monotone = [*barred, *({name} for name in monotone)], {}
    pairable = [*columns, *groups]
    forbidden = [
        (first, second)
        for at, first in enumerate(pairable)
        for second in pairable[at + 1 :]
        if any(each <= {first, second} for each in barred)
        and not {(first, second), (second, first)} & set(required)
    ]
    kept = columns if selection.search == "none" else selection.include
    spatial = None if inputs.places is None else tuple(inputs.places.columns)
    return GraduatedGLM(
        factors=list(structure.factors),
        continuous=list(inputs.numbers),
        hierarchy=list(roles.hierarchy),
        crossed=roles.crossed,
        spatial=spatial,
        family=target.family,
        power=_power(structure),
        interactions=["auto", *required],
        max_interactions=most_pairs,
        forbidden_interactions=forbidden,
        monotone=monotone,
        keep=[*(c for c in kept if c in columns), *(spatial or () if roles.area in kept else ())],
        aspect=aspect_of(rows[spatial[1]]) if spatial else 1.0,
        balance=True,
        least_evidence=_TO_CHANGE if models.complement else 1.0,
        revise=[name for name in structure.factors if name in roles.rated_now],
    )


def _power(structure: Structure) -> float | None:
    """A Tweedie's: the study's own, or else the one that selection estimated from these rows."""
    target, found = structure.target, structure.power
    if target.power is None and target.family == "tweedie" and found and 1 < found < 2:
        return found
    return target.power


def _as_filed(
    model: GraduatedGLM, inputs: GraduatedInputs, insured: pd.DataFrame
) -> tuple[Structure, RatingTables]:
    """The tables that move a price or that the study asks for, over one set of classes a column."""
    fitted, given = model.rating_tables(), inputs.structure
    pairs = [key for key in model.interactions_ if (fitted.factors[key]["relativity"] != 1).any()]
    wanted = {*model.keep, *chain(*pairs)}
    keys = [
        key
        for key, frame in fitted.factors.items()
        if key in pairs
        or (len(key) == 1 and (key[0] in wanted or (frame["relativity"] != 1).any()))
    ]
    bands, grouped = dict(given.binning.bands), dict(given.selection.grouped)
    for name in inputs.numbers:
        cuts = sorted({cut for key in keys if name in key for cut in fitted.cuts[key][name]})
        whole = bool((insured[name].dropna() % 1 == 0).all())
        bands[name] = Bands(name, tuple(cuts), band_labels(cuts, whole), FOUND_BY_GRADUATION)
        labels = (*bands[name].labels, *([MISSING] if insured[name].isna().any() else []))
        grouped[name] = Factor(name, labels, np.arange(len(labels)), True, {})
    factors, covariances = {}, {}
    for key in keys:
        factors[key], at = _over_all_cuts(key, fitted, inputs, bands, grouped)
        if key in fitted.covariances:
            covariances[key] = fitted.covariances[key][np.ix_(at, at)]
    zones = given.binning.zones
    if fitted.areas is not None and inputs.places is not None:
        area = str(given.roles.area)
        zones, frame = _zoned(fitted.areas, inputs.places, insured[area])
        labels = tuple(zones.labels)
        grouped[area] = Factor(area, labels, np.arange(len(labels)), True, {})
        if (frame["relativity"] != 1).any() or wanted & set(inputs.places.columns):
            factors[area,] = frame
    structure = replace(
        given,
        binning=replace(given.binning, bands=bands, zones=zones),
        factors=tuple(name for name in rating_columns(given.roles) if (name,) in factors),
        interactions=tuple((first, second) for first, second in pairs),
        selection=replace(given.selection, grouped=grouped),
    )
    return structure, RatingTables(fitted.base, factors, fitted.nodes, covariances)


def _over_all_cuts(
    key: tuple[str, ...],
    fitted: GraduatedTables,
    inputs: GraduatedInputs,
    bands: dict[str, Bands],
    grouped: dict[str, Factor],
) -> tuple[pd.DataFrame, np.ndarray]:
    """A table with a row for each of its columns' `bands`, and the row that each comes from."""
    frame, labels, rows, shape = fitted.factors[key], [], [], []
    for side, name in enumerate(key):
        own = frame.iloc[:, side].unique()
        shape.append(len(own))
        if name not in inputs.numbers:
            labels.append(own)
            rows.append(np.arange(len(own)))
            continue
        values = [-np.inf, *bands[name].cuts, inputs.stand_ins.get(name, np.nan)]
        row = np.searchsorted(fitted.cuts[key][name], values, side="right")
        labels.append(grouped[name].labels)
        rows.append(np.where(np.isnan(values), len(own) - 1, row)[: len(labels[-1])])
    at = np.ravel_multi_index(np.ix_(*rows), shape).ravel()
    classes = pd.MultiIndex.from_product(labels).to_frame(index=False, name=list(key))
    figures = frame.iloc[at, len(key) :].drop(columns="exposure").reset_index(drop=True)
    return keyed(classes, figures), at


def _zoned(table: AreaTable, places: pd.DataFrame, areas: pd.Series) -> tuple[Zones, pd.DataFrame]:
    """A zone for each relativity, numbered from the lowest, and the zones' table."""
    insured = encode(areas.to_frame(), str(areas.name)).used().labels
    places = places.reindex(places.index.union(insured))
    flat = pd.DataFrame({"relativity": [1.0], "lower": np.nan, "upper": np.nan})
    figures = pd.concat([table.frame[list(flat)], flat], ignore_index=True)
    figures, placed = figures.iloc[table.places.read(places)], places.notna().all(axis=1).to_numpy()
    number = np.searchsorted(np.unique(figures["relativity"][placed]), figures["relativity"]) + 1
    digits = len(str(number.max()))  # so that their names sort as they do
    labels = np.where(placed, [f"Zone {each:0{digits}}" for each in number], MISSING)
    zone_of = dict(zip(places.index, labels.tolist(), strict=True))
    by_zone = figures.groupby(labels).median()
    classes = pd.DataFrame({areas.name: by_zone.index})
    zones = Zones(str(areas.name), zone_of, None, FOUND_BY_GRADUATION)
    return zones, keyed(classes, by_zone.reset_index(drop=True))
