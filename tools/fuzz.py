"""Fuzzes a reader of text: python -m tools.fuzz numbers|dates|delimited [SECONDS] [SEED]

Each trial writes known values in a random style, and may then spoil the text. Unspoilt text must
give its values back. Spoilt text must give nothing that it does not say. Either may be refused.
"""

import csv
import io
import math
import re
import sys
import tempfile
import time
import traceback
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path
from random import Random

import pandas as pd

from workbench.errors import InputError
from workbench.files.date_text import parse_dates
from workbench.files.numeric_text import BLANKS, parse_numbers
from workbench.files.origin import mark_origin, origin
from workbench.files.reader import read_table

_NOISE = [*'0123456789.,,..--++()eE%$€ \'’_/:;|\t\n\r""\\aTxZ−–²½٣１é\xa0\u202f\ufeff\0\x1a\x85']
_NOISE += ["EUR", "kr", "inf", "nan", "0x", "e400", "9" * 25, "000", "mar", "th", "\r\n", "Total"]
_WORDS = ["", "", "a", "Total loss", "Total", "sum", 'alloy 19"', '"', '"Big Al', "é", "1,5", "7"]
_WORDS += ["x;y", "x\ty", "x|y", "a, b", "one\ntwo", "one\r\n\r\ntwo, 3", "'", "#N/A", "--", "NA"]


def spoil(random: Random, text: str) -> str:
    """The text with a few characters added, dropped, changed or repeated."""
    for _ in range(random.choice([1, 1, 2, 4])):
        at = random.randint(0, len(text))
        added = random.choice([random.choice(_NOISE), "", text[max(at - 3, 0) : at]])
        text = text[:at] + added + text[at + random.choice([0, 0, 1, 2]) :]
    return text


def _column(random: Random, texts: list[str]) -> tuple[pd.Series, bool]:
    spoilt = random.random() < 0.7
    texts = [spoil(random, t) if spoilt and random.random() < 0.5 else t for t in texts]
    return pd.Series(texts, dtype="str", name="x"), spoilt


def _could_mean(text: str) -> list[float]:
    """A naive reading with each decimal mark."""
    text = unicodedata.normalize("NFKC", text)
    found = re.search(r"([.,]?\d(?:[\d.,_'’\s]*[\d.,])?)([eE][-+]?\d+)?", text)
    assert found, "a number from no digits"
    rest = text[: found.start()] + text[found.end() :]
    assert not re.search(r"\d", rest), "digits were dropped"
    assert len(re.findall(r"[-−–(+]", rest)) <= 1, "two signs"
    scale = (-1 if re.search(r"[-−–(]", rest) else 1) / (100 if "%" in rest else 1)
    figures = [found[1], found[1].lstrip(".")]  # the point may end "kr." or "Fr."
    plain = [re.sub(rf"[^\d{m}]", "", f).replace(m, ".") for m in ".," for f in figures]
    return [float(each + (found[2] or "")) * scale for each in plain if each.count(".") < 2]


