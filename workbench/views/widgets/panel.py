"""What the widgets share: controls above a result, errors in plain words, and saving."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from html import escape
from typing import TYPE_CHECKING, Any, Self

import ipywidgets as ui

from workbench.errors import InputError, RunError, WorkbenchWarning
from workbench.study.drafts.edits import Changes, save_choices
from workbench.views.blocks import Block, Blocks
from workbench.views.presentation import style
from workbench.views.widgets.result import LiveResult

if TYPE_CHECKING:
    from workbench.study.study import Study

_MOST_WARNINGS = 4


def literal(text: object) -> str:
    """Text as HTML that is read neither as markup nor as maths."""
    body = escape(str(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")
    return f'<span class="tex2jax_ignore mathjax_ignore">{body}</span>'


def control(kind: type, label: str, width: str = "auto", **options: Any) -> Any:
    """An ipywidgets control with its whole label, which reports a change once it is complete."""
    if "continuous_update" in kind.class_trait_names():  # type: ignore[attr-defined]
        options["continuous_update"] = False
    if kind is ui.Checkbox:
        options["indent"] = False
    return kind(
        description=literal(label) if label else "",
        description_allow_html=True,
        style={"description_width": "initial"},
        layout={"width": width, "max_width": "100%"},
        **options,
    )


def row(*controls: ui.Widget) -> ui.Box:
    box = ui.Box(controls)
    box.add_class("wb-row")
    return box


def show_if(wanted: object, *controls: ui.DOMWidget) -> None:
    for each in controls:
        each.layout.display = None if wanted else "none"


def offer(dropdown: ui.Dropdown, options: list[tuple[str, Any]], value: Any = ...) -> None:
    """Replace a list's options, keeping its value where that is still offered."""
    value, values = dropdown.value if value is ... else value, [v for _, v in options]
    dropdown.options = options
    dropdown.index = values.index(value) if value in values else 0 if values else None


def number_in(text: str, label: str) -> float | None:
    """What is typed in the field with this label; None if nothing is."""
    if not (text := text.strip()):
        return None
    with suppress(ValueError):
        if math.isfinite(number := float(text.replace("−", "-"))):
            return number
    raise InputError(
        f"“{label}” is '{text}', which is not a number. Write it as 1500 or 2.5, with a decimal "
        "point and no mark for thousands."
    )


def notes_html(notes: list[tuple[str, str]]) -> str:
    return "".join(
        f'<div class="wb-note wb-{kind}" role="status">{literal(text)}</div>'
        for kind, text in notes
    )


def in_plain_words(error: Exception) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if isinstance(error, OSError):
        return f"{f'{error.filename}: ' if error.filename else ''}{error.strerror or error}."
    return f"This could not be computed ({type(error).__name__}: {error})."


