"""A query built from named expressions, and the tables that it looks things up in.

Each expression is worked out once, in the first stage that has all that it needs. A stage is a
common table expression, and hands on only what a later one reads.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import pandas as pd

from workbench.tariff.sql.dialects import Dialect, SqlColumn
from workbench.tariff.sql.syntax import FALSE, NO_NUMBER, NO_TEXT, TRUE, as_number

_NAME = re.compile(r"\bc\d+_\w+")
_MOST_JOINS = 30  # in one stage; SQLite allows 64
_ROWS_AT_ONCE = 500
_NUMERIC = {"period", "lowest", "below", "relativity", "factor", "figure"}


class Stored(Enum):
    """The script's tables: what each holds, and its columns that are no part of the key."""

    RELATIVITIES = (
        "Each table's relativities. A node with a blank class below it prices a new node there.",
        ("relativity",),
    )
    BANDS = (
        "Each band holds its lowest value, and not the one that it is below.",
        ("below", "class"),
    )
    CLASSES = ("The class of each level or area, and the wider classes of some tables.", ("class",))
    CLIENTS = ("Experience factors. Those of the last period serve every later one.", ("factor",))
    EXTERNAL = ("What is looked up by a risk's keys and period.", ("figure", "label"))
    SPELLINGS = (
        "Known labels: as written, without letter case and spaces, and without idle zeros.",
        ("loose", "bare", "label"),
    )

    @property
    def table(self) -> str:
        return f"tariff_{self.name.lower()}"


@dataclass(frozen=True)
class _Working:
    expression: str
    join: str
    needs: frozenset[str]
    stage: int


