"""Run-off triangles, from a long or wide file or from claim movements."""

from datetime import date

from workbench.data.calendar import Calendar
from workbench.files.reader import Files
from workbench.losses.settings.reserving import Reserving
from workbench.losses.triangles.transactions import read_transactions
from workbench.losses.triangles.triangle_file import read_triangle
from workbench.losses.triangles.triangles import Triangles


def load_triangles(
    reserving: Reserving, files: Files, calendar: Calendar | None = None, until: date | None = None
) -> Triangles | None:
    """The study's triangles, up to its valuation or else `until`; None if it has none."""
    until, calendar = reserving.valuation_day or until, calendar or Calendar()
    if reserving.transactions:
        stated = reserving.valuation is not None
        return read_transactions(reserving.transactions, until, files, calendar, stated=stated)
    if reserving.triangle:
        return read_triangle(reserving.triangle, until, files, calendar)
    return None
