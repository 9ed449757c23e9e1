"""Look rows up in another table: an external source, a mapping, or the areas' centres."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from workbench.data.derived.steps import Sheet
from workbench.files.labels import MISSING
from workbench.files.levels import match_labels, text_series

FOUND, NOT_FOUND = "found", "not found"


def joint_keys(left: Sequence[np.ndarray], right: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    """One number for each combination of keys on the right, and on the left its number or -1."""
    joint_left, joint_right = np.zeros(len(left[0]), np.int64), np.zeros(len(right[0]), np.int64)
    for one, other in zip(left, right, strict=True):
        codes, values = pd.factorize(other)
        places = pd.Index(values).get_indexer(one)
        wanted = np.where((places < 0) | (joint_left < 0), -1, joint_left * len(values) + places)
        joint_right, combinations = pd.factorize(joint_right * len(values) + codes)
        joint_left = pd.Index(combinations).get_indexer(wanted)
    return joint_left, joint_right


def positions_in(left: Sequence[np.ndarray], right: Sequence[np.ndarray]) -> np.ndarray:
    """For each row on the left, the row on the right with its keys, or -1. Those are distinct."""
    return joint_keys(left, right)[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Lookup:
    """`values` for each distinct row of `keys`, whose names are those of the policy columns."""

    keys: pd.DataFrame  # Categoricals
    values: pd.DataFrame  # floats and Categoricals
    periods: np.ndarray | None = None
    lag: int = 0
    indicator: str | None = None
    # Where the table's periods are not as long as the study's: their months, and the one in which
    # the portfolio's last row starts.
    months: int | None = None
    last: int | None = None

    @property
    def outputs(self) -> list[str]:
        return [*self.values.columns, *([self.indicator] if self.indicator else [])]

    def only(self, columns: Collection[str]) -> Lookup:
        kept = [name for name in self.values.columns if name in columns]
        indicator = self.indicator if self.indicator in columns else None
        return replace(self, values=self.values[kept], indicator=indicator)

    def periods_of(self, sheet: Sheet) -> np.ndarray:
        """Each row's period, as the table numbers them."""
        if self.months is None:
            return sheet.periods()
        return sheet.calendar.by(self.months).period_at(sheet.starts()).astype(np.int64)

    def since(self, last: int) -> Lookup:
        """Only the figures that the portfolio's last period and later ones can look up."""
        if self.periods is None:
            return self
        kept = self.periods >= min(last - self.lag, self.periods.max())
        keys, values = (part[kept].reset_index(drop=True) for part in (self.keys, self.values))
        return replace(self, keys=keys, values=values, periods=self.periods[kept])

    def positions(self, sheet: Sheet) -> np.ndarray:
        """Each row's place in the table, or -1."""
        left, right = [], []
        for name, key in self.keys.items():
            codes, labels = sheet.labels(name)
            left.append(match_labels(labels, text_series(key.cat.categories))[codes])
            right.append(key.cat.codes.to_numpy())
        if self.periods is not None:
            periods, last = self.periods_of(sheet), self.last or sheet.calendar.last or 0
            # A quote for a year beyond the portfolio takes the table's latest figures.
            latest = np.minimum(periods - self.lag, self.periods.max())
            left.append(np.where(periods > last, latest, periods - self.lag))
            right.append(self.periods)
        return positions_in(left, right)

    def run(self, sheet: Sheet) -> None:
        given = [name for name in self.values.columns if sheet.has(name)]
        wanted = [name for name in self.values.columns if name not in given]
        if not wanted and (self.indicator is None or sheet.has(self.indicator)):
            return
        found = np.zeros(len(sheet.raw), dtype=bool)
        if wanted or not given or all(sheet.has(name) for name in self.keys.columns):
            places = self.positions(sheet)
            found = places >= 0
            for name in wanted:
                sheet.put(name, self.values[name].array.take(places, allow_fill=True))
        if self.indicator and not sheet.has(self.indicator):
            for name in given:  # figures that come with the risk were found by someone
                codes, labels = sheet.labels(name)
                found |= (labels != "").to_numpy()[codes]
            codes = (~found).astype(np.int8)
            sheet.put(self.indicator, pd.Categorical.from_codes(codes, [FOUND, NOT_FOUND]))

    def to_json(self) -> dict[str, Any]:
        return {
            "keys": {name: _packed(column) for name, column in self.keys.items()},
            "values": {name: _packed(column) for name, column in self.values.items()},
            "periods": None if self.periods is None else self.periods.tolist(),
            "lag": self.lag,
            "indicator": self.indicator,
        } | ({"months": self.months, "last": self.last} if self.months else {})

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Lookup:
        keys, values = (
            pd.DataFrame({name: _unpacked(column) for name, column in stored[part].items()})
            for part in ("keys", "values")
        )
        periods = None if stored["periods"] is None else np.array(stored["periods"], dtype=np.int64)
        return cls(
            keys=keys,
            values=values,
            periods=periods,
            lag=stored["lag"],
            indicator=stored["indicator"],
            months=stored.get("months"),
            last=stored.get("last"),
        )


def _packed(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return {"labels": column.cat.categories.tolist(), "codes": column.cat.codes.tolist()}
    return column.astype(object).where(column.notna(), None).tolist()


def _unpacked(stored: Any) -> Any:
    if isinstance(stored, dict):
        return pd.Categorical.from_codes(stored["codes"], pd.Index(stored["labels"], dtype="str"))
    return np.array(stored, dtype=float)


def blank_keys(keys: pd.DataFrame) -> np.ndarray:
    """The rows in which any key is blank. They match nothing."""
    return (keys == MISSING).any(axis=1).to_numpy()
