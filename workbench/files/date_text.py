"""Dates as people write them: 2021-04-03, 3/4/21, 03APR2021, April 3rd, 2021."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from workbench.files.numeric_text import BLANKS
from workbench.files.origin import (
    as_arrow_text,
    column_error,
    like,
    matching,
    origin,
    setting_remedy,
)

# English, French, Dutch, German and Spanish. A month may be cut to three letters or more.
_MONTHS = (
    "january janvier januari januar enero",
    "february fevrier februari februar febrero",
    "march mars maart mrt marz mrz marzo",
    "april avril abril",
    "may mai mei mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august aout augustus agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december decembre dezember diciembre",
)
_TIME = r"[T\s:,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp][Mm])?\s*(Z|UTC|GMT|[-+]\d\d(:?\d\d)?)?$"
_FILLER = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|er|º)\b|\b(of|de)\b"
)
_THREE_NUMBERS = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})")
_CENTURY_TURN = 50  # a two-digit year below this is of the 2000s
_EXCEL_ZERO = np.datetime64("1899-12-30")
_OPEN_END = np.datetime64("2900-01-01")  # from here on, a date stands for "no end"


def full_year(two_digits: int) -> int:
    return two_digits + (2000 if two_digits < _CENTURY_TURN else 1900)


def _day(year: str, month: str | int, day: str) -> date | None:
    if len(year) not in (2, 4) or (len(year) == 4 and int(year) < 1000):
        return None
    try:
        return date(int(year) if len(year) == 4 else full_year(int(year)), int(month), int(day))
    except (ValueError, OverflowError):
        return None


def _unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFD", text).lower()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def month_named(word: str) -> int | None:
    """The number of the one month whose name starts with these three or more letters."""
    start = f" {_unaccented(word)}"
    months = [number for number, names in enumerate(_MONTHS, 1) if start in f" {names}"]
    return months[0] if len(word) >= 3 and len(months) == 1 else None


def _with_month_name(text: str, order: str) -> date | None:
    plain = _FILLER.sub(" ", _unaccented(text))
    words, figures = re.findall(r"[^\W\d_]+", plain), re.findall(r"\d+", plain)
    if len(words) != 1 or len(figures) != 2 or not (month := month_named(words[0])):
        return None
    year_leads = len(figures[0]) == 4 or (order == "ymd" and len(figures[1]) < 4)
    day, year = figures[::-1] if year_leads else figures
    return _day(year, month, day)


def _reading(text: str, order: str) -> date | None:
    """The day that a text means, taking three numbers in this order unless a year leads."""
    if found := re.fullmatch(r"([12]\d{3}|9999)(\d\d)(\d\d)(\.0)?", text):
        return _day(*found.groups()[:3])
    if found := _THREE_NUMBERS.fullmatch(text):
        parts = dict(zip("ymd" if len(found[1]) == 4 else order, found.group(1, 3, 4), strict=True))
        return _day(parts["y"], parts["m"], parts["d"])
    return _with_month_name(text, order)


def _distinct(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    text = pc.utf8_trim_whitespace(pc.fill_null(as_arrow_text(column), ""))
    if pc.any(pc.match_substring(text, ":")).as_py():
        text = pc.replace_substring_regex(text, _TIME, "")
    encoded = pc.dictionary_encode(text).combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


def _readings(texts: list[str], order: str) -> np.ndarray:
    return np.array([_reading(text, order) for text in texts], dtype="datetime64[D]")


def date_orders_seen(columns: Iterable[pd.Series]) -> set[str]:
    """The orders of day and month that these columns of text prove."""
    orders: set[str] = set()
    for column in columns:
        if matching(as_arrow_text(column), r"^\s*\d\d?[-/.]\d\d?[-/.]\d\d").any():
            texts = [text for text in _distinct(column)[1] if text.lower() not in BLANKS]
            fits = [each for each in ("dmy", "mdy") if not np.isnat(_readings(texts, each)).any()]
            orders.update(fits if len(fits) == 1 else ())
    return orders


def _refuse_half_converted(
    column: pd.Series, codes: np.ndarray, texts: list[str], days: np.ndarray
) -> None:
    """Stop at dates that a spreadsheet opened with day and month in the wrong order.

    It converts those up to the 12th, swapping day and month, and leaves the others as text.
    """
    parts = [_THREE_NUMBERS.fullmatch(text) for text in texts]
    known = ~np.isnat(days)
    left = known & np.array([bool(found and len(found[1]) < 4) for found in parts], dtype=bool)
    months = days.astype("datetime64[M]")
    day, month = (days - months).astype(int) + 1, months.astype(int) % 12 + 1
    converted = known & ~left & (days < _OPEN_END)
    swapped = converted & (day != month)
    enough = 1 if origin(column).get("excel") else 3  # elsewhere, a few may be chance
    halved = left.any() and (day[left] > 12).all() and (day[converted] <= 12).all()
    if halved and swapped.sum() >= enough:
        fault = (
            "may have its day and month swapped: a spreadsheet made dates of the days up to the "
            f"12th, and left the others as text, such as '{texts[int(np.argmax(left))]}'"
        )
        remedy = "Give the original file, or import it again with this column as text."
        raise column_error(column, swapped[codes], fault, remedy)


def parse_dates(column: pd.Series) -> tuple[pd.Series, np.ndarray]:
    """The column as days, NaT where blank or unreadable, and which rows were unreadable.

    The column's own values decide whether the day or the month leads, then the rest of its
    file. If they leave 03/04/2021 with two readings, that is an error.
    """
    if pd.api.types.is_datetime64_any_dtype(column.dtype):
        days = pd.DatetimeIndex(column).tz_localize(None).to_numpy().astype("datetime64[D]")
        return like(column, days.astype("datetime64[s]")), np.zeros(len(column), dtype=bool)
    facts = origin(column)
    codes, texts = _distinct(column)
    blank = np.array([text.lower() in BLANKS for text in texts], dtype=bool)
    days = _readings(texts, facts.get("date_order") or "dmy")
    if not facts.get("date_order"):
        other = _readings(texts, "mdy")
        lead = int(np.isnat(other)[codes].sum()) - int(np.isnat(days)[codes].sum())
        doubtful = (days != other) & ~np.isnat(days) & ~np.isnat(other)
        if lead < 0 or (lead == 0 and facts.get("date_order_seen") == "mdy"):
            days = other
        elif lead == 0 and facts.get("date_order_seen") != "dmy":
            doubtful &= np.array(["." not in text for text in texts], dtype=bool)  # 3.4. is April
            if doubtful.any():
                remedy = setting_remedy(column, "date_order: dmy", "date_order: mdy")
                fault = "has two readings: the day or the month may come first"
                raise column_error(column, doubtful[codes], fault, remedy)
    if facts.get("excel"):  # a date cell that lost its format shows Excel's count of days
        for position in np.flatnonzero(np.isnat(days)):
            if re.fullmatch(r"\d{5}(\.\d+)?", texts[position]):
                days[position] = _EXCEL_ZERO + int(texts[position][:5])
    _refuse_half_converted(column, codes, texts, days)
    return like(column, days.astype("datetime64[s]")[codes]), (np.isnat(days) & ~blank)[codes]
