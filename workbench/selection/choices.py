"""The study's own choices of factors, groups and orders, checked against the data."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from workbench.data.portfolio import Roles
from workbench.errors import DataWarning, InputError, suggest
from workbench.files.labels import MISSING, evident_order, natural_order
from workbench.selection.levels import Factor
from workbench.selection.settings import SelectionSettings
from workbench.words import listed


def rating_columns(roles: Roles) -> tuple[str, ...]:
    """The columns that can become factors: bands and zones keep their raw column's name."""
    area = () if roles.area is None else (roles.area,)
    return tuple(dict.fromkeys((*roles.factors, *roles.continuous, *area)))


def check_selection(rows: pd.DataFrame, roles: Roles, selection: SelectionSettings) -> None:
    """Raise InputError for a column or level that `selection` names and the data lack."""
    known = rating_columns(roles)
    named = {
        "include": selection.include,
        "exclude": selection.exclude,
        "interactions": [name for pair in selection.interactions for name in pair],
        "merge": list(selection.merge),
        "ordered": list(selection.ordered),
    }
    for key, names in named.items():
        for name in names:
            if name not in known:
                raise InputError(
                    f"`selection.{key}` names '{name}', which is not one of the study's factors, "
                    f"continuous columns or its area. {suggest(name, known)}"
                )
            if key in ("merge", "ordered") and name not in roles.factors:
                raise InputError(
                    f"`selection.{key}` names '{name}', whose levels are bands or zones. "
                    "Set those under `bands` or `zones`, or list the column under `factors`."
                )
    for name in (*selection.merge, *selection.ordered):
        levels = [str(level) for level in rows[name].astype("category").cat.categories]
        if unplaced := declared_factor(name, levels, levels, selection).unplaced:
            warnings.warn(unplaced_note(name, unplaced), DataWarning, stacklevel=2)


def unplaced_note(name: str, levels: Sequence[str]) -> str:
    return (
        f"`selection.ordered` names '{name}', but the spelling of {listed(levels)} shows no place "
        "in an order, so no neighbour is assumed there. List every level, lowest first, as "
        f"`ordered: {{{name}: [lowest, next, ...]}}`."
    )


def without_excluded(roles: Roles, selection: SelectionSettings) -> Roles:
    """Roles in which an excluded column plays no part, not even in finding bands and zones."""

    def kept(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if name not in selection.exclude)

    if roles.area in selection.exclude:
        roles = replace(roles, area=None, coordinates=None, areas=None)
    return replace(
        roles,
        factors=kept(roles.factors),
        continuous=kept(roles.continuous),
        external=kept(roles.external),
        indicators=kept(roles.indicators),
    )


def declared_factor(
    name: str, levels: Sequence[str], seen: Sequence[str], selection: SelectionSettings
) -> Factor:
    """A factor in the study's order, with the study's groups.

    Of all the `levels`, it holds those `seen` in the rows and those that the study groups with
    them or puts in order, since these can be priced without experience of their own.
    """
    order = _spelt_as_in_data(selection.ordered.get(name, ()), levels, f"ordered.{name}", name)
    if order and (absent := [x for x in levels if x not in order and x != MISSING]):
        raise InputError(
            f"`selection.ordered.{name}` leaves out the level '{absent[0]}'. List every level of "
            f"'{name}', lowest first."
        )
    groups = {
        group: _spelt_as_in_data(members, levels, f"merge.{name}", name)
        for group, members in selection.merge.get(name, {}).items()
    }
    group_of = {level: group for group, members in groups.items() for level in members}
    if len(group_of) < sum(map(len, groups.values())):
        raise InputError(f"`selection.merge.{name}` names a level in two spellings; keep one.")
    # A group that bears a level's name takes that level in, unless another group claims it.
    owner = {level: group_of.get(level, level) for level in levels}
    present = {owner[level] for level in seen}
    stated, unplaced = set(order), []
    if name in selection.ordered and not order:
        order = evident_order(levels)
        unplaced = [x for x in natural_order(levels) if x not in order and x != MISSING]
    ordered = bool(order)
    order += [level for level in natural_order(levels) if level not in order]
    labels = tuple(level for level in order if owner[level] in present or level in stated)
    given = {frozenset(x for x in labels if owner[x] == group): group for group in groups}
    codes = pd.factorize(np.array([owner[level] for level in labels], dtype=object))[0]
    return Factor(name, labels, codes, ordered, given, tuple(unplaced))


def _spelt_as_in_data(
    wanted: Sequence[str], levels: Sequence[str], key: str, column: str
) -> list[str]:
    def plain(text: str) -> str:
        return " ".join(text.split()).casefold()

    spelling = {plain(level): level for level in levels}
    for level in wanted:
        if plain(level) not in spelling:
            raise InputError(
                f"`selection.{key}` names the level '{level}', which the column '{column}' does "
                f"not have. {suggest(level, levels)}"
            )
    return [level if level in levels else spelling[plain(level)] for level in wanted]
