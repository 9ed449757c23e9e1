"""The clock on which an instant is read, and so its day.

R, Spark and databases store midnight on 1 January in Brussels as 23:00 on 31 December, in UTC.
"""

from __future__ import annotations

import re
from datetime import UTC, datetime, time, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd
from dateutil.tz import tzlocal

from workbench.files.origin import origin, remark

_IN_UTC = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|UTC|\+00(?::?00)?)"
_SAMPLE = 200


@cache
def _zones() -> list[ZoneInfo]:
    """Fixed offsets come first, west before east: noon in UTC then keeps its day."""
    first = ("Etc/GMT", "Europe/")
    names = sorted(available_timezones(), key=lambda name: (not name.startswith(first), name))
    return [ZoneInfo(name) for name in names]


def _zone_of_midnights(instants: list[datetime], usual: tzinfo) -> tzinfo:
    """A zone in which all of these are midnight; the usual one if there is none."""

    def all_at(hour: int, zone: tzinfo) -> bool:
        return all(each.astimezone(zone).time() == time(hour) for each in instants)

    if len({each.time() for each in instants}) > 3 or all_at(0, usual) or all_at(12, usual):
        return usual
    if any(each.minute % 15 or each.second for each in instants):
        return usual
    return next((zone for zone in (UTC, *_zones()) if all_at(0, zone)), usual)


def _instants(column: pd.Series) -> pd.Series | None:
    """The column as instants, if it holds them in UTC."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column if str(column.dtype.tz) in ("UTC", "Etc/UTC") else None
    if column.dtype == "str" and re.search(_IN_UTC, str(column.array[:_SAMPLE].tolist())):
        zoned = column.where(column.str.fullmatch(_IN_UTC)).str.replace("UTC", "Z")
        return pd.to_datetime(zoned, utc=True, format="ISO8601", errors="coerce")
    return None


def set_clocks(table: pd.DataFrame, zone: str | None, shown: dict[str, str | None] | None) -> None:
    """Put each column of instants in UTC on the clock of `zone`, or else on the one that it fits.

    `shown` is the zone in which R shows a column, where "" is this machine's.
    """
    for name, column in table.items():
        of_r = (shown or {}).get(str(name))
        if (of_r and not zone) or (instants := _instants(column)) is None:
            continue
        dated = instants.dt.year.between(1900, 2900)  # beyond these, a date stands for "no end"
        distinct = instants[dated].drop_duplicates()
        sample = [each.to_pydatetime(warn=False) for each in distinct.iloc[:_SAMPLE]]
        usual: tzinfo = tzlocal() if of_r == "" else UTC
        chosen = ZoneInfo(zone) if zone else _zone_of_midnights(sample, usual)
        moved = [each for each in sample if each.astimezone(chosen).date() != each.date()]
        if chosen is UTC or (column.dtype == "str" and not (moved or zone)):
            continue
        local = instants.where(dated).dt.tz_convert(chosen)
        if column.dtype == "str":
            table[name] = local.astype("str").where(dated, column)
        elif dated.equals(instants.notna()) and isinstance(chosen, ZoneInfo):
            table[name] = local
        else:
            table[name] = local.dt.tz_localize(None).where(dated, instants.dt.tz_localize(None))
        if moved and not zone:
            why = "this machine's clock" if chosen is usual else "the clock on which all are 00:00"
            remark(
                table,
                f"{origin(table)['name']}, column '{name}': times are read on {why}, so "
                f"{moved[0]:%Y-%m-%d %H:%M} UTC is on {moved[0].astimezone(chosen):%Y-%m-%d}. "
                "Set `timezone` for the file to choose another.",
            )
