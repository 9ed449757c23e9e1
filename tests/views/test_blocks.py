from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from workbench.views.blocks import Blocks, Figure, Skipped, Table, Text
from workbench.views.presentation import formats, style


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (formats.fixed(-0.001), "0.00"),
        (formats.fixed(-1234.5, 1), "−1,234.5"),
        (formats.significant(999.7), "1,000"),
        (formats.significant(0.0012345), "0.00123"),
        (formats.significant(1e-12), "1.00e−12"),
        (formats.compact(999_999), "1m"),
        (formats.compact(100), "100"),
        (formats.count(1, "claim"), "1 claim"),
        (formats.count(2000, "company", "companies"), "2,000 companies"),
        (formats.change(0.1234), "+12.3%"),
        (formats.percent(pd.NA), "–"),
        (formats.money(1234567.8, "€", short=True), "€1.23m"),
        (formats.money(-12.5, "EUR"), "−EUR\u00a012.50"),
        (formats.rate(0.0123456, "$", "year"), "$0.01235 per year"),
        (formats.cost(0.0123456, "$", "$ of payroll"), "$1.235 per 100 $ of payroll"),
        (formats.cost(0.005, "$", "dollar insured", 1), "$0.5 per 100 dollars insured"),
        (formats.cost(145.2, "$", "year"), "$145.2 per year"),
        (formats.shorten("10,000 to under 11,500", 18), "10,000 to <11,500"),
        (formats.shorten("100,000 to under 110,500", 18), "100,000 to <…"),
        (formats.p_value(1e-9), "<0.001"),
        (formats.in_words("abcdef", limit=3), "a, b, c and 3 more"),
    ],
)
def test_formats(text, expected):
    assert text == expected


@given(st.floats(-1e20, 1e20).filter(lambda value: abs(value) > 1e-20))
def test_a_number_reads_back_to_its_digits(value):
    text = formats.significant(value).replace(",", "").replace("−", "-")
    assert float(text) == pytest.approx(value, rel=5.001e-3, abs=0)


def test_a_table_formats_each_kind_of_column():
    columns = {"Year": [2020, 2021], "Rows": [12345, 3], "Rate": [1.234, np.nan]}
    frame = pd.DataFrame({**columns, "Share": [0.1, -1e-9], "Kept": [True, False]}, ["a", "b"])
    assert repr(Table(frame, "Years", {"Share": ".1%"})).splitlines() == [
        "Table: Years",
        "   Year    Rows  Rate  Share  Kept",
        "a  2020  12,345  1.23  10.0%  yes",
        "b  2021       3     –   0.0%  no",
    ]


def test_a_small_number_among_large_ones_is_not_shown_as_zero():
    assert "0.0004" in repr(Table(pd.DataFrame({"Variance": [250.5, 310.2, 0.0004]}), ""))


def test_blocks_flatten_and_escape():
    blocks = Blocks(Text("<b>"), None, Blocks(Skipped("No claims file.")))
    assert repr(blocks) == "<b>\nNo claims file."
    assert "&lt;b&gt;" in blocks[0].outputs()[0][0]["text/html"]


def test_a_figure_keeps_its_text_and_is_the_same_each_time():
    def draw():
        figure, ax = style.figure()
        ax.semilogy([1, 1e4], label="_first $x$")
        ax.set_title("From $5 to $\\10")
        style.level_axis(ax, ["$a$", "<Ω>"])
        style.legend(ax)
        return Figure(figure, "")

    assert {"_first $x$", "From $5 to $\\10", "$a$", "<Ω>", "10k"} <= set(draw().texts)
    assert draw().svg == draw().svg


def test_long_tick_labels_do_not_touch():
    figure, axes = style.figure(1, 2)
    axes[0].plot([0.395, 0.416], [0, 1])
    style.percent_axis(axes[0], "x")
    style.to_png(figure, dpi=figure.dpi)
    boxes = [label.get_window_extent() for label in axes[0].get_xticklabels()]
    assert len(boxes) > 2 and all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_a_figure_does_not_grow_with_the_rows_or_levels():
    figure, (left, right) = style.figure(1, 2)
    left.scatter(*np.random.default_rng(0).normal(size=(2, 50_000)))
    style.level_axis(right, [f"A long name for level {number}" for number in range(300)])
    assert len(Figure(figure, "").svg) < 100_000
    assert len(right.get_xticks()) < 20
