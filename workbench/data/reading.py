"""An account of the lines of every file that the portfolio is made from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from workbench.data.portfolio import Note
from workbench.files.origin import origin
from workbench.files.reader import Files
from workbench.files.sources import Source
from workbench.words import first_few


@dataclass(frozen=True)
class CountedFiles(Files):
    """Reads files, and keeps each one's count of lines by kind, and what was odd in it."""

    lines: dict[str, dict[str, int]] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)

    def read(self, source: Source, *columns: Any, **options: Any) -> pd.DataFrame:
        table = super().read(source, *columns, **options)
        facts = origin(table)
        name = facts["name"] + (f" ({source.sheet})" if source.sheet else "")
        self.lines[name] = dict(facts.get("lines") or {"data": len(table)})
        skipped = [f"{table.index.name} {line} ({what})" for line, what in facts.get("skipped", [])]
        found = [Note("reading", remark) for remark in facts.get("remarks", [])]
        if skipped:
            text = f"Not read as data in {name}: {first_few(skipped)}."
            found.insert(0, Note("layout", text, len(skipped)))
        self.notes.extend(note for note in found if note not in self.notes)
        return table
