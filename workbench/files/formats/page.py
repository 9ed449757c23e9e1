"""A page of text or of a spreadsheet, and the account of its lines."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

import pandas as pd

from workbench.errors import InputError
from workbench.files.date_text import date_orders_seen
from workbench.files.layout import Wanted, without_margins
from workbench.files.numeric_text import decimal_marks_seen
from workbench.files.origin import mark_origin, origin
from workbench.files.sources import Source

_SAMPLE = 1_000  # rows that show how a file writes its numbers and dates


class LineKind(StrEnum):
    """What a line of a file can be."""

    DATA = "data"
    HEADER = "header"
    TITLE = "title"
    BLANK = "blank"
    TOTAL = "total"
    NOTE = "note"
    RULE = "rule"
    REPEATED_HEADER = "repeated header"
    CONTINUED = "continued"  # it holds more of a cell that began on the line above


@dataclass(frozen=True)
class CellPage:
    """The cells under a header as text, by line and by place in the header."""

    cells: pd.DataFrame
    header: list[str]
    other_lines: Counter[str]  # those that have no row in `cells`, by kind
    # The lines with too few fields. Each is an error unless it is a total or a note.
    short: Mapping[int, InputError] = field(default_factory=dict)

    def data_rows(self, source: Source, wanted: Wanted) -> pd.DataFrame:
        """The cells without blank rows, totals and notes, marked with the count of each."""
        cells = self.cells
        mark_origin(cells, name=wanted.file)
        mark_conventions(cells, source)  # the totals are found by their figures
        rows, kinds = without_margins(cells, [self.header[p] for p in cells.columns], self.short)
        for line, error in self.short.items():
            if line not in kinds:
                raise error
        blank = Counter(blank=len(cells) - len(rows) - len(kinds))
        mark_lines(rows, kinds, self.other_lines + blank)
        return rows

    def named(self, rows: pd.DataFrame, wanted: Wanted) -> dict[str, int]:
        """The place of each wanted column, without the empty ones that lie round a table."""
        return {
            name: place
            for name, place in wanted.positions(self.header).items()
            if self.header[place].strip() or (rows[place] != "").any()
        }


def mark_lines(rows: pd.DataFrame, kinds: Mapping[int, str], others: Counter[str]) -> None:
    """Account for every line: these rows, those skipped with their `kinds`, and the `others`."""
    counts = Counter(data=len(rows)) + Counter(kinds.values()) + others
    mark_origin(
        rows,
        lines={kind.value: counts[kind] for kind in LineKind if counts[kind]},
        skipped=[[line, f"a {kind}"] for line, kind in kinds.items()],
    )


def mark_conventions(table: pd.DataFrame, source: Source) -> None:
    """Note how the study says that a file writes numbers and dates, and what the file shows."""
    sample = table.iloc[:: max(len(table) // _SAMPLE, 1)]
    facts = origin(table)
    texts = [column for _, column in sample.items() if column.dtype == "str"]
    marks = decimal_marks_seen(texts, facts.get("comma_possible", False))
    mark_origin(
        table,
        decimal=source.decimal,
        date_order=source.date_order,
        decimal_seen="".join(sorted(marks)),
        date_order_seen="".join(sorted(date_orders_seen(texts))),
    )
