"""A new study folder: drafted from a file's columns, or on simulated data."""

import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from workbench.data.simulation.book import write_simulation
from workbench.errors import DataWarning, InputError
from workbench.files.reader import read_table
from workbench.study.document.yaml_file import read_yaml, write_yaml
from workbench.study.drafts.guess import Guess, guess_roles, named, words

_STUDY = "study.yaml"
_COLUMNS = {
    "exposure": "policy years, payroll or the like; 1 means one unit a row",
    "start": "the first day of cover",
    "end": "the day on which cover ends",
    "loss": "the amount of the claims",
    "claim_count": "the number of claims; with no loss, the study prices frequency",
    "id": "the client; folds keep a client's rows together",
    "period": "the year",
    "premium": "the amount now charged",
    "true_rate": "known only in simulated data",
    "claim_policy": "the claims file's name for the id",
}


def start_study(folder: Path, data_file: Path | None, claims_file: Path | None = None) -> Path:
    """Write `study.yaml` in `folder`. A file that is already there is never replaced."""
    if claims_file and not data_file:
        raise InputError(
            "--claims needs the policy file too: workbench init POLICIES --claims FILE"
        )
    path = _new_files(folder, [_STUDY])
    if data_file is None:
        text = _example().read_text(encoding="utf-8")
    else:
        text = draft_study(data_file, claims_file, folder)
    path.write_text(text, encoding="utf-8")
    return path


def start_simulated(folder: Path, companies: int, seed: int) -> Path:
    """Write the simulated files, with the default study set to read them."""
    tables = ("policies", "claims", "payments", "financials", "postcodes")
    path = _new_files(folder, [_STUDY, *(f"{name}.csv" for name in tables)])
    write_simulation(folder, companies, seed)
    document = read_yaml(_example())
    del document["data"]["simulate"]
    write_yaml(document, path)
    return path


def _example() -> Path:
    """The default study: inside an installed package, or beside a checkout's."""
    package = Path(__file__).resolve().parents[2]
    places = (folder / "params" / "workers_comp.yaml" for folder in (package, package.parent))
    return next(path for path in places if path.is_file())


def _new_files(folder: Path, names: list[str]) -> Path:
    for name in names:
        if (folder / name).exists():
            raise InputError(f"{folder / name} already exists. Choose another folder with --out.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder / names[0]


def draft_study(data_file: Path, claims_file: Path | None, folder: Path) -> str:
    """A commented study file for `folder`, with a guess at each column's role."""
    table = read_table(data_file)
    guess = guess_roles(table, claims_apart=claims_file is not None)
    if claims_file:
        _guess_claims(read_table(claims_file), guess)
    if guess.outcomes:
        warnings.warn(
            f"{', '.join(guess.outcomes)} may be known only after the claims, so the draft leaves "
            "them out. Add one as a factor only if it is known when a policy is priced.",
            DataWarning,
            stacklevel=2,
        )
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
        "",
        "columns:",
        *_columns(guess),
        "",
        *_rating(guess),
        "",
        "# report: {title: A new tariff, currency: EUR, exposure_unit: policy-year}",
    ]
    return "\n".join(lines) + "\n"


def _guess_claims(claims: pd.DataFrame, guess: Guess) -> None:
    if own := guess.roles.pop("loss", None):
        guess.left_out[own] = "the amounts come from the claims file"
    if loss := named("loss", claims, set()):
        guess.roles["loss"] = loss
    key = guess.roles.get("id")
    if key and words(key) not in map(words, claims) and (other := named("id", claims, set())):
        guess.roles["claim_policy"] = other


def _columns(guess: Guess) -> Iterator[str]:
    roles = guess.roles
    for role, meaning in _COLUMNS.items():
        if role in roles:
            note = f"CHECK: {guess.unsure[role]}" if role in guess.unsure else meaning
            yield f"  {role}: {_text(roles[role])}  # {note}"
        elif role == "exposure" and "start" not in roles:
            yield f"  exposure: 1  # CHECK: no column is named as one. It is {meaning}"
        elif role == "loss" and "claim_count" not in roles:
            yield f"  loss:  # CHECK: name the column with {meaning}"
        elif role in ("loss", "claim_count", "id", "period", "premium"):
            yield f"  # {role}:  # {meaning}"


def _rating(guess: Guess) -> Iterator[str]:
    roles, continuous = guess.roles, guess.continuous
    if "birth" in roles and {"period", "start"} & roles.keys():
        continuous = [*continuous, "age_at_start"]
        yield f"derived: {{age_at_start: {{age: {_text(roles['birth'])}}}}}"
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
    reasons = dict.fromkeys(guess.outcomes, "warning: it may be an outcome") | guess.left_out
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
