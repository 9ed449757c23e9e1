"""The GAM against R's mgcv 1.8.41."""

import numpy as np
import pandas as pd
import pytest
from smooth_book import smooth_book

import workbench as wb

# bam(nclaims ~ coverage + fuel + s(ageph, bs = "cr") + s(bm, bs = "cr") + s(power, bs = "cr")
#     + s(long, lat) + offset(log(expo)), poisson, b, discrete = TRUE)
AGE_EFFECT = np.array([
    0.3111, 0.2760, 0.2421, 0.2094, 0.1783, 0.1490, 0.1215, 0.0962, 0.0733, 0.0528, 0.0349, 0.0199,
    0.0079, -0.0008, -0.0063, -0.0090, -0.0094, -0.0081, -0.0059, -0.0032, -0.0007, 0.0011, 0.0014,
    0.0000, -0.0032, -0.0082, -0.0150, -0.0235, -0.0338, -0.0458, -0.0596, -0.0751, -0.0920,
    -0.1098, -0.1281, -0.1465, -0.1645, -0.1817, -0.1976, -0.2119, -0.2241, -0.2342, -0.2424,
    -0.2486, -0.2528, -0.2550, -0.2553, -0.2536, -0.2500, -0.2446, -0.2374, -0.2285, -0.2179,
    -0.2058,
])  # fmt: skip
ROWS = np.array([
    0, 4185, 8370, 12555, 16740, 20924, 25109, 29294, 33479, 37664, 41849, 46034, 50219, 54404,
    58589, 62773, 66958, 71143, 75328, 79513, 83698, 87883, 92068, 96253, 100438, 104622, 108807,
    112992, 117177, 121362, 125547, 129732, 133917, 138102, 142287, 146471, 150656, 154841, 159026,
    163211,
])  # fmt: skip
RATES = np.array([
    0.21458, 0.28169, 0.14642, 0.15520, 0.18030, 0.14637, 0.22269, 0.07101, 0.09822, 0.10140,
    0.10722, 0.13988, 0.12296, 0.10936, 0.15257, 0.11151, 0.11273, 0.29764, 0.12041, 0.07646,
    0.13471, 0.11343, 0.07801, 0.10112, 0.07674, 0.10513, 0.10131, 0.14780, 0.08721, 0.10017,
    0.08053, 0.13082, 0.08525, 0.17980, 0.13619, 0.12255, 0.10262, 0.14410, 0.09124, 0.16827,
])  # fmt: skip


def test_gam_poisson_belgium(shared):
    book = pd.read_csv(shared / "beMTPL97.csv.gz")
    model = wb.GAM(
        factors=["coverage", "fuel"],
        smooth=["ageph", "bm", "power"],
        spatial=("long", "lat"),
        family="poisson",
    ).fit(book, book["nclaims"] / book["expo"], book["expo"])
    age = model.smooth_effect("ageph", range(22, 76)).set_index("ageph")["effect"]
    assert model.converged_
    assert model.aic_ <= 124555.024
    np.testing.assert_allclose(age - age[45], AGE_EFFECT, atol=0.03)
    np.testing.assert_allclose(model.predict(book.iloc[ROWS]), RATES, rtol=0.015)
    edf = model.edf_[["ageph", "bm", "long,lat"]]
    np.testing.assert_allclose(edf, [6.162, 5.655, 24.327], atol=0.1)


# On smooth_book(): gam(y ~ fuel + s(age, bs = "cr") + s(east, north) + s(group, bs = "re"), family,
# weights = exposure, method = "REML" or "GCV.Cp"), with a log link but for the Gaussian, and
# quasipoisson with scale = 1 for the Poisson. The two smooths' degrees of freedom, the first five
# fitted values, and the age smooth's standard error in the first row.
MGCV = {
    ("gaussian", "reml"): (7.830, 18.125, 0.62437, 1.80397, 0.73908, 2.05250, 0.65864, 0.01780),
    ("gaussian", "gcv"): (7.594, 16.434, 0.62228, 1.80413, 0.74234, 2.05053, 0.66136, 0.01754),
    ("poisson", "reml"): (5.881, 15.662, 0.49716, 1.67254, 0.82932, 2.11918, 0.74950, 0.03554),
    ("poisson", "ubre"): (6.264, 15.218, 0.49349, 1.68162, 0.83656, 2.12610, 0.75027, 0.03696),
    ("gamma", "reml"): (6.043, 17.292, 0.55523, 1.51971, 0.80465, 2.19794, 0.71174, 0.02184),
    ("inverse_gaussian", "reml"): (
        6.495, 17.486, 0.54055, 1.79443, 0.76874, 2.35273, 0.67078, 0.01857
    ),
}  # fmt: skip


@pytest.mark.parametrize(("family", "method"), MGCV)
def test_simulated_book_matches_mgcv(family, method):
    book, expected = smooth_book(), MGCV[family, method]
    model = wb.GAM(
        ["fuel"],
        family=family,
        smooth="age",
        spatial=("east", "north"),
        hierarchy="group",
        method=method,
    ).fit(book, book[family], book["exposure"])
    np.testing.assert_allclose(model.edf_, expected[:2], rtol=0.02)
    np.testing.assert_allclose(model.predict(book[:5]), expected[2:7], rtol=0.005)
    error = model.smooth_effect("age", book[:1])["std_error"].item()
    assert error == pytest.approx(expected[7], rel=0.02)