class Panel:
    """A subclass makes its controls, calls `assemble`, and says in `draw` what they show.

    `shown` is the last result, and `notes` has each message with its kind.
    """

    title = ""
    hint = ""
    kept: tuple[str, ...] = ()  # the lists that only choose what to look at

    def __init__(self, simulated: bool = False) -> None:
        self.hint += " The data are simulated." if simulated else ""
        self.shown: Block = Blocks()
        self.notes: list[tuple[str, str]] = []
        self.result, self._messages, self._acting = LiveResult(self.title), ui.HTML(), False
        self.names: dict[str, str] = {}  # what this widget calls a column or a key of the study
        self.on_saved: Callable[[str], None] | None = None  # a page's, which refreshes its tabs

    def draw(self) -> Block:
        raise NotImplementedError

    def assemble(self, *rows: ui.Widget, beside: bool = False) -> None:
        """With the controls above the result, or `beside` it."""
        heading = f'<span class="wb-title">{self.title}</span> <span class="wb-quiet">{self.hint}'
        body = [*rows, self._messages, self.result]
        if beside:
            side, main = ui.VBox(rows), ui.VBox([self._messages, self.result])
            body = [ui.HBox([side.add_class("wb-side"), main.add_class("wb-main")])]
        self.box = ui.VBox([ui.HTML(f"{heading}</span>"), *body]).add_class("wb-panel")
        if beside:
            self.box.add_class("wb-wide")
        self.update()

    def resume(self, earlier: Self) -> None:
        """Go on from the widget that this one replaces, now that the study has changed."""
        for name in self.kept:
            ours, value = getattr(self, name), getattr(earlier, name).value
            if value in [offered for _, offered in ours.options]:
                ours.value = value

    def in_own_terms(self, message: str) -> str:
        """With each quoted column or key that has a field here called as that field is."""
        return re.sub(
            r"(?<!\w)['`]([^'`]+)['`]",
            lambda named: f"“{self.names[named[1]]}”" if named[1] in self.names else named[0],
            message,
        )

    def watch(self, *controls: ui.Widget, first: Callable[[], object] | None = None) -> None:
        """Redraw when a control changes. `first` may set other controls before that."""
        for each in controls:
            each.observe(lambda _: self.update(first), "value")

    def button(self, label: str, action: Callable[[], object], colour: str = "") -> ui.Button:
        button = ui.Button(description=label, button_style=colour, layout={"width": "auto"})
        button.on_click(lambda _: action())
        return button

    def update(self, first: Callable[[], object] | None = None) -> None:
        if self._acting:
            return
        shown: Block | None = None
        with self.acting(), style.look():
            if first:
                first()
            drawn = self.draw()
            self.result.show(drawn)
            shown = drawn
        if shown is None:  # after an error, no figure of the earlier choice stays
            self.result.show(shown := Blocks())
        self.shown = shown

    @property
    def error(self) -> str:
        return next((text for kind, text in self.notes if kind == "error"), "")

    @contextmanager
    def acting(self) -> Iterator[None]:
        """Do one thing for the user. What goes wrong is shown, since no cell would show it."""
        self.notes, self._acting = [], True
        self.result.add_class("wb-busy")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WorkbenchWarning)
            try:
                yield
            except Exception as error:
                self.notes.append(("error", self.in_own_terms(in_plain_words(error))))
            finally:
                self._acting = False
                self.result.remove_class("wb-busy")
        ours = [str(w.message) for w in caught if issubclass(w.category, WorkbenchWarning)]
        ours = list(dict.fromkeys(map(self.in_own_terms, ours)))
        self.notes += [("warning", text) for text in ours[:_MOST_WARNINGS]]
        self._messages.value = notes_html(self.notes)

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        text = f"{self.title}: run this cell in JupyterLab to use it."
        return {**self.box._repr_mimebundle_(**options), "text/plain": text}


class SavingPanel(Panel):
    """A widget whose choice can go into the study file. A subclass says which keys in `changes`."""

    def __init__(self, study: Study) -> None:
        super().__init__(study.simulated)
        self.study = study
        self.save = self.button("Save to the study file", self._save, "primary")

    def changes(self) -> Changes:
        raise NotImplementedError

    def update(self, first: Callable[[], object] | None = None) -> None:
        super().update(first)
        self.save.disabled = bool(self.error)

    def _save(self) -> None:
        name, saved, done = self.study.path.name, {}, ""
        with self.acting():
            try:
                saved = save_choices(self.study, self.changes())
            except InputError as error:
                raise InputError(f"Nothing was saved. {error}") from None
            done = "\n".join([f"Saved to {name}:", *self._saved_lines(saved)])
            self._after_saving()
            stale = (
                "The other cells and widgets still show the study as it was opened. To bring a "
                "notebook up to date, choose Run > Run All Cells; for the report, run the study."
            )
            if not saved:
                self.notes.append(("done", f"{name} already says this."))
            elif not self.on_saved:
                self.notes.append(("done", f"{done}\n{stale}"))
        if saved and self.on_saved:
            self.on_saved(done)

    def _saved_lines(self, saved: Changes) -> list[str]:
        return [
            f"    {'.'.join(key)}: {json.dumps(value, ensure_ascii=False)}"
            for key, value in saved.items()
        ]

    def _after_saving(self) -> None:
        """For a widget that keeps a record of what the file holds."""
