"""Find the table on a page: its header under any title, and its rows without totals or notes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from workbench.errors import InputError, suggest
from workbench.files.numeric_text import are_numbers
from workbench.files.origin import as_arrow_text
from workbench.files.totals import total_rows

_FIGURE = re.compile(r"[-+(]?[$€£]? ?\d[\d\s.,'/:-]*[%)€]?")
_FOOT = 12  # how many of the last rows may be notes
_FAR = 10  # under more blank lines than this, a lone cell is a note whatever it says


def name_key(name: object) -> str:
    """A column's name without its letter case, spaces and underscores."""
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
        return len({name_key(name) for name in self.required} & {name_key(cell) for cell in header})

    def positions(self, header: Sequence[object]) -> dict[str, int]:
        """Each wanted name's place in the header, whatever its letter case and spaces."""
        names = [" ".join(str(cell).replace("\ufeff", "").split()) for cell in header]
        names = [name or f"column_{place + 1}" for place, name in enumerate(names)]
        keys = [name_key(name) for name in names]
        found: dict[str, int] = {}
        for name in (*self.required, *self.optional, *(names if self.everything else ())):
            places = [place for place, each in enumerate(names) if each == name]
            places = places or [place for place, each in enumerate(keys) if each == name_key(name)]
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


def _is_data(cells: Sequence[str], width: int) -> bool:
    return len(cells) == width > 2 and any(_FIGURE.fullmatch(cell) for cell in cells)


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
        best = wide[int(np.argmax(scores))]
        above = filled[max(best - 3, 0) : best]
        if len(above) == 3 and all(_is_data(row, len(filled[best])) for row in above):
            raise InputError(
                f"{wanted.file} has rows of data above its header, {', '.join(filled[best])[:60]}. "
                "Move the header to the top, or set `header_row` to leave those rows out."
            )
        return best
    # A banner or a "Printed: ..." line may be wide too, but the header is all words, and
    # wider or set apart from it.
    best = wide[0]
    for place in wide[1:6]:
        words = not any(_FIGURE.fullmatch(cell) for cell in filled[place])
        figures_below = any(_FIGURE.fullmatch(c) for row in filled[place:][:20] for c in row)
        apart = not all(filled[best:place]) and not filled[place - 1]
        apart = apart and not _is_data(filled[best + 1], len(filled[best]))
        apart = apart and filled[place] != filled[best]  # a header that is repeated
        if words and figures_below and len(filled[place]) + apart > len(filled[best]):
            best = place
    return best


def _is_note(cells: list[str], columns: int, gap: int, short: bool) -> bool:
    """Whether a row at the foot of a table, under `gap` blank lines, is a note and not data."""
    if len(cells) > 1 or columns < (2 if gap or short else 3):
        return False
    words = re.search(r"[^\W\d]{3}.*[\s:]|[\s:].*[^\W\d]{3}", cells[0])
    return gap > _FAR or bool(words and not are_numbers(cells)[0])


def without_margins(
    table: pd.DataFrame, header: Sequence[str], short: Container[int] = ()
) -> tuple[pd.DataFrame, dict[int, str]]:
    """A page of text without its blank rows, and without the lines that are returned by kind.

    Those are repeated headers, rules, notes and totals. `short` lines lacked some fields.
    """
    empty = np.empty(table.shape, dtype=bool, order="F")
    repeated = np.ones(len(table), dtype=bool)
    for place, (_, column) in enumerate(table.items()):
        text = as_arrow_text(column)
        empty[:, place] = pc.or_(pc.equal(text, ""), pc.utf8_is_space(text)).to_numpy()
        if repeated.any():  # a file that was appended to another may bring its byte-order mark
            repeated &= column.isin([header[place], f"\ufeff{header[place]}"]).to_numpy()
    filled = ~empty.all(axis=1)
    body = filled & ~repeated
    kinds = dict.fromkeys(np.flatnonzero(repeated & filled), "repeated header")

    # A column with no name and hardly a value holds jottings beside the table.
    aside = np.array([not name.strip() for name in header])
    aside &= (~empty).sum(axis=0) <= max(filled.sum() / 4, 1)
    jottings = body & empty[:, ~aside].all(axis=1) if aside.any() else np.zeros_like(body)
    kinds |= dict.fromkeys(np.flatnonzero(jottings), "note")
    body &= ~jottings
    columns = int((~empty.all(axis=0) & ~aside).sum())

    for place in [*np.flatnonzero(body)[:1], *np.flatnonzero(body)[-2:]]:
        if columns > 1 and re.fullmatch(r"[-=_`*\s]+", "".join(table.iloc[place])):
            body[place], kinds[place] = False, "rule"
    rows = np.flatnonzero(filled)
    for place in np.flatnonzero(body)[:-_FOOT:-1]:
        cells = [cell.strip() for cell in table.iloc[place] if cell.strip()]
        line, above = table.index[place], rows[max(np.searchsorted(rows, place) - 1, 0)]
        if not _is_note(cells, columns, max(line - table.index[above] - 1, 0), line in short):
            break
        body[place], kinds[place] = False, "note"

    kept = np.flatnonzero(body)
    result = _rows(table, kept)
    totals = total_rows(result, empty if body.all() else empty[kept])
    kinds |= dict.fromkeys(kept[totals], "total")
    by_line = {int(table.index[place]): kind for place, kind in sorted(kinds.items())}
    return _rows(result, np.flatnonzero(~totals)), by_line


def _rows(table: pd.DataFrame, places: np.ndarray) -> pd.DataFrame:
    """These rows, with no copy made if they are in one run."""
    in_one_run = len(places) > 0 and places[-1] - places[0] + 1 == len(places)
    return table.iloc[places[0] : places[-1] + 1] if in_one_run else table.iloc[places]
