"""A simulated workers' compensation book, with the truth that the models should find.

Its shape follows the portfolio that Campo and Antonio describe: eight years, 30 industries,
about 300 branches, payroll as exposure, and about 85% of rows without a claim.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from workbench.data.simulation import claim_histories
from workbench.errors import InputError

_YEARS = range(2018, 2026)
_WAGE_INFLATION = 0.025
_CLAIMS_INFLATION = 0.045
_COMPANY_VARIANCE = 0.25  # of the lasting company effect, which has mean 1

_INDUSTRIES, _POSTCODES = 30, 400
_CLAIMS_PER_MILLION = 0.8
_CURRENT_LOSS_RATIO = 0.72
# Level: its share of companies, and its log effects on frequency and on severity.
_FACTORS = {
    "legal_form": {
        "Private company": (0.55, 0.0, 0.0),
        "Public company": (0.15, -0.25, 0.15),
        "Sole trader": (0.20, 0.25, 0.10),
        "Non-profit": (0.10, -0.10, -0.25),
    },
    "risk_level": {
        "Low": (0.30, -0.35, -0.10),
        "Medium": (0.40, 0.0, 0.0),
        "High": (0.20, 0.25, 0.10),
        "Very high": (0.10, 0.45, 0.25),
    },
    "billing": {
        "Yearly": (0.5, 0.0, 0.0),
        "Quarterly": (0.3, 0.0, 0.0),
        "Monthly": (0.2, 0.0, 0.0),
    },
}


def company_age_effect(age: np.ndarray) -> np.ndarray:
    """The true log effect of a company's age: young firms have more accidents."""
    return 0.7 * np.exp(-np.asarray(age) / 8.0)


def manual_share_effect(percent: np.ndarray) -> np.ndarray:
    """The true log effect of the percentage of manual workers: an S-curve."""
    return 0.4 * np.tanh((np.asarray(percent) - 50.0) / 18.0)


def solvency_effect(percent: np.ndarray) -> np.ndarray:
    """The true log effect of last year's solvency, from the external table."""
    return -0.25 * np.tanh((np.asarray(percent) - 30.0) / 15.0)


