"""tariff.json: the summary first, then the tables with one class on each line.

Someone may have edited the file, so nothing in it is taken on trust. An unknown key is refused,
since a reader that skipped one could charge a wrong price.
"""

from __future__ import annotations

import itertools
import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import Field, TypeAdapter, ValidationError

from workbench._section import Section
from workbench.data.derived.derivations import Derivations
from workbench.data.derived.steps import Levels, Number
from workbench.errors import InputError
from workbench.files.atomic import replacing
from workbench.files.labels import MISSING, NEW_NODE
from workbench.losses.fitted_on import FittedOn
from workbench.tariff.experience import Experience
from workbench.tariff.plan import PolicyTerm, PriceTrend, RatingPlan, RoleColumns
from workbench.tariff.settings import Commercial
from workbench.tariff.stored.formats import NEWEST_FORMAT, beyond_format_1
from workbench.tariff.tables import Component, FactorTable, HierarchyTable, RatingTable
from workbench.tariff.variables import Variable, with_nodes

FACTOR_FIELDS = ["relativity", "fitted", "lower", "upper", "exposure", "group"]
HIERARCHY_FIELDS = ["relativity", "new_child", *FACTOR_FIELDS[1:]]
_WIDTH = 100
_ENCODE = json.JSONEncoder(ensure_ascii=False, allow_nan=False, check_circular=False).encode
_Positive = Annotated[float, Field(gt=0, strict=True, allow_inf_nan=False)]
_Figure = Annotated[float, Field(ge=0, strict=True)] | None
_Relativity = Annotated[float, Field(ge=0, strict=True, allow_inf_nan=False)]
_Price = _Relativity | None
_FACTOR_ROWS = list[tuple[tuple[str, ...], _Price, _Figure, _Figure, _Figure, _Figure, str]]
_NODE_ROWS = list[
    tuple[tuple[str, ...], _Relativity, _Price, _Figure, _Figure, _Figure, _Figure, str]
]


class _Rows(list[Any]):
    """A list that is written one item to a line, however long the item."""


