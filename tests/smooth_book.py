"""A small simulated book with known smooth effects, for the GAM's and the binning's tests."""

import numpy as np
import pandas as pd


def age_effect(age):
    return 0.8 * np.exp(-(age - 18) / 10) + 0.3 * ((age - 50) / 30) ** 2


def place_effect(east, north):
    return 0.6 * np.exp(-((east - 0.3) ** 2 + (north - 0.6) ** 2) / 0.08) + 0.3 * east


def smooth_book(n=4000, seed=1):
    """`noise` has no effect. Each response column is a rate for the weight `exposure`."""
    rng = np.random.default_rng(seed)
    places, place, group = rng.random((80, 2)), rng.integers(80, size=n), rng.integers(25, size=n)
    book = pd.DataFrame(
        {
            "fuel": pd.Categorical(rng.choice(["diesel", "petrol"], n)),
            "group": pd.Categorical([f"G{g}" for g in group]),
            "area": pd.Categorical([f"{1000 + p}" for p in place]),
            "age": rng.integers(18, 81, n).astype(float),
            "noise": rng.integers(0, 100, n).astype(float),
            "east": places[place, 0],
            "north": places[place, 1],
            "exposure": rng.uniform(0.5, 2, n),
        }
    )
    eta = age_effect(book["age"]) + place_effect(book["east"], book["north"]) - 0.8
    eta += 0.2 * (book["fuel"] == "diesel") + rng.normal(0, 0.2, 25)[group]
    mean, weight = np.exp(eta), book["exposure"]
    count = rng.poisson(mean * weight)
    return book.assign(
        truth=mean,
        poisson=count / weight,
        negative_binomial=rng.poisson(mean * weight * rng.gamma(2, 0.5, n)) / weight,
        tweedie=rng.gamma(2.0 * count, 0.5) / weight,
        gamma=rng.gamma(2 * weight, mean / (2 * weight)),
        inverse_gaussian=rng.wald(mean, 2 * weight),
        lognormal=mean * rng.lognormal(-0.08, 0.4, n),
        gaussian=mean + rng.normal(0, 0.5 / np.sqrt(weight)),
    )
