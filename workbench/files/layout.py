"""Find the table on a page: its header under any title, and its rows without totals or notes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.errors import InputError, suggest
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import mark_origin

_TOTAL_WORD = "(?:grand |sub-? ?)?(?:totals?|totaal|totale|totaux|sum|summe|somme|gesamt\\w*)"
_TOTAL = rf"(?i)^\s*(?:{_TOTAL_WORD}\b.*|.*\s{_TOTAL_WORD}:?\s*)$"
_FIGURE = re.compile(r"[-+(]?[$€£]? ?\d[\d\s.,'/:-]*[%)€]?")
_FOOT = 12  # how many of the last rows may be notes and totals


def _key(name: object) -> str:
    return re.sub(r"[\s_\ufeff]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


@dataclass(frozen=True)
class Wanted:
    """The columns to take from a file."""

    file: str
    required: tuple[str, ...]
    optional: tuple[str, ...]
    everything: bool

    def found_in(self, header: Sequence[object]) -> int:
        """How many of the required columns this header has."""
        return len({_key(name) for name in self.required} & {_key(cell) for cell in header})

    def positions(self, header: Sequence[object]) -> dict[str, int]:
        """Each wanted name's place in the header, whatever its letter case and spaces."""
        names = [" ".join(str(cell).replace("\ufeff", "").split()) for cell in header]
        names = [name or f"column_{place + 1}" for place, name in enumerate(names)]
        keys = [_key(name) for name in names]
        found: dict[str, int] = {}
        for name in (*self.required, *self.optional, *(names if self.everything else ())):
            places = [place for place, each in enumerate(names) if each == name]
            places = places or [place for place, each in enumerate(keys) if each == _key(name)]
            if len(places) > 1:
                raise InputError(
                    f"{self.file}: columns {places[0] + 1} and {places[1] + 1} are both named "
                    f"'{name}'. Rename one of them."
                )
            asked = name in self.required or name in self.optional
            if places and (asked or places[0] not in found.values()):
                found[name] = places[0]
            elif name in self.required:
                raise InputError(f"{self.file} has no column '{name}'. {suggest(name, names)}")
        return dict(sorted(found.items(), key=lambda item: item[1])) if self.everything else found


def choose_table(
    file: str, kind: str, names: list[str], fitting: list[str], name: str | None
) -> str:
    """The sheet or table that the study names, or else the only one that fits."""
    if name is not None:
        fitting = [each for each in names if each.strip().casefold() == name.strip().casefold()]
        if not fitting:
            raise InputError(f"{file} has no {kind} '{name}'. {suggest(name, names)}")
    if len(fitting) != 1:
        raise InputError(
            f"{file} has {len(fitting) or 'no'} {kind}s that could be the data. Set `sheet` where "
            f"the study names the file. {suggest('', fitting or names)}"
        )
    return fitting[0]


def header_position(rows: Sequence[Sequence[str]], wanted: Wanted) -> int:
    """Which of a file's first rows names the columns."""
    filled = [[cell.strip() for cell in row if cell.strip()] for row in rows]
    used = [place for place, cells in enumerate(filled) if cells]
    if not used:
        raise InputError(f"{wanted.file} is empty. Give a table with a header row.")
    width = np.quantile([len(filled[place]) for place in used], 0.75, method="higher")
    wide = [place for place in used if len(filled[place]) > width / 2]
    scores = [wanted.found_in(filled[place]) for place in wide[:50]]
    if max(scores) > 0:
        return wide[int(np.argmax(scores))]
    # A banner or a "Printed: ..." line may be wide too, but the header is all words, and
    # wider or set apart from it.
    best = wide[0]
    for place in wide[1:6]:
        words = not any(_FIGURE.fullmatch(cell) for cell in filled[place])
        figures_below = any(_FIGURE.fullmatch(c) for row in filled[place:][:20] for c in row)
        apart = not all(filled[best:place]) and not filled[place - 1]
        if words and figures_below and len(filled[place]) + apart > len(filled[best]):
            best = place
    return best


