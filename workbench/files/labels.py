"""The label of a missing value, and the one order in which levels are listed."""

import re
from collections.abc import Iterable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

MISSING = "(missing)"  # the level that stands for a missing value
NEW_NODE = "(new)"  # in a two-way table, the class of a group that the tariff does not list

_MANY = 100_000  # so many labels are ids, whose order nobody reads
_DIGITS = 20  # before the decimal point
_MOST_LABELS = 500  # more are codes, and no scale

_BELOW = re.compile(
    r"=?<=?|\b(?:(?:no|not) more than|under|below|less|fewer|lower|younger|smaller|before|earlier"
    r"|up ?to|until|at most|max(?:imum)?|l[te]|pre)\b|^to\b"
)
_ABOVE = re.compile(
    r"=?>=?|\+|\b(?:(?:no|not) less than|over|above|more|greater|higher|older|larger|after|later"
    r"|at least|up(?:wards?)?|onwards?|plus|from|since|exceeding|g[te]|post)\b|^min(?:imum)?\b"
)
_STRICTLY_ABOVE = re.compile(r"^[^\d=]*?(?:>(?!=)|\b(?:over|above|than|after|exceeding|gt|post)\b)")
_AT_MOST = re.compile(
    r"<=|=<|\b(?:(?:no|not) more than|up ?to|until|at most|max(?:imum)?|le|or|and)\b|^to\b|&"
)
_JOINING = {"to", "and", "or", "than", "between", "equal", "through", "thru", "x"}
_SYMBOLS = str.maketrans(
    {"≤": "<=", "⩽": "<=", "≦": "<=", "≥": ">=", "⩾": ">=", "≧": ">=", "_": " ", "∞": "inf"}
    | dict.fromkeys("\u2212\u2013\u2014", "-")
    | dict.fromkeys("\u00a0\u202f", " ")
    | {"\u2019": "'"}
)
_BRACKETED = re.compile(r"[(\[\]]([^,;]+|.+(?=, |;))[,;](.+)[)\[\]]")
_AMOUNT = re.compile(r"(\d+(?:[.,']\d+| \d{3}(?!\d))*|(?<![\w.])\.\d+)(e[+-]?\d+)? ?([^\W\d]*)")
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:[.,]\d+)?") for mark in ".,"}

# Each measure's units, by their size. "m" is the first of these that suits the other labels.
_MEASURES: tuple[dict[str, float], ...] = (
    {"": 1, "k": 1e3, "thousand": 1e3, "b": 1e9, "bn": 1e9, "billion": 1e9}
    | dict.fromkeys(("m", "mm", "mn", "mio", "mil", "million"), 1e6),
    {"d": 1, "day": 1, "w": 7, "wk": 7, "week": 7, "y": 360, "yr": 360, "year": 360}
    | dict.fromkeys(("m", "mo", "mth", "month"), 30),
    {"mm": 0.001, "cm": 0.01, "m": 1, "km": 1e3},
    {"g": 0.001, "kg": 1, "t": 1e3, "ton": 1e3, "tonne": 1e3},
    {"w": 1, "kw": 1e3, "mw": 1e6},
)
# From the lowest. Words joined by | take the same place.
_GRADES = (
    "none|nil very_low low|l medium|med|mid|middle|moderate|average|m high|h very_high",
    "micro|tiny very_small|xs small|s medium|med|mid|m large|big|l very_large|xl xxl",
    "very_poor poor|bad fair average good very_good excellent",
    "none minor|slight moderate major|serious severe",
    "light medium heavy",
    "short medium long",
    "young adult|middle_aged old|senior",
    "bronze silver gold platinum",
    "zero|none one two three four five six seven eight nine ten",
    "i ii iii iv v vi vii viii ix x xi xii xiii xiv xv xvi xvii xviii xix xx",
)


def level_order(labels: pd.Series) -> np.ndarray:
    """The positions that sort distinct labels as a person would, with a missing value last.

    Numbers count by their value wherever they stand: -1, 2, 9.5, 10; A2, A10; 1.25 t, 1.5 t.
    So do ranges: <5, 5-999, 1,000-2,000, over 2k.
    """
    last = (labels == MISSING).to_numpy()
    keys = {}
    if (labels.str.fullmatch(r"-?[0-9]+(?:\.[0-9]+)?") | last).all():
        keys["value"] = pc.cast(pa.array(labels.mask(last).array), pa.float64())
    elif len(labels) <= _MANY and (scale := _by_amount(labels[~last].tolist())):
        keys["place"] = pa.array(pd.Index(scale).get_indexer(pd.Index(labels)))
    elif len(labels) <= _MANY:
        text = pc.utf8_lower(pa.array(labels.array))
        negative = pc.replace_substring_regex(text, r"(?s)^(-\d+(?:\.\d+)?)?.*$", r"\1")
        keys["negative"] = pc.cast(pc.if_else(pc.equal(negative, ""), "0", negative), pa.float64())
        # Whole parts get one width, and marks that sort before any character close each number.
        padded = pc.replace_substring_regex(text, r"\d+(\.\d+)?", f"\x01{'0' * _DIGITS}\\0\x01")
        keys["text"] = pc.replace_substring_regex(padded, f"\x010*(\\d{{{_DIGITS}}})", "\x01\\1")
    table = pa.table({"last": last, **keys, "label": pa.array(labels.array)})
    return pc.sort_indices(table, [(key, "ascending") for key in table.column_names]).to_numpy()


