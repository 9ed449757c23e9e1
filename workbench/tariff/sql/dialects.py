"""What differs between the engines: literals, patterns, and finding the columns of `risks`.

A view cannot name a column that may be absent. So each engine has its own way to ask whether
`risks` has a column, and to read it whatever its type.
"""

from __future__ import annotations

import itertools
import math
import re
import string
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from workbench.errors import InputError
from workbench.files.layout import name_key
from workbench.tariff.sql.syntax import as_number, case, first_of

_CAPITALS = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)
_RELATIVE_PRECISION = 2**53


@dataclass(frozen=True)
class SqlColumn:
    """A column of risks, given or derived, as expressions."""

    name: str
    present: str
    text: str  # null for a blank
    number: str  # null unless it is stored as a number


class Dialect:
    """PostgreSQL's forms, where another engine shares them."""

    name: str
    infinity = "CAST('Infinity' AS DOUBLE PRECISION)"
    character = "chr"
    fence = ""  # stops the planner from copying a stage's expressions into the next

    def text(self, text: str) -> str:
        """A literal. What a client program or a setting could alter is written by its code."""
        if "\0" in text:
            raise InputError(f"{text!r} has a null character, which SQL cannot hold. Correct it.")
        if text.isprintable() and "\\" not in text:
            return "'" + text.replace("'", "''") + "'"
        parts = []
        for plain, group in itertools.groupby(text, lambda c: c.isprintable() and c != "\\"):
            run = "".join(group)
            parts += [self.text(run)] if plain else [f"{self.character}({ord(c)})" for c in run]
        return f"({' || '.join(parts)})"

    def among(self, text: str, words: Iterable[str]) -> str:
        return f"{text} IN ({', '.join(map(self.text, words))})"

    def number(self, value: float) -> str:
        """A literal that is read as exactly this float."""
        if math.isinf(value):
            return self.infinity if value > 0 else f"(-{self.infinity})"
        if value == round(value) and abs(value) < 2**31:
            written = str(round(value))
        else:  # without an exponent, DuckDB would read a decimal and round it twice
            written = repr(float(value)) + ("" if "e" in repr(float(value)) else "e0")
        return f"({written})" if value < 0 else written

    def cut(self, value: float) -> str:
        """The edge of a band, where the last bit decides a class."""
        return self.number(value)

    def read_number(self, text: str) -> str:
        return as_number(text)

    def number_text(self, number: str) -> str:
        """1000.0 is "1000"."""
        whole = f"{number} = floor({number}) AND abs({number}) < 9e18"
        written = f"CAST(CAST({number} AS BIGINT) AS TEXT)"
        return case((whole, written), otherwise=self._fraction_text(number))

    def _fraction_text(self, number: str) -> str:
        return f"CAST({number} AS TEXT)"

    def without_nan(self, number: str) -> str:
        return f"nullif({number}, CAST('NaN' AS DOUBLE PRECISION))"

    def like(self, text: str, pattern: str) -> str:
        """Whether the whole text fits a pattern of `*`, `?` and `[...]`."""
        wild = {"*": ".*", "?": ".", ".": "[.]", "+": "[+]"}
        parts = re.findall(r"(?s)\[.*?\]|.", pattern)
        return self._matches(text, self.text(f"(?s)^{''.join(wild.get(p, p) for p in parts)}$"))

    def _matches(self, text: str, expression: str) -> str:
        return f"({text} ~ {expression})"

    def translated(self, text: str, old: str, new: str) -> str:
        """Each character of `old` as its fellow in `new`; or dropped, if it has none."""
        return f"translate({text}, {self.text(old)}, {self.text(new)})"

    def lower(self, text: str) -> str:
        """A to Z in lower case, whatever the locale."""
        return f"lower({text})"

    def upper(self, text: str) -> str:
        return f"upper({text})"

    def column(self, name: str, place: int) -> SqlColumn:
        """Expressions over `source`."""
        text, kind = self._cell(f"heading_{place}"), f"kind_{place}"
        is_number, truth = f"{kind} = 'number'", f"{kind} = 'truth'"
        digits = f"rtrim({text}, '0')"
        label = case(
            (f"{is_number} AND lower({text}) = 'nan'", "NULL"),
            (f"{is_number} AND {self.like(digits, '*.')}", f"rtrim({digits}, '.')"),
            otherwise=text,
        )
        number = case(
            (is_number, self.without_nan(self.read_number(text))),
            (f"{truth} AND {text} = 'true'", "1"),
            (f"{truth} AND {text} = 'false'", "0"),
        )
        return SqlColumn(name, f"(heading_{place} IS NOT NULL)", label, number)

    def _cell(self, heading: str) -> str:
        raise NotImplementedError

    def source(self, names: Sequence[str]) -> tuple[list[str], str]:
        """Common table expressions, and the FROM clause that `column` and `quote_row` read."""
        found = []
        for place, name in enumerate(names):
            letters = {
                c.upper(): c for c in name.lower() if not c.isascii() and len(c.upper()) == 1
            }
            key = self.translated(
                self.lower("heading"), "".join(letters) + " _", "".join(letters.values())
            )
            keys = dict.fromkeys([name_key(name), re.sub("[ _]", "", name.lower())])
            tests = (f"heading = {self.text(name)}", self.among(key, keys))
            for part in ("heading", "kind"):  # two columns that fit alike are an error
                picks = (f"(SELECT {part} FROM headings WHERE {test})" for test in tests)
                exact, loose = picks
                loose = f"{loose[:-1]} AND NOT EXISTS {exact})"
                found.append(f"{first_of([exact, loose])} AS {part}_{place}")
        listed = ",\n    ".join(found or ["1"])
        named = f"named AS MATERIALIZED (\n  SELECT\n    {listed}\n)"
        return [*self._rows_and_headings(), named], "cells CROSS JOIN named"

    def _rows_and_headings(self) -> list[str]:
        raise NotImplementedError

    def _joined(self, last: str) -> str:
        return last

    def drop_views(self) -> list[str]:
        return ["DROP VIEW IF EXISTS quotes"]

    def views(self, stages: str, last: str, outputs: Sequence[str]) -> list[str]:
        """The prices come first, so that a column of `risks` never takes the name of one."""
        listed = ", ".join(f"{last}.{name}" for name in outputs)
        return [
            f"CREATE VIEW quotes AS\nWITH {stages}\nSELECT {listed}, numbered.*\n"
            f"FROM {self._joined(last)} JOIN numbered ON numbered.quote_row = {last}.quote_row\n"
            f"ORDER BY {last}.quote_row"
        ]


