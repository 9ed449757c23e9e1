"""Small simulated books for the model tests. Run it to print the book that R was fitted to."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

FORM_EFFECTS = np.array([0.0, 0.3, -0.25])
AGE_SLOPE = -0.01
NESTED = ["sector", "trade"]
RESPONSE = {
    "tweedie": "cost",
    "poisson": "frequency",
    "negative_binomial": "clumped",
    "gamma": "size",
    "inverse_gaussian": "size",
    "lognormal": "size",
    "gaussian": "cost",
}


def book(seed=0, n_rows=1500, sectors=8, trades=4, region_sd=0.25):
    """Sector > trade > firm, crossed with region. The cost is Tweedie with power 1.5."""
    random = np.random.RandomState(seed)  # its stream is frozen, so R's values stay valid
    sector, trade = random.randint(sectors, size=n_rows), random.randint(trades, size=n_rows)
    trade += sector * trades
    firm = 3 * trade + random.randint(3, size=n_rows)
    region, form = random.randint(12, size=n_rows), random.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    age, w = random.randint(20, 70, size=n_rows), random.lognormal(0, 0.7, n_rows)
    eta = FORM_EFFECTS[form] + AGE_SLOPE * age + random.normal(0, region_sd, 12)[region]
    eta += random.normal(0, 0.35, sectors)[sector] + random.normal(0, 0.3, sectors * trades)[trade]
    mean = np.exp(eta)
    return pd.DataFrame(
        {
            "sector": [f"S{i:02d}" for i in sector],
            "trade": [f"T{i:03d}" for i in trade],
            "firm": [f"F{i:03d}" for i in firm],
            "region": [f"R{i:02d}" for i in region],
            "form": np.array(list("abc"))[form],
            "fleet": random.choice(["no", "yes"], n_rows, p=[0.7, 0.3]),
            "year": random.randint(2020, 2024, size=n_rows),
            "age": age,
            "shift": random.normal(0, 0.2, n_rows),
            "w": w,
            "cost": random.gamma(random.poisson(w * mean**0.5), mean**0.5 / w),
            "frequency": random.poisson(w * mean) / w,
            "clumped": random.poisson(w * mean * random.gamma(2, 0.5, n_rows)) / w,
            "size": random.gamma(2 * w + 1e-9, mean / (2 * w)) + 1e-4,
        }
    )


def fitted(model, rows, offset=None):
    """The model fitted to the response that suits its family."""
    y = rows[RESPONSE[getattr(model, "family", "gaussian")]]
    extra = {} if offset is None else {"offset": rows[offset]}
    return model.fit(rows, y, sample_weight=rows["w"], **extra)


def r_values(source):
    """Results from R, each with its package, version and call."""
    return json.loads((Path(__file__).parent / f"r_{source}.json").read_text(encoding="utf-8"))


def in_r_coding(model):
    """Coefficients and standard errors with each factor's first level as the base, as in R."""
    names = model.coef_.index
    unit = dict(zip(names, np.eye(len(names)), strict=True))
    contrasts = {"(Intercept)": unit.pop("intercept")}
    for factor, labels in model.layout_.labels.items():
        first, *others = (unit.pop(f"{factor}[{x}]", np.zeros(len(names))) for x in labels)
        contrasts["(Intercept)"] = contrasts["(Intercept)"] + first
        contrasts |= {factor + x: row - first for x, row in zip(labels[1:], others, strict=True)}
    matrix = pd.DataFrame(contrasts | unit, index=names).T
    errors = np.sqrt(np.diag(matrix @ model.covariance_ @ matrix.T))
    return (matrix @ model.coef_).to_dict(), dict(zip(matrix.index, errors, strict=True))


if __name__ == "__main__":
    book().to_csv(sys.stdout, index=False)
