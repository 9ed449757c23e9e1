"""Levels of a hierarchy that are written into a code: prefixes, and NACE Rev. 2."""

from __future__ import annotations

import re

import pandas as pd

from workbench.files.levels import text_series

# The first and last division of each section (Regulation (EC) No 1893/2006, annex I).
NACE_SECTIONS = {
    "A": (1, 3), "B": (5, 9), "C": (10, 33), "D": (35, 35), "E": (36, 39), "F": (41, 43),
    "G": (45, 47), "H": (49, 53), "I": (55, 56), "J": (58, 63), "K": (64, 66), "L": (68, 68),
    "M": (69, 75), "N": (77, 82), "O": (84, 84), "P": (85, 85), "Q": (86, 88), "R": (90, 93),
    "S": (94, 96), "T": (97, 98), "U": (99, 99),
}  # fmt: skip
_SECTION_OF = {n: name for name, (low, high) in NACE_SECTIONS.items() for n in range(low, high + 1)}
NACE_DIGITS = {"division": 2, "group": 3, "class": 4, "subclass": 7}
# A section's letter, the digits, France's final letter, and any description after them.
_NACE = re.compile(r"([A-U])?[\s.-]*(\d[\d.,/ -]*?)?([A-Z])?(?:\s*[-–:]?\s+[^\W\d]{2}.*)?")


def prefixes(labels: pd.Series, length: int) -> pd.Series:
    """Each code's first letters and digits, in capitals."""
    return labels.str.replace(r"[\s./_-]", "", regex=True).str.upper().str.slice(0, length)


def _nace_level(code: str, level: str, stored_as_number: bool) -> str | None:
    found = _NACE.fullmatch(code.upper())
    if not code or not found:
        return None if code else ""
    letter, figures, suffix = found.groups("")
    if not figures:
        return letter if letter and not suffix else None
    division, *rest = re.split(r"[.,/ -]+", figures)
    digits = division.zfill(2) + "".join(rest)
    if stored_as_number and len(division) <= 2:  # the number 45.2 was typed as 45.20
        digits = digits.ljust(4, "0")
    section = _SECTION_OF.get(int(digits[:2]))
    if section is None or letter not in ("", section) or len(digits) > NACE_DIGITS["subclass"]:
        return None
    if level == "section":
        return section
    kept = digits[: NACE_DIGITS[level]] + (suffix if level == "subclass" else "")
    return f"{kept[:2]}.{kept[2:]}".rstrip(".")


def nace_levels(labels: pd.Series, level: str, *, stored_as_number: bool = False) -> pd.Series:
    """Each code cut to a level and written as 01.11; NaN for what is no NACE Rev. 2 code.

    A code that stops short of the level stands for itself.
    """
    stored_as_number = stored_as_number and bool(labels.str.contains(r"\.\d\d").any())
    return text_series([_nace_level(code, level, stored_as_number) for code in labels])
