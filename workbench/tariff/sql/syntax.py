"""Pieces of SQL that every engine reads alike. An expression is a string.

As with NaN in numpy, a comparison with a null is not true. `not_` keeps to that.
"""

from __future__ import annotations

from collections.abc import Iterable

TRUE, FALSE = "TRUE", "FALSE"
NO_NUMBER, NO_TEXT = "CAST(NULL AS DOUBLE PRECISION)", "CAST(NULL AS TEXT)"
DIGITS = "0123456789"


def all_of(*conditions: str) -> str:
    kept = list(dict.fromkeys(each for each in conditions if each != TRUE))
    return FALSE if FALSE in kept else _joined(kept, "AND") if kept else TRUE


def any_of(*conditions: str) -> str:
    kept = list(dict.fromkeys(each for each in conditions if each != FALSE))
    return TRUE if TRUE in kept else _joined(kept, "OR") if kept else FALSE


def _joined(conditions: list[str], word: str) -> str:
    return conditions[0] if len(conditions) == 1 else f"({f' {word} '.join(conditions)})"


def not_(condition: str) -> str:
    return {TRUE: FALSE, FALSE: TRUE}.get(condition) or f"(({condition}) IS NOT TRUE)"


def case(*branches: tuple[str, str], otherwise: str = "") -> str:
    """The value beside the first condition that holds."""
    whens = []
    for condition, value in branches:
        if condition == TRUE:
            otherwise = value
            break
        whens += [f"WHEN {condition} THEN {value}"] if condition != FALSE else []
    if not whens:
        return otherwise or "NULL"
    return f"CASE {' '.join(whens)}{f' ELSE {otherwise}' if otherwise else ''} END"


def one_if(condition: str) -> str:
    return case((condition, "1"), otherwise="0")


def in_any_row(condition: str) -> str:
    """Some of `quote`'s rules for a value depend on the rest of its column."""
    return f"(max({one_if(condition)}) OVER () = 1)"


def first_of(values: Iterable[str]) -> str:
    """The first that is not null."""
    values = list(values)
    while len(values) > 100:  # SQLite allows 127 arguments
        values[:100] = [first_of(values[:100])]
    return f"coalesce({', '.join(values)})" if len(values) > 1 else next(iter(values), NO_TEXT)


def lesser(one: str, other: str) -> str:
    """Null if either is, which the engines' own functions do not agree on."""
    return case((f"{one} <= {other}", one), (f"{one} > {other}", other))


def greater(one: str, other: str) -> str:
    return case((f"{one} >= {other}", one), (f"{one} < {other}", other))


def as_number(value: str) -> str:
    return f"CAST({value} AS DOUBLE PRECISION)"


def remainder(value: str, divisor: int) -> str:
    return f"({value} - {divisor} * floor({value} / {divisor}))"


def only(text: str, characters: str) -> str:
    """Whether the text has no other characters than these, which are plain ones."""
    return f"ltrim({text}, '{characters}') = ''"


def is_digits(text: str) -> str:
    return all_of(f"{text} <> ''", only(text, DIGITS))


def count_of(text: str, character: str) -> str:
    return f"(length({text}) - length(replace({text}, '{character}', '')))"


def before(text: str, rest: str) -> str:
    """The text without `rest`, with which it ends."""
    return f"substr({text}, 1, length({text}) - length({rest}))"
