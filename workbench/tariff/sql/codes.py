"""Prefixes and NACE codes, as data/derived/codes.py reads them for a quote."""

from __future__ import annotations

from collections.abc import Iterable

from workbench.data.derived.codes import NACE_DIGITS, NACE_SECTIONS, prefixes
from workbench.data.derived.steps import Nace, Prefix
from workbench.files.levels import text_series
from workbench.tariff.sql.sheet import NOT_PLAIN, SqlSheet
from workbench.tariff.sql.spelling import capitals_of
from workbench.tariff.sql.syntax import (
    DIGITS,
    FALSE,
    all_of,
    any_of,
    before,
    case,
    in_any_row,
    not_,
)


def _without(text: str, marks: str) -> str:
    for mark in marks:
        text = f"replace({text}, '{mark}', '')"
    return text


def _refuse_formatted(sheet: SqlSheet, name: str, label: str, *, spaces: bool) -> None:
    """`quote` may read 1,000 as the code 1000. `spaces` is whether 1 000 is in doubt too."""
    doubtful = sheet.is_formatted(label if spaces else _without(label, " "))
    sheet.fail(name, doubtful, "is written as an amount, which SQL does not read as a code")


def prefix_of(sheet: SqlSheet, step: Prefix, known: Iterable[str]) -> str:
    """`known` are the tariff's labels. A letter that none of them holds is refused."""
    dialect, label = sheet.dialect, sheet.labels(step.source)
    _refuse_formatted(sheet, step.source, label, spaces=step.source in sheet.widths)
    letters = {each for each in "".join(known) if not each.isascii() and each.isalnum()}
    listed = sorted(letters | set(capitals_of(letters).values()))
    pairs = zip(listed, prefixes(text_series(listed), 2), strict=True)
    capitals = {letter: capital for letter, capital in pairs if len(capital) == 1}
    code = sheet.query.let(step.column, _without(label, " ./_-"))
    start = sheet.query.let(step.column, f"substr({code}, 1, {step.length})")
    foreign = any_of(
        dialect.like(start, f"*[^ -~{''.join(capitals)}]*"),
        dialect.like(f"substr({code}, {step.length + 1}, 1)", "[\u0300-\u036f]"),
    )
    sheet.fail(step.source, foreign, "starts with a character that SQL cannot put in capitals")
    upper = dialect.upper(start)
    other = dialect.translated(upper, "".join(capitals), "".join(capitals.values()))
    return case((dialect.like(start, NOT_PLAIN) if capitals else FALSE, other), otherwise=upper)


def nace_of(sheet: SqlSheet, step: Nace) -> str:
    dialect, like, label = sheet.dialect, sheet.dialect.like, sheet.labels(step.source)
    _refuse_formatted(sheet, step.source, label, spaces=True)

    def let(part: str, expression: str) -> str:
        return sheet.query.let(f"{step.source} {part}", expression)

    code = let("code", dialect.upper(label))
    letter = let("letter", case((like(code, "[A-U]*"), f"substr({code}, 1, 1)"), otherwise="''"))
    body = let("body", f"ltrim(substr({code}, length({letter}) + 1), ' .-')")
    rest = let("rest", f"ltrim({body}, '{DIGITS}.,/ -')")
    figures = let("figures", before(body, rest))
    # France's final letter, and a description.
    words = "[A-Z][A-Z]*"
    endings = ("", f" {words}", f" - {words}", f": {words}")
    has_suffix = any_of(*(like(rest, f"[A-Z]{ending}") for ending in endings))
    suffix = let("suffix", case((has_suffix, f"substr({rest}, 1, 1)"), otherwise="''"))
    described = any_of(all_of(like(figures, "* "), like(rest, words)), like(rest, f"[–:] {words}"))
    division = let("division", before(figures, f"ltrim({figures}, '{DIGITS}')"))
    zero = case((f"length({division}) = 1", "'0'"), otherwise="''")
    digits = let("digits", f"{zero} || {_without(figures, '.,/ -')}")
    # The number 45.2 was typed as 45.20.
    typed = all_of(f"{sheet.get(step.source).number} IS NOT NULL", like(label, "*.[0-9][0-9]*"))
    cut = all_of(
        let("typed", in_any_row(typed)), f"length({division}) <= 2", f"length({digits}) < 4"
    )
    digits = let("digits", case((cut, f"substr({digits} || '00', 1, 4)"), otherwise=digits))
    number = let(
        "number", case((f"{division} <> ''", dialect.read_number(f"substr({digits}, 1, 2)")))
    )
    ranges = NACE_SECTIONS.items()
    sections = ((f"{number} BETWEEN {low} AND {high}", f"'{name}'") for name, (low, high) in ranges)
    section = let("section", case(*sections))
    sound = all_of(
        f"{section} IS NOT NULL",
        f"{letter} IN ('', {section})",
        f"length({digits}) <= {NACE_DIGITS['subclass']}",
        any_of(f"{rest} = ''", has_suffix, described),
    )
    level = section
    if step.level != "section":
        kept = f"substr({digits}, 1, {NACE_DIGITS[step.level]})"
        kept = let("kept", f"{kept} || {suffix}" if step.level == "subclass" else kept)
        level = f"rtrim(substr({kept}, 1, 2) || '.' || substr({kept}, 3), '.')"
    found = let(step.level, case((f"{code} = {letter}", letter), (sound, level)))
    sheet.fail(step.source, not_(f"{found} IS NOT NULL"), "is not a NACE Rev. 2 code such as 01.11")
    return found
