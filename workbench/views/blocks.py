"""What a view returns: tables, figures and findings that show in Jupyter and in the report.

Each output carries its kind and caption in its metadata, from which the exporters number it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property, partial
from html import escape, unescape
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from workbench.views.presentation import formats, style

if TYPE_CHECKING:
    import matplotlib.figure
    import pandas as pd

METADATA_KEY = "workbench"
_BODY_ROWS = 32  # a longer table goes to the appendix
APPENDIX_ROWS = 120  # and is cut here

_Format = str | Callable[[Any], str]
_Output = tuple[dict[str, str], dict[str, Any]]
_NUMBER = re.compile(
    r"[(\[<>≤≥≈±×+−-]?\s?(?:[A-Z]{3}\s|[^\w\s])?[\d∞][\d\s.,%×()\[\]e+−–-]*\w{0,2}"
)


class Block:
    """Anything that a view returns. Its `repr` is the text that notebook tests compare."""

    def outputs(self) -> list[_Output]:
        """The data and the description of each notebook output."""
        raise NotImplementedError

    def to_frame(self, position: int | None = None) -> pd.DataFrame:
        """The data of a table or figure: by default the first, or else the block at `position`.

        A table gives all its rows. A figure gives one row for each mark that it draws. With
        neither, the rows are the lines of text.
        """
        blocks = list(self) if isinstance(self, Blocks) else [self]
        if position is not None:
            return blocks[position].to_frame()
        exhibits = (each for each in blocks if isinstance(each, Table | Figure | KeyFigures))
        return next(exhibits, self)._frame()

    def _frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"text": repr(self).splitlines()}, dtype="str")

    def __repr__(self) -> str:
        return "\n".join(filter(None, (data["text/plain"] for data, _ in self.outputs())))

    def _ipython_display_(self) -> None:
        from IPython.display import display

        for data, about in self.outputs():
            display(data, metadata={METADATA_KEY: about}, raw=True)


@dataclass(repr=False)
class Text(Block):
    """A finding: one paragraph of plain text, never markup.

    Parameters
    ----------
    text : str
        The paragraph.
    lead : str, optional
        Words that open it in bold.

    Examples
    --------
    >>> from workbench.views.blocks import Text
    >>> Text("Roofers cost more.", lead="Trade.")
    Trade. Roofers cost more.
    """

    text: str
    lead: str = ""

    def outputs(self) -> list[_Output]:
        lead = f"<strong>{escape(self.lead)}</strong> " if self.lead else ""
        plain = f"{self.lead} {self.text}" if self.lead else self.text
        return [_output(plain, f"<p>{lead}{escape(self.text)}</p>", kind="text", lead=self.lead)]


@dataclass(repr=False)
class Skipped(Block):
    """One line that says why a part of the analysis does not apply.

    Parameters
    ----------
    reason : str
        The line.
    cause : str, optional
        Of neighbouring lines with one cause, the report keeps the first.

    Examples
    --------
    >>> from workbench.views.blocks import Skipped
    >>> Skipped("There is no map.")
    There is no map.
    """

    reason: str
    _: KW_ONLY
    cause: str = ""

    def outputs(self) -> list[_Output]:
        return [
            _output(
                self.reason,
                f"<p><em>{escape(self.reason)}</em></p>",
                kind="skipped",
                cause=self.cause,
            )
        ]


@dataclass(repr=False)
class Heading(Block):
    """A heading; level 2 is markdown's `##`."""

    text: str
    level: int = 2

    def outputs(self) -> list[_Output]:
        html = f"<h{self.level}>{escape(self.text)}</h{self.level}>"
        return [_output(self.text, html, kind="heading", level=self.level)]


@dataclass(repr=False)
class Bullets(Block):
    """A list of short findings, in plain text."""

    items: list[str]

    def outputs(self) -> list[_Output]:
        html = "".join(f"<li>{escape(item)}</li>" for item in self.items)
        plain = "\n".join(f"- {item}" for item in self.items)
        return [_output(plain, f"<ul>{html}</ul>", kind="bullets", items=list(self.items))]


@dataclass(repr=False)
class Links(Block):
    """Other reports: each one's name, and its relative path without .html or .pdf."""

    paths: Mapping[str, str]

    def outputs(self) -> list[_Output]:
        pairs = [[text, quote(path)] for text, path in self.paths.items()]
        html = "".join(f'<li><a href="{to}.html">{escape(text)}</a></li>' for text, to in pairs)
        plain = "\n".join(f"- {text}: {path}" for text, path in self.paths.items())
        return [_output(plain, f"<ul>{html}</ul>", kind="links", links=pairs)]


