"""A first guess at what each column of a portfolio is for, from its values and its name."""

from itertools import permutations

import pandas as pd

from workbench.data.period_labels import MONTHS_IN, read_labels
from workbench.errors import InputError
from workbench.study.drafts import amounts, joins, rating, shapes
from workbench.study.drafts.choices import Guess, columns_in
from workbench.study.drafts.names import read_name

_SAMPLE = 200_000
_MOST_PERIODS = 240
_OF_PERIODS = ("year", "period", "month", "policy", "claim", "of cover", "exposure", "id", "start")


def guess_roles(policies: pd.DataFrame, claims: pd.DataFrame | None = None) -> Guess:
    """Keys and dates first, then money, then exposure. What is left may be rated on."""
    guess = Guess()
    sample = policies.sample(_SAMPLE, random_state=0) if len(policies) > _SAMPLE else policies
    _guess_places_and_truth(sample, guess)
    _guess_cover_dates(sample, guess)
    _guess_period(policies, guess)
    _guess_id(policies, guess)
    counted = None
    if claims is not None:
        counted = joins.guess_join(policies, claims, guess)[sample.index]
        keys = {name for name in claims if name.casefold() in joins.claim_columns(guess)}
        amounts.guess_claims_amount(claims, keys, guess)
    amounts.guess_premium(sample, guess)
    amounts.guess_outcomes(sample, guess, counted)

    roles = ("claim_count",) if claims is not None else ("claim_count", "loss")
    names = [name for role in roles for name in columns_in(guess.roles.get(role))]
    known = [sample[name] for name in names if name in sample]
    known += [counted] if counted is not None and counted.any() else []
    average = claims is None and amounts.is_average(guess)
    totals = [each for each in known if not (average and each.name == guess.roles["loss"])]
    amounts.guess_exposure(sample, guess, totals[0] if totals else None)
    if average:
        amounts.multiply_average(guess)
    rating.set_aside_outcomes(sample, known, guess)
    rating.sort_rating_columns(sample, _measures_of_exposure(sample, guess), guess)
    for name in (guess.roles.get("id", ""), *guess.roles.get("match", ())):
        guess.left_out.pop(name, None)
    return guess


def _guess_places_and_truth(table: pd.DataFrame, guess: Guess) -> None:
    found: dict[str, object] = {}
    for name, values in table.items():
        words = read_name(str(name))
        if list(words.words) == ["true", "rate"] and shapes.is_numeric(values):
            found.setdefault("true_rate", name)
        postal = words.says("area") == 2 or {"post", "code"} <= words.words.keys()
        if postal and shapes.is_code(values):
            found.setdefault("area", name)
        if words.says("birth") == 2 and shapes.is_date(values):
            found.setdefault("birth", name)
        for role, limit in (("longitude", 360), ("latitude", 90)):
            if words.says(role) and shapes.is_numeric(values) and values.abs().max() <= limit:
                found.setdefault(role, name)
    for role, name in found.items():
        if role not in ("longitude", "latitude") or {"longitude", "latitude"} <= found.keys():
            guess.give(role, name)


def _days_between(table: pd.DataFrame, start: str, end: str) -> pd.Series:
    return (table[end].dt.tz_localize(None) - table[start].dt.tz_localize(None)).dt.days


def _guess_cover_dates(table: pd.DataFrame, guess: Guess) -> None:
    """Two dates that are named as a term's, or that lie up to a year apart and often just that."""
    dates = [
        str(n) for n, values in table.items() if shapes.is_date(values) and n not in guess.used
    ]
    scores = {}
    for start, end in permutations(dates, 2):
        days = _days_between(table, start, end)
        named = bool(read_name(start).says("start")) + bool(read_name(end).says("end"))
        yearly = days.between(0, 366).mean() > 0.9 and days.between(364, 366).mean() > 0.2
        if (days >= 0).mean() > 0.9 and (named == 2 or yearly):
            scores[start, end] = named + 1.5 * yearly
    if scores:
        start, end = max(scores, key=lambda pair: scores[pair])
        named = read_name(start).says("start") and read_name(end).says("end")
        guess.give("start", start, "" if named else f"a guess: {end} is up to a year later")
        guess.give("end", end)


