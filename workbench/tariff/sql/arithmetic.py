"""A study's formula in SQL, with numpy's answers where an engine would stop or differ.

Null stands for NaN. An infinity is carried on, since `min(a / b, 3)` has a value where b is 0.
"""

from __future__ import annotations

import ast
from collections.abc import Sequence
from functools import reduce

from workbench.data.derived.formulas import parse_formula
from workbench.data.derived.steps import Formula
from workbench.errors import InputError
from workbench.tariff.sql.query import Query
from workbench.tariff.sql.sheet import SqlSheet
from workbench.tariff.sql.syntax import case, greater, lesser, remainder

_SIGNS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.USub: "-", ast.UAdd: "+"}
_TESTS: dict[type, str] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "=",
    ast.NotEq: "<>",
}
_OF_SEVERAL = {"min": lesser, "max": greater, "coalesce": "coalesce({}, {})".format}
_LARGEST, _SMALLEST = 709.78, -745  # the logarithms of floats


def formula_value(sheet: SqlSheet, step: Formula) -> str:
    """Null where an input is blank, or the formula has no value."""
    inputs = [sheet.numbers(name) for name in step.sources]
    value = _Translator(sheet.query, step, inputs).value(parse_formula(step.formula).tree)
    return case((f"abs({value}) < {sheet.dialect.infinity}", value))


class _Translator:
    def __init__(self, query: Query, step: Formula, inputs: Sequence[str]) -> None:
        self.query, self.step, self.inputs = query, step, inputs
        self.infinity = query.dialect.infinity

    def _named(self, expression: str) -> str:
        return self.query.number(self.step.column, self.query.dialect.without_nan(expression))

    def value(self, part: ast.expr) -> str:
        match part:
            case ast.Name(id=name):
                return self.inputs[int(name[1:])]
            case ast.Constant(value=int() | float() as number):
                return self.query.number("constant", self.query.dialect.number(float(number)))
            case ast.UnaryOp(op=sign, operand=inner) if type(sign) in _SIGNS:
                return self._named(f"{_SIGNS[type(sign)]}{self.value(inner)}")
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _SIGNS:
                return self._named(f"{self.value(left)} {_SIGNS[type(sign)]} {self.value(right)}")
            case ast.BinOp(left=left, op=ast.Div(), right=right):
                one, other = self.value(left), self.value(right)
                by_zero = (f"{other} = 0", f"{one} * {self.infinity}")
                return self._named(case(by_zero, otherwise=f"{one} / {other}"))
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return self._named(self._power(self.value(left), self.value(right)))
            case ast.Compare(left=left, ops=[test], comparators=[right]) if type(test) in _TESTS:
                holds = f"{self.value(left)} {_TESTS[type(test)]} {self.value(right)}"
                return self._named(case((holds, "1"), (f"NOT ({holds})", "0")))
            case ast.Call(func=ast.Name(id=name), args=[_, _, *_] as all_) if name in _OF_SEVERAL:
                pick = _OF_SEVERAL[name]
                return reduce(lambda x, y: self._named(pick(x, y)), map(self.value, all_))
            case ast.Call(func=ast.Name(id=name), args=[inner]):
                if result := self._functions(self.value(inner)).get(name):
                    return self._named(result)
        raise InputError(
            f"The formula of '{self.step.column}', {self.step.formula}, cannot be written in SQL. "
            "Quote from tariff.json."
        )

    def _functions(self, x: str) -> dict[str, str]:
        rounded = f"floor(abs({x}) + 0.5)"
        beyond = (f"{x} > {_LARGEST}", self.infinity), (f"{x} < {_SMALLEST}", "0")
        return {
            "abs": f"abs({x})",
            "sqrt": case((f"{x} >= 0", f"sqrt({x})")),
            "log": case((f"{x} > 0", f"ln({x})"), (f"{x} = 0", f"-{self.infinity}")),
            "exp": case(*beyond, otherwise=f"exp({x})"),
            "floor": f"floor({x})",
            "round": case((f"{x} < 0", f"-{rounded}"), otherwise=rounded),
        }

    def _power(self, base: str, power: str) -> str:
        size = self._named(case((f"{base} <> 0", f"{power} * ln(abs({base}))")))
        sign = case((f"{base} < 0 AND {remainder(power, 2)} = 1", "-1"), otherwise="1")
        return case(
            (f"{base} = 1 OR {power} = 0", "1"),
            (f"{base} = 0 AND {power} < 0", self.infinity),
            (f"{base} < 0 AND {base} > -{self.infinity} AND {power} <> floor({power})", "NULL"),
            (f"{size} > {_LARGEST}", f"{sign} * {self.infinity}"),
            (f"{size} < {_SMALLEST}", "0"),
            otherwise=f"power({base}, {power})",
        )
