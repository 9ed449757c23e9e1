"""Simulated books of known true rate. Run it to print the book that mgcv was fitted to."""

import sys

import numpy as np
import pandas as pd

COLUMNS = {"factors": ["fuel", "cover"], "continuous": ["age", "value"]}
RESPONSES = {"poisson": "frequency", "gamma": "size", "tweedie": "cost"}


def motor(seed=0, n_rows=6000, signal=1.0, interaction=0.0, group_sd=0.0):
    """Age and fuel matter, cover and value do not. The cost is Tweedie with power 1.5."""
    random = np.random.RandomState(seed)  # its stream is frozen, so R's values stay valid
    age, diesel = random.randint(18, 80, n_rows), random.rand(n_rows) < 0.4
    make, region = random.randint(6, size=n_rows), random.randint(10, size=n_rows)
    model = 5 * make + random.randint(5, size=n_rows)
    eta = signal * (0.9 * np.exp((18 - age) / 12) + 0.3 * diesel) + interaction * diesel * (
        age < 35
    )
    for codes in (make, model, region):
        eta = eta + random.normal(0, group_sd, codes.max() + 1)[codes]
    rate, w = 0.4 * np.exp(eta), random.uniform(0.2, 1.8, n_rows)
    return pd.DataFrame(
        {
            "age": age,
            "value": random.lognormal(9.5, 0.6, n_rows),
            "fuel": np.where(diesel, "diesel", "petrol"),
            "cover": random.choice(list("abcd"), n_rows),
            "make": [f"M{i}" for i in make],
            "model": [f"m{i}" for i in model],
            "region": [f"R{i}" for i in region],
            "w": w,
            "rate": rate,
            "frequency": random.poisson(w * rate) / w,
            "size": random.gamma(2 * w, rate / (2 * w)) + 1e-6,
            "cost": random.gamma(random.poisson(w * rate**0.5), rate**0.5 / w),
        }
    )


def fit(model, rows, **more):
    return model.fit(rows, rows[RESPONSES[model.family]], rows["w"], **more)


def for_mgcv():
    rows = motor(1, 1500, group_sd=0.2)
    return rows.assign(band=(rows["age"] - 18) // 4)


if __name__ == "__main__":
    for_mgcv().to_csv(sys.stdout, index=False)
