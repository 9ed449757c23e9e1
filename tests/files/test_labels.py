"""Files, selection and the estimators all list levels in one order."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.files.labels import MISSING, natural_order
from workbench.files.levels import spell_levels


@pytest.mark.parametrize(
    "levels",
    [
        ["1 t", "1.25 t", "1.5 t", "10 t", MISSING],
        ["1t", "1.5t", "12t"],
        ["-10", "-1", "2", "9.5", "10"],
        ["-10 to -5", "-5 to 0", "0 to 5", "A2", "a10", "B"],
    ],
)
def test_numbers_count_by_their_value_wherever_they_stand(levels):
    column = pd.Series(levels[::-1], name="size")
    assert natural_order(column) == levels
    assert list(spell_levels(column)[0].categories) == levels
    model = wb.GLM(factors=["size"], family="poisson").fit(column.to_frame(), np.ones(len(levels)))
    assert model.relativities()["level"].tolist() == levels
