import warnings
from types import SimpleNamespace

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
        {"hierarchy": ["CL"]},
        "LOSS",
        ("PR", "LOSS"),
    ),
    "usMSHA1316.csv.gz": ({}, "NUM_INJURIES", ("EMP_HRS_TOTAL", None)),
    "freMTPL2freq.csv.gz": ({}, "ClaimNb", ("Exposure", None)),
    "RandHIE.csv.gz": ({}, f"{RAND_OUTCOMES} lnmeddol binexp", ("time", "meddol")),
    "lgpif_insample.csv": ({}, "Freq y lny yAvg", ("BCcov", "y")),
    "simulated_panel.csv.gz": ({}, "true_rate claims loss", ("payroll", "loss")),
}


def draft(folder, *files):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return start_study(folder, *files)


@pytest.mark.parametrize("name", PORTFOLIOS)
@pytest.mark.slow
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


def simulated_columns(rows=1500):
    random = np.random.default_rng(1)
    years = np.minimum(random.uniform(0.02, 1.6, rows), 1).round(3)
    counts = [random.poisson(rate * years) for rate in (0.4, 0.15)]
    amounts = [(random.gamma(n + 1e-9, 900) * (n > 0)).round(2) for n in counts]
    claimants = np.repeat(np.arange(rows), counts[0])
    return SimpleNamespace(
        row=np.arange(rows),
        years=years,
        counts=counts,
        amounts=amounts,
        level=random.choice(["annual", "monthly"], rows),
        age=random.integers(18, 80, rows),
        premiums=[random.gamma(4, scale, rows).round() for scale in (5, 100)],
        start=pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 700, rows), "D"),
        claimants=claimants,
        paid=random.gamma(2, 500, len(claimants)).round(2),
    )


