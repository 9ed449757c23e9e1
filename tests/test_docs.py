"""The manual is true: its examples run, its keys exist, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

import workbench as wb
from tools import study_reference
from workbench.publish.grid import read_grid
from workbench.recipe.catalogue import MODELS
from workbench.study.document.yaml_file import changed, read_yaml, write_yaml

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RELEASED = sorted((ROOT / "tests" / "released" / "manual").rglob("*.md"))  # these keep working
LEAST = {"data.policies": "policies.csv", "columns.exposure": "years", "columns.loss": "amount"}


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    return [
        pytest.param(page, id=page.relative_to(ROOT).as_posix())
        for page in (*PAGES, *RELEASED)
        if examples(page, language)
    ]


@pytest.mark.parametrize("page", pages_with("python"))
@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_a_page_of_python_examples_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    # The pages on methods go on from the API's first example.
    is_method = page.parent.name == "methods"
    first = examples(page.parent.parent / "api.md", "python")[:1] if is_method else []
    for example in [*first, *examples(page, "python")]:
        exec(compile(example, page.name, "exec"), names)
    assert names.keys() - {"__builtins__"}


@pytest.mark.parametrize("page", pages_with("yaml"))
def test_each_yaml_example_fits_the_schema(page, tmp_path):
    path = tmp_path / "example.yaml"
    for example in examples(page, "yaml"):
        path.write_text(example, encoding="utf-8")
        document = read_yaml(path)
        if "study" in document:
            write_yaml(changed({}, LEAST), tmp_path / document["study"])
            assert read_grid(path)
            continue
        given = {
            f"{block}.{key}" for block in ("data", "columns") for key in document.get(block, ())
        }
        rest = {key: value for key, value in LEAST.items() if key not in given}
        assert wb.Study.open(path, overrides=rest).settings.format == 1


def test_the_page_of_keys_is_the_schema():
    page = study_reference.PAGE.read_text(encoding="utf-8")
    assert page == study_reference.page(), "run: python -m tools.study_reference"
    assert "| None |" not in page


def test_a_key_that_a_message_names_exists():
    names = read_yaml(ROOT / "tests" / "fixtures" / "public_names.yaml")["keys"]
    blocks = {name.partition(".")[0] for name in names if "." in name}
    source = "".join(path.read_text("utf-8") for path in (ROOT / "workbench").rglob("*.py"))
    named = set(re.findall(rf"`((?:{'|'.join(blocks)})\.[a-z_]+)[`:.]", source))
    assert len(named) > 50 and named - set(names) == {"tariff.json"}


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\bwb\.(\w+)", page)) == set(wb.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_model_key_is_documented():
    page = (ROOT / "docs" / "glossary.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)` \|", page, re.M) == list(MODELS)
