"""Periods as people write them: 2021, FY-21, 2020/21, 2021H1, Q3 2021, Jan-21, 202103, dates."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.files.date_text import full_year, month_named, parse_dates
from workbench.files.levels import written
from workbench.files.numeric_text import BLANKS
from workbench.files.origin import mark_origin, origin

MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}
DAY = 0  # the length, in months, of a label that is a date
FIRST_YEAR = 1000  # a lower number counts periods, and is no year

_UNITS = {
    **dict.fromkeys(("y", "yr", "year", "fy", "ay", "uy", "py", "cy", "uwy", "yoa"), 12),
    **dict.fromkeys(("h", "hy", "half", "s", "sem", "semester"), 6),
    **dict.fromkeys(("q", "qtr", "quarter", "t", "trim", "k", "kw"), 3),
    **dict.fromkeys(("m", "mth", "month"), 1),
}
_FULL_YEAR = r"(?:1[89]\d\d|2[01]\d\d)"
_YEAR_WITHIN = re.compile(rf"(?<!\d)({_FULL_YEAR})(?:[01]\d(?:[0-3]\d)?)?(?!\d)")
_NUMBERED = re.compile(r"([^\W\d]*)\s*(-?\d{1,4})")  # 3, Y3, year 3
_YEAR_PREFIX = re.compile(r"(?<![a-z])(?:[faupc]y|uwy|yoa)(?![a-z])")
_TWO_YEARS = re.compile(rf"({_FULL_YEAR}|\d\d(?=\s*[-/–_]))\s*([-/–_]?)\s*({_FULL_YEAR}|\d\d)")
_DATE = re.compile(r"\d+\D+\d+\D+\d|\d+\W*[^\W\d]{3,}\W*\d|^[^\W\d]{3,}\W*\d+\D+\d|^\d{8}$")
_UNKNOWN = (np.nan, np.nan)


@dataclass(frozen=True, kw_only=True)
class PeriodLabels:
    """What each distinct label of a column says. `codes` gives each row's label."""

    codes: np.ndarray
    texts: pd.Series
    month: np.ndarray  # the first, counted from January of the year 0; NaN if it names no year
    months: np.ndarray  # the length that it names, or DAY; NaN if it names none
    day: np.ndarray  # NaT unless it is a date
    number: np.ndarray  # 3 for "3", "Y3" or "March"; else NaN
    blank: np.ndarray
    two_years: bool  # they are written as 2019/20

    @property
    def wrong(self) -> np.ndarray:
        """The rows whose label is no period."""
        return (np.isnan(self.month) & np.isnan(self.number) & ~self.blank)[self.codes]

    def among(self, rows: np.ndarray) -> np.ndarray:
        """Which labels these rows have, blanks apart."""
        return (np.bincount(self.codes[rows], minlength=len(self.texts)) > 0) & ~self.blank


def month_index(days: np.ndarray) -> np.ndarray:
    """The month of each day, counted from January of the year 0; NaN for a blank."""
    return np.where(np.isnat(days), np.nan, days.astype("datetime64[M]").astype(float) + 1970 * 12)


def _year(text: str) -> float:
    if len(text) == 2:
        return full_year(int(text))
    return int(text) if re.fullmatch(_FULL_YEAR, text) else np.nan


def _part(year: str, number: str | float, months: int) -> tuple[float, float]:
    """The first month and the length of one half, quarter or month of a year."""
    if not 1 <= float(number) <= 12 // months or np.isnan(_year(year)):
        return _UNKNOWN
    return _year(year) * 12 + (float(number) - 1) * months, months


def _without_second_year(texts: list[str]) -> list[str] | None:
    """2019/20 as 2019, if every label is so written. 2011-12 alone is a month."""
    found = [_TWO_YEARS.search(text) for text in texts]
    pairs = [each for each in found if each]
    if not pairs or any((int(each[1]) + 1 - int(each[3])) % 100 for each in pairs):
        return None
    alone = len({each[0] for each in pairs}) == 1
    if alone and 1 <= int(pairs[0][3]) <= 12 and pairs[0][2] != "/":
        return None
    return [
        text.replace(each[0], f" {_year(each[1]):.0f} ") if each else text
        for text, each in zip(texts, found, strict=True)
    ]


def _with_word(text: str, word: str, figures: list[str]) -> tuple[float, float]:
    """2021Q3, Q3 2021, 3Q21, 2021M03, Jan-21."""
    if len(figures) == 1 and len(word) >= 3:
        return _part(figures[0], month_named(word) or 0, 1)
    months = _UNITS.get(word, 12)
    if months == 12:
        return _UNKNOWN
    if len(figures) == 1:  # Q321
        return _part(figures[0][1:], figures[0][0], months)
    if len(figures) != 2:
        return _UNKNOWN
    first, second = figures
    year_leads = len(first) > len(second) or (len(first) == len(second) and text[0].isdigit())
    return _part(first, second, months) if year_leads else _part(second, first, months)


