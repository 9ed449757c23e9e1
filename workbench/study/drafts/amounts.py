"""Which columns hold the claims' amounts, their number, the premium and the exposure."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from workbench.study.drafts import shapes
from workbench.study.drafts.choices import Guess, columns_in
from workbench.study.drafts.names import read_name
from workbench.words import listed

_OF_MONEY = ("claim", "loss", "money", "paid", "total", "basis")
_OF_COUNTS = ("claim", "loss", "count", "total")
_OF_TIME = ("year", "period")


@dataclass(frozen=True)
class _Pick:
    """A value for a role: a column, columns to add up, or a column for each peril."""

    value: Any
    doubt: str = ""


def _others(chosen: str, rivals: list[str]) -> str:
    rivals = [name for name in rivals if name != chosen]
    return f"it might be {listed(rivals, 4)} instead" if rivals else ""


def _total_among(table: pd.DataFrame, names: list[str]) -> tuple[str, list[str]] | None:
    """The largest of these columns that is the sum of others among them, with those others."""
    for name in sorted(names, key=lambda name: -table[name].sum())[:4]:
        if parts := shapes.parts_of_total(table[name], table[names].drop(columns=name)):
            return name, parts
    return None


def _perils(names: list[str], concepts: tuple[str, ...]) -> dict[str, str] | None:
    """Each column by the words that set it apart, if all have some: ClaimAmountFire is fire."""
    own = [read_name(name).besides(*concepts) for name in names]
    shared = set.intersection(*map(set, own)) if own else set()
    perils = ["_".join(word for word in words if word not in shared) for words in own]
    apart = all(perils) and len(set(perils)) == len(names) > 1
    return dict(zip(perils, names, strict=True)) if apart else None


def _loss_evidence(table: pd.DataFrame, name: str, of_claims: bool) -> int:
    """From the name and the values. Each row of a claims file is a claim, so has an amount."""
    values, words = table[name], read_name(name)
    if values.nunique() <= (1 if of_claims else 2) or words.says("premium", "date") == 2:
        return 0
    if {"ln", "log"} & words.words.keys() or (values < 0).sum() > (values > 0).sum():
        return 0
    kind = max(words.says("loss"), words.says("paid", "money", "reserve"))
    plain = not words.besides(*_OF_MONEY)
    named = kind + (kind > 0 and words.says("claim", "loss") > 0) + (kind > 0 and plain)
    if not of_claims and words.says("money") and not words.says("claim", "loss") and not plain:
        named = 1  # the value of a vehicle, the amount of a deductible
    small = shapes.is_whole(values) and values[values != 0].median() < 20
    if not kind and words.says("claim", "average") and not words.says("count") and not small:
        named = 1 + (not words.besides("claim", "average", "total"))
    if of_claims:
        spread = values.nunique() > min(20, len(values) / 3) and values.skew() > 0.5
        shaped = spread + (not shapes.is_whole(values))
    else:
        shaped = 2 * (shapes.is_like_claims(values) and not small)
    against = 3 * (small and named < 3) + 3 * (words.says("past", "id") == 2)
    against += 2 * (words.says("count", "exposure", "size", "premium") > kind)
    return max(named + shaped - against, 0)


def _count_evidence(table: pd.DataFrame, name: str, amounts: list[str]) -> int:
    values, words = table[name], read_name(name)
    if not shapes.could_count(values) or words.says("past") == 2:
        return 0
    like_counts = shapes.is_like_counts(values)
    if values.is_unique and len(values) > 200:  # a claim's number, not a number of claims
        return 0
    plain = not words.besides(*_OF_COUNTS)
    if words.says("claim", "loss") and words.says("count"):
        named = 3
    elif words.says("claim", "count") and not words.says("money", "average"):
        named = 2 if plain else 1
    else:
        named = 0
    paired = any(shapes.go_together(values, table[other]) for other in amounts if other != name)
    paired = paired and values[values > 0].median() < 20
    return named + like_counts + 2 * paired + (paired and values.max() > 1) - (values.max() == 1)


def _pick_loss(table: pd.DataFrame, scores: dict[str, int], counts: list[str]) -> _Pick | None:
    names = sorted(scores, key=lambda name: (-scores[name], -table[name].sum()))
    for name in list(names):  # an average, a rate or a logarithm of another is not the amount
        averaged = read_name(name).says("average")
        if any(
            any(shapes.is_product(table[other], table[name], table[n]) for n in counts)
            or (averaged and not read_name(other).says("average") and scores[other] > 1)
            for other in names
            if other != name
        ):
            names.remove(name)
    if not names:
        return None
    best, by_name = names[0], read_name(names[0]).says(*_OF_MONEY[:4])
    unnamed = "" if by_name else "a guess from its values; it must be an amount, not a rate"
    found = _total_among(table, names)
    if found and (best == found[0] or best in found[1]):
        return _Pick(found[0], "" if by_name else f"it is the sum of {listed(found[1], 4)}")
    rivals = [name for name in table if name in names and scores[name] >= min(scores[best], 3)]
    general = ("claim", "loss", "total", "basis", "money")
    if whole := [name for name in rivals if not read_name(name).besides(*general)]:
        largest = max(whole, key=lambda name: table[name].sum())
        return _Pick(largest, _others(largest, rivals))
    paid, reserved = ([n for n in names if read_name(n).says(c)] for c in ("paid", "reserve"))
    if len(paid) == len(reserved) == 1 and paid != reserved:
        return _Pick([*paid, *reserved], "what is paid plus what is reserved, less no recovery")
    rivals = [n for n in rivals if not read_name(n).says("recovery", "reserve", "average")]
    twinned = any(shapes.are_twins(table[best], table[n], 0.95) for n in rivals if n != best)
    if not twinned and (perils := _perils(rivals, _OF_MONEY)):
        return _Pick(perils, "each is taken for a peril, since no column holds their total")
    return _Pick(best, unnamed or _others(best, rivals))


def _pick_count(table: pd.DataFrame, scores: dict[str, int], loss: Any) -> _Pick | None:
    names = sorted(scores, key=lambda name: (-scores[name], -table[name].sum()))
    if isinstance(loss, dict):
        paired = {
            peril: next((n for n in names if shapes.go_together(table[n], table[amount])), None)
            for peril, amount in loss.items()
        }
        if all(paired.values()) and len(set(paired.values())) == len(loss):
            return _Pick(paired)
    if not names:
        return None
    best = names[0]
    found = _total_among(table, names)
    if found and (best == found[0] or best in found[1]):
        return _Pick(found[0])
    rivals = [name for name in table if scores.get(name) == scores[best]]
    if not isinstance(loss, str) and (perils := _perils(rivals, _OF_COUNTS)):
        doubt = "each is taken for a peril, since no column holds their total"
        return _Pick(perils if loss is None else rivals, doubt)
    if isinstance(loss, str):  # the count must be of the claims that the amount is of
        paid = shapes.figures(table[loss]) != 0
        fitting = [n for n in names if (shapes.figures(table[n])[paid] > 0).mean() > 0.9]
        if (~paid).sum() > 20:
            fitting = [n for n in fitting if (shapes.figures(table[n])[~paid] > 0).mean() < 0.5]
        if not fitting:
            counted = sum(shapes.figures(table[name]) for name in rivals)
            whole = len(rivals) > 1 and shapes.go_together(pd.Series(counted), table[loss])
            return _Pick(rivals, "no column holds their total") if whole else None
        best, rivals = fitting[0], [name for name in rivals if name in fitting]
    words = read_name(best)
    named = words.says("claim", "loss") or (words.says("count") and scores[best] > 2)
    return _Pick(best, _others(best, rivals) if named else "a guess from its values")


def _free_numbers(table: pd.DataFrame, taken: set[str]) -> list[str]:
    return [str(name) for name in table if name not in taken and shapes.is_numeric(table[name])]


def guess_claims_amount(claims: pd.DataFrame, keys: set[str], guess: Guess) -> None:
    """The loss, among the columns of a claims file."""
    scores = {name: _loss_evidence(claims, name, True) for name in _free_numbers(claims, keys)}
    if pick := _pick_loss(claims, {name: n for name, n in scores.items() if n}, []):
        guess.roles["loss"] = pick.value
        guess.unsure |= {"loss": pick.doubt} if pick.doubt else {}


def _candidates(
    table: pd.DataFrame, numbers: list[str], claims: pd.Series | None
) -> tuple[dict[str, int], dict[str, int]]:
    """The columns that may be losses, and those that may be counts, with their evidence."""
    losses = {name: _loss_evidence(table, name, False) for name in numbers}
    amounts = [name for name in numbers if losses[name] > 1]
    counts = {name: _count_evidence(table, name, amounts) for name in numbers}
    if claims is not None:
        counts = {
            name: score + 3 * _counts_the_same(table[name], claims)
            for name, score in counts.items()
            if shapes.could_count(table[name]) and _covers(table[name], claims)
        }
    counts = {name: n for name, n in counts.items() if n > 1 and n >= losses[name]}
    # Where most rows have no claim, a column that is seldom zero is a value or a premium.
    sparse = claims is not None or any(shapes.is_like_claims(table[name]) for name in amounts)
    sparse = sparse or any(shapes.is_like_counts(table[name]) for name in counts)
    kept = {}
    for name in (name for name in numbers if losses[name] and name not in counts):
        words = read_name(name)
        paired = any(shapes.go_together(table[count], table[name]) for count in counts)
        seldom_zero = sparse and (shapes.figures(table[name]) == 0).mean() < 0.05
        unnamed = not words.says(*_OF_MONEY, "average") and max(counts.values(), default=0) > 2
        if not (paired or words.says("claim", "loss")) and (seldom_zero or unnamed):
            continue
        if losses[name] > 1 or paired or _rises(table, name, counts):
            kept[name] = losses[name] + 2 * paired
    return kept, counts


def _checked(table: pd.DataFrame, loss: _Pick, numbers: list[str]) -> _Pick:
    """A part gives way to a column of the total, and a loss on every row is doubted."""
    names = columns_in(loss.value)
    for name in numbers if loss.doubt else ():
        if name not in names and (
            shapes.is_like_claims(table[name]) or read_name(name).says("total")
        ):
            parts = shapes.parts_of_total(table[name], table[numbers].drop(columns=name))
            if set(names) & set(parts):
                return _Pick(name, f"it is the sum of {listed(parts, 4)}")
    named = loss.doubt or read_name(names[0]).says("claim", "loss")
    if not named and shapes.figures(table[names[0]]).all():
        return _Pick(loss.value, "every row has one; it must be the amount of the claims")
    return loss


def guess_outcomes(table: pd.DataFrame, guess: Guess, claims: pd.Series | None) -> None:
    """The loss and the claim count. `claims` is each row's number of lines in a claims file."""
    numbers = _free_numbers(table, guess.used)
    losses, counts = _candidates(table, numbers, claims)
    loss = _pick_loss(table, losses, list(counts)) if claims is None else None
    loss = _checked(table, loss, numbers) if loss else None
    count = _pick_count(table, counts, loss.value if loss else None)
    if claims is not None:
        guess.left_out |= dict.fromkeys(losses, "the amounts come from the claims file")
        guess.used.update(losses)
        if count and isinstance(count.value, dict):
            count = _Pick(list(count.value.values()), "no column holds their total")
    for role, pick in (("loss", loss), ("claim_count", count)):
        if pick:
            guess.give(role, pick.value, pick.doubt)


