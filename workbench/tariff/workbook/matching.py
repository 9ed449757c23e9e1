"""Formulas that find a typed label in a list, as `match_labels` finds it for a quote.

Labels are compared with EXACT, because MATCH and COUNTIF read `*`, `?`, `<` and `=` in a level's
name as patterns.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from workbench.tariff.workbook.sheets import Span

_CODE = re.compile(r"\d[\d.]*")
_PLACES = "{" + ",".join(map(str, range(1, 41))) + "}"  # of a code's characters
_DIGITS = '{"0","1","2","3","4","5","6","7","8","9"}'


def bare_codes(labels: Sequence[str]) -> list[str] | None:
    """The labels without the zeros that a spreadsheet drops; None if none of them has any."""
    bare = [_bare(label) if _CODE.fullmatch(label) else label for label in labels]
    return None if bare == list(labels) else bare


def _bare(code: str) -> str:
    return (code.rstrip("0").rstrip(".") if code.count(".") == 1 else code).lstrip("0") or "0"


def all_digits(text: str) -> str:
    """Whether a cell holds digits and nothing else."""
    digits = f'SUMPRODUCT(LEN({text})-LEN(SUBSTITUTE({text},{_DIGITS},"")))'
    return f'AND({text}<>"",{digits}=LEN({text}))'


@dataclass(frozen=True)
class Matcher:
    """`working` writes a formula in a hidden cell, and gives that cell."""

    working: Callable[[str], str]

    def cleaned(self, typed: str, width: int | None) -> str:
        """The cell with the text trimmed, and a code padded to the width that the study gives."""
        spaced = f'SUBSTITUTE({typed}&"",_xlfn.UNICHAR(160)," ")'
        # TRIM alone would also close up the spaces inside a label.
        first, last = f"FIND(LEFT(TRIM({spaced})),{spaced})", f"RIGHT(TRIM({spaced}))"
        count = f'LEN({spaced})-LEN(SUBSTITUTE({spaced},{last},""))'
        end = f"FIND(CHAR(1),SUBSTITUTE({spaced},{last},CHAR(1),{count}))"
        text = self.working(f'IF(TRIM({spaced})="","",MID(LEFT({spaced},{end}),{first},32767))')
        if not width:
            return text
        return self.working(
            f'IF({all_digits(text)},REPT("0",MAX(0,{width}-LEN({text}))),"")&{text}'
        )

    def position(self, text: str, labels: Span, bare: Span | None, loosely: bool) -> str:
        """The cell with the place of `text` among the labels, or 0. An exact match wins."""
        found = self._once(f"EXACT({labels},{text})", labels)
        if not loosely:
            return found
        loose = f'EXACT(LOWER(SUBSTITUTE({labels}," ","")),LOWER(SUBSTITUTE({text}," ","")))'
        found = self._once(loose, labels, unless=found)
        code = f"EXACT({bare or labels},{self._without_zeros(text)})"
        # Where both keep their leading zeros, 012 and 0012 are two codes.
        listed = f'SUMPRODUCT((LEFT({labels})="0")*ISNUMBER(-MID({labels},2,1)))>0'
        kept = self.working(f'IF(AND(LEFT({text})="0",ISNUMBER(-MID({text},2,1))),{listed},FALSE)')
        return self.working(f"IF({kept},{found},{self._once(code, labels, unless=found)})")

    def _once(self, same: str, labels: Span, unless: str = "0") -> str:
        place = f"SUMPRODUCT({same}*(ROW({labels})-MIN(ROW({labels}))+1))"
        return self.working(f"IF({unless}>0,{unless},IF(SUMPRODUCT(--{same})=1,{place},0))")

    def _without_zeros(self, text: str) -> str:
        """As `_bare`; any other text stays as it is."""
        figures = self.working(f'SUBSTITUTE({text},".","")')
        last = f'SUMPRODUCT(MAX((MID({text},{_PLACES},1)<>"0")*({_PLACES}<=LEN({text}))*{_PLACES}))'
        cut = self.working(f"IF(LEN({text})-LEN({figures})=1,LEFT({text},{last}),{text})")
        cut = self.working(f'IF(RIGHT({cut})=".",LEFT({cut},LEN({cut})-1),{cut})')
        rest = f'SUBSTITUTE({cut},"0","")'
        bare = f'IF({rest}="","0",MID({cut},FIND(LEFT({rest}),{cut}),32767))'
        return self.working(f"IF({all_digits(figures)},{bare},{text})")