_NUMBERED = "numbered AS MATERIALIZED (SELECT row_number() OVER () AS quote_row, * FROM risks)"


class _Postgres(Dialect):
    name = "PostgreSQL"
    fence = "OFFSET 0"

    def lower(self, text: str) -> str:
        return f'(lower({text} COLLATE "C") COLLATE "default")'

    def upper(self, text: str) -> str:
        return f'(upper({text} COLLATE "C") COLLATE "default")'

    def _cell(self, heading: str) -> str:
        return f"(cell ->> {heading})"

    def _rows_and_headings(self) -> list[str]:
        return [
            "numbered AS MATERIALIZED (\n  SELECT row_number() OVER () AS quote_row,"
            " CAST(risks.* AS risks) AS risk FROM risks\n)",
            "cells AS (SELECT quote_row, to_jsonb(risk) AS cell FROM numbered OFFSET 0)",
            'headings AS (\n  SELECT CAST(attname AS TEXT) COLLATE "default" AS heading,\n'
            "    CASE WHEN typcategory = 'B' THEN 'truth'\n"
            "      WHEN typcategory = 'N' AND typname <> 'money' THEN 'number' END AS kind\n"
            "  FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid\n"
            "  WHERE attrelid = CAST('risks' AS regclass) AND attnum > 0\n)",
        ]

    def drop_views(self) -> list[str]:
        own = ["DROP FUNCTION IF EXISTS tariff_without_jit", "DROP VIEW IF EXISTS tariff_quotes"]
        return [*super().drop_views(), *own]

    def views(self, stages: str, last: str, outputs: Sequence[str]) -> list[str]:
        """A view may not repeat a name, so a column of `risks` with an output's gains `_input`."""
        (view,) = super().views(stages, last, outputs)
        names = [*outputs, "quote_row"]
        renamed = f"CASE WHEN {self.among('attname', names)} THEN '_input' ELSE '' END"
        return [
            view.replace("CREATE VIEW quotes", "CREATE VIEW tariff_quotes", 1),
            "-- Compiling so many expressions would take far longer than working them out.\n"
            "CREATE FUNCTION tariff_without_jit() RETURNS SETOF tariff_quotes LANGUAGE sql STABLE\n"
            "  SET jit = off SET extra_float_digits = 1 SET search_path FROM CURRENT\n"
            "  AS 'SELECT * FROM tariff_quotes'",
            f"DO $$ BEGIN EXECUTE (\n  SELECT 'CREATE VIEW quotes AS SELECT {', '.join(names)}, '\n"
            "    || string_agg('(risk).' || quote_ident(attname) || ' AS '\n"
            f"      || quote_ident(attname || {renamed}), ', ' ORDER BY attnum)\n"
            "    || ' FROM tariff_without_jit()'\n"
            "  FROM pg_attribute\n"
            "  WHERE attrelid = CAST('risks' AS regclass) AND attnum > 0 AND NOT attisdropped\n"
            "); END $$",
        ]


