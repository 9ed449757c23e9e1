"""Files, selection and the estimators all list levels in one order."""

import numpy as np
import pandas as pd
import pytest

import workbench as wb
from workbench.files.labels import MISSING, evident_order, natural_order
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


RANGES = """
<5 | 6-8 | 9-12 | 13-24 | >25
0 | <5 | 5 | >5
under 25 | 25-34 | 35 to 64 | 65 and over
Age 17 or younger | Age 18-24 | Age 25+
≤5 | 6\u201310 | ≥11
<=5 | >5 to 10 | 10<x<=20 | more than 20
<10 | <20 | <100 | 100 plus
Up to 999 | 1,000-2,000 | 2,001-10,000 | Over 10,000
<500 | 500-1.000 | 1.000-20.000 | >20.000
0-999 | 1 000-9 999 | 10 000+
0,5-1,25 | 1,25-1,5 | 1,5-10
500 | 500-1k | 1-5k | 10k | 250K-1M | 1.5m+
$0-$500 | $500-$2,500 | $2,500+
< 5000 miles | 5k-10k miles | 10k+ miles
<6 months | 6-11 months | 1 year | 2-5 years | over 5 yrs
3m | 6m | 1y | 18m | 2y
750 kg | 3.5 t | 12 t
<1000cc | 1000-1600cc | >1600cc
(-inf, 5] | (5, 10] | (10, 100] | (100, inf]
[0,5) | [5,100) | [100,250)
< -10 | -10--5 | -5 to 0 | 0 - 5 | >5
before 1950 | 1950-1999 | 2000 onwards
lt_5 | 5_10 | gt_10
no more than 2 | 3 or 4 | at least 5
""".strip().splitlines()
OTHER_SCALES = """
Low | Medium | High | Very high
low risk | high risk | very high risk
S | M | L | XL
I | II | IV | V | IX
Zone A | Zone B | Zone C
A | B1 | B2 | B10
1. new | 2. established | 3. dormant
2020Q4 | 2021Q1 | 2021Q2
""".strip().splitlines()


@pytest.mark.parametrize("text", RANGES + OTHER_SCALES)
def test_the_order_of_a_scale_is_read_from_its_labels(text):
    levels = text.split(" | ")
    for given in (levels[::-1], sorted(levels)):
        assert evident_order([MISSING, *given]) == levels
        if text in RANGES:
            assert natural_order([MISSING, *given]) == [*levels, MISSING]


@pytest.mark.parametrize(
    "text",
    [
        "basic | comfort | top",
        "AAA | AA | BBB",
        "Q4 2020 | Q1 2021 | Q2 2021",
        "9 ft | 2 yd | 4 yd",
    ],
)
def test_no_order_is_made_up(text):
    assert evident_order(text.split(" | ")) == []


def test_a_word_among_amounts_has_no_place():
    assert evident_order(["unknown", ">10", "<5", "5-10"]) == ["<5", "5-10", ">10"]
