"""One page of tabs over one study, which every widget on it shares."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

import ipywidgets as ui

from workbench.errors import InputError
from workbench.study.study import Study
from workbench.views.widgets.bands import BandEditor
from workbench.views.widgets.calculator import CredibilityCalculator
from workbench.views.widgets.factors import FactorExplorer
from workbench.views.widgets.hierarchy import HierarchyExplorer
from workbench.views.widgets.model_builder import ModelBuilder
from workbench.views.widgets.panel import Panel, in_plain_words, literal, notes_html, row, show_if
from workbench.views.widgets.quote import Quote
from workbench.views.widgets.result import LiveResult
from workbench.views.widgets.study_builder import StudyBuilder
from workbench.views.widgets.tariff_editor import TariffEditor
from workbench.views.widgets.threshold import Threshold

# A study's results in order, each with the share of the whole wait that comes before it.
_WORK = {
    "portfolio": ("Reading the data", 0.02),
    "recipe": ("Fitting the models", 0.08),
    "validation": ("Fitting them again in every fold", 0.25),
    "final": ("Fitting the selected model to all rows", 0.85),
}
_OUTPUTS = ("report.html", "report.pdf", "tariff.json", "tariff.xlsx")


@dataclass
class _Slot:
    """A place for one widget, which is built when it is first looked at."""

    name: str
    build: Callable[[Study], Panel] | None  # None for the builder, which may have no study yet
    needs: str = "portfolio"  # the last of `_WORK`
    reads_tariff: bool = False
    panel: Any = None
    fresh: bool = False
    box: ui.VBox = field(default_factory=ui.VBox)


def _slots() -> dict[str, list[_Slot]]:
    return {
        "Data": [_Slot("Study builder", None)],
        "Large claims": [_Slot("Threshold", Threshold)],
        "Factors": [
            _Slot("Factors", FactorExplorer, "recipe"),
            _Slot("Bands and map", BandEditor, "recipe"),
        ],
        "Models": [
            _Slot("Model builder", ModelBuilder, "validation"),
            _Slot("Hierarchy", HierarchyExplorer, "recipe"),
            _Slot("Credibility", CredibilityCalculator, "recipe"),
        ],
        "Tariff": [_Slot("Tariff editor", TariffEditor, "final", reads_tariff=True)],
        "Quote": [_Slot("Quote", Quote, "final", reads_tariff=True)],
    }


class LivePage:
    """`run(path, data, out, progress=...)` runs the study, and returns its output folder."""

    def __init__(self, path: Path, data: Path | None, run: Callable[..., Path]) -> None:
        self._path, self._data, self._run_study = path.resolve(), data and data.resolve(), run
        self.study: Study | None = None
        self.notes: list[tuple[str, str]] = []
        self.output: Path | None = None
        # The study file when it was last opened, and when it was last run.
        self._text: bytes | None = None
        self._ran: bytes | None = None
        self._fault = (
            f"There is no {path.name} yet. Choose a policy file in the Data tab, and save."
        )
        self._tabs = _slots()
        self._choosers = [
            ui.ToggleButtons(options=[slot.name for slot in slots]) for slots in self._tabs.values()
        ]
        pages = []
        for chooser, slots in zip(self._choosers, self._tabs.values(), strict=True):
            show_if(len(slots) > 1, chooser)
            chooser.observe(self._turn, "index")
            pages.append(ui.VBox([chooser, *(slot.box for slot in slots)]))
        self.tabs = ui.Tab(pages, titles=list(self._tabs))
        self.tabs.observe(self._turn, "selected_index")
        self.run = ui.Button(description="Run the report", button_style="primary")
        self.run.on_click(lambda _: self._run())
        self.progress = ui.FloatProgress(min=0, max=1, layout={"width": "180px", "display": "none"})
        self._title, self._step, self._messages = ui.HTML(), ui.HTML(), ui.HTML()
        self.links = LiveResult()
        head = row(self._title, self.run, self.links, self.progress, self._step)
        self.box = ui.VBox([head, self._messages, self.tabs]).add_class("wb-page")
        self._turn()

    def open(self, tab: str, name: str | None = None) -> Any:
        """Turn to a tab, and to one of its widgets. Returns the widget, if the study has it."""
        at = list(self._tabs).index(tab)
        self._choosers[at].value = name or self._choosers[at].value
        self.tabs.selected_index = at
        return self._slot.panel if self._slot.fresh else None

    @property
    def _slot(self) -> _Slot:
        at = self.tabs.selected_index or 0
        return list(self._tabs.values())[at][self._choosers[at].index]

    def _turn(self, _: object = None) -> None:
        self._say()
        self._refresh()

    def _saved(self, message: str) -> None:
        self._say(("done", message))
        self._refresh()

    def _refresh(self) -> None:
        self._reopen()
        slot = self._slot
        for each in list(self._tabs.values())[self.tabs.selected_index or 0]:
            show_if(each is slot, each.box)
        if not slot.fresh:
            self._build(slot)

    def _reopen(self) -> None:
        """Once the study file or its data have changed, no tab may show the earlier study."""
        text = self._path.read_bytes() if self._path.is_file() else None
        earlier = self.study
        if earlier and earlier.inputs_changed():
            earlier, self._text, self._ran = None, None, None
        if text != self._text:
            self._text, self.study = text, None
            try:
                self.study = Study.open(self._path, self._data)
            except InputError as error:
                self._fault = str(error)
            self._outdate(earlier)
            self._link()
        name = self.study.settings.name if self.study else "A new study"
        self._title.value = f'<span class="wb-title">{literal(name)}</span>'
        self.run.disabled = self.study is None

    def _outdate(self, earlier: Study | None) -> None:
        same_fits = False
        if self.study and earlier:
            ours, theirs = (
                (each.model_dump(exclude={"tariff"}), each.complement_inputs)
                for each in (self.study.settings, earlier.settings)
            )
            if same_fits := ours == theirs:
                self.study.reuse(earlier)
        for slot in (slot for slots in self._tabs.values() for slot in slots):
            if slot.reads_tariff or not same_fits:
                slot.fresh = False
                slot.box.children = [ui.HTML('<span class="wb-quiet">Working…</span>')]

    def _build(self, slot: _Slot) -> None:
        try:
            with self._working():
                panel = self._panel(slot)
                if slot.panel is not None:
                    panel.resume(slot.panel)
        except Exception as error:
            slot.box.children = [ui.HTML(notes_html([("warning", in_plain_words(error))]))]
            return
        panel.on_saved = self._saved
        slot.panel, slot.fresh, slot.box.children = panel, True, [panel.box]

    def _panel(self, slot: _Slot) -> Panel:
        if slot.build is None:
            return StudyBuilder(self._path, self._data, None)
        if self.study is None:
            raise InputError(self._fault)
        for result, (words, share) in _WORK.items():
            self._tell(words, share)
            getattr(self.study, result)
            if result == slot.needs:
                break
        self._tell(f"Preparing: {slot.name.lower()}", 0.9)
        return slot.build(self.study)

    @contextmanager
    def _working(self) -> Iterator[None]:
        self._tell("", 0)
        show_if(True, self.progress)
        self.run.disabled = True
        try:
            yield
        finally:
            show_if(False, self.progress)
            self._step.value, self.run.disabled = "", self.study is None

    def _tell(self, step: str, share: float) -> None:
        self.progress.value, self._step.value = share, literal(step)

    def _say(self, *notes: tuple[str, str]) -> None:
        self.notes = list(notes)
        self._messages.value = notes_html(self.notes)

    def _run(self) -> None:
        self._turn()
        if self.study is None:
            return
        self.output, out = None, self._path.parent / "reports" / self.study.settings.name
        self._link()
        try:
            with self._working():
                self.output = self._run_study(self._path, self._data, out, progress=self._tell)
        except Exception as error:
            self._say(("error", in_plain_words(error)))
            return
        self._ran = self._text
        notes = [("done", f"The report and the tariff are in {_place(self.output, self._path)}.")]
        if (editor := self._tabs["Tariff"][0].panel) and editor.unsaved:
            notes.append(("warning", "They lack the edits in the Tariff tab, which are not saved."))
        self._say(*notes)
        self._link()

    def _link(self) -> None:
        """To the last run's files, where the server is known to show them."""
        links, root = [], os.environ.get("WORKBENCH_LAB_ROOT")
        if self.output and root:
            with suppress(ValueError):
                folder = self.output.resolve().relative_to(root)
                links = [_anchor(folder / n) for n in _OUTPUTS if (self.output / n).is_file()]
        if links and self._ran != self._text:
            links.append('<span class="wb-quiet">from before the last change</span>')
        self.links.html = f'<div class="jp-RenderedHTMLCommon">{"".join(links)}</div>'

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        text = "The study's page: run this cell in JupyterLab to use it."
        return {**self.box._repr_mimebundle_(**options), "text/plain": text}


def _place(folder: Path, study: Path) -> str:
    return Path(os.path.relpath(folder, study.parent)).as_posix()


def _anchor(file: Path) -> str:
    """Jupyter serves files in a sandbox, where a browser shows no PDF, so that is downloaded."""
    address = quote(file.as_posix()) + ("" if file.suffix == ".html" else "?download=1")
    return f'<a data-file="{address}" target="_blank" rel="noopener">{file.name}</a>'