def spatial_effect(longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """The true log effect of a place: a hill, a hollow and a slope."""
    east, north = (np.asarray(longitude) - 3.0) / 3.0, (np.asarray(latitude) - 50.0) / 1.5
    hill = np.exp(-((east - 0.3) ** 2 + (north - 0.3) ** 2) / 0.06)
    hollow = np.exp(-((east - 0.7) ** 2 + (north - 0.7) ** 2) / 0.08)
    return 0.5 * hill - 0.35 * hollow + 0.2 * (east - 0.5)


def simulate(companies: int, seed: int = 1) -> dict[str, pd.DataFrame]:
    """The tables `policies`, `claims`, `payments`, `financials` and `postcodes`.

    `true_rate` is the expected ultimate, uncapped loss per unit of the row's own payroll, the
    company's lasting effect included. `billing` and `total_assets` have no effect.
    """
    if companies < 100:
        raise InputError(
            f"A simulation of {companies} companies is too small. Ask for 100 or more."
        )
    rng = np.random.default_rng(seed)
    postcodes = made_up_postcodes(rng)
    firms = _companies(rng, companies, postcodes)
    accounts = _accounts(rng, firms)
    rows = _company_years(rng, firms, accounts)

    elapsed = rows["year"].to_numpy() - _YEARS[0]
    real_payroll = rows["payroll"].to_numpy() / (1 + _WAGE_INFLATION) ** elapsed
    frequency = np.exp(rows["log_frequency"].to_numpy())
    frequency *= _CLAIMS_PER_MILLION / 1e6 / np.average(frequency, weights=real_payroll)
    expected_claims = frequency * real_payroll
    cost_level = np.exp(rows["log_severity"].to_numpy()) * (1 + _CLAIMS_INFLATION) ** elapsed
    expected_loss = expected_claims * cost_level * claim_histories.MEAN_COST
    claims, payments = claim_histories.draw(rng, rows, expected_claims, cost_level, _YEARS[-1])

    premium = rows["payroll"] * np.exp(rows["log_current"])
    rows["premium"] = (premium * expected_loss.sum() / premium.sum() / _CURRENT_LOSS_RATIO).round(2)
    rows["true_rate"] = (expected_loss / rows["payroll"]).round(9)
    shown = ["company", "year", "industry", "branch", *_FACTORS, "company_age", "manual_share"]
    shown += ["postcode", "longitude", "latitude", "payroll", "premium", "true_rate"]
    return {
        "policies": rows[shown],
        "claims": claims,
        "payments": payments,
        "financials": accounts[firms["files_accounts"].to_numpy().repeat(len(_YEARS) + 3)],
        "postcodes": postcodes,
    }


def write_simulation(folder: Path, companies: int, seed: int = 1) -> None:
    """Write each simulated table to `folder` as a CSV file."""
    write_tables(folder, simulate(companies, seed))


def write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    import pyarrow as pa
    from pyarrow import csv

    folder.mkdir(parents=True, exist_ok=True)
    plain = csv.WriteOptions(quoting_style="none", include_header=False)
    for name, table in tables.items():
        with (folder / f"{name}.csv").open("wb") as file:
            file.write((",".join(table.columns) + "\n").encode())
            csv.write_csv(pa.Table.from_pandas(table, preserve_index=False), file, plain)


def made_up_postcodes(rng: np.random.Generator) -> pd.DataFrame:
    """Made-up postcodes on a jittered grid. Neighbours share their first two digits."""
    side = round(_POSTCODES**0.5)
    column, row = np.divmod(np.arange(_POSTCODES), side)
    code = (10 + column // 4 * 5 + row // 4) * 100 + column % 4 * 10 + row % 4
    east, north = (np.stack([column, row]) + rng.uniform(0.15, 0.85, (2, _POSTCODES))) / side
    return pd.DataFrame(
        {
            "postcode": code.astype(str),
            "longitude": (3.0 + 3.0 * east).round(4),
            "latitude": (50.0 + 1.5 * north).round(4),
        }
    )


def _shares(rng: np.random.Generator, size: int, spread: float) -> np.ndarray:
    weights = rng.lognormal(0.0, spread, size)
    return weights / weights.sum()


def _companies(rng: np.random.Generator, size: int, postcodes: pd.DataFrame) -> pd.DataFrame:
    """One row a company, with all that stays the same from year to year."""
    industry_of = np.repeat(np.arange(_INDUSTRIES), rng.integers(4, 17, _INDUSTRIES))
    branches = len(industry_of)
    industry_effects = rng.normal(0.0, [[0.45], [0.15], [0.25]], (3, _INDUSTRIES))
    branch_effects = rng.normal(0.0, [[0.33], [0.10]], (2, branches))
    branch = rng.choice(branches, size, p=_shares(rng, branches, 1.0))
    industry = industry_of[branch]

    firms = postcodes.iloc[rng.choice(_POSTCODES, size, p=_shares(rng, _POSTCODES, 0.8))]
    firms = firms.reset_index(drop=True)
    firms["company"] = [f"C{number:06d}" for number in range(1, size + 1)]
    firms["industry"] = np.array([f"I{i + 1:02d}" for i in range(_INDUSTRIES)])[industry]
    firms["branch"] = np.array([f"B{i + 1:03d}" for i in range(branches)])[branch]
    firms["manual_share"] = (100 * rng.beta(1.5, 1.5, size)).round().astype(int)
    firms["size"] = rng.lognormal(np.log(140_000), 1.25, size)
    firms["files_accounts"] = rng.random(size) < 0.7
    firms["first"] = np.where(rng.random(size) < 0.8, _YEARS[0], rng.choice(_YEARS[1:], size))
    firms["last"] = np.minimum(firms["first"] + rng.geometric(0.022, size) - 1, _YEARS[-1])
    firms["founded"] = firms["first"] - rng.gamma(1.2, 13.0, size).astype(int)

    own = rng.gamma(1 / _COMPANY_VARIANCE, _COMPANY_VARIANCE, size)
    frequency = industry_effects[0, industry] + branch_effects[0, branch] + np.log(own)
    frequency += manual_share_effect(firms["manual_share"].to_numpy())
    frequency += spatial_effect(firms["longitude"].to_numpy(), firms["latitude"].to_numpy())
    severity = industry_effects[1, industry] + branch_effects[1, branch]
    # The current tariff knows the industries roughly, and the risk level.
    current = 0.8 * industry_effects[0, industry] + industry_effects[2, industry]
    for name, levels in _FACTORS.items():
        share, on_frequency, on_severity = np.array(list(levels.values())).T
        level = rng.choice(len(levels), size, p=share)
        firms[name] = np.array(list(levels))[level]
        frequency += on_frequency[level]
        severity += on_severity[level]
        if name == "risk_level":
            current += on_frequency[level]
    return firms.assign(log_frequency=frequency, log_severity=severity, log_current=current)


def _accounts(rng: np.random.Generator, firms: pd.DataFrame) -> pd.DataFrame:
    """Yearly accounts of every company, from three years before the first policy year."""
    years = np.arange(_YEARS[0] - 3, _YEARS[-1] + 1)
    shape = (len(firms), len(years))
    drift = rng.normal(0.0, 3.0, shape).cumsum(axis=1)
    solvency = np.clip(rng.normal(30.0, 18.0, (len(firms), 1)) + drift, -40.0, 95.0)
    assets = firms["size"].to_numpy()[:, None] * rng.lognormal(1.3, 0.6, (len(firms), 1))
    return pd.DataFrame(
        {
            "company": firms["company"].repeat(len(years)).to_numpy(),
            "year": np.tile(years, len(firms)),
            "solvency": solvency.round(1).ravel(),
            "total_assets": (assets * np.exp(rng.normal(0.03, 0.12, shape).cumsum(axis=1)))
            .round()
            .astype(np.int64)
            .ravel(),
            "interest_cover": (solvency / 8 + rng.normal(0.0, 1.0, shape)).round(2).ravel(),
            "founded": firms["founded"].repeat(len(years)).to_numpy(),
        }
    )


def _company_years(
    rng: np.random.Generator, firms: pd.DataFrame, accounts: pd.DataFrame
) -> pd.DataFrame:
    span = (firms["last"] - firms["first"] + 1).to_numpy()
    firm = np.repeat(np.arange(len(firms)), span)
    rows = firms.iloc[firm].reset_index(drop=True)
    rows["year"] = rows["first"] + np.arange(len(rows)) - np.repeat(span.cumsum() - span, span)
    elapsed = rows["year"].to_numpy() - _YEARS[0]
    rows["company_age"] = rows["year"] - rows["founded"]
    payroll = rows["size"] * rng.lognormal(0.0, 0.1, len(rows)) * (1 + _WAGE_INFLATION) ** elapsed
    rows["payroll"] = payroll.round().astype(np.int64)
    solvency = accounts["solvency"].to_numpy().reshape(len(firms), -1)[firm, elapsed + 2]
    rows["log_frequency"] += company_age_effect(rows["company_age"].to_numpy())
    rows["log_frequency"] += np.where(rows["files_accounts"], solvency_effect(solvency), 0.1)
    return rows
