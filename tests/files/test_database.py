"""A study on a database, on SQLite and on a PostgreSQL server that the tests start."""

import os
import sys
import traceback
from urllib.parse import quote

import pandas as pd
import pytest
import sqlalchemy
from postgres import PASSWORD

import workbench as wb
from workbench.files.values import dates

ROWS = [
    (10**17 + n, "ab"[n % 2], f"2021-01-{n + 1:02}", n * 10.25 if n else None) for n in range(9)
]


@pytest.fixture(params=["sqlite", "postgresql"])
def execute(request, tmp_path, monkeypatch):
    """Runs SQL on a database with a table of policies, whose address is in BOOK."""
    sqlite = request.param == "sqlite"
    address = f"sqlite:///{tmp_path / 'book.db'}" if sqlite else request.getfixturevalue("server")
    monkeypatch.setenv("BOOK", address)
    with_driver = address.replace("postgresql://", "postgresql+psycopg://")
    engine = sqlalchemy.create_engine(with_driver, poolclass=sqlalchemy.NullPool)

    def run(statement):
        with engine.begin() as connection:
            connection.exec_driver_sql(statement)

    run('DROP TABLE IF EXISTS "Motor book"')
    run('CREATE TABLE "Motor book" (id numeric(18) primary key, f text, day date, paid numeric)')
    run(f'INSERT INTO "Motor book" VALUES {repr(ROWS[::-1])[1:-1].replace("None", "NULL")}')
    return run


def study(folder, source='{database: BOOK, table: "Motor book"}'):
    text = (
        f"data: {{policies: {source}}}\ncolumns: {{exposure: 1, loss: paid, id: id}}\nfactors: [f]"
    )
    (folder / "study.yaml").write_text(text, encoding="utf-8")
    return wb.Study.open(folder / "study.yaml")


def query(text):
    return wb.read_table("rows", database="BOOK", query=text)


def test_a_table_and_a_query_keep_their_values(execute):
    table = wb.read_table("book", database="BOOK", table="Motor book")
    assert list(table["id"]) == [row[0] for row in ROWS]
    assert list(table["day"]) == list(pd.date_range("2021-01-01", periods=9))
    assert table["paid"].sum() == 369 and table["paid"].isna().sum() == 1
    some = query("""SELECT paid, ':x' AS mark FROM "Motor book" WHERE f LIKE 'b%';""")
    assert (some["paid"].sum(), some["mark"][0]) == (164, ":x")


def test_changed_rows_are_never_answered_from_the_cache(tmp_path, execute):
    opened = study(tmp_path)
    before = opened.fingerprint()
    assert study(tmp_path).check()["loss"] == 369 and study(tmp_path).fingerprint() == before
    execute('UPDATE "Motor book" SET paid = 100 WHERE paid IS NULL')
    assert study(tmp_path).check()["loss"] == 469
    assert study(tmp_path).fingerprint() != before
    assert opened.with_settings({"factors": []}).check()["loss"] == 469


def test_a_study_reads_the_rows_that_its_cache_key_describes(tmp_path, execute):
    opened = study(tmp_path, "{database: BOOK, query: 'SELECT * FROM \"Motor book\"'}")
    opened.fingerprint()
    execute('UPDATE "Motor book" SET paid = 1000 WHERE paid IS NULL')
    assert opened.check()["loss"] == 369


@pytest.mark.parametrize(
    "text",
    [
        'DELETE FROM "Motor book" RETURNING id',
        'SELECT 1; COMMIT; DELETE FROM "Motor book"; COMMIT',
        'DROP TABLE "Motor book"',
    ],
)
def test_a_query_cannot_write(execute, text):
    with pytest.raises(wb.InputError, match="could not be read from the database in BOOK"):
        query(text)
    assert len(query('SELECT * FROM "Motor book"')) == 9


def test_an_unknown_table_is_named_with_the_nearest(tmp_path, execute):
    with pytest.raises(wb.InputError, match=r"no table 'motor_book'\. Did you mean 'Motor book'"):
        study(tmp_path, "{database: BOOK, table: motor_book}").check()


def test_local_midnights_and_open_ends(server, monkeypatch):
    monkeypatch.setenv("BOOK", server)
    table = query("SELECT timestamptz '2021-01-01 00:00+01' AS start, date 'infinity' AS until")
    assert [f"{dates(table[name])[0]:%Y-%m-%d}" for name in table] == ["2021-01-01", "9999-12-31"]


@pytest.mark.parametrize("execute", ["postgresql"], indirect=True)
def test_no_password_is_kept(tmp_path, monkeypatch, execute):
    monkeypatch.setenv("WORKBENCH_CACHE", str(tmp_path / "cache"))
    opened = study(tmp_path)
    shown = [
        opened.check(),
        opened.settings,
        opened.input_hashes(),
        opened.files,
        opened._repr_html_(),
    ]
    kept = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert b"Tr0ub" not in kept + repr(shown).encode()
    monkeypatch.setenv("OTHER", os.environ["BOOK"] + "?application_name=other")
    assert study(tmp_path, '{database: OTHER, table: "Motor book"}').input_hashes() == shown[2]


def test_no_password_is_shown(tmp_path, server, monkeypatch):
    def refusal(address, source="{database: BOOK, query: SELECT nothing}"):
        monkeypatch.setenv("BOOK", address)
        with pytest.raises(wb.InputError) as caught:
            study(tmp_path, source).check()
        told = "".join(traceback.format_exception(caught.value))
        assert "Tr0ub" not in told and "dor/" not in told
        return str(caught.value)

    assert "nothing" in refusal(server)
    assert "authentication failed" in refusal(server.replace("3@", "4@"))
    assert "write @ as %40" in refusal(server.replace("%40", "@"))
    assert "does not hold an address" in refusal(server.replace("://", " "))
    assert "could not be read" in refusal(server.replace("postgresql", "nosuch"))
    assert "could not be read" in refusal(server + "?sslmode=" + quote(PASSWORD, safe=""))
    assert "environment variable" in refusal("", f'{{database: "{server}", table: t}}')
    assert "environment variable" in refusal("", f'"{server}"')
    assert "BOOK is not set" in refusal("")


def test_a_missing_file_is_not_created_and_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("BOOK", f"sqlite:///{tmp_path / 'absent.db'}")
    with pytest.raises(wb.InputError, match="does not exist"):
        query("SELECT 1")
    assert not list(tmp_path.iterdir())
    monkeypatch.setitem(sys.modules, "sqlalchemy", None)
    with pytest.raises(wb.InputError, match=r'pip install "\.\[database\]"'):
        query("SELECT 1")