def is_average(guess: Guess) -> bool:
    """Whether the column that was taken for the loss is named as an average or a rate."""
    loss = guess.roles.get("loss")
    return isinstance(loss, str) and bool(read_name(loss).says("average"))


def multiply_average(guess: Guess) -> None:
    """An average becomes an amount by the number of claims, and a rate by the exposure."""
    loss, count, exposure = map(guess.roles.get, ("loss", "claim_count", "exposure"))
    per_exposure = {"rate", "ratio", "per"} & read_name(str(loss)).words.keys() or count is None
    by = exposure if per_exposure else count
    if isinstance(by, str) and by not in guess.formulas:
        doubt = f"{loss} is taken for the loss per unit of {by}"
        guess.derive("loss", "total_loss", "{} * {}", [str(loss), by], doubt)
    else:
        guess.unsure["loss"] = "its name says an average or a rate, but it must be an amount"


def _rises(table: pd.DataFrame, name: str, counts: dict[str, int]) -> bool:
    return any(shapes.are_twins(table[name], table[count], 0.8) for count in counts)


def _covers(count: pd.Series, claims: pd.Series) -> bool:
    """Whether most rows with a count have a line in the claims file."""
    return not claims.any() or bool((claims[shapes.figures(count) > 0] > 0).mean() > 0.5)


