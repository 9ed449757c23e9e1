"""The label of a missing value, and the one order in which levels are listed."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from workbench.files.scales import by_amount, by_grade, is_coded

MISSING = "(missing)"  # the level that stands for a missing value

_MANY = 100_000  # so many labels are ids, whose order nobody reads
_DIGITS = 20  # before the decimal point


def level_order(labels: pd.Series) -> np.ndarray:
    """The positions that sort distinct labels as a person would, with a missing value last.

    Numbers count by their value wherever they stand: -1, 2, 9.5, 10; A2, A10; 1.25 t, 1.5 t.
    So do ranges: <5, 5-999, 1,000-2,000, over 2k.
    """
    last = (labels == MISSING).to_numpy()
    keys = {}
    if (labels.str.fullmatch(r"-?[0-9]+(?:\.[0-9]+)?") | last).all():
        keys["value"] = pc.cast(pa.array(labels.mask(last).array), pa.float64())
    elif len(labels) <= _MANY and (scale := by_amount(labels[~last].tolist())):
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
    if order := by_amount(known) or by_grade(known):
        return order
    if len(known) < 3 or is_coded(known):  # two levels are neighbours in either order
        return natural_order(known)
    return (by_amount(numbered) or []) if 2 * len(numbered) > len(known) else []
