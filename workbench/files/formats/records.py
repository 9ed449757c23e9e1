"""Lines of delimited text into records, without letting a stray quote swallow any.

A quote opens a cell that may hold line breaks. But a careless program also writes `"Big Al` on one
line and `alloy 19"` far below. The lines between them are then rows, and look it.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache

from workbench.errors import InputError
from workbench.files.numeric_text import BLANKS

_FIGURE = re.compile(r"\s*[-+(]?[$€£]? ?\d[\d\s.,'/:-]*(?:[eE][-+]?\d+)?[%)€]?\s*")
_INSIDE = r'[^"]*+(?:""[^"]*+)*+'


@cache
def _patterns(delimiter: str) -> tuple[re.Pattern[str], re.Pattern[str], re.Pattern[str]]:
    """A quoted cell; one that is still open at the end of its line; and the rest of that one."""
    pad, end = "" if delimiter == " " else " *", rf"(?={re.escape(delimiter)}|\Z)"
    forms = rf'{pad}"({_INSIDE})"{pad}{end}', rf'{pad}"({_INSIDE})\Z', rf'({_INSIDE})"{pad}{end}'
    return re.compile(forms[0]), re.compile(forms[1]), re.compile(forms[2])


def _split(lines: Sequence[str], at: int, delimiter: str, across: bool) -> tuple[list[str], int]:
    """The record that starts on this line, and its last line.

    A quote that does not close properly is text. It may close on a later line only if `across`.
    """
    line, start, cells = lines[at], 0, []
    if '"' not in line and delimiter != " ":
        return line.split(delimiter), at
    quoted, opening, closing = _patterns(delimiter)
    while start <= len(line):
        while delimiter == " " and line.startswith(" ", start):
            start += 1
        found = quoted.match(line, start)
        parts = [found[1]] if found else []
        if not found and across and (opened := opening.match(line, start)):
            last = at + 1
            while last < len(lines) and '"' not in lines[last].replace('""', ""):
                last += 1
            if last < len(lines) and (found := closing.match(lines[last])):
                parts = [opened[1], *lines[at + 1 : last], found[1]]
                line, at = lines[last], last
        if found:
            cells.append("\n".join(parts).replace('""', '"'))
            start = found.end() + 1
        else:
            stop = stop if (stop := line.find(delimiter, start)) >= 0 else len(line)
            cells.append(line[start:stop])
            start = stop + 1
    return cells, at


def plain_records(lines: Sequence[str], delimiter: str) -> Iterator[tuple[list[str], int]]:
    """Each record with its last line, taking every pair of quotes at its word."""
    at = 0
    while at < len(lines):
        cells, at = _split(lines, at, delimiter, across=True)
        yield cells, at
        at += 1


@dataclass
class RecordReader:
    """Reads lines whose records should have `width` fields. The first is line number `first`."""

    lines: Sequence[str]
    delimiter: str
    width: int
    file: str
    first: int = 1
    strays: list[int] = field(default_factory=list)  # the lines of quotes that were taken as text
    doubts: list[InputError] = field(default_factory=list)  # quotes with two readings

    def __post_init__(self) -> None:
        """Learn which columns hold figures, from the lines that are whole records."""
        step = max(len(self.lines) // 200, 1)
        rows = [self._alone(at) for at in range(0, len(self.lines), step)]
        rows = [row for row in rows if len(row) == self.width]
        counts = Counter(p for row in rows for p, c in enumerate(row) if _FIGURE.fullmatch(c))
        self._figures = [
            place
            for place, count in counts.items()
            if count >= 0.6 * sum(row[place].strip().lower() not in BLANKS for row in rows)
        ]

    def __iter__(self) -> Iterator[tuple[list[str], int, int]]:
        """Each record, with the numbers of its first and last lines."""
        at = 0
        while at < len(self.lines):
            cells, last = _split(self.lines, at, self.delimiter, across=True)
            if last > at and self._swallows(cells, at, last):
                cells, last = self._alone(at), at
                self.strays.append(self.first + at)
            elif len(cells) < self.width and '"' in self.lines[at]:
                self._doubt_swallowed_fields(cells, at)
            yield cells, self.first + at, self.first + last
            at = last + 1

    def _alone(self, at: int) -> list[str]:
        return _split(self.lines, at, self.delimiter, across=False)[0]

    def _as_row(self, at: int) -> list[str]:
        """The line alone; with all of its quotes as text, if only that makes it a whole row."""
        cells, literal = self._alone(at), self.lines[at].split(self.delimiter)
        return literal if len(cells) != self.width == len(literal) else cells

    def _figures_in_place(self, cells: list[str]) -> int:
        """How many figures stand where other rows have them; none unless it is a whole row."""
        if len(cells) != self.width:
            return 0
        filled = [cells[p] for p in self._figures if cells[p].strip().lower() not in BLANKS]
        return len(filled) if all(map(_FIGURE.fullmatch, filled)) else 0

    def _swallows(self, cells: list[str], at: int, last: int) -> bool:
        """Whether the lines that a pair of quotes would join are records of their own."""
        if len(self._as_row(at)) < self.width and last - at == 1:  # the usual cell of two lines
            return False
        rows = [self._as_row(each) for each in range(at, last + 1) if self.lines[each].strip()]
        whole = all(len(row) == self.width for row in rows)
        figures = list(map(self._figures_in_place, rows))
        if len(cells) != self.width and (len(rows[0]) == self.width or any(figures)):
            return True
        if whole and all(figures) and sum(figures) > 3:
            return True
        like_rows = whole and (self.width > 3 or len(rows) > 2 or not self._figures)
        # One line of a true record may hold all of its figures, but two cannot.
        like_rows |= sum(map(bool, figures)) >= max(len(rows) / 2, 2)
        if self.width > 1 and like_rows:
            self.doubts.append(
                InputError(
                    f"{self.file}, line {self.first + at}: a quote closes only on line "
                    f"{self.first + last}, but the lines that it takes in look like rows. Remove "
                    "the quote if it is stray, or the line breaks if they are in one cell."
                )
            )
            return True
        return False

    def _doubt_swallowed_fields(self, cells: list[str], at: int) -> None:
        """Two stray quotes on one line join its fields, and move the amounts to other columns."""
        padded = cells + [""] * (self.width - len(cells))
        literal = self.lines[at].split(self.delimiter)
        if self._figures_in_place(literal) > self._figures_in_place(padded):
            self.doubts.append(
                InputError(
                    f"{self.file}, line {self.first + at}: quotes join {self.width} fields into "
                    f"{len(cells)}, in {self.lines[at][:80]!r}. Remove them if they are stray."
                )
            )
