"""Raw rows of risks, read as the study read its own, with what is wrong or notable in each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.calendar import LONGEST_TERM, time_of, years
from workbench.data.derived.lookup import Lookup
from workbench.data.derived.steps import Sheet
from workbench.files.labels import MISSING
from workbench.files.layout import Wanted
from workbench.files.levels import match_labels, text_series
from workbench.files.origin import origin
from workbench.tariff.plan import RatingPlan, month_of
from workbench.tariff.tables import PATH_MARK, HierarchyTable, all_tables
from workbench.tariff.variables import Variable, classify

NEW_WORDS = ("yes", "y", "true", "1", "new")
RENEWAL_WORDS = ("no", "n", "false", "0", "renewal")


class Remarks:
    """A text for each row; most are empty."""

    def __init__(self, rows: int) -> None:
        self.texts = np.full(rows, "", dtype=object)
        self.flagged = np.zeros(rows, dtype=bool)
        self.counts: dict[str, int] = {}  # by kind of remark

    def add(
        self, where: np.ndarray, kind: str, texts: pd.Series | np.ndarray | None = None
    ) -> None:
        """`texts` has one for each row that is flagged; by default, `kind` is the text."""
        if not where.any():
            return
        new = kind if texts is None else np.asarray(texts, dtype=object)
        if (self.flagged & where).any():
            old = self.texts[where]
            new = np.where(old == "", old, old + "; ") + new
        self.texts[where] = new
        self.flagged |= where
        self.counts[kind] = self.counts.get(kind, 0) + int(where.sum())


@dataclass(frozen=True, kw_only=True)
class Risks:
    classes: pd.DataFrame
    exposure: np.ndarray
    offset: np.ndarray  # its given relativity, or 1
    term_share: np.ndarray  # the part of a policy's fixed expense and minimum that it bears
    client: np.ndarray  # the position among the tariff's clients, or -1
    period: np.ndarray  # NaN where it does not matter
    current: np.ndarray  # the premium now charged, or NaN
    is_new: np.ndarray
    problems: Remarks
    notes: Remarks


def read_risks(tariff: RatingPlan, raw: pd.DataFrame) -> Risks:
    """A missing column is an error. A bad value is the problem of its own row."""
    raw = tariff.derivations.with_amounts(raw)
    problems, notes = Remarks(len(raw)), Remarks(len(raw))
    values, unreadable = tariff.derivations.apply(raw)
    sheet = _role_columns(tariff, raw)
    exposure = _exposure(tariff, sheet, notes)
    term_share = _term_share(tariff, sheet, exposure, notes)
    period = _period(tariff, sheet, raw, notes)
    client = _client(tariff, sheet, notes)
    current, is_new = _standing(tariff, sheet, client, notes)
    problems.add(unreadable != "", "unreadable", unreadable[unreadable != ""])
    if sheet.problems is not None:
        own = (sheet.problems != "") & (sheet.problems != unreadable)
        problems.add(own, "unreadable", sheet.problems[own])

    offset = _offset(tariff, values, unreadable == "", problems)
    classes = classify(tariff.variables, values)
    for variable in tariff.variables.values():
        known = classes[variable.column].notna().to_numpy()
        _check_values(variable, values[variable.column], known, unreadable == "", problems, notes)
        if variable.prefix:
            lost = _lost_a_zero(tariff, variable, values[variable.column]) & known
            problems.add(lost, f"{variable.column} is too short, and may have lost a leading zero")
    _check_tables(tariff, values, classes, problems, notes)
    return Risks(
        classes=classes,
        exposure=exposure,
        offset=offset,
        term_share=term_share,
        client=client,
        period=period,
        current=current,
        is_new=is_new,
        problems=problems,
        notes=notes,
    )


def _found(raw: pd.DataFrame, names: list[str | None]) -> dict[str, int]:
    file = origin(raw).get("name", "The table of risks")
    return Wanted(file, (), tuple(filter(None, names)), False).positions(list(raw.columns))


def _role_columns(tariff: RatingPlan, raw: pd.DataFrame) -> Sheet:
    own, calendar = tariff.columns, tariff.derivations.calendar
    names = [own.exposure, own.end, own.id, own.premium, own.new_business]
    names += [tariff.term.end] if tariff.term and not own.end else []
    places = _found(raw, [*names, calendar.period, calendar.start])
    table = raw.iloc[:, list(places.values())].set_axis(list(places), axis=1)
    return Sheet(
        raw=table.reset_index(drop=True),
        calendar=calendar,
        widths=tariff.derivations.widths,
        strict=False,
    )


def _fail(sheet: Sheet, name: str, wrong: np.ndarray, fault: str) -> None:
    shown = sheet.get(name).astype("str").fillna("") if wrong.any() else sheet.get(name)
    sheet.fail(shown, wrong, fault, "")


def _exposure(tariff: RatingPlan, sheet: Sheet, notes: Remarks) -> np.ndarray:
    own, start = tariff.columns, sheet.calendar.start
    every = np.ones(len(sheet.raw), dtype=bool)
    exposure = np.full(len(every), own.exposure_of_a_row)
    if own.exposure and sheet.has(own.exposure):
        exposure = sheet.numbers(own.exposure)
        _fail(sheet, own.exposure, np.isnan(exposure), "is blank, and an exposure is needed")
        _fail(sheet, own.exposure, exposure < 0, "is below zero")
    elif own.exposure:
        notes.add(every, f"priced for one unit of exposure, as there is no column '{own.exposure}'")
    if not (start and own.end):
        return exposure
    if not (sheet.has(start) and sheet.has(own.end)):
        notes.add(every, f"priced for one year, as '{start}' and '{own.end}' are not both given")
        return exposure
    first, after = _cover(sheet, own.end)
    return exposure * (years(after) - years(first))


def _offset(
    tariff: RatingPlan, values: pd.DataFrame, readable: np.ndarray, problems: Remarks
) -> np.ndarray:
    if (name := tariff.columns.offset) is None:
        return np.ones(len(values))
    offset = values[name].to_numpy(dtype=float)
    problems.add(np.isnan(offset) & readable, f"{name} is blank, and a relativity is needed")
    problems.add(offset <= 0, f"{name} is not above zero")
    return offset


def _cover(sheet: Sheet, end: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first day of cover, and its first day without."""
    start = str(sheet.calendar.start)
    first, last = (sheet.dates(name).to_numpy().astype("datetime64[D]") for name in (start, end))
    after = last + np.timedelta64(int(sheet.calendar.end_inclusive), "D")
    term = years(after) - years(first)
    _fail(sheet, start, np.isnat(first), "is blank, and a date is needed")
    _fail(sheet, end, np.isnat(last), "is blank, and a date is needed")
    _fail(sheet, end, term < 0, "is before the start of cover")
    _fail(sheet, end, term > LONGEST_TERM, "leaves the cover open")
    return first, after


