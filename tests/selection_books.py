"""Small simulated books with a known truth, and selection on them with no GAM."""

import numpy as np
import pandas as pd

from workbench.binning.settings import BandSettings, ZoneSettings
from workbench.data.portfolio import CLIENT, COUNT, EXPOSURE, LOSS, PERIOD, Roles
from workbench.data.target import Target
from workbench.selection.settings import SelectionSettings
from workbench.selection.structure import learn_structure

TWEEDIE = Target("loss_cost", "tweedie", 1.5)
POISSON = Target("frequency", "poisson")
GAMMA = Target("severity", "gamma")


def book(seed, effects, clients=3000, years=1, client_variance=0.0, branch_sd=0.0, rate=0.5):
    """`effects` gives each factor's log effects on frequency; its levels are L0, L1...

    Claims are exponential, so the loss cost is Tweedie with a power of 1.5.
    """
    rng = np.random.default_rng(seed)
    branch = rng.integers(40, size=clients)
    columns = {"industry": branch // 5, "branch": branch}
    log_rate = rng.normal(0, branch_sd, 8)[branch // 5] + rng.normal(0, branch_sd, 40)[branch]
    for name, values in effects.items():
        columns[name] = rng.integers(len(values), size=clients)
        log_rate += np.asarray(values)[columns[name]]
    if client_variance:
        log_rate += np.log(rng.gamma(1 / client_variance, client_variance, clients))
    columns[CLIENT] = np.arange(clients)
    rows = pd.DataFrame({name: labelled(np.repeat(x, years)) for name, x in columns.items()})
    rows[PERIOD] = np.tile(2020 + np.arange(years), clients)
    rows[EXPOSURE] = rng.uniform(0.5, 1.5, len(rows))
    return with_claims(rows, rate * np.exp(np.repeat(log_rate, years)), rng)


def with_claims(rows, frequency, rng):
    counts = rng.poisson(frequency * rows[EXPOSURE].to_numpy())
    return rows.assign(**{COUNT: counts.astype(float), LOSS: rng.gamma(counts, 1000.0)})


def labelled(codes):
    return pd.Categorical.from_codes(codes, [f"L{i}" for i in range(codes.max() + 1)])


def learn(rows, roles, target=TWEEDIE, bands=None, **selection):
    roles = roles if isinstance(roles, Roles) else Roles(factors=tuple(roles))
    settings = bands or BandSettings(), ZoneSettings(), SelectionSettings(**selection)
    return learn_structure(rows, target, roles, *settings)
