"""nbconvert exporters that set any notebook as a report: `--to workbench_html`, `workbench_pdf`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from nbconvert.exporters import Exporter
from nbformat import NotebookNode
from traitlets import Bool, Enum, List, Unicode, default

if TYPE_CHECKING:
    from workbench.report.parts import Report


class _ReportExporter(Exporter):
    """Jupyter loads every exporter to fill its menu, so the typesetting is imported on use."""

    title = Unicode(help="The title; by default the notebook's first heading.").tag(config=True)
    author = Unicode(help="The author; by default from the notebook's metadata.").tag(config=True)
    organization = Unicode(help="The organization above the title.").tag(config=True)
    show_code = Bool(False, help="Show the code cells too.").tag(config=True)
    paper = Enum(["a4", "letter"], "a4", help="The PDF's paper size.").tag(config=True)
    fonts = List(Unicode(), help="Font files or folders for other scripts.").tag(config=True)

    def from_notebook_node(
        self, nb: NotebookNode, resources: Any = None, **kw: Any
    ) -> tuple[Any, dict[str, Any]]:
        from workbench.report.assembly import Chapter, notebook_report
        from workbench.report.parts import TitlePage

        nb, resources = super().from_notebook_node(nb, resources, **kw)
        about = resources["metadata"]
        authors = nb.metadata.get("authors", [])
        names = [str(each.get("name", "") if isinstance(each, dict) else each) for each in authors]
        cover = TitlePage(
            title=self.title or str(nb.metadata.get("title", "")),
            author=self.author or ", ".join(names),
            organization=self.organization,
            date=about.get("modified_date", ""),
            paper=str(self.paper),
            fonts=list(self.fonts),
        )
        folder = Path(about["path"]) if "path" in about else None
        chapter = Chapter(about.get("name") or "Notebook", nb, folder)
        return self._render(notebook_report(chapter, cover, show_code=self.show_code)), resources

    def _render(self, report: "Report") -> str | bytes:
        raise NotImplementedError


class HTMLReportExporter(_ReportExporter):
    """One HTML file with a contents bar, which makes no request."""

    export_from_notebook = "Workbench report (HTML)"
    output_mimetype = "text/html"

    @default("file_extension")
    def _file_extension_default(self) -> str:
        return ".html"

    def _render(self, report: "Report") -> str:
        from workbench.report.html import to_html

        return to_html(report)


class PDFReportExporter(_ReportExporter):
    """A PDF set by Typst, which needs neither LaTeX nor a browser."""

    export_from_notebook = "Workbench report (PDF)"
    output_mimetype = "application/pdf"

    @default("file_extension")
    def _file_extension_default(self) -> str:
        return ".pdf"

    def _render(self, report: "Report") -> bytes:
        from workbench.report.pdf import to_pdf

        return to_pdf(report)