def _times_of_cover(sheet: Sheet, end: str | None) -> tuple[np.ndarray, np.ndarray] | None:
    if not (end and sheet.has(end) and sheet.has(sheet.calendar.start)):
        return None
    first, after = _cover(sheet, end)
    return time_of(first), time_of(after)


def _term_share(
    tariff: RatingPlan, sheet: Sheet, exposure: np.ndarray, notes: Remarks
) -> np.ndarray:
    """Where neither dates nor exposure tell, a row that names its period is one of the parts."""
    term, calendar = tariff.term, sheet.calendar
    if term is None:
        return np.ones(len(exposure))
    cover, is_part = _times_of_cover(sheet, term.end), sheet.has(calendar.period)
    shares = term.shares(exposure, cover and cover[1] - cover[0], is_part)
    notes.add(shares < 0.99, "part of a term, with that part of the fixed expense and minimum")
    if not (cover or term.exposure or is_part):
        every = np.ones(len(exposure), dtype=bool)
        notes.add(every, "priced as a whole term, as it has no period or dates")
    return shares


def _period(tariff: RatingPlan, sheet: Sheet, raw: pd.DataFrame, notes: Remarks) -> np.ndarray:
    calendar, trend, earliest = sheet.calendar, tariff.trend, tariff.lookups_from
    name = next((name for name in (calendar.period, calendar.start) if sheet.has(name)), None)
    if name is None or not (tariff.experience.applies or trend.annual or earliest is not None):
        return np.full(len(sheet.raw), np.nan)
    period = sheet.periods().astype(float)
    if trend.annual and trend.end is not None:
        cover = _times_of_cover(sheet, tariff.columns.end)
        middles = (cover[0] + cover[1]) / 2 if cover else calendar.middles(period)
        # A year's business lies within six months of its mean date, which is `end` + 0.5.
        end = month_of(trend.end + 0.5) if calendar.dated else f"period {trend.end:g}"
        notes.add(middles > trend.end + 1.01, f"the trend runs to {end}, and this cover is later")
    dated = [s for s in tariff.derivations.steps if isinstance(s, Lookup) and s.periods is not None]
    looked_up: list[str | None] = [name for step in dated for name in step.outputs]
    if earliest is not None and len(_found(raw, looked_up)) < len(looked_up):
        fault = f"is before {earliest}, from when the tariff holds {', '.join(map(str, looked_up))}"
        _fail(sheet, name, period < earliest, fault)
    return period


