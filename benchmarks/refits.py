"""How long a widget takes to answer on the default study: python -m benchmarks.refits WIDGET

Each change is timed from the control's new value to the finished figure. The slowest is reported.
"""

import json
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from workbench import Study
from workbench.views.widgets.bands import BandEditor
from workbench.views.widgets.model_builder import ModelBuilder

_STUDY = Path(__file__).resolve().parent.parent / "params" / "workers_comp.yaml"


def _model_changes(widget: ModelBuilder) -> Iterator[tuple[Any, Any]]:
    for _, model in widget.model.options:
        yield widget.model, model
        yield widget.factors["billing"], not widget.factors["billing"].value


def _band_changes(widget: BandEditor) -> Iterator[tuple[Any, Any]]:
    for _, column in widget.column.options:
        yield widget.column, column
        yield widget.count, widget.count.value + 2


_WIDGETS: dict[str, Any] = {
    "model_builder": (ModelBuilder, _model_changes),
    "band_editor": (BandEditor, _band_changes),
}


def main(name: str) -> None:
    kind, changes = _WIDGETS[name]
    widget, times = kind(Study.open(_STUDY)), []
    for control, value in changes(widget):
        start = time.perf_counter()
        control.value = value
        times.append(time.perf_counter() - start)
        if widget.error:
            sys.exit(widget.error)
    print(json.dumps({"seconds": max(times), "median": sorted(times)[len(times) // 2]}))


if __name__ == "__main__":
    main(sys.argv[1])
