"""Blocks in a widget: charts with hover, tables that sort and download, and maps that zoom."""

from __future__ import annotations

import json
import re
from base64 import b64encode
from dataclasses import replace
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import anywidget
import pandas as pd
from traitlets import Unicode

from workbench.files.export import write_table
from workbench.files.labels import natural_order
from workbench.views.blocks import Block, Blocks, Figure, Table
from workbench.views.widgets.drawing import Drawing
from workbench.views.widgets.hover import marks_of

_HERE = Path(__file__).parent


class LiveResult(anywidget.AnyWidget):
    """Its script and style are sent by the kernel, so the page asks the network for nothing."""

    _esm = (_HERE / "live.js").read_text(encoding="utf-8")
    _css = (_HERE / "live.css").read_text(encoding="utf-8")
    html = Unicode().tag(sync=True)

    def __init__(self, name: str = "table") -> None:
        """`name` starts that of a downloaded file."""
        super().__init__()
        self._name = re.sub(r"\W+", "_", name.lower())
        self._blocks: list[Block] = []
        self._parts: list[str] = []
        # By a table's headings: the column that sorts it, counted from the end, and if it falls.
        self._orders: dict[tuple[Any, ...], tuple[int, bool]] = {}
        self.on_msg(lambda _, request, __: self.answer(request))

    def show(self, block: Block) -> None:
        self._blocks = list(Blocks(block))
        self._parts = [self._html(at) for at in range(len(self._blocks))]
        self._join()

    def answer(self, request: dict[str, Any]) -> None:
        """Sort or download a table, unless it has been replaced since the click."""
        at = request["table"]
        table = self._blocks[at] if at < len(self._blocks) else None
        if not isinstance(table, Table):
            return
        if request["action"] == "download":
            self.send({"view": request["view"], "name": f"{self._name}.csv"}, [self.csv(table)])
            return
        headings, column = _headings(table), request["column"]
        was = self._orders.pop(headings, None)
        if was != (column, True):  # a third click restores the table's own order
            self._orders[headings] = column, was == (column, False)
        self._parts[at] = self._html(at)
        self._join()

    def csv(self, table: Table) -> bytes:
        """Every row, unrounded, in the order shown."""
        frame = self._sorted(table)
        if frame.index.name is not None or frame.index.dtype.kind not in "iu":
            names = [name or "" for name in frame.index.names]
            frame = frame.reset_index(names=names, allow_duplicates=True)
        with TemporaryDirectory() as folder:
            write_table(frame, path := Path(folder) / "table.csv")
            return path.read_bytes()

    def _join(self) -> None:
        self.html = f'<div class="jp-RenderedHTMLCommon">{"".join(self._parts)}</div>'

    def _sorted(self, table: Table) -> pd.DataFrame:
        frame = table.frame
        if _headings(table) not in self._orders:
            return frame
        column, falling = self._orders[_headings(table)]
        keys = pd.Series(frame.reset_index(allow_duplicates=True).iloc[:, column].array)
        if keys.dtype.kind not in "iufb":
            labels = keys.map(str)
            keys = labels.map(
                {label: at for at, label in enumerate(natural_order(labels.unique()))}
            )
        return frame.iloc[keys.sort_values(ascending=not falling, kind="stable").index]

    def _html(self, at: int) -> str:
        block = self._blocks[at]
        if isinstance(block, Table):
            order = self._orders.get(_headings(block))
            way = "descending" if order and order[1] else "ascending"
            state = f' data-column="{order[0]}" data-way="{way}"' if order else ""
            shown = replace(block, frame=self._sorted(block), rest="the download")
            button = '<button class="wb-download">Download CSV</button>'
            return f'<div class="wb-table" data-table="{at}"{state}>{_markup(shown)}{button}</div>'
        if isinstance(block, Figure):
            source = f"data:image/svg+xml;base64,{b64encode(block.svg.encode()).decode()}"
            marks = escape(json.dumps(marks_of(block.figure), separators=(",", ":")))
            image = f'<img alt="{escape(block.caption)}" src="{source}" draggable="false">'
            return f'<div class="wb-chart" data-marks="{marks}">{image}</div>{_markup(block)}'
        if isinstance(block, Drawing):
            return f"{block.html()}<small>{_markup(block)}</small>"
        return _markup(block)


def _markup(block: Block) -> str:
    return "".join(data.get("text/html", "") for data, _ in block.outputs())


def _headings(table: Table) -> tuple[Any, ...]:
    return (*table.frame.index.names, *table.frame.columns)
