"""Tables from outside the portfolio, with the growth and zombie variables of Campo and Antonio."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from workbench.data.calendar import Calendar
from workbench.data.derived.lookup import Lookup, blank_keys, positions_in
from workbench.data.derived.steps import Sheet
from workbench.data.period_labels import DAY, MONTHS_IN, read_labels
from workbench.data.settings import Data, DataSettings, Derived, External, Zombie
from workbench.errors import InputError
from workbench.files.levels import spell_levels
from workbench.files.origin import column_error
from workbench.files.reader import Files
from workbench.files.values import numbers

_ZOMBIE = "zombie"
_PERIOD = "_period"


def indicator_name(external: External) -> str:
    """The name of the factor that says whether a row was found in the table."""
    return f"{external.name or Path(external.table.path).name.split('.')[0]}_found"


def offered(external: External) -> tuple[list[str], list[str]]:
    """The factors, without the indicator, and the continuous columns that a table adds."""
    factors = [*external.factors, *([_ZOMBIE] if external.zombie else [])]
    return factors, [*external.continuous, *(f"{name}_growth" for name in external.growth)]


def key_columns(table: pd.DataFrame, names: dict[str, str], data: Data) -> pd.DataFrame:
    """A table's keys as levels, under the names of the policy columns."""
    return pd.DataFrame(
        {
            ours: spell_levels(
                table[theirs], merge=data.merge_spellings, width=data.code_widths.get(ours)
            )[0]
            for ours, theirs in names.items()
        }
    )


def distinct_rows(keys: pd.DataFrame, values: pd.DataFrame, shown: pd.Series) -> np.ndarray:
    """Where each key first appears. A key may repeat only with the same values."""
    usable = ~blank_keys(keys) & keys.notna().all(axis=1).to_numpy()
    if not usable.any():
        raise column_error(shown, ~usable, "is blank, as is every key", "Name the key's column.")
    repeats = keys.duplicated().to_numpy() & usable
    if repeats.any():
        both = pd.concat([keys, values], axis=1, ignore_index=True)
        if (clash := repeats & ~both.duplicated().to_numpy()).any():
            remedy = (
                "Keep one row for each key or, in an external table, add the columns that tell "
                "the rows apart to `keys` or `period`."
            )
            raise column_error(shown, clash, "repeats an earlier key with other values", remedy)
    return np.flatnonzero(usable & ~repeats)


def _earlier(keys: pd.DataFrame, values: np.ndarray, periods: int) -> np.ndarray:
    """Each row's value of so many periods before; NaN where the table lacks that period."""
    codes = [keys[name].cat.codes.to_numpy() for name in keys.columns if name != _PERIOD]
    own = keys[_PERIOD].to_numpy()
    return np.append(values, np.nan)[positions_in([*codes, own - periods], [*codes, own])]


def _growth(keys: pd.DataFrame, values: np.ndarray, per_year: int) -> np.ndarray:
    """(X_t - X_{t-1}) / |X_{t-1}|; the absolute value keeps a shrinking loss a gain."""
    before = _earlier(keys, values, per_year)
    return (values - before) / np.where(before == 0, np.nan, np.abs(before))


def _zombie(
    keys: pd.DataFrame, figures: pd.DataFrame, rule: Zombie, per_year: int
) -> pd.Categorical:
    """McGowan, Andrews and Millot's zombie: old, and with an interest cover below 1 for years.

    One sound year or a young age settles "no"; short of that, a gap leaves it unknown.
    """
    earnings, interest = figures[rule.earnings].to_numpy(), figures[rule.interest].to_numpy()
    uncovered = (interest > 0) & (earnings < interest)
    weak = np.where(np.isnan(earnings + interest), np.nan, uncovered)
    tests = [_earlier(keys, weak, years * per_year) for years in range(rule.years)]
    if rule.age:
        age = figures[rule.age].to_numpy()
        tests.append(np.where(np.isnan(age), np.nan, age >= rule.min_age))
    passed = np.array(tests)
    codes = np.select([(passed == 0).any(axis=0), (passed == 1).all(axis=0)], [0, 1], -1)
    return pd.Categorical.from_codes(codes, ["no", "yes"])


