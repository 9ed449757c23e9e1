"""A tariff under other judgements and commercial terms, priced by the code that a run uses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from workbench.analysis.trials.charged import ChargedRelativities, class_totals, ratio
from workbench.data.portfolio import EXPOSURE, outcome_column
from workbench.errors import InputError
from workbench.study.document.yaml_file import read_yaml
from workbench.study.drafts.edits import on_disk, value_at
from workbench.study.fits import final_of, portfolio_of
from workbench.study.pricing import (
    JudgedTables,
    Pricing,
    columns_named,
    judged_tables,
    model_tables,
    priced,
    renewals_charged,
)
from workbench.tariff.book import cells_of
from workbench.tariff.checks import has_order
from workbench.tariff.judgement.steps import describe, gini_on
from workbench.tariff.renewal.impact import change_bands
from workbench.tariff.settings import Commercial, Step
from workbench.tariff.tables import (
    HierarchyTable,
    RatingTable,
    all_tables,
    keep_positions,
    model_rate,
)
from workbench.tariff.variables import classify

if TYPE_CHECKING:
    from workbench.study.stage import OpenStudy
    from workbench.study.study import Study
    from workbench.tariff.plan import RatingPlan

_STEPS = ("tariff", "steps")
LARGE_MOVE = 0.1  # an edge of the bands of change


class BadTerm(InputError):
    """A commercial term that is out of its range; with no `key`, the shares together."""

    def __init__(self, key: str, limits: Mapping[str, float]) -> None:
        super().__init__(f"tariff.commercial.{key} is out of range.")
        self.key, self.limits = key, dict(limits)  # by pydantic's gt, ge, lt and le


@dataclass(frozen=True)
class Judgements:
    """What a tariff editor changes."""

    steps: tuple[Step, ...]
    terms: Commercial

    @classmethod
    def of(cls, study: Study) -> Judgements:
        return cls(tuple(study.settings.tariff.steps), study.settings.tariff.commercial)

    def with_steps(self, added: Iterable[Mapping[str, Any]]) -> Judgements:
        """They come before any last rounding, and replace a step of their kind on their class."""
        new = [Step.model_validate(keys) for keys in added]
        aims = {_aim(step) for step in new}
        steps = [step for step in self.steps if _aim(step) not in aims]
        end = len(steps)
        while end and steps[end - 1].kind == "round":
            end -= 1
        return replace(self, steps=(*steps[:end], *new, *steps[end:]))

    def without(self, at: int) -> Judgements:
        return replace(self, steps=self.steps[:at] + self.steps[at + 1 :])

    def with_term(self, key: str, value: float | None) -> Judgements:
        """None gives the term its default."""
        given = self.terms.model_dump(exclude={key}) | ({} if value is None else {key: value})
        try:
            return replace(self, terms=Commercial.model_validate(given))
        except ValidationError as error:
            if not (problem := error.errors()[0])["loc"]:
                raise BadTerm("", {}) from None
            raise BadTerm(key, problem.get("ctx", {})) from None


def _aim(step: Step) -> str:
    limits = (step.min is None, step.max is None)
    return repr((step.kind, step.columns, step.level, step.levels, step.peril, limits))


def _keys_of(step: Step) -> dict[str, Any]:
    """As a person writes a step: its kind first, and its reason last."""
    keys = step.model_dump(exclude_none=True)
    return {step.kind: keys.pop(step.kind)} | keys


class TabulatedFit:
    """One fit as tables, and what is set beside them whatever the judgements."""

    def __init__(self, study: OpenStudy, key: str) -> None:
        self._study, self._key = study, key
        self.final, self.model = final_of(study, key), model_tables(study, key)
        self._columns = {c for table in all_tables(self.model.components) for c in table.columns}
        self._added = self._added_by(study)
        self._experience: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        self._charged: ChargedRelativities | None = None
        self.renewing = renewals_charged(study).rows
        self.renewing_classes = classify(self.model.book.variables, self.renewing)
        keep_positions(self.model.book.classes)
        keep_positions(self.renewing_classes)

    def _added_by(self, study: OpenStudy) -> set[str]:
        return set(columns_named(study.settings.tariff.steps)) - self._columns

    def serves(self, study: OpenStudy, key: str) -> bool:
        """Under a complement, the expenses enter the fit. A step may also bring in a column."""
        return final_of(study, key) is self.final and self._added_by(study) == self._added

    def charged(self, tariff: RatingPlan) -> ChargedRelativities:
        self._charged = self._charged or ChargedRelativities(self._study, tariff, self.model)
        return self._charged

    def experience(self, part: str) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's observed and expected amount. The large claims' tables have neither."""
        if part not in self._experience:
            book = self.model.book
            component = next(each for each in self.model.components if each.label == part)
            observed, expected = book.observed, book.exposure * component.rate(book.classes)
            if component.excess:
                expected = np.zeros(len(expected))
            elif component.peril is not None:
                rows = self.final.basis.apply(portfolio_of(self._study))
                first, *_ = self.final.candidates[self._key].components[component.peril]
                amounts = first.structure.target.total(rows, outcome_column(rows))
                observed = np.bincount(cells_of(classify(book.variables, rows))[0], amounts)
            self._experience[part] = observed, expected
        return self._experience[part]


