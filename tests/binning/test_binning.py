"""The whole of binning, on the simulated study and on the Belgian portfolio."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import workbench as wb
from workbench.analysis.binning import binning_costs
from workbench.binning.binning import Cutter, learn_binning
from workbench.binning.settings import BandSettings, ZoneSettings
from workbench.data.portfolio import COUNT, EXPOSURE, Roles
from workbench.data.simulation import book
from workbench.data.target import Target
from workbench.losses.basis import fit_basis

ROOT = Path(__file__).resolve().parents[2]


def learned(study, target):
    settings = study.settings
    basis = fit_basis(study.training, settings.indexation, settings.large_claims)
    rows, roles = basis.apply(study.training), study.training.roles
    return learn_binning(rows, target, roles, settings.bands, settings.zones), rows, basis


@pytest.fixture(scope="module")
def simulated():
    study = wb.Study.open(ROOT / "params" / "workers_comp.yaml")
    binning, rows, _ = learned(study, Target("loss_cost", "tweedie"))
    return binning, rows, Cutter(binning, rows).refit(binning).relativities()


@pytest.mark.parametrize(
    ("smooth", "column", "effect"),
    [
        ("company_age", "company_age", book.company_age_effect),
        ("manual_share", "manual_share", book.manual_share_effect),
        ("solvency", "solvency", book.solvency_effect),
        ("longitude,latitude", "postcode", book.spatial_effect),
    ],
)
def test_the_default_study_recovers_the_true_shapes(simulated, smooth, column, effect):
    binning, rows, relativities = simulated
    rows = rows.dropna(subset=smooth.split(","))
    truth = effect(*(rows[name].to_numpy() for name in smooth.split(",")))
    fitted = binning.gam.smooth_effect(smooth, rows[::20])["effect"]
    table = relativities[relativities["factor"] == column].set_index("level")["relativity"]
    steps = np.log(table[binning.transform(rows)[column].astype(str)].to_numpy())
    # The share of the true effect's variance that is missed. A surface is harder than a curve.
    most = 0.15 if "," in smooth else 0.1
    assert np.var(fitted - truth[::20]) < most * np.var(truth)
    assert np.var(steps - truth) < most * np.var(truth)


def test_the_default_study_does_not_band_its_useless_column(simulated):
    assert simulated[0].bands["total_assets_growth"].cuts == ()


def test_belgian_bands_keep_95_percent_of_the_gams_gain_on_the_hold_out(shared):
    study = wb.Study.open(ROOT / "params" / "belgian_motor.yaml", data=shared / "original")
    binning, rows, basis = learned(study, Target("frequency", "poisson"))
    holdout, roles = basis.apply(study.portfolio.take(study.holdout.test)), binning.roles
    y, weight = (holdout[COUNT] / holdout[EXPOSURE]).to_numpy(), holdout[EXPOSURE].to_numpy()

    def deviance(rates):
        return binning.gam.family_.deviances(y, rates, weight).sum()

    def glm(*more):
        model = wb.GLM([*roles.factors, *more], family="poisson")
        model.fit(binning.transform(rows), rows[COUNT] / rows[EXPOSURE], rows[EXPOSURE])
        return deviance(model.predict(binning.transform(holdout)))

    plain, banded = glm(), glm(*roles.continuous, roles.area)
    kept = (plain - banded) / (plain - deviance(binning.gam.predict(holdout)))
    assert kept >= 0.95
    (cost,) = binning_costs(Cutter(binning, rows), binning, [holdout])
    assert cost.kept == pytest.approx(kept, abs=1e-4)


def test_nothing_is_fitted_with_nothing_to_bin(small_study):
    rows, target = small_study.training.rows, Target("loss_cost", "tweedie", 1.6)
    binning = learn_binning(rows, target, Roles(), BandSettings(), ZoneSettings())
    assert (binning.gam, binning.bands, binning.zones, binning.power) == (None, {}, None, 1.6)
    assert binning.transform(rows).equals(rows)


def test_a_level_with_too_many_nodes_is_left_out_of_the_gam(small_study):
    rows, roles = small_study.training.rows, small_study.training.roles
    roles = replace(roles, hierarchy=(*roles.hierarchy, "row"), crossed="row")
    rows, target = rows.assign(row=np.arange(len(rows))), Target("frequency", "negative_binomial")
    gam = learn_binning(rows, target, roles, BandSettings(), ZoneSettings()).gam
    assert list(gam.variances_.index) == ["industry", "branch"]
