import warnings

import numpy as np
import pandas as pd
import pytest

from workbench import DataWarning, InputError, Study
from workbench.study.drafts.new_study import start_simulated, start_study

RAND_OUTCOMES = "outpdol drugdol suppdol mentdol inpdol meddol totadm inpmis mentvis mdvis notmdvis"
# File: the lines that a user edits, its outcome columns, and the exposure and loss then read.
PORTFOLIOS = {
    "beMTPL97.csv.gz": ({}, "claim nclaims amount average", ("expo", "amount")),
    "WorkersComp.csv": (
        {"columns.exposure": "PR", "continuous": [], "hierarchy": ["CL"]},
        "LOSS",
        ("PR", "LOSS"),
    ),
    "usMSHA1316.csv.gz": ({}, "NUM_INJURIES", ("EMP_HRS_TOTAL", None)),
    "freMTPL2freq.csv.gz": ({}, "ClaimNb", ("Exposure", None)),
    "RandHIE.csv.gz": ({}, f"{RAND_OUTCOMES} lnmeddol binexp", ("time", "meddol")),
    "lgpif_insample.csv": ({"columns.exposure": "BCcov"}, "Freq y lny yAvg", ("BCcov", "y")),
    "simulated_panel.csv.gz": ({}, "true_rate claims loss", ("payroll", "loss")),
}


def draft(folder, *files):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return start_study(folder, *files)


@pytest.mark.parametrize("name", PORTFOLIOS)
def test_a_draft_of_a_real_portfolio_offers_no_outcome_and_passes_its_check(shared, tmp_path, name):
    edits, outcomes, roles = PORTFOLIOS[name]
    assert len(edits) <= 3
    path = draft(tmp_path, shared / name)
    drafted = Study.open(path).settings
    offered = {*drafted.factors, *drafted.continuous, *drafted.hierarchy, drafted.crossed}
    assert not offered & set(outcomes.split())
    study = Study.open(path, overrides=edits)
    assert (study.settings.columns.exposure, study.settings.columns.loss) == roles
    assert study.check()["rows_used"] > 800


def test_a_claims_file_is_joined(shared, tmp_path):
    path = draft(tmp_path, shared / "lgpif_insample.csv", shared / "lgpif_claims.csv")
    settings = Study.open(path).settings
    assert settings.data.claims.path.endswith("lgpif_claims.csv")
    assert settings.columns.loss == "Claim"
    assert "y" not in settings.continuous


def test_an_outcome_with_an_innocent_name_is_found_by_its_values(tmp_path):
    rng = np.random.default_rng(0)
    claimed = rng.random(500) < 0.2
    book = pd.DataFrame(
        {
            "Expo": rng.uniform(0.5, 1, 500),
            "Loss": claimed * rng.gamma(1, 1000, 500),
            "handler": np.where(claimed, rng.choice(["north", "south"], 500), ""),
            "kind: #1 [x]": rng.choice(["a", "b"], 500),
        }
    )
    book.to_csv(tmp_path / "my book {2}.csv", index=False)
    with pytest.warns(DataWarning, match="handler may be known only after the claims"):
        path = start_study(tmp_path, tmp_path / "my book {2}.csv")
    study = Study.open(path)
    assert study.settings.factors == ("kind: #1 [x]",)
    assert study.check()["loss"] == pytest.approx(book["Loss"].sum())


def test_a_study_that_is_there_is_never_replaced(tmp_path):
    path = start_study(tmp_path, None)
    assert Study.open(path).simulated
    path.write_text("mine", encoding="utf-8")
    for start in (lambda: start_study(tmp_path, None), lambda: start_simulated(tmp_path, 200, 1)):
        with pytest.raises(InputError, match="already exists"):
            start()
    assert path.read_text(encoding="utf-8") == "mine"
