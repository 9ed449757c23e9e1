"""Numbers as people write them: 1 234,50 €, ($1,234.50), 1.234,5-, 12%."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workbench.errors import InputError
from workbench.files.labels import MISSING
from workbench.files.origin import (
    as_arrow_text,
    column_error,
    like,
    matching,
    origin,
    setting_remedy,
)

BLANKS = (
    MISSING,
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "<na>",
    "null",
    "none",
    "nat",
    ".",
    "-",
    "–",
    "—",
)
_CODES = "EUR|USD|GBP|CHF|CAD|AUD|NZD|JPY|CNY|INR|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR|BEF|FRF|DEM"
_CURRENCY = rf"(?:US|CA|AU|NZ|HK|[RCAS])?\p{{Sc}}|{_CODES}|kr\.?|zł|Kč|Fr\."
_SPACE = r"[\s\p{Z}]"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
# By decimal mark. Groups are of three digits, or of two and then three as in India. One mark
# parts them all: in 42 657,881 the comma is the decimal mark.
_GROUPS = r"(?:(?:,\d\d)*,\d{3}|(?:,\d{3})+|(?:_\d{3})+)"
_FORMS = {
    ".": rf"^(?:(?:\d+|[1-9]\d{{0,2}}{_GROUPS})(?:\.\d*)?|\.\d+){_EXPONENT}$",
    ",": rf"^(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:\.\d{{3}})+|(?:_\d{{3}})+))(?:,\d*)?|,\d+){_EXPONENT}$",
}
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}  # East Asian full-width forms
_TWO_READINGS = r"^[1-9]\d{0,2}[.,]\d{3}$"


def _replace(text: pa.Array, pattern: str, new: str = "") -> pa.Array:
    return pc.replace_substring_regex(text, pattern, new)


@dataclass(frozen=True)
class _Figures:
    """Texts stripped to their digits and marks, and what each could mean."""

    digits: pa.Array
    multiplier: np.ndarray  # the sign, and a hundredth for a percentage
    blank: np.ndarray
    money: np.ndarray  # written with a currency
    fits: dict[str, np.ndarray]  # by decimal mark

    @classmethod
    def of(cls, text: pa.Array) -> _Figures:
        text = pc.utf8_trim_whitespace(pc.fill_null(text, ""))
        if matching(text, "[０-９]").any():
            text = pa.array([each.translate(_NARROW) for each in text.to_pylist()], text.type)
        blank = pc.is_in(pc.utf8_lower(text), pa.array(BLANKS, text.type))
        money = matching(text, _CURRENCY)
        text = _replace(text, rf"^([-−(+]?){_SPACE}*(?:{_CURRENCY}){_SPACE}*", r"\1")
        text = _replace(text, rf"{_SPACE}*(?:{_CURRENCY})([-)]?)$", r"\1")
        text = _replace(text, r"^[-–—]$", "0")  # a ledger's "$ -"
        percent = matching(text, "%$")
        text = _replace(text, rf"{_SPACE}*%$")
        negative = matching(text, r"^[-−–]|^\(.*\)$|-$")
        text = _replace(text, r"^(?:[-−–+](.*)|\((.*)\)|(.*)-)$", r"\1\2\3")
        text = _replace(pc.utf8_trim_whitespace(text), rf"{_SPACE}|['’]", "_")
        fits = {mark: matching(text, form) for mark, form in _FORMS.items()}
        multiplier = np.where(negative, -1.0, 1.0) * np.where(percent, 100.0, 1.0)
        return cls(text, multiplier, blank.to_numpy(zero_copy_only=False), money, fits)

    def only(self, mark: str) -> np.ndarray:
        """The texts that are numbers with this decimal mark, and not with the other."""
        return self.fits[mark] & ~self.fits["," if mark == "." else "."] & ~self.blank

    def values(self, mark: str) -> np.ndarray:
        plain = _replace(self.digits, "[,_]" if mark == "." else "[._]")
        plain = pc.replace_substring(plain, ",", ".")
        plain = pc.if_else(self.fits[mark] & ~self.blank, plain, None)
        return pc.cast(plain, pa.float64()).to_numpy(zero_copy_only=False) / self.multiplier


def are_numbers(texts: Iterable[str]) -> np.ndarray:
    """Which texts are numbers, with one decimal mark or the other."""
    figures = _Figures.of(pa.array(list(texts), pa.large_string()))
    return (figures.fits["."] | figures.fits[","]) & ~figures.blank


def decimal_marks_seen(columns: Iterable[pd.Series], comma_possible: bool) -> set[str]:
    """The decimal marks that these columns of text prove.

    Codes such as 45.20 prove nothing. Nor do engine sizes such as 1.6, which keep their point
    where amounts have a decimal comma.
    """
    marks = set()
    for column in columns:
        text = pc.unique(as_arrow_text(column))
        if not matching(text, "[.,]").any():
            continue
        figures = _Figures.of(text)
        sizes = comma_possible and matching(text, r"^\s*([1-9]\d?\.\d*[1-9]|[2-9])").any()
        code = r"^\s*\d\d?(\.\d\d?)?\s*$" if sizes else r"^\s*\d\d(\.\d\d?)?\s*$"
        code_like = matching(text, code) | figures.blank
        if code_like.all() or matching(text, r"^\s*0\d").any():
            continue
        for mark, fits in figures.fits.items():
            if (fits | figures.blank).all() and figures.only(mark).any():
                marks.add(mark)
    return marks


def numbers_of_cells(
    cells: Sequence[str | float], places: Sequence[str], decimal: str | None
) -> np.ndarray:
    """Cells from all over a file, as numbers with one decimal mark. Errors name their `places`."""
    typed = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
    figures = _Figures.of(pa.array([str(cell) for cell in cells], pa.large_string()))
    proofs = {mark: int((figures.only(mark) & typed).sum()) for mark in _FORMS}
    mark = decimal or max(proofs, key=lambda each: proofs[each])
    values = np.where(typed, figures.values(mark), [0 if isinstance(c, str) else c for c in cells])
    for at in np.flatnonzero(~np.isfinite(values)).tolist():
        raise InputError(
            f"{places[at]}: '{cells[at]}' is not a number like the others. Correct it."
        )
    if not (decimal or proofs[mark]):
        doubtful = typed & matching(figures.digits, _TWO_READINGS)
        for at in np.flatnonzero(doubtful & matching(figures.digits, r",|\.000$")).tolist():
            raise InputError(
                f"{places[at]}: '{cells[at]}' has two readings: its mark may part the decimals or "
                'the thousands. Set `decimal: "."` or `decimal: ","` for the file in the study.'
            )
    return values


def _plain_numbers(text: pa.ChunkedArray, usual: str | None) -> np.ndarray | None:
    """The quick way, for a column that a program wrote; None if it needs a closer look."""
    blank = pc.is_in(text, pa.array(["", "NA"], text.type))
    try:
        values = pc.cast(pc.if_else(blank, None, text), pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        return None
    if usual != "." and pc.any(pc.match_substring(text, ".")).as_py():
        return None
    return values


def parse_numbers(column: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """The column as floats, NaN where blank or unreadable, and which rows were unreadable.

    The column's own values decide the decimal mark, then the rest of its file. If they leave
    1,234 with two readings, that is an error.
    """
    if pd.api.types.is_numeric_dtype(column.dtype):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        wrong = np.isinf(values)
        return like(column, np.where(wrong, np.nan, values) if wrong.any() else values), wrong
    facts = origin(column)
    declared = "." if column.name in facts.get("number_cells", ()) else facts.get("decimal")
    seen = facts.get("decimal_seen", "")
    # With no word from the file, 1.234 is a fraction unless semicolons or tabs part the fields.
    usual = declared or (seen if seen in _FORMS else None)
    point_first = usual or (None if seen or facts.get("comma_possible") else ".")
    text = as_arrow_text(column)
    if (plain := _plain_numbers(text, point_first)) is not None:
        return parse_numbers(like(column, plain))

    encoded = pc.dictionary_encode(pc.fill_null(text, "")).combine_chunks()
    codes, figures = encoded.indices.to_numpy(), _Figures.of(encoded.dictionary)
    proofs = {mark: int(figures.only(mark)[codes].sum()) for mark in _FORMS}
    mark = declared or (max(proofs, key=lambda m: proofs[m]) if any(proofs.values()) else usual)
    if mark is None:
        doubtful = matching(figures.digits, _TWO_READINGS)
        # No one writes money to three decimals, so €1.234 is as doubtful as 1,234.
        if point_first and not (doubtful & (figures.money | matching(figures.digits, ","))).any():
            doubtful[:] = False
        if doubtful.any():
            fault = "has two readings: its mark may part the decimals or the thousands"
            remedy = setting_remedy(column, 'decimal: "."', 'decimal: ","')
            raise column_error(column, doubtful[codes], fault, remedy)
    values = figures.values(mark or ".")
    wrong = ~np.isfinite(values) & ~figures.blank
    if facts.get("excel"):  # there it is a formula's error, and not a way to write a blank
        wrong |= matching(encoded.dictionary, "^#N/A$")
    return like(column, np.where(wrong, np.nan, values)[codes]), wrong[codes]
