"""How long a widget takes to answer on the default study: python -m benchmarks.refits WIDGET

Each change is timed from the control's new value to the finished figure. The slowest is reported.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from workbench import Study
from workbench.recipe.catalogue import MODELS, Role
from workbench.views.widgets.bands import BandEditor
from workbench.views.widgets.model_builder import ModelBuilder
from workbench.views.widgets.tariff_editor import TariffEditor

_STUDY = Path(__file__).resolve().parent.parent / "params" / "workers_comp.yaml"


_Changes = Iterator[Callable[[], object]]


def _setting(control: Any, value: Any) -> Callable[[], object]:
    return partial(setattr, control, "value", value)


def _model_changes(widget: ModelBuilder, *, graduated: bool) -> _Changes:
    """A model's first fit also learns the fold's bands for it, and is not timed."""
    for _, model in widget.model.options:
        if (Role.GRADUATED in MODELS[model].roles) == graduated:
            widget.model.value = model
            for _ in range(2):
                yield _setting(widget.factors["billing"], not widget.factors["billing"].value)


def _band_changes(widget: BandEditor) -> _Changes:
    for _, column in widget.column.options:
        yield _setting(widget.column, column)
        yield _setting(widget.count, widget.count.value + 2)


def _tariff_changes(widget: TariffEditor) -> _Changes:
    """Each kind of edit on each table, and its undoing; then two commercial terms."""
    for _, table in widget.table.options:
        widget.table.value = table
        for _, action in widget.action.options:
            widget.action.value, widget.reason.value = action, "to be timed"
            widget.classes.index = {"fix": (1,), "merge": (0, 1)}.get(action, ())
            widget.relativity.value, widget.highest.value = "1.1", "1.8"
            yield widget.apply.click
            yield widget.undo.click
    yield _setting(widget.terms["profit"], "6")
    yield _setting(widget.terms["max_increase"], "25")


_WIDGETS: dict[str, Any] = {
    "model_builder": (ModelBuilder, partial(_model_changes, graduated=False)),
    "graduated_builder": (ModelBuilder, partial(_model_changes, graduated=True)),
    "tariff_editor": (TariffEditor, _tariff_changes),
    "band_editor": (BandEditor, _band_changes),
}


def main(name: str) -> None:
    kind, changes = _WIDGETS[name]
    widget, times = kind(Study.open(_STUDY)), []
    for change in changes(widget):
        start = time.perf_counter()
        change()
        times.append(time.perf_counter() - start)
        if widget.error:
            sys.exit(widget.error)
    print(json.dumps({"seconds": max(times), "median": sorted(times)[len(times) // 2]}))


if __name__ == "__main__":
    main(sys.argv[1])
