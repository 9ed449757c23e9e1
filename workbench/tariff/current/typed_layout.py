"""Finding the rating tables on pages that someone typed, as a list of their figures.

A row of headings claims the columns under it until another takes them. So tables may stand on
sheets of their own, one under another or side by side, and blank rows do not end one.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

from workbench.errors import InputError, suggest

Cells = dict[int, Any]  # one row's, by column: text, or the number of a number cell


class LoneFigure(Enum):
    """A figure that belongs to no table, by the words that name it."""

    BASE = r"(?:annual )?bas(?:e|ic) (?:rate|premium)|\(?intercept\)?"
    FEE = r"(?:policy|fixed) (?:fee|expenses?|charge)|expense constant"
    MINIMUM = r"min(?:imum|\.)? premium"


class Holds(Enum):
    """What a column of a table holds, by the words of its heading. The first that fits holds."""

    FIGURE = (
        r".*\b(?:relativit(?:y|ies|ät|é)|rel|coefficients?|multipliers?|factors?|rates?|index"
        r"|loadings?|discounts?|credits?|surcharges?)\b.*"
    )
    VARIABLE = r"(?:rating )?(?:variable|table|column|field|characteristic|feature)(?: name)?"
    LEVEL = r"levels?|bands?|class|category|values?|group|range|option|key|code"
    FROM = r"from|min|minimum|lower(?: bound| limit)?|start"
    TO = r"to|up to|max|maximum|upper(?: bound| limit)?|end"
    PERIL = r"peril|coverage|component"


_PAIR = re.compile(r"\s*[×*/\\:]\s*|\s+(?:x|by|and|vs\.?)\s+", re.IGNORECASE)
_TRIMMINGS = re.compile(
    r"\(.*\)|^table \w+\b|\b(?:relativit(?:y|ies)|factors?|rating|rates?|table|bands?|by|for)\b"
)
_NUMBER = re.compile(
    r"[^\w\s]{0,2}\s?(?:[A-Z]{3}\s?)?[\d.,][\d\s.,'’]*(?:[eE][-+]?\d+)?\s?(?:\W|[A-Z]{3})?"
)
_SUMMARY = re.compile(r"(?:grand |sub)?total|(?:weighted )?(?:average|mean) relativity")
_PER = re.compile(r"per \W?(\d[\d,. ]*\d|mille|cent)")


@dataclass(frozen=True, kw_only=True)
class TypedFigure:
    """One typed figure: a relativity of some `labels` of its `columns`, or a `term`."""

    figure: Any
    place: str
    heading: str  # the words over the figure, or beside a term
    columns: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    term: LoneFigure | None = None
    peril: str | None = None

    @property
    def per(self) -> float:
        """The units of exposure that a rate is for."""
        found = _PER.search(self.heading)
        amount = found[1] if found else "1"
        return {"mille": 1e3, "cent": 1e2}.get(amount) or float(re.sub(r"\D", "", amount))


@dataclass(frozen=True)
class ColumnNames:
    """The book's columns, by any name that a heading may give them."""

    by_name: Mapping[str, str]  # keyed by `letters_of`
    levels: Mapping[str, set[str]]  # of the factors, by `letters_of` too
    amounts: set[str]  # the exposure and its like, which stand beside relativities as information

    def find(self, text: Any) -> str | None:
        bare = _TRIMMINGS.sub(" ", _words(text))
        return self.by_name.get(letters_of(text)) or self.by_name.get(letters_of(bare))

    def several(self, text: Any) -> tuple[str, ...]:
        """The one or two columns that a title names."""
        if column := self.find(text):
            return (column,)
        found = [self.find(part) for part in _PAIR.split(str(text))]
        return tuple(filter(None, found)) if len(found) == 2 and all(found) else ()

    def having(self, labels: list[Any]) -> str | None:
        """The only factor of which these are all levels."""
        found = [c for c, levels in self.levels.items() if set(map(letters_of, labels)) <= levels]
        return found[0] if len(found) == 1 else None


def letters_of(text: Any) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", _text(text)).casefold())


def _text(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, int | float) else " ".join(cell.split())


