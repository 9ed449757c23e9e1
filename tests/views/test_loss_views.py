import numpy as np
import pandas as pd
import pytest
from loss_books import RAA, triangle

from workbench import InputError, Study
from workbench.views import large_claims, reserving, risk
from workbench.views.blocks import Blocks, Figure, Skipped
from workbench.views.presentation import formats

VIEWS = [
    large_claims.development,
    large_claims.indexation,
    large_claims.large_claims,
    reserving.triangles,
    reserving.reserves,
    reserving.best_estimates,
    risk.aggregate_loss,
    risk.ruin,
]


def study_of(folder, amounts, overrides=None, **tables):
    path = folder / "study.yaml"
    path.write_text(
        "data: {policies: p.csv}\ncolumns: {exposure: 1, loss: cost, claim_count: n, period: year}",
        encoding="utf-8",
    )
    policies = pd.DataFrame({"cost": amounts, "n": 1, "year": 2020 + np.arange(len(amounts)) % 4})
    tables = {"p.csv": policies} | {f"{name}.csv": table for name, table in tables.items()}
    return Study.open(path, overrides=overrides, tables=tables)


def test_the_findings_carry_the_results(small_study):
    text = "\n".join(repr(view(small_study)) for view in VIEWS)
    results = small_study.reserving
    for amount in (results.projections["paid"].reserve, results.best_estimate["discounted"].sum()):
        assert formats.money(amount, "EUR", short=True) in text
    for words in ("simulated true", "constant mix", "flat loading", "no adjustment coefficient"):
        assert words in text
    assert "nan" not in text.split()


def test_every_plot_of_the_threshold_is_drawn_and_another_can_be_tried(small_study):
    figure, finding, *_ = large_claims.large_claims(small_study, threshold=50_000)
    titles = {"Index plot", "Mean excess", "Hill plot", "Gertensgarbe plot", "Pareto QQ plot"}
    assert titles <= set(figure.texts)
    assert "50,000 would cap" in repr(finding)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"threshold": "none"}, "The study does not cap."),
        ({"threshold": 90_000, "excess": "pro_rata"}, "spread pro rata: +"),
        ({"excess": "pareto"}, "The Pareto tail returns the excess"),
        ({"threshold": 1e9}, "No tail is fitted."),
    ],
)
def test_the_finding_follows_the_study(small_study, changes, words):
    assert words in repr(
        large_claims.large_claims(small_study.with_settings({"large_claims": changes}))
    )


def test_each_part_skips_in_one_line_without_its_input(tmp_path):
    overrides = {"columns.claim_count": None, "columns.period": None}
    study = study_of(tmp_path, np.arange(200.0), overrides)
    assert all(isinstance(view(study), Skipped) for view in VIEWS)


@pytest.mark.parametrize(
    "amounts",
    [
        [100.0] * 300,
        [5.0, 900.0] * 8,
        [100.0] * 294 + [9000.0] * 6,
        [*range(1, 20)] + [400.0] * 200,
    ],
    ids=["tied", "tiny", "two amounts", "tied at the top"],
)
def test_degenerate_books_can_be_shown(tmp_path, amounts):
    study = study_of(tmp_path, amounts, {"large_claims.threshold": 500})
    blocks = Blocks(*(view(study) for view in VIEWS))
    assert all(block.svg for block in blocks if isinstance(block, Figure))
    assert "no claim exceeds the largest seen" in repr(blocks)


def test_a_triangle_of_another_book_is_reserved_and_develops_nothing(tmp_path):
    wide = pd.DataFrame(triangle(RAA), pd.Index(range(1981, 1991), name="origin")).reset_index()
    study = study_of(tmp_path, np.arange(1.0, 41), {"reserving.triangle.file": "t.csv"}, t=wide)
    assert "reserve is 52.1k, with a standard error of 26.9k" in repr(reserving.reserves(study))
    assert "no accident year 2020" in repr(large_claims.development(study))


def test_a_triangle_that_cannot_be_projected_gives_its_reason(tmp_path):
    wide = pd.DataFrame({"origin": [2020, 2021], "1": [0, 5], "2": [9, None]})
    study = study_of(tmp_path, np.arange(1.0, 41), {"reserving.triangle.file": "t.csv"}, t=wide)
    assert "no factor from age 1 to 2" in repr(reserving.reserves(study))
    assert "Run-off" in repr(reserving.triangles(study))


def test_check_finds_a_gap_in_an_index(tmp_path):
    study = study_of(tmp_path, np.arange(1.0, 41), {"indexation.claims": {2020: 100}})
    with pytest.raises(InputError, match="no index for 2021"):
        study.check()


def test_the_tariffs_own_threshold_and_loading_follow_those_of_the_training_rows(small_study):
    *_, said = large_claims.large_claims(small_study)
    basis = small_study.final.basis
    assert f"{basis.threshold:,.0f} and the excess adds" in said.text
    assert f" +{basis.loadings['large_claims'] - 1:.1%} to the capped" in said.text