def numbers(random: Random) -> None:
    groups, mark = random.choice([",.", ".,", " ,", " .", "'.", ("", "."), ("", ",")])
    form = random.choice(["{}", "{}", "€{}", "{} EUR", "US$ {}", "{} kr.", " {} "])
    minus, places = random.choice(["-{}", "({})", "{}-", "−{}"]), random.choice([0, 1, 2, 3, 4])
    size = 10 ** random.randint(1, 13)
    values = [
        Decimal(random.randint(-size // 4, size)).scaleb(-places)
        for _ in range(random.randint(1, 12))
    ]
    marks = {ord(","): groups, ord("."): mark}
    texts = [
        (minus if value < 0 else "{}").format(form.format(f"{abs(value):,f}".translate(marks)))
        for value in values
    ]
    column, spoilt = _column(random, texts)
    stated = random.choice([None, None, mark])
    mark_origin(column, decimal=stated, comma_possible=mark == "," or random.random() < 0.5)
    read, wrong = parse_numbers(column)
    for text, value, found, refused in zip(column, values, read, wrong, strict=True):
        if not spoilt:
            assert found == float(value), (list(column), stated, text, found)
        elif math.isnan(found):
            assert refused or text.strip().lower() in BLANKS, ("lost", text)
        elif found or re.search(r"\d", unicodedata.normalize("NFKC", text)):  # "$ -" is zero
            try:
                assert any(math.isclose(found, each) for each in _could_mean(text))
            except AssertionError as error:
                raise AssertionError((text, found, error)) from None


def dates(random: Random) -> None:
    form = random.choice(
        [
            *("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%m-%y", "%m/%d/%y", "%Y%m%d"),
            *("%d%b%Y", "%B %d, %Y", "%a, %d %b %Y", "%d-%b-%y", "%Y/%m/%d", "%Y %b %d"),
        ]
    ) + random.choice(["", "", " 13:05", "T00:00:00Z", " 1:05:09 PM", ":00:00:00.000+01:00"])
    days = [
        date(1950, 1, 1) + timedelta(random.randrange(36_500)) for _ in range(random.randint(1, 12))
    ]
    column, spoilt = _column(random, [day.strftime(form) for day in days])
    mark_origin(column, excel=random.random() < 0.2)
    read, wrong = parse_dates(column)
    for text, day, found, refused in zip(column, days, read, wrong, strict=True):
        if not spoilt:
            assert found.date() == day, (list(column), text, found)
        elif pd.isna(found):
            assert refused or text.strip().lower() in BLANKS, ("lost", text)
        elif not (origin(column)["excel"] and re.match(r"\s*\d{5}(?!\d)", text)):
            figures = [str(int(each)) for each in re.findall(r"\d+", text)]
            apart = str(found.day) in figures and {found.year, found.year % 100} & {
                *map(int, figures)
            }
            assert apart or f"{found.year}{found:%m%d}" in figures, (text, found)
            assert 1000 <= found.year <= 9999, (text, found)


def delimited(random: Random) -> None:
    mark, width = random.choice(",;\t|"), random.randint(0, 3)
    ending, words = random.choice(["\n", "\r\n", "\r"]), random.sample(_WORDS, random.randint(1, 5))
    names = ["id", "paid", *(f"text{place}" for place in range(width))]
    order = random.sample(range(len(names)), len(names))
    rows = [
        [f"P{row}", f"{random.randint(1, 10**7) / 100:.2f}", *random.choices(words, k=width)]
        for row in range(random.randint(1, 40))
    ]
    careless = random.random() < 0.3 and not any(re.search(f"[{mark}\r\n]", w) for w in words)
    quoting = random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    text, starts = random.choice(["", "", f"Claims extract{ending}{ending}"]), []
    for row in [names, *rows]:
        cells, line = [row[place] for place in order], io.StringIO()
        csv.writer(line, delimiter=mark, quoting=quoting).writerow(cells)
        starts.append(len(text.encode().splitlines()) + 1)
        text += (mark.join(cells) if careless else line.getvalue()[:-2]) + ending
    spoilt = random.random() < 0.5
    content = (spoil(random, text) if spoilt else text).encode()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "claims.csv").write_bytes(content)
        table = read_table(path, random.choice([None, ["id", "paid"]]), text=True)
    lines = origin(table)["lines"]
    assert sum(lines.values()) == len(content.splitlines()), (content, lines)
    assert lines["data"] == len(table), (content, lines)
    if spoilt:  # each of up to four changes may join two lines, or make a header of a row
        assert len(table) >= len(rows) - 4, (content, lines)
    else:
        assert {"id", "paid"} <= set(table), (content, list(table))
        assert table[["id", "paid"]].to_numpy().tolist() == [row[:2] for row in rows], content
        assert list(table.index) == starts[1:], content


def run(trial: Callable[[Random], None], seconds: float, seed: int) -> Counter[str]:
    """How many trials were read, refused and failed. The first failures are printed."""
    outcomes: Counter[str] = Counter()
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        number = seed + outcomes.total()
        try:
            trial(Random(number))
            outcomes["read"] += 1
        except InputError:
            outcomes["refused"] += 1
        except Exception as error:
            outcomes["failed"] += 1
            if outcomes["failed"] <= 40:
                place = traceback.extract_tb(error.__traceback__)[-1]
                print(f"seed {number}, {place.name}:{place.lineno}: {error!r:.700}", flush=True)
    return outcomes


if __name__ == "__main__":
    warnings.simplefilter("error")
    name, seconds, seed = [*sys.argv[1:], *["numbers", "600", "0"][len(sys.argv) - 1 :]]
    trials = {each.__name__: each for each in (numbers, dates, delimited)}
    counts = run(trials[name], float(seconds), int(seed))
    print(f"{name}: {counts.total():,} inputs, {dict(counts)}")
    sys.exit(counts["failed"] > 0)
