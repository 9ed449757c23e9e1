"""`workbench lab`: its copies of the notebooks, and a real JupyterLab in a real browser."""

import re
from pathlib import Path

import nbformat
import pytest
from lab_server import (
    WAIT,
    browser_page,
    choose,
    find_browser,
    lab_server,
    run_all,
    wait_for_kernel,
)
from pypdf import PdfReader

import workbench as wb
from workbench.publish.lab import prepare
from workbench.publish.sequence import built_in_notebooks
from workbench.views import interactive
from workbench.views.presentation import formats


def code_of(path):
    cells = nbformat.read(path, 4).cells
    return "\n".join(cell.source for cell in cells if cell.cell_type == "code")


def test_each_widget_is_in_one_notebook_and_out_of_the_report():
    paths = built_in_notebooks()[0].parent.glob("*.ipynb")
    cells = [cell for path in paths for cell in nbformat.read(path, 4).cells]
    for name, function in vars(interactive).items():
        if getattr(function, "__module__", "") == interactive.__name__ and name[0] != "_":
            if name == "study_builder":  # it is the page's first tab
                continue
            (cell,) = [cell for cell in cells if f"interactive.{name}(" in cell.source]
            assert name == "page" or "remove-cell" in cell.metadata.tags


def test_the_copies_open_the_study_and_its_data(tmp_path, study, monkeypatch):
    data = tmp_path / "Bob's données"
    data.mkdir()
    path = study.path.rename(tmp_path / "our motor.yaml")
    originals = {each: each.read_bytes() for each in built_in_notebooks()}
    folder = prepare(path, data).folder
    assert folder == tmp_path / "our motor_notebooks"
    assert {each: each.read_bytes() for each in originals} == originals
    monkeypatch.chdir(folder)
    for original in originals:
        code, names = code_of(folder / original.name), {}
        exec(code[: re.search(r"Study\.open.*", code).end()], names)
        assert (names["study"].path, names["study"].settings.data.folder) == (path, str(data))
    assert "page(study_file, data_folder," in code_of(folder / "start.ipynb")


def test_edits_are_never_overwritten(tmp_path, study):
    folder = prepare(study.path).folder
    edited, ran, broken = sorted(folder.iterdir())[:3]
    notebook = nbformat.read(edited, 4)
    notebook.cells.append(nbformat.v4.new_markdown_cell("My own remark"))
    nbformat.write(notebook, edited)
    notebook = nbformat.read(ran, 4)
    notebook.cells[1].execution_count = 1
    notebook.cells.append(nbformat.v4.new_code_cell(""))
    nbformat.write(notebook, ran)
    broken.write_text("<<<<<<< a merge", encoding="utf-8")
    before = {path: path.read_bytes() for path in (edited, ran, broken)}

    assert len(prepare(study.path).notes) == 1
    assert {path: path.read_bytes() for path in before} == before
    notes = prepare(study.path, tmp_path).notes
    assert edited.read_bytes() == before[edited] and broken.read_bytes() == before[broken]
    assert notes[0].startswith(f"{edited.name} has your edits") and "data folder" in notes[0]
    assert "data_folder" in code_of(ran)


def test_with_no_study_the_start_notebook_will_make_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(wb.InputError, match=r"absent\.yaml"):
        prepare(Path("absent.yaml"))
    with pytest.raises(wb.InputError, match="no such folder"):
        prepare(None, Path("absent"))
    assert not list(tmp_path.iterdir())
    assert 'study_file = "../study.yaml"' in code_of(prepare().folder / "start.ipynb")


@pytest.mark.slow
def test_in_a_browser_a_choice_is_saved_and_a_notebook_exported(study, tmp_path_factory, require):
    require(find_browser(), "chromium is not on PATH")
    from playwright.sync_api import expect

    expect.set_options(timeout=1000 * WAIT)
    home, amounts = tmp_path_factory.mktemp("jupyter"), study.training.claims["_amount"]
    with lab_server(home, study.path.parent) as server, browser_page() as page:
        assert server["url"].startswith("http://127.0.0.1:") and server["token"]
        assert page.request.get(f"{server['url']}api/contents").status == 403

        page.goto(f"{server['url']}?token={server['token']}")
        expect(page.get_by_label("Policy file")).to_have_value("policies.csv")
        page.get_by_role("link", name="The data").click()
        page.locator(".lm-mod-current", has_text="01_data_preparation").first.wait_for()
        run_all(page, "01_data_preparation")
        panel = page.locator(".wb-panel:visible", has_text="Large-loss threshold")
        capped = panel.locator("div:has(> div):text('Claims capped') > div")
        expect(capped).to_have_text(formats.count((amounts > study.recipe.basis.threshold).sum()))

        slider = panel.get_by_role("slider")
        slider.scroll_into_view_if_needed()
        before, box = capped.inner_text(), slider.bounding_box()
        slider.hover()
        page.mouse.down()
        page.mouse.move(box["x"] - 80, box["y"], steps=4)
        page.mouse.up()
        expect(capped).not_to_have_text(before)
        moved = float(panel.get_by_label("Exactly").input_value())
        expect(capped).to_have_text(formats.count((amounts > moved).sum()))
        panel.get_by_role("button", name="Save to the study file").click()
        expect(panel.get_by_role("status")).to_contain_text("Saved to study.yaml")
        assert wb.Study.open(study.path).settings.large_claims.threshold == moved
        assert "# to be reviewed" in study.path.read_text(encoding="utf-8")

        expect(page.locator(".jp-InputPrompt", has_text="[*]")).to_have_count(0)
        assert page.locator("[data-mime-type='application/vnd.jupyter.stderr']").count() == 0
        with page.expect_download() as download:
            choose(page, "File", "Save and Export Notebook As", "Workbench PDF")
        pages = PdfReader(download.value.path()).pages
        text = " ".join(" ".join(each.extract_text() for each in pages).split())
        assert "Large claims" in text and "Mean excess" in text


@pytest.mark.slow
def test_a_start_notebook_with_other_code_is_not_run_unasked(study, tmp_path_factory, require):
    require(find_browser(), "chromium is not on PATH")
    path = prepare(study.path).folder / "start.ipynb"
    notebook = nbformat.read(path, 4)
    notebook.cells[1].source = "open('ran', 'a').write('once'); print('It', 'has run')"
    nbformat.write(notebook, path)
    home = tmp_path_factory.mktemp("jupyter")
    with lab_server(home, study.path.parent) as server, browser_page() as page:
        page.goto(f"{server['url']}?token={server['token']}")
        wait_for_kernel(page, "start")
        page.wait_for_timeout(2000)
        assert not (path.parent / "ran").exists()
        run_all(page, "start")
        page.get_by_text("It has run").wait_for()
