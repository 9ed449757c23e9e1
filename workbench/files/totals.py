"""Which rows are totals: those whose amounts are the sums of the rows that they close.

A label such as "Total" only makes a row a candidate, since a claim may be a "Total loss". So does
a blank where most rows have a value, or being the first or last row. The sums decide.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.files.numeric_text import are_numbers, parse_numbers
from workbench.files.origin import as_arrow_text, matching, origin, remark
from workbench.words import first_few

_WORD = r"(?:grand |sub-? ?|sous-|zwischen)?(?:totals?|totaal|totale|totaux|sum|summe|somme)"
_WORD = rf"(?:{_WORD}|gesamt\w*)"
_LABEL = rf"(?i)^\s*(?:{_WORD}\b.*|.*\s{_WORD}:?\s*)$"
_BARE_LABEL = rf"(?i)^\s*{_WORD}(?: general| général)?\s*:?\s*$"
_MANY = 10  # a figure is not the sum of more rows than this by chance
_TAIL = 30  # the rows that show whether the first or last row is far above its neighbours
_LARGE_FAMILY = 8  # from this many like candidates, a quick test of them all comes first

# What is known of a run of rows, by column. The first three add up, and the others take the
# largest, so the lowest value is kept with its sign changed.
_SUM, _PARTS, _ROWS, _MINUS_LOW, _HIGH = range(5)


class _Match(IntEnum):
    """How well a row's figures agree with the sums of a run of rows."""

    NONE = 0
    PARTLY = 1  # one is a sum beyond chance, but another is not
    WEAKLY = 2  # they agree, as they would if they were copies of one row
    WELL = 3
    SURELY = 4


@dataclass(frozen=True, kw_only=True)
class _Suspect:
    """A row that may be a total."""

    place: int
    family: int  # rows with the same blanks and the same kind of label
    labelled: bool
    bare: bool  # its label says "Total" and no more
    odd: bool  # blank where every ordinary row has a value
    edge: bool  # the table's first row, or one of its last two
    figures: np.ndarray
    own_texts: tuple[int, int]  # texts other than its label that the row above, or below, lacks


def total_rows(table: pd.DataFrame, empty: np.ndarray) -> np.ndarray:
    """Which rows are totals, in a table with no blank rows. `empty` marks its empty cells.

    A row that has every sign of a total but the right sums is an error: as data it would double
    the money, and as a total it shows that rows are missing.
    """
    totals = np.zeros(len(table), dtype=bool)
    if len(table) < 2:
        return totals
    edge = np.isin(np.arange(len(table)), [0, len(table) - 2, len(table) - 1])
    sparse = _sparse(empty)
    labels = _labels(table, sparse | edge)
    numeric = _numeric_columns(table, empty)
    if not numeric or not (sparse.any() or labels.any() or _edge_stands_out(table, numeric)):
        return totals
    amounts = [read for place in numeric if (read := _figures(table.iloc[:, place])) is not None]
    if not amounts:
        return totals
    places = np.flatnonzero(sparse | edge | (labels > 0))
    shapes = pd.DataFrame(np.column_stack([np.packbits(empty[places], axis=1), labels[places]]))
    families = shapes.groupby(list(shapes.columns)).ngroup().to_numpy()
    chosen = edge[places] | _in_likely_family(places, families, amounts, labels > 0)
    suspects = _suspects(table, empty, labels, amounts, places[chosen], families[chosen])

    matches = _settled_matches(suspects, amounts, np.bincount(families))
    totals[[each.place for each in suspects if matches[each.place] >= _Match.WEAKLY]] = True
    for each in suspects:
        if each.labelled and np.isnan(each.figures).all():  # its sums were never calculated
            texts = table.iloc[each.place][~empty[each.place]].astype("str")
            words = int((~texts.str.startswith("#")).sum())
            totals[each.place] = words == 1 and (each.bare or len(texts) > 1)
    _refuse_wrong_totals(table, empty, suspects, matches, totals, amounts)
    return totals


def _sparse(empty: np.ndarray) -> np.ndarray:
    """The rows that are blank in a column which many rows fill."""
    return np.asarray(empty[:, empty.mean(axis=0) < 0.6].any(axis=1))