S = simulated_columns()
COUNT, AMOUNT, PAID = S.counts[0], S.amounts[0], S.paid.sum()
# The policies and claims; what `columns` must hold; what is rated on; the total loss.
SHAPES = {
    "names that say nothing": (
        {"x1": S.age, "x2": S.years, "x3": COUNT, "x4": AMOUNT},
        None,
        {"exposure": "x2", "claim_count": "x3", "loss": "x4"},
        ["x1"],
        AMOUNT.sum(),
    ),
    "short names, and the exposure's logarithm": (
        {"PayFreq": S.level, "Clm_Cnt": COUNT, "Exp_wt": S.years, "LN": np.log(S.years)},
        None,
        {"exposure": "Exp_wt", "claim_count": "Clm_Cnt", "loss": None},
        ["PayFreq"],
        None,
    ),
    "names that mislead": (
        {"weight": S.age * 20, "exp": S.age % 7, "value": S.premiums[1], "claims": COUNT},
        None,
        {"exposure": 1, "claim_count": "claims", "loss": None},
        ["exp", "weight", "value"],
        None,
    ),
    "perils as columns, and days": (
        {"days": (S.years * 365).round(), "NbFire": COUNT, "NbTheft": S.counts[1]}
        | {"CostFire": AMOUNT, "CostTheft": S.amounts[1]},
        None,
        {"exposure": "years_of_cover", "loss": {"fire": "CostFire", "theft": "CostTheft"}}
        | {"claim_count": {"fire": "NbFire", "theft": "NbTheft"}},
        [],
        np.sum(S.amounts),
    ),
    "totals beside their parts": (
        {"expo": S.years, "dental": AMOUNT, "ward": S.amounts[1], "spend": sum(S.amounts)}
        | {"PremGlass": S.premiums[0], "PremX": sum(S.premiums), "PremTpl": S.premiums[1]},
        None,
        {"loss": "spend", "premium": "PremX"},
        [],
        np.sum(S.amounts),
    ),
    "an average, by quarter": (
        {"when": [f"{2020 + n % 8 // 4}Q{n % 4 + 1}" for n in S.row], "nclaims": COUNT}
        | {"avg cost": AMOUNT / np.maximum(COUNT, 1), "expo": S.years},
        None,
        {"loss": "total_loss", "claim_count": "nclaims", "period": "when"},
        [],
        AMOUNT.sum(),
    ),
    "dates of cover by their distance": (
        {"a": S.start, "b": S.start + pd.DateOffset(years=1), "loss": AMOUNT},
        None,
        {"start": "a", "end": "b"},
        [],
        AMOUNT.sum(),
    ),
    "claims joined on two columns": (
        {"client": S.row // 2, "vehicle": S.row % 2, "age": S.age},
        {"client": S.claimants // 2, "vehicle": S.claimants % 2, "SettlYear": 2024, "x": S.paid},
        {"id": "client", "match": {"client": "client", "vehicle": "vehicle"}, "loss": "x"},
        ["age"],
        PAID,
    ),
    "a client that the claims lack": (
        {"client": S.row // 3, "policy_no": S.row + 7000, "year": 2021},
        {"contract": S.claimants + 7000, "told": "2022-03-01", "happened": "2021-05-01"}
        | {"paid": S.paid, "outstanding": S.paid[::-1] * (S.claimants % 3 == 0)},
        {"id": "client", "match": {"policy_no": "contract"}, "claim_date": "happened"},
        [],
        PAID + (S.paid[::-1] * (S.claimants % 3 == 0)).sum(),
    ),
    "an id that only numbers the claims": (
        {"id": S.row, "ref": [f"X{n}" for n in S.row]},
        {"id": range(len(S.paid)), "pol": [f"X{n}" for n in S.claimants], "Payment": S.paid},
        {"id": "ref", "claim_policy": "pol", "loss": "Payment"},
        [],
        PAID,
    ),
}


def drafted(folder, *tables):
    files = [folder / name for name, table in zip("pc", tables, strict=False) if table]
    for file, table in zip(files, tables, strict=False):
        pd.DataFrame(table).to_csv(file, index=False)
    return draft(folder, *files)


@pytest.mark.parametrize("shape", SHAPES)
def test_roles_follow_from_values_and_names(tmp_path, shape):
    policies, claims, roles, rated, loss = SHAPES[shape]
    study = Study.open(drafted(tmp_path, policies, claims))
    assert {role: getattr(study.settings.columns, role) for role in roles} == roles
    assert [*study.settings.factors, *study.settings.continuous] == rated
    totals = study.check()
    assert totals["loss"] == pytest.approx(loss)
    assert totals["rows_read"] == len(S.row)
    if roles.get("exposure") == "years_of_cover":
        assert totals["exposure"] == pytest.approx(S.years.sum(), rel=1e-3)


def test_each_doubt_is_marked(tmp_path):
    policies = {"x2": S.years, "x4": AMOUNT, "PremGlass": S.premiums[0], "day": "03/04/2021"}
    policies |= {"prior_claims": S.age % 3, "period": [f"2021-{n % 12 + 1:02}" for n in S.row]}
    lines = drafted(tmp_path, policies).read_text(encoding="utf-8").splitlines()
    marked = " ".join(line for line in lines if "CHECK" in line)
    for doubt in ("exposure: x2", "loss: x4", "premium: PremGlass", "period_length: month"):
        assert doubt in marked
    assert "prior_claims" in marked and "`date_order: dmy`" in marked


def test_no_id_is_drafted_for_files_that_share_none(tmp_path):
    path = drafted(tmp_path, {"id": S.row}, {"ref": [f"X{n}" for n in S.claimants], "paid": S.paid})
    assert "# match:  # CHECK: no column of the claims file" in path.read_text(encoding="utf-8")
    assert "id: an id that the claims file lacks" in path.read_text(encoding="utf-8")


def test_a_study_that_is_there_is_never_replaced(tmp_path):
    path = start_study(tmp_path, None)
    assert Study.open(path).simulated
    path.write_text("mine", encoding="utf-8")
    for start in (lambda: start_study(tmp_path, None), lambda: start_simulated(tmp_path, 200, 1)):
        with pytest.raises(InputError, match="already exists"):
            start()
    assert path.read_text(encoding="utf-8") == "mine"
