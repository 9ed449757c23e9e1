"""Writing tariff.json: the summary first, then the tables with one class on each line."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.data.atomic import replacing
from workbench.tariff.experience import Experience
from workbench.tariff.tables import HierarchyTable, RatingTable
from workbench.tariff.variables import Variable

if TYPE_CHECKING:
    from workbench.tariff.tariff import Tariff

FORMAT = 1
FACTOR_FIELDS = ["relativity", "fitted", "lower", "upper", "exposure", "group"]
HIERARCHY_FIELDS = ["relativity", "new_child", *FACTOR_FIELDS[1:]]
_WIDTH = 100
_ENCODE = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


class _Rows(list[Any]):
    """A list that is written one item to a line, however long the item."""


def write_tariff(tariff: Tariff, path: Path) -> None:
    """Replace the file in one step, so that a system quoting from it never reads half."""
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(_text(_to_document(tariff), ""))
        file.write("\n")


def _to_document(tariff: Tariff) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "name": tariff.name,
        "model": tariff.model,
        "simulated": tariff.simulated,
        "prices": tariff.prices,
        "currency": tariff.currency,
        "exposure_unit": tariff.exposure_unit,
        "typical_exposure": tariff.typical_exposure,
        "columns": asdict(tariff.columns),
        "labels": tariff.labels,
        "judgements": _Rows(tariff.judgements),
        "loadings": tariff.loadings,
        "trend": asdict(tariff.trend),
        "commercial": tariff.commercial.model_dump(),
        "components": [
            {
                "peril": component.peril,
                "base_rate": component.base_rate,
                "tables": [_table(table) for table in component.tables],
            }
            for component in tariff.components
        ],
        "variables": {
            column: _variable(variable)
            for column, variable in tariff.variables.items()
            if variable.kind != "nodes"
        },
        "experience": _experience(tariff.experience),
        "lookups_from": tariff.lookups_from,
        "inputs": tariff.derivations.to_json(),
    }


def _table(table: RatingTable) -> dict[str, Any]:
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
        "fields": ["key", *fields],
        "rows": _Rows(zip(table.keys, *columns, strict=True)),
    }


def _variable(variable: Variable) -> dict[str, Any]:
    written: dict[str, Any] = {"kind": variable.kind, "levels": list(variable.levels)}
    if variable.kind == "bands":
        written |= {"cuts": list(variable.cuts), "observed": variable.observed}
    if variable.kind == "zones":
        areas: dict[str, list[str]] = {zone: [] for zone in variable.levels}
        for area, zone in sorted(variable.zone_of.items()):
            areas[zone].append(area)
        written |= {"prefix": variable.prefix, "areas": areas}
    return written


def _experience(experience: Experience) -> dict[str, Any]:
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
