"""A rating variable from the labels that someone typed for it, and the book's own values."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.files.labels import MISSING, NamedRange, spans_named
from workbench.files.levels import match, match_labels, text_series
from workbench.files.numeric_text import parse_numbers
from workbench.models.cuts import band_labels, printed
from workbench.tariff.variables import Variable

_BLANK = re.compile(r"\(?(?:missing|blank|unknown|not known|n/?a)\)?", re.IGNORECASE)
_REST = re.compile(r"(?:all |any )?(?:others?|else|remaining)|rest|default|all|any", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?-(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)", re.I)
_MOST_DECIMALS = 6


@dataclass(frozen=True)
class TypedClasses:
    """The variable, and the levels of it that each typed label stands for."""

    variable: Variable
    named: dict[str, list[str]]
    rest: set[str]  # labels such as "all other", for whatever their table does not name
    remarks: list[str] = field(default_factory=list)


def is_banded(labels: list[str], values: pd.Series) -> bool:
    """For a column that the study does not describe: whether it is numbers, typed as ranges."""
    ranges = any(span and span.low < span.high for span in spans_named(labels))
    return ranges and not parse_numbers(values)[1].any()


def typed_levels(places: dict[str, str], values: pd.Series) -> TypedClasses:
    """A label is a level, a list of levels, or a range of levels that are numbers."""
    known = values.cat.categories
    labels = list(places)
    numbers = pd.to_numeric(pd.Series(known), errors="coerce").to_numpy(dtype=float)
    found = match(text_series(labels), known)
    named, rest = {}, set()
    for label, at, span in zip(labels, found, spans_named(labels), strict=True):
        parts = re.split(r"\s*[,;/&+]\s*|\s+(?:and|or)\s+", label)
        if at >= 0:
            named[label] = [known[at]]
        elif _BLANK.fullmatch(label):
            named[label] = [MISSING]
        elif _REST.fullmatch(label):
            rest.add(label)
        elif span and span.low < span.high and (inside := _within(numbers, span)).any():
            named[label] = list(known[inside])
        elif len(parts) > 1 and all(parts) and ((own := _among(parts, known)) >= 0).any():
            named[label] = [known[p] if p >= 0 else x for x, p in zip(parts, own, strict=True)]
        else:
            named[label] = [label]
    levels = [level for each in named.values() for level in each] + list(known if rest else ())
    variable = Variable(column=str(values.name), kind="levels", levels=tuple(dict.fromkeys(levels)))
    return TypedClasses(variable, named, rest)


def _among(labels: list[str], known: pd.Index) -> np.ndarray:
    return match_labels(text_series(labels), text_series(known))


def _within(numbers: np.ndarray, span: NamedRange) -> np.ndarray:
    above = numbers > span.low if span.holds_low is False else numbers >= span.low
    return above & (numbers < span.high if span.holds_high is False else numbers <= span.high)


def typed_bands(tables: list[dict[str, str]], values: pd.Series) -> list[TypedClasses]:
    """For each table's labels, with their places. All have one variable, cut wherever any is."""
    column, known = str(values.name), values.dropna().to_numpy()
    step = next(
        (10.0**-d for d in range(_MOST_DECIMALS) if np.allclose(known, known.round(d), 0, 1e-9)),
        10.0**-_MOST_DECIMALS,
    )
    read = [_edges(places, known, step, column) for places in tables]
    cuts = sorted({e for edges, _ in read for pair in edges.values() for e in pair} - {-inf, inf})
    starts, levels = np.array([-inf, *cuts]), list(band_labels(cuts, step == 1))
    has_blank = any(_BLANK.fullmatch(x) or _REST.fullmatch(x) for each in tables for x in each)
    variable = Variable(
        column=column,
        kind="bands",
        levels=(*levels, MISSING) if has_blank else tuple(levels),
        cuts=tuple(cuts),
        observed=(float(known.min()), float(known.max())) if len(known) else None,
    )
    classes = []
    for places, (edges, remarks) in zip(tables, read, strict=True):
        named = {
            label: [levels[at] for at in np.flatnonzero((starts >= low) & (starts < high))]
            for label, (low, high) in edges.items()
        }
        named |= {label: [MISSING] for label in places if _BLANK.fullmatch(label)}
        classes.append(TypedClasses(variable, named, set(filter(_REST.fullmatch, places)), remarks))
    return classes


