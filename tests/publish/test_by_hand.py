"""The cells that work a step in plain sight serve any study, and cost a run nothing."""

import warnings

import pytest
from validation_books import make_book, open_study

import workbench as wb
from workbench.publish.sequence import BY_HAND, steps_of

BARE = """
data: {policies: book.csv}
columns: {exposure: years, %s}
validation: {folds: 2, replicates: 300}
models: {compare: [glm]}
"""


@pytest.mark.parametrize(
    "text",
    [
        BARE % "loss: paid",
        BARE % "claim_count: claims" + "factors: [use]\ncontinuous: [age]\nhierarchy: [trade]",
    ],
    ids=["no rating column", "counts"],
)
def test_they_run_on_a_study_that_lacks_their_ingredients(text, tmp_path):
    study = open_study(tmp_path, make_book(firms=300, years=1), text=text)
    worked = set()
    for step in steps_of(study):
        names = {"wb": wb, "study": study}
        for cell in (each for each in step.source.cells if BY_HAND in each.metadata.tags):
            assert {"skip-execution", "remove-cell"} <= set(cell.metadata.tags)
            worked.add(step.name[:2])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", wb.WorkbenchWarning)
                exec(cell.source if cell.cell_type == "code" else "", names)
    assert worked >= {"01", "02", "03", "05", "06"}