@dataclass(repr=False)
class KeyFigures(Block):
    """A row of two to five headline numbers: each label with its formatted value."""

    figures: Mapping[str, str]

    def _frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"value": self.figures})

    def outputs(self) -> list[_Output]:
        pairs = [[label, value] for label, value in self.figures.items()]
        html = "".join(
            '<div style="display:inline-block;margin-right:2.5em">'
            f'<div style="font-size:1.7em">{escape(value)}</div>{escape(label)}</div>'
            for label, value in pairs
        )
        plain = "\n".join(f"{label}: {value}" for label, value in pairs)
        return [_output(plain, html, kind="key_figures", figures=pairs)]


@dataclass(repr=False)
class Figure(Block):
    """A matplotlib figure with its caption.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The drawing.
    caption : str
        Its caption, which the report numbers.
    appendix : bool, default False
        Move it to the report's appendix.

    Examples
    --------
    >>> import matplotlib.figure
    >>> from workbench.views.blocks import Figure
    >>> Figure(matplotlib.figure.Figure(), "Claims by year.")
    Figure: Claims by year.
    """

    figure: matplotlib.figure.Figure
    caption: str
    appendix: bool = False

    @cached_property
    def svg(self) -> str:
        return style.to_svg(self.figure)

    @property
    def texts(self) -> list[str]:
        """Every title, label and tick that the figure shows."""
        return [unescape(text) for text in re.findall(r"<text[^>]*>([^<]*)</text>", self.svg)]

    def _frame(self) -> pd.DataFrame:
        from workbench.views.presentation.drawn_data import drawn_data

        return drawn_data(self.figure)

    def save(self, path: str | Path) -> None:
        """Write the figure as SVG if the name ends so, else as PNG."""
        is_svg = Path(path).suffix.lower() == ".svg"
        Path(path).write_bytes(self.svg.encode() if is_svg else style.to_png(self.figure))

    def outputs(self) -> list[_Output]:
        about = {"kind": "figure", "caption": self.caption, "appendix": self.appendix}
        caption = f"<p><small>{escape(self.caption)}</small></p>"
        return [
            ({"image/svg+xml": self.svg, "text/plain": f"Figure: {self.caption}"}, about),
            _output("", caption, kind="caption"),
        ]


@dataclass(repr=False)
class Table(Block):
    """A data frame with its caption. A long one goes to the appendix, and is cut.

    Parameters
    ----------
    frame : DataFrame
        Its index shows when it has a name or holds text.
    caption : str
        Its caption, which the report numbers.
    formats : str, callable or mapping, optional
        A format such as ".1%" or a function, for all numbers or by column.
    appendix : bool, default False
        Move it to the report's appendix.
    note : str, optional
        A line beneath it.
    bold : list, optional
        The index labels of rows to stress.
    rest : str, optional
        Where all the rows of a table that is cut can be found, such as "tariff.xlsx".
    whole : bool, default False
        Show every row, however many.

    Examples
    --------
    >>> import pandas as pd
    >>> from workbench.views.blocks import Table
    >>> Table(pd.DataFrame({"Gini": [0.314]}), "Scores.", ".0%")
    Table: Scores.
    Gini
     31%
    """

    frame: pd.DataFrame
    caption: str
    formats: Mapping[Any, _Format] | _Format | None = None
    appendix: bool = False
    _: KW_ONLY
    note: str = ""
    bold: Iterable[Any] = field(default_factory=list)
    rest: str = ""
    whole: bool = False

    def _frame(self) -> pd.DataFrame:
        return self.frame.copy()

    def outputs(self) -> list[_Output]:
        shown = self.frame if self.whole else self.frame.iloc[:APPENDIX_ROWS]
        columns = list(self._columns(shown))
        note = self.note
        if len(shown) < len(self.frame):
            where = f"; all are in {self.rest}" if self.rest else ""
            note = f"The first {len(shown)} of {len(self.frame):,} rows{where}. {note}".strip()
        stressed = set(self.bold)
        html = _table_html(columns, [label in stressed for label in shown.index])
        html = f"<table><caption>{escape(self.caption)}</caption>{html}</table>"
        html += f"<p><small>{escape(note)}</small></p>" if note else ""
        plain = "\n".join([f"Table: {self.caption}", *_table_lines(columns), note]).rstrip()
        appendix = self.appendix or len(shown) > _BODY_ROWS
        return [_output(plain, html, kind="table", appendix=appendix, note=note)]

    def _columns(self, shown: pd.DataFrame) -> Iterator[tuple[list[str], bool]]:
        """Each column's heading and cells, and whether it is set flush right."""
        index = shown.index
        labelled = any(name is not None for name in index.names) or index.dtype.kind not in "iu"
        if labelled:
            for level, name in enumerate(index.names):
                labels = [_plain(label) for label in index.get_level_values(level)]
                yield ["" if name is None else str(name), *labels], False
        for position, name in enumerate(shown.columns):
            values = shown.iloc[:, position]
            numeric = values.dtype.kind in "iuf"
            if isinstance(self.formats, Mapping):
                chosen = self.formats.get(name)
            else:
                chosen = self.formats if numeric else None
            write = _writer(chosen or _default_format(values))
            cells = [_cell(value, write) for value in values]
            right = numeric or ((labelled or position > 0) and looks_numeric(cells))
            heading = " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)
            yield [heading, *cells], right


