"""Simulated books with groups, whose true cost is known."""

import numpy as np
import pandas as pd

RELATIVITIES = np.array([1, 1.4, 0.7, 1.1])
NESTED = ["top", "leaf"]


def node_book(seed, clients, sizes, spreads, *, skew=0.8, years=1, short=0, frequency=0.3):
    """`sizes` and `spreads` are of the top nodes, the leaves of each, and a crossed factor.

    The columns `of_top`, `of_leaf` and `of_crossed` hold each row's true effects, of mean 1.
    Over several `years` a client has a lasting effect; `short` rows end on a claim on day one.
    """
    rng = np.random.default_rng(seed)
    tops, leaves, crossed = sizes

    def drawn(count):
        shares = rng.lognormal(0, skew, count)
        return rng.choice(count, clients, p=shares / shares.sum())

    leaf = drawn(tops * leaves)
    rows = pd.DataFrame({"top": leaf // leaves, "leaf": leaf, "crossed": drawn(crossed)})
    counts = tops, tops * leaves, crossed
    for name, count, spread in zip(list(rows), counts, spreads, strict=True):
        rows[f"of_{name}"] = rng.lognormal(-(spread**2) / 2, spread, count)[rows[name]]
    rows["k"], rows["client"] = rng.choice(4, clients, p=[0.5, 0.27, 0.2, 0.03]), rows.index
    rows["true"] = frequency * RELATIVITIES[rows["k"]] * rows.filter(like="of_").prod(axis=1)
    own = rng.gamma(0.7, 1 / 0.7, clients) if years > 1 else np.ones(clients)
    rows = rows.loc[rows.index.repeat(years)].reset_index(drop=True)
    rows["exposure"] = rng.uniform(0.3, 1, len(rows))
    rows["claims"] = rng.poisson(rows["true"] * own[rows["client"]] * rows["exposure"])
    rows["loss"] = rng.gamma(rows["claims"], 1.0)
    rows.loc[np.flatnonzero(rows["claims"])[:short], "exposure"] = 1 / 365
    return rows