def natural_order(labels: Iterable[str]) -> list[str]:
    """The labels in `level_order`."""
    texts = pd.Series(list(labels), dtype="str")
    return texts.iloc[level_order(texts)].tolist() if len(texts) else []


def evident_order(labels: Sequence[str]) -> list[str]:
    """From the lowest, those labels whose spelling shows their order; none if it does not.

    Amounts keep their order beside a few labels with no number, such as "unknown", which are
    left out. The alphabet is no evidence, except for codes such as A, B and C.
    """
    known = [label for label in labels if label != MISSING]
    numbered = [label for label in known if any(map(str.isdigit, label))]
    if order := _by_amount(known) or _by_grade(known):
        return order
    if len(known) < 3 or _is_coded(known):  # two levels are neighbours in either order
        return natural_order(known)
    return (_by_amount(numbered) or []) if 2 * len(numbered) > len(known) else []


def _by_amount(labels: Sequence[str]) -> list[str] | None:
    """The labels from the lowest, if each is an amount or a range of amounts, of one measure."""
    if len(labels) > _MOST_LABELS or not all(re.search(r"\d", label) for label in labels):
        return None
    texts = [_plain(label) for label in labels]
    amounts = [list(_AMOUNT.finditer(text)) for text in texts]
    if not all(0 < len(found) <= 2 for found in amounts):
        return None
    units = {_unit(match) for found in amounts for match in found}
    measure = next((each for each in _MEASURES if units <= {"", *each}), None)
    if measure is None:  # such as "10k miles" beside "500 miles"
        measure = _MEASURES[0]
    # What is left of each label must say the same, as "age" or "cc" does, or nothing.
    others = [_other_words(text, measure) for text in texts]
    if not all(words <= max(others, key=len) for words in others):
        return None
    mark = _decimal_mark([match[1] for found in amounts for match in found])
    places = [_place(*each, measure, mark) for each in zip(texts, amounts, strict=True)]
    if None in places or len(set(places)) < len(places):
        return None
    ends = [high for low, _, high in sorted(filter(None, places)) if low < high < inf]
    if ends != sorted(ends):  # "Q1 2021" and "Q4 2020" are no ranges
        return None
    return [label for _, label in sorted(zip(places, labels, strict=True))]


class NamedRange(NamedTuple):
    """The amounts that a label names. An end `holds` its own value, or not, or does not say."""

    low: float
    high: float
    holds_low: bool | None = None
    holds_high: bool | None = None


def spans_named(labels: Sequence[str]) -> list[NamedRange | None]:
    """Each label as a range, such as 18-25, <25, 65+ or (1k, 5k]; None for one that is not."""
    texts = [_plain(label) for label in labels]
    amounts = [list(_AMOUNT.finditer(text)) for text in texts]
    mark = _decimal_mark([match[1] for found in amounts for match in found])
    spans: list[NamedRange | None] = []
    for label, text, found in zip(labels, texts, amounts, strict=True):
        place = _place(text, found, _MEASURES[0], mark) if 0 < len(found) <= 2 else None
        spans.append(place and _span(label.strip(), text, found, *place))
    return spans


def _span(
    label: str, text: str, amounts: list[re.Match[str]], low: float, side: int, high: float
) -> NamedRange:
    bracketed = _BRACKETED.fullmatch(label)
    opens, closes = (label[0] == "[", label[-1] == "]") if bracketed else (None, None)
    if side < 0:
        return NamedRange(-inf, high, None, closes if bracketed else bool(_AT_MOST.search(text)))
    if high == inf:
        return NamedRange(low, inf, opens if bracketed else not side)
    if low == high:
        return NamedRange(low, high, True, True)
    if not bracketed:
        joint = text[amounts[0].end(1) : amounts[1].start()]
        closes = bool(_AT_MOST.search(joint)) if _BELOW.search(joint) else None
        opens = False if side else None
    return NamedRange(low, high, opens, closes)


def _by_grade(labels: Sequence[str]) -> list[str] | None:
    """The labels from the lowest, if they are grades: low to high, or I, II, III."""
    words = [re.findall(r"[^\W_]+|\+", label.casefold()) for label in labels]
    shared = set(words[0]).intersection(*words) if words else set()
    for ignored in (set(), shared):  # "risk" in "low risk" and "high risk"
        names = ["_".join(word for word in each if word not in ignored) for each in words]
        for grades in _GRADES:
            places = {x: at for at, same in enumerate(grades.split()) for x in same.split("|")}
            if len({places.get(name) for name in names} - {None}) == len(labels):
                return [x for _, x in sorted(zip(map(places.get, names), labels, strict=True))]
    return None