def _counts_the_same(count: pd.Series, claims: pd.Series) -> bool:
    return bool(claims.any() and (shapes.figures(count) == claims)[claims > 0].mean() > 0.9)


def guess_premium(table: pd.DataFrame, guess: Guess) -> None:
    """The whole premium: one peril's would make the book look underpriced."""
    names = [
        name
        for name in _free_numbers(table, guess.used)
        if read_name(name).says("premium") and not read_name(name).says("average", "past")
        if table[name].nunique() > 2
    ]
    guess.left_out |= dict.fromkeys(names, "a premium, or a part of one")
    guess.used.update(names)
    general = ("premium", "total", "basis", "money", "policy", *_OF_TIME)
    whole = [name for name in names if not read_name(name).besides(*general)]
    if found := _total_among(table, names):
        guess.give("premium", found[0])
    elif whole:
        best = max(whole, key=lambda name: ("earned" in read_name(name).words, table[name].sum()))
        guess.give("premium", best, _others(best, whole))
    elif len(names) == 1:
        guess.give("premium", names[0], "it must be the premium for all that the loss covers")
    elif names:
        doubt = "no column is the whole premium, so these are taken for its parts"
        guess.derive("premium", "total_premium", " + ".join(["{}"] * len(names)), names, doubt)
    guess.left_out.pop(guess.roles.get("premium", ""), None)


