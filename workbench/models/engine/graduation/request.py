"""What a graduated model is asked for: its arguments, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from workbench.errors import InputError, suggest
from workbench.models.engine.inputs import names
from workbench.words import listed

_SIGNS = {"increasing": 1, "decreasing": -1}
_AUTO = "auto"


@dataclass(frozen=True, kw_only=True)
class TableRequest:
    """The estimator's arguments as lists of columns."""

    factors: list[str]
    continuous: list[str]
    hierarchy: list[str]
    crossed: list[str]
    spatial: list[str]
    aspect: float
    required: list[tuple[str, str]]
    candidates: list[tuple[str, str]]  # the pairs that the search may add
    room: int  # and how many of them
    signs: dict[str, int]
    kept: list[str]  # the columns whose tables need no evidence
    revised: list[str]  # the factors that the offset already rates

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> "TableRequest":
        kinds = ("factors", "continuous", "hierarchy", "crossed", "spatial")
        factors, continuous, hierarchy, crossed, spatial = (names(arguments[k]) for k in kinds)
        every = [*factors, *continuous, *hierarchy, *crossed, *spatial]
        if twice := names([name for name in every if every.count(name) > 1]):
            raise InputError(
                f"{listed(twice)} is in more than one of {listed(kinds)}. Name it once."
            )
        if len(crossed) > 1:
            raise InputError(f"crossed is {arguments['crossed']!r}, but takes one column.")
        if len(spatial) not in (0, 2):
            raise InputError(
                f"spatial is {arguments['spatial']!r}. Give a (longitude, latitude) pair."
            )
        aspect, most = arguments["aspect"], arguments["max_interactions"]
        if not isinstance(aspect, int | float | np.number) or not 0 < aspect < np.inf:
            raise InputError(f"aspect is {aspect!r}. Give a number above 0.")
        if not isinstance(most, int | np.integer) or most < 0:
            raise InputError(f"max_interactions is {most!r}. Give a whole number, 0 or more.")
        for name in (revised := names(arguments["revise"])):
            if name not in (rated := names(arguments["factors"])):
                raise InputError(f"'{name}' in revise is not a factor. {suggest(name, rated)}")
        for name in (kept := names(arguments["keep"])):
            if name not in (tabled := [*factors, *continuous, *spatial]):
                raise InputError(
                    f"'{name}' in keep is not a factor, a continuous column or a coordinate. "
                    f"{suggest(name, tabled)}"
                )
        if not hierarchy:
            hierarchy, crossed = crossed, []
        required, candidates = _pairs(arguments, [*factors, *continuous, *hierarchy, *crossed])
        if nested := [":".join(pair) for pair in required if set(pair) <= set(hierarchy)]:
            raise InputError(
                f"{listed(nested)} in interactions is two levels of the hierarchy, which the "
                "lower one already tells apart. Leave that pair out."
            )
        candidates = [pair for pair in candidates if not set(pair) <= set(hierarchy)]
        return cls(
            factors=factors,
            continuous=continuous,
            hierarchy=hierarchy,
            crossed=crossed,
            spatial=spatial,
            aspect=float(aspect),
            required=required,
            candidates=candidates,
            room=max(int(most) - len(required), 0),
            signs=_signs(arguments["monotone"], [*continuous, *factors]),
            kept=kept,
            revised=revised,
        )


def _items(argument: Any) -> list[Any]:
    if argument is None:
        return []
    return list(argument) if isinstance(argument, list | tuple | set) else [argument]


def _columns(item: Any, argument: str, sizes: tuple[int, ...], pairable: list[str]) -> list[str]:
    columns = item.split(":") if isinstance(item, str) and item not in pairable else names(item)
    if len(set(columns)) != len(columns) or len(columns) not in sizes:
        raise InputError(
            f"{item!r} in {argument} is not a pair of columns. Write {argument}=[('age', 'fuel')]."
        )
    for name in columns:
        if name not in pairable:
            raise InputError(
                f"'{name}' in {argument} is not a factor, a continuous column, a level of the "
                f"hierarchy or the crossed factor. {suggest(name, pairable)}"
            )
    return columns


def _pairs(
    arguments: Mapping[str, Any], pairable: list[str]
) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]:
    """The required pairs, and the others that may be tried."""
    asked, barred = _items(arguments["interactions"]), arguments["forbidden_interactions"]
    if isinstance(barred, tuple) and len(barred) == 2 and all(name in pairable for name in barred):
        raise InputError(
            f"forbidden_interactions is {barred!r}. Write [{barred!r}] to forbid that pair, or "
            f"{list(barred)!r} to forbid every pair of either column."
        )
    listed_pairs = [item for item in asked if not (isinstance(item, str) and item == _AUTO)]
    required: dict[frozenset[str], tuple[str, str]] = {}
    for item in listed_pairs:
        first, second = _columns(item, "interactions", (2,), pairable)
        required.setdefault(frozenset((first, second)), (first, second))
    forbidden = [
        set(_columns(item, "forbidden_interactions", (1, 2), pairable)) for item in _items(barred)
    ]

    def allowed(pair: tuple[str, str]) -> bool:
        return not any(columns <= set(pair) for columns in forbidden)

    if both := [":".join(pair) for pair in required.values() if not allowed(pair)]:
        raise InputError(f"{listed(both)} is both required and forbidden. Choose one.")
    others = combinations(pairable if len(listed_pairs) < len(asked) else [], 2)
    candidates = [pair for pair in others if allowed(pair) and frozenset(pair) not in required]
    return list(required.values()), candidates


def _signs(monotone: Any, columns: list[str]) -> dict[str, int]:
    if monotone is not None and not isinstance(monotone, Mapping):
        raise InputError(f"monotone is {monotone!r}. Write monotone={{'age': 'decreasing'}}.")
    for name, direction in (monotone or {}).items():
        if name not in columns:
            raise InputError(
                f"'{name}' in monotone is not a continuous column or a factor. "
                f"{suggest(name, columns)}"
            )
        if not isinstance(direction, str) or direction not in _SIGNS:
            raise InputError(
                f"monotone has {direction!r} for '{name}'. Give 'increasing' or 'decreasing'."
            )
    return {name: _SIGNS[direction] for name, direction in (monotone or {}).items()}