@dataclass(frozen=True)
class TriedTariff:
    judgements: Judgements
    pricing: Pricing
    fit: TabulatedFit

    @cached_property
    def gini(self) -> float:
        """On the rows fitted, as in the report's table of judgements."""
        if self.pricing.steps:
            return self.pricing.steps[-1].gini_after
        book = self.fit.model.book
        return gini_on(book, model_rate(self.pricing.tariff.components, book.classes))

    @cached_property
    def rates(self) -> np.ndarray:
        """The model rate of each row to be renewed."""
        tariff, fit = self.pricing.tariff, self.fit
        given = fit.renewing[tariff.columns.offset].to_numpy() if tariff.columns.offset else 1.0
        return model_rate(tariff.components, fit.renewing_classes) * given

    @property
    def far_moved(self) -> float | None:
        """The share of those who pay a premium whose price changes by over `LARGE_MOVE`."""
        if (moved := self.pricing.impact.dislocation) is None:
            return None
        counts = moved.distribution["count"].to_numpy()
        low, high = change_bands(np.array([-LARGE_MOVE, LARGE_MOVE]))[0]
        return float(1 - counts[low : high + 1].sum() / counts.sum())


@dataclass(frozen=True)
class RateMoves:
    """From one tariff's model rates to another's, over the book to be renewed."""

    mean: float  # the absolute change, weighted by premium
    shares: pd.Series  # of the exposure, by band of change