def _edges(
    places: dict[str, str], known: np.ndarray, step: float, column: str
) -> tuple[dict[str, tuple[float, float]], list[str]]:
    """Each band's lowest value and the lowest beyond it, where values are `step` apart."""
    labels = [x for x in places if not (_BLANK.fullmatch(x) or _REST.fullmatch(x))]
    spans = {}
    for label, span in zip(labels, spans_named(labels), strict=True):
        if span is None or _DATE.match(label):
            remedy = "Write it as 18-25, <25 or 65+."
            if _DATE.match(label):
                remedy = "A spreadsheet may have made a date of it: type it as text, as in 1 to 5."
            raise InputError(f"{places[label]}: '{label}' is not a band of {column}. {remedy}")
        spans[label] = span
    order = sorted(spans, key=lambda label: spans[label][:2])
    if not order:
        return {}, []
    points = [span.low for span in spans.values() if span.low == span.high]
    as_starts = all(s.low == s.high or inf in (-s.low, s.high) for s in spans.values()) and points
    # A value on an edge that two bands name goes the way that the table's other edges show.
    upward = not any(
        (a.holds_high and a.low < a.high) or b.holds_low is False
        for a, b in pairwise(spans[label] for label in order)
        if a.high == b.low
    )
    starts, ends, shared = [_start(spans[order[0]], step)], [], []
    for before, label in pairwise(order):
        a, b = spans[before], spans[label]
        end, start = _end(a, step), _start(b, step)
        if b.low == -inf and a.high < b.high:  # up to 25, up to 35
            start = end
        elif a.high == inf and a.low < b.low:  # 18+, 25+
            end = start
        elif a.high == b.low and None in (a.holds_high, b.holds_low):
            says_lower = a.holds_high or b.holds_low is False
            says_upper = b.holds_low or a.holds_high is False
            end = start = b.low if says_upper or (upward and not says_lower) else _past(b.low, step)
            shared += [] if says_lower or says_upper else [b.low]
        elif a.high == b.low and a.holds_high and b.high == inf and b.holds_low:  # 5, 5+
            start = end
        elif end > start:
            raise InputError(
                f"{places[label]}: the bands '{before}' and '{label}' of {column} overlap. Give "
                "each value one band."
            )
        elif as_starts or _follows(a, b):
            end = start
        starts.append(start)
        ends.append(end)
    ends.append(inf if as_starts else _end(spans[order[-1]], step))
    # An end that no row passes is left open, so that the tariff has no band without a price.
    starts[0] = starts[0] if (known < starts[0]).any() else -inf
    ends[-1] = ends[-1] if (known >= ends[-1]).any() else inf
    remarks = []
    if on_edge := [edge for edge in shared if (known == edge).any()]:
        remarks.append(
            f"Two bands of {column} name {printed(on_edge)[0]}, and it is read as in the "
            f"{'upper' if upward else 'lower'} one."
        )
    if as_starts and not np.isin(known[(known > points[0]) & (known < max(points))], points).all():
        remarks.append(f"Each number listed for {column} is read as the start of a band.")
    return dict(zip(order, zip(starts, ends, strict=True), strict=True)), remarks


def _past(value: float, step: float) -> float:
    """The next value that the column can have."""
    return round((np.floor(value / step + 1e-6) + 1) * step, _MOST_DECIMALS) + 0.0


def _start(span: NamedRange, step: float) -> float:
    return float(_past(span.low, step)) if span.holds_low is False else span.low


def _end(span: NamedRange, step: float) -> float:
    is_open = span.holds_high is False or span.high == inf
    return span.high if is_open else float(_past(span.high, step))


def _follows(a: NamedRange, b: NamedRange) -> bool:
    """Whether one starts a unit of the last digit after the other ends: 18-25, and then 26."""
    decimals = max(len(text.partition(".")[2]) for text in printed([a.high, b.low]))
    holds_both = a.holds_high is not False and b.holds_low is not False
    return holds_both and b.low - a.high < 1.5 * 10.0**-decimals