def _in_figures(pairs: list[list[str]], points: bool) -> list[tuple[float, float]]:
    """2021-03, 03/2021, 2021.3, 03/21: the whole column says which is the year, and of what."""
    if all(len(a) == len(b) for a, b in pairs):
        first, second = ({int(pair[side]) for pair in pairs} for side in (0, 1))
        year_leads = max(first) > 12 or (max(second) <= 12 and len(second) > len(first))
        pairs = pairs if year_leads else [pair[::-1] for pair in pairs]
    else:
        pairs = [sorted(pair, key=len, reverse=True) for pair in pairs]
    parts = {part for _, part in pairs}
    if points and parts <= {"0", "00", "25", "5", "50", "75"}:  # decimal years
        months = 3 if parts & {"25", "75"} else 6
        return [_part(year, float(f"0.{part}") * 12 / months + 1, months) for year, part in pairs]
    if points and any(
        len(part) == 2 and part[0] == "0" for part in parts
    ):  # the number 2021.10 lost its zero
        return [_part(year, part.ljust(2, "0"), 1) for year, part in pairs]
    years = {year for year, _ in pairs}
    months = 6 if parts == {"1", "2"} and len(years) > 1 else 3 if parts <= set("1234") else 1
    return [_part(year, part, months) for year, part in pairs]


def _spans(texts: Sequence[str], prefixed: Sequence[bool]) -> np.ndarray:
    """The first month and the length of each label that is not a date."""
    spans, pairs = np.full((len(texts), 2), np.nan), {}
    for place, text in enumerate(texts):
        words, figures = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
        words = [word for word in words if word not in ("st", "nd", "rd", "th")]
        if len(words) == 1:
            spans[place] = _with_word(text.strip(), words[0], figures)
        elif words or not figures:
            continue
        elif len(figures) == 2 and not np.isnan(_year(max(figures, key=len))):
            pairs[place] = figures
        elif len(figures) == 1 and len(only := figures[0]) in (5, 6):  # 20213, 202103, 032021
            year_leads = not np.isnan(_year(only[:4])) and int(only[4:]) <= 12
            if year_leads or not np.isnan(_year(only[-4:])):
                pairs[place] = [only[:4], only[4:]] if year_leads else [only[-4:], only[:-4]]
        elif len(figures) == 1 and prefixed[place]:  # FY-21
            spans[place] = _part(figures[0], 1, 12)
    if points := any("." in texts[place] for place in pairs):  # 2021.0 is written 2021
        whole = [place for place, text in enumerate(texts) if re.fullmatch(_FULL_YEAR, text)]
        pairs |= {place: [texts[place], "0"] for place in whole}
    if pairs:
        spans[list(pairs)] = _in_figures(list(pairs.values()), points)
    return spans


def _days(texts: pd.Series, column: pd.Series) -> tuple[np.ndarray, bool]:
    """The dates, and whether their months are sure. 01/03/2021 among first days is 1 March."""

    def read(**facts: str) -> np.ndarray:
        named = texts.rename(column.name)
        mark_origin(named, **(origin(column) | facts))
        return parse_dates(named)[0].to_numpy().astype("datetime64[D]")

    with suppress(InputError):
        return read(), True
    readings = [read(date_order_seen=order) for order in ("dmy", "mdy")]
    for days in readings:
        if (days == days.astype("datetime64[M]"))[~np.isnat(days)].all():
            return days, True
    return readings[0], False


def _counted(text: str) -> tuple[float, float]:
    """The number of a label with no year, and the length that it names."""
    if found := _NUMBERED.fullmatch(text):
        # One letter may stand for anything: T1 is as often a time as a trimester.
        word = "" if found[1] in ("s", "t", "k", "kw") else found[1]
        return float(found[2]), _UNITS.get(word, np.nan)
    if text.isalpha() and (number := month_named(text)):
        return number, 1
    return _UNKNOWN


def read_labels(column: pd.Series) -> PeriodLabels:
    """Read a column of periods. A label that is not understood, but holds a year, is that year."""
    stamped = pd.api.types.is_datetime64_any_dtype(column.dtype)
    codes, texts = written(parse_dates(column)[0] if stamped else column)
    lowered = texts.str.lower()
    blank = lowered.isin(BLANKS).to_numpy()
    month, months, number = np.full((3, len(texts)), np.nan)
    day = np.full(len(texts), np.datetime64("NaT", "D"))

    like_dates = np.array([bool(_DATE.search(text)) for text in lowered], dtype=bool)
    if origin(column).get("excel"):  # a date cell that lost its format
        like_dates |= texts.str.fullmatch(r"[3-9]\d{4}").to_numpy()
    if like_dates.any():
        days, sure = _days(texts[like_dates], column)
        month[like_dates] = month_index(days if sure else days.astype("datetime64[Y]"))
        months[like_dates] = np.where(np.isnat(days), np.nan, DAY if sure else 12)
        day[like_dates] = days if sure else np.datetime64("NaT", "D")

    rest = np.flatnonzero(np.isnan(month) & ~blank)
    given = list(lowered.iloc[rest])
    bare = [_YEAR_PREFIX.sub(" ", text) for text in given]
    single = _without_second_year(bare)
    prefixed = [before != after for before, after in zip(given, bare, strict=True)]
    month[rest], months[rest] = _spans(single or bare, prefixed).T
    for place, text, short in zip(rest, given, single or bare, strict=True):
        number[place], named = _counted(text)
        if np.isnan(month[place]):
            year = _YEAR_WITHIN.search(short)
            month[place], months[place] = (int(year[1]) * 12, 12) if year else (np.nan, named)
    return PeriodLabels(
        codes=codes,
        texts=texts,
        month=month,
        months=months,
        day=day,
        number=number,
        blank=blank,
        two_years=single is not None,
    )
