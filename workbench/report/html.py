"""The report as one HTML file, which runs no script and makes no request."""

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from workbench.report.markup import TEMPLATES
from workbench.report.parts import Report


def to_html(report: Report) -> str:
    environment = Environment(
        loader=FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(report=report, cover=report.cover)