def _exposure_evidence(values: pd.Series, outcome: pd.Series | None) -> float:
    """Two or more is enough. A name in full gives that, and otherwise the values must agree."""
    words, positive = read_name(str(values.name)), values[values > 0]
    if len(positive) < 0.8 * len(values) or words.says("average", "past", "birth") == 2:
        return 0
    units = shapes.units_in_a_year(values)
    unit_named = words.says("day" if units == 365 else "month" if units == 12 else "year")
    policy_years = words.says("year") and words.says("policy", "client", "size") and not units
    named = words.says("exposure") + min(words.says("size") + bool(policy_years), 1)
    named += bool(units and unit_named) + ("expo" in words.words)
    growth = float("nan") if outcome is None else shapes.growth_with(values, outcome)
    in_step = 0.6 < growth < 1.4
    full_years = bool(units) and (positive >= 0.99 * (units or 1)).mean() > 0.15
    if units == 12 and not named:  # as likely the month of the year
        return 0
    wide = positive.quantile(0.95) > 30 * positive.quantile(0.05)
    shaped = bool(units) + (full_years and not growth < 0.2) + in_step * (1 + wide)
    if named == 1 and not units and outcome is None:
        shaped += 1
    closeness = 0.5 - min(abs(growth - 1), 0.5) if in_step else 0
    whole = 0.6 * (bool(named) and not words.besides("exposure", "total", "basis"))
    return 1.5 * named * (named > 1) + (named == 1) + shaped + closeness + whole * bool(shaped)


def guess_exposure(table: pd.DataFrame, guess: Guess, outcome: pd.Series | None) -> None:
    """A column of cover, or else the measure of size with which the claims grow in step."""
    numbers = _free_numbers(table, guess.used)
    scores = {name: _exposure_evidence(table[name], outcome) for name in numbers}
    if "start" in guess.roles:  # the dates give the exposure, unless a column plainly does
        scores = {name: n for name, n in scores.items() if read_name(name).says("exposure")}
    names = sorted((name for name in scores if scores[name] >= 2), key=lambda n: -scores[n])
    if not names:
        return
    best, named = names[0], [name for name in names if read_name(name).says("exposure")]
    guess.left_out |= dict.fromkeys(set(named) - {best}, "another measure of exposure")
    guess.used.update(named)
    units, words = shapes.units_in_a_year(table[best]), read_name(best)
    if units in (12, 365) and not words.says("year"):
        doubt = f"{best} is taken for the {'months' if units == 12 else 'days'} of cover"
        guess.derive("exposure", "years_of_cover", f"{{}} / {units}", [best], doubt)
    elif any(word.startswith("expo") for word in words.words):
        guess.give("exposure", best, _others(best, named))
    else:
        source = "its name and values" if words.says("exposure", "size") else "its values"
        guess.give("exposure", best, f"a guess from {source}; claims must grow in step with it")
