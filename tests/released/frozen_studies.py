"""Three simulated studies, whose outputs at release 0.1.0 are kept in `frozen/`."""

from pathlib import Path

import pandas as pd

import workbench as wb

FROZEN = Path(__file__).parent / "frozen"
NAMES = ("small", "counts", "perils")
# From docs/upgrading.md: the keys that restore that release's defaults.
AS_RELEASED = {
    "large_claims.excess": "flat",
    "selection.dispersion": "pearson",
    "models.glmc_collective": "intercept",
    "models.glmm_price_at": "mode",
    "validation.simpler_within": "interval",
    "models.omit": ["graduated", "graduated_frequency_severity"],
}
# `small_plain` is `small` as that release ran it without the two things that are now corrected:
# the fitted trend, and the balance of the judgement steps.
PLAIN = {"indexation.trend": "none", "tariff.steps": [{"rebase": "risk_level", "level": "Low"}]}


def open_frozen(name, overrides=None):
    """The study, and some of its last year's policies as risks for the year after."""
    study = wb.Study.open(FROZEN / f"{name}.yaml", overrides=overrides)
    policies = pd.read_csv(study.files.folder / "policies.csv", dtype={"postcode": "str"})
    if name == "counts":
        counts = pd.read_csv(study.files.folder / "claims.csv").value_counts(["company", "year"])
        policies = policies.join(counts.rename("claims"), on=["company", "year"]).fillna(
            {"claims": 0}
        )
        study = wb.Study.open(study.path, overrides=overrides, tables={"policies.csv": policies})
    last = policies[policies["year"] == policies["year"].max()]
    return study, last.iloc[::20].assign(year=last["year"] + 1).reset_index(drop=True)


def prices(tariff, risks):
    return tariff.quote(risks).drop(columns=[*risks.columns, "quote_note"])