class Query:
    def __init__(self, dialect: Dialect) -> None:
        self.dialect = dialect
        self._workings: dict[str, _Working] = {}
        self._named: dict[str, str] = {}  # by expression
        self._joins: Counter[int] = Counter()  # by stage
        self._columns: dict[str, SqlColumn] = {}
        self._rows: dict[Stored, list[pd.DataFrame]] = {}
        self._lists: dict[tuple[Stored, str], int] = {}

    def _name(self, hint: str) -> str:
        words = re.findall("[a-z0-9]+", hint.lower())
        return f"c{len(self._workings) + 1}_{'_'.join(words)[-40:] or 'x'}"

    def _add(self, name: str, expression: str, join: str = "") -> str:
        needs = frozenset(n for n in _NAME.findall(f"{expression} {join}") if n in self._workings)
        stage = 1 + max((self._workings[each].stage for each in needs), default=0)
        while join and self._joins[stage] >= _MOST_JOINS:
            stage += 1
        self._joins[stage] += bool(join)
        self._workings[name] = _Working(expression, join, needs, stage)
        return name

    def let(self, hint: str, expression: str) -> str:
        """The name of a column that holds this expression."""
        if expression in self._workings or expression in (TRUE, FALSE, NO_NUMBER, NO_TEXT):
            return expression
        if expression not in self._named:
            self._named[expression] = self._add(self._name(hint), expression)
        return self._named[expression]

    def number(self, hint: str, expression: str) -> str:
        """As `let`, for a float."""
        plain = expression in self._workings or expression == NO_NUMBER
        return expression if plain else self.let(hint, as_number(expression))

    def given(self, name: str) -> SqlColumn:
        """A column of `risks`, which may be absent."""
        if name not in self._columns:
            column, parts = self.dialect.column(name, len(self._columns)), []
            for part in ("present", "text", "number"):
                parts.append(self._name(f"{name} {part}"))
                self._workings[parts[-1]] = _Working(getattr(column, part), "", frozenset(), 0)
            self._columns[name] = SqlColumn(name, *parts)
        return self._columns[name]

    def store(self, stored: Stored, name: str, columns: Mapping[str, Any]) -> str:
        """Add a list of rows to a table, and give the literal that tells it from the others."""
        count = self._lists[stored, name] = self._lists.get((stored, name), 0) + 1
        if count > 1:
            return self.store(stored, f"{name} ({count})", columns)
        self._rows.setdefault(stored, []).append(pd.DataFrame({"list": name, **columns}))
        return self.dialect.text(name)

    def find(
        self, hint: str, stored: Stored, column: str, keys: Mapping[str, str], within: str = ""
    ) -> str:
        """A column of the one row with these keys, or null. `within` is a number in its band."""
        name = self._name(hint)
        alias = f"t{len(self._workings) + 1}"
        tests = [f"{alias}.{key} = {value}" for key, value in keys.items()]
        tests += [f"{alias}.lowest <= {within} AND {within} < {alias}.below"] if within else []
        join = f"LEFT JOIN {stored.table} AS {alias} ON {' AND '.join(tests)}"
        return self._add(name, f"{alias}.{column}", join)

    def find_row(
        self, hint: str, stored: Stored, column: str, keys: Mapping[str, str]
    ) -> tuple[str, str]:
        """Whether there is a row with these keys, and its value, which may be null."""
        value = self.find(hint, stored, column, keys)
        working, exists = self._workings[value], self._name(f"{hint} listed")
        alias = working.expression.partition(".")[0]
        self._workings[exists] = replace(working, expression=f"({alias}.list IS NOT NULL)")
        return exists, value

    def tables(self) -> Iterator[str]:
        """The statements that make and fill the tables."""
        for stored in Stored:
            yield f"DROP TABLE IF EXISTS {stored.table}"
        for stored in (each for each in Stored if each in self._rows):
            comment, values = stored.value
            rows = pd.concat(self._rows[stored], ignore_index=True)
            keys = [name for name in rows.columns if name not in values]
            rows = rows.fillna(dict.fromkeys(keys, "")).reindex(columns=[*keys, *values])
            typed = [f"{n} {'DOUBLE PRECISION' if n in _NUMERIC else 'TEXT'}" for n in rows.columns]
            yield (
                f"-- {comment}\nCREATE TABLE {stored.table} (\n  {', '.join(typed)},\n"
                f"  PRIMARY KEY ({', '.join(keys)})\n)"
            )
            lines = list(map(", ".join, zip(*map(self._literals, rows.items()), strict=True)))
            for start in range(0, len(lines), _ROWS_AT_ONCE):
                listed = "),\n  (".join(lines[start : start + _ROWS_AT_ONCE])
                yield f"INSERT INTO {stored.table} VALUES\n  ({listed})"
            for form in ("loose", "bare") if stored is Stored.SPELLINGS else ():
                yield f"CREATE INDEX {stored.table}_{form} ON {stored.table} (list, {form})"
            yield f"ANALYZE {stored.table}"

    def _literals(self, item: tuple[Any, pd.Series]) -> list[str]:
        name, column = item
        write: Any = self.dialect.number if name in _NUMERIC else self.dialect.text
        write = self.dialect.cut if name in ("lowest", "below") else write
        codes, distinct = pd.factorize(column)
        written = [*map(write, distinct.tolist()), "NULL"]
        return [written[code] for code in codes]

    def views(self, outputs: Mapping[str, str]) -> list[str]:
        """The statements that make `quotes`, with these columns and those of `risks`."""
        last = {name: self.let(name, expression) for name, expression in outputs.items()}
        final = max(working.stage for working in self._workings.values()) + 1
        read_until = dict.fromkeys(last.values(), final)
        for name, working in reversed(self._workings.items()):
            for each in working.needs if name in read_until else ():
                read_until[each] = max(read_until.get(each, 0), working.stage)
        used = {name: working for name, working in self._workings.items() if name in read_until}

        stages, source = self.dialect.source(list(self._columns))
        for number, stage in enumerate(sorted({working.stage for working in used.values()}), 1):
            kept = [n for n, working in used.items() if working.stage < stage < read_until[n]]
            new = {name: working for name, working in used.items() if working.stage == stage}
            columns = [", ".join(["quote_row", *kept])]
            columns += [f"{working.expression} AS {name}" for name, working in new.items()]
            joins = dict.fromkeys(working.join for working in new.values())
            clauses = [f"FROM {source}", *joins, self.dialect.fence]
            source = f"stage_{number}"
            stages.append(_stage(f"{source} AS", columns, clauses))
        columns = ["quote_row", *(f"{working} AS {name}" for name, working in last.items())]
        stages.append(_stage("priced AS MATERIALIZED", columns, [f"FROM {source}"]))
        return self.dialect.views(",\n".join(stages), "priced", list(outputs))


def _stage(heading: str, columns: Sequence[str], clauses: Sequence[str]) -> str:
    listed, rest = ",\n    ".join(columns), "\n  ".join(filter(None, clauses))
    return f"{heading} (\n  SELECT\n    {listed}\n  {rest}\n)"
