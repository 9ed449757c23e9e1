"""The report as a PDF. Typst reads it as JSON, so that a user's text is never markup."""

import json
import shutil
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from hashlib import sha256
from html import unescape
from pathlib import Path
from typing import Any

import typst

from workbench.errors import WorkbenchWarning
from workbench.report import markup
from workbench.report.fonts import load_fonts, warn_of_missing_glyphs
from workbench.report.parts import Image, Report, ReportPart
from workbench.views.presentation.formats import shorten

_PAPERS = {"letter": "us-letter"}


def to_pdf(report: Report, meanwhile: Callable[[], object] = lambda: None) -> bytes:
    """Typst leaves Python free while it sets the pages, and `meanwhile` is called then."""
    parts = [*report.summary, *report.body]
    rich = [part for part in parts if part.html]
    for part, text in zip(rich, markup.html_to_typst([part.html for part in rich]), strict=True):
        part.typst = text.strip()
    with _typst_folder(report) as (folder, fonts, families):
        try:
            with ThreadPoolExecutor(1) as aside:
                setting = aside.submit(_compile, report, folder, fonts, families)
                meanwhile()
                pdf = setting.result()
        except typst.TypstError:
            for part in parts:
                _fall_back(part, folder, fonts)
            pdf = _compile(report, folder, fonts, families)
        drawn = [part.image for part in parts if part.image and "svg" in part.image.mime]
        text = (folder / "report.json").read_text(encoding="utf-8")
        text += "".join(unescape(image.content.decode(errors="ignore")) for image in drawn)
        warn_of_missing_glyphs(text, fonts)
    return pdf


def rehearse(earlier: Report) -> None:
    """Set a report that `to_pdf` has had. Typst then remembers what the next one shares with it."""
    with _typst_folder(earlier) as (folder, fonts, families):
        _compile(earlier, folder, fonts, families)


@contextmanager
def _typst_folder(report: Report) -> Iterator[tuple[Path, typst.Fonts, list[str]]]:
    with tempfile.TemporaryDirectory(prefix="workbench-") as name:
        folder = Path(name)
        for template in markup.TEMPLATES.glob("*.typ"):
            shutil.copyfile(template, folder / template.name)
        yield folder, *load_fonts(report.cover.fonts, folder / "fonts")


def _compile(report: Report, folder: Path, fonts: typst.Fonts, families: list[str]) -> bytes:
    def plain(value: Any) -> Any:
        if not isinstance(value, Image):
            return {key: item for key, item in vars(value).items() if key != "html"}
        kind = value.mime.removeprefix("image/").removesuffix("+xml")
        name = f"{sha256(value.content).hexdigest()}.{kind}"
        (folder / name).write_bytes(value.content)
        return {"file": name, "width": value.width}

    paper = report.cover.paper.lower()
    data = {
        **vars(report),
        "contents": report.contents,
        "paper": _PAPERS.get(paper, paper),
        "families": families,
        "running_title": shorten(report.cover.title, 70),
    }
    encoded = json.dumps(data, default=plain, ensure_ascii=False).encode(errors="replace")
    (folder / "report.json").write_bytes(encoded)
    pdf = typst.compile(str(folder / "report.typ"), root=str(folder), font_paths=fonts)
    assert isinstance(pdf, bytes)
    return pdf


def _fall_back(part: ReportPart, folder: Path, fonts: typst.Fonts) -> None:
    """Set as plain text a formula or a picture that Typst rejects, rather than lose the report."""
    if part.image:
        (folder / "trial").write_bytes(part.image.content)
    elif not part.typst:
        return
    trial = b'#image("trial")' if part.image else b'#import "prose.typ": *\n#prose(sys.inputs.text)'
    (folder / "trial.typ").write_bytes(trial)
    try:
        typst.compile(folder / "trial.typ", font_paths=fonts, sys_inputs={"text": part.typst})
    except typst.TypstError as error:
        warnings.warn(
            f"The PDF shows '{shorten(part.text or part.number, 60)}' as plain text: {error}",
            WorkbenchWarning,
            stacklevel=2,
        )
        if part.image:
            part.text = f"{part.number} could not be drawn. {part.text}"
        part.kind = part.kind if part.kind == "heading" else "text"
        part.typst, part.image = "", None