def _words(cell: Any) -> str:
    return _text(cell).casefold().replace("_", " ").strip(" :*")


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or bool(cell and _NUMBER.fullmatch(cell))


def _kind(cell: Any) -> Holds | None:
    return next((kind for kind in Holds if re.fullmatch(kind.value, _words(cell))), None)


def _term(cell: Any) -> LoneFigure | None:
    return next((t for t in LoneFigure if re.match(rf"(?:{t.value})(?!\w)", _words(cell))), None)


@dataclass(kw_only=True)
class _Headings:
    """One table's row of headings: which of the page's columns holds what."""

    span: range
    row: int  # the last that belonged to the table
    title: str  # what names the table, if its headings do not
    keys: dict[int, str] = field(default_factory=dict)  # those that name a column of the book
    places: dict[Holds, int] = field(default_factory=dict)
    heading: str = ""  # of the figures
    across: dict[int, str] = field(default_factory=dict)  # the labels along the top of a grid
    across_column: str | None = None
    above: Cells = field(default_factory=dict)  # what a blank cell repeats

    @property
    def is_long(self) -> bool:
        """Whether each row names its own variable."""
        return Holds.VARIABLE in self.places


class _PageReader:
    def __init__(self, file: str, sheet: str, rows: dict[int, Cells], names: ColumnNames) -> None:
        self.names, self.sheet = names, sheet or file.rpartition(".")[0]
        self.where = f"{file}, sheet '{sheet}', row" if sheet else f"{file}, line"
        self.rows = {
            number: {at: c if _is_cell_number(c) else _text(c) for at, c in row.items() if _text(c)}
            for number, row in rows.items()
        }
        self.tables: list[_Headings] = []
        self.titles: dict[int, tuple[int, str]] = {}  # by column, the last lone text and its row
        self.entries: list[TypedFigure] = []
        self.unread: list[str] = []

    def read(self) -> None:
        for number, cells in self.rows.items():
            self.number, self.place = number, f"{self.where} {number}"
            self._take_terms(cells)
            if table := self._long_headings(cells):
                self.tables = [table]
                continue
            for run in _with_spacers(cells):
                if len(run) > 1 and not self._is_data(run) and (found := self._headings(run)):
                    self.tables = [t for t in self.tables if not set(t.span) & set(run)] + found
                    for at in run:
                        del cells[at]
            for table in list(self.tables):
                self._take_row(table, cells)
            self._leave(cells)

    def _take_terms(self, cells: Cells) -> None:
        """Each with the number to its right, or the lone number under it."""
        below, next_below = (self.rows.get(self.number + down, {}) for down in (1, 2))
        for at, cell in list(cells.items()):
            table = next((t for t in self.tables if at in t.span), None)
            places = table.places if table else {}
            is_base = places.get(Holds.VARIABLE) == at and _words(cell) in ("base", "constant")
            if at not in cells or not (term := LoneFigure.BASE if is_base else _term(cell)):
                continue
            right = [p for p in (at + 1, at + 2, at + 3) if _is_number(cells.get(p))]
            peril = cells.pop(places[Holds.PERIL], None) if Holds.PERIL in places else None
            if table and table.is_long and places[Holds.FIGURE] in cells:
                figure = cells.pop(places[Holds.FIGURE])
                said = [cells.pop(p) for p in table.span if p in cells]
            elif right:
                figure = cells.pop(right[0])
                said = [cells.pop(p) for p in range(at, right[0]) if p in cells]
                if _words(cells.get(right[0] + 1, "")).startswith("per "):
                    said.append(cells.pop(right[0] + 1))
            elif _is_number(below.get(at)) and not _is_number(next_below.get(at)):
                figure, said = below.pop(at), [cells.pop(at)]
            else:
                continue
            heading, peril = " ".join(map(_words, said)), peril and _text(peril)
            self.entries.append(
                TypedFigure(
                    figure=figure, place=self.place, heading=heading, term=term, peril=peril
                )
            )

    def _long_headings(self, cells: Cells) -> _Headings | None:
        """A row that is the headings of one long table and nothing else, in any order."""
        if any(map(_is_number, cells.values())):
            return None
        kinds = {at: _kind(cell) for at, cell in cells.items()}
        kinds |= {at: Holds.VARIABLE for at, cell in cells.items() if _words(cell) == "factor"}
        counts = Counter(kinds.values())
        if any(counts[kind] != 1 for kind in (Holds.VARIABLE, Holds.LEVEL, Holds.FIGURE)):
            return None
        places = {kind: at for at, kind in kinds.items() if kind}
        if not self._over_numbers(places[Holds.FIGURE]) or self._over_numbers(
            places[Holds.VARIABLE]
        ):
            return None
        span, heading = range(min(cells), max(cells) + 1), _words(cells[places[Holds.FIGURE]])
        return _Headings(span=span, row=self.number, title="", places=places, heading=heading)

    def _is_data(self, run: Cells) -> bool:
        """Whether it goes on with a table, even if it starts with the name of a column."""
        for table in self.tables:
            figure, is_long = run.get(table.places.get(Holds.FIGURE, -1)), table.is_long
            if _is_number(figure) and (is_long or not self.names.several(run[min(run)])):
                return True
            if figure and is_long and table.row == self.number - 1 and not _kind(figure):
                return True
        return False

    def _headings(self, run: Cells) -> list[_Headings]:
        """The tables that this run of cells heads, if it does."""
        kinds = {at: None if self._is_column(c) else _kind(c) for at, c in run.items()}
        figures = [at for at, kind in kinds.items() if kind is Holds.FIGURE]
        first, last = min(run), max(run)
        below = self._next_row()
        if not any(map(_is_number, run.values())):
            if not figures and not (grid := self._grid(run)):
                # Headings in words that are not known, over the usual two or three columns.
                under = (self.rows.get(self.number + down, {}) for down in (1, 2, 3, 4))
                is_long = len(run) == 3 and any(self.names.several(r.get(first, "")) for r in under)
                if is_long:
                    kinds = dict(zip(run, (Holds.VARIABLE, Holds.LEVEL, None), strict=True))
                if is_long or kinds[last] is Holds.LEVEL or self.names.find(run[first]):
                    figures = [last] if len(run) <= 3 and _is_number(below.get(last)) else []
            elif not figures:
                return grid
            figures = [at for at in figures if self._over_numbers(at) and at > first]
            if figures:
                return self._lists(run, kinds, figures)
        return self._grid(run)

    def _is_column(self, cell: Any) -> bool:
        return letters_of(cell) in self.names.by_name

    def _next_row(self) -> Cells:
        rows = (self.rows.get(self.number + down) for down in (1, 2, 3))
        return next(filter(None, rows), {})

    def _over_numbers(self, at: int) -> bool:
        cells = [self.rows.get(self.number + down, {}).get(at) for down in range(1, 5)]
        return any(map(_is_number, cells))

    def _title(self, span: range) -> str:
        """The nearest text over these columns that names a column of the book, else the sheet."""
        found = sorted(self.titles.pop(at) for at in span if at in self.titles)
        return next((text for _, text in found[::-1] if self.names.several(text)), self.sheet)

    def _lists(
        self, run: Cells, kinds: dict[int, Holds | None], figures: list[int]
    ) -> list[_Headings]:
        """Tables with a figure to a row. Each ends at its figures, and the last with the run."""
        groups: list[list[int]] = []
        for at in figures:
            if groups and not any(self.names.find(run[p]) for p in run if groups[-1][-1] < p < at):
                groups[-1].append(at)
            else:
                groups.append([at])
        starts = [min(run), *(group[-1] + 1 for group in groups[:-1])]
        spans = map(range, starts, [*starts[1:], max(run) + 1])
        return [self._list(run, kinds, *each) for each in zip(spans, groups, strict=True)]

    def _list(
        self, run: Cells, kinds: dict[int, Holds | None], span: range, figures: list[int]
    ) -> _Headings:
        current = [at for at in figures if re.search("current|in force|present", _words(run[at]))]
        if len(chosen := current or figures) > 1:
            raise InputError(
                f"{self.place}: both '{run[chosen[0]]}' and '{run[chosen[1]]}' could be the "
                "relativities. Keep one, or head the right one 'current relativity'."
            )
        table = _Headings(span=span, row=self.number, title=self._title(span))
        table.places[Holds.FIGURE], table.heading = chosen[0], _words(run[chosen[0]])
        for at in (place for place in run if span.start <= place < figures[0]):
            kind, column, words = kinds[at], self.names.find(run[at]), _words(run[at])
            for end in (Holds.FROM, Holds.TO):  # such as "age from"
                rest = re.sub(rf"\b(?:{end.value})\b", " ", words)
                if rest != words and not self._is_column(words) and self.names.find(rest):
                    kind, column, table.title = end, None, rest
            if column and (at == span.start or column not in self.names.amounts):
                table.keys[at] = column
            elif kind is Holds.FIGURE and at + 1 < figures[0]:  # "rating factor", over names
                table.places.setdefault(Holds.VARIABLE, at)
            elif kind and kind is not Holds.FIGURE:
                table.places.setdefault(kind, at)
        if table.is_long:
            table.keys = {}
        labelled = {Holds.LEVEL, Holds.FROM, Holds.TO} & table.places.keys()
        if not (table.keys or labelled):
            at = min(p for p in run if p > table.places.get(Holds.VARIABLE, span.start - 1))
            table.places[Holds.LEVEL] = at
            table.title = table.title if self.names.several(table.title) else run[at]
        return table

    def _grid(self, run: Cells) -> list[_Headings]:
        """A table with labels along its top: a two-way one, or a one-way one on its side."""
        first, below = min(run), self._next_row()
        corner = self.names.several(run[first])
        if not corner and first - 1 in below:
            first -= 1  # the corner is blank
        across = {at: _text(cell) for at, cell in run.items() if at > first}
        if len(across) < 2 or not all(_is_number(below.get(at)) for at in across):
            return []
        span = range(first, max(run) + 1)
        if _kind(below.get(first, "")) is Holds.FIGURE:
            columns = corner or self.names.several(self._title(span))
            keys, top = {}, next(iter(columns), None)
        else:
            known = self.names.having(list(across.values()))
            if not (corner or first not in run):
                return []
            titled = self.names.several(self._title(span))
            columns = tuple(dict.fromkeys([*corner, *titled, *filter(None, [known])]))[:2]
            if len(columns) < 2:
                return []
            side, top = columns[::-1] if known == columns[0] else columns
            keys = {first: side}
        if top is None:
            return []
        table = _Headings(span=span, row=self.number, title="", keys=keys, across=across)
        table.across_column = top
        return [table]

    def _take_row(self, table: _Headings, cells: Cells) -> None:
        own = {at: cells[at] for at in table.span if at in cells}
        places = list(table.across) or [table.places[Holds.FIGURE]]
        figures = {at: own[at] for at in places if at in own}
        if not figures:
            if len(own) == 1 and self.names.several(title := next(iter(own.values()))):
                table.title = title
                table.above[table.places.get(Holds.VARIABLE, -1)] = title
            elif own and table.row == self.number - 1 and not _is_note(own[min(own)]):
                self.unread.append(f"{self.place} ('{_text(own[min(own)])}' has no figure)")
            return
        if own == figures and not any(map(_is_number, figures.values())):
            return  # such as the units under a heading
        if table.row < self.number - 1 and not any(map(_is_number, figures.values())):
            self.tables.remove(table)
            return
        if _is_number(beyond := cells.get(table.span.stop)) and not any(
            table.span.stop in other.span for other in self.tables
        ):
            raise InputError(
                f"{self.place}: '{beyond}' stands under no heading. If a comma is the decimal mark "
                "or parts thousands, put quotes round the value."
            )
        table.row = self.number
        for at in own:
            del cells[at]
        if not any(_SUMMARY.fullmatch(_words(cell)) for cell in own.values()):
            self.entries += self._entries(table, own, figures)

    def _entries(self, table: _Headings, own: Cells, figures: Cells) -> Iterator[TypedFigure]:
        places = table.places
        repeated = [*list(table.keys)[:-1], places.get(Holds.VARIABLE)]
        table.above |= {at: own[at] for at in repeated if at is not None and at in own}
        texts = {at: _text(cell) for at, cell in (table.above | own).items()}
        level, low, high, name, peril = (
            texts.get(places.get(kind, -2), "")
            for kind in (Holds.LEVEL, Holds.FROM, Holds.TO, Holds.VARIABLE, Holds.PERIL)
        )
        columns, labels = tuple(table.keys.values()), tuple(texts.get(p, "") for p in table.keys)
        ranged = _range_label(low, high, Holds.TO in places)
        if not table.across and (not columns or (ranged and self.names.find(table.title))):
            named = self._named(name or table.title)
            parts = [ranged or level] if len(named) == 1 else _PAIR.split(level, maxsplit=1)
            if not set(named) <= set(columns):
                columns, labels = (*columns, *named), (*labels, *parts)
        if len(labels) != len(columns) or not all(labels):
            raise InputError(
                f"{self.place}: the figure {_text(next(iter(figures.values())))} needs a level of "
                f"{' and one of '.join(columns)}. Write (missing) for a blank, or remove the row."
            )
        for at, figure in figures.items():
            top = (table.across_column,) if table.across_column else ()
            yield TypedFigure(
                figure=figure,
                place=self.place,
                heading=table.heading,
                columns=(*columns, *top),
                labels=(*labels, table.across[at]) if top else labels,
                peril=peril or None,
            )

    def _named(self, title: str) -> tuple[str, ...]:
        if columns := self.names.several(title):
            return columns
        raise InputError(
            f"{self.place}: the table '{title}' names no column of the study or of the policy "
            f"file. Rename it, or make the column under `derived`. "
            + suggest(title, self.names.by_name.values())
        )

    def _leave(self, cells: Cells) -> None:
        """What no table took is a title or a note, and is reported if it holds a figure."""
        for run in _runs(cells):
            if len(run) > 1 and any(map(_is_number, run.values())):
                self.unread.append(f"{self.place} ('{_text(run[min(run)])[:30]}')")
            elif len(run) == 1:
                self.titles[min(run)] = self.number, _text(run[min(run)])


