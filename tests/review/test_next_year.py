"""The guide's second walk-through, followed as it is written."""

import json
import re
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import workbench as wb

GUIDE = Path(__file__).parents[2] / "docs" / "guide.md"


def blocks(text):
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S)


def wording(text):
    """The figures are checked against the files, and not against the page."""
    return re.sub(r"[-+]?\d[\d.,]*", "#", text).split()


@pytest.mark.slow
def test_next_year_is_monitored_refitted_compared_and_exported(tmp_path):
    first, second = map(blocks, GUIDE.read_text(encoding="utf-8").split("\n# Next year\n"))
    study = [(kind, text) for kind, text in first if kind == "yaml" or " --out " in text]
    study = [each for each in study if not re.match("workbench (run|quote)", each[1])]
    commands = [text.split()[1] for kind, text in second if kind == "sh"]
    assert commands == ["run", "monitor", "run", "compare", "-c"]
    printed = ""
    for kind, text in [*study, *second]:
        if kind == "sh":
            program, *words = shlex.split(text)
            command = [sys.executable, *(["-m", program] if program == "workbench" else []), *words]
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
            assert done.returncode == 0, done.stderr[-4000:]
            printed = done.stdout
        elif kind == "yaml":
            with (tmp_path / "pricing" / "study.yaml").open("a", encoding="utf-8") as file:
                file.write(text)
        else:
            assert wording(printed) == wording(text)

    folder = tmp_path / "pricing"
    monitored = json.loads((folder / "monitor" / "monitor.json").read_bytes())
    assert monitored["new_evidence"] and monitored["span"] == ["2025", "2025"]
    results = json.loads((folder / "next_year" / "results.json").read_bytes())
    assert results["selected"] == "graduated"

    # The comparison, the tariff and the SQL give each renewal one price.
    risks = pd.read_csv(tmp_path / "book" / "policies.csv").query("year == 2025")
    risks = risks.assign(year=2026)
    quoted = wb.Tariff.load(folder / "next_year" / "tariff.json").quote(risks)
    premiums = pytest.approx(quoted["commercial_premium"].tolist())
    assert pd.read_csv(folder / "compare" / "changes.csv")["new_premium"].tolist() == premiums
    with closing(sqlite3.connect(":memory:")) as database:
        risks.to_sql("risks", database, index=False)
        database.executescript((tmp_path / "tariff.sql").read_text(encoding="utf-8"))
        quotes = pd.read_sql("select * from quotes order by company", database)
    assert quotes["commercial_premium"].tolist() == premiums
