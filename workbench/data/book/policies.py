"""The policy file: its rows in scope, and which policy and client each row belongs to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.book.amounts import file_columns, with_formulas
from workbench.data.book.scope import passing
from workbench.data.derived.lookup import joint_keys
from workbench.data.portfolio import Note
from workbench.data.settings import DataSettings, PerilCover
from workbench.errors import InputError
from workbench.files.labels import MISSING
from workbench.files.levels import categorical, match_labels, spell_levels, text_series, written
from workbench.files.reader import Files
from workbench.words import counted


@dataclass(frozen=True, kw_only=True)
class Policies:
    """The lines of the policy file."""

    table: pd.DataFrame  # as it was read
    values: pd.DataFrame  # the same, with the amounts that formulas make
    rating: list[str]  # its columns that describe a risk
    scope: np.ndarray  # passes the filter
    client: pd.Categorical | None
    keys: dict[str, pd.Categorical]  # the columns that identify a policy
    number: np.ndarray | None  # one for each policy; a row with no key is a policy of its own
    notes: tuple[Note, ...]

    def numbers_in(self, claims: pd.DataFrame, settings: DataSettings) -> np.ndarray:
        """The number of each claim's policy, or -1."""
        assert self.number is not None
        data, theirs = settings.data, []
        for name, levels in self.keys.items():
            codes, labels = written(claims[settings.columns.join[name]], data.code_widths.get(name))
            labels, known = labels.mask(labels == "", MISSING), text_series(levels.categories)
            theirs.append(match_labels(labels, known, loosely=data.merge_spellings)[codes])
        keyed = ~_without_key(self.keys)
        found, own = joint_keys(theirs, [levels.codes[keyed] for levels in self.keys.values()])
        number_of = np.full(own.max(initial=-1) + 2, -1)
        number_of[own] = self.number[keyed]
        return number_of[found]


def read_policies(
    settings: DataSettings, files: Files, rating: list[str], optional: list[str]
) -> Policies:
    """Read the columns with a role and those of `rating`, and any of `optional`."""
    data, columns = settings.data, settings.columns
    _check_keys(settings)
    assert data.policies is not None
    amounts = [columns.exposure if isinstance(columns.exposure, str) else None, columns.premium]
    amounts += columns.outside_prices
    amounts += [*(() if data.claims else columns.loss_columns), *columns.count_columns]
    amounts += [each.column for each in columns.cover.values() if isinstance(each, PerilCover)]
    named = [columns.id, *columns.join, columns.period, columns.true_rate]
    named += [columns.start, columns.end]
    required = [*file_columns(amounts, settings), *filter(None, named), *rating, *data.filter]
    whole_rows = data.duplicates != "keep"
    table = files.read(data.policies, required, optional=optional, others=whole_rows, text=True)
    scope = passing(table, data.filter, period=columns.period, order=data.periods)
    if not scope.any():
        raise InputError(f"`data.filter` leaves no row of {data.policy_file}. Widen it.")

    spelt = {
        name: spell_levels(
            table[name], merge=data.merge_spellings, width=data.code_widths.get(name)
        )
        for name in dict.fromkeys(filter(None, [columns.id, *columns.join]))
    }
    keys = {name: spelt[name][0] for name in columns.join}
    client, notes = _clients(*spelt[columns.id], table.index) if columns.id else (None, [])
    return Policies(
        table=table,
        values=with_formulas(table, amounts, scope, settings),
        rating=list(dict.fromkeys(rating)),
        scope=scope,
        client=client,
        keys=keys,
        number=_numbers(keys) if keys else None,
        notes=tuple(notes),
    )


def _check_keys(settings: DataSettings) -> None:
    data, columns = settings.data, settings.columns
    if data.claims and not (columns.join and columns.loss):
        raise InputError(
            "A claims file needs `columns.id` (or `columns.match`) to join on and `columns.loss`. "
            "Set both."
        )
    for key in ("peril", "claim_date", "claim_id", "claim_policy", "claim_period"):
        if getattr(columns, key) and not data.claims:
            raise InputError(f"`columns.{key}` is a column of the claims file. Set `data.claims`.")
    timed, time = columns.period_name, "`columns.period`, or `start` and `end`"
    for given, key, needed, what in (
        (data.claim_filter, "claim_filter", data.claims, "`data.claims`"),
        (data.duplicates != "keep", "duplicates", columns.join, "`columns.id`"),
        (data.claim_lines == "distinct", "claim_lines", data.claims, "`data.claims`"),
        (data.claim_lines == "last", "claim_lines", columns.claim_id, "`columns.claim_id`"),
        (data.split_years, "split_years", timed and not columns.period, "dates and no period"),
        (data.observed_until, "observed_until", timed, time),
        (data.period_length, "period_length", timed, time),
        (data.periods_start, "periods_start", timed, time),
    ):
        if given and not needed:
            raise InputError(f"`data.{key}` needs {what}. Give that, or remove the key.")


def _without_key(keys: dict[str, pd.Categorical]) -> np.ndarray:
    return np.logical_and.reduce([levels == MISSING for levels in keys.values()])


def _numbers(keys: dict[str, pd.Categorical]) -> np.ndarray:
    codes = [levels.codes for levels in keys.values()]
    number = codes[0] if len(codes) == 1 else joint_keys([each[:0] for each in codes], codes)[1]
    alone = _without_key(keys)
    return np.where(alone, int(number.max()) + np.cumsum(alone), number)


def _clients(
    client: pd.Categorical, merged: dict[str, list[str]], lines: pd.Index
) -> tuple[pd.Categorical, list[Note]]:
    """The ids. Rows without one are strangers to each other."""
    notes = []
    if merged:
        text = f"{counted(len(merged), 'id')} written in several cases or spacings counted as one."
        notes.append(Note("spellings", text, len(merged)))
    if (blank := client == MISSING).any():
        own = f"{MISSING} " + text_series(lines[blank].astype("str"))
        codes = np.where(blank, len(client.categories) - 2 + np.cumsum(blank), client.codes)
        client = categorical(codes, pd.concat([text_series(client.categories[:-1]), own]))
        text = f"{counted(blank.sum(), 'row')} had no id; each is a client of its own."
        notes.append(Note("missing_id", text, int(blank.sum())))
    return client, notes
