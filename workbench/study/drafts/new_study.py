"""A new study folder: drafted from a file's columns, or on simulated data."""

import warnings
from pathlib import Path

import pandas as pd

from workbench.data.simulation.book import write_simulation
from workbench.errors import DataWarning, InputError
from workbench.files.date_text import parse_dates
from workbench.files.natural_types import with_natural_types
from workbench.files.origin import mark_origin
from workbench.files.reader import read_table
from workbench.study.document.yaml_file import read_yaml, write_yaml
from workbench.study.drafts.choices import Guess
from workbench.study.drafts.guess import guess_roles
from workbench.study.drafts.study_text import study_text

_STUDY = "study.yaml"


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
        text = study_text(guess_files(data_file, claims_file)[1], data_file, claims_file, folder)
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


def _table_to_guess_from(file: Path, doubts: list[str]) -> pd.DataFrame:
    """With numbers and dates as such. Either of two readings will do to tell a column's role."""
    texts, columns = read_table(file, text=True), {}
    for name in texts:
        try:
            column = with_natural_types(texts[[name]])[name]
        except InputError as error:
            doubts.append(str(error))
            mark_origin(alone := texts[[name]], decimal=",", date_order="dmy")
            try:
                column = with_natural_types(alone)[name]
            except InputError:
                column = alone[name].reset_index(drop=True)
        if column.dtype.kind in "if" and column.dropna().between(1900_01_01, 9999_12_31).all():
            days, wrong = parse_dates(column)  # written as 20210430
            column = column if wrong.any() or column.isna().all() else days
        columns[name] = column
    return pd.DataFrame(columns)


def guess_files(data_file: Path, claims_file: Path | None) -> tuple[list[pd.DataFrame], Guess]:
    """The tables of these files, and a guess at each column's role."""
    doubts: list[str] = []
    tables = [_table_to_guess_from(file, doubts) for file in (data_file, claims_file) if file]
    guess = guess_roles(*tables)
    guess.unreadable = doubts
    if guess.outcomes:
        warnings.warn(
            f"{', '.join(guess.outcomes)} may be known only after the claims, so the draft leaves "
            "them out. Add one as a factor only if it is known when a policy is priced.",
            DataWarning,
            stacklevel=2,
        )
    return tables, guess
