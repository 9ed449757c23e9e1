"""The tariff as a user holds it: to load, save, quote and explain."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from workbench.tariff.plan import RatingPlan

_Location = str | os.PathLike[str]


class Tariff(RatingPlan):
    """Rating tables, loadings, experience factors and commercial terms.

    Get one from `Tariff.load(path)` or `Study.tariff`.

    Attributes
    ----------
    name : str
        The study's name.
    model : str
        The key of the model that it was written from.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.Study.open("study.yaml").tariff.save("tariff.json")
    >>> tariff = wb.Tariff.load("tariff.json")
    >>> risks = wb.read_table("policies.csv").head(3)
    >>> quotes = tariff.quote(risks)
    >>> lines = tariff.explain(risks.iloc[0])
    >>> bool(lines["amount"].iloc[-1] == quotes["commercial_premium"].iloc[0])
    True
    """

    @classmethod
    def load(cls, path: _Location) -> Tariff:
        """Read and check a `tariff.json`.

        Parameters
        ----------
        path : path
            The file.
        """
        from workbench.tariff.stored.document import read_tariff

        return read_tariff(Path(path), cls)

    def save(self, path: _Location) -> None:
        """Write `tariff.json`; or, if the name ends in .xlsx, the workbook.

        Parameters
        ----------
        path : path
            The file to write.
        """
        if Path(path).suffix.lower() == ".xlsx":
            from workbench.tariff.workbook.workbook import write_workbook

            write_workbook(self, path)
        else:
            from workbench.tariff.stored.document import write_tariff

            write_tariff(self, Path(path))

    def quote(
        self, risks: pd.DataFrame, *, errors: Literal["raise", "report"] = "raise"
    ) -> pd.DataFrame:
        """The risks with `model_rate`, the premiums and `quote_note` added.

        Parameters
        ----------
        risks : DataFrame
            The raw rating columns, and the exposure.
        errors : {"raise", "report"}
            A risk that cannot be priced raises an `InputError` that names its row; or it gets
            no price, and the reason in `quote_problem`.
        """
        from workbench.tariff.quotes import quote_frame

        return quote_frame(self, risks, errors)

    def explain(self, risk: Mapping[str, Any] | pd.Series | pd.DataFrame) -> pd.DataFrame:
        """One price, a line at a time from the base rate to the premium charged.

        `factor` is the line's multiplier, `change` what it adds, and `amount` and `rate` the
        running price. A line with `total` set repeats one of the figures that `quote` gives.

        Parameters
        ----------
        risk : mapping, Series or DataFrame
            One risk's raw columns.
        """
        from workbench.tariff.explanation import explain

        return explain(self, risk)

    def to_sql(self, dialect: Literal["sqlite", "duckdb", "postgresql"]) -> str:
        """A script that makes the rating tables, and a view `quotes` over your table `risks`.

        The view gives the figures of `quote` from the same raw columns. A risk that it cannot
        price has nulls, and the reason in `quote_problem`.

        Parameters
        ----------
        dialect : {"sqlite", "duckdb", "postgresql"}
            The database that will run the script.

        Examples
        --------
        >>> import sqlite3
        >>> import workbench as wb
        >>> tariff = wb.Study.open("study.yaml").tariff
        >>> database = sqlite3.connect(":memory:")
        >>> wb.read_table("policies.csv").head(3).to_sql("risks", database, index=False)
        3
        >>> _ = database.executescript(tariff.to_sql("sqlite"))
        >>> database.execute("SELECT count(commercial_premium) FROM quotes").fetchone()
        (3,)
        >>> database.close()
        """
        from workbench.tariff.sql.script import sql_script

        return sql_script(self, dialect)

    def relativities(self) -> pd.DataFrame:
        """Every rating table in one frame: a row for each level, combination or node."""
        from workbench.tariff.display import relativities

        return relativities(self)

    def __repr__(self) -> str:
        return f"<Tariff {self.name!r}: {self.model}, {len(self.variables)} rating variables>"

    def _repr_html_(self) -> str:
        from workbench.tariff.display import tariff_html

        return tariff_html(self)
