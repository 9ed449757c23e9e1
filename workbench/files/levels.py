"""Levels and keys as text: the same label from any file format, and matching across files."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workbench.errors import InputError
from workbench.files.labels import MISSING, level_order
from workbench.files.numeric_text import parse_numbers
from workbench.files.origin import mark_origin, origin

_PLAIN_NUMBER = r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE]\+\d+)?"


def text_series(values: Any) -> pd.Series:
    """Labels as a Series of text."""
    return pd.Series(pd.array(values, dtype="str"))


def _number_labels(values: np.ndarray) -> pd.Series:
    """1000.0 is "1000", whether the file stored it as a whole number or not."""
    if values.dtype.kind in "iu":
        return text_series(pc.cast(pa.array(values), pa.large_string()))
    whole = (values == np.round(values)) & (np.abs(values) < 2.0**63)
    integers = pc.cast(pa.array(np.where(whole, values, 0).astype(np.int64)), pa.large_string())
    return text_series(pc.if_else(whole, integers, pc.cast(pa.array(values), pa.large_string())))


def _without_number_format(labels: pd.Series, column: pd.Series) -> pd.Series:
    """ "1000.0", "1e+05" and "$1,000" lose their format. Codes such as 01.10 and 45.20 do not."""
    filled = labels[labels != ""]
    if not filled.str.contains(r"\.0+$|[eE]\+|\d[,' ’]\d|[$€£]").any():
        return labels
    filled = filled[filled != "NA"]
    if filled.str.contains(r"^0\d").any():
        return labels
    mark_origin(filled, **origin(column))
    try:
        values, wrong = parse_numbers(filled)
    except InputError:  # with two readings, a level may as well stay as it was written
        return labels
    if wrong.any() or values.isna().any() or values.abs().max() >= 2.0**53:
        return labels
    if filled.str.fullmatch(_PLAIN_NUMBER).all() and (values % 1 != 0).any():
        return labels.str.replace(r"\.0$", "", regex=True)
    labels = labels.copy()
    labels[filled.index] = _number_labels(values.to_numpy()).array
    return labels


def written(column: pd.Series, width: int | None = None) -> tuple[np.ndarray, pd.Series]:
    """Each row's code, and the trimmed label of each code. A blank's label is ""."""
    codes, distinct = pd.factorize(column.array)
    distinct = pd.Index(distinct)
    if isinstance(distinct, pd.CategoricalIndex):
        distinct = distinct.astype(distinct.categories.dtype)
    if distinct.dtype.kind in "iuf":
        labels = _number_labels(np.asarray(distinct.array.to_numpy()))
    else:
        text = pa.array(text_series(distinct.astype("str")).array, type=pa.large_string())
        if not pc.all(pc.string_is_ascii(text)).as_py():
            text = pc.replace_substring_regex(text, r"[\x{200b}\x{feff}]", "")
            text = pc.replace_substring_regex(text, r"\p{Z}", " ")
            text = pa.array(text_series(text).str.normalize("NFC").array, type=pa.large_string())
        text = pc.utf8_trim_whitespace(text)
        if pc.any(pc.starts_with(text, '="')).as_py():  # ="0123" keeps a zero from a spreadsheet
            text = pc.replace_substring_regex(text, r'^="([^"]*)"$', r"\1")
        labels = _without_number_format(text_series(text), column)
        truth = labels.str.fullmatch("(?i)true|false|")
        labels = labels.str.lower() if truth.all() else labels
    if width:
        labels = labels.mask(labels.str.fullmatch(r"\d+"), labels.str.pad(width, fillchar="0"))
    if (codes < 0).any():
        codes = np.where(codes < 0, len(labels), codes)
        labels = pd.concat([labels, text_series([""])], ignore_index=True)
    return codes, labels


def bare_forms(labels: pd.Series) -> pd.Series:
    """Codes without the zeros that a spreadsheet drops."""
    text = labels.str.replace(r"^0+(\d[\d.]*)$", r"\1", regex=True)
    return text.str.replace(r"^(\d+)(?:\.0+|(\.\d*[1-9])0+)$", r"\1\2", regex=True)


def loose_forms(labels: pd.Series) -> pd.Series:
    """Labels without their letter case and spaces."""
    text = pc.utf8_lower(pa.array(labels.array))
    if pc.any(pc.match_substring_regex(text, "[！-～]")).as_py():  # East Asian full-width letters
        text = pc.utf8_normalize(text, form="NFKC")
    if pc.any(pc.match_substring_regex(text, r"\s")).as_py():
        text = pc.replace_substring_regex(text, r"\s+", "")
    return text_series(text)


def categorical(codes: np.ndarray, labels: pd.Series) -> pd.Categorical:
    """The rows' labels, which may repeat, as levels in their natural order."""
    inner, distinct = pd.factorize(labels.mask(labels == "", MISSING).array)
    names = text_series(distinct)
    order = level_order(names)
    rank = np.empty(len(order), dtype=np.int32)
    rank[order] = np.arange(len(order))
    return pd.Categorical.from_codes(rank[inner][codes], pd.Index(names.array[order]))


def spell_levels(
    column: pd.Series, *, merge: bool = True, width: int | None = None
) -> tuple[pd.Categorical, dict[str, list[str]]]:
    """The column's levels, and for each merged level the other spellings that it took in.

    Spellings that differ only in letter case or spaces take the most frequent one's name.
    """
    codes, labels = written(column, width)
    merged: dict[str, list[str]] = {}
    if (
        merge
        and (forms := loose_forms(labels).nunique()) < len(labels)
        and forms < labels.nunique()
    ):
        rows = pd.Series(np.bincount(codes, minlength=len(labels))).groupby(labels).sum()
        ranked = text_series(rows.sort_values(ascending=False, kind="stable").index)
        chosen = ranked.groupby(loose_forms(ranked)).transform("first")
        for spelling, name in zip(ranked[ranked != chosen], chosen[ranked != chosen], strict=True):
            merged.setdefault(name, []).append(spelling)
        labels = text_series(chosen.array[pd.Index(ranked).get_indexer(labels)])
    return categorical(codes, labels), merged


def _positions(labels: pd.Series, known: pd.Series) -> np.ndarray:
    """Where each label is among the known ones; -1 unless it is there exactly once."""
    once = np.flatnonzero(~known.duplicated(keep=False))
    found = pc.index_in(pa.array(labels.array), pa.array(known.array[once]))
    return np.append(once, -1)[pc.fill_null(found, -1).to_numpy()]


def match_labels(labels: pd.Series, known: pd.Series, *, loosely: bool = True) -> np.ndarray:
    """Each label's position among `known`, or -1.

    An exact match wins. Failing that, letter case and spaces are overlooked, and so are the
    zeros that a spreadsheet drops from a code, as long as only one known label fits.
    """
    found = _positions(labels, known)

    def retry(simplify: Callable[[pd.Series], pd.Series]) -> None:
        if (lost := found < 0).any():
            found[lost] = _positions(simplify(labels[lost]), simplify(known))

    if loosely and (found < 0).any():
        retry(loose_forms)
        if not (labels.str.match(r"0\d").any() and known.str.match(r"0\d").any()):
            retry(bare_forms)
    return found


def match(column: pd.Series, known: Sequence[str] | pd.Index) -> np.ndarray:
    """Each row's position among the `known` labels, or -1. A blank matches MISSING."""
    codes, labels = written(column)
    return match_labels(labels.mask(labels == "", MISSING), text_series(known))[codes]