def write_tariff(tariff: RatingPlan, path: Path) -> None:
    """Replace the file in one step, so that a system quoting from it never reads half."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(_text(_to_document(tariff), ""))
        file.write("\n")


def _to_document(tariff: RatingPlan) -> dict[str, Any]:
    """In format 1 wherever that can hold the tariff, so that the first release still reads it."""
    return {
        "format": 2 if beyond_format_1(tariff) else 1,
        "name": tariff.name,
        "model": tariff.model,
        "simulated": tariff.simulated,
        "prices": tariff.prices,
        "currency": tariff.currency,
        "exposure_unit": tariff.exposure_unit,
        "typical_exposure": tariff.typical_exposure,
        "columns": _columns_block(tariff.columns),
        "labels": tariff.labels,
        "judgements": _Rows(tariff.judgements),
        "loadings": tariff.loadings,
        "trend": asdict(tariff.trend),
        "commercial": tariff.commercial.model_dump(),
        **({"term": asdict(tariff.term)} if tariff.term else {}),
        "components": [
            {
                "peril": component.peril,
                **({"excess": True} if component.excess else {}),
                "base_rate": component.base_rate,
                "tables": [_table_block(table) for table in component.tables],
            }
            for component in tariff.components
        ],
        "variables": {
            column: _variable_block(variable)
            for column, variable in tariff.variables.items()
            if variable.kind != "nodes"
        },
        "experience": _experience_block(tariff.experience),
        "lookups_from": tariff.lookups_from,
        "inputs": tariff.derivations.to_json() | _fitted_on_block(tariff.fitted_on),
    }


def _fitted_on_block(fitted: FittedOn | None) -> dict[str, Any]:
    """It changes no price, and stands under `inputs`, where the first release passes over it."""
    return {"fitted_on": fitted.model_dump(mode="json", exclude_defaults=True)} if fitted else {}


def _columns_block(columns: RoleColumns) -> dict[str, Any]:
    """Format 1 has no key for an offset."""
    return {key: name for key, name in asdict(columns).items() if name or key != "offset"}


def _table_block(table: RatingTable) -> dict[str, Any]:
    nested = isinstance(table, HierarchyTable)
    fields = HIERARCHY_FIELDS if nested else FACTOR_FIELDS
    columns = []
    for name in fields:
        values = table.figures[name].tolist()
        if name != "group":
            # Prices keep every digit; what is only for information keeps six.
            digits = 17 if name in ("relativity", "new_child") else 6
            values = [float(f"{v:.{digits}g}") if math.isfinite(v) else None for v in values]
        columns.append(values)
    return {
        "kind": "hierarchy" if nested else "factor",
        "columns": list(table.columns),
        **(
            {"classes": _classes_block(table)}
            if isinstance(table, FactorTable) and table.wider
            else {}
        ),
        "fields": ["key", *fields],
        "rows": _Rows(zip(table.keys, *columns, strict=True)),
    }


def _classes_block(table: FactorTable) -> dict[str, dict[str, list[str]]]:
    """By column, each of the table's own classes with the variable's levels that it holds."""
    written: dict[str, dict[str, list[str]]] = {column: {} for column in table.wider}
    for column, classes in table.wider.items():
        for level, own in classes.items():
            written[column].setdefault(own, []).append(level)
    return written


def _variable_block(variable: Variable) -> dict[str, Any]:
    written: dict[str, Any] = {"kind": variable.kind, "levels": list(variable.levels)}
    if variable.kind == "bands":
        written |= {"cuts": list(variable.cuts), "observed": variable.observed}
    if variable.kind == "zones":
        areas: dict[str, list[str]] = {zone: [] for zone in variable.levels}
        for area, zone in sorted(variable.zone_of.items()):
            areas[zone].append(area)
        written |= {"prefix": variable.prefix, "areas": areas}
    return written


def _experience_block(experience: Experience) -> dict[str, Any]:
    figures = [experience.credibility, experience.factor]
    figures += [] if experience.past is None else list(experience.past.T)
    columns = [np.asarray(values).tolist() for values in figures]
    return {
        "not_applied": experience.reason or None,
        "within_variance": experience.within,
        "between_variance": experience.between,
        "last_period": experience.last_period,
        "past_periods": list(experience.past_periods),
        "fields": ["client", "credibility", "factor", *map(str, experience.past_periods)],
        "rows": _Rows(zip(experience.clients.tolist(), *columns, strict=True)),
    }


def _text(value: Any, indent: str) -> Iterator[str]:
    """JSON with a key to a line, and lists of plain values filled to the page's width."""
    inner = indent + " "
    if not value or not isinstance(value, dict | list | tuple):
        yield _ENCODE(value)
    elif isinstance(value, dict):
        for at, (key, item) in enumerate(value.items()):
            yield f"{',' if at else '{'}\n{inner}{_ENCODE(str(key))}: "
            yield from _text(item, inner)
        yield f"\n{indent}}}"
    elif isinstance(value, _Rows) or isinstance(value[0], dict | list):
        for at, item in enumerate(value):
            yield f"{',' if at else '['}\n{inner}"
            yield from [_ENCODE(item)] if isinstance(value, _Rows) else _text(item, inner)
        yield f"\n{indent}]"
    else:
        longest = max(len(_ENCODE(item)) for item in value[:200]) + 2
        step = max(1, _WIDTH // longest)
        lines = (_ENCODE(value[at : at + step])[1:-1] for at in range(0, len(value), step))
        body = f",\n{inner}".join(lines)
        yield f"[{body}]" if len(value) <= step else f"[\n{inner}{body}\n{indent}]"


class _StoredTable(Section):
    kind: Literal["factor", "hierarchy"]
    columns: tuple[str, ...] = Field(min_length=1)
    classes: dict[str, dict[str, list[str]]] = Field(default_factory=dict)
    fields: list[str]
    rows: list[Any] = Field(min_length=1)


class _StoredComponent(Section):
    peril: str | None
    excess: bool = False
    base_rate: _Positive
    tables: list[_StoredTable]


class _StoredVariable(Section):
    kind: Literal["levels", "bands", "zones"]
    levels: tuple[str, ...] = Field(min_length=1)
    cuts: tuple[float, ...] = ()
    observed: tuple[float, float] | None = None
    prefix: int | None = Field(None, ge=1)
    areas: dict[str, list[str]] = Field(default_factory=dict)


class _StoredColumns(Section):
    exposure: str | None
    exposure_of_a_row: _Positive
    end: str | None
    id: str | None
    merge_spellings: bool
    premium: str | None
    new_business: str
    offset: str | None = None


class _StoredTrend(Section):
    annual: float = Field(gt=-1)
    years: float = Field(ge=-200, le=200)
    start: float | None


class _StoredTerm(Section):
    months: _Positive
    row_months: _Positive
    exposure: _Positive | None
    end: str | None


class _StoredExperience(Section):
    not_applied: str | None
    within_variance: float | None
    between_variance: float | None
    last_period: int | None
    past_periods: tuple[int, ...]
    fields: list[str]
    rows: list[Any]


class _StoredTariff(Section):
    format: Literal[1, 2]
    name: str
    model: str
    simulated: bool
    prices: Literal["amounts", "claims"]
    currency: str
    exposure_unit: str
    typical_exposure: _Positive
    columns: _StoredColumns
    labels: dict[str, str]
    judgements: tuple[str, ...]
    loadings: dict[str, _Positive]
    trend: _StoredTrend
    commercial: Commercial
    term: _StoredTerm | None = None
    components: list[_StoredComponent] = Field(min_length=1)
    variables: dict[str, _StoredVariable]
    lookups_from: int | None
    inputs: Any
    experience: _StoredExperience


_Plan = TypeVar("_Plan", bound=RatingPlan)


def read_tariff(path: Path, kind: type[_Plan]) -> _Plan:
    try:
        document = json.loads(path.read_bytes(), object_pairs_hook=_keys_once)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a run's tariff.json.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Give a run's tariff.json.") from None
    version = document.get("format") if isinstance(document, dict) else None
    if isinstance(version, int) and version > NEWEST_FORMAT:
        raise InputError(
            f"{path} has format {version}, and this version reads up to format {NEWEST_FORMAT}. "
            "Upgrade Ratemaking Workbench."
        )
    if not isinstance(document, dict) or "components" not in document:
        raise InputError(f"{path} is not a tariff. Give the tariff.json that a run writes.")
    try:
        tariff = _tariff(_checked(_StoredTariff, document, ""), kind)
        if version == 1 and (newer := beyond_format_1(tariff)):
            raise InputError(f"it has {newer}, which needs `format` 2.")
        return tariff
    except InputError as error:
        raise InputError(f"{path}: {error} Correct the file, or run the study again.") from None


def _keys_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    _each_once([key for key, _ in pairs], "the key")
    return dict(pairs)


def _each_once(items: Any, what: str) -> None:
    if len(set(items)) < len(items):
        raise InputError(f"{what} {Counter(items).most_common(1)[0][0]!r} is listed twice.")


def _require(holds: Any, complaint: str) -> None:
    if not holds:
        raise InputError(complaint)


def _checked(shape: Any, value: Any, place: str) -> Any:
    try:
        return TypeAdapter(shape).validate_python(value)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, [place, *first["loc"]])).strip(".")
        found = "" if isinstance(first["input"], dict | list) else f" is {first['input']!r:.60}"
        raise InputError(f"{where}{found}: {first['msg'].lower()}.") from None


