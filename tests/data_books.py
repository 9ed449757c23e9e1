"""Small portfolios for the tests of data preparation."""

import json
from pathlib import Path

import pandas as pd

from workbench.data.derived.derivations import Derivations
from workbench.data.preparation import load_portfolio
from workbench.data.settings import DataSettings
from workbench.files.reader import Files
from workbench.files.sources import cache_folder

FILES = Path(__file__).parent / "files" / "samples"


def load(
    policies,
    claims=None,
    *,
    columns=None,
    data=None,
    tables=None,
    folder=FILES,
    valuation=None,
    **keys,
):
    """A portfolio from dictionaries of columns. Nothing stops for the share set aside."""
    frames = {"policies.csv": policies, "claims.csv": claims, **(tables or {})}
    frames = {name: pd.DataFrame(each) for name, each in frames.items() if each is not None}
    files = {"policies": "policies.csv", "claims": None if claims is None else "claims.csv"}
    roles = {"exposure": "exposure", "loss": "loss", "id": None if claims is None else "id"}
    settings = DataSettings(
        data={**files, "max_set_aside": 1, **(data or {})},
        columns=roles | (columns or {}),
        **keys,
    )
    return load_portfolio(settings, Files(folder, cache_folder(), frames), valuation)


def note(portfolio, rule):
    (found,) = [each for each in portfolio.notes if each.rule == rule]
    return found


def assumed(portfolio, kind):
    (found,) = [each for each in portfolio.assumptions if each.kind == kind]
    return found


def stored(portfolio):
    """The derivations as a tariff reads them back."""
    return Derivations.from_json(json.loads(json.dumps(portfolio.derivations.to_json())))


def book(**columns):
    """These columns, with one unit of exposure and of loss a row unless they are given."""
    size = len(next(iter(columns.values())))
    return {"exposure": [1.0] * size, "loss": [1.0] * size, **columns}
