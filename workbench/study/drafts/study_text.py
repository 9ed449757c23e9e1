"""A guess at the roles, written as a study file in which each doubt is marked CHECK."""

import json
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from workbench.study.drafts.choices import Guess

_COLUMNS = {
    "exposure": "policy years, payroll or the like; 1 means one unit a row",
    "start": "the first day of cover",
    "end": "the day on which cover ends",
    "loss": "the amount of the claims",
    "claim_count": "the number of claims; with no loss, the study prices frequency",
    "id": "the client; folds keep a client's rows together",
    "match": "what joins the claims to the policies",
    "period": "the year, or a shorter period",
    "premium": "the amount now charged",
    "true_rate": "known only in simulated data",
    "claim_policy": "the claims file's name for the id",
    "claim_period": "the claims file's name for the period",
    "claim_date": "the day of the accident",
}


def study_text(guess: Guess, data_file: Path, claims_file: Path | None, folder: Path) -> str:
    """A commented study file for `folder`."""
    name = re.sub(r"[^\w -]+", "_", data_file.name.partition(".")[0]).strip() or "study"
    lines = [
        "# Drafted from the names and values of the columns. "
        "Check every line before you rely on it.",
        "format: 1",
        f"name: {_text(name)}",
        "",
        "data:",
        f"  policies: {_text(_relative(data_file, folder))}",
        f"  claims: {_text(_relative(claims_file, folder))}"
        if claims_file
        else "  # claims: claims.csv  # then `loss` names its amounts, joined on id and period",
        *(f"  {key}: {value}  {_check(guess.unsure[key])}" for key, value in guess.data.items()),
        *(f"  {_check(doubt)}" for doubt in guess.unreadable),
        "",
        "columns:",
        *_columns(guess),
        "",
        *_rating(guess),
        "",
        "# report: {title: A new tariff, currency: EUR, exposure_unit: policy-year}",
    ]
    return "\n".join(lines) + "\n"


def _check(doubt: str) -> str:
    return f"# CHECK: {_one_line(doubt)}"


def _columns(guess: Guess) -> Iterator[str]:
    roles = guess.roles
    for role, meaning in _COLUMNS.items():
        note = _check(guess.unsure[role]) if role in guess.unsure else f"# {meaning}"
        if role in roles:
            yield f"  {role}: {_value(roles[role])}  {note}"
        elif role == "exposure" and "start" not in roles:
            yield f"  exposure: 1  {_check(f'no column looks like one. It is {meaning}')}"
        elif role == "loss" and "claim_count" not in roles:
            yield f"  loss:  {_check(f'name the column with {meaning}')}"
        elif role in guess.unsure or role in ("loss", "claim_count", "id", "period", "premium"):
            yield f"  # {role}:  {note}"


def _rating(guess: Guess) -> Iterator[str]:
    roles, continuous = guess.roles, guess.continuous
    reasons = dict.fromkeys(guess.outcomes, "warning: it may be an outcome") | guess.left_out
    derived = {name: {"formula": formula} for name, formula in guess.formulas.items()}
    if "birth" in roles and {"period", "start"} & roles.keys():
        continuous = [*continuous, "age_at_start"]
        derived["age_at_start"] = {"age": roles["birth"]}
    elif "birth" in roles:
        reasons[roles["birth"]] = "a date; see `derived` for an age"
    if derived:
        yield "derived:"
        yield from (f"  {name}: {_value(how)}" for name, how in derived.items())
        yield ""
    yield "# Warning: rate only on what is known when a policy is priced. A column that is filled"
    yield "# in after a claim makes a model look perfect, and its prices wrong."
    yield f"factors: {_list(guess.factors)}"
    yield f"continuous: {_list(continuous)}  # banded; a number that is a code belongs in factors"
    if guess.hierarchy:
        yield f"hierarchy: {_list(guess.hierarchy)}  # priced by credibility, top level first"
    else:
        yield "# hierarchy: [industry, branch]  # many levels, priced by credibility; top first"
    if guess.crossed:
        yield f"crossed: {_text(guess.crossed)}  # many levels, outside the hierarchy"
    place = [f"{k}: {_text(roles[k])}" for k in ("area", "longitude", "latitude") if k in roles]
    if place:
        yield f"spatial: {{{', '.join(place)}}}"
    rated = {*guess.factors, *guess.continuous, *guess.hierarchy, guess.crossed}
    yield from (_check(f"{name}: {why}") for name, why in guess.doubted.items() if name in rated)
    if reasons:
        yield from ("", "# Left out:")
        yield from (f"#   {_text(name)}: {_one_line(reason)}" for name, reason in reasons.items())


def _one_line(comment: str) -> str:
    return " ".join(comment.split())


def _relative(file: Path, folder: Path) -> str:
    """From the study's folder if the file is near it, and otherwise in full."""
    file, folder = file.resolve(), folder.resolve()
    near = file.is_relative_to(folder.parent)
    return Path(os.path.relpath(file, folder) if near else file).as_posix()


def _text(value: str) -> str:
    """The value as YAML text, in quotes unless it is a plain word or path."""
    simple = re.fullmatch(r"[A-Za-z_/][\w./-]*|\.\./[\w./-]+", value)
    reserved = value.lower() in ("true", "false", "null")
    return value if simple and not reserved else json.dumps(value, ensure_ascii=False)


def _list(values: Iterable[str]) -> str:
    return f"[{', '.join(map(_text, values))}]"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_text(key)}: {_text(each)}' for key, each in value.items())}}}"
    return _text(value) if isinstance(value, str) else _list(value)
