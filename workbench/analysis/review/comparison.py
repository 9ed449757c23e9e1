"""Two tariffs on the same risks: their relativities, who moves, and why."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.analysis.review.change_parts import (
    Cause,
    LoadingName,
    Parts,
    PricedRisks,
    split_change,
)
from workbench.analysis.review.side_by_side import Alignment, Classified, Subject
from workbench.analysis.review.study_risks import risks_in_force
from workbench.errors import InputError
from workbench.files.export import without_apostrophes
from workbench.files.origin import origin
from workbench.files.reader import read_table
from workbench.study.study import Study
from workbench.tariff.lines import loading_label
from workbench.tariff.quotes import failure_lines, price_risks, with_columns
from workbench.tariff.renewal.impact import change_bands
from workbench.tariff.risks import Risks, read_risks
from workbench.tariff.tariff import Tariff

_Location = str | os.PathLike[str]
FAR = 0.10  # a change that a policyholder notices
_LEAST_SEGMENT = 0.01  # of the exposure
_MOVERS = 10  # each way
_NOISE = 1e-12  # of the premium; a smaller part is rounding error


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TariffComparison:
    """What `compare_tariffs` finds. Totals are over the risks that both tariffs price."""

    old: Tariff
    new: Tariff
    changes: pd.DataFrame
    relativities: pd.DataFrame
    parts: pd.DataFrame
    distribution: pd.DataFrame
    segments: pd.DataFrame
    movers: pd.DataFrame
    unpriced: pd.DataFrame  # by `tariff` and `reason`, the number of `risks`
    notes: pd.DataFrame  # the same, for the remarks on risks that are priced
    compared: int
    old_total: float
    new_total: float
    quantiles: dict[float, float]  # of a risk's change
    mean_move: float  # the premium that moves either way, over the old total
    share_far: float  # of the risks, those that change by over 10%

    @property
    def change(self) -> float:
        """Of the total premium, as a fraction."""
        return self.new_total / self.old_total - 1

    def __repr__(self) -> str:
        return (
            f"<TariffComparison of {self.compared:,} risks: {self.change:+z.1%} in total, and "
            f"{self.share_far:.0%} change by over {FAR:.0%}>"
        )

    def _repr_html_(self) -> str:
        percent = dict.fromkeys(("change", "spread"), "{:.1%}".format)
        table = self.parts.to_html(formatters=percent, float_format="{:,.2f}".format, border=0)
        return f"<p>{escape(repr(self).strip('<>'))}</p>{table}"


def compare_tariffs(
    old: Tariff | _Location,
    new: Tariff | _Location,
    risks: pd.DataFrame | Study | _Location,
    **reading: Any,
) -> TariffComparison:
    """Price the same risks by two tariffs, and say what changes, for whom, and why.

    A premium is the last figure of `quote`: with caps and the minimum, or for a tariff of claim
    counts, the expected claims. A risk that either tariff refuses is in no total.

    Parameters
    ----------
    old : Tariff or path
        The tariff to compare with, or its `tariff.json`.
    new : Tariff or path
        The other.
    risks : DataFrame, Study or path
        The raw columns that `quote` needs, for both tariffs. A study, or its .yaml file, stands
        for its policies in force, with each tariff's latest experience factors.
    **reading : optional
        For a file that is ambiguous, the options of `read_table`.

    Returns
    -------
    TariffComparison
        With `old_total`, `new_total`, their `change`, and these DataFrames:

        - `changes`: the risks, with `old_premium`, `new_premium`, `change`, its `main_cause`, and
          the `problem` of one that has no price;
        - `relativities`: `old` and `new` for each class that the tariffs have in common;
        - `parts`: the total change by table and by line of the price, whose `amount` adds up;
        - `distribution`: the risks by band of change;
        - `segments` and `movers`: the classes and the risks that move most.

    Examples
    --------
    >>> import workbench as wb
    >>> old = wb.Study.open("study.yaml")
    >>> new = old.with_settings({"tariff.commercial.profit": 0.08})
    >>> compared = wb.compare_tariffs(old.tariff, new.tariff, "policies.csv")
    >>> round(float(compared.parts["amount"].sum()) / (compared.new_total - compared.old_total), 9)
    1.0
    """
    tariffs = [as_tariff(old), as_tariff(new)]
    if isinstance(risks, str | os.PathLike) and not is_study_file(risks):
        risks = without_apostrophes(read_table(risks, text=True, **reading))
    elif reading:
        raise InputError(
            f"`{min(reading)}` is for a file of risks, and none is read. Leave it out."
        )
    if isinstance(risks, str | os.PathLike | Study):
        study = risks if isinstance(risks, Study) else Study.open(risks)
        return compare_on(risks_in_force(study, tariffs), *tariffs, renewing=True)
    if not isinstance(risks, pd.DataFrame):
        raise InputError(f"The risks are a {type(risks).__name__}. Give a DataFrame, or a file.")
    if risks.empty:
        raise InputError(f"{origin(risks).get('name', 'The table')} has no risks. Give some.")
    return compare_on(risks, *tariffs, renewing=False)


def compare_on(
    frame: pd.DataFrame, old: Tariff, new: Tariff, *, renewing: bool
) -> TariffComparison:
    """Risks that are `renewing` get the latest experience factors, whatever their date."""
    _check_alike(old, new)
    tariffs = {"old": old, "new": new}
    read = {name: _read(name, tariff, frame) for name, tariff in tariffs.items()}
    if renewing:
        future = np.full(len(frame), np.nan)
        read = {name: replace(own, period=future) for name, own in read.items()}
    both = ~(read["old"].problems.flagged | read["new"].problems.flagged)
    if not both.any():
        name = "old" if read["old"].problems.flagged.any() else "new"
        lines = "\n".join(failure_lines(frame, read[name]))
        raise InputError(f"No risk is priced by both tariffs. By the {name} one, {lines}")
    priced = {name: _priced(tariffs[name], own) for name, own in read.items()}
    premiums = {
        name: np.where(read[name].problems.flagged, np.nan, own.lines[-1].amount)
        for name, own in priced.items()
    }
    before, after = (np.where(both, own, 0.0) for own in premiums.values())
    if not before.sum() > 0:
        raise InputError("The old tariff charges these risks nothing. Check their exposure.")

    exposure = np.where(read["new"].exposure >= 0, read["new"].exposure, read["old"].exposure)
    alignment = Alignment({name: own.side for name, own in priced.items()}, exposure)
    noise = _NOISE * np.maximum(before, after)
    parts = {
        cause: amounts
        for cause, own in split_change(priced["old"], priced["new"], alignment).items()
        if (np.abs(amounts := np.where(both, own, 0.0)) > noise).any()
    }
    with np.errstate(divide="ignore", invalid="ignore"):
        change = np.where(both, np.where(after == before, 0.0, after / before - 1), np.nan)
    added = {
        "old_premium": premiums["old"],
        "new_premium": premiums["new"],
        "change": np.where(np.isfinite(change), change, np.nan),
        "main_cause": _main_causes(parts, alignment, after - before, noise),
        "problem": _problems(read),
    }
    relativities = alignment.relativities({"old_premium": before, "new_premium": after})
    finite = change[np.isfinite(change)]
    return TariffComparison(
        old=tariffs["old"],
        new=tariffs["new"],
        changes=with_columns(
            frame,
            {n: pd.array(v, dtype="str") if v.dtype == object else v for n, v in added.items()},
        ),
        relativities=relativities,
        parts=_totalled(parts, alignment, before),
        distribution=_distribution(change[both], before[both], after[both]),
        segments=_segments(relativities, alignment),
        movers=_movers(frame, tariffs["new"], pd.DataFrame(added), np.abs(after - before) > noise),
        unpriced=_counted({name: own.problems.counts for name, own in read.items()}),
        notes=_counted({name: own.notes.counts for name, own in read.items()}),
        compared=int(both.sum()),
        old_total=float(before.sum()),
        new_total=float(after.sum()),
        quantiles={share: float(np.quantile(finite, share)) for share in (0.05, 0.5, 0.95)},
        mean_move=float(np.abs(after - before).sum() / before.sum()),
        share_far=share_far(before[both], after[both]),
    )


def share_far(old: np.ndarray, new: np.ndarray) -> float:
    """The share of the premiums that change by over 10%. One that is capped there does not."""
    return float(np.mean(np.abs(new - old) > (FAR + 1e-9) * old))


def as_tariff(given: Tariff | _Location) -> Tariff:
    if isinstance(given, str | os.PathLike):
        return Tariff.load(given)
    if not isinstance(given, Tariff):
        raise InputError(
            f"A tariff is needed, and not a {type(given).__name__}. Give `study.tariff`, or the "
            "path of a tariff.json."
        )
    return given


def is_study_file(path: _Location) -> bool:
    return Path(path).suffix.lower() in (".yaml", ".yml")


def _check_alike(old: Tariff, new: Tariff) -> None:
    if old.prices != new.prices:
        raise InputError(
            f"The old tariff prices {old.prices} and the new one {new.prices}, so they cannot be "
            "compared. Give two tariffs of amounts, or two of claim counts."
        )


def _read(name: str, tariff: Tariff, frame: pd.DataFrame) -> Risks:
    try:
        return read_risks(tariff, frame)
    except InputError as error:
        raise InputError(f"For the {name} tariff: {error}") from None


def _priced(tariff: Tariff, risks: Risks) -> PricedRisks:
    lines = price_risks(tariff, risks)[1]
    return PricedRisks(Classified(tariff, risks.classes), risks.offset, risks.exposure, lines)


def _name(cause: Cause, alignment: Alignment) -> str:
    if isinstance(cause, Subject):
        return alignment.title(cause)
    return loading_label(cause.name) if isinstance(cause, LoadingName) else str(cause.value)


def _main_causes(
    parts: Parts, alignment: Alignment, moved: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """The part that pushes each risk furthest in the direction of its change."""
    names, furthest = np.full(len(moved), "", dtype=object), np.zeros(len(moved))
    direction = np.sign(moved) * (np.abs(moved) > noise)
    for cause, amounts in parts.items():
        further = amounts * direction > furthest
        names[further], furthest[further] = _name(cause, alignment), (amounts * direction)[further]
    return names


def _problems(read: dict[str, Risks]) -> np.ndarray:
    old, new = (own.problems.texts for own in read.values())
    said = np.full(len(old), "", dtype=object)
    for at in np.flatnonzero((old != "") | (new != "")):
        own = {"both": old[at]} if old[at] == new[at] else {"old": old[at], "new": new[at]}
        said[at] = "; ".join(f"{name}: {text}" for name, text in own.items() if text)
    return said


def _totalled(parts: Parts, alignment: Alignment, old: np.ndarray) -> pd.DataFrame:
    """`spread` is what a part moves between risks, beyond the same percentage for all."""
    total = old.sum()
    rows = [
        (
            _name(cause, alignment),
            isinstance(cause, Subject),
            amounts.sum(),
            amounts.sum() / total,
            np.abs(amounts - old * amounts.sum() / total).sum() / total,
        )
        for cause, amounts in parts.items()
    ]
    frame = pd.DataFrame(rows, columns=["part", "is_table", "amount", "change", "spread"])
    return frame.astype({"is_table": bool, "amount": float, "change": float}).set_index("part")


def _distribution(change: np.ndarray, old: np.ndarray, new: np.ndarray) -> pd.DataFrame:
    band, names = change_bands(change)
    sums = {"risks": None, "old_premium": old, "new_premium": new}
    columns = {name: np.bincount(band, values, len(names)) for name, values in sums.items()}
    return pd.DataFrame(columns, pd.Index(names, name="change"))


def _segments(relativities: pd.DataFrame, alignment: Alignment) -> pd.DataFrame:
    """The classes of single variables that are large enough to matter, the largest rise first."""
    variables = {column for subject in alignment.subjects for column in subject.columns}
    whole = relativities[(relativities["peril"] == "") & relativities["factor"].isin(variables)]
    share = whole["exposure"] / (alignment.exposure.sum() or 1)
    frame = whole[["factor", "level", "old_premium", "new_premium"]].assign(share=share)
    frame = frame[(share >= _LEAST_SEGMENT) & (whole["old_premium"] > 0)]
    frame = frame.assign(
        factor=frame["factor"].map(alignment.label),
        change=frame["new_premium"] / frame["old_premium"] - 1,
    )
    return frame.sort_values("change", ascending=False, kind="stable", ignore_index=True)


def _movers(
    frame: pd.DataFrame, tariff: Tariff, added: pd.DataFrame, moves: np.ndarray
) -> pd.DataFrame:
    """The largest rises and falls in money, by the risk's place counted from 1."""
    amount = (added["new_premium"] - added["old_premium"])[moves]
    rises, falls = amount[amount > 0].nlargest(_MOVERS), amount[amount < 0].nsmallest(_MOVERS)
    places = np.concatenate([rises.index, falls.index[::-1]]).astype(int)
    movers = added.iloc[places].drop(columns="problem").set_axis(pd.Index(places + 1, name="row"))
    named = [at for at, name in enumerate(frame.columns) if name == tariff.columns.id]
    if named:
        movers.insert(0, "id", frame.iloc[places, named[0]].astype("str").to_numpy())
    return movers


def _counted(counts: dict[str, dict[str, int]]) -> pd.DataFrame:
    rows = [(name, *each) for name, own in counts.items() for each in own.items()]
    return pd.DataFrame(rows, columns=["tariff", "reason", "risks"])
