"""The workbook's calculator sheet: the arithmetic of `Tariff.quote`, as formulas.

Tables are read by label and not by row, so sorting one changes no price.
"""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from xlsxwriter.utility import xl_rowcol_to_cell

from workbench.files.labels import MISSING, NEW_NODE
from workbench.tariff.lines import Kind, PriceLine
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import PATH_MARK, FactorTable, HierarchyTable, RatingTable, all_tables
from workbench.tariff.variables import Variable
from workbench.tariff.workbook.alerts import CLASS, REMARK, VALUE, Alert, write_alerts
from workbench.tariff.workbook.example import OpeningRisk
from workbench.tariff.workbook.matching import Matcher, all_digits
from workbench.tariff.workbook.sheets import Sources, Worksheet

_LONGEST_DROP_DOWN = 5_000
_WORKINGS = 5  # the first hidden column
_PREMIUM_ROW, _WARNING_ROW = 1, 2
_LIMITS = {
    Kind.CAP_ON_INCREASE: "held by the cap on increases",
    Kind.CAP_ON_DECREASE: "held by the cap on decreases",
    Kind.MINIMUM: "raised to the minimum",
}


def write_calculator(sheet: Worksheet, tariff: RatingPlan, sources: Sources) -> None:
    sheet.widths(38, 24, 30, 62)
    sheet.cells.set_column(_WORKINGS, _WORKINGS + 60, None, None, {"hidden": True})
    sheet.cells.set_landscape()
    sheet.put(sheet.next_row(), 0, f"Calculator for {tariff.name}", "title")
    sheet.put(0, REMARK, tariff.subtitle, "remark")
    sheet.next_row()  # the premium and the warnings are written last
    calculator = _Calculator(sheet, tariff, sources)
    calculator.inputs()
    calculator.price(calculator.rate())


def _output_label(name: str) -> str:
    return name.replace("_", " ").capitalize()