class TariffTrials:
    """Repeats no fit that still holds, and only the steps from the first that differs."""

    def __init__(self, study: Study) -> None:
        self._study = self._last = study
        self._fit: TabulatedFit | None = None

    def _tables(self, study: OpenStudy, key: str) -> JudgedTables:
        if not (self._fit and self._fit.serves(study, key)):
            self._fit = TabulatedFit(study, key)
        return judged_tables(study, self._fit.model)

    def price(self, judgements: Judgements) -> TriedTariff:
        steps, terms = list(map(_keys_of, judgements.steps)), judgements.terms
        study = self._study.with_settings(
            {_STEPS: steps, "tariff.commercial": terms.model_dump(exclude_defaults=True)}
        )
        study.reuse(self._last)
        self._last = study
        pricing = priced(study, self._tables)
        assert self._fit is not None
        return TriedTariff(judgements, pricing, self._fit)

    def changes(self, judgements: Judgements, saved: Judgements) -> dict[tuple[str, ...], Any]:
        """The keys that turn a file with the `saved` judgements into one with these."""
        terms = dict(saved.terms)
        changes: dict[tuple[str, ...], Any] = {
            ("tariff", "commercial", key): int(value) if value and value.is_integer() else value
            for key, value in judgements.terms
            if value != terms[key]
        }
        if judgements.steps == saved.steps:
            return changes
        if Judgements.of(on_disk(self._study)).steps != saved.steps:
            raise InputError(
                f"The steps in {self._study.path.name} are no longer those that this editor "
                "started from, and saving would overwrite them. Open the editor again."
            )
        written = value_at(read_yaml(self._study.path), _STEPS) or []
        held = {
            step.model_dump_json(): as_is for step, as_is in zip(saved.steps, written, strict=True)
        }
        steps = [held.get(step.model_dump_json()) or _keys_of(step) for step in judgements.steps]
        return {_STEPS: steps} | changes

    def described(self, step: Step) -> str:
        return describe(step, self._study.label)

    def has_order(self, table: RatingTable) -> bool:
        study, (column, *others) = self._study, table.columns
        return not others and has_order(column, study.portfolio, study.settings.selection)


def rate_moves(tried: TriedTariff, saved: TriedTariff) -> RateMoves:
    before, after, exposure = saved.rates, tried.rates, tried.fit.renewing[EXPOSURE].to_numpy()
    band, names = change_bands(np.nan_to_num(ratio(after, before) - 1))
    shares = np.bincount(band, exposure, len(names)) / exposure.sum()
    mean = exposure @ np.abs(after - before) / (exposure @ before)
    return RateMoves(float(mean), pd.Series(shares, names))


def review_table(
    tried: TriedTariff, saved: TriedTariff, part: str, columns: tuple[str, ...]
) -> pd.DataFrame:
    """One table of the component labelled `part`, with a row for each of its keys.

    `observed` is the fitted relativity times the class's actual over expected under the model.
    """
    table, book = table_of(tried, part, columns), tried.fit.model.book
    assert table is not None
    exposure, observed, expected = (
        class_totals(table, book.classes, each)
        for each in (book.exposure, *tried.fit.experience(part))
    )
    before, was = table_of(saved, part, columns), np.full(len(exposure), np.nan)
    if before is not None and before.keys == table.keys:
        was = before.relativity
    elif before is not None and saved.fit.final is tried.fit.final:  # an edit has split a class
        paid = np.nan_to_num(before.lookup(book.classes)) * book.exposure
        was = ratio(class_totals(table, book.classes, paid), exposure)
    return table.figures[["fitted", "lower", "upper"]].assign(
        exposure=exposure,
        share=exposure / book.exposure.sum(),
        observed=ratio(observed, expected) * table.figures["fitted"],
        current=tried.fit.charged(tried.pricing.tariff).of(table, part),
        saved=was,
        edited=table.relativity,
    )


def table_of(tried: TriedTariff, part: str, columns: tuple[str, ...]) -> RatingTable | None:
    components = (each for each in tried.pricing.tariff.components if each.label == part)
    return next((t for each in components for t in each.tables if t.columns == columns), None)


def steps_on(
    table: RatingTable, kind: str, keys: Sequence[tuple[str, ...]], **values: Any
) -> list[dict[str, Any]]:
    """The steps of one kind on these classes of a table, or with no class, on all that it has.

    Of a hierarchy, the classes are nodes of one `depth`.
    """
    depth = values.pop("depth")
    values = {name: value for name, value in values.items() if value is not None}
    named: Any = list(table.columns) if len(table.columns) > 1 else table.columns[0]
    named = table.columns[depth - 1] if isinstance(table, HierarchyTable) else named
    levels = [list(key) if len(key) > 1 else key[0] for key in keys]
    if kind == "merge":
        return [{kind: named, "levels": levels, **values}]
    each = [{"level": level} for level in levels] or [{}]
    return [{kind: named, **level, **values} for level in each]
