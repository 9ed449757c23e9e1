"""A study: its settings, and each stage's result, computed on demand and cached."""

from __future__ import annotations

import hashlib
import json
import os
import time
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, reduce
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic_core import to_jsonable_python

from workbench.data.settings import DataSettings
from workbench.errors import InputError
from workbench.files.reader import Files
from workbench.files.sources import cache_folder
from workbench.study import cache
from workbench.study.document.schema import Settings, parse_settings
from workbench.study.document.yaml_file import changed, read_yaml, write_yaml
from workbench.study.inputs import Snapshot, simulated_folder, sources_in

if TYPE_CHECKING:
    import pandas as pd

    from workbench.data.portfolio import Portfolio
    from workbench.recipe.recipe import FittedRecipe
    from workbench.study.pricing import Pricing
    from workbench.study.validation import Validation
    from workbench.tariff.tariff import Tariff
    from workbench.validation.folds import Split

T = TypeVar("T")
_Location = str | os.PathLike[str]

# The keys that each stage reads. Its result is cached under their values, and no others.
_READ = tuple(DataSettings.model_fields)
_PORTFOLIO = (*_READ, "development", "reserving")
_RECIPE = (
    *_PORTFOLIO,
    *("seed", "indexation", "large_claims", "bands", "zones", "selection", "models"),
    "validation.holdout",
)


