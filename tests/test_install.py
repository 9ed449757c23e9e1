"""A stranger's first hour: install the wheel outside the checkout, and follow the guide."""

import json
import os
import re
import shlex
import subprocess
import sys
import venv
from pathlib import Path

import pandas as pd
from pypdf import PdfReader

ROOT = Path(__file__).resolve().parent.parent


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-4000:]
    return done.stdout.decode(errors="replace")


def test_the_guide_works_from_a_wheel_in_a_new_environment(require, tmp_path):
    require(os.environ.get("CI"), "it installs every dependency again; set CI=true to run it")
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    pip = [sys.executable, "-m", "pip", "--python", tmp_path / "env"]
    call(*pip, "install", "--no-compile", "--constraint", ROOT / "constraints.txt", wheel)

    folder = tmp_path / "my pricing {2026}"
    folder.mkdir()
    # With these, Python's default encoding is ASCII.
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONPATH": ""}
    environment = os.environ | plain | {"WORKBENCH_CACHE": str(tmp_path / "cache")}
    guide = (ROOT / "docs" / "guide.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", guide, re.M | re.S)
    commands = [text.split()[1] for kind, text in blocks if kind == "sh"]
    assert commands == ["simulate", "init", "check", "run", "quote"]
    printed = ""
    for kind, text in [*blocks, ("sh", "workbench init --out example")]:
        if kind == "sh":
            words = shlex.split(text)[1:]
            printed = call(scripts / "workbench", *words, cwd=folder, env=environment)
        elif kind == "yaml":
            with (folder / "pricing" / "study.yaml").open("a", encoding="utf-8") as study:
                study.write(text)
        else:  # an ASCII console shows the multiplication sign by its code
            assert printed.replace("\\xd7", "×").split() == text.split()

    report = folder / "pricing" / "report"
    results = json.loads((report / "results.json").read_text(encoding="utf-8"))
    quotes = pd.read_csv(folder / "quotes.csv")
    assert "Recommendation" in PdfReader(report / "report.pdf").pages[0].extract_text()
    assert len(quotes) == results["data"]["rows_read"]
    last = quotes[quotes["year"] == results["tariff"]["period"]]
    assert abs(last["pure_premium"].sum() / results["tariff"]["pure_premium"] - 1) < 1e-9
    assert "simulate:" in (folder / "example" / "study.yaml").read_text(encoding="utf-8")
