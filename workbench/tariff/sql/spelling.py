"""Finding a label among the known ones, as `match_labels` does for a quote.

The engines disagree on the case of letters beyond A to Z, and SQLite knows none. Only the letters
of the known labels can make a match, so the script lists those.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable, Sequence
from functools import cache

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workbench.files.levels import bare_forms, loose_forms, text_series
from workbench.tariff.sql.query import Stored
from workbench.tariff.sql.sheet import NOT_PLAIN, SqlSheet
from workbench.tariff.sql.syntax import (
    DIGITS,
    FALSE,
    NO_TEXT,
    all_of,
    any_of,
    case,
    count_of,
    first_of,
    in_any_row,
    not_,
    only,
)

_FULL_WIDTH = "！-～"


@cache
def _characters() -> tuple[dict[str, str], list[str]]:
    """Beyond ASCII: each capital's small letter, and the characters that NFC replaces."""
    every = [chr(code) for code in range(0x80, 0x30000) if not 0xD800 <= code < 0xE000]
    small = pc.utf8_lower(pa.array(every)).to_pylist()
    capitals = {one: other for one, other in zip(every, small, strict=True) if one != other}
    return capitals, [each for each in every if not unicodedata.is_normalized("NFC", each)]


def capitals_of(labels: Iterable[str]) -> dict[str, str]:
    """The capitals beyond A to Z whose small letters these labels hold, in either case."""
    held = set(pc.utf8_lower("".join(set("".join(labels)))).as_py())
    return {capital: small for capital, small in _characters()[0].items() if small in held}


def _unsettled(labels: Sequence[str]) -> str:
    """The characters by which a label that SQL does not know may be a known one to `quote`."""
    letters = {*"".join(labels), *capitals_of(labels)}
    parts = [unicodedata.normalize("NFD", letter) for letter in letters]
    held = set("".join(parts).lower())
    marks = {mark for each in parts for mark in each[1:]}
    marks |= {letter for letter in letters if unicodedata.combining(letter)}
    twins = {c for c in _characters()[1] if set(unicodedata.normalize("NFD", c).lower()) <= held}
    return "".join(sorted(each for each in marks | twins if not each.isascii())) + _FULL_WIDTH


def _once(forms: pd.Series) -> pd.Series:
    """A form that two labels share finds neither."""
    return forms.mask(forms.duplicated(keep=False))


def known_label(
    sheet: SqlSheet, name: str, label: str, labels: Sequence[str], *, loosely: bool = True
) -> str:
    """The known label that `label` stands for, or null."""
    if not len(labels):
        return NO_TEXT
    query, known = sheet.query, text_series(labels)
    rows = pd.DataFrame({"spelling": known, "label": known})
    is_code = known.str.fullmatch(r"\d[\d.]*")
    if loosely:
        rows["loose"] = _once(loose_forms(known))
        rows["bare"] = _once(bare_forms(known)).where(is_code)
    # Some systems write É as an E and an accent.
    decomposed = pd.DataFrame({"spelling": known.str.normalize("NFD"), "label": known})
    rows = pd.concat([rows, decomposed]).drop_duplicates("spelling").reset_index(drop=True)
    listed = query.store(Stored.SPELLINGS, name, dict(rows.items()))

    def find(form: str, value: str) -> str:
        keys = {"list": listed, form: query.let(f"{name} {form}", value)}
        return query.find(f"{name} by {form}", Stored.SPELLINGS, "label", keys)

    found = [find("spelling", label)]
    if loosely:
        found.append(find("loose", _loose(sheet, label, labels)))
    if loosely and is_code.any():
        bare = _bare(sheet, name, label)
        if known.str.match(r"0\d").any():  # where both keep their zeros, 012 and 0012 differ
            zeros = query.let(f"{name} zeros", in_any_row(sheet.dialect.like(label, "0[0-9]*")))
            bare = case((not_(zeros), bare))
        found.append(find("bare", bare))
    return query.let(f"{name} known", first_of(found))


def refuse_doubtful(
    sheet: SqlSheet, name: str, label: str, found: str, labels: Sequence[str]
) -> None:
    """Where an unknown label is priced as a new one, it must be new to `quote` too."""
    if not len(labels):
        return
    has_numbers = text_series(labels).str.fullmatch(r"-?[\d.]+").any()
    doubtful = any_of(
        sheet.dialect.like(label, f"*[{_unsettled(labels)}]*"),
        sheet.is_formatted(label) if has_numbers else FALSE,
    )
    fault = "may be a known label in a form that SQL cannot match: write it as the tariff does"
    sheet.fail(name, all_of(f"{found} IS NULL", doubtful), fault)


def _loose(sheet: SqlSheet, label: str, labels: Sequence[str]) -> str:
    dialect, capitals = sheet.dialect, capitals_of(labels)
    plain = f"replace({dialect.lower(label)}, ' ', '')"
    other = dialect.translated(plain, "".join(capitals) + "\t\n\f\r", "".join(capitals.values()))
    return case((dialect.like(label, NOT_PLAIN), other), otherwise=plain)


def _bare(sheet: SqlSheet, name: str, label: str) -> str:
    """As `bare_forms`; null for what is no code."""
    like = sheet.dialect.like
    is_code = all_of(like(label, "[0-9]*"), only(label, f"{DIGITS}."))
    rest = f"ltrim({label}, '0')"
    code = case((not_(is_code), "NULL"), (like(rest, "[0-9]*"), rest), otherwise=f"'0' || {rest}")
    code = sheet.query.let(f"{name} code", code)
    has_zeros = all_of(f"{count_of(code, '.')} = 1", like(code, "*0"))
    return case((has_zeros, f"rtrim(rtrim({code}, '0'), '.')"), otherwise=code)