class Study:
    """A study file and its results. Any result can be asked for first."""

    def __init__(
        self, path: Path, document: Any, tables: Mapping[str, pd.DataFrame] | None = None
    ) -> None:
        """Use `Study.open`."""
        self.path = path
        self.settings: Settings = parse_settings(document, path.name, path.stem)
        self.stage_times: dict[str, float] = {}
        self._document = document
        self._tables = {name: table.copy() for name, table in (tables or {}).items()}
        self._stages: dict[str, Any] = {}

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

        `data` is the folder of its files, `overrides` maps dotted keys to new values, and
        `tables` maps a file's name in the study to a DataFrame that stands in for it.
        """
        changes = dict(overrides or {})
        if data is not None:
            if not Path(data).is_dir():
                raise InputError(f"--data {data}: there is no such folder. Check its name.")
            changes["data.folder"] = str(Path(data).resolve())
        document = changed(read_yaml(Path(path)), changes)
        return cls(Path(path).resolve(), document, tables)

    def with_settings(self, changes: Mapping[Any, Any]) -> Study:
        """This study with other values for some dotted keys. The file is not touched."""
        return Study(self.path, changed(self._document, changes), self._tables)

    def save(self, changes: Mapping[Any, Any]) -> Study:
        """Write dotted keys to the study file, keeping its comments and order."""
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
        settings, here = self.settings, self.path.parent
        located: dict[str, Any] = {
            "name": settings.name,
            "data.folder": here / (settings.data.folder or ""),
            "notebooks": [here / name for name in settings.notebooks],
            "report.fonts": [here / name for name in settings.report.fonts],
            "report.logo": settings.report.logo and here / settings.report.logo,
        }
        write_yaml(changed(self._document, located), path)

    # Inputs

    @cached_property
    def files(self) -> Files:
        data = self.settings.data
        if data.simulate:
            return Files(simulated_folder(data.simulate), cache_folder(), self._tables)
        return Files(self.path.parent / (data.folder or ""), cache_folder(), self._tables)

    @cached_property
    def _snapshot(self) -> Snapshot:
        return Snapshot(self.files)

    def input_hashes(self) -> dict[str, str]:
        """The SHA-256 of each file that the study names."""
        return {source.path: self._snapshot.hash_of(source) for source in sources_in(self.settings)}

    @property
    def simulated(self) -> bool:
        return bool(self.settings.data.simulate or self.settings.columns.true_rate)

    @property
    def jobs(self) -> int:
        """How many processes a stage may use: `WORKBENCH_JOBS`, or one for each core."""
        from joblib import cpu_count

        chosen = os.environ.get("WORKBENCH_JOBS", "")
        return max(1, int(chosen)) if chosen.isdigit() else int(cpu_count())

    def label(self, column: str) -> str:
        """The name of a column as a reader sees it."""
        if column in self.settings.report.labels:
            return self.settings.report.labels[column]
        if column.replace("_", "").isalnum() and (column.islower() or column.isupper()):
            words = column.replace("_", " ").strip()
            return words.capitalize() if words.isascii() and len(words) > 3 else words
        return column

    # The cache

    def fingerprint(self, ignoring: Iterable[str] = ()) -> str:
        """A hash of the code, the data and the settings, but for some top-level keys."""
        return self._key("", set(Settings.model_fields) - set(ignoring))

    def stage(self, name: str, compute: Callable[[], T], reads: Iterable[str] = ()) -> T:
        """`compute()`, cached. `reads` are the dotted keys that it needs beyond the recipe's."""
        return self._stage(name, compute, (*_RECIPE, *reads))

    def _stage(self, name: str, compute: Callable[[], T], keys: Iterable[str]) -> T:
        def timed() -> tuple[T, float]:
            started = time.perf_counter()
            result = compute()
            self._snapshot.confirm()
            return result, time.perf_counter() - started

        key = self._key(name, keys)
        if key not in self._stages:
            self._stages[key], self.stage_times[name] = cache.cached(key, timed)
        return self._stages[key]

    def _key(self, name: str, keys: Iterable[str]) -> str:
        # The data's folder is left out: the files count by what they hold.
        data = self.settings.data.model_copy(update={"folder": None})
        settings = self.settings.model_copy(update={"data": data})
        values = {key: reduce(getattr, key.split("."), settings) for key in sorted(set(keys))}
        hashes = [self._snapshot.hash_of(source) for source in sources_in(values)]
        described = json.dumps([cache.code_hash(), name, to_jsonable_python(values), hashes])
        return hashlib.sha256(described.encode()).hexdigest()

    # The stages, in order

    @cached_property
    def portfolio(self) -> Portfolio:
        """The rows in scope, with their claims developed to ultimate."""

        def prepare() -> Portfolio:
            from workbench.data.preparation import load_portfolio
            from workbench.losses.development import develop

            settings = self.settings
            booked = load_portfolio(settings, self.files)
            return develop(booked, settings.development, settings.reserving, self.files)

        return self._stage("portfolio", prepare, _PORTFOLIO)

    @cached_property
    def holdout(self) -> Split:
        from workbench.validation.folds import choose_holdout

        return choose_holdout(self.portfolio, self.settings.validation, self.settings.seed)

    @cached_property
    def training(self) -> Portfolio:
        """The portfolio without the hold-out."""
        return self.portfolio.take(self.holdout.train)

    @cached_property
    def recipe(self) -> FittedRecipe:
        """The cap, bands, zones, factors and every model, fitted without the hold-out."""
        from workbench.recipe.recipe import fit_recipe

        return self.stage("recipe", lambda: fit_recipe(self.training, self.settings))

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The training rows as the models see them: indexed, capped and developed."""
        return self.recipe.basis.apply(self.training)

    @cached_property
    def validation(self) -> Validation:
        """Every model's scores out of sample, and the one that is selected."""
        from workbench.study.validation import validate

        return self.stage("validation", lambda: validate(self), ["validation"])

    @cached_property
    def final(self) -> FittedRecipe:
        """The selected recipe, refitted on all rows."""
        from workbench.recipe.recipe import fit_recipe

        key = self.validation.selected
        return self.stage(f"final {key}", lambda: fit_recipe(self.portfolio, self.settings, [key]))

    @cached_property
    def pricing(self) -> Pricing:
        from workbench.study.pricing import price

        return self.stage(
            "pricing", lambda: price(self), ["validation", "tariff", "name", "report"]
        )

    @property
    def tariff(self) -> Tariff:
        return self.pricing.tariff

    @cached_property
    def reserving(self) -> Any:
        from workbench.study.reserving import reserve

        return self.stage("reserving", lambda: reserve(self), ["risk"])

    def check(self) -> dict[str, Any]:
        """Check the settings against the data, fitting nothing, and give the files' totals."""
        from workbench.study.checks import check_study

        check_study(self)
        return dict(self.portfolio.totals)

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
