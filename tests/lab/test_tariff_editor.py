"""The tariff editor and the live page: what they show is what a run gives after saving."""

import io
import json
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.views import interactive
from workbench.views.presentation import formats

STUDY = """\
data: {policies: book.csv}
columns: {exposure: years, loss: cost, id: client, premium: charged}
factors: [region, size]
continuous: [age]
hierarchy: [trade, craft]
large_claims: {threshold: none}
bands: {columns: {age: {cuts: [30, 45, 60]}}}
selection:
  search: none
  fuse: none
  ordered: {size: [small, medium, large]}
  interactions: [[region, size]]
models: {compare: [glmc], power: 1.5}
validation: {folds: 2, replicates: 100}

tariff:
  steps:
    - {bound: age, max: 3.0, why: as filed}  # since 2019
    # The regulator's format
    - round: 3
  commercial: {commission: 0.1}
"""
CHARGED = {"north": 1.0, "=east": 1.25, "<i>west": 0.8}


@pytest.fixture
def book(tmp_path):
    """A simulated book, whose premium is a known product of relativities."""
    random, count = np.random.default_rng(2), 2400
    craft = random.integers(6, size=count)
    rows = pd.DataFrame(
        {
            "client": [f"c{n}" for n in range(count)],
            "region": random.choice(list(CHARGED), count, p=[0.5, 0.3, 0.2]),
            "size": random.choice(["small", "medium", "large"], count),
            "age": random.integers(18, 80, count),
            "trade": np.array(["food", "wood"])[craft // 3],
            "craft": np.array(["a", "b", "other", "c", "d", "other"])[craft],
            "years": random.uniform(0.5, 1, count).round(2),
        }
    )
    size = rows["size"].map({"small": 1, "medium": 1.8, "large": 1.3})
    claims = random.poisson(rows["years"] * size * (0.3 + 0.1 * craft) * 40 / rows["age"])
    rows["cost"] = random.gamma(2 * claims, 500).round(2)
    rows["charged"] = rows["years"] * 700 * rows["region"].map(CHARGED) * size
    rows.to_csv(tmp_path / "book.csv", index=False)
    return rows


@pytest.fixture
def study(tmp_path, book):
    (tmp_path / "study.yaml").write_text(STUDY, encoding="utf-8")
    return wb.Study.open(tmp_path / "study.yaml")


def edit(editor, table, action, *classes, why="a reason", **fields):
    editor.table.label = table
    editor.action.value = action
    editor.classes.label = classes
    for name, value in fields.items():
        getattr(editor, name).value = value
    editor.reason.value = why
    editor.apply.click()


def assert_as_a_run_gives(editor, tmp_path):
    again = wb.Study.open(editor.study.path)
    ours, theirs = editor.tried.pricing, again.pricing
    assert ours.summary() == theirs.summary()
    ours.tariff.save(tmp_path / "shown.json")
    theirs.tariff.save(tmp_path / "run.json")
    assert (tmp_path / "shown.json").read_bytes() == (tmp_path / "run.json").read_bytes()
    return again


def test_every_kind_of_edit_is_priced_as_a_run_prices_it(study, book, tmp_path):
    editor = interactive.tariff_editor(study)
    edit(editor, "Region", "fix", "=east", relativity="1.4", rest="refit", why="as: the #1 rival")
    edit(editor, "Size", "monotone", rest=None)
    assert editor.review["edited"].is_monotonic_increasing
    assert not editor.review["saved"].is_monotonic_increasing
    edit(editor, "age", "merge", "45 to 59", editor.saved.pricing.tariff.variables["age"].levels[3])
    edit(editor, "Region × Size", "fix", "<i>west × large", relativity="0.9", rest="keep")
    editor.table.label = "Trade > Craft"
    editor.under.label = "wood"
    edit(editor, "Trade > Craft", "bound", "other", highest="1.05")
    editor.terms["profit"].value, editor.terms["max_increase"].value = "7", "30%"
    assert not editor.error and len(editor.history) == 8
    shown = dict(editor.shown[0].figures)
    editor.save.click()
    assert editor.notes[0][0] == "done" and editor.save.disabled

    again = assert_as_a_run_gives(editor, tmp_path)
    steps = again.settings.tariff.steps
    kinds = ["bound", "fix", "monotone", "merge", "fix", "bound", "round"]
    assert [step.kind for step in steps] == kinds
    assert (steps[1].why, steps[5].level) == ("as: the #1 rival", ["wood", "other"])
    assert again.settings.tariff.commercial.profit == 0.07
    premium = again.tariff.quote(book)["commercial_premium"]
    assert shown["Total premium"] == formats.money(premium.sum())
    far = (premium / book["charged"] - 1).abs().round(9) > 0.1
    assert shown["Clients who move over 10%"] == formats.percent(far.mean())
    rate = again.tariff.quote(book)["model_rate"].round(9)
    gini = wb.gini(book["cost"] / book["years"], rate, book["years"])
    assert shown["Gini, on the rows fitted"] == formats.percent(gini, 2)
    text = study.path.read_text(encoding="utf-8")
    assert "- {bound: age, max: 3.0, why: as filed}  # since 2019\n" in text
    assert "    # The regulator's format\n    - round: 3\n" in text
    assert "    - {monotone: size, direction: increasing, why: a reason}\n" in text


@pytest.mark.slow
def test_a_graduated_tariff_with_wider_classes_and_perils_is_edited(study, book, tmp_path):
    book["fire"], book["theft"] = (
        book["cost"] * (book["age"] % 2),
        book["cost"] * (1 - book["age"] % 2),
    )
    book["n_fire"], book["n_theft"] = (book["fire"] > 0) * 1, (book["theft"] > 0) * 1
    book.to_csv(tmp_path / "book.csv", index=False)
    changes = {"models.compare": ["graduated_frequency_severity"], "models.max_interactions": 1}
    changes |= {"columns.loss": {p: p for p in ("fire", "theft")}, "bands": {}, "hierarchy": []}
    changes["columns.claim_count"] = {p: f"n_{p}" for p in ("fire", "theft")}
    editor = interactive.tariff_editor(
        study.save(changes | {"selection.interactions": [["age", "size"]]})
    )
    editor.table.label = "Region, fire"
    assert editor.peril.value == "fire"
    name = next(name for name, (part, both) in editor.table.options if len(both) == 2)
    editor.table.label = name
    table = editor._chosen_table()
    assert table.wider and [kind for _, kind in editor.action.options] == ["fix", "bound"]
    cell = editor.review.index[4]
    edit(editor, name, "fix", cell, relativity="1.7")
    moved = editor.review[editor.review["edited"] != editor.review["saved"]]
    assert moved["edited"].to_dict() == {cell: 1.7}
    assert editor.judgements.steps[1].peril == "fire"
    editor.save.click()
    assert_as_a_run_gives(editor, tmp_path)


@pytest.mark.slow
def test_under_a_complement_an_expense_fits_the_study_again(study, tmp_path):
    changes = {"models.compare": ["graduated"], "models.complement": "current", "hierarchy": []}
    changes |= {"models.max_interactions": 0, "selection.interactions": []}
    page = interactive.page(study.save(changes).path, run=wb.run_study)
    editor = page.open("Tariff")
    fitted = editor.review["fitted"]
    editor.terms["fixed_expense"].value = "150"
    assert not np.allclose(editor.review["fitted"], fitted)
    editor.save.click()
    assert_as_a_run_gives(editor, tmp_path)


def test_observed_and_current_are_those_of_the_rows(study, book):
    study = study.with_settings({"tariff.steps": []})
    editor = interactive.tariff_editor(study)
    editor.table.label = "Region"
    expected = study.tariff.quote(book)["model_rate"] * book["years"]
    sums = book.assign(expected=expected).groupby("region")[["cost", "expected", "years"]].sum()
    review = editor.review.loc[sums.index]
    np.testing.assert_allclose(
        review["observed"] / review["fitted"], sums["cost"] / sums["expected"]
    )
    np.testing.assert_allclose(review["exposure"], sums["years"])
    assert review["current"].to_dict() == pytest.approx(CHARGED)

    steps = [{"fix": "region", "level": "=east", "relativity": 1.9}]
    in_force = study.with_settings({"tariff.steps": steps}).tariff
    in_force.save(study.path.with_name("old.json"))
    editor = interactive.tariff_editor(study.with_settings({"current.tariff": "old.json"}))
    editor.table.label = "Region"
    theirs = in_force.components[0].table(("region",)).to_frame()["relativity"]
    assert editor.review["current"].to_dict() == pytest.approx(theirs.to_dict())


def test_with_no_premium_the_moves_are_from_the_saved_tariff(study, book):
    study = study.with_settings({"columns.premium": None})
    editor = interactive.tariff_editor(study)
    edit(editor, "Region", "fix", "=east", relativity="2")
    before, after = (
        each.quote(book)["model_rate"] for each in (study.tariff, editor.tried.pricing.tariff)
    )
    mean = book["years"] @ (after - before).abs() / (book["years"] @ before)
    assert f"a mean move in the rate of {formats.percent(mean, 2)}" in repr(editor.shown[1])
    risen = book["years"][after / before > 1.5].sum() / book["years"].sum()
    assert editor.shown[2].shares["up over 50%"] == pytest.approx(risen) and risen > 0
    assert editor.review["current"].isna().all() and "max_increase" not in editor.terms


def test_undo_and_removal_restore_the_tariff(study):
    editor = interactive.tariff_editor(study)
    start = editor.shown[0].figures
    edit(editor, "Region", "fix", "=east", relativity="2")
    edit(editor, "Region", "fix", "=east", relativity="3")
    assert len(editor.judgements.steps) == 3 and editor.review.loc["=east", "edited"] == 3
    editor.terms["commission"].value = ""
    editor.undo.click()
    editor.undo.click()
    assert editor.terms["commission"].value == "10" and editor.review.loc["=east", "edited"] == 2
    assert editor.shown[0].figures != start
    editor.step.index = 1
    editor.remove.click()
    assert editor.shown[0].figures == start and editor.save.disabled


def test_a_mistake_names_its_field_and_changes_nothing(study):
    editor = interactive.tariff_editor(study)
    start = editor.shown[0].figures
    for arguments, fields, said in [
        (("fix", "north"), {"relativity": "1,2"}, "“Relativity” is '1,2', which is not a number"),
        (("fix", "north"), {"relativity": "0"}, "“Relativity” is 0, and must be above 0"),
        (("fix", "north"), {"relativity": "1e-9"}, "Step 3: a relativity of region"),
        (("fix", "north"), {"relativity": "1.2", "why": " "}, "Give the “Reason”"),
        (("bound",), {"lowest": "2", "highest": "1"}, "“At least” is 2, which is above"),
        (("merge", "north"), {}, "Choose two or more"),
    ]:
        edit(editor, "Region", *arguments, **fields)
        assert said in editor.error
    editor.terms["profit"].value = "150"
    assert editor.error == "Not applied. “Profit (%)” is 150, and must be below 100."
    editor.terms["profit"].value = "95"
    assert "must add up to less than 100%" in editor.error and editor.terms["profit"].value == "0"
    assert editor.shown[0].figures == start and len(editor.history) == 1
    with pytest.raises(wb.InputError, match="'region' has no order"):
        steps = [{"monotone": "region", "direction": "increasing"}]
        study.with_settings({"tariff.steps": steps}).check()


def test_steps_written_meanwhile_are_kept_and_a_broken_one_can_be_removed(study):
    editor = interactive.tariff_editor(study)
    edit(editor, "Region", "fix", "north", relativity="1.1")
    broken = study.save({"tariff.steps": [{"fix": "age", "level": "1 to 2", "relativity": 2}]})
    before = study.path.read_bytes()
    editor.save.click()
    assert "would overwrite them" in editor.error and study.path.read_bytes() == before
    editor = interactive.tariff_editor(broken)
    assert editor.error.startswith("Step 1: '1 to 2' is not a level") and not len(editor.shown)
    editor.remove.click()
    editor.save.click()
    assert wb.Study.open(study.path).settings.tariff.steps == []


def test_tables_sort_and_download_and_charts_say_their_values(study):
    editor = interactive.tariff_editor(study)
    editor.table.label = "Region"
    result, at = editor.result, 3
    for _ in range(2):
        result.answer({"action": "sort", "table": at, "column": -3})
    editor.update()
    assert re.findall(r'<tr><td style="text-align:left">([^<]*)', result.html)[:3] == [
        "=east",
        "north",
        "&lt;i&gt;west",
    ]
    file = pd.read_csv(io.BytesIO(result.csv(editor.shown[at])))
    assert list(file["Class"]) == ["'=east", "north", "<i>west"] and "<i>" not in result.html
    assert file["Observed"][1] == pytest.approx(editor.review.loc["north", "observed"], rel=1e-14)
    assert "Current: 1.250" in re.search(r'data-tip="=east([^"]*)"', result.html)[1]

    explorer = interactive.factor_explorer(study)
    marks = json.loads(unescape(re.search(r'data-marks="([^"]*)"', explorer.result.html)[1]))
    east = explorer.table.loc["=east"]
    assert next(text for text in marks["texts"] if text.startswith("=east\n")).split("\n")[1:] == [
        f"Observed: {formats.significant(east['observed'], 4)}",
        f"Fitted: {formats.significant(east['fitted'], 4)}",
        f"Exposure: {formats.compact(east['weight'], 4)}",
    ]


def test_a_save_refreshes_the_other_tabs_and_unsaved_edits_outlive_it(study, monkeypatch):
    def run(path, data, out, progress):
        progress("Halfway", 0.5)
        assert page.progress.value == 0.5 and page.run.disabled
        out.mkdir(parents=True)
        wb.Study.open(path).tariff.save(out / "tariff.json")
        return out

    monkeypatch.setenv("WORKBENCH_LAB_ROOT", str(study.path.parent))
    page = interactive.page(study.path, run=run)
    quote, explorer = page.open("Quote"), page.open("Factors")
    page.open("Quote").fields["client"].value = "c5"
    price = quote.lines["amount"].iloc[-1]
    page.open("Tariff").terms["commission"].value = "20"
    page.open("Tariff").save.click()
    assert page.notes[0][1].startswith("Saved to study.yaml")
    assert page.open("Quote").lines["amount"].iloc[-1] == pytest.approx(price * 0.9 / 0.8)
    assert page.open("Factors") is explorer

    edit(page.open("Tariff"), "age", "bound", lowest="0.9")
    bands = page.open("Factors", "Bands and map")
    bands.cuts.value = "40"
    bands.save.click()
    editor = page.open("Tariff")
    assert list(editor.review["edited"] >= 0.9) == [True, True] and editor.unsaved
    page.run.click()
    assert "not saved" in page.notes[1][1]
    assert 'data-file="reports/study/tariff.json?download=1"' in page.links.html

    study.path.write_text(STUDY + "factor: x\n", encoding="utf-8")
    assert page.open("Quote") is None and page.run.disabled
    assert "before the last change" in page.links.html
    study.path.write_text(STUDY, encoding="utf-8")
    assert page.open("Large claims") is None
    assert page.open("Quote").lines["amount"].iloc[-1] == pytest.approx(price)
    study.path.with_name("book.csv").write_text("client\nc1\n", encoding="utf-8")
    assert page.open("Tariff") is None and page.open("Quote") is None


def test_a_page_with_no_study_makes_one(tmp_path, book):
    page = interactive.page(tmp_path / "new.yaml", run=wb.run_study)
    assert page.open("Tariff") is None and page.run.disabled
    page.open("Data").policies.value = "book.csv"
    page.open("Data").check.click()
    assert page.study.path.name == "new.yaml" and not page.run.disabled
    assert page.open("Data").shown[0].figures["Rows used"] == "2,400"
