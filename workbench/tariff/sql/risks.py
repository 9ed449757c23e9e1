"""Each risk's exposure, client and standing, with what is wrong or notable, as in `read_risks`."""

from __future__ import annotations

from dataclasses import dataclass

from workbench.data.calendar import LONGEST_TERM
from workbench.data.derived.lookup import Lookup
from workbench.tariff.plan import RatingPlan, month_of
from workbench.tariff.risks import NEW_WORDS, RENEWAL_WORDS
from workbench.tariff.sql.query import Query, Stored
from workbench.tariff.sql.sheet import SqlSheet
from workbench.tariff.sql.spelling import known_label, refuse_doubtful
from workbench.tariff.sql.syntax import (
    FALSE,
    NO_NUMBER,
    NO_TEXT,
    TRUE,
    all_of,
    any_of,
    case,
    not_,
)
from workbench.tariff.sql.times import SqlDate, SqlTimes, period_start


class SqlRemarks:
    """A text for each row; most are null."""

    def __init__(self, query: Query, name: str) -> None:
        self.query, self.name = query, name
        self.texts: list[str] = []

    def add(self, where: str, text: str = "", *, expression: str = "") -> None:
        if where != FALSE:
            said = case((where, expression or self.query.dialect.text(text)))
            self.texts.append(self.query.let(self.name, said))

    def joined(self) -> str:
        """All of them so far."""
        if not self.texts:
            return NO_TEXT
        parts = " || ".join(f"coalesce('; ' || {text}, '')" for text in self.texts)
        return self.query.let(self.name, f"nullif(substr({parts}, 3), '')")


@dataclass(frozen=True, kw_only=True)
class SqlRisks:
    """As `Risks`, without the classes."""

    exposure: str
    term_share: str
    client: str  # as the tariff spells it, or null
    period: str
    current: str
    is_new: str