def _period_months(values: pd.Series) -> int | None:
    """The months in each of these periods, 12 if they do not say; None if they are no periods."""
    if values.nunique() > _MOST_PERIODS and not shapes.is_date(values):
        return None
    if shapes.is_numeric(values) and not shapes.is_whole(values):
        return None
    try:
        labels = read_labels(values)
    except InputError:
        return None
    lengths = set(labels.months[labels.months > 0].tolist())
    return None if labels.wrong.any() else int(min(lengths, default=12))


def _guess_period(table: pd.DataFrame, guess: Guess) -> None:
    """A column that is named as the period of cover, or whose labels can be nothing else."""
    found = {}
    for name in (str(name) for name in table if name not in guess.used):
        words, values = read_name(name), table[name]
        named = words.says("year", "period", "month") and not words.besides(*_OF_PERIODS)
        plural = any(word.endswith("s") for word in words.words if word in ("years", "months"))
        counted = list(words.words) == ["time"] and shapes.is_whole(values)
        if plural or (words.says("claim", "exposure") and not _holds_years(values)):
            named = False
        worded = values.dtype == "str" and values.iloc[:100].str.contains(r"(?:19|20)\d\d").all()
        if (named or counted or worded) and (months := _period_months(values)):
            if words.says("month") and months == 12 and not shapes.is_date(values):
                continue  # the month of the year
            if named or counted or months < 12:
                dated = _holds_years(values) or bool(worded) or shapes.is_date(values)
                found[name] = 2 * dated + bool(named) + bool(words.says("year")) / 2, months
    if not found:
        return
    name = max(found, key=lambda name: found[name][0])
    others = ", ".join(other for other in found if other != name)
    doubt = f"it might be {others} instead" if others else ""
    guess.give("period", name, doubt if found[name][0] >= 2 else doubt or "its values name no year")
    if (months := found[name][1]) < 12:
        guess.data["period_length"] = next(k for k, n in MONTHS_IN.items() if n == months)
        guess.unsure["period_length"] = "as the labels say; `year` groups them into years"


def _holds_years(values: pd.Series) -> bool:
    return shapes.is_whole(values) and bool(values.dropna().between(1950, 2100).all())


def _guess_id(table: pd.DataFrame, guess: Guess) -> None:
    """A code that is named as the client's or the policy's, or that has one row in each period."""
    free = [str(n) for n, values in table.items() if n not in guess.used and shapes.is_code(values)]
    sizes = {name: table[name].nunique() for name in free}
    named = []
    for name in free:
        words = read_name(name)
        plain = not words.besides("id", "count", "client", "policy")
        many = sizes[name] > min(len(table) / 20, 50) and not shapes.is_like_counts(table[name])
        if plain and words.says("id", "client", "policy") and many:
            named.append(name)
    if named:  # a client may hold several policies, and folds must keep them together
        guess.give("id", min(named, key=lambda n: (not read_name(n).says("client"), sizes[n])))
        for name in set(named) - guess.used:
            guess.left_out[name] = "another id"
        guess.used.update(named)
    elif period := guess.roles.get("period"):
        for name in free:
            if 1 < sizes[name] < 0.75 * len(table) and not table.duplicated([name, period]).any():
                guess.give("id", name, "a guess: it has one row in each period")
                return


def _measures_of_exposure(table: pd.DataFrame, guess: Guess) -> list[pd.Series]:
    """The exposure and the length of the term, on which a tariff must not be rated."""
    exposure = guess.roles.get("exposure", "")
    formula = guess.formulas.get(exposure, "")
    measures = [table[n] for n in table if n == exposure or (n in guess.used and n in formula)]
    if "start" in guess.roles:
        days = _days_between(table, guess.roles["start"], guess.roles["end"])
        measures.append(days.rename("the dates of cover"))
    return measures