def _labels(table: pd.DataFrame, unusual: np.ndarray) -> np.ndarray:
    """For each row, 2 if a cell says "Total" and no more, 1 if one says so among other words."""
    labels = np.zeros(len(table), dtype=np.uint8)
    columns = [table.iloc[:, p] for p, kind in enumerate(table.dtypes) if kind.kind in "OUT"]
    for number, column in enumerate(columns):
        rows = np.arange(len(table)) if number < 3 else np.flatnonzero(unusual)
        if isinstance(column.dtype, pd.CategoricalDtype):
            says_total = matching(as_arrow_text(column.cat.categories.to_series()), _LABEL)
            rows = rows[np.append(says_total, False).take(column.cat.codes.to_numpy()[rows])]
        texts = as_arrow_text(column if len(rows) == len(table) else column.iloc[rows])
        if (found := matching(texts, _LABEL)).any():
            kinds = 1 + matching(texts.filter(found), _BARE_LABEL)
            labels[rows[found]] = np.maximum(labels[rows[found]], kinds)
    return labels


def _numeric_columns(table: pd.DataFrame, empty: np.ndarray) -> list[int]:
    """The places of the columns that mostly hold numbers."""
    places = [place for place, kind in enumerate(table.dtypes) if kind.kind in "iuf"]
    samples = {
        place: table.iloc[:, place].array[np.flatnonzero(~empty[:, place])[:_TAIL]].tolist()
        for place, kind in enumerate(table.dtypes)
        if kind == "str" and not empty[:, place].all()
    }
    numbers = are_numbers(text for sample in samples.values() for text in sample)
    shares = np.split(numbers, np.cumsum([len(sample) for sample in samples.values()]))
    return places + [p for p, share in zip(samples, shares, strict=False) if share.mean() >= 0.5]


def _figures(column: pd.Series) -> np.ndarray | None:
    """None for a column with two readings, which stops the study later if it is needed."""
    try:
        return parse_numbers(column)[0].to_numpy()
    except InputError:
        return None


def _roughly(cell: Any, mark: str) -> float:
    """A cell's number with this decimal mark, or zero."""
    if isinstance(cell, str):
        cell = re.sub(rf"[^-\d{mark}]", "", cell.replace("(", "-")).replace(mark, ".")
    try:
        return 0.0 if math.isnan(number := float(cell)) else number
    except (TypeError, ValueError):
        return 0.0


def _edge_stands_out(table: pd.DataFrame, numeric: list[int]) -> bool:
    """Whether the first or last row could be a sum. This spares most files a second parsing."""
    for end in (table.iloc[:_TAIL], table.iloc[: -_TAIL - 1 : -1]):
        for cells in end.to_numpy(dtype=object).T[numeric]:
            for mark in ".,":
                edge, *others = (_roughly(cell, mark) for cell in cells)
                if edge > 0 and edge >= 0.99 * sum(others) > 0:
                    return True
    return False


