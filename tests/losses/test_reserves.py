import warnings

import numpy as np
import pandas as pd
import pytest
from loss_books import RAA, files, triangle

from workbench.errors import InputError
from workbench.losses import reserves
from workbench.losses.reserves import discount_factors, fit_pattern
from workbench.losses.settings.reserving import Reserving
from workbench.losses.triangles import load_triangles
from workbench.losses.triangles.triangles import Triangles


def project(cells, tail=1.0, volume=None, ratio=None):
    starts = 12 * np.arange(len(cells))
    yearly = Triangles(
        starts=starts, grain=12, first_age=12, valuation=starts[-1] + 12, amounts={"paid": cells}
    )
    settings = Reserving(tail=tail, expected_loss_ratio=ratio)
    return reserves.project(yearly, "paid", settings, volume)


def read(frame, valuation=None, **keys):
    settings = Reserving(triangle={"file": "t.csv", **keys}, valuation=valuation)
    return load_triangles(settings, files(t=frame))


def is_regular(cells):
    """What chainladder can take: it reads a zero as missing, and needs scatter at every age."""
    past = np.add.outer(np.arange(10), np.arange(10)) < 10
    if cells.shape != past.shape or not (cells[past] > 0).all():
        return False
    return (np.nanstd(cells[:, 1:-1] / cells[:, :-2], axis=0) > 1e-6).all()


def by_chainladder(cells, prior):
    """The columns of a projection, by the package."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its notices concern its own use of pandas and NumPy
        import chainladder as cl

        origin, age = np.nonzero(~np.isnan(cells))
        frame = pd.DataFrame({"origin": 1950 + origin, "valued": 1950 + origin + age}).astype(str)
        data = cl.Triangle(
            frame.assign(amount=cells[origin, age]),
            origin="origin",
            development="valued",
            columns="amount",
            cumulative=True,
        )
        developed = cl.Development(sigma_interpolation="mack").fit_transform(data)
        mack, weight = cl.MackChainladder().fit(developed), data.latest_diagonal.copy()
        weight.values = prior.reshape(weight.shape)
        blend = cl.BornhuetterFerguson(apriori=1.0).fit(developed, sample_weight=weight)
        results = {
            "ultimate": mack.ultimate_,
            "standard_error": mack.mack_std_err_,
            "bornhuetter_ferguson": blend.ultimate_,
        }
        return {name: np.nan_to_num(each.values[0, 0, :, -1]) for name, each in results.items()}


def test_macks_raa_values():
    result = project(triangle(RAA))
    assert (round(result.reserve), round(result.standard_error)) == (52_135, 26_909)
    errors = [0, 206, 623, 747, 1469, 2002, 2209, 5358, 6333, 24566]
    assert list(result.years["standard_error"].round()) == errors


def test_macks_taylor_ashe_values(shared):
    cells = read(pd.read_csv(shared / "tri_genins.csv"), development="development", paid="values")
    result = project(cells.amounts["paid"])
    assert (round(result.reserve), round(result.standard_error)) == (18_680_856, 2_447_095)


@pytest.mark.parametrize("tail", [1.0, 1.05, 0.98])
def test_bornhuetter_ferguson_and_the_tail(tail):
    premium = np.linspace(30_000, 40_000, 10)
    result = project(triangle(RAA), tail, premium, 0.6)
    years = result.years
    assert years["ultimate"].sum() == pytest.approx(213_122.228 * tail)
    assert result.standard_error == pytest.approx(26_909.01 * tail)
    expected = years["latest"] + 0.6 * premium * (1 - years["latest"] / years["ultimate"])
    np.testing.assert_allclose(years["bornhuetter_ferguson"], expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:chainladder")
def test_the_fitted_tail_and_cape_cod_are_those_of_chainladder():
    import chainladder as cl

    raa = cl.load_sample("raa")
    tail = cl.TailCurve("exponential").fit(raa).tail_.iloc[0, 0]
    assert fit_pattern(triangle(RAA), "fitted").tail == pytest.approx(tail)
    cape_cod = cl.CapeCod().fit(raa, sample_weight=raa.latest_diagonal * 0 + 40_000)
    own = project(triangle(RAA), 1.0, np.full(10, 40_000.0)).years["bornhuetter_ferguson"]
    np.testing.assert_allclose(own, cape_cod.ultimate_.values.ravel())


def test_a_zero_is_not_a_missing_cell():
    assert fit_pattern(triangle([[0, 100], [50, 110], [10]])).factors == pytest.approx([4.2])
    assert fit_pattern(triangle([[None, 100], [50, 110], [10]])).factors == pytest.approx([2.2])
    assert project(triangle([[0, 100], [50, 110], [10]])).reserve == pytest.approx(32)


@pytest.mark.parametrize(
    "rows",
    [
        [row[:6] for row in RAA],
        RAA[:6],
        [[*row[:5], *[row[4]] * (len(row) - 5)] if len(row) > 5 else row for row in RAA],
        [[0, *row[1:]] if position in (1, 9) else row for position, row in enumerate(RAA)],
        [[-50, *row[1:]] if position in (1, 9) else row for position, row in enumerate(RAA)],
    ],
    ids=["more years", "more ages", "flat tail", "zeros", "negatives"],
)
def test_awkward_triangles_have_finite_errors(rows):
    result = project(triangle(rows))
    assert np.isfinite(result.years.to_numpy()).all()
    assert result.standard_error >= np.sqrt((result.years["standard_error"] ** 2).sum()) > 0


def test_every_schedule_p_triangle_is_finite_or_has_a_reason(shared):
    keys = {"origin": "AccidentYear", "development": "DevelopmentLag", "paid": "CumPaidLoss"}
    finite, reasons, regular = 0, [], []
    for _, company in pd.read_csv(shared / "schedp_wkcomp_1998_2007.csv").groupby("GRCODE"):
        data = read(company, 2007, premium="EarnedPremNet", **keys)
        cells = data.amounts["paid"]
        try:
            result = project(cells, 1.0, data.premium)
        except InputError as error:
            reasons.append(str(error))
            continue
        assert np.isfinite(result.years.drop(columns="standard_error").to_numpy()).all()
        if np.isfinite(result.standard_error):
            finite += 1
        else:
            reasons.append(result.no_error)
        if is_regular(cells):
            regular.append((cells, data.premium, result))
    assert finite + len(reasons) == 132
    assert finite >= 100
    assert all(
        reason.startswith(("The triangle has no", "The chain ladder has no", "too few"))
        for reason in reasons
    )
    assert len(regular) > 40
    for cells, premium, result in regular[::20]:
        expected = by_chainladder(cells, result.expected_loss_ratio * premium)
        for name, values in expected.items():
            np.testing.assert_allclose(result.years[name], values, rtol=1e-8, atol=1e-8)


def test_a_tail_that_does_not_decay_is_refused():
    with pytest.raises(InputError, match="do not decay"):
        fit_pattern(triangle([[1, 2, 6, 24], [1, 2, 6], [1, 2], [1]]), "fitted")


def test_discounting_follows_the_payments_in_mid_year():
    pattern = fit_pattern(triangle([[50, 80, 100], [50, 80], [50]]))
    curve = {1: 0.02, 2: 0.04}
    first, second = 1.02**-0.5, 1.03**-1.5
    expected = [0.6 * first + 0.4 * second, first, first]
    assert pattern.discount(np.arange(3), curve) == pytest.approx(expected)
    assert discount_factors(np.array([10.0]), curve) == pytest.approx([1.04**-10])
