"""Which rows are held out, and which folds suit the rest. No split ever looks at a loss."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from workbench.data.calendar import Calendar
from workbench.data.portfolio import CLIENT, EXPOSURE, PERIOD, Portfolio, Roles, client_codes
from workbench.errors import InputError
from workbench.models.engine.cells import group
from workbench.models.engine.inputs import encode
from workbench.validation.settings import ValidationSettings

_HOLDOUT_PARTS = 5


@dataclass(frozen=True)
class Split:
    """Positions of the rows to learn from and of the rows to score, each in rising order."""

    train: np.ndarray
    test: np.ndarray
    description: str  # names the test rows: "the last period (2018)"


@dataclass(frozen=True)
class Scheme:
    """The folds of a cross-validation, with positions in the rows that they were made from."""

    kind: str  # clients, periods or rows
    folds: tuple[Split, ...]
    description: str
    reason: str


def rates_clients(rows: pd.DataFrame, roles: Roles) -> bool:
    """Whether the id is a rating level, by name or because most groups hold one client.

    Folds of whole clients would then hide every group from its own model.
    """
    if CLIENT not in rows:
        return False
    if roles.client in (*roles.hierarchy, *roles.factors, roles.crossed or ""):
        return True
    if not roles.hierarchy:
        return False
    levels, client = [encode(rows, name) for name in roles.hierarchy], encode(rows, CLIENT).codes
    node, member = group([(each.codes, len(each.labels)) for each in levels], len(rows))
    is_shared = np.zeros(len(member), dtype=bool)
    is_shared[node[client != client.take(member).take(node)]] = True
    return bool(np.bincount(node)[~is_shared].sum() > len(rows) / 2)


def deal(units: np.ndarray, exposure: np.ndarray, parts: int, seed: int | list[int]) -> np.ndarray:
    """Each row's part, with a unit's rows together.

    Units are dealt at random within runs of similar exposure, so that no part collects the few
    very large clients that commercial books have.
    """
    random = np.random.default_rng(seed)
    size = np.bincount(units, exposure).astype(np.float32)  # sums in any order are then equal
    shuffled = random.permutation(len(size))
    by_size = shuffled[np.argsort(-size[shuffled], kind="stable")]
    hands = np.tile(np.arange(parts, dtype=np.int8), (-(-len(size) // parts), 1))
    part = np.empty(len(size), dtype=np.int8)
    part[by_size] = random.permuted(hands, axis=1).ravel()[: len(size)]
    return part[units]


def _split(tested: np.ndarray, description: str, learned: np.ndarray | None = None) -> Split:
    train = np.flatnonzero(~tested if learned is None else learned)
    return Split(train.astype(np.int32), np.flatnonzero(tested).astype(np.int32), description)


def _periods(rows: pd.DataFrame) -> np.ndarray:
    return np.sort(rows[PERIOD].unique()) if PERIOD in rows else np.empty(0, dtype=int)


def _units(rows: pd.DataFrame, kind: str, least: int, key: str) -> np.ndarray:
    if kind == "clients" and CLIENT not in rows:
        raise InputError(f"validation.{key} is 'clients', but there is no id. Set columns.id.")
    units = client_codes(rows) if kind == "clients" else np.arange(len(rows))
    if (count := units.max(initial=-1) + 1) < least:
        raise InputError(
            f"There are {count} {kind}, and validation.{key} needs {least} or more. "
            + ("Set it to 'rows'." if kind == "clients" else "Give a larger portfolio.")
        )
    return units


def choose_holdout(portfolio: Portfolio, settings: ValidationSettings, seed: int) -> Split:
    """The last period of three or more; else a seeded fifth of the clients; else of the rows."""
    rows, kind = portfolio.rows, settings.holdout
    periods = _periods(rows)
    if kind == "auto":
        by_client = CLIENT in rows and rows[CLIENT].nunique() >= _HOLDOUT_PARTS
        kind = "last_period" if len(periods) >= 3 else "clients" if by_client else "rows"
    if kind == "last_period":
        if len(periods) < 2:
            raise InputError(
                "validation.holdout is 'last_period', which needs two periods or more. "
                "Set columns.period, or hold out 'clients' or 'rows'."
            )
        name = f"the last period ({portfolio.calendar.label(int(periods[-1]))})"
        return _split(rows[PERIOD].to_numpy() == periods[-1], name)
    units = _units(rows, kind, _HOLDOUT_PARTS, "holdout")
    part = deal(units, rows[EXPOSURE].to_numpy(), _HOLDOUT_PARTS, [seed, 0])
    return _split(part == 0, f"a random fifth of the {kind}")


def choose_folds(training: Portfolio, settings: ValidationSettings, seed: int) -> Scheme:
    """The folds of the rows outside the hold-out."""
    rows, roles = training.rows, training.roles
    kind: str = settings.scheme
    reason = "The study file sets this scheme."
    if kind == "auto":
        kind, reason = _suitable_scheme(rows, roles)
    if kind == "periods":
        folds = _rolling_folds(rows, roles, settings.folds, training.calendar)
        name = f"{len(folds)} rolling out-of-time fold{'s' if len(folds) > 1 else ''}"
        return Scheme(kind, folds, name, reason)
    units = _units(rows, kind, 2, "scheme")
    count = int(np.clip((units.max() + 1) // 2, 2, settings.folds))  # one unit ranks nothing
    part = deal(units, rows[EXPOSURE].to_numpy(), count, [seed, 1])
    folds = tuple(_split(part == k, f"fold {k + 1}") for k in range(count))
    name = f"{count} folds of {'whole clients' if kind == 'clients' else 'random rows'}"
    return Scheme(kind, folds, name, reason)


def _suitable_scheme(rows: pd.DataFrame, roles: Roles) -> tuple[str, str]:
    periods = _periods(rows)
    if CLIENT not in rows:
        if len(periods) >= 3:
            return "periods", (
                "With no id, random folds would put one client's periods on both sides of a test."
            )
        return "rows", "The data have no id, and too few periods to roll forward."
    clients = rows[CLIENT].nunique()
    if clients == len(rows):
        return "clients", "Each client has one row."
    if rates_clients(rows, roles):
        why = "The client is a rating level, so folds of clients would hide each from its own model"
    elif clients < 2 * _HOLDOUT_PARTS:
        why = f"There are only {clients} clients"
    else:
        return "clients", "A client's rows stay together, so no fold tests a client that it knows."
    if len(periods) >= 3 or (len(periods) == 2 and _one_period_teaches(rows, roles)):
        return "periods", f"{why}."
    return "rows", f"{why}, and there are too few periods to learn credibility and roll forward."


def _one_period_teaches(rows: pd.DataFrame, roles: Roles) -> bool:
    """Credibility needs groups seen twice, which one period of yearly rows may not show."""
    if not roles.hierarchy:
        return True
    first = rows.loc[rows[PERIOD] == rows[PERIOD].min(), list(roles.hierarchy)]
    return bool(first.duplicated(keep=False).mean() > 0.5)


def _rolling_folds(
    rows: pd.DataFrame, roles: Roles, most: int, calendar: Calendar
) -> tuple[Split, ...]:
    """Each fold learns from all earlier periods, and from two or more unless periods are few."""
    periods = _periods(rows)
    if len(periods) < 2:
        raise InputError(
            "validation.scheme is 'periods', which needs two periods or more outside the hold-out. "
            "Set columns.period, or use 'clients' or 'rows'."
        )
    period = rows[PERIOD].to_numpy()
    span = max(1, len(periods) // (2 * most))  # with many short periods, test the later half
    few = len(periods) == 2 or (len(periods) == 3 and _one_period_teaches(rows, roles))
    earliest = 1 if few else 2
    folds = []
    for start in reversed(range(len(periods) - span, earliest - 1, -span)[:most]):
        first, last = periods[start], periods[start + span - 1]
        since, until = calendar.label(int(first)), calendar.label(int(last))
        name = f"period {since}" if span == 1 else f"periods {since} to {until}"
        folds.append(_split((period >= first) & (period <= last), name, period < first))
    return tuple(folds)