def _is_sum(figure: np.ndarray, total: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Equal, but for the rounding of the figure and of its parts."""
    rounding = np.minimum(1e-3 * np.abs(figure), 1 + np.sqrt(parts))
    return np.abs(figure - total) <= rounding + 1e-9 * np.abs(figure)


def _in_likely_family(
    places: np.ndarray, families: np.ndarray, amounts: list[np.ndarray], labelled: np.ndarray
) -> np.ndarray:
    """Which candidates deserve a closer look.

    Half of a family must hold the sum of the rows since the member before, or up to the next.
    """
    order = np.lexsort((places, families))
    at, family = places[order], families[order]
    first, last = np.diff(family, prepend=-1) != 0, np.diff(family, append=-1) != 0
    above = np.where(first, 0, np.roll(at, 1) + 1), at
    below = at + 1, np.where(last, len(labelled), np.roll(at, -1))
    hits = np.zeros(len(at), dtype=bool)
    for values in amounts:
        plain = np.nan_to_num(values)
        for counted in (plain, np.where(labelled, 0, plain)) if labelled.any() else (plain,):
            running = np.concatenate([[0], np.cumsum(counted)])
            for start, stop in (above, below):
                adds_up = _is_sum(plain[at], running[stop] - running[start], stop - start)
                hits |= adds_up & (plain[at] != 0) & (labelled[at] | (stop - start > 1))
    sizes = np.bincount(families)
    likely = np.bincount(family, hits) >= np.where(sizes < _LARGE_FAMILY, 1, sizes / 3)
    return likely[families] | (labelled[places] & (sizes[families] < _LARGE_FAMILY))


def _suspects(
    table: pd.DataFrame,
    empty: np.ndarray,
    labels: np.ndarray,
    amounts: list[np.ndarray],
    places: np.ndarray,
    families: np.ndarray,
) -> list[_Suspect]:
    edge = (places == 0) | (places >= len(table) - 2)
    ordinary = np.ones(len(table), dtype=bool)
    ordinary[places] = (labels[places] == 0) & ~_sparse(empty)[places]
    always = ~empty[ordinary].any(axis=0)

    def cells(rows: np.ndarray) -> np.ndarray:
        return table.iloc[rows].astype("str").fillna("").to_numpy(dtype=object)

    own = cells(places)
    texts = as_arrow_text(pd.Series(own.ravel()))
    worded = matching(texts, r"^[^#]*[\pL\d]") & ~are_numbers(own.ravel())
    worded = (worded & ~matching(texts, _LABEL)).reshape(own.shape)
    neighbours = (np.clip(places + step, 0, len(table) - 1) for step in (-1, 1))
    above, below = ((worded & (own != cells(rows))).sum(axis=1) for rows in neighbours)
    figures = np.column_stack([values[places] for values in amounts])
    return [
        _Suspect(
            place=int(place),
            family=int(families[n]),
            labelled=bool(labels[place]),
            bare=bool(labels[place] == 2),
            odd=bool((empty[place] & always).any()),
            edge=bool(edge[n]),
            figures=figures[n],
            own_texts=(int(above[n]), int(below[n])),
        )
        for n, place in enumerate(places)
    ]


def _runs(amounts: list[np.ndarray], places: list[int]) -> np.ndarray:
    """What is known of the rows before, between and after these places: (run, fact, column)."""
    runs = np.empty((len(places) + 1, 5, len(amounts)))
    starts = np.array([0, *places])  # each run but the first opens with a place, made blank
    for number, column in enumerate(amounts):
        values = np.concatenate([[np.nan], column])
        values[starts[1:] + 1] = np.nan
        edges = starts + (np.arange(len(starts)) > 0)
        plain = np.nan_to_num(values)
        runs[:, _SUM, number] = np.add.reduceat(plain, edges)
        runs[:, _PARTS, number] = np.add.reduceat((plain != 0).astype(int), edges)
        runs[:, _ROWS, number] = np.diff(edges, append=len(values)) - 1
        runs[:, _MINUS_LOW, number] = np.fmax.reduceat(-values, edges)
        runs[:, _HIGH, number] = np.fmax.reduceat(values, edges)
    return runs


def _joined(runs: np.ndarray) -> np.ndarray:
    """The first run, the first two as one, and so on."""
    added, largest = runs[:, :_MINUS_LOW], runs[:, _MINUS_LOW:]
    return np.concatenate([np.cumsum(added, axis=0), np.fmax.accumulate(largest, axis=0)], axis=1)


def _match(row: _Suspect, run: np.ndarray, own_texts: int) -> _Match:
    figures, (total, parts, rows, minus_low, high) = row.figures, run
    equal = _is_sum(figures, total, parts)
    if not (rows[0] and equal.any()):
        return _Match.NONE
    within = (-minus_low <= figures) & (figures <= high)
    telling = equal & (figures != 0) & np.where(within, parts > _MANY, parts > 1)
    beyond_chance = bool((telling & (parts > _MANY)).any())
    # A total may repeat its group's key, and may hold averages and a count of its rows.
    other = ~np.isnan(figures) & ~equal & ~(within & (high == -minus_low))
    plausible = within | np.isin(figures, np.arange(min(rows[0], 1e4) + 1)) | (figures == rows)
    if (other & ~plausible & ~(np.abs(figures - total) < 0.01 * np.abs(total))).any():
        return _Match.PARTLY if beyond_chance and row.labelled else _Match.NONE
    sums, doubts = int(telling.sum()), int(other.sum()) + own_texts
    if beyond_chance and own_texts <= 1 and (row.labelled or doubts <= sums):
        return _Match.SURELY
    marked = row.labelled and row.odd
    if sums > max(doubts, 1) and (parts[telling].max() >= 5 or (marked and sums > 2)):
        return _Match.SURELY
    if sums > doubts and (row.labelled or (row.odd and parts[telling].max() >= 3)):
        return _Match.WELL
    if sums and row.bare and (row.odd or row.edge) and not own_texts:
        return _Match.WELL
    return _Match.WEAKLY if not doubts and (row.labelled or row.odd) else _Match.NONE


def _walk(
    suspects: list[_Suspect], runs: np.ndarray, matches: dict[int, _Match], side: int
) -> None:
    """Try each row on the rows since the last total, since the one before, and so on."""
    closed = np.empty_like(runs)  # the runs that earlier totals closed, and then the open one
    count, closed[0] = 0, runs[0]
    for row, following in zip(suspects, runs[1:], strict=True):
        found = matches[row.place]
        if found < _Match.WELL:
            found = max(found, _match(row, closed[count], row.own_texts[side]))
        if found < _Match.WELL and count:
            longer = _joined(closed[count::-1])[1:]
            near = _is_sum(row.figures, longer[:, _SUM], longer[:, _PARTS]) & (row.figures != 0)
            for run in longer[np.argsort(-near.sum(axis=1), kind="stable")[:2]]:
                found = max(found, _match(row, run, row.own_texts[side]))
        matches[row.place] = found
        if found < _Match.WEAKLY:
            plain = np.nan_to_num(row.figures)
            alone = np.array([plain, plain != 0, np.ones(len(plain)), -row.figures, row.figures])
            closed[count] = _joined(np.array([closed[count], alone]))[-1]
        if found >= _Match.WEAKLY or row.labelled:  # a total that is wrong still ends its group
            count += 1
            closed[count] = following
        else:
            closed[count] = _joined(np.array([closed[count], following]))[-1]


def _settled_matches(
    suspects: list[_Suspect], amounts: list[np.ndarray], sizes: np.ndarray
) -> dict[int, _Match]:
    """Each row's match, once those that the rest of their family belies are taken for data."""
    everyone = dict.fromkeys((each.place for each in suspects), _Match.NONE)
    while suspects:
        runs, matches = _runs(amounts, [each.place for each in suspects]), everyone.copy()
        _walk(suspects, runs, matches, 0)
        _walk(suspects[::-1], runs[::-1], matches, 1)  # a total may stand above its rows
        families = np.array([each.family for each in suspects])
        found = np.array([matches[each.place] for each in suspects])
        agreeing, good = (
            np.bincount(families, found >= least, len(sizes))
            for least in (_Match.WEAKLY, _Match.WELL)
        )
        kept = []
        for each, match in zip(suspects, found, strict=True):
            witnesses = 1 if each.labelled or each.edge else 2
            closing = each.bare and each.odd and each.place == len(amounts[0]) - 1
            backed = good[each.family] >= witnesses or closing
            backed &= each.edge or agreeing.sum() > 1  # a subtotal does not come alone
            backed &= agreeing[each.family] > sizes[each.family] / 2
            if backed or match not in (_Match.WEAKLY, _Match.WELL):
                kept.append(each)
        if len(kept) == len(suspects):
            return matches
        suspects = kept
    return everyone


def _refuse_wrong_totals(
    table: pd.DataFrame,
    empty: np.ndarray,
    suspects: list[_Suspect],
    matches: dict[int, _Match],
    totals: np.ndarray,
    amounts: list[np.ndarray],
) -> None:
    left = [each for each in suspects if each.labelled and not totals[each.place]]
    if not left:
        return
    place = f"{origin(table)['name']}, {table.index.name}"
    of_totals = {each.family for each in suspects if totals[each.place]}
    others = sorted({*np.flatnonzero(totals), *(each.place for each in left)})
    total, parts, _, _, high = _joined(_runs(amounts, others))[-1]
    ordinary = np.delete(empty, others, axis=0)
    # A row of data says what it is about in the first column that such rows always fill.
    first = int(np.argmax(~ordinary.any(axis=0)))
    nameless = empty[:, first] | matching(as_arrow_text(table.iloc[:, first]), _LABEL)
    alone, doubted = sum(each.bare for each in left) == 1, []
    for each in left:
        anonymous = nameless[each.place] and min(each.own_texts) == 0
        large = each.figures > high
        large &= each.odd | ((parts >= 5) & (each.figures > total / 2))
        like_the_totals = each.odd and each.family in of_totals
        grand = each.bare and alone and large.any()
        if matches[each.place] == _Match.PARTLY or (anonymous and (like_the_totals or grand)):
            raise InputError(
                f"{place} {table.index[each.place]} looks like a total, but its amounts are not "
                "the sums of the rows that it closes. Check that no row is missing, and then "
                "delete it. If it is data, rename it."
            )
        if anonymous and each.odd:
            doubted.append(str(table.index[each.place]))
    if doubted:
        remark(
            table,
            f"{place} {first_few(doubted)}: named like a total, but read as data.",
        )
