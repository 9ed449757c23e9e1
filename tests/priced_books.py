"""Simulated books of known true cost, with heavy tails or with perils that not all risks cover."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from workbench.data.portfolio import (
    AMOUNT,
    COUNT,
    EXPOSURE,
    LOSS,
    PERIL,
    ROW,
    Portfolio,
    Roles,
)
from workbench.recipe.recipe import fit_recipe
from workbench.recipe.settings import RecipeSettings
from workbench.tariff.tables import model_rate
from workbench.tariff.tabulation import tabulate
from workbench.tariff.variables import classify

LIMIT = 2e6


def risks(random, size, /, **columns):
    """Each column is a mapping from its levels to their shares."""
    drawn = {
        name: pd.Categorical(random.choice(list(shares), size, p=list(shares.values())))
        for name, shares in columns.items()
    }
    return pd.DataFrame(drawn).assign(**{EXPOSURE: 1.0})


def by_level(rows, column, **values):
    return rows[column].astype(str).map(lambda level: values.get(level, 1.0)).to_numpy(dtype=float)


def insured(random, rows, perils, **roles):
    """The portfolio and each row's true cost.

    `perils` maps each to its frequency and to the spread of its lognormal claims, by row.
    """
    claims, true = [], np.zeros(len(rows))
    for peril, both in perils.items():
        frequency, spread = (np.broadcast_to(each, len(rows)) for each in both)
        row = np.repeat(np.arange(len(rows)), random.poisson(frequency))
        amount = np.minimum(random.lognormal(8.0, spread[row]), LIMIT)
        claims.append(pd.DataFrame({ROW: row, AMOUNT: amount, PERIL: peril}))
        reach = (np.log(LIMIT) - 8) / spread
        mean = np.exp(8 + spread**2 / 2) * norm.cdf(reach - spread) + LIMIT * norm.sf(reach)
        true += frequency * mean
    claims = pd.concat(claims, ignore_index=True).astype({PERIL: "category"})
    rows = rows.assign(
        **{
            LOSS: np.bincount(claims[ROW], claims[AMOUNT], len(rows)),
            COUNT: np.bincount(claims[ROW], minlength=len(rows)).astype(float),
        }
    )
    named = tuple(sorted(perils)) if len(perils) > 1 else ()
    claims = claims if named else claims.drop(columns=PERIL)
    return Portfolio(rows=rows, roles=Roles(perils=named, **roles), claims=claims), true


def settings(**blocks):
    given = {"data": {"policies": "p.csv"}, "columns": {"exposure": "e", "loss": "loss"}}
    return RecipeSettings(**given | {"models": {"power": 1.6}} | blocks)


def fitted(portfolio, key="glm", **blocks):
    return fit_recipe(portfolio, settings(**blocks), [key])


def tabulated(recipe, portfolio, **options):
    """The components and the book of the recipe's one model."""
    (key,) = recipe.candidates
    return tabulate(recipe, key, recipe.basis.apply(portfolio), portfolio.roles, **options)


def premiums(recipe, portfolio):
    """Each row's price from the tables and the loadings."""
    (key,) = recipe.candidates
    components, book = tabulated(recipe, portfolio)
    rates = model_rate(components, classify(book.variables, portfolio.rows))
    return rates * np.prod(list(recipe.loadings(key).values()))
