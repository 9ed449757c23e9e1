"""Which of the columns with no role are rated on, and how; and which would leak the claims."""

import pandas as pd

from workbench.study.drafts import shapes
from workbench.study.drafts.choices import Guess
from workbench.study.drafts.names import read_name

_MOST_FACTOR_LEVELS, _MOST_NUMERIC_LEVELS, _MOST_CONTINUOUS = 25, 10, 8


def set_aside_outcomes(table: pd.DataFrame, known: list[pd.Series], guess: Guess) -> None:
    """Find the columns that may be known only after the claims, which the `known` ones record.

    One is suspect if it is mostly zero with a long tail as claims are, or if it is filled in only
    where such a column is. A name is enough for a number, unless it speaks of the past.
    """
    free = [str(name) for name in table if name not in guess.used]
    suspects = []
    for name in free:
        words, numeric = read_name(name), shapes.is_numeric(table[name])
        of_claims = words.says("claim", "loss", "reserve", "recovery")
        past = words.says("past") or (words.says("claim") and "no" in words.words)
        shaped = shapes.is_like_claims(table[name])
        if words.says("paid") == 2 and numeric and table[name].nunique() > _MOST_NUMERIC_LEVELS:
            of_claims = 2
        if shaped or (of_claims == 2 and not past and (numeric or not known)):
            suspects.append(name)
        elif of_claims == 2:
            guess.doubted[name] = "its name speaks of claims; keep it only if they are past ones"
    suspects += [n for n in free if any(shapes.are_twins(table[n], each, 0.9) for each in known)]
    numbers = table[[name for name in free if shapes.is_numeric(table[name])]]
    suspects += [name for each in known for name in shapes.parts_of_total(each, numbers)]
    witnesses = [*known, *(table[name] for name in suspects)]
    for _ in range(2):  # what gives an outcome away is one, and may be given away in its turn
        found = [
            name
            for name in free
            if name not in suspects
            and any(shapes.gives_away(table[name], w) for w in witnesses if shapes.is_numeric(w))
        ]
        suspects, witnesses = suspects + found, [table[name] for name in found]
    guess.outcomes = [name for name in free if name in suspects]
    guess.doubted = {n: why for n, why in guess.doubted.items() if n not in guess.outcomes}
    guess.used.update(guess.outcomes)


def sort_rating_columns(table: pd.DataFrame, measures: list[pd.Series], guess: Guess) -> None:
    """Give a use to each free column, unless it repeats one of the `measures` of exposure."""
    many: list[str] = []
    for name in (str(name) for name in table if name not in guess.used):
        values, levels, words = table[name], table[name].nunique(), read_name(name)
        numeric = shapes.is_numeric(values)
        earlier = [*measures, *(table[other] for other in (*guess.factors, *guess.continuous))]
        named_id = words.says("id") == 2 or (words.says("policy", "client") and words.says("count"))
        if levels <= 1:
            guess.left_out[name] = "it does not vary"
        elif shapes.is_date(values):
            guess.left_out[name] = "a date; see `derived` for an age"
        elif twins := [other.name for other in earlier if _repeats(values, other)]:
            guess.left_out[name] = f"it says the same as {twins[0]}"
        elif levels <= (_MOST_NUMERIC_LEVELS if numeric else _MOST_FACTOR_LEVELS):
            guess.factors.append(name)
        elif levels > 0.5 * len(table) and (not numeric or named_id or _numbers_rows(values)):
            guess.left_out[name] = "it differs on most rows, as an id does"
        elif not numeric or (named_id and shapes.is_whole(values)):
            many.append(name)
        elif len(guess.continuous) < _MOST_CONTINUOUS:
            guess.continuous.append(name)
            if shapes.units_in_a_year(values) in (1, 365) and not measures:
                guess.doubted[name] = "it runs up to a year; if it is the exposure, say so above"
        else:
            guess.left_out[name] = "more numbers than a first run needs; add it to `continuous`"
    _nest(table, many, guess)


def _repeats(values: pd.Series, other: pd.Series) -> bool:
    """Whether it is a rising or falling function of the other. A few rows rule most pairs out."""
    first = slice(0, 2_000)
    varied = values.iloc[first].nunique() > 1 and other.iloc[first].nunique() > 1
    if varied and not shapes.are_twins(values.iloc[first], other.iloc[first], 0.99):
        return False
    return shapes.are_twins(values, other)


def _numbers_rows(values: pd.Series) -> bool:
    """Whether these are serial numbers: whole, distinct, and with few gaps."""
    dense = values.max() - values.min() < 5 * len(values)
    return bool(shapes.is_whole(values) and values.is_unique and dense and len(values) > 200)


def _nest(table: pd.DataFrame, many: list[str], guess: Guess) -> None:
    """Columns of many levels get credibility: the finest with its parents, and one crossed."""
    by_size = sorted([*many, *guess.factors], key=lambda name: -table[name].nunique())
    for name in by_size if many else ():
        if not guess.hierarchy or _is_parent(table[name], table[guess.hierarchy[0]]):
            guess.hierarchy.insert(0, name)
        elif name in many and guess.crossed is None:
            guess.crossed = name
        elif name in many:
            guess.left_out[name] = "too many levels for a factor"
    guess.factors = [name for name in guess.factors if name not in guess.hierarchy]


def _is_parent(parent: pd.Series, child: pd.Series) -> bool:
    parents = parent.groupby(child, observed=True).nunique()
    return bool((parents <= 1).mean() > 0.95)
