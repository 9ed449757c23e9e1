"""A save changes its own keys, and leaves every comment above the line that it describes."""

import pytest

from workbench import Study
from workbench.study.drafts.edits import save_choices

HEAD = "data: {policies: book.csv}\ncolumns: {exposure: 1, claim_count: n}\nfactors: [a, b]\n"


@pytest.mark.parametrize(
    ("before", "changes", "after"),
    [
        (
            "selection:\n  criterion: bic\n\n# The report\nreport: {paper: a4}\n",
            {("selection", "exclude"): ["a"]},
            "selection:\n  criterion: bic\n  exclude: [a]\n\n# The report\nreport: {paper: a4}\n",
        ),
        (
            "selection:\n  exclude:\n    - a\n\n# The report\nreport: {paper: a4}\n",
            {("selection", "exclude"): ["b"]},
            "selection:\n  exclude: [b]\n\n# The report\nreport: {paper: a4}\n",
        ),
        (
            "selection:\n  criterion: bic\n# The end\n",
            {("selection", "exclude"): ["a"], ("seed",): 2, ("selection", "include"): []},
            "selection:\n  criterion: bic\n  exclude: [a]\n# The end\n\nseed: 2\n",
        ),
        (
            "report:\n  title: |\n    A\n    # not a comment\nseed: 1\n",
            {("report", "paper"): "letter"},
            "report:\n  title: |\n    A\n    # not a comment\n  paper: letter\nseed: 1\n",
        ),
    ],
)
def test_layout(tmp_path, before, changes, after):
    data = tmp_path / "data"
    data.mkdir()
    rows = "".join(f"{i % 3},{i % 2},{i % 5 % 2}\n" for i in range(60))
    (data / "book.csv").write_text("a,b,n\n" + rows, encoding="utf-8")
    path = tmp_path / "study.yaml"
    path.write_text(HEAD + before, encoding="utf-8")
    save_choices(Study.open(path, data), changes)
    assert path.read_text(encoding="utf-8") == HEAD + after
    assert sorted(tmp_path.iterdir()) == [data, path]
