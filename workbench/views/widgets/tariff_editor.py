"""The tariff editor: judgements on the rating tables and commercial terms, with their effect."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import ipywidgets as ui

from workbench.analysis.trials.tariffs import (
    BadTerm,
    Judgements,
    TariffTrials,
    TriedTariff,
    rate_moves,
    review_table,
    steps_on,
    table_of,
)
from workbench.errors import InputError
from workbench.study.drafts.edits import Changes
from workbench.tariff.tables import PATH_MARK, HierarchyTable, RatingTable, level_names
from workbench.views.blocks import Block, Blocks, Text
from workbench.views.presentation import formats
from workbench.views.widgets import tariff_effects
from workbench.views.widgets.panel import SavingPanel, control, number_in, offer, row, show_if

if TYPE_CHECKING:
    from workbench.study.study import Study


class _TermField(NamedTuple):
    label: str
    scale: int = 1  # 100 where it is typed as a percentage


_TERMS = {
    "fixed_expense": _TermField("Expense per policy"),
    "expense_per_exposure": _TermField("Expense per exposure"),
    "variable_expense": _TermField("Variable expenses (%)", 100),
    "commission": _TermField("Commission (%)", 100),
    "profit": _TermField("Profit (%)", 100),
    "discount_factor": _TermField("Discount factor"),
    "minimum_premium": _TermField("Minimum premium"),
    "new_business": _TermField("New business factor"),
    "max_increase": _TermField("Largest rise (%)", 100),
    "max_decrease": _TermField("Largest fall (%)", 100),
}
_ACTIONS = {"fix": "Fix", "bound": "Bound", "merge": "Merge", "monotone": "Make monotone"}
_DIRECTIONS = [("Rising", "increasing"), ("Falling", "decreasing")]
_RESTS = [("Rebalance the base rate", None), ("Refit the others", "refit"), ("Stay", "keep")]
_LIMITS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_STEP_PLACE = re.compile(r"tariff\.steps, step (\d+) \(\w+\): ")


def _field(kind: type, label: str, label_width: int = 72, **options: Any) -> Any:
    field = control(kind, label, "296px", **options)
    field.style.description_width = f"{label_width}px"
    return field


def _part(title: str) -> ui.HTML:
    return ui.HTML(title).add_class("wb-part")


class TariffEditor(SavingPanel):
    """`history` ends with the judgements that are shown, and `tried` is their tariff."""

    title = "Tariff editor"
    hint = "Change a table or a term, and see what it does to the book to be renewed."
    kept = ("table", "under", "action")

    def __init__(self, study: Study) -> None:
        super().__init__(study)
        self._trials, self._written = TariffTrials(study), Judgements.of(study)
        self.history = [self._written]
        self.tried: TriedTariff | None = None
        try:
            self.saved = self.tried = self._trials.price(self._written)
        except InputError:  # a saved step may no longer fit the tables, and can be removed here
            self.saved = self._trials.price(replace(self._written, steps=()))
        tariff = self.saved.pricing.tariff
        self.table, self.under = _field(ui.Dropdown, "Table"), _field(ui.Dropdown, "Groups of")
        self.action, self.peril = _field(ui.Dropdown, "Action"), _field(ui.Dropdown, "For")
        self.classes = _field(ui.SelectMultiple, "Classes", rows=6)
        self.relativity = _field(ui.Text, "Relativity", placeholder="such as 1.15")
        self.lowest, self.highest = (
            _field(ui.Text, label, placeholder="no limit") for label in ("At least", "At most")
        )
        self.direction = _field(ui.Dropdown, "Direction", options=_DIRECTIONS)
        self.rest = _field(ui.Dropdown, "The rest", options=_RESTS, index=0)
        self.reason = _field(ui.Text, "Reason", placeholder="for the report")
        self.step = _field(ui.Dropdown, "Step")
        self.apply = self.button("Apply", lambda: self._edit(self._with_step), "success")
        self.undo = self.button("Undo", lambda: self.update(self._undo))
        self.remove = self.button("Remove this step", lambda: self.update(self._remove))
        offered = list(_TERMS) if tariff.prices == "amounts" else []
        self.terms = {
            key: _field(ui.Text, _TERMS[key].label, 160, placeholder="none")
            for key in offered
            if tariff.columns.premium or not key.startswith("max_")
        }
        for key, field in self.terms.items():
            field.observe(lambda _, key=key: self._edit(lambda: self._with_term(key)), "value")
        self.watch(self.table, self.under)
        self.action.observe(lambda _: self._show_fields(), "value")
        values = (self.relativity, self.lowest, self.highest, self.direction)
        self.assemble(
            *(self.table, self.under, self.action, self.classes, *values),
            *(self.peril, self.rest, self.reason, row(self.apply, self.undo, self.save)),
            *(_part("Steps"), self.step, row(self.remove)),
            *([_part("Commercial terms"), *self.terms.values()] if self.terms else []),
            beside=True,
        )

    @property
    def judgements(self) -> Judgements:
        return self.history[-1]

    @property
    def unsaved(self) -> bool:
        return self.judgements != self._written

    def changes(self) -> Changes:
        return self._trials.changes(self.judgements, self._written)

    def update(self, first: Callable[[], object] | None = None) -> None:
        super().update(first)
        self.save.disabled = not self.unsaved or self.tried is None
        self.undo.disabled = len(self.history) < 2

    def resume(self, earlier: Self) -> None:
        """Edits that are not saved go on, under the study as it now is."""
        super().resume(earlier)
        if earlier._written == self._written and len(earlier.history) > 1:
            self.history = earlier.history
            self.update()
        elif earlier.unsaved:
            lost = "The file's steps or terms have changed, so the unsaved edits are dropped."
            self.update(lambda: self.notes.append(("warning", lost)))

    def in_own_terms(self, message: str) -> str:
        return super().in_own_terms(_STEP_PLACE.sub(r"Step \1: ", message))

    def _saved_lines(self, saved: Changes) -> list[str]:
        steps = formats.count(len(self.judgements.steps), "step")
        return ["    " + (_TERMS[key[-1]].label if key[-1] in _TERMS else steps) for key in saved]

    def _save(self) -> None:
        super()._save()
        if not self.error and not self.on_saved:
            notes = self.notes
            self.update(lambda: self.notes.extend(notes))

    def _after_saving(self) -> None:
        self._written, self.saved = self.judgements, self.tried or self.saved

    def _edit(self, edited: Callable[[], Judgements]) -> None:
        """An edit that cannot be priced is refused, and what was there before stays."""

        def attempt() -> None:
            try:
                if (judgements := edited()) != self.judgements:
                    self.tried = self._trials.price(judgements)
                    self.history.append(judgements)
            except InputError as error:
                self.notes.append(("error", f"Not applied. {self.in_own_terms(str(error))}"))
            else:
                if edited == self._with_step:
                    self.reason.value = ""

        self.update(attempt)

    def _undo(self) -> None:
        self.history = self.history[:-1] or self.history

    def _remove(self) -> None:
        if self.step.value is not None:
            self.history.append(self.judgements.without(self.step.value))

    def _with_step(self) -> Judgements:
        kind, table, keys = self.action.value, self._chosen_table(), self.classes.value
        if table is None:
            raise InputError("The tariff has no table to change.")
        values: dict[str, Any] = {}
        if kind == "fix":
            values["relativity"] = _relativity(self.relativity, "Relativity")
            if not keys or values["relativity"] is None:
                raise InputError("Choose one or more under “Classes”, and give the “Relativity”.")
        elif kind == "bound":
            low, high = _relativity(self.lowest, "At least"), _relativity(self.highest, "At most")
            if not (low or high):
                raise InputError("Give “At least”, “At most” or both.")
            if low and high and low > high:
                raise InputError(f"“At least” is {low:g}, which is above “At most”, {high:g}.")
            values = {"min": low, "max": high}
        elif kind == "merge" and len(keys) < 2:
            raise InputError("Choose two or more under “Classes”, with Ctrl or Shift.")
        elif kind == "monotone":
            keys, values = (), {"direction": self.direction.value}
        if not (why := self.reason.value.strip()):
            raise InputError("Give the “Reason”. It goes into the report and the tariff.")
        parent = self.under.value or ()
        if kind == "bound" and parent and not keys:  # those that are listed, not the whole level
            keys = [key for _, key in self.classes.options]
        values |= {"peril": self.peril.value, "rest": self.rest.value, "why": why}
        return self.judgements.with_steps(
            steps_on(table, kind, keys, depth=len(parent) + 1, **values)
        )

    def _with_term(self, key: str) -> Judgements:
        (label, scale), text = _TERMS[key], self.terms[key].value
        value = number_in(text.removesuffix("%") if scale == 100 else text, label)
        try:
            return self.judgements.with_term(key, value and float(f"{value / scale:.14g}"))
        except BadTerm as error:
            if not error.key:
                shares = "Variable expenses, commission and profit"
                raise InputError(f"{shares} must add up to less than 100%.") from None
            limit = (f"{_LIMITS[way]} {scale * at:g}" for way, at in error.limits.items())
            raise InputError(
                f"“{label}” is {value:g}, and must be {' and '.join(limit)}."
            ) from None

    def _chosen_table(self) -> RatingTable | None:
        return self.table.value and table_of(self.tried or self.saved, *self.table.value)

    def _show_fields(self) -> None:
        kind = self.action.value
        show_if(kind != "monotone", self.classes)
        show_if(kind == "fix", self.relativity)
        show_if(kind == "bound", self.lowest, self.highest)
        show_if(kind == "monotone", self.direction)

    def _load_judgements(self) -> None:
        for key, field in self.terms.items():
            value = getattr(self.judgements.terms, key)
            field.value = "" if value is None else f"{value * _TERMS[key].scale:.14g}"
        said = map(self._trials.described, self.judgements.steps)
        offer(self.step, [(f"{at + 1}. {text}", at) for at, text in enumerate(said)])
        self.remove.disabled = not self.judgements.steps

    def _load_table(self, tried: TriedTariff) -> list[int]:
        """Offer what the chosen table allows, and return the rows of it that are shown."""
        tariff = tried.pricing.tariff
        tables = [
            (each.titled(tariff.title(table)), (each.label, table.columns))
            for each in tariff.components
            for table in each.tables
        ]
        offer(self.table, tables)
        self.apply.disabled = not tables
        if (table := self._chosen_table()) is None:
            return []
        nested, rows = isinstance(table, HierarchyTable), list(range(len(table.keys)))
        parents = [key for key in table.keys if len(key) < len(table.columns)]
        offer(self.under, [(PATH_MARK.join(key) or "The whole book", key) for key in parents])
        show_if(len(parents) > 1, self.under)
        if nested:
            rows = [at for at in rows if table.keys[at] and table.keys[at][:-1] == self.under.value]
        names = [key[-1] if key else "" for key in table.keys] if nested else level_names(table)
        options = tuple((names[at], table.keys[at]) for at in rows)
        if options != self.classes.options:
            self.classes.options = options
        can = {
            "merge": nested or len(table.columns) == 1,
            "monotone": self._trials.has_order(table),
        }
        offer(self.action, [(label, kind) for kind, label in _ACTIONS.items() if can.get(kind, 1)])
        peril = next(each.peril for each in tariff.components if each.label == self.table.value[0])
        every = [("Every peril", None)]
        offer(
            self.peril,
            [(f"The peril {peril}", peril), *every] if peril else every,
            self._peril(peril),
        )
        show_if(peril, self.peril)
        self._show_fields()
        return rows

    def _peril(self, own: str | None) -> str | None:
        """A step is for the table's own peril, until every peril is chosen."""
        return None if len(self.peril.options) > 1 and self.peril.value is None else own

    def draw(self) -> Block:
        self._load_judgements()
        if self.tried is None or self.tried.judgements != self.judgements:
            self.tried = None
            self.tried = self._trials.price(self.judgements)
        tried, saved, rows = self.tried, self.saved, self._load_table(self.tried)
        if saved.judgements != self._written:
            said = "The file's steps cannot be priced, so the saved tariff is shown without them."
            self.notes.append(("warning", said))
        moves, self.review = rate_moves(tried, saved), None
        if rows:
            whole = review_table(tried, saved, *self.table.value)
            self.review = whole.iloc[rows].set_axis([name for name, _ in self.classes.options])
        title, review = self.table.label or "", self.review
        return Blocks(
            tariff_effects.key_figures(tried, saved, moves),
            tariff_effects.chart(review, title, tried, saved, moves),
            Text("The tariff has no table.") if review is None else tariff_effects.classes(review),
            tariff_effects.steps(tried),
        )


def _relativity(field: ui.Text, label: str) -> float | None:
    value = number_in(field.value, label)
    if value is not None and value <= 0:
        raise InputError(f"“{label}” is {value:g}, and must be above 0.")
    return value
