"""A simulated book with one of everything that a tariff must carry."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from workbench import Study
from workbench.data.derived.steps import Number
from workbench.files.labels import NEW_NODE
from workbench.study.document.yaml_file import changed, write_yaml
from workbench.tariff.tables import FactorTable, HierarchyTable

COVERS = ["=1+1", "Basic*", "Basic plus", "<b>Élan</b>"]
COMMERCIAL = {
    "fixed_expense": 20,
    "expense_per_exposure": 5,
    "variable_expense": 0.08,
    "commission": 0.1,
    "profit": 0.02,
    "discount_factor": 0.97,
    "minimum_premium": 300,
    "new_business": 0.9,
    "max_increase": 0.25,
    "max_decrease": 0.1,
}
DOCUMENT = {
    "name": "book",
    "data": {"policies": "policies.csv", "claims": "claims.csv"},
    "columns": {
        "exposure": "units",
        "loss": "amount",
        "id": "client",
        "period": "year",
        "premium": "premium",
    },
    "factors": ["cover", "sex", "grade"],
    "continuous": ["age"],
    "hierarchy": ["sector", "trade"],
    "crossed": "broker",
    "spatial": {"area": "postcode"},
    "external": [
        {
            "table": "scores.csv",
            "name": "score",
            "keys": ["client"],
            "lag": 1,
            "factors": ["rating"],
        }
    ],
    "large_claims": {"threshold": 4000},
    "bands": {"count": 3, "method": "quantile"},
    "zones": {"count": 3, "prefix": 2},
    "selection": {"search": "none", "fuse": "none", "interactions": [["sex", "age"]]},
    "models": {"compare": ["glmc"], "power": 1.5},
    "validation": {"folds": 2, "replicates": 100},
    "report": {"currency": "$", "exposure_unit": "unit", "labels": {"sex": "=Sex"}},
}


@cache
def tables(clients=900):
    rng = np.random.default_rng(7)
    sex, trade = rng.integers(0, 2, clients), rng.integers(0, 5, clients)
    sector, region = rng.integers(0, 4, clients), rng.integers(1, 8, clients)
    firms = pd.DataFrame(
        {
            "client": [f"K{n:04d}" for n in range(clients)],
            # Cover and sex go together, so that one can stand in for the other.
            "cover": np.array(COVERS)[(rng.integers(0, 3, clients) + sex) % 4],
            "sex": np.array(["F", "M"])[sex],
            "grade": rng.integers(1, 4, clients),
            "age": np.where(rng.random(clients) < 0.06, np.nan, rng.integers(18, 80, clients)),
            "sector": [f"S{n}" for n in sector],
            "trade": [f"T{n}" if n else "other" for n in trade + 4 * sector * (trade > 0)],
            "broker": [f"B{n}" for n in rng.integers(0, 8, clients)],
            "postcode": [
                f"0{r}{n}" for r, n in zip(region, rng.integers(10, 13, clients), strict=True)
            ],
        }
    )
    log_rate = 0.4 * sex + 0.15 * firms["grade"] - 0.01 * firms["age"].fillna(40) + 0.1 * region
    log_rate += 0.3 * sector + rng.normal(0, 0.3, (4, 5))[sector, trade]
    log_rate += 0.3 * (firms["cover"] == COVERS[0]) + 0.3 * (firms["broker"] < "B3")
    firms["frequency"] = 0.12 * np.exp(log_rate) * rng.gamma(3, 1 / 3, clients)
    rows = firms.merge(pd.DataFrame({"year": range(2020, 2024)}), how="cross")
    rows["units"] = rng.uniform(0.5, 3, len(rows)).round(2)
    rows["premium"] = (rows["units"] * rng.lognormal(6.3, 0.3, len(rows))).round(2)
    counts = rng.poisson(rows.pop("frequency") * rows["units"] * 1.1 ** (rows["year"] - 2020))
    claims = rows.loc[rows.index.repeat(counts), ["client", "year", "age"]].reset_index(drop=True)
    size = rng.lognormal(6.2, 0.9, len(claims)) * (0.6 + claims.pop("age").fillna(40) / 80)
    claims["amount"] = size.round(2)
    claims["cause"] = rng.choice(["fire", "@theft"], len(claims))
    # Money that no modelled row carries: no exposure, no policy, and a net recovery.
    rows.loc[np.flatnonzero(counts)[0], "units"] = 0
    recovered = rows.loc[np.flatnonzero(counts == 0)[0], ["client", "year"]].tolist()
    claims.loc[len(claims)] = ["nobody", 2021, 5000.0, "fire"]
    claims.loc[len(claims)] = [*recovered, -700.0, "fire"]
    scores = firms[["client"]].iloc[: clients * 3 // 4]
    scores = scores.merge(pd.DataFrame({"year": range(2019, 2024)}), how="cross")
    scores["rating"] = rng.choice(["good", "poor"], len(scores))
    return {"policies.csv": rows, "claims.csv": claims, "scores.csv": scores}


def policies():
    return tables()["policies.csv"].copy()


def open_book(folder, changes=None, given=None):
    path = folder / "book.yaml"
    write_yaml(changed(DOCUMENT, changes or {}), path)
    return Study.open(path, tables=tables() | (given or {}))


def with_wider_table(tariff):
    """With a two-way table that pools two bands of age, and two levels of cover."""
    ages, covers = (tariff.variables[column].levels for column in ("age", "cover"))
    wider = {"age": dict.fromkeys(ages[:2], "younger"), "cover": dict.fromkeys(covers[1:3], "*")}
    table = FactorTable.of_ones(
        {"age": ("younger", *ages[2:]), "cover": (covers[0], "*", covers[3])}
    )
    table = replace(table.scaled(1 + np.arange(len(table.keys)) / 20), wider=wider)
    first, *others = tariff.components
    return replace(tariff, components=(first.with_table(None, table), *others))


def partly_covered(tariff):
    """With large claims as a component of their own, and a peril that one sex does not cover."""
    first, second = (each for each in tariff.components if not each.excess)
    table = next(each for each in first.tables if each.columns == ("sex",))
    none = replace(table, figures=table.figures.assign(relativity=[0.0, 1.3]))
    first = replace(first, tables=tuple(none if each is table else each for each in first.tables))
    excess = replace(second, base_rate=7.0, tables=(replace(table),), excess=True)
    return replace(tariff, components=(first, second, excess))


def with_offset(tariff):
    steps = (*tariff.derivations.steps, Number("deductible"))
    columns = replace(tariff.columns, offset="deductible")
    return replace(tariff, columns=columns, derivations=replace(tariff.derivations, steps=steps))


def with_node_table(tariff, pooled=False):
    """With a two-way table of cover and the top of the hierarchy, two of whose nodes may pool."""
    first, *others = tariff.components
    top = next(t for t in first.tables if isinstance(t, HierarchyTable)).columns[0]
    nodes = tariff.variables[top].levels
    wider = {top: {node: "*" if node in nodes[:2] else node for node in nodes}} if pooled else {}
    sides = {top: (*(("*", *nodes[2:]) if pooled else nodes), NEW_NODE)}
    table = FactorTable.of_ones(sides | {"cover": tariff.variables["cover"].levels})
    table = replace(table.scaled(1 + np.arange(len(table.keys)) / 20), wider=wider, of_nodes=(top,))
    return replace(tariff, components=(first.with_table(None, table), *others))


def predicted(study):
    """The selected model's rates for the policy rows that it was fitted to."""
    candidate = study.final.candidates[study.validation.selected]
    return candidate.predict(study.final.basis.apply(study.portfolio))[0]