def _is_coded(labels: Sequence[str]) -> bool:
    """Whether labels are codes that sort as they stand: A, B1, B2; "1. Low", "2. High"; 2021Q3."""
    words = [label.casefold().split() for label in labels]
    shared = set(words[0]).intersection(*words) if words else set()
    codes = [" ".join(word for word in each if word not in shared) for each in words]
    if all(re.fullmatch(r"[a-z]\d*|[a-z][.):] .*|[a-z]_.*", code) for code in codes):
        return True
    leading = [re.match(r"(\d+)(?:[.):_]| ?-)? ?(?:[^\d\s.,]|(?<=[ _):])\d)", x) for x in codes]
    numbers = sorted(int(match[1]) for match in leading if match)
    if len(numbers) == len(labels) and numbers in (
        list(range(len(labels))),
        list(range(1, len(labels) + 1)),
    ):
        return True
    dated = all(re.match(r"\D*(?:19|20)\d\d(?!\d)", code) for code in codes)
    return dated and len({re.sub(r"\d+", "0", code) for code in codes}) == 1


def _plain(label: str) -> str:
    text = " ".join(label.casefold().translate(_SYMBOLS).split())
    if interval := _BRACKETED.fullmatch(text):
        low, high = (end.strip() for end in interval.groups())
        if "inf" in low or "inf" in high:
            return f"<{high}" if "inf" in low else f">{low}"
        return f"{low} to {high}"
    text = re.sub(r"\b(under|over|below|above|upto|lt|le|gt|ge)(?=\d)", r"\1 ", text)
    return re.sub(r"(?<=\d)(?=(?:plus|to|and|or)(?![^\W\d]))", " ", text)


def _singular(word: str) -> str:
    return word.removesuffix("s") or word


def _unit(amount: re.Match[str]) -> str:
    word = amount[3]
    return "" if word in _JOINING or _ABOVE.match(word) or _BELOW.match(word) else _singular(word)


def _other_words(text: str, measure: dict[str, float]) -> set[str]:
    rest = _ABOVE.sub(" ", _BELOW.sub(" ", _AMOUNT.sub(r" \3 ", text)))
    # Only a word that follows a number can be its unit: "B2" is no two billion.
    units = {_unit(match) for match in _AMOUNT.finditer(text)} & set(measure)
    return {_singular(word) for word in re.findall(r"[^\W\d]+", rest)} - _JOINING - units


def _decimal_mark(numbers: list[str]) -> str:
    """A comma or a point, as the labels' numbers show between them."""
    commas, points = ([number for number in numbers if mark in number] for mark in ",.")
    if not all(map(_GROUPED[","].fullmatch, commas)):
        return ","
    large = any(re.fullmatch(r"\d{3}|.*\.000|.*\..*\..*", number) for number in numbers)
    return "," if large and not commas and all(map(_GROUPED["."].fullmatch, points)) else "."


def _place(
    text: str, amounts: list[re.Match[str]], measure: dict[str, float], mark: str
) -> tuple[float, int, float] | None:
    """Where a label starts; whether it lies before, at or after that; and where it ends."""
    values, sizes = [], [measure.get(_unit(match), 1) for match in amounts]
    for at, match in enumerate(amounts):
        digits = re.sub(rf"[^\d{mark}]", "", match[1]).replace(",", ".")
        if digits.count(".") > 1:
            return None
        before = text[amounts[at - 1].end(1) if at else 0 : match.start()]
        # A dash is a sign unless it joins two amounts, or a word and an amount.
        sign = re.search(r"(?:[-/<>=]|\bto|\band) ?-$" if at else r"(?<!\w)-\W?$", before)
        values.append(float(digits + (match[2] or "")) * (-1 if sign else 1))
    if len(values) == 2:
        if not _unit(amounts[0]) and values[0] <= values[1]:  # "1-5k", but not "500-1k"
            sizes[0] = sizes[1]
        low, high = values[0] * sizes[0], values[1] * sizes[1]
        return (low, int(bool(_STRICTLY_ABOVE.match(text))), high) if low <= high else None
    value = values[0] * sizes[0]
    if _BELOW.search(re.sub(r"\b(?:no|not) less than", "", text)):
        reversed_sign = re.search(r"\d\W*< ?[^\W\d]*$", text)  # "25 < age"
        return (value, 1, inf) if reversed_sign else (value, -1, value)
    if _ABOVE.search(text) or text.endswith("-"):
        return value, int(bool(_STRICTLY_ABOVE.match(text))), inf
    return value, 0, value