def _tariff(document: _StoredTariff, plan: type[_Plan]) -> _Plan:
    variables = {name: _variable(name, each) for name, each in document.variables.items()}
    components = []
    for at, each in enumerate(document.components):
        given = {f"components.{at}.tables.{n}": table for n, table in enumerate(each.tables)}
        trees = {p: _table(t, variables, p) for p, t in given.items() if t.kind == "hierarchy"}
        nodes = with_nodes(variables, (Component(None, 1.0, tuple(trees.values())),))
        sides = nodes | variables
        tables = tuple(trees.get(place) or _table(t, sides, place) for place, t in given.items())
        _each_once([table.columns for table in tables], f"components.{at}: the table of")
        components.append(Component(each.peril, each.base_rate, tables, each.excess))
    for excess in (False, True):
        _each_once([each.peril for each in components if each.excess == excess], "the peril")
    try:
        derivations = Derivations.from_json(document.inputs)
    except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"`inputs` cannot be read ({error}).") from None
    variables = with_nodes(variables, tuple(components))
    made = {
        step.column: type(step) for step in derivations.steps if isinstance(step, Levels | Number)
    }
    for column, variable in variables.items():
        kind = Number if variable.kind == "bands" else Levels
        _require(made.get(column) is kind, f"`inputs` has no step that reads '{column}'.")
    if offset := document.columns.offset:
        _require(made.get(offset) is Number, f"`inputs` has no step that reads '{offset}'.")
    return plan(
        name=document.name,
        model=document.model,
        prices=document.prices,
        variables=variables,
        components=tuple(components),
        derivations=derivations,
        columns=RoleColumns(**document.columns.model_dump()),
        loadings=document.loadings,
        trend=PriceTrend(**document.trend.model_dump()),
        experience=_experience(document.experience),
        commercial=document.commercial,
        term=PolicyTerm(**document.term.model_dump()) if document.term else None,
        judgements=document.judgements,
        typical_exposure=document.typical_exposure,
        simulated=document.simulated,
        currency=document.currency,
        exposure_unit=document.exposure_unit,
        labels=document.labels,
        lookups_from=document.lookups_from,
        fitted_on=_checked(FittedOn | None, document.inputs.get("fitted_on"), "inputs.fitted_on"),
    )


def _variable(column: str, given: _StoredVariable) -> Variable:
    place, levels = f"variables.{column}", given.levels
    _each_once(levels, f"{place}: the level")
    if given.kind == "bands":
        _require(np.all(np.diff(given.cuts) > 0), f"{place}: the cuts must increase.")
        _require(
            len(levels) - (levels[-1] == MISSING) == len(given.cuts) + 1,
            f"{place}: {len(given.cuts)} cuts make {len(given.cuts) + 1} bands.",
        )
    _require(set(given.areas) <= set(levels), f"{place}: each zone of `areas` must be a level.")
    _each_once([area for areas in given.areas.values() for area in areas], f"{place}: the area")
    zone_of = {area: zone for zone, areas in given.areas.items() for area in areas}
    return Variable(
        column=column,
        kind=given.kind,
        levels=levels,
        cuts=given.cuts,
        observed=given.observed,
        zone_of=zone_of,
        prefix=given.prefix,
    )


