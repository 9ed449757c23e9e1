"""A report as plain data, from which both the HTML and the PDF are set."""

import base64
import io
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import ParseError

_SCREEN_DPI = 96
_UNITS = {"pt": 1.0, "px": 0.75, "in": 72.0, "cm": 28.35, "mm": 2.835}


@dataclass(kw_only=True)
class ReportPart:
    """One element of the report. All text is plain, except `html` and `typst`."""

    # heading, prose, text, skipped, pointer, bullets, links, key_figures, code, figure or table
    kind: str
    text: str = ""  # of a figure or a table, the caption
    lead: str = ""
    html: str = ""
    typst: str = ""
    level: int = 0
    number: str = ""
    anchor: str = ""  # of a pointer, that of the part it points to
    appendix: bool = False
    note: str = ""
    cause: str = ""  # of a skipped part
    items: list[str] = field(default_factory=list)  # of a table, the column headings
    rows: list[list[str]] = field(default_factory=list)
    # The cells that have styles or line breaks, by "row,column", where the headings are row 0.
    styled: dict[str, list[tuple[str, list[str]]]] = field(default_factory=dict)
    flush_right: list[bool] = field(default_factory=list)
    bold: list[bool] = field(default_factory=list)
    image: "Image | None" = None


@dataclass(frozen=True)
class Image:
    """A PNG, JPEG or SVG picture, with its natural width in points."""

    content: bytes
    mime: str
    width: float

    @property
    def uri(self) -> str:
        return f"data:{self.mime};base64,{base64.b64encode(self.content).decode()}"


@dataclass(kw_only=True)
class TitlePage:
    """What the first page says, and how the pages are set."""

    title: str
    subtitle: str = ""
    author: str = ""
    organization: str = ""
    date: str = ""
    logo: Image | None = None
    paper: str = "a4"
    fonts: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # in the report's folder; the HTML links to them


@dataclass
class Report:
    cover: TitlePage
    summary: list[ReportPart]
    body: list[ReportPart]

    @property
    def contents(self) -> list[ReportPart]:
        """The headings that the contents list; a short paper needs no list."""
        headings = [part for part in self.body if part.kind == "heading" and part.level <= 2]
        return headings if len(headings) >= 4 else []


def read_image(content: bytes) -> Image | None:
    """The picture in these bytes, or None if there is none."""
    import PIL.Image

    try:
        with PIL.Image.open(io.BytesIO(content)) as picture:
            picture.load()
            width = picture.width * 72 / (picture.info.get("dpi", [0])[0] or _SCREEN_DPI)
            if picture.format in ("PNG", "JPEG"):
                return Image(content, f"image/{picture.format.lower()}", float(width))
            converted = io.BytesIO()
            picture.convert("RGBA").save(converted, "PNG")
            return Image(converted.getvalue(), "image/png", float(width))
    except OSError:
        return _read_svg(content)


def drawn_image(svg: bytes) -> Image | None:
    """A view's figure, of which only the opening tag needs reading."""
    opening = _read_svg(svg[: svg.find(b">") + 1] + b"</svg>")
    return opening and replace(opening, content=svg)


def _read_svg(content: bytes) -> Image | None:
    from defusedxml.ElementTree import fromstring

    try:
        root = fromstring(content)
    except (ParseError, ValueError):
        return None
    if root.tag == "svg":  # browsers draw an SVG file only if it names its namespace
        content = content.replace(b"<svg", b'<svg xmlns="http://www.w3.org/2000/svg"', 1)
    elif not root.tag.endswith("}svg"):
        return None
    stated = root.get("width", "").strip()
    try:
        width = float(stated.rstrip("ptxincm")) * _UNITS.get(stated[-2:], _UNITS["px"])
    except ValueError:
        width = 360.0
    return Image(content, "image/svg+xml", width)
