"""A first guess at what each column of a policy file is for, from its name and its values."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from pandas.api import types

_SAMPLE = 200_000
_MOST_FACTOR_LEVELS, _MOST_NUMERIC_LEVELS, _MOST_CONTINUOUS = 25, 10, 8

# Matched against a name in lower case, with its words joined by spaces. The best comes first.
_NAMES = {
    "true_rate": ["^true rate$"],
    "premium": [r"\bprem(ium|ie)?s?\b|\bprime\b|^[gn][we]p$"],
    "claim_count": [
        r"^(n|nb|no|num|number|count)( of)? ?(claim|injur|accident|loss|sinistre)\w*$",
        r"^(claim|injur|accident|loss)\w*? ?(n|nb|count|cnt|num)s?$",
        r"^(claims|freq|frequency|count)$",
    ],
    "loss": [
        r"^(total |gross |net )?(loss|losses|incurred)( amount| cost)?$",
        r"^(total )?claims? ?(amount|amt|cost|cst|size|paid|incurred)s? ?\d?$",
        r"^(amount|cost|paid|claim|claims|y)$",
        r"\b(loss|losses|incurred|amount|cost)\b",
    ],
    "exposure": [
        r"\bexpo(s|sure|sures)?\b",
        r"payroll|wage bill|salary mass|(policy|car|vehicle|person|risk) years",
        r"^(weight|w)$|sum insured|insured value|\b(hours|hrs)\b",
        r"^(duration|time)$",
    ],
    "period": [r"^(policy |accident |calendar |underwriting |uw )?(year|yr|period)$", "^time$"],
    "id": [
        r"^(id|client|customer|company|policy|contract|member|person)( ?(id|no|num|number|ref))?$",
        r"^id ?pol\w*$|^pol ?(id|no|num)$",
    ],
    "start": [r"start|inception|effective|begin|\bfrom\b"],
    "end": [r"\bend|expir|\bto\b"],
    "area": [r"post ?code|postal|\bzip|^plz$"],
    "longitude": [r"^(lon|long|lng|longitude)$"],
    "latitude": [r"^(lat|latitude)$"],
    "birth": [r"birth|^dob$"],
}
_OUTCOME_NAME = re.compile(
    r"claim|loss|incurred|paid|reserve|injur|severity|\bfreq|\bcost|recover|\bratio\b|prem"
)


@dataclass(kw_only=True)
class Guess:
    """Roles by column. `unsure` and `left_out` give the reason that a person should read."""

    roles: dict[str, str] = field(default_factory=dict)
    factors: list[str] = field(default_factory=list)
    continuous: list[str] = field(default_factory=list)
    hierarchy: list[str] = field(default_factory=list)
    crossed: str | None = None
    outcomes: list[str] = field(default_factory=list)
    unsure: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)


def words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def named(role: str, table: pd.DataFrame, taken: set[str]) -> str | None:
    """The column whose name best says that it has this role, and whose values allow it."""
    for pattern in _NAMES[role]:
        for name in table:
            if name not in taken and re.search(pattern, words(name)) and _fits(role, table[name]):
                return str(name)
    return None


def guess_roles(table: pd.DataFrame, claims_apart: bool = False) -> Guess:
    """`claims_apart` says that the amounts are in another file."""
    sample = table.sample(_SAMPLE, random_state=0) if len(table) > _SAMPLE else table
    guess = Guess()
    for role in _NAMES:
        if name := named(role, sample, set(guess.roles.values())):
            guess.roles[role] = name
    for pair in (("start", "end"), ("longitude", "latitude")):
        if not all(role in guess.roles for role in pair):
            guess.roles = {role: name for role, name in guess.roles.items() if role not in pair}
    if "expo" not in guess.roles.get("exposure", "expo").casefold():
        guess.unsure["exposure"] = (
            "a guess from its name; expected claims must grow in step with it"
        )
    free = [name for name in sample if name not in guess.roles.values()]
    guess.outcomes = _outcomes(sample, free, guess.roles)
    if not claims_apart and not {"loss", "claim_count"} & guess.roles.keys():
        _guess_outcome(sample, guess)
    if "id" not in guess.roles and "period" in guess.roles:
        _guess_id(table, [name for name in free if name not in guess.outcomes], guess)
    used = {*guess.roles.values(), *guess.outcomes}
    _sort_rating_columns(sample[[name for name in sample if name not in used]], guess)
    return guess


def _numeric(values: pd.Series) -> bool:
    return bool(types.is_numeric_dtype(values) and not types.is_bool_dtype(values))


def _whole(values: pd.Series) -> bool:
    return _numeric(values) and bool((values.dropna() % 1 == 0).all())


def _fits(role: str, values: pd.Series) -> bool:
    if role in ("start", "end", "birth"):
        return bool(types.is_datetime64_any_dtype(values))
    if role in ("id", "period", "area"):
        return _whole(values) or not _numeric(values)
    if not _numeric(values) or values.isna().all():
        return False
    if role == "claim_count":
        return _whole(values) and bool(values.min() >= 0 and values.median() < 100)
    if role == "loss":
        return bool(values.nunique() > 2)
    return role != "exposure" or bool((values > 0).mean() > 0.9)


def _outcomes(table: pd.DataFrame, free: list[str], roles: dict[str, str]) -> list[str]:
    """Columns that may be known only after the claims, and so would leak them into a model.

    One is suspect if its name says so, if it is mostly zero with a long tail as claims are, or if
    it is filled in only on the rows where such a column is.
    """
    suspects = [n for n in free if _OUTCOME_NAME.search(words(n)) or _like_claims(table[n])]
    known = [roles[role] for role in ("loss", "claim_count") if role in roles]
    patterns = [_absent(table[name]) for name in (*known, *suspects)]
    patterns = [pattern for pattern in patterns if 0 < pattern.mean() < 1]
    return [
        name
        for name in free
        if name in suspects
        or any(_tells(table[name], pattern) for pattern in patterns)
        or any(_follows(table[name], table[outcome]) for outcome in known)
    ]


def _like_claims(values: pd.Series) -> bool:
    if not _numeric(values) or values.nunique() <= 2:
        return False
    return bool((values == 0).mean() > 0.15 and values.skew() > 3)


def _absent(values: pd.Series) -> np.ndarray:
    return (values.isna() | (values == 0)).to_numpy(dtype=bool)


def _tells(values: pd.Series, absent: np.ndarray) -> bool:
    """Whether the column departs from one value just where an outcome occurs, or only there."""
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    marked = codes == np.bincount(codes[absent]).argmax()
    only_there = absent.mean() > 0.5 and (~marked).sum() >= 20 and absent[~marked].mean() < 0.1
    return bool(only_there or (marked != absent).sum() < 0.2 * min(absent.sum(), (~absent).sum()))


def _follows(values: pd.Series, outcome: pd.Series) -> bool:
    varies = _numeric(values) and values.nunique() > 1 and outcome.nunique() > 1
    return bool(varies and abs(values.rank().corr(outcome.rank())) > 0.9)


def _guess_outcome(table: pd.DataFrame, guess: Guess) -> None:
    """With no telling name, the largest column that looks like claims is offered as the loss."""
    amounts = [name for name in guess.outcomes if _fits("loss", table[name])]
    if amounts:
        guess.roles["loss"] = max(amounts, key=lambda name: table[name].sum())
        guess.outcomes.remove(guess.roles["loss"])
        guess.unsure["loss"] = "a guess from its values; it must be an amount, not a rate"


def _guess_id(table: pd.DataFrame, free: list[str], guess: Guess) -> None:
    """A code that recurs, but never twice in one period, names the client."""
    period = table[guess.roles["period"]]
    for name in free:
        values = table[name]
        recurs = _fits("id", values) and 1 < values.nunique() < 0.75 * len(table)
        if recurs and not pd.DataFrame({"id": values, "period": period}).duplicated().any():
            guess.roles["id"] = name
            guess.unsure["id"] = "a guess: it has one row in each period"
            return


def _sort_rating_columns(table: pd.DataFrame, guess: Guess) -> None:
    many: list[str] = []
    for name in table:
        values, levels = table[name], table[name].nunique()
        if levels <= 1:
            guess.left_out[name] = "it does not vary"
        elif types.is_datetime64_any_dtype(values):
            guess.left_out[name] = "a date; see `derived` for an age"
        elif twin := _twin(table, name, [*guess.factors, *guess.continuous]):
            guess.left_out[name] = f"it says the same as {twin}"
        elif levels <= (_MOST_NUMERIC_LEVELS if _numeric(values) else _MOST_FACTOR_LEVELS):
            guess.factors.append(name)
        elif levels > 0.5 * len(table) and (not _numeric(values) or "id" in words(name).split()):
            guess.left_out[name] = "it differs on most rows, as an id does"
        elif not _numeric(values):
            many.append(name)
        elif len(guess.continuous) < _MOST_CONTINUOUS:
            guess.continuous.append(name)
        else:
            guess.left_out[name] = "more numbers than a first run needs; add it to `continuous`"
    _nest(table, many, guess)


def _twin(table: pd.DataFrame, name: str, others: list[str]) -> str | None:
    """An earlier numeric column of which this one is a monotone transform."""
    if not _numeric(table[name]):
        return None
    ranks = table[name].rank()
    numeric = (other for other in others if _numeric(table[other]))
    with np.errstate(invalid="ignore", divide="ignore"):
        return next((o for o in numeric if abs(ranks.corr(table[o].rank())) > 0.999), None)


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
