"""The columns of `risks` as labels and numbers, as `files` reads them for a quote.

`quote` reads more forms than SQL does, such as 1.234,50. A row with one is refused by name.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from workbench.data.derived.derivations import Derivations
from workbench.files.labels import MISSING
from workbench.files.numeric_text import BLANKS
from workbench.tariff.sql.dialects import SqlColumn
from workbench.tariff.sql.query import Query
from workbench.tariff.sql.syntax import (
    DIGITS,
    FALSE,
    NO_NUMBER,
    NO_TEXT,
    TRUE,
    all_of,
    any_of,
    as_number,
    before,
    case,
    count_of,
    first_of,
    in_any_row,
    is_digits,
    not_,
    only,
)

BLANK_SPACE = " \t\n\v\f\r\x1c\x1d\x1e\x1f\x85"
_WIDE_SPACES = "\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
_UNSEEN = "\u200b\ufeff"
NOT_PLAIN = "*[^ -~]*"  # a pattern for text with more than printable ASCII
_LONGEST_NUMBER = 200  # characters; with two digits of exponent, none overflows


class SqlSheet:
    """Rows on their way through the steps, with the first fault of each."""

    def __init__(self, query: Query, derivations: Derivations) -> None:
        self.query, self.dialect = query, query.dialect
        self.calendar, self.widths = derivations.calendar, derivations.widths
        self.amounts: dict[str, SqlColumn] = {}  # that stand as if `risks` had them
        self.made: dict[str, SqlColumn] = {}
        self._faults: dict[str, None] = {}
        self._active = TRUE

    def raw(self, name: str | None) -> SqlColumn:
        if name is None:
            return SqlColumn("", FALSE, NO_TEXT, NO_NUMBER)
        return self.amounts.get(name) or self.query.given(name)

    def get(self, name: str) -> SqlColumn:
        return self.made.get(name) or self.raw(name)

    def has(self, name: str | None) -> str:
        return FALSE if name is None else self.get(name).present

    def made_from(self, name: str, *, text: str = "", number: str = "", keep: str) -> SqlColumn:
        """A step's result; but where `keep` holds, the column that was there before it."""
        let, old = self.query.let, self.get(name)
        number = self.query.number(name, number or NO_NUMBER)
        text = let(name, text or self.dialect.number_text(number))
        return SqlColumn(
            name,
            let(f"{name} present", any_of(self._active, old.present)),
            let(f"{name} text", case((keep, old.text), otherwise=text)),
            let(f"{name} number", case((keep, old.number), otherwise=number)),
        )

    def put(self, name: str, *, text: str = "", number: str = "") -> None:
        """A derived column. One that `risks` has is used as it is given."""
        self.made[name] = self.made_from(name, text=text, number=number, keep=self.has(name))

    @contextmanager
    def only_if(self, condition: str) -> Iterator[None]:
        """What is read within is at fault only where this holds."""
        outer = self._active
        self._active = self.query.let("applies", all_of(outer, condition))
        yield
        self._active = outer

    def refuse(self, wrong: str, reason: str) -> None:
        """`reason` is an expression."""
        if (wrong := all_of(self._active, wrong)) != FALSE:
            self._faults[self.query.let("fault", case((wrong, reason)))] = None

    def fail(self, name: str, wrong: str, fault: str) -> None:
        """The column's value is at fault."""
        self.refuse(wrong, self.quoting(f"{name} '", self.get(name).text, f"' {fault}"))

    def quoting(self, opening: str, value: str, closing: str) -> str:
        first, last = map(self.dialect.text, (opening, closing))
        return f"{first} || coalesce({value}, '') || {last}"

    def need(self, name: str) -> SqlColumn:
        absent = self.dialect.text(f"the table risks has no column '{name}'")
        self.refuse(not_(self.has(name)), absent)
        return self.get(name)

    def take_fault(self) -> str:
        """Each row's first fault since this was last asked, or null."""
        faults, self._faults = self._faults, {}
        return self.query.let("first fault", first_of(faults))

    def trimmed(self, column: SqlColumn) -> str:
        """With "" for a blank."""
        dialect, text = self.dialect, column.text
        plain = dialect.translated(text, _WIDE_SPACES + _UNSEEN, " " * len(_WIDE_SPACES))
        plain = f"trim({plain}, {dialect.text(BLANK_SPACE)})"
        text = case((dialect.like(text, NOT_PLAIN), plain), otherwise=f"trim({text})")
        return self.query.let(f"{column.name} trimmed", f"coalesce({text}, '')")

    def labels(self, name: str, known: Collection[str] | None = None) -> str:
        """As `Sheet.labels`. A rule that could lead to none of the `known` labels is left out."""
        return self.written(self.need(name), self.widths.get(name), known)

    def written(
        self, column: SqlColumn, width: int | None = None, known: Collection[str] | None = None
    ) -> str:
        dialect, text = self.dialect, self.trimmed(column)

        def let(part: str, expression: str) -> str:
            return self.query.let(f"{column.name} {part}", expression)

        kept = all_of(dialect.like(text, '="*"'), f"{count_of(text, chr(34))} = 2")
        text = let("bare", case((kept, f"substr({text}, 3, length({text}) - 3)"), otherwise=text))
        rules = [(f"{text} = {dialect.text(MISSING)}", "''")]
        if known is None or any(label.lstrip("-")[:1].isdigit() for label in known):
            rules.append(self._whole_numbers(column.name, text))
        if known is not None and any(label in ("true", "false") for label in known):
            lower = dialect.lower(text)
            others = let("others", in_any_row(f"{lower} NOT IN ('true', 'false', '')"))
            rules.append((not_(others), lower))
        label = let("label", case(*rules, otherwise=text))
        if not width:
            return label
        short = all_of(is_digits(label), f"length({label}) < {width}")
        padded = f"substr('{'0' * width}', length({label}) + 1) || {label}"
        return let("padded", case((short, padded), otherwise=label))

    def _whole_numbers(self, name: str, text: str) -> tuple[str, str]:
        """In a column of numbers, "1000.0" is "1000". Codes such as 01.10 and 45.20 stay."""
        like, size, short = self.dialect.like, f"ltrim({text}, '-')", f"rtrim({text}, '0')"
        is_number = all_of(self._is_decimal(size), not_(like(size, "0[0-9]*")))
        words = in_any_row(all_of(f"{text} NOT IN ('', 'NA')", not_(is_number)))
        fractions = in_any_row(like(short, "*.?*"))
        words, fractions = (self.query.let(f"{name} others", each) for each in (words, fractions))
        idle = case((fractions, like(text, "*.0")), otherwise=like(text, "*.*0"))
        return all_of(not_(words), idle), f"rtrim({short}, '.')"

    def is_formatted(self, label: str) -> str:
        """Whether a label may be a number in a format that `quote` would take off, as 1,000 is."""
        like, signs = self.dialect.like, "$€£"
        shapes = ["*[0-9][eE]+*", "*[0-9][,'’][0-9]*", "*[0-9] [0-9][0-9][0-9]*", f"*[{signs}]*"]
        marks = self.dialect.text(f"{DIGITS}{signs} .,'’+-()eE%")
        return all_of(
            f"ltrim({label}, {marks}) = ''",
            not_(like(label, "0[0-9]*")),
            any_of(*(like(label, shape) for shape in shapes)),
        )

    @staticmethod
    def _is_decimal(text: str) -> str:
        return all_of(
            only(text, f"{DIGITS}."), f"{count_of(text, '.')} <= 1", f"{text} NOT IN ('', '.')"
        )

    def parsed(self, column: SqlColumn) -> tuple[str, str]:
        """The column as floats, null where blank or unreadable, and whether it is unreadable."""
        dialect = self.dialect

        def let(part: str, expression: str) -> str:
            return self.query.let(f"{column.name} {part}", expression)

        text = let("figures", dialect.lower(self.trimmed(column)))
        size = let(
            "size", case((dialect.like(text, "[-+]*"), f"substr({text}, 2)"), otherwise=text)
        )
        power = f"ltrim({size}, '{DIGITS}.')"
        digits, power = let("digits", before(size, power)), let("power", power)
        powers = ["e[0-9]", "e[0-9][0-9]", "e[-+][0-9]", "e[-+][0-9][0-9]"]
        plain = all_of(
            self._is_decimal(digits),
            any_of(f"{power} = ''", *(dialect.like(power, each) for each in powers)),
            f"length({text}) <= {_LONGEST_NUMBER}",
        )
        value = case(
            (f"abs({column.number}) < {dialect.infinity}", column.number),
            (plain, dialect.read_number(text)),
        )
        value = let("value", as_number(value))
        return value, all_of(f"{value} IS NULL", not_(dialect.among(text, BLANKS)))

    def numbers(self, name: str) -> str:
        """As `Sheet.numbers`."""
        value, wrong = self.parsed(self.need(name))
        self.fail(name, wrong, "is not a plain number, such as 1234.5")
        return value