class Blocks(Block):
    """Several blocks in order. Nested ones are flattened, and None is left out.

    Parameters
    ----------
    *items : Block or None
        The blocks.

    Examples
    --------
    >>> from workbench.views.blocks import Blocks, Text
    >>> Blocks(Text("One."), None, Text("Two."))
    One.
    Two.
    """

    def __init__(self, *items: Block | None) -> None:
        self.items: list[Block] = []
        for item in items:
            if item is not None:
                self.items += item.items if isinstance(item, Blocks) else [item]

    def __iter__(self) -> Iterator[Block]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, position: int) -> Block:
        return self.items[position]

    def outputs(self) -> list[_Output]:
        return [output for item in self.items for output in item.outputs()]


def looks_numeric(cells: list[str]) -> bool:
    """Whether a column of text holds mostly numbers, and so reads best flush right."""
    filled = [cell for cell in cells if cell not in ("", formats.DASH, "NaN")]
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) >= 0.7 * len(filled)


def _output(plain: str, html: str, **about: Any) -> _Output:
    # JupyterLab would typeset the text between two dollar signs as maths.
    html = f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
    return {"text/plain": plain, "text/html": html.replace("$", "<span>$</span>")}, about


def _plain(value: Any) -> str:
    if formats.is_missing(value):
        return formats.DASH
    if type(value).__name__ in ("bool", "bool_"):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() else formats.significant(value, 4)
    return str(value)


def _cell(value: Any, write: Callable[[Any], str]) -> str:
    if isinstance(value, str):
        return value
    return formats.DASH if formats.is_missing(value) else write(value)


def _writer(chosen: _Format) -> Callable[[Any], str]:
    if not isinstance(chosen, str):
        return chosen
    template = chosen if "{" in chosen else f"{{:{chosen}}}"

    def write(value: Any) -> str:
        text = template.format(value)
        return text.replace("-", "−") if re.search("[1-9]|inf", text) else text.lstrip("+-")

    return write


def _default_format(values: pd.Series) -> Callable[[Any], str]:
    """One number of decimals for a column: three digits in its typical value."""
    if values.dtype.kind not in "iuf":
        return _plain
    sizes = values.dropna().astype(float).abs()
    sizes = sizes[(sizes > 0) & (sizes < float("inf"))]
    if (sizes % 1 == 0).all():
        years = values.dtype.kind != "f" and sizes.between(1900, 2100).all()
        return str if years else formats.count
    decimals = max(formats.decimals_for(sizes.median()), 0)
    if decimals > 7 or (decimals < 3 and round(sizes.min(), decimals) == 0):
        return formats.significant
    return partial(formats.fixed, decimals=decimals)


def _table_html(columns: list[tuple[list[str], bool]], stressed: list[bool]) -> str:
    def row(number: int, tag: str, bold: bool = False) -> str:
        cells = (
            f"<{tag}{'' if right else _LEFT}>{escape(texts[number])}</{tag}>"
            for texts, right in columns
        )
        return f"<tr{_BOLD if bold else ''}>{''.join(cells)}</tr>"

    body = "".join(row(number, "td", bold) for number, bold in enumerate(stressed, 1))
    return f"<thead>{row(0, 'th')}</thead><tbody>{body}</tbody>"


_LEFT = ' style="text-align:left"'
_BOLD = ' style="font-weight:bold"'


def _table_lines(columns: list[tuple[list[str], bool]]) -> Iterator[str]:
    padded = []
    for texts, right in columns:
        width = min(max(map(len, texts)), 40)
        padded.append([text.rjust(width) if right else text.ljust(width) for text in texts])
    return ("  ".join(cells).rstrip() for cells in zip(*padded, strict=True))
