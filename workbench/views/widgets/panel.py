"""What the widgets share: controls above a result, errors in plain words, and saving."""

from __future__ import annotations

import json
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from typing import TYPE_CHECKING, Any

import ipywidgets as ui

from workbench.errors import InputError, RunError, WorkbenchWarning
from workbench.study.drafts.edits import Changes, save_choices
from workbench.views.blocks import Block, Blocks, Figure
from workbench.views.presentation import style

if TYPE_CHECKING:
    from workbench.study.study import Study

_STYLE = """<style>
.wb-panel {max-width: 900px; padding: 6px 14px 10px; border: 1px solid var(--jp-border-color2);
  border-radius: 4px}
.wb-panel .widget-html-content {line-height: 1.45; min-width: 0}
.wb-panel .wb-row {flex-flow: row wrap; align-items: center; gap: 2px 18px}
.wb-panel .wb-title {font-size: 1.25em; font-weight: 600; margin: 4px 10px 4px 0}
.wb-panel .wb-quiet {color: var(--jp-ui-font-color2)}
.wb-panel .jp-RenderedHTMLCommon {padding: 6px 0 0; font-size: 1em; overflow-x: auto}
.wb-panel .jp-RenderedHTMLCommon img {width: 100%; margin: 8px 0 0}
.wb-panel .jp-RenderedHTMLCommon p {margin: 4px 0}
.wb-panel .jp-RenderedHTMLCommon table {margin: 6px 0; table-layout: auto}
.wb-panel .jp-RenderedHTMLCommon :is(td, th) {padding: 2px 10px}
.wb-panel caption {caption-side: bottom; text-align: left; font-size: smaller; padding-top: 4px}
.wb-panel .wb-note {border-left: 4px solid; padding: 4px 10px; margin: 4px 0;
  white-space: pre-wrap; background: var(--jp-layout-color2)}
.wb-panel .wb-error {border-color: var(--jp-error-color1)}
.wb-panel .wb-warning {border-color: var(--jp-warn-color1)}
.wb-panel .wb-done {border-color: var(--jp-success-color1)}
.wb-panel .wb-busy {opacity: 0.4; transition: opacity 0.2s 0.2s}
</style>"""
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


def to_html(block: Block) -> str:
    parts = []
    for item in Blocks(block):
        if isinstance(item, Figure):
            source = f"data:image/svg+xml;base64,{b64encode(item.svg.encode()).decode()}"
            parts.append(f'<img alt="{escape(item.caption)}" src="{source}">')
        parts += [data["text/html"] for data, _ in item.outputs() if "text/html" in data]
    return f'<div class="jp-RenderedHTMLCommon">{"".join(parts)}</div>'


class Panel:
    """A subclass makes its controls, calls `assemble`, and says in `draw` what they show.

    `shown` is the last result, and `notes` has each message with its kind.
    """

    title = ""
    hint = ""

    def __init__(self, simulated: bool = False) -> None:
        self.hint += " The data are simulated." if simulated else ""
        self.shown: Block = Blocks()
        self.notes: list[tuple[str, str]] = []
        self._result, self._messages, self._acting = ui.HTML(), ui.HTML(), False

    def draw(self) -> Block:
        raise NotImplementedError

    def assemble(self, *rows: ui.Widget) -> None:
        heading = f'<span class="wb-title">{self.title}</span> <span class="wb-quiet">{self.hint}'
        self.box = ui.VBox([ui.HTML(f"{_STYLE}{heading}</span>"), *rows, self._messages])
        self.box.children += (self._result,)
        self.box.add_class("wb-panel")
        self.update()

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
        shown: Block = Blocks()  # after an error, no figure of the earlier choice stays
        html = ""
        with self.acting(), style.look():
            if first:
                first()
            shown = self.draw()
            html = to_html(shown)
        self.shown, self._result.value = shown, html

    @property
    def error(self) -> str:
        return next((text for kind, text in self.notes if kind == "error"), "")

    @contextmanager
    def acting(self) -> Iterator[None]:
        """Do one thing for the user. What goes wrong is shown, since no cell would show it."""
        self.notes, self._acting = [], True
        self._result.add_class("wb-busy")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", WorkbenchWarning)
            try:
                yield
            except (InputError, RunError) as error:
                self.notes.append(("error", str(error)))
            except OSError as error:
                where = f"{error.filename}: " if error.filename else ""
                self.notes.append(("error", f"{where}{error.strerror or error}."))
            except Exception as error:
                fault = f"{type(error).__name__}: {error}"
                self.notes.append(("error", f"This could not be computed ({fault})."))
            finally:
                self._acting = False
                self._result.remove_class("wb-busy")
        ours = [str(w.message) for w in caught if issubclass(w.category, WorkbenchWarning)]
        self.notes += [("warning", text) for text in list(dict.fromkeys(ours))[:_MOST_WARNINGS]]
        self._messages.value = "".join(
            f'<div class="wb-note wb-{kind}" role="status">{literal(text)}</div>'
            for kind, text in self.notes
        )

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
        name = self.study.path.name
        with self.acting():
            try:
                saved = save_choices(self.study, self.changes())
            except InputError as error:
                raise InputError(f"Nothing was saved. {error}") from None
            lines = [
                f"    {'.'.join(key)}: {json.dumps(value, ensure_ascii=False)}"
                for key, value in saved.items()
            ]
            stale = (
                "The other cells and widgets still show the study as it was opened. To bring a "
                "notebook up to date, choose Run > Run All Cells; for the report, run the study."
            )
            done = "\n".join([f"Saved to {name}:", *lines, stale])
            self.notes.append(("done", done if saved else f"{name} already says this."))