class RoleReader:
    """Reads the columns that are not rating variables."""

    def __init__(self, tariff: RatingPlan, sheet: SqlSheet, times: SqlTimes, notes: SqlRemarks):
        self.tariff, self.sheet, self.times, self.notes = tariff, sheet, times, notes
        self.query, self.dialect = sheet.query, sheet.dialect

    def read(self) -> SqlRisks:
        exposure = self._exposure()
        term_share, period, client = self._term_share(exposure), self._period(), self._client()
        current, is_new = self._standing(client)
        return SqlRisks(
            exposure=exposure,
            term_share=term_share,
            client=client,
            period=period,
            current=current,
            is_new=is_new,
        )

    def _exposure(self) -> str:
        sheet, own, start = self.sheet, self.tariff.columns, self.sheet.calendar.start
        exposure = self.dialect.number(own.exposure_of_a_row)
        if name := own.exposure:
            with sheet.only_if(sheet.has(name)):
                given = sheet.numbers(name)
                sheet.fail(name, f"{given} IS NULL", "is blank, and an exposure is needed")
                sheet.fail(name, f"{given} < 0", "is below zero")
            note = f"priced for one unit of exposure, as there is no column '{name}'"
            self.notes.add(not_(sheet.has(name)), note)
            exposure = case((sheet.has(name), given), otherwise=exposure)
        exposure = self.query.number("exposure", exposure)
        if not (start and own.end):
            return exposure
        dated, first, last = self._cover(own.end)
        note = f"priced for one year, as '{start}' and '{own.end}' are not both given"
        self.notes.add(not_(dated), note)
        covered = f"{exposure} * {self._years(first, last)}"
        return self.query.let("exposure", case((dated, covered), otherwise=exposure))

    def _years(self, first: SqlDate, last: SqlDate) -> str:
        after = last.years(int(self.sheet.calendar.end_inclusive))
        return self.query.let("years of cover", f"{after} - {first.years()}")

    def _cover(self, end: str) -> tuple[str, SqlDate, SqlDate]:
        """Whether `risks` has both dates, and each row's."""
        sheet, start = self.sheet, str(self.sheet.calendar.start)
        dated = all_of(sheet.has(start), sheet.has(end))
        with sheet.only_if(dated):
            first, last = self.times.dates(start), self.times.dates(end)
            years = self._years(first, last)
            sheet.fail(start, f"{first.year} IS NULL", "is blank, and a date is needed")
            sheet.fail(end, f"{last.year} IS NULL", "is blank, and a date is needed")
            sheet.fail(end, f"{years} < 0", "is before the start of cover")
            sheet.fail(end, f"{years} > {LONGEST_TERM}", "leaves the cover open")
        return dated, first, last

    def _times_of_cover(self, end: str | None) -> tuple[str, str, str]:
        if not (end and self.sheet.calendar.start):
            return FALSE, NO_NUMBER, NO_NUMBER
        dated, first, last = self._cover(end)
        after = last.time(int(self.sheet.calendar.end_inclusive))
        return dated, self.query.let("opens", first.time()), self.query.let("closes", after)

    def _term_share(self, exposure: str) -> str:
        if (term := self.tariff.term) is None:
            return "1"
        number, is_part = self.dialect.number, self.times.has_period
        dated, first, after = self._times_of_cover(term.end)
        share = case(
            (dated, f"12 * ({after} - {first}) / {number(term.months)}"),
            (TRUE if term.exposure else FALSE, f"{exposure} / {number(term.exposure or 1)}"),
        )
        share = self.query.number("share of a term", share)
        by_row = case((is_part, number(term.row_months / term.months)), otherwise="1")
        clipped = case((f"{share} < 0", "0"), (f"{share} > 1", "1"), otherwise=share)
        share = self.query.number("share of a term", f"coalesce({clipped}, {by_row})")
        part = "part of a term, with that part of the fixed expense and minimum"
        self.notes.add(f"{share} < 0.99", part)
        whole = FALSE if term.exposure else not_(any_of(dated, is_part))
        self.notes.add(whole, "priced as a whole term, as it has no period or dates")
        return share

    def _period(self) -> str:
        tariff, sheet, calendar = self.tariff, self.sheet, self.sheet.calendar
        trend, earliest = tariff.trend, tariff.lookups_from
        named = any_of(self.times.has_period, self.times.has_start)
        if named == FALSE or not (
            tariff.experience.applies or trend.annual or earliest is not None
        ):
            return NO_NUMBER
        period = self.query.let("period", case((named, self.times.periods())))
        if trend.annual and trend.end is not None:
            dated, first, after = self._times_of_cover(tariff.columns.end)
            middle = (
                f"{period_start(calendar, period)} + {self.dialect.number(calendar.length / 2)}"
            )
            middle = case((dated, f"({first} + {after}) / 2"), otherwise=middle)
            end = month_of(trend.end + 0.5) if calendar.dated else f"period {trend.end:g}"
            later = f"{middle} > {self.dialect.number(trend.end + 1.01)}"
            self.notes.add(later, f"the trend runs to {end}, and this cover is later")
        if earliest is not None:
            steps = (step for step in tariff.derivations.steps if isinstance(step, Lookup))
            names = [name for step in steps if step.periods is not None for name in step.outputs]
            early = all_of(not_(all_of(*map(sheet.has, names))), f"{period} < {earliest}")
            fault = (
                f"the period is before {earliest}, from when the tariff holds {', '.join(names)}"
            )
            sheet.refuse(early, self.dialect.text(fault))
        return period

    def _client(self) -> str:
        sheet, own, experience = self.sheet, self.tariff.columns, self.tariff.experience
        client, terms = NO_TEXT, self.tariff.commercial
        matters = experience.applies or terms.capped or terms.new_business != 1
        if own.id and matters and (known := experience.clients.tolist()):
            with sheet.only_if(sheet.has(own.id)):
                label = sheet.labels(own.id, known)
                client = known_label(sheet, own.id, label, known, loosely=own.merge_spellings)
                refuse_doubtful(sheet, own.id, label, client, known)
        if experience.applies:
            given, said = sheet.has(own.id), "no experience factor, as "
            self.notes.add(all_of(given, f"{client} IS NULL"), f"{said}the client has no history")
            self.notes.add(not_(given), f"{said}there is no column '{own.id}'")
        return client

    def _standing(self, client: str) -> tuple[str, str]:
        sheet, own, terms = self.sheet, self.tariff.columns, self.tariff.commercial
        current, among = NO_NUMBER, self.dialect.among
        if self.tariff.prices == "claims" or not (terms.capped or terms.new_business != 1):
            return current, FALSE
        if own.premium:
            with sheet.only_if(sheet.has(own.premium)):
                current = sheet.numbers(own.premium)
        with sheet.only_if(sheet.has(own.new_business)):
            stated = self.dialect.lower(sheet.labels(own.new_business))
            wrong = not_(among(stated, [*NEW_WORDS, *RENEWAL_WORDS, ""]))
            sheet.fail(own.new_business, wrong, "is not yes or no")
        pays = f"{current} > 0"
        unstated = (f"{stated} = ''", all_of(f"{client} IS NULL", not_(pays)))
        is_new = self.query.let("is new", case(unstated, otherwise=among(stated, NEW_WORDS)))
        if terms.new_business != 1:
            self.notes.add(is_new, "priced as new business")
        if terms.capped:
            note = "no cap on the change, as no current premium is given"
            self.notes.add(not_(any_of(is_new, pays)), note)
        if terms.capped and own.exposure:
            given, note = (
                sheet.has(own.exposure),
                "no cap on the change, as the exposure is not given",
            )
            self.notes.add(all_of(not_(given), not_(is_new), pays), note)
            current = self.query.let("current premium", case((given, current)))
        return current, is_new

    def experience(self, risks: SqlRisks) -> str:
        """As `Experience.factors`, with the notes of `price_risks`."""
        experience, client = self.tariff.experience, risks.client
        if not experience.applies or experience.last_period is None or client == NO_TEXT:
            return self.query.number("experience factor", "1")
        kept = {experience.last_period + 1: experience.factor}
        if experience.past is not None:
            kept |= dict(zip(experience.past_periods, experience.past.T, strict=True))
        rows = {
            "client": experience.clients.tolist() * len(kept),
            "period": [period for period in kept for _ in range(len(experience.clients))],
            "factor": [factor for factors in kept.values() for factor in factors.tolist()],
        }
        is_past = f"{risks.period} <= {experience.last_period}"
        slots = [(f"{risks.period} <= {period}", str(period)) for period in list(kept)[1:]]
        slot = case(*slots, (not_(is_past), str(experience.last_period + 1)))
        keys = {"client": client, "period": self.query.number("period of the factor", slot)}
        keys["list"] = self.query.store(Stored.CLIENTS, str(self.tariff.columns.id), rows)
        factor = self.query.find("experience factor", Stored.CLIENTS, "factor", keys)
        note = "no experience factor, as the tariff keeps none for past periods"
        if experience.past is not None:
            note = (
                "the experience factor leaves out known experience, from the row's own period on:"
                " for a renewal, give the new period or none"
            )
        self.notes.add(all_of(f"{client} IS NOT NULL", is_past), note)
        return self.query.let("experience factor", f"coalesce({factor}, 1)")