def _is_note(cell: Any) -> bool:
    return len(_text(cell)) > 30 or ":" in _text(cell)


def _is_cell_number(cell: Any) -> bool:
    return isinstance(cell, int | float)


def _range_label(low: str, high: str, has_upper: bool) -> str:
    """One label for the cells under `from` and `to`. An end with no digit is open."""
    low, high = (end if re.search(r"\d", end) else "" for end in (low, high))
    if low and high:
        return low if low == high else f"{low} to {high}"
    return f"up to {high}" if high else f"{low}+" if low and has_upper else low


def _runs(cells: Cells) -> Iterator[Cells]:
    """The stretches of a row that have no blank cell."""
    run: Cells = {}
    for at in sorted(cells):
        if run and at - 1 not in run:
            yield run
            run = {}
        run[at] = cells[at]
    if run:
        yield run


def _with_spacers(cells: Cells) -> list[Cells]:
    """The runs, but for a blank column between the heading of labels and that of their figures."""
    runs: list[Cells] = []
    for run in _runs(cells):
        is_open = runs and Holds.FIGURE not in map(_kind, runs[-1].values())
        is_words = not any(map(_is_number, cells.values()))
        if is_open and is_words and _kind(run[min(run)]) is Holds.FIGURE:
            runs[-1] |= run
        else:
            runs.append(run)
    return runs


def typed_entries(
    file: str, pages: Mapping[str, dict[int, Cells]], names: ColumnNames
) -> tuple[list[TypedFigure], list[str]]:
    """Every figure of the pages, and the places of the rows with a figure that were not read."""
    entries, unread = [], []
    for sheet, rows in pages.items():
        reader = _PageReader(file, sheet, rows, names)
        reader.read()
        entries += reader.entries
        unread += reader.unread
    if not any(entry.columns for entry in entries) and (unread or not entries):
        raise InputError(
            f"{file} has no rating table that can be read. Head each with the name of a column "
            "and 'relativity', or give one long table of 'factor', 'level' and 'relativity'."
        )
    return entries, unread