def _table(given: _StoredTable, variables: dict[str, Variable], place: str) -> RatingTable:
    nested = given.kind == "hierarchy"
    fields = HIERARCHY_FIELDS if nested else FACTOR_FIELDS
    _require(given.fields == ["key", *fields], f"{place}.fields must be {['key', *fields]}.")
    _each_once(given.columns, f"{place}: the column")
    rows = _checked(_NODE_ROWS if nested else _FACTOR_ROWS, given.rows, f"{place}.rows")
    _each_once([row[0] for row in rows], f"{place}: the key")
    by_key = {row[0]: row[1:] for row in rows}
    _require(
        not given.classes or (not nested and len(given.columns) == 2),
        f"{place}: only a two-way table may have `classes`.",
    )
    if nested:
        keys = sorted(by_key, key=len)
        _require(keys[0] == (), f"{place} lacks the root, whose key is [].")
        _require(len(keys[-1]) == len(given.columns), f"{place}: a leaf has a label a column.")
        for key in keys:
            _require(key[:-1] in by_key, f"{place}: the node {list(key)} has no parent.")
    else:
        for column in given.columns:
            known = column in variables and (
                len(given.columns) == 2 or variables[column].kind != "nodes"
            )
            _require(known, f"{place}: '{column}' is not among the `variables`.")
        nodes = tuple(column for column in given.columns if variables[column].kind == "nodes")
        wider = {column: _wider(given, column, variables, place) for column in given.classes}
        levels = [
            list(dict.fromkeys(wider.get(c, {}).get(level, level) for level in variables[c].levels))
            + [NEW_NODE] * (c in nodes)
            for c in given.columns
        ]
        keys = list(itertools.islice(itertools.product(*levels), len(by_key) + 1))
        for key in keys:
            _require(key in by_key, f"{place} has no row for {list(key)}.")
        for key in by_key.keys() - keys:
            raise InputError(f"{place}: {list(key)} is not among the levels in `variables`.")
    figures = pd.DataFrame([by_key[key] for key in keys], columns=fields)
    figures = figures.astype(dict.fromkeys(fields[:-1], float))
    if nested:
        return HierarchyTable(given.columns, keys, figures)
    return FactorTable(given.columns, keys, figures, wider, nodes)


def _wider(
    given: _StoredTable, column: str, variables: dict[str, Variable], place: str
) -> dict[str, str]:
    """The table's own class of each of a variable's levels."""
    place, classes = f"{place}.classes.{column}", given.classes[column]
    _require(column in given.columns, f"{place}: '{column}' is not among the table's `columns`.")
    variable = variables[column]
    _each_once([level for levels in classes.values() for level in levels], f"{place}: the level")
    own = {level: name for name, levels in classes.items() for level in levels}
    for level in own:
        _require(level in variable.levels, f"{place}: '{level}' is not a level in `variables`.")
    for level in variable.levels:
        _require(level in own, f"{place}: the level '{level}' is in no class.")
    if variable.kind == "bands":
        runs = [name for name, _ in itertools.groupby(own[level] for level in variable.levels)]
        _require(len(set(runs)) == len(runs), f"{place}: a class's bands must be neighbours.")
    return {level: own[level] for level in variable.levels}


def _experience(given: _StoredExperience) -> Experience:
    periods = given.past_periods
    fields = ["client", "credibility", "factor", *map(str, periods)]
    _require(given.fields == fields, f"experience.fields must be {fields}.")
    _require(
        given.not_applied or given.last_period is not None, "experience.last_period is needed."
    )
    _require(
        not periods or (np.all(np.diff(periods) > 0) and periods[-1] == given.last_period),
        "experience.past_periods must rise to last_period.",
    )
    share = Annotated[float, Field(ge=0, le=1, strict=True)]
    row: Any = tuple.__class_getitem__((str, share, *[_Positive] * (1 + len(periods))))
    rows = _checked(list[row], given.rows, "experience.rows")
    clients = [row[0] for row in rows]
    _each_once(clients, "experience: the client")
    figures = np.array([row[1:] for row in rows], dtype=float).reshape(-1, len(fields) - 1)
    return Experience(
        clients=pd.Index(clients, dtype=str),
        credibility=figures[:, 0],
        factor=figures[:, 1],
        last_period=given.last_period,
        past_periods=periods,
        past=figures[:, 2:] if periods else None,
        within=given.within_variance,
        between=given.between_variance,
        reason=given.not_applied or "",
    )
