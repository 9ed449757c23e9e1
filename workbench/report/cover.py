"""A study's title page."""

from datetime import date

from workbench.errors import InputError
from workbench.report.fonts import font_files
from workbench.report.parts import TitlePage, read_image
from workbench.study.study import Study
from workbench.words import capitalized


def today() -> str:
    day = date.today()
    return f"{day.day} {day:%B %Y}"


def cover_of(study: Study) -> TitlePage:
    """Refuses a logo or a font that could not be used, so that a run stops before it starts."""
    settings, folder = study.settings.report, study.path.parent
    logo = None
    if settings.logo:
        path = folder / settings.logo
        logo = read_image(path.read_bytes()) if path.is_file() else None
        if logo is None:
            raise InputError(f"report.logo: {path} is not a picture. Give a PNG, JPEG or SVG file.")
    name = study.settings.name.replace("_", " ").strip() or study.settings.name
    subject = "Reserving" if study.triangles_alone else "Ratemaking"
    return TitlePage(
        title=settings.title or capitalized(name),
        subtitle=f"{subject} report" + (" on simulated data" if study.simulated else ""),
        author=settings.author or "",
        organization=settings.organization or "",
        date=today(),
        logo=logo,
        paper=settings.paper,
        fonts=[str(file) for file in font_files(str(folder / name) for name in settings.fonts)],
    )