class _Duck(Dialect):
    name = "DuckDB"

    def read_number(self, text: str) -> str:
        return f"TRY_CAST({text} AS DOUBLE)"

    def _matches(self, text: str, expression: str) -> str:
        return f"regexp_matches({text}, {expression})"

    def _cell(self, heading: str) -> str:
        return f"cell[1 + list_position(all_headings, {heading})]"  # after `quote_row`

    def _rows_and_headings(self) -> list[str]:
        numeric = "U?(TINY|SMALL|BIG|HUGE)INT|U?INTEGER|FLOAT|DOUBLE|DECIMAL[(0-9,)]*"
        return [
            _NUMBERED,
            "headings AS (\n  SELECT row_number() OVER () AS place, column_name AS heading,\n"
            "    CASE WHEN column_type = 'BOOLEAN' THEN 'truth'\n"
            f"      WHEN regexp_full_match(column_type, '{numeric}') THEN 'number' END AS kind\n"
            "  FROM (DESCRIBE risks)\n)",
            "cells AS (\n  SELECT quote_row, [UNPACK(CAST(COLUMNS(*) AS TEXT))] AS cell\n"
            "  FROM numbered\n)",
        ]

    def source(self, names: Sequence[str]) -> tuple[list[str], str]:
        stages, tables = super().source(names)
        listed = "(SELECT list(heading ORDER BY place) AS all_headings FROM headings)"
        return stages, f"{tables} CROSS JOIN {listed}"


class _Lite(Dialect):
    name = "SQLite"
    infinity = "9e999"
    character = "char"
    fence = "LIMIT -1 OFFSET 0"

    def cut(self, value: float) -> str:
        """SQLite may read a decimal one bit too high. A risk on the edge must be in the band,
        whether its value came as a float or as text.
        """
        if not 2**-9 < abs(value) < _RELATIVE_PRECISION or (value * 1024).is_integer():
            return self.number(value)
        numerator, denominator = value.as_integer_ratio()
        return f"min({self.number(value)}, {as_number(str(numerator))} / {denominator})"

    def _fraction_text(self, number: str) -> str:
        short = f"CAST({number} AS TEXT)"
        longer = f"printf('%!.17g', {number})"
        return case((f"{as_number(short)} = {number}", short), (f"{number} IS NOT NULL", longer))

    def without_nan(self, number: str) -> str:
        return f"({number})"  # it has none

    def like(self, text: str, pattern: str) -> str:
        return f"({text} GLOB {self.text(pattern)})"

    def translated(self, text: str, old: str, new: str) -> str:
        one, other = (f"substr({self.text(each)}, n, 1)" for each in (old, new))
        return (
            f"(WITH RECURSIVE turn(n, done) AS (SELECT 1, {text} UNION ALL SELECT n + 1, "
            f"replace(done, {one}, {other}) FROM turn WHERE n <= {len(old)}) "
            f"SELECT done FROM turn WHERE n > {len(old)})"
        )

    def _joined(self, last: str) -> str:
        """After so many stages the planner expects one row, and would scan `risks` for each."""
        return f"(SELECT * FROM {last} GROUP BY quote_row) AS {last}"

    def _spellings(self, name: str) -> list[str]:
        """SQLite overlooks the case of A to Z by itself, and cannot be asked for its names."""
        words = re.split(r"[\s_]+|(?<=[a-z0-9])(?=[A-Z])", name)
        forms = [name, *(mark.join(words) for mark in ("_", " ", ""))]
        forms += [change(form) for change in (str.lower, str.upper) for form in forms]
        folded = (form.translate(_CAPITALS) for form in forms if name_key(form) == name_key(name))
        return ['"' + form.replace('"', '""') + '"' for form in dict.fromkeys(folded)]

    def column(self, name: str, place: int) -> SqlColumn:
        value = f"given_{place}"
        text = case(
            (f"typeof({value}) = 'real'", self.number_text(value)),
            otherwise=f"CAST({value} AS TEXT)",
        )
        number = case((f"typeof({value}) IN ('integer', 'real')", as_number(value)))
        return SqlColumn(name, f"(has_{place} = 1)", text, number)

    def source(self, names: Sequence[str]) -> tuple[list[str], str]:
        """A natural join with no rows adds, as nulls, just the columns that `risks` lacks."""
        found, every = ["quote_row"], dict[str, None]()
        for place, name in enumerate(names):
            spellings = self._spellings(name)
            every |= dict.fromkeys(spellings)
            # An inner query takes a name from the outer one only if its own table lacks it.
            has = [
                f"(SELECT (SELECT {each} FROM risks LIMIT 1) IS NOT x'00' "
                f"FROM (SELECT x'00' AS {each}))"
                for each in spellings
            ]
            found.append(f"{' OR '.join(has)} AS has_{place}")
            found.append(f"{case(*zip(has, spellings, strict=True))} AS given_{place}")
        absent = ", ".join(f"NULL AS {each}" for each in every or ["no_column"])
        listed = ",\n    ".join(found)
        cells = (
            f"cells AS (\n  SELECT\n    {listed}\n"
            f"  FROM numbered NATURAL LEFT JOIN (SELECT {absent} WHERE FALSE)\n  {self.fence}\n)"
        )
        return [_NUMBERED, cells], "cells"


DIALECTS: dict[str, Dialect] = {"sqlite": _Lite(), "duckdb": _Duck(), "postgresql": _Postgres()}
