"""Where a column came from, so that an error can name its file, line and value."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workbench.errors import InputError

_KEY = "origin"


class _Facts(dict[str, Any]):
    """Never changed once made, so pandas need not copy it at every step as it does other attrs."""

    def __deepcopy__(self, _: Any) -> _Facts:
        return self


def mark_origin(table: pd.DataFrame | pd.Series, **facts: Any) -> None:
    """Record facts about the file on a table; its columns inherit them."""
    table.attrs[_KEY] = _Facts(origin(table), **facts)


def origin(table: pd.DataFrame | pd.Series) -> dict[str, Any]:
    """What is known of the table's file.

    `name` is the file's. `lines` counts its lines by kind (data, header, title, blank, total...),
    `skipped` lists the totals and notes as [line, what], and `remarks` are sentences on what the
    reader decided. The other facts tell the parsers how the file writes numbers and dates.
    """
    return dict(table.attrs.get(_KEY, {}))


def remark(table: pd.DataFrame, *sentences: str) -> None:
    """Record what the reader decided about a file, for `check` and the report to show."""
    mark_origin(table, remarks=[*origin(table).get("remarks", []), *sentences])


def column_error(column: pd.Series, wrong: np.ndarray, fault: str, remedy: str) -> InputError:
    """The error for the rows of a column that are `wrong`, which quotes the first of them."""
    first, others = int(np.argmax(wrong)), int(np.sum(wrong)) - 1
    numbered = column.index.name in ("line", "row")
    place = f"{column.index.name} {column.index[first]}" if numbered else f"row {first + 1}"
    file = origin(column).get("name")
    value = "" if pd.isna(column.iloc[first]) else str(column.iloc[first])[:60]
    more = f" (and {others:,} more)" if others else ""
    return InputError(
        f"{f'{file}, column' if file else 'Column'} '{column.name}', {place}: "
        f"'{value}' {fault}{more}. {remedy}"
    )


def setting_remedy(column: pd.Series, *choices: str) -> str:
    """How to settle an ambiguous file, by one of these `key: value` settings."""
    example = f"{{path: {origin(column).get('name', 'FILE')}, {choices[0]}}}"
    options = " or ".join(f"`{choice}`" for choice in choices)
    return f"Set {options} where the study names the file, as in {example}."


def as_arrow_text(column: pd.Series) -> pa.ChunkedArray:
    """Any column as Arrow strings, with nulls for what is missing."""
    values = column.array if column.dtype == "str" else column.astype("str").array
    text = pa.array(values, type=pa.large_string())
    return text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])


def matching(text: pa.Array | pa.ChunkedArray, pattern: str) -> np.ndarray:
    """Which texts hold the pattern. On a short column this is far quicker than pandas."""
    found = pc.fill_null(pc.match_substring_regex(text, pattern), False)
    return found.to_numpy(zero_copy_only=False)


def like(column: pd.Series, values: Any) -> pd.Series:
    """New values under the column's name, index and origin."""
    result = pd.Series(values, index=column.index, name=column.name, copy=False)
    result.attrs = dict(column.attrs)
    return result


def decimal_mark(table: pd.DataFrame) -> str:
    """That of the table's file. Its figures are copied as written, so added ones must match."""
    facts = origin(table)
    return "," if (facts.get("decimal") or facts.get("decimal_seen")) == "," else "."
