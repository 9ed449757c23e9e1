"""Arithmetic on columns, such as `days / 365`. It is parsed and worked out here, and never run."""

from __future__ import annotations

import ast
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

_LONGEST = 500  # characters
_MOST_PARTS = 200  # of the parsed formula, which bounds its depth and its work
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)(\s*\()?")
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_OF_ONE: dict[str, Any] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "log": np.log,
    "exp": np.exp,
    "floor": np.floor,
    "round": lambda x: np.sign(x) * np.floor(np.abs(x) + 0.5),  # as a spreadsheet does
}
_OF_SEVERAL: dict[str, Any] = {
    "min": np.minimum,
    "max": np.maximum,
    "coalesce": lambda x, y: np.where(np.isnan(x), y, x),
}
_ALLOWED = (
    "Use numbers, columns, + - * / ** ( ), one comparison such as >, and "
    f"{', '.join([*_OF_SEVERAL, *_OF_ONE])}. Put `backticks` around a name with spaces or signs"
)


@dataclass(frozen=True)
class Arithmetic:
    """A parsed formula, in which the column `columns[n]` is called `_n`."""

    tree: ast.expr
    columns: tuple[str, ...]

    def values(self, numbers: Callable[[str], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The results, NaN where an input is blank or there is none, and which rows have none."""
        inputs = [np.asarray(numbers(name), dtype=float) for name in self.columns]
        with np.errstate(all="ignore"):
            values = np.asarray(_value(self.tree, inputs), dtype=float)
        blank = reduce(np.logical_or, map(np.isnan, inputs))
        undefined = np.isinf(values) | (np.isnan(values) & ~blank)
        return np.where(undefined, np.nan, values), undefined


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Arithmetic:
    """Raises a ValueError, in words for the user, at anything but arithmetic on columns."""
    if len(text) > _LONGEST:
        raise ValueError(f"a formula may have {_LONGEST} characters; split it into several")
    columns: dict[str, int] = {}

    def placed(found: re.Match[str]) -> str:
        if found[3]:
            return found[0].lower()
        return f" _{columns.setdefault(found[1] or found[2], len(columns))} "

    plain = _NAME.sub(placed, text).translate({ord("×"): "*", ord("÷"): "/", ord("^"): "**"})
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(plain.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError(f"'{text}' is not a formula. {_ALLOWED}") from None
    if sum(isinstance(part, ast.expr) for part in ast.walk(tree)) > _MOST_PARTS:
        raise ValueError(f"a formula may have {_MOST_PARTS} parts; split it into several")
    try:
        if "#" in plain:
            raise LookupError(plain)
        with np.errstate(all="ignore"):
            _value(tree, [np.ones(1)] * len(columns))
    except (LookupError, ValueError, OverflowError):
        raise ValueError(f"'{text}' is more than arithmetic. {_ALLOWED}") from None
    if not columns:
        raise ValueError(f"'{text}' names no column")
    return Arithmetic(tree, tuple(columns))


def _value(part: ast.expr, inputs: list[np.ndarray]) -> Any:
    """Raises a LookupError at any part that is not listed."""
    match part:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name):
            return inputs[int(name[1:])]
        case ast.UnaryOp(op=sign, operand=inner):
            return _OPERATORS[type(sign)](_value(inner, inputs))
        case ast.BinOp(left=left, op=sign, right=right):
            return _OPERATORS[type(sign)](_value(left, inputs), _value(right, inputs))
        case ast.Compare(left=left, ops=[test], comparators=[right]):
            one, other = _value(left, inputs), _value(right, inputs)
            blank = np.isnan(one) | np.isnan(other)
            return np.where(blank, np.nan, _COMPARISONS[type(test)](one, other))
        case ast.Call(func=ast.Name(id=name), args=[only], keywords=[]):
            return _OF_ONE[name](_value(only, inputs))
        case ast.Call(func=ast.Name(id=name), args=[_, _, *_] as several, keywords=[]):
            return reduce(_OF_SEVERAL[name], [_value(each, inputs) for each in several])
    raise LookupError(type(part).__name__)