def _client(tariff: RatingPlan, sheet: Sheet, notes: Remarks) -> np.ndarray:
    name, experience = tariff.columns.id, tariff.experience
    client = np.full(len(sheet.raw), -1)
    if name and sheet.has(name) and len(experience.clients):
        codes, labels = sheet.labels(name)
        known = text_series(experience.clients)
        client = match_labels(labels, known, loosely=tariff.columns.merge_spellings)[codes]
    if experience.applies:
        why = "the client has no history" if sheet.has(name) else f"there is no column '{name}'"
        notes.add(client < 0, f"no experience factor, as {why}")
    return client


def _standing(
    tariff: RatingPlan, sheet: Sheet, client: np.ndarray, notes: Remarks
) -> tuple[np.ndarray, np.ndarray]:
    """The current premium, and who is new: as stated, else whoever has no premium or history."""
    own, terms = tariff.columns, tariff.commercial
    current = np.full(len(client), np.nan)
    if tariff.prices == "claims" or not (terms.capped or terms.new_business != 1):
        return current, client < 0
    if own.premium and sheet.has(own.premium):
        current = sheet.numbers(own.premium)
    is_new = (client < 0) & ~(current > 0)
    if sheet.has(own.new_business):
        codes, labels = sheet.labels(own.new_business)
        yes, no, blank = (
            labels.str.lower().isin(w).to_numpy()[codes] for w in (NEW_WORDS, RENEWAL_WORDS, [""])
        )
        _fail(sheet, own.new_business, ~(yes | no | blank), "is not yes or no")
        is_new = np.where(blank, is_new, yes)
    if terms.new_business != 1:
        notes.add(is_new, "priced as new business")
    if terms.capped:
        notes.add(~is_new & ~(current > 0), "no cap on the change, as no current premium is given")
    if terms.capped and own.exposure and not sheet.has(own.exposure):
        # The current premium is for the whole exposure, and the price for one unit of it.
        notes.add(~is_new & (current > 0), "no cap on the change, as the exposure is not given")
        current = np.full(len(client), np.nan)
    return current, is_new


def _check_values(
    variable: Variable,
    values: pd.Series,
    known: np.ndarray,
    readable: np.ndarray,
    problems: Remarks,
    notes: Remarks,
) -> None:
    name = variable.column
    if variable.kind == "nodes":
        return
    blank = (values.isna() if variable.kind == "bands" else values == MISSING).to_numpy()
    problems.add(~known & blank & readable, f"{name} is blank, and the study had no such risk")
    notes.add(known & blank, f"{name} is priced as missing")
    if variable.kind == "bands":
        low, high = variable.observed or (-np.inf, np.inf)
        outside = ((values < low) | (values > high)).to_numpy()
        notes.add(outside, f"{name} is outside the study's range, {low:.6g} to {high:.6g}")
        return
    unknown, listed = ~known & ~blank, ", ".join(variable.levels)
    fault = "is in no zone" if variable.kind == "zones" else "is not a level of the tariff"
    if variable.kind == "zones":
        fault += ", and no nearest zone is sought: give a nearby area that the tariff lists"
    fault += f" ({listed})" if variable.kind == "levels" and len(listed) <= 80 else ""
    problems.add(
        unknown, f"{name} {fault}", f"{name} '" + values[unknown].astype("str") + f"' {fault}"
    )


def _lost_a_zero(tariff: RatingPlan, variable: Variable, areas: pd.Series) -> np.ndarray:
    """A new code such as 6123, among codes such as 06000, would be zoned as 61 and not as 06."""
    known = tariff.spelling_of(variable.column).known
    width = tariff.width_with_zero(variable.column)
    short = [
        area.isdigit() and area[0] != "0" and (variable.prefix or 0) < len(area) < width
        for area in areas.cat.categories
    ]
    return (np.array(short, dtype=bool) & ~areas.cat.categories.isin(known))[areas.cat.codes]


def _check_tables(
    tariff: RatingPlan,
    values: pd.DataFrame,
    classes: pd.DataFrame,
    problems: Remarks,
    notes: Remarks,
) -> None:
    noted = set()
    for table in all_tables(tariff.components):
        position = table.positions(classes)
        unrated = np.isnan(table.charged[position]) & ~problems.flagged
        name = " × ".join(table.columns)
        problems.add(unrated, f"the tariff has no relativity for this class of {name}")
        if not isinstance(table, HierarchyTable):
            continue
        depth = table.depth[position]
        for level, column in enumerate(table.columns):
            if column in noted or not (new := depth == level).any():
                continue
            noted.add(column)
            ancestors = np.array([PATH_MARK.join(key) or "the whole book" for key in table.keys])
            said = f"new {column} '" + values[column][new].astype("str") + "', priced from "
            kind = f"new {column}, priced from its nearest known ancestor"
            notes.add(new, kind, said + ancestors[position[new]])
