"""A stranger's first hour: install the wheel outside the checkout, and use it."""

import json
import os
import re
import shlex
import subprocess
import sys
import venv
from pathlib import Path

import pandas as pd
import pytest
from lab.lab_server import WAIT, browser_page, figure, find_browser, lab_server, other_addresses
from pypdf import PdfReader

import workbench as wb

ROOT = Path(__file__).resolve().parent.parent
pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, **options)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-4000:]
    return done.stdout.decode(errors="replace")


@pytest.fixture(scope="module")
def scripts(require, tmp_path_factory):
    """The programs of a new environment, which has the wheel and no more than it asks for."""
    require(os.environ.get("CI"), "it installs every dependency again; set CI=true to run it")
    home = tmp_path_factory.mktemp("install")
    call(sys.executable, "-m", "build", "--wheel", "--outdir", home, ROOT)
    (wheel,) = home.glob("*.whl")
    venv.create(home / "env")
    pip = [sys.executable, "-m", "pip", "--python", home / "env"]
    constraints = ("--constraint", ROOT / "constraints.txt")
    call(*pip, "install", "--no-compile", *constraints, wheel, env=os.environ | {"PYTHONPATH": ""})
    return home / "env" / ("Scripts" if os.name == "nt" else "bin")


def test_the_guide_works_from_a_wheel_in_a_new_environment(scripts, tmp_path):
    folder = tmp_path / "my pricing {2026}"
    folder.mkdir()
    # With these, Python's default encoding is ASCII.
    plain = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONPATH": ""}
    environment = os.environ | plain | {"WORKBENCH_CACHE": str(tmp_path / "cache")}
    guide = (ROOT / "docs" / "guide.md").read_text(encoding="utf-8")
    guide = guide.partition("\n# Next year\n")[0]  # review/test_next_year.py follows the rest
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


STUDY = """\
name: shop
data: {simulate: {companies: 1200, seed: 3}, policies: policies.csv, claims: claims.csv}
columns: {exposure: payroll, loss: incurred, id: company, period: year, premium: premium}
factors: [legal_form, risk_level]
continuous: [manual_share]
spatial: {area: postcode, longitude: longitude, latitude: latitude, centroids: postcodes.csv}
selection: {include: [risk_level], fuse: none}
zones: {count: 3}
models: {compare: [glm]}
validation: {folds: 2}
tariff: {commercial: {commission: 0.25}}
"""


def test_an_edit_on_the_live_page_reaches_the_tariff_and_the_report(scripts, require, tmp_path):
    require(find_browser(), "chromium is not on PATH")
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * WAIT)
    folder, reason = tmp_path / "our pricing", "Agreed with <underwriting> for $1"
    folder.mkdir()
    (folder / "study.yaml").write_text(STUDY, encoding="utf-8")
    started = lab_server(tmp_path / "jupyter", folder, python=scripts / "python", PYTHONPATH="")
    with started as server, browser_page() as page:
        elsewhere = other_addresses(page, server)
        page.goto(f"{server['url']}?token={server['token']}")
        live, shown = page.locator(".wb-page"), page.locator(".wb-panel:visible")

        live.get_by_role("tab", name="Factors").click()
        live.get_by_role("button", name="Bands and map").click()
        shown.get_by_label("Column").select_option(label="Postcode (zones)")
        zones = shown.get_by_label("Map of the zones")
        zones.locator("path").last.hover(force=True)
        expect(shown.locator(".wb-map").get_by_role("tooltip")).to_contain_text("Zone")
        width = float(zones.get_attribute("viewBox").split()[2])
        shown.get_by_role("button", name="Zoom in").click()
        assert float(zones.get_attribute("viewBox").split()[2]) == width / 2

        live.get_by_role("tab", name="Quote").click()
        shown.get_by_label("Risk level").select_option("High")
        expect(shown.locator(".wb-chart")).to_have_attribute("data-marks", re.compile("l: High"))
        marks = json.loads(shown.locator(".wb-chart").get_attribute("data-marks"))
        x, y, _ = next(p for p in marks["points"] if "l: High" in marks["texts"][p[2]])
        box = shown.locator("img").bounding_box()
        shown.locator("img").hover(position={"x": x * box["width"], "y": y * box["height"]})
        expect(shown.get_by_role("tooltip")).to_contain_text("Risk level: High")
        quoted = figure(page, "Commercial premium").inner_text()

        live.get_by_role("tab", name="Tariff").click()
        shown.get_by_label("Table").select_option(label="Risk level")
        shown.get_by_label("Classes").select_option(label="High")
        dislocation = figure(page, "Clients who move over 10%")
        before = dislocation.inner_text()
        shown.get_by_label("Relativity").fill("3.75")
        shown.get_by_label("Reason").fill(reason)
        shown.get_by_role("button", name="Apply").click()
        expect(dislocation).not_to_have_text(before)
        total = figure(page, "Total premium").inner_text()

        table, chart = shown.locator(".wb-table").first, shown.locator(".wb-plot")
        for way in ("ascending", "descending"):
            table.get_by_role("columnheader", name="Edited").click()
            expect(table.locator(f"[aria-sort={way}]")).to_have_text("Edited")
        expect(table.locator("tbody tr").first).to_contain_text(re.compile(r"^High.*3\.750$"))
        with page.expect_download() as download:
            table.get_by_role("button", name="Download CSV").click()
        assert pd.read_csv(download.value.path(), index_col="Class").loc["High", "Edited"] == 3.75
        chart.locator("[data-tip^=High]").hover()
        expect(chart.get_by_role("tooltip")).to_contain_text("Edited: 3.750")

        shown.get_by_role("button", name="Save to the study file").click()
        expect(live.get_by_role("status").first).to_contain_text("Saved to study.yaml")
        live.get_by_role("tab", name="Quote").click()
        expect(figure(page, "Commercial premium")).not_to_have_text(quoted)

        live.get_by_role("button", name="Run the report").click()
        expect(live).to_contain_text(re.compile(r"Notebook \d+ of \d+"))
        live.get_by_role("link", name="report.pdf").wait_for(timeout=5000 * WAIT)
        files = {}
        for name in ("report.pdf", "tariff.json"):
            with page.expect_download() as download:
                live.get_by_role("link", name=name).click()
            files[name] = download.value.path().read_bytes()
        with page.expect_popup() as opened:
            live.get_by_role("link", name="report.html").click()
        expect(opened.value.locator("body")).to_contain_text(reason)
        assert elsewhere == []

    out, said = folder / "reports" / "shop", "Fix Risk level at 3.75 for High"
    assert files == {name: (out / name).read_bytes() for name in files}
    assert said in files["tariff.json"].decode() and reason in files["tariff.json"].decode()
    tables = wb.Tariff.load(out / "tariff.json").components[0]
    assert tables.table(("risk_level",)).to_frame().loc["High", "relativity"] == 3.75
    text = "".join(page.extract_text() for page in PdfReader(out / "report.pdf").pages)
    assert re.sub(r"\s", "", f"{said}: {reason}") in re.sub(r"[\s\u00ad]", "", text)
    results = json.loads((out / "results.json").read_text(encoding="utf-8"))
    assert total == f"{results['tariff']['commercial_premium']:,.0f}"
