"""Random tables with awkward text come back whole from every format, and each line is counted."""

import re
import struct
from random import Random

import pytest
from data_books import FILES
from file_writers import PAGES, WRITERS

import workbench as wb
from workbench.files.origin import origin
from workbench.files.values import numbers

AWKWARD = [
    *("Total loss", "Total", "Sum insured", "Grand total", 'alloy 19"', '"', '"Big Al', '""'),
    *("a,b", "a;b", "a|b", "a\tb", "one\ntwo", 'said:\n\n"no", twice', "x,1,2,3\n4,5,6,y", "id"),
    *("NA", "#N/A", "null", "-", "007", "1e5", "1.234", "=1+1", "é ñ 花 🚗", "<&>", "\\", None),
]


def random_book(random):
    """A header and rows, in which the id and the amount may be any of the columns."""
    words = random.sample(AWKWARD, 4)
    names = random.sample(["id", "paid", "kind", "remark"], 4)
    rows = [
        {"id": f"C{n}", "paid": random.randint(-500, 10**6) / 100}
        | {"kind": random.choice(words), "remark": random.choice([*words, "plain"])}
        for n in range(random.randint(3, 30))
    ]
    return names, rows


def read(path, monkeypatch):
    if path.suffix != ".sqlite":
        return wb.read_table(path, text=True)
    monkeypatch.setenv("BOOK", f"sqlite:///{path}")
    return wb.read_table("book", database="BOOK", table="book", text=True)


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_row_and_the_total_come_back_or_the_place_is_named(tmp_path, monkeypatch, suffix):
    trials, refused = 5, 0
    for seed in range(trials):
        random = Random(f"{suffix} {seed}")
        names, rows = random_book(random)
        paid = round(sum(row["paid"] for row in rows), 2)
        total = [{"id": "Total", "paid": paid}] * random.randint(0, 1)
        title = [["Claims extract"], []] * random.randint(0, suffix in PAGES)
        lines = [names, *([row.get(name) for name in names] for row in rows + total)]
        WRITERS[suffix](path := tmp_path / f"book{seed}.{suffix}", title + lines)
        try:
            table = read(path, monkeypatch)
        except wb.InputError as error:
            assert re.match(rf"{path.name}, (line|row) \d+", str(error))
            refused += 1
            continue
        assert list(table["id"]) == [row["id"] for row in rows]
        assert numbers(table["paid"]).sum() == pytest.approx(paid, abs=1e-6)
        for name in ("kind", "remark"):
            assert list(table[name].fillna("")) == [row[name] or "" for row in rows]
        counted = origin(table)["lines"]
        expected = {"data": len(rows), "total": len(total), "title": len(title) // 2}
        assert {kind: counted.get(kind, 0) for kind in expected} == expected
    assert refused <= 1


def test_sas(tmp_path):
    """Nothing at hand writes SAS files, so other values take the place of the sample's."""
    sample = wb.read_table(FILES / "book.sas7bdat")
    for seed in range(4):
        random, content = Random(seed), (FILES / "book.sas7bdat").read_bytes()
        amounts = {old: random.randint(1, 10**7) / 100 for old in sample["loss"] if old}
        words = [word for word in AWKWARD if word and word.isascii()]
        texts = {
            old: random.choice(words)[: len(old)].ljust(len(old), "x")
            for old in sample["region"]
            if old.isascii() and len(old) > 3
        }
        for old, new in amounts.items():
            content = content.replace(struct.pack("<d", old), struct.pack("<d", new))
        for old, new in texts.items():
            content = content.replace(old.encode(), new.encode())
        (tmp_path / "book.sas7bdat").write_bytes(content)
        table = wb.read_table(tmp_path / "book.sas7bdat", text=True)
        assert list(table["loss"]) == [amounts.get(old, 0) for old in sample["loss"]]
        assert list(table["region"]) == [texts.get(old, old).rstrip() for old in sample["region"]]
