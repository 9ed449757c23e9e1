"""Which format of tariff.json a tariff needs.

Format 1 is closed: it is what the first release reads. Whatever is not listed here is newer.
"""

from __future__ import annotations

from workbench.tariff.plan import RatingPlan
from workbench.tariff.tables import FactorTable, all_tables

NEWEST_FORMAT = 2
_INPUT_KEYS = {"steps", "calendar", "widths"}
_CALENDAR_KEYS = {"period", "start", "order", "last", "end_inclusive"}
_STEP_KEYS = {
    "levels": {"column", "known", "loosely"},
    "number": {"column"},
    "period": {"column"},
    "age": {"column", "source", "at"},
    "prefix": {"column", "source", "length"},
    "nace": {"column", "source", "level"},
    "dummies": {"column", "sources", "levels"},
    "grid_square": {"column", "longitude", "latitude", "side"},
    "lookup": {"keys", "values", "periods", "lag", "indicator"},
}


def beyond_format_1(tariff: RatingPlan) -> str:
    """The first thing in the tariff that a reader of format 1 would refuse or misprice, or ""."""
    if any(component.excess for component in tariff.components):
        return "a component for large claims"
    if tariff.columns.offset:
        return "an `offset`"
    if tariff.term:
        return "a policy `term`"
    for table in all_tables(tariff.components):
        if isinstance(table, FactorTable) and table.wider:
            return f"`classes` in the table of {' × '.join(table.columns)}"
        if isinstance(table, FactorTable) and table.of_nodes:
            return f"a two-way table with the nodes of {table.of_nodes[0]}"
        if (table.relativity == 0).any() or (table.charged == 0).any():
            return f"a relativity of 0 for {' × '.join(table.columns)}"
    inputs = tariff.derivations.to_json()
    newer = (inputs.keys() - _INPUT_KEYS) | (inputs["calendar"].keys() - _CALENDAR_KEYS)
    for step in inputs["steps"]:
        known = _STEP_KEYS.get(step["kind"])
        newer |= {step["kind"]} if known is None else step.keys() - known - {"kind"}
    return f"`{min(newer)}` among its `inputs`" if newer else ""
