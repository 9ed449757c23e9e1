"""A study: its settings, and each stage's result, computed on demand and cached."""

from __future__ import annotations

import os
from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from workbench.errors import InputError
from workbench.study.document.challengers import name_fault
from workbench.study.document.schema import parse_settings
from workbench.study.document.yaml_file import changed, read_yaml, write_yaml
from workbench.study.fits import final_of, holdout_of, portfolio_of, recipe_of, rows_of, training_of
from workbench.study.inputs import sources_in
from workbench.study.stage import OpenStudy

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from workbench.data.portfolio import Portfolio
    from workbench.recipe.recipe import FittedRecipe
    from workbench.study.indication.exhibit import Indication
    from workbench.study.pricing import Pricing
    from workbench.study.research.models import StudyModel
    from workbench.study.reserving import ReservesAndRisk
    from workbench.study.validation import Validation, Where
    from workbench.tariff.tariff import Tariff
    from workbench.validation.folds import Split

_Location = str | os.PathLike[str]
RESIDENT: dict[Path, Study] = {}  # in a run's own kernels, the study that its notebooks share


class Study(OpenStudy):
    """A study file and its results. Open one with `Study.open`.

    Any result can be asked for first: it is computed then, and cached.

    Attributes
    ----------
    tariff : Tariff
        The selected model refitted on all rows, with its loadings and commercial terms.

    Examples
    --------
    >>> import workbench as wb
    >>> study = wb.Study.open("study.yaml", overrides={"tariff.commercial.profit": 0.04})
    >>> sorted(study.check())
    ['claim_count', 'exposure', 'loss', 'rows_read', 'rows_used']
    >>> study.results()["selected"] == study.tariff.model
    True
    """

    @classmethod
    def open(
        cls,
        path: _Location,
        data: _Location | None = None,
        overrides: Mapping[Any, Any] | None = None,
        *,
        tables: Mapping[str, pd.DataFrame] | None = None,
    ) -> Study:
        """Read and check a study file. Nothing is computed yet.

        Parameters
        ----------
        path : path
            The study file.
        data : path, optional
            The folder of the study's files.
        overrides : mapping, optional
            Dotted keys and the values that replace the file's.
        tables : mapping of str to DataFrame, optional
            Tables that stand in for the files that the study names so.
        """
        if Path(path) in RESIDENT and data is None and not (overrides or tables):
            return RESIDENT[Path(path)]
        changes = dict(overrides or {})
        if data is not None:
            if not Path(data).is_dir():
                raise InputError(f"--data {data}: there is no such folder. Check its name.")
            changes["data.folder"] = str(Path(data).resolve())
        document = changed(read_yaml(Path(path)), changes)
        return cls(Path(path).resolve(), document, tables)

    def with_settings(self, changes: Mapping[Any, Any]) -> Study:
        """This study with other values for some dotted keys. The file is not touched.

        Parameters
        ----------
        changes : mapping
            Dotted keys and their new values.
        """
        study = Study(self.path, changed(self._document, changes), self._tables, self.estimators)
        study.run = self.run
        return study

    def with_models(self, models: Mapping[str, Any]) -> Study:
        """This study with models of your own in its scores, results and views.

        Each is refitted in every fold, to columns and rates such as `data` gives. None can be
        selected, since a tariff is made of tables.

        Parameters
        ----------
        models : mapping
            Names, and scikit-learn regressors or pipelines. They are copied as they are now.
        """
        from sklearn.base import clone

        if not isinstance(models, Mapping):
            raise InputError('`with_models` takes names and estimators, as {"mine": estimator}.')
        for name, model in models.items():
            if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "predict")):
                raise InputError(f"'{name}' is {model!r}. Give an object with `fit` and `predict`.")
        if fault := name_fault([*self.settings.columns.outside_prices, *models]):
            raise InputError(f"{fault}.")
        copies = {name: clone(model, safe=False) for name, model in models.items()}
        return Study(self.path, self._document, self._tables, self.estimators | copies)

    def save(self, changes: Mapping[Any, Any]) -> Study:
        """Write dotted keys to the study file, keeping its comments and order.

        Parameters
        ----------
        changes : mapping
            Dotted keys and their new values.
        """
        study = self.with_settings(changes)
        held = read_yaml(self.path)
        document = changed(held, changes)
        parse_settings(document, self.path.name, self.path.stem)
        write_yaml(document, self.path, edited_from=held)
        return study

    def write_resolved(self, path: Path) -> None:
        """Write a copy, overrides included, that means the same from any folder."""
        if self._tables:
            raise InputError("Notebooks cannot see a DataFrame. Save it as Parquet, and name that.")
        if self.estimators:
            raise InputError("Notebooks cannot see an object. Name it in `models.challengers`.")
        settings, here = self.settings, self.path.parent
        located: dict[Any, Any] = {
            "name": settings.name,
            "data.folder": here / (settings.data.folder or ""),
            "notebooks": [here / name for name in settings.notebooks],
            "report.fonts": [here / name for name in settings.report.fonts],
            "report.logo": settings.report.logo and here / settings.report.logo,
        }
        if own := settings.current.tariff:
            found = own.model_dump(exclude_unset=True) | {"path": self.files.locate(own).resolve()}
            located["current"] = settings.current.model_dump(exclude_unset=True) | {"tariff": found}
        for name, challenger in settings.models.challengers.items():
            located["models", "challengers", name, "folder"] = here / challenger.folder
        write_yaml(changed(self._document, located), path)

    # The stages, in order

    @property
    def portfolio(self) -> Portfolio:
        """The rows in scope, with their claims developed to ultimate."""
        return portfolio_of(self)

    @property
    def holdout(self) -> Split:
        """The positions of the training rows and of the hold-out."""
        return holdout_of(self)

    @property
    def training(self) -> Portfolio:
        """The portfolio without the hold-out."""
        return training_of(self)

    @property
    def recipe(self) -> FittedRecipe:
        """The cap, bands, zones, factors and every model, fitted without the hold-out."""
        return recipe_of(self)

    @property
    def rows(self) -> pd.DataFrame:
        """The training rows as the models see them: indexed, capped and developed."""
        return rows_of(self)

    @property
    def validation(self) -> Validation:
        """Every model's scores out of sample, and the one that is selected."""
        from workbench.study.research.comparison import with_challengers

        return with_challengers(self)

    @property
    def final(self) -> FittedRecipe:
        """The selected recipe, refitted on all rows."""
        from workbench.study.validation import validation_of

        return final_of(self, validation_of(self).selected)

    @property
    def pricing(self) -> Pricing:
        """The tariff, with the effect of everything that was done on the way to it."""
        from workbench.study.pricing import pricing_of

        return pricing_of(self)

    @property
    def tariff(self) -> Tariff:
        """The tariff that a run exports."""
        return self.pricing.tariff

    @property
    def current(self) -> Tariff | None:
        """The tariff in force, if the study names one. Typed tables give an ordinary `Tariff`."""
        from workbench.study.current.in_force import in_force_of

        in_force = in_force_of(self)
        return in_force.tariff if in_force else None

    @property
    def indication(self) -> Indication | None:
        """Premiums at the current level, trended losses and their ratio, if it has a premium."""
        from workbench.study.indication.exhibit import indication_of

        return indication_of(self)

    @property
    def reserving(self) -> ReservesAndRisk:
        """Reserves from the triangles, and the portfolio's aggregate risk."""
        from workbench.study.reserving import reserving_of

        return reserving_of(self)

    def data(
        self, part: str = "training", target: str | None = None
    ) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
        """`X, y, weight`: the rating columns, and the rates as the models see them.

        Factors are categories, and are neither banded nor merged. `y` is the loss, or else the
        number of claims, over `weight`: developed, indexed and capped as the training rows decide.

        Parameters
        ----------
        part : {"training", "holdout", "all"}
            Which rows. Each part is numbered from 0.
        target : {"loss_cost", "frequency", "severity"}, optional
            By default, what the study prices. Severity has the rows with a claim, and their counts
            as weights.
        """
        from workbench.study.research.rows import data_of

        return data_of(self, part, target)

    def folds(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Positions among the training rows, to fit and to test: scikit-learn's `cv`."""
        from workbench.study.research.rows import fold_positions

        return fold_positions(self)

    def model(self, key: str) -> StudyModel:
        """A model as it was fitted on the training rows, with its `estimators` and `predict`.

        Parameters
        ----------
        key : str
            A model's key, such as "glmm", or a challenger's name.
        """
        from workbench.study.research.models import model_of

        return model_of(self, key)

    def predictions(self, on: Where = "holdout") -> pd.DataFrame:
        """A column of rates for each model, for rows that it had not seen, as they are scored.

        Parameters
        ----------
        on : {"holdout", "folds"}
            The index is that of `data("holdout")`; or that of `data("training")`, less the rows
            that no fold tests.
        """
        from workbench.study.research.comparison import predictions_of

        return predictions_of(self, on)

    def scores(self) -> pd.DataFrame:
        """A row for each model: its scores in the folds, and then as `holdout_gini` and so on."""
        from workbench.study.research.comparison import scores_of

        return scores_of(self)

    def check(self) -> dict[str, Any]:
        """Check the settings against the data, fitting nothing, and give the files' totals."""
        from workbench.study.checks import check_study
        from workbench.study.reserving import triangle_totals

        check_study(self)
        return triangle_totals(self) if self.triangles_alone else dict(self.portfolio.totals)

    def assumptions(self) -> pd.DataFrame:
        """What the study infers and does not read, the largest effect on the price first.

        Each row has its `kind`, what is `assumed`, the `evidence`, the other reading
        (`otherwise`), the `effect` of that reading on the price of a `segment` or of the whole
        book, the study `keys` that settle it, and whether one of them has `confirmed` it.
        """
        from workbench.study.assumptions import as_table

        return as_table(self)

    def results(self) -> dict[str, Any]:
        """What `results.json` holds."""
        from workbench.study.results import results_of

        return results_of(self)

    def __repr__(self) -> str:
        return f"<Study {self.settings.name!r}>"

    def _repr_html_(self) -> str:
        settings = self.settings
        columns = settings.columns.model_dump(exclude_defaults=True)
        facts = {
            "Files": [source.path for source in sources_in(settings)],
            "Columns": [f"{role}: {column}" for role, column in columns.items()],
            "Factors": settings.factors,
            "Continuous": settings.continuous,
            "Hierarchy": settings.hierarchy,
            "Data": ["simulated"] if self.simulated else [],
        }
        lines = "".join(
            f"<tr><th>{name}</th><td>{escape(', '.join(dict.fromkeys(values)))}</td></tr>"
            for name, values in facts.items()
            if values
        )
        return f"<table><caption>Study {escape(settings.name)}</caption>{lines}</table>"
