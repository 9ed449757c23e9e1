"""What a column's values look like, alone and beside the others."""

from itertools import combinations

import numpy as np
import pandas as pd
from pandas.api import types

_SAMPLE = 5_000  # rows that show whether one column is made of others
_MOST_PARTS = 12


def is_numeric(values: pd.Series) -> bool:
    numeric = types.is_numeric_dtype(values) and not types.is_bool_dtype(values)
    return bool(numeric and values.notna().any())


def is_whole(values: pd.Series) -> bool:
    return is_numeric(values) and bool((values.dropna() % 1 == 0).all())


def is_date(values: pd.Series) -> bool:
    return bool(types.is_datetime64_any_dtype(values))


def is_code(values: pd.Series) -> bool:
    """Text or whole numbers, as an id or a level is."""
    return is_whole(values) or not (is_numeric(values) or is_date(values))


def figures(values: pd.Series) -> np.ndarray:
    """As floats, with zero for a blank."""
    return values.to_numpy(dtype=float, na_value=0.0)


def could_count(values: pd.Series) -> bool:
    return is_whole(values) and bool(values.min() >= 0 and values.max() > 0)


def is_like_counts(values: pd.Series) -> bool:
    """Mostly none, and each further claim rarer than the last."""
    if not could_count(values) or values.max() < 2:
        return False
    rows = np.bincount(np.minimum(figures(values), 3).astype(int), minlength=4)
    return bool(rows[0] > rows[1] > rows[2] > 0 and rows[1] > rows[3])


def is_like_claims(values: pd.Series) -> bool:
    """Often nothing, and otherwise spread out with a long tail. A share of a whole is not."""
    if not is_numeric(values) or values.nunique() <= 10 or is_share(values):
        return False
    amounts = pd.Series(figures(values))
    return bool((amounts == 0).mean() > 0.15 and amounts.skew() > 2)


def is_share(values: pd.Series) -> bool:
    return bool(values.min() >= 0 and values.max() <= 1.001)


def units_in_a_year(values: pd.Series) -> int | None:
    """1, 12 or 365, if these look like spells of cover: up to a year, and often a whole one."""
    given = values.dropna()
    if given.min() < 0 or (given > 0).mean() < 0.9 or given.nunique() < 3:
        return None
    top = given.quantile(0.98)
    if 0.9 < top < 1.1 and not is_whole(given):
        return 1
    if is_whole(given) and (top == 12 or 355 <= top <= 366):
        return 12 if top == 12 else 365
    return None


def go_together(count: pd.Series, amount: pd.Series) -> bool:
    """Whether there is an amount where there is a count, and only there, as claims have."""
    counted, paid = figures(count) > 0, figures(amount) != 0
    if not 0 < counted.mean() < 1 or paid.sum() < 5:
        return False
    stray = (paid & ~counted).sum() / (~counted).sum()
    return bool(stray < 0.02 * paid[counted].mean() and paid[counted].mean() > 0.6)


def _agree(left: np.ndarray, right: np.ndarray) -> bool:
    used = (left != 0) | (right != 0)
    return bool(used.any() and np.isclose(left, right, rtol=2e-3, atol=0.02)[used].mean() > 0.97)


def parts_of_total(total: pd.Series, others: pd.DataFrame) -> list[str]:
    """Two or more of the other columns that add up to this one, if any do."""
    rows = np.flatnonzero(figures(total) != 0)[:_SAMPLE]
    whole = figures(total)[rows]
    parts = {str(name): figures(values)[rows] for name, values in others.items()}
    parts = {
        name: part
        for name, part in parts.items()
        if part.any() and (part <= whole * 1.001 + 0.02).mean() > 0.97 and not _agree(part, whole)
    }
    names = sorted(parts, key=lambda name: -parts[name].sum())
    subsets = [names] + [
        list(each) for size in range(2, 7) for each in combinations(names[:_MOST_PARTS], size)
    ]
    sums = {name: part.sum() for name, part in parts.items()}
    for subset in subsets:
        near = abs(sum(sums[name] for name in subset) - whole.sum()) <= 0.05 * abs(whole.sum())
        if len(subset) > 1 and near and _agree(np.sum([parts[n] for n in subset], axis=0), whole):
            return [str(name) for name in others if name in subset]
    return []


def is_product(total: pd.Series, average: pd.Series, count: pd.Series) -> bool:
    return bool(count.max() > 1) and _agree(figures(total), figures(average) * figures(count))


def growth_with(values: pd.Series, outcome: pd.Series) -> float:
    """The power of a column with which the claims grow: 1 for an exposure, 0 for no link."""
    size, claims = figures(values), np.maximum(figures(outcome), 0)
    size, claims = size[size > 0], claims[size > 0]
    if (claims > 0).sum() < 20:
        return np.nan
    claims = np.minimum(claims, np.quantile(claims[claims > 0], 0.99))
    bands = np.searchsorted(np.unique(np.quantile(size, np.arange(1, 8) / 8)), size, side="right")
    means = pd.DataFrame({"size": size, "claims": claims, "rows": claims > 0}).groupby(bands)
    x, y, weight = means["size"].mean(), means["claims"].mean(), means["rows"].sum()
    seen = weight > 0
    if seen.sum() < 2 or x[seen].max() < 1.3 * x[seen].min():
        return np.nan
    return float(np.polyfit(np.log(x[seen]), np.log(y[seen]), 1, w=np.sqrt(weight[seen]))[0])


def are_twins(one: pd.Series, other: pd.Series, least: float = 0.999) -> bool:
    """Whether one number rises or falls with the other, as its logarithm would."""
    if not (is_numeric(one) and is_numeric(other)):
        return False
    both = one.notna() & other.notna()
    one, other = one[both], other[both]
    varied = one.nunique() > 1 and other.nunique() > 1
    return bool(varied and abs(one.rank().corr(other.rank())) > least)


def gives_away(values: pd.Series, outcome: pd.Series) -> bool:
    """Whether the column departs from one value just where an outcome occurs, or only there."""
    absent = (outcome.isna() | (outcome == 0)).to_numpy(dtype=bool)
    if not 0 < absent.mean() < 1:
        return False
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    marked = codes == np.bincount(codes[absent]).argmax()
    by_chance = (~marked).sum() * absent.mean()
    only_there = by_chance >= 10 and (absent & ~marked).sum() < 0.1 * by_chance
    return bool(only_there or (marked != absent).sum() < 0.2 * min(absent.sum(), (~absent).sum()))
