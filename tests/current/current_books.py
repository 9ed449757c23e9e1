"""A simulated motor book, charged by tables that the tests type in many ways."""

from functools import cache

import numpy as np
import pandas as pd

import workbench as wb
from workbench.study.document.yaml_file import changed, write_yaml

LONG = """factor,level,relativity
Base rate,,200
age,<25,1.8
age,25-39,1.1
age,40-64,1
age,65+,1.3
fuel,Petrol,1
fuel,Diesel,1.15
region,North,0.9
region,South,1
region,City,1.4
"""
DOCUMENT = {
    "data": {"policies": "policies.csv"},
    "columns": {
        "exposure": "years",
        "loss": "loss",
        "claim_count": "claims",
        "period": "year",
        "premium": "premium",
    },
    "factors": ["fuel"],  # the region is only in the policy file
    "continuous": ["age"],
    "large_claims": {"threshold": "none"},
    "bands": {"method": "quantile"},
    "models": {"compare": ["glm"], "power": 1.5},
    "validation": {"folds": 2, "replicates": 100},
    "report": {"labels": {"age": "Driver's age"}},
}


def rates(risks):
    by_age = np.array([1.8, 1.1, 1, 1.3])[np.searchsorted([25, 40, 65], risks["age"], "right")]
    by_region = risks["region"].map({"North": 0.9, "South": 1, "City": 1.4})
    return (200 * by_age * np.where(risks["fuel"] == "Diesel", 1.15, 1) * by_region).to_numpy()


@cache
def _policies(rows):
    random = np.random.default_rng(5)
    risks = pd.DataFrame(
        {
            "year": random.integers(2021, 2024, rows),
            "age": random.integers(18, 85, rows),
            "fuel": random.choice(["Petrol", "Diesel"], rows),
            "region": random.choice(["North", "South", "City"], rows),
            "years": random.uniform(0.5, 1, rows).round(2),
        }
    )
    risks["premium"] = (rates(risks) * risks["years"]).round(2)
    risks["claims"] = random.poisson(risks["premium"] * 0.7 / 400)
    risks["loss"] = random.gamma(2 * risks["claims"], 200).round(2)
    return risks


def policies(rows=1500):
    return _policies(rows).copy()


def open_book(folder, changes=None, risks=None, **tables):
    write_yaml(changed(DOCUMENT, changes or {}), folder / "study.yaml")
    given = {f"{name}.csv": table for name, table in tables.items()}
    given["policies.csv"] = policies() if risks is None else risks
    return wb.Study.open(folder / "study.yaml", tables=given)


def with_tables(folder, text=LONG, changes=None, risks=None):
    (folder / "rates.csv").write_text(text, encoding="utf-8")
    return open_book(folder, {"current.tariff": "rates.csv", **(changes or {})}, risks)
