"""Real databases that run a tariff's script, and their quotes set against `quote`'s."""

import sqlite3
from contextlib import closing, contextmanager
from dataclasses import dataclass

import duckdb
import numpy as np
import pandas as pd
import psycopg

from workbench import Tariff
from workbench.data.derived.derivations import Derivations
from workbench.data.derived.steps import Levels, Number
from workbench.files.labels import MISSING
from workbench.tariff.tables import Component, FactorTable
from workbench.tariff.variables import Variable

DIALECTS = ("sqlite", "duckdb", "postgresql")
_TYPES = {"f": "DOUBLE PRECISION", "i": "BIGINT", "b": "BOOLEAN", "M": "TIMESTAMP"}


@dataclass
class Database:
    dialect: str
    connection: object

    def run(self, script):
        getattr(self.connection, "executescript", self.connection.execute)(script)

    def read(self, query):
        cursor = self.connection.execute(query)
        return pd.DataFrame(cursor.fetchall(), columns=[each[0] for each in cursor.description])

    def load(self, risks):
        """Each column takes the SQL type of its dtype."""
        cascade = " CASCADE" if self.dialect == "postgresql" else ""
        names = ('"' + name.replace('"', '""') + '"' for name in risks)
        types = (_TYPES.get(dtype.kind, "TEXT") for dtype in risks.dtypes)
        columns = ", ".join(map(" ".join, zip(names, types, strict=True)))
        self.run(f"DROP TABLE IF EXISTS risks{cascade}; CREATE TABLE risks ({columns})")
        times = risks.select_dtypes("datetime")
        cells = risks.astype(dict.fromkeys(times, "str")).astype(object).where(risks.notna(), None)
        marks = ", ".join(["%s" if cascade else "?"] * risks.shape[1])
        if self.dialect == "duckdb":
            self.connection.register("given", cells)
            self.connection.execute("INSERT INTO risks SELECT * FROM given")
        else:
            insert = f"INSERT INTO risks VALUES ({marks})"
            self.connection.cursor().executemany(insert, cells.to_numpy().tolist())

    def quotes(self, tariff, risks):
        self.load(risks.assign(serial=range(len(risks))))
        self.run(tariff.to_sql(self.dialect))
        return self.read("SELECT * FROM quotes ORDER BY serial").drop(columns="serial")

    def agrees(self, tariff, risks, unread=()):
        """Every figure and note is `quote`'s. Just the rows `unread` are refused by SQL alone."""
        risks = risks.reset_index(drop=True)
        found = self.quotes(tariff, risks)
        differing = compare(tariff, risks, found)
        assert differing == list(unread), found.loc[sorted({*differing, *unread})].T.to_string()
        return found


def compare(tariff, risks, found):
    """Check the view's rows, and give those that it refuses though `quote` prices them."""
    quoted = tariff.quote(risks, errors="report")
    refused, figures = found["quote_problem"].notna(), [*tariff.outputs, "experience_factor"]
    assert sorted(found["quote_row"]) == list(range(1, len(risks) + 1))
    assert (found["quote_problem"][refused] != "").all()
    assert found.loc[refused, [*figures, "quote_note"]].isna().all(axis=None)
    ours, theirs = (each[figures].to_numpy(float) for each in (found, quoted))
    wrong = ~np.isclose(ours, theirs, rtol=1e-12, atol=0).all(axis=1)
    wrong |= found["quote_note"].fillna("") != quoted["quote_note"]
    shown = pd.concat([found, quoted.iloc[:, risks.shape[1] :]], axis=1)[wrong & ~refused]
    assert shown.empty, shown.head(3).T.to_string()
    return list(np.flatnonzero(refused & (quoted["quote_problem"] == "")))


@contextmanager
def connected(dialect, address=None):
    if dialect == "sqlite":
        connection = sqlite3.connect(":memory:", isolation_level=None)
        connection.execute("PRAGMA trusted_schema = OFF")
    elif dialect == "duckdb":
        connection = duckdb.connect(config={"threads": 1, "autoinstall_known_extensions": False})
    else:
        connection = psycopg.connect(address, autocommit=True, prepare_threshold=None)
    with closing(connection):
        yield Database(dialect, connection)


def tariff_of(steps, classes, **contents):
    """A tariff with no fit: every class has a relativity of its own, so no two are confused.

    `classes` has each column's levels, or as floats its cuts.
    """
    inputs = {
        key: contents.pop(key) for key in ("calendar", "widths", "amounts") if key in contents
    }
    rng, variables, tables, reads = np.random.default_rng(0), {}, [], []
    for column, given in classes.items():
        if isinstance(given[0], str):
            variable = Variable(column=column, kind="levels", levels=tuple(given))
            reads.append(Levels(column, tuple(given)))
        else:
            bands = (*(f"band {n}" for n in range(len(given) + 1)), MISSING)
            variable = Variable(column=column, kind="bands", levels=bands, cuts=tuple(given))
            reads.append(Number(column))
        variables[column] = variable
        table = FactorTable.of_ones({column: variable.levels})
        tables.append(table.scaled(rng.uniform(0.5, 2, len(table.keys))))
    return Tariff(
        name="made up",
        model="glm",
        prices="amounts",
        variables=variables,
        components=(Component(None, 100.0, tuple(tables)),),
        derivations=Derivations((*steps, *reads), **inputs),
        **contents,
    )


def one_at_a_time(risk, changes):
    """The risk, and then the risk with each of these values, as text."""
    rows = [risk, *(risk | {name: value} for name, values in changes.items() for value in values)]
    return pd.DataFrame(rows, dtype="str")


def rows_with(risks, **values):
    found = np.any([risks[name].isin(listed) for name, listed in values.items()], axis=0)
    return list(np.flatnonzero(found))
