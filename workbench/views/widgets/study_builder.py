"""The study builder: choose a file, give its columns their roles, check, and run."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import ipywidgets as ui

from workbench.errors import InputError
from workbench.study.drafts.draft import Column, Draft, data_files
from workbench.study.study import Study
from workbench.views.blocks import Block, Blocks, Bullets, KeyFigures, Text
from workbench.views.presentation import formats
from workbench.views.widgets.panel import Panel, control, literal, row, show_if

_WORDS = {
    "": "",
    "loss": "Amount of the claims",
    "claim_count": "Number of claims",
    "id": "Client or policy id",
    "period": "Period (year)",
    "premium": "Current premium",
    "start": "Start of cover",
    "end": "End of cover",
    "claim_policy": "Id, if named otherwise",
    "claim_period": "Period, if named otherwise",
    "claim_date": "Accident date",
    "claim_id": "Claim number",
    "factors": "Factor",
    "continuous": "Continuous, to be banded",
    "hierarchy 1": "Hierarchy 1 (top)",
    "crossed": "Crossed, of many levels",
    "area": "Area or postcode",
}
_COLUMNS = "minmax(90px, 1fr) minmax(120px, 2fr) 190px 190px"


def _choices(keys: Any, value: str) -> ui.Dropdown:
    options = [(_WORDS.get(key, key.replace("_", " ").capitalize()), key) for key in ("", *keys)]
    return control(ui.Dropdown, "", options=options, value=value)


class StudyBuilder(Panel):
    """`run(path, data, out, progress=...)` runs a study, and returns its output folder.

    A page that runs the study itself gives none.
    """

    title = "Study builder"
    hint = "Choose a file, give its columns their roles, check, and run."

    def __init__(self, path: Path, data: Path | None, run: Callable[..., Path] | None) -> None:
        super().__init__()
        if run is None:
            self.hint = "Choose a file, give its columns their roles, and check."
        self._path, self._data, self._run_study = path.resolve(), data and data.resolve(), run
        self._folder = self._data or self._path.parent
        self.draft: Draft | None = None
        self.roles: dict[tuple[str, bool], ui.Dropdown] = {}  # by name, and whether of the claims
        self.uses: dict[str, ui.Dropdown] = {}
        self._own_files, self._report = ("", ""), Blocks()
        self._checked: bytes | None = None  # the study file that the report is of
        files = data_files(self._folder)
        self.policies, self.claims = (
            control(ui.Combobox, name, "420px", options=files, placeholder=hint)
            for name, hint in (("Policy file", "choose, or type a path"), ("Claims file", "if any"))
        )
        layout = {"grid_template_columns": _COLUMNS, "grid_gap": "0 10px", "max_height": "900px"}
        self._grid = ui.GridBox(layout={**layout, "align_items": "center", "margin": "6px 0"})
        self.check = self.button("Save and check", self._save)
        self.run = self.button("Save and run", lambda: self.update(self._run), "primary")
        self.progress = ui.FloatProgress(min=0, max=1, layout={"width": "240px", "display": "none"})
        self._step = ui.HTML()
        show_if(run, self.run)
        self.watch(self.policies, self.claims, first=self._read)
        self.assemble(
            row(self.policies, self.claims),
            self._grid,
            row(self.check, self.run, self.progress, self._step),
        )
        if self._path.exists():
            self.update(self._open)

    def resume(self, earlier: Self) -> None:
        def keep_the_check() -> None:
            self._report = earlier._report

        if earlier._checked and earlier._checked == self._path.read_bytes():
            self.update(keep_the_check)

    def _save(self) -> None:
        self.update(self._check)
        if self.on_saved and not self.error and self.draft and self.draft.path == self._path:
            self._checked = self._path.read_bytes()
            self.on_saved(f"{self._path.name} is saved and ready to run.")

    def _open(self) -> None:
        data = Study.open(self._path, self._data).settings.data
        policies, claims = (each.path if each else "" for each in (data.policies, data.claims))
        self._own_files = policies, claims
        self.policies.value, self.claims.value = self._own_files
        self._read()

    def _read(self) -> None:
        names = self.policies.value.strip(), self.claims.value.strip()
        self.draft, self._report, self._grid.children = None, Blocks(), ()
        self.check.disabled = self.run.disabled = True
        if not names[0]:
            return
        if names == self._own_files:
            self.draft = Draft.of_study(self._path, self._data)
        else:
            policies, claims = (self._folder / Path(x).expanduser() if x else None for x in names)
            self.draft = Draft.of_files(self._path, policies or Path(), claims, self._data)
        self._list_columns(self.draft)

    def _list_columns(self, draft: Draft) -> None:
        self.roles, self.uses = {}, {}
        cells: list[ui.Widget] = []
        for number, rows in enumerate(draft.rows):
            name, use = (("Policy file", "Use in rating"), ("Claims file", ""))[number]
            headings = name, formats.count(rows, "row"), "Role", use
            cells += [ui.HTML(f"<b>{heading}</b>") for heading in headings]
            for column in draft.columns:
                if column.in_claims == bool(number):
                    cells += self._line(draft, column)
        self._grid.children = cells

    def _line(self, draft: Draft, column: Column) -> list[ui.Widget]:
        role = _choices(draft.roles(column.in_claims), column.role)
        self.roles[column.name, column.in_claims] = role
        use = ui.HTML()
        if not column.in_claims:
            use = self.uses[column.name] = _choices(draft.uses, column.use)
        about = f'<span class="wb-quiet">{literal(formats.shorten(column.summary, 90))}</span>'
        about += f"<br><em>Check: {literal(column.note)}</em>" if column.note else ""
        return [ui.HTML(literal(column.name)), ui.HTML(about), role, use]

    def _check(self) -> Study:
        if self.draft is None:
            raise InputError("Choose a policy file first.")
        columns = [
            replace(
                column,
                role=self.roles[column.name, column.in_claims].value,
                use="" if column.in_claims else self.uses[column.name].value,
            )
            for column in self.draft.columns
        ]
        study = self.draft.save(columns)
        if study.path == self._path:
            self._own_files = self.policies.value.strip(), self.claims.value.strip()
        totals = {name: total for name, total in study.check().items() if total is not None}
        figures = {
            name.replace("_", " ").capitalize(): formats.count(x) if x < 1e7 else formats.compact(x)
            for name, x in totals.items()
        }
        notes = [note.text for note in study.portfolio.notes]
        self._report = Blocks(KeyFigures(figures), Bullets(notes) if notes else None)
        done = f"{study.path.name} is saved and ready to run."
        if study.path != self._path:
            done += f" These notebooks read {self._path.name}; for its own, start `workbench lab`"
            done += " with the new file."
        self.notes.append(("done", done))
        return study

    def _run(self) -> None:
        study = self._check()
        assert self._run_study is not None
        self.notes.clear()
        self.check.disabled = self.run.disabled = True
        show_if(True, self.progress)
        try:
            out = study.path.parent / "reports" / study.settings.name
            self.output = self._run_study(study.path, self._data, out, progress=self._tell)
        except BaseException:
            self._step.value = "Stopped"
            raise
        finally:
            self.check.disabled = self.run.disabled = False
        place = self.output.relative_to(study.path.parent).as_posix()
        self.notes.append(
            ("done", f"The run is complete. Open {place}/report.pdf from the file browser.")
        )

    def _tell(self, step: str, share: float) -> None:
        self.progress.value, self._step.value = share, literal(step)

    def draw(self) -> Block:
        self.check.disabled = self.run.disabled = self.draft is None
        if self.draft is None:
            return Text(
                "A policy file has a row for each risk and period: CSV, Excel, Parquet or R."
            )
        if self.draft.is_new:
            return Text(
                f"The roles are guesses, so check each. Saving writes {self.draft.path.name}. "
                "Rate only on what is known when a policy is priced. With no exposure column and "
                "no dates, each row counts as one unit."
            )
        return self._report