def _holds_sums(table: pd.DataFrame, place: int, body: np.ndarray) -> bool:
    """Whether this row holds the sums of the body. In a few rows, one sum may be chance."""
    matched = []
    for name in table.columns:
        if not _FIGURE.search(table[name].iloc[place]):
            continue
        try:
            values = parse_numbers(table[name])[0].to_numpy()
        except InputError:
            continue
        parts, figure = np.nan_to_num(values[body]), values[place]
        slack = 1e-3 * abs(figure)  # the figures may be rounded
        telling = np.count_nonzero(parts) > 1 and abs(figure) > np.abs(parts).max()
        matched += [] if np.isnan(figure) else [telling and abs(parts.sum() - figure) <= slack]
    return any(matched) and bool(body.sum() > 20 or sum(matched) > min(len(matched) / 2, 1))


def without_margins(table: pd.DataFrame, header: Sequence[str]) -> pd.DataFrame:
    """A table of text without its blank rows, repeated headers, totals and footnotes.

    A row is a total only if it is also blank where every other row has a value, or holds a
    column's sum: a level may be named "Total".
    """
    empty = np.empty(table.shape, dtype=bool, order="F")
    repeated = np.ones(len(table), dtype=bool)
    for place, name in enumerate(table.columns):
        empty[:, place] = (table[name] == "") | table[name].str.isspace()
        if repeated.any():
            repeated &= (table[name] == header[place]).to_numpy()
    body = ~empty.all(axis=1) & ~repeated
    dropped = dict.fromkeys(np.flatnonzero(repeated & ~empty.all(axis=1)), "a repeated header")
    used = np.flatnonzero(~empty.all(axis=0))

    for place in [*np.flatnonzero(body)[:1], *np.flatnonzero(body)[-2:]]:
        if len(used) > 1 and re.fullmatch(r"[-=_`*\s]+", "".join(table.iloc[place])):
            body[place], dropped[place] = False, "a rule"
    for place in np.flatnonzero(body)[:-_FOOT:-1]:
        cells = [cell.strip() for cell in table.iloc[place] if cell.strip()]
        apart = place > 0 and empty[place - 1].all()
        words = re.search(r"[^\W\d]{3}.*[\s:]|[\s:].*[^\W\d]{3}", cells[0])
        if len(cells) > 1 or len(used) < (2 if apart else 3) or not words:
            break
        body[place], dropped[place] = False, "a note"

    labelled = np.zeros(len(table), dtype=bool)
    for name in table.columns[used[:3]]:
        labelled |= table[name].str.contains(_TOTAL).to_numpy()
    labelled &= body
    ordinary = body & ~labelled
    last = np.flatnonzero(body)[-1:]
    ordinary[last] = False
    always = np.array([not (empty[:, place] & ordinary).any() for place in range(table.shape[1])])
    odd = (empty @ always if always.any() else np.zeros(len(table), dtype=bool)) & ordinary.any()
    totals = labelled & odd
    for name in table.columns[used[:3]] if totals.any() else ():
        on_full_rows = table[name][labelled & ~odd]
        totals &= ~table[name].isin(on_full_rows[on_full_rows.str.contains(_TOTAL)]).to_numpy()
    for place in last[~totals[last]]:
        if labelled[place] or (odd[place] and ordinary.sum() > 2):
            others = body & ~totals
            others[place] = False
            totals[place] = _holds_sums(table, place, others)
    dropped |= dict.fromkeys(np.flatnonzero(totals), "a total")
    body &= ~totals

    kept = np.flatnonzero(body)
    in_one_run = len(kept) > 0 and kept[-1] - kept[0] + 1 == len(kept)
    result = table.iloc[kept[0] : kept[-1] + 1] if in_one_run else table.iloc[kept]
    mark_origin(result, skipped=[[int(table.index[p]), why] for p, why in sorted(dropped.items())])
    return result