class _Calculator:
    def __init__(self, sheet: Worksheet, tariff: RatingPlan, sources: Sources) -> None:
        self.sheet, self.tariff, self.sources = sheet, tariff, sources
        self.classes: dict[str, str] = {}  # by column, the cell that holds the risk's class
        self.numbers: dict[str, str] = {}  # by banded column, the cell that holds its value
        self.rows: dict[str, int] = {}  # by column, the row in which it is typed
        self.alerts: list[Alert] = []
        self.example = OpeningRisk.of(tariff)
        self.cell: dict[str, str] = {}
        self._workings: dict[int, int] = {}

    def _working(self, row: int, formula: str) -> str:
        """A hidden cell on this row."""
        self._workings[row] = self._workings.get(row, _WORKINGS - 1) + 1
        return self.sheet.formula(row, self._workings[row], formula)

    def _input(self, label: str, value: Any, style: str) -> tuple[int, str]:
        row = self.sheet.next_row()
        self.sheet.put(row, 0, label)
        self.sheet.put(row, VALUE, value, style)
        return row, xl_rowcol_to_cell(row, VALUE, True, True)

    def _fault(self, row: int, condition: str, remedy: str) -> None:
        self.alerts.append(Alert(row, condition, remedy, stops=True))

    def _warn(self, row: int, condition: str, text: str, at_opening: str = "") -> None:
        self.alerts.append(Alert(row, condition, text, stops=False, at_opening=at_opening))

    def _class(self, row: int, column: str, formula: str) -> None:
        shown, self.rows[column] = self.example.class_of(column), row
        self.classes[column] = self.sheet.formula(row, CLASS, formula, "remark", shown)
        variable = self.tariff.variables[column]
        if variable.kind != "nodes" and MISSING in (*variable.levels, *variable.zone_of):
            typed = xl_rowcol_to_cell(row, VALUE, True, True)
            blank = f'OR(TRIM({typed})="",EXACT({typed},"{MISSING}"))'
            label = self.tariff.label(column) if shown == MISSING else ""
            self._warn(row, blank, "Priced as missing", label)

    def _drop_down(self, row: int, source: Any, strict: bool = True) -> None:
        options = {"validate": "list", "source": source, "show_error": strict}
        self.sheet.cells.data_validation(row, VALUE, row, VALUE, options)

    def inputs(self) -> None:
        tariff, example = self.tariff, self.example.values
        self.sheet.heading(
            "The risk: fill in the shaded cells", "Value", "  Class", "", right=(VALUE,)
        )
        for column, variable in tariff.variables.items():
            write = self._number if variable.kind == "bands" else self._level
            write(variable, example[column])
        label = f"Exposure ({tariff.exposure_unit})"
        if (own := self.numbers.get(str(tariff.columns.exposure))) is None:
            row, exposure = self._input(label, tariff.typical_exposure, "input number")
        else:  # the exposure is a rating variable too
            row, _ = self._input(label, None, "plain")
            exposure = self.sheet.formula(
                row, VALUE, f'IF({own}="","",{own})', "plain", self.example.exposure
            )
        self._fault(row, f"IF(ISNUMBER({exposure}),{exposure}<0,TRUE)", "Give a number, 0 or more")
        self.cell |= {"exposure": exposure, "factor": "1", "known": "FALSE"}
        if name := tariff.columns.offset:
            row, given = self._input(f"{tariff.label(name)} (given)", example[name], "input number")
            self._fault(row, f"N({given})<=0", "Give a relativity above zero")
            self.cell["offset"] = given
        self._client()
        if tariff.prices == "amounts":
            self._term(exposure)
            row, current = self._input("Current premium (if any)", None, "input number")
            self._fault(row, f'IF(ISNUMBER({current}),{current}<0,{current}<>"")', "Give an amount")
            premium_row = row
            row, new = self._input("New business (blank: if no history)", None, "input text")
            self._drop_down(row, ["yes", "no"])
            self._fault(row, f'AND({new}<>"",{new}<>"yes",{new}<>"no")', "Choose yes or no")
            told = f'IF({new}="",NOT(OR({self.cell["known"]},N({current})>0)),{new}="yes")'
            is_new = self._working(row, told)
            standing = f'IF({is_new},"new business","renewal")'
            self.sheet.formula(row, CLASS, standing, "remark", "new business")
            caps = ",".join(self.sources.terms[key] for key in ("max_increase", "max_decrease"))
            uncapped = f"AND(COUNT({caps})>0,NOT({is_new}),N({current})<=0)"
            self._warn(premium_row, uncapped, "Not given, so the change is not capped")
            self.cell |= {"current": current, "new": is_new}

    def _term(self, exposure: str) -> None:
        """A part of a term bears that part of the fixed expense and of the minimum premium."""
        if (term := self.tariff.term) is None:
            return
        row, months = self._input("Months of cover (if part of a term)", None, "input number")
        self._fault(row, f'IF(ISNUMBER({months}),{months}<0,{months}<>"")', "Give a number")
        otherwise = f"N({exposure})/{float(term.exposure)}" if term.exposure else "1"
        share = f"MIN(1,IF(ISNUMBER({months}),{months}/{float(term.months)},{otherwise}))"
        self.cell["share"] = self._working(row, share)
        said = f'ROUND(100*{self.cell["share"]},0)&"% of a term"'
        shown = f"{int(100 * self.example.term_share + 0.5)}% of a term"
        self.sheet.formula(row, CLASS, said, "remark", shown)

    def _number(self, variable: Variable, value: float | None) -> None:
        lists, column = self.sources.lists, variable.column
        row, typed = self._input(self.tariff.label(column), value, "input number")
        self.numbers[column] = typed
        levels, cuts = lists[column, "levels"], lists[column, "cuts"]
        band = f"INDEX({levels},1+SUMPRODUCT(ISNUMBER({cuts})*({cuts}<={typed})))"
        blank = f'IF({typed}="","{MISSING}","")' if MISSING in variable.levels else '""'
        formula = f"IF(ISNUMBER({typed}),{band},{blank})"
        self._class(row, column, formula)
        self._fault(row, f'{self.classes[column]}=""', "Give a number")
        if variable.observed:
            low, high = map(float, variable.observed)
            outside = f"IF(ISNUMBER({typed}),OR({typed}<{low},{typed}>{high}),FALSE)"
            self._warn(row, outside, f"Outside the study's range, {low:.6g} to {high:.6g}")

    def _level(self, variable: Variable, value: str | None) -> None:
        lists, column = self.sources.lists, variable.column
        label, levels = self.tariff.label(column), lists[column, "levels"]
        if variable.kind == "zones" and (column, "zones") not in lists:
            label = f"{label}: its zone, from tariff.json"
            value = variable.zone_of.get(str(value)[: variable.prefix])
        row, typed = self._input(label, value, "input text")
        matcher = Matcher(partial(self._working, row))
        loosely = self.tariff.spelling_of(column).loosely
        text = matcher.cleaned(typed, self.tariff.derivations.widths.get(column))
        doubtful = "FALSE"
        if variable.prefix and (column, "zones") in lists:
            text, doubtful = self._prefix(matcher, variable, text, loosely)
            loosely = False
        text = self._working(row, f'IF({text}="","{MISSING}",{text})')
        place = matcher.position(text, levels, lists.get((column, "bare")), loosely)
        found = f'IF({place}=0,"",INDEX({lists.get((column, "zones"), levels)},{place}))'
        self._class(row, column, found)
        if variable.kind != "nodes":
            remedy = "Not in the tariff" + (
                "" if doubtful == "FALSE" else ": keep any leading zero"
            )
            self._fault(row, f"OR({place}=0,{doubtful})", remedy)
        if (column, "parents") in lists:
            self._drop_down(row, self._children(row, column), strict=False)
        elif levels.size <= _LONGEST_DROP_DOWN:
            self._drop_down(row, f"={levels}", variable.kind == "levels")

    def _prefix(
        self, matcher: Matcher, variable: Variable, text: str, loosely: bool
    ) -> tuple[str, str]:
        """The start of an area as the study spells it, and whether it may have lost a zero."""
        lists, column, doubtful = self.sources.lists, variable.column, "FALSE"
        place = "0"
        if areas := lists.get((column, "areas")):
            place = matcher.position(text, areas, lists.get((column, "bare areas")), loosely)
            text = matcher.working(f"IF({place}=0,{text},INDEX({areas},{place}))")
        if width := self.tariff.width_with_zero(column):
            short = f"LEN({text})>{variable.prefix},LEN({text})<{width}"
            doubtful = f"AND({place}=0,{all_digits(text)},{short})"
        return f'IF({text}="{MISSING}",{text},LEFT({text},{variable.prefix}))', doubtful

    def _children(self, row: int, column: str) -> str:
        """A range that holds the nodes under the parent already chosen."""
        tables = [t for t in all_tables(self.tariff.components) if isinstance(t, HierarchyTable)]
        path = next(table.columns for table in tables if column in table.columns)
        above = f'&"{PATH_MARK}"&'.join(self.classes[c] for c in path[: path.index(column)])
        parents, children = (self.sources.lists[column, part] for part in ("parents", "children"))
        under = f"EXACT({parents},{self._working(row, above)})"
        count = self._working(row, f"SUMPRODUCT(--{under})")
        last = f"SUMPRODUCT(MAX({under}*(ROW({parents})-MIN(ROW({parents}))+1)))"
        # Under a new parent there is none: the range is then the blank cell below the list.
        start = self._working(row, f"IF({count}=0,{children.size},{last}-{count})")
        return f"=OFFSET({children},{start},0,MAX(1,{count}),1)"

    def _client(self) -> None:
        clients = self.sources.clients
        if clients:
            label = f"{self.tariff.label(str(self.tariff.columns.id))} (if a client)"
            row, typed = self._input(label, None, "input text")
            matcher, columns = Matcher(partial(self._working, row)), self.tariff.columns
            typed = matcher.cleaned(typed, self.tariff.derivations.widths.get(str(columns.id)))
            place = matcher.position(
                typed, clients["client"], clients.get("bare"), columns.merge_spellings
            )
            self.sheet.formula(row, CLASS, f'IF({place}>0,"known client","")', "remark")
            self._warn(
                row, f'AND({place}=0,{typed}<>"")', "Not a known client, so it has no history"
            )
            factor = f"IF({place}=0,1,INDEX({clients['factor']},{place}))"
            self.cell |= {"factor": factor, "known": f"{place}>0"}
        elif self.tariff.experience.applies:
            row, factor = self._input("Experience factor (from tariff.json)", 1, "input number")
            self._fault(row, f"N({factor})<=0", "Give the factor, or 1 for a new client")
            self.cell["factor"] = factor

    def rate(self) -> str:
        """Write each peril's relativities, and give the formula of the model rate."""
        sheet, products = self.sheet, []
        top = sheet.heading("The rate", "Factor", "  Class", "", right=(VALUE,))
        # A risk with a wrong input has no class, which need not be said again for each table.
        classed = [
            f'{self.classes[c]}<>""' for c, v in self.tariff.variables.items() if v.kind != "nodes"
        ]
        classed_cell = self._working(top, f"AND({','.join(classed or ['TRUE'])})")
        for component in self.tariff.components:
            row = sheet.next_row()
            sheet.put(row, 0, component.titled("Base rate"))
            base = self.sources.terms["base", component.label]
            cells = [sheet.formula(row, VALUE, base, "rate", component.base_rate)]
            for table in component.tables:
                row = sheet.next_row()
                sheet.put(row, 0, self.tariff.title(table))
                value = self._working(row, self._lookup(row, table))
                shown = table.lookup(self.example.classes)[0]
                cells.append(
                    sheet.formula(row, VALUE, f'IF({value}>=0,{value},"")', "factor", shown)
                )
                self._fault(row, f"AND({classed_cell},{value}<0)", "No relativity for this class")
            products.append(f"PRODUCT({cells[0]}:{cells[-1]})")
        return f"({'+'.join(products)})*{self.cell.get('offset', 1)}"

    def _own_class(self, row: int, table: RatingTable, column: str) -> str:
        """The cell with the risk's class in this table, which may be wider than the variable's."""
        lists, narrow = self.sources.lists, self.classes[column]
        new = NEW_NODE if isinstance(table, FactorTable) and column in table.of_nodes else ""
        if (table, column, "wide") not in lists:
            return self._working(row, f'IF({narrow}="","{new}",{narrow})') if new else narrow
        matcher = Matcher(partial(self._working, row))
        place = matcher.position(narrow, lists[table, column, "narrow"], None, loosely=False)
        return self._working(
            row, f'IF({place}=0,"{new}",INDEX({lists[table, column, "wide"]},{place}))'
        )

    def _lookup(self, row: int, table: RatingTable) -> str:
        """The relativity, which is 0 for a peril that is not covered; -1 if there is none."""
        spans = self.sources.tables[table]

        def read(rows: str, column: str) -> str:
            found = f"SUMPRODUCT({rows}*ISNUMBER({spans[column]}))=1"
            return f"IF({found},SUMPRODUCT(--({rows}),{spans[column]}),-1)"

        own = [self._own_class(row, table, column) for column in table.columns]
        same = [f"EXACT({spans[at]},{cell})" for at, cell in enumerate(own)]
        if isinstance(table, FactorTable):
            shown = [table.own_classes(c, [self.example.class_of(c)])[0] for c in table.columns]
            self.sheet.formula(row, CLASS, '&" × "&'.join(own), "remark", " × ".join(shown))
            return read("*".join(same), "relativity")
        formula, above, path = read(f"({spans['depth']}=0)", "new_child"), "TRUE", '"new"'
        for depth, column in enumerate(table.columns, 1):
            node = "*".join([*same[:depth], f"({spans['depth']}={depth})"])
            known = self._working(row, f"SUMPRODUCT({node})>0")
            price = read(node, "relativity" if depth == len(same) else "new_child")
            formula = self._working(row, f"IF({known},{price},{formula})")
            self._warn_of_new_node(column, f"AND({above},NOT({known}))", depth)
            names = f'&"{PATH_MARK}"&'.join(own[:depth])
            names = names if depth == len(same) else f'"new under "&{names}'
            above, path = known, f"IF({known},{names},{path})"
        opening = PATH_MARK.join(map(self.example.class_of, table.columns))
        self.sheet.formula(row, CLASS, path, "remark", opening)
        return formula

    def _warn_of_new_node(self, column: str, is_new: str, depth: int) -> None:
        """A choice stays in its cell when the one above it changes, and is then out of place."""
        row, listed = self.rows[column], f'{self.classes[column]}<>""'
        if depth > 1:
            misplaced = "Belongs under another choice above, so is priced as new. Choose it again"
            self._warn(row, f"AND({is_new},{listed})", misplaced)
        source = "the level above it" if depth > 1 else "the whole book"
        self._warn(row, is_new, f"New, so priced from {source}")

    def price(self, rate: str) -> None:
        sheet = self.sheet
        faults, warnings = write_alerts(sheet, self.alerts, self._working)
        amounts = self.tariff.prices == "amounts"
        unit = self.tariff.currency if amounts else "Claims"
        top = sheet.heading("The price", "Factor", unit or "Amount", "", right=(VALUE, CLASS))
        sound = self._working(top, f'{faults}=""')
        number = "money" if amounts else "rate"

        def total(name: str, amount: str, shown: float, style: str) -> str:
            row = sheet.next_row()
            sheet.put(row, 0, _output_label(name), "total")
            sheet.put(row, VALUE, None, "total")
            sheet.book.define_name(name, f"={sheet.address(row, CLASS)}")
            return sheet.formula(row, CLASS, f'IF({sound},{amount},"")', f"total {style}", shown)

        running = total("model_rate", rate, self.example.rate, "rate")
        cells: dict[Kind, str] = {}  # that hold the price after each kind of line
        for line in self.example.lines:
            row, (amount, factor) = sheet.next_row(), self._formula(line, running, cells)
            sheet.put(row, 0, line.label)
            if factor:
                multiplier = sheet.formula(row, VALUE, factor, "factor", self._opening_factor(line))
                amount = f"{amount}*{multiplier}"
            formula = f'IF({sound},{amount},"")'
            running = cells[line.kind] = sheet.formula(row, CLASS, formula, number, line.amount[0])
            if line.output:
                running = total(line.output, running, line.amount[0], number)
        self._banner(running, number, cells, faults, warnings)

    def _opening_factor(self, line: PriceLine) -> float:
        terms = self.tariff.commercial
        plain = {Kind.DISCOUNT: terms.discount_factor, Kind.NEW_BUSINESS: terms.new_business}
        return plain[line.kind] if line.factor is None else float(np.ravel(line.factor)[0])

    def _banner(
        self, premium: str, style: str, cells: dict[Kind, str], faults: str, warnings: str
    ) -> None:
        """The premium, what set it and every warning, which stay in sight above the inputs."""
        sheet, tariff, row, lines = self.sheet, self.tariff, _PREMIUM_ROW, self.example.lines
        unit = f" ({tariff.currency})" if tariff.currency and tariff.prices == "amounts" else ""
        sheet.put(row, 0, _output_label(tariff.outputs[-1]) + unit, "banner")
        formula = f'IF({faults}="",{premium},"No price")'
        sheet.formula(row, VALUE, formula, f"banner {style}", lines[-1].amount[0])
        limit, shown = '""', ""
        for before, line in pairwise(lines):
            if said := _LIMITS.get(line.kind):
                limit = f'IF({cells[line.kind]}<>{cells[before.kind]},"{said}",{limit})'
                shown = said if line.amount[0] > before.amount[0] else shown
        sheet.formula(row, CLASS, limit, "banner remark", shown)
        sheet.put(row, REMARK, None, "banner")
        sheet.cells.set_row(row, 28)

        row = _WARNING_ROW
        shown = "".join(f"{a.at_opening}: {a.text}. " for a in self.alerts if a.at_opening)
        sheet.cells.merge_range(row, 0, row, REMARK, None)
        sheet.formula(row, 0, f'IF({faults}="",{warnings},{faults})', "warning", shown)
        sheet.book.define_name("warnings", f"={sheet.address(row, 0)}")
        sheet.cells.set_row(row, 46)
        sheet.cells.freeze_panes(row + 1, 0)

    def _formula(self, line: PriceLine, running: str, cells: dict[Kind, str]) -> tuple[str, str]:
        """A line's amount, from the `running` one, and the factor on that amount if it has one."""
        terms, cell = self.sources.terms, self.cell
        share = cell.get("share", "1")

        def technical() -> str:
            shares = "-".join(terms[key] for key in ("variable_expense", "commission", "profit"))
            return f"{cells[Kind.FIXED_EXPENSE]}/(1-{shares})"

        def capped(key: str, pick: str, sign: str) -> str:
            binds = f"AND(NOT({cell['new']}),N({cell['current']})>0,ISNUMBER({terms[key]}))"
            limit = f"{pick}({running},{cell['current']}*(1{sign}{terms[key]}))"
            return f"IF({binds},{limit},{running})"

        match line.kind:
            case Kind.MODEL:
                return f"{running}*{cell['exposure']}", ""
            case Kind.LOADING:
                return running, terms["loading", line.loading]
            case Kind.TREND:
                return running, f"(1+{terms['annual']})^{terms['years']}"
            case Kind.EXPERIENCE:
                return running, cell["factor"]
            case Kind.DISCOUNT:
                return running, terms["discount_factor"]
            case Kind.FIXED_EXPENSE:
                by_exposure = f"{terms['expense_per_exposure']}*{cell['exposure']}"
                return f"{running}+{terms['fixed_expense']}*{share}+{by_exposure}", ""
            case Kind.VARIABLE_EXPENSE:
                return f"{running}+{technical()}*{terms['variable_expense']}", ""
            case Kind.COMMISSION:
                return f"{running}+{technical()}*{terms['commission']}", ""
            case Kind.PROFIT:
                return technical(), ""
            case Kind.NEW_BUSINESS:
                return running, f"IF({cell['new']},{terms['new_business']},1)"
            case Kind.CAP_ON_INCREASE:
                return capped("max_increase", "MIN", "+"), ""
            case Kind.CAP_ON_DECREASE:
                return capped("max_decrease", "MAX", "-"), ""
            case Kind.MINIMUM:
                return f"MAX({running},{terms['minimum_premium']}*{share})", ""
