"""The script: the tariff's tables, and the view that follows `price_lines` to the premium."""

from __future__ import annotations

import json
import textwrap

from workbench.errors import InputError, suggest
from workbench.tariff.lines import Kind, PriceLine, lines_of
from workbench.tariff.plan import RatingPlan
from workbench.tariff.sql.derivations import Deriver, make_amounts, no_sql_for
from workbench.tariff.sql.dialects import DIALECTS, Dialect
from workbench.tariff.sql.query import Query
from workbench.tariff.sql.rates import Rater
from workbench.tariff.sql.risks import RoleReader, SqlRemarks, SqlRisks
from workbench.tariff.sql.sheet import SqlSheet
from workbench.tariff.sql.syntax import all_of, case, greater, lesser, not_
from workbench.tariff.sql.times import SqlTimes


def sql_script(tariff: RatingPlan, dialect: str) -> str:
    if not isinstance(dialect, str) or dialect not in DIALECTS:
        raise InputError(f"dialect is '{dialect}'. {suggest(str(dialect), DIALECTS)}")
    engine = DIALECTS[dialect]
    query = Query(engine)
    views = query.views(_outputs(tariff, query))
    statements = ["BEGIN", *engine.drop_views(), *query.tables(), *views, "COMMIT"]
    return _heading(tariff, engine) + "".join(f"\n{statement};\n" for statement in statements)


def _heading(tariff: RatingPlan, engine: Dialect) -> str:
    own, calendar = tariff.columns, tariff.derivations.calendar
    needed = tariff.derivations.inputs()
    optional = [own.exposure, own.id, own.premium, calendar.period, calendar.start, own.end]

    def shown(*texts: str | None) -> str:
        """A user's text cannot end a comment, nor a statement."""
        listed = ", ".join(json.dumps(text, ensure_ascii=False) for text in texts if text)
        return "".join(c if c.isprintable() and c not in ";'\\" else "?" for c in listed) or "none"

    paragraphs = [
        f"The tariff {shown(tariff.name)} for {engine.name}, from Ratemaking Workbench."
        + (" It was fitted to simulated data." if tariff.simulated else ""),
        "Make a table or view named risks, run this script, and read the view quotes. The script"
        " replaces that view and its own tables, whose names start with tariff_.",
        f"Rating columns: {shown(*needed)}.",
        f"Read if given: {shown(*(name for name in optional if name not in needed))}.",
    ]
    return "".join(f"-- {line}\n" for text in paragraphs for line in textwrap.wrap(text, 96))


def _outputs(tariff: RatingPlan, query: Query) -> dict[str, str]:
    """The columns that `quote` adds."""
    problems, notes = SqlRemarks(query, "problem"), SqlRemarks(query, "note")
    sheet = SqlSheet(query, tariff.derivations)
    make_amounts(sheet, tariff.derivations)
    times = SqlTimes(sheet)
    roles = RoleReader(tariff, sheet, times, notes)
    risks = roles.read()  # before the steps, which may give a column's name to what they make
    in_roles = sheet.take_fault()
    deriver = Deriver(sheet, times, tariff.derivations)
    deriver.run()
    in_steps = sheet.take_fault()
    problems.add("TRUE", expression=in_steps)
    problems.add(not_(f"{in_roles} = {in_steps}"), expression=in_roles)

    readable = f"{in_steps} IS NULL"
    rate = Rater(tariff, deriver, readable=readable, problems=problems, notes=notes).rate()
    experience = roles.experience(risks)
    figures, after, running = {"model_rate": rate}, dict[Kind, str](), rate
    for line in lines_of(tariff):
        amount = _amount(tariff, query.dialect, line, running, after, risks, experience)
        running = after[line.kind] = query.let(line.label, amount)
        figures |= {line.output: running} if line.output else {}
    figures |= {"experience_factor": experience, "quote_note": notes.joined()}
    problem = problems.joined()
    priced = {name: case((f"{problem} IS NULL", value)) for name, value in figures.items()}
    return priced | {"quote_problem": problem}


def _amount(
    tariff: RatingPlan,
    dialect: Dialect,
    line: PriceLine,
    running: str,
    after: dict[Kind, str],
    risks: SqlRisks,
    experience: str,
) -> str:
    """The price after a line, from the `running` one and those `after` each earlier kind."""
    terms, number = tariff.commercial, dialect.number

    def technical() -> str:
        return f"{after[Kind.FIXED_EXPENSE]} / {number(terms.retained)}"

    def capped(limit: str) -> str:
        renews = all_of(not_(risks.is_new), f"{risks.current} > 0")
        return case((renews, limit), otherwise=running)

    match line.kind:
        case Kind.MODEL:
            return f"{running} * {risks.exposure}"
        case Kind.LOADING:
            return f"{running} * {number(tariff.loadings[line.loading])}"
        case Kind.TREND:
            return f"{running} * {number(tariff.trend.factor)}"
        case Kind.EXPERIENCE:
            return f"{running} * {experience}"
        case Kind.DISCOUNT:
            return f"{running} * {number(terms.discount_factor)}"
        case Kind.FIXED_EXPENSE:
            by_exposure = f"{number(terms.expense_per_exposure)} * {risks.exposure}"
            return f"{running} + {number(terms.fixed_expense)} * {risks.term_share} + {by_exposure}"
        case Kind.VARIABLE_EXPENSE:
            return f"{running} + {technical()} * {number(terms.variable_expense)}"
        case Kind.COMMISSION:
            return f"{running} + {technical()} * {number(terms.commission)}"
        case Kind.PROFIT:
            return technical()
        case Kind.NEW_BUSINESS:
            return case(
                (risks.is_new, f"{running} * {number(terms.new_business)}"), otherwise=running
            )
        case Kind.CAP_ON_INCREASE:
            if terms.max_increase is None:
                return running
            return capped(lesser(running, f"{risks.current} * {number(1 + terms.max_increase)}"))
        case Kind.CAP_ON_DECREASE:
            if terms.max_decrease is None:
                return running
            return capped(greater(running, f"{risks.current} * {number(1 - terms.max_decrease)}"))
        case Kind.MINIMUM:
            return greater(running, f"{number(terms.minimum_premium)} * {risks.term_share}")
        case _:
            no_sql_for(f"The line '{line.label}' of the price", line.kind)