def _table_calendar(column: pd.Series, keys: pd.DataFrame, study: Calendar) -> Calendar:
    """The table's periods are as long as its labels say. Dates are as far apart as a key's."""
    labels = read_labels(column)
    named = labels.months[~np.isnan(labels.month)]
    if not study.dated or not len(named):
        return study
    if (named != DAY).any():
        months = int(named.max())
    else:
        rows = keys.assign(**{_PERIOD: labels.month[labels.codes]}).drop_duplicates().dropna()
        clear = [
            each
            for each in MONTHS_IN.values()
            if not rows.assign(**{_PERIOD: rows[_PERIOD] // each}).duplicated().any()
        ]
        months = clear[0]
    return study if months == study.months else study.by(months)


def external_lookup(
    external: External, sheet: Sheet, settings: DataSettings, files: Files
) -> Lookup:
    """Read an external table, and make it ready to join to the sheet's rows."""
    own_period, data, rule = settings.columns.period_name, settings.data, external.zombie
    names = {ours: theirs for ours, theirs in external.keys.items() if ours != own_period}
    named_period = external.period or external.keys.get(own_period or "")
    period = named_period or own_period
    numeric = [*external.continuous, *external.growth]
    numeric += [name for name in (rule.earnings, rule.interest, rule.age) if name] if rule else []
    required = [*names.values(), *external.factors, *numeric, *filter(None, [named_period])]
    table = files.read(external.table, required, optional=filter(None, [period]), text=True)
    dated = period in table.columns
    if (external.lag or external.growth or rule) and not dated:
        raise InputError(
            f"{external.table.path}: `lag`, `growth` and `zombie` need the table's period. "
            "Name its column with `period` in the study's entry under `external`."
        )
    if dated and not own_period:
        raise InputError(
            f"{external.table.path} is by period, but the policies have none. Set `columns.period`."
        )

    keys = key_columns(table, names, data).reindex(pd.RangeIndex(len(table)))
    calendar = sheet.calendar
    if dated:
        calendar = _table_calendar(table[period], keys, calendar)
        numbered, wrong = calendar.read(table[period])
        calendar.refuse(table[period], wrong)
        keys[_PERIOD] = numbered.to_numpy()
    figures = pd.DataFrame({name: numbers(table[name]).to_numpy() for name in numeric}, keys.index)
    for name in external.factors:
        figures[name] = spell_levels(table[name], merge=data.merge_spellings)[0]
    kept = distinct_rows(keys, figures, table[next(iter(names.values()), period)])
    keys, figures = (part.iloc[kept].reset_index(drop=True) for part in (keys, figures))

    values, per_year = figures[[*external.factors, *external.continuous]], 12 // calendar.months
    for name in external.growth:
        values[f"{name}_growth"] = _growth(keys, figures[name].to_numpy(), per_year)
    if rule:
        values[_ZOMBIE] = _zombie(keys, figures, rule, per_year)
    periods = keys.pop(_PERIOD).to_numpy(dtype=np.int64) if dated else None
    indicator = indicator_name(external)
    lookup = Lookup(
        keys=keys, values=values, periods=periods, lag=external.lag, indicator=indicator
    )
    if calendar is sheet.calendar:
        return lookup
    lookup = replace(lookup, months=calendar.months)
    return replace(lookup, last=int(lookup.periods_of(sheet).max()))


def mapping_lookup(column: str, derived: Derived, data: Data, files: Files) -> Lookup:
    """Read the user's table that gives `column` for each value of the key."""
    assert derived.mapping is not None and derived.key is not None
    table = files.read(derived.mapping, [derived.key, column], text=True)
    keys = key_columns(table, {derived.key: derived.key}, data)
    values = pd.DataFrame({column: spell_levels(table[column], merge=data.merge_spellings)[0]})
    kept = distinct_rows(keys, values, table[derived.key])
    keys, values = (part.iloc[kept].reset_index(drop=True) for part in (keys, values))
    return Lookup(keys=keys, values=values)
