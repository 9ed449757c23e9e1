"""Plain summaries of a portfolio's rows: one-way tables, associations and gaps."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from workbench.data.areas import read_outlines
from workbench.data.portfolio import COUNT, EXPOSURE, LOSS, REPORTED, by_peril, outcome_column
from workbench.data.target import covers
from workbench.files.labels import MISSING
from workbench.files.levels import match
from workbench.study.fits import book_basis
from workbench.study.study import Study

_REACH = 1.5  # how far the territory runs past a point, in wide gaps between neighbours
_MOST_ACROSS = 200  # or in parts of its width, if that is further
_SAMPLE = 500_000  # rows beyond which associations are measured on a seeded sample


def _figure(value: float) -> str:
    for scale, suffix in ((1e9, "bn"), (1e6, "m"), (1e3, "k")):
        if abs(value) >= max(scale, 1e4):
            return f"{value / scale:.6g}{suffix}"
    return f"{value:.6g}"


def _even_cuts(values: np.ndarray, weights: np.ndarray, bands: int) -> np.ndarray:
    """Round cuts that share the weight evenly, even if one value holds much of it."""
    sums = pd.Series(weights).groupby(values).sum()
    points, below = sums.index.to_numpy(), np.cumsum(sums.to_numpy())
    places, done = [], 0.0
    for left in range(bands, 1, -1):
        misses = np.abs(below - done - (below[-1] - done) / left)
        place = int(np.argmin(np.where(below > done, misses, np.inf))) + 1
        if place < len(points) and below[place - 1] > done:
            places.append(place)
            done = below[place - 1]
    cuts = np.unique(points[places])
    for digits in range(2, 7):
        rounded = np.array([float(f"{cut:.{digits}g}") for cut in cuts])
        if len(cuts) > 1 and np.abs(rounded - cuts).max() < np.median(np.diff(cuts)) / 2:
            rounded = rounded.round(
                digits - 1 - int(np.floor(np.log10(np.median(np.abs(cuts)) or 1)))
            )
            edges = np.searchsorted(points, np.concatenate([rounded + 0.0, [np.inf]]))
            if (np.diff(edges, prepend=0) > 0).all():  # no band is left empty
                return rounded + 0.0
    return cuts


def grouped(rows: pd.DataFrame, column: str, bands: int = 8) -> pd.Categorical:
    """A column as levels. Numbers fall in bands of about equal exposure, each from its cut up."""
    if isinstance(rows[column].dtype, pd.CategoricalDtype):
        return pd.Categorical(rows[column])
    return _banded(rows, column, bands)[0]


def printed_cuts(rows: pd.DataFrame, column: str, bands: int = 8) -> list[str]:
    """The cuts between the bands of `grouped`; none where it gives each value a level."""
    is_level = isinstance(rows[column].dtype, pd.CategoricalDtype)
    return [] if is_level else _banded(rows, column, bands)[1]


def _banded(rows: pd.DataFrame, column: str, bands: int) -> tuple[pd.Categorical, list[str]]:
    values, printed = rows[column].to_numpy(dtype=float), []
    known = ~np.isnan(values)
    distinct = pd.unique(values[known])
    if len(distinct) <= (60 if rows[column].dtype.kind == "i" else bands + 4):
        cuts, labels = np.sort(distinct)[1:], [f"{value:.10g}" for value in np.sort(distinct)]
    else:
        stride = len(values) // _SAMPLE + 1
        weights = rows[EXPOSURE].to_numpy()[known][::stride]
        cuts = _even_cuts(values[known][::stride], weights, bands)
        cuts = cuts if len(cuts) else np.sort(distinct)[1:2]
        printed = [_figure(cut) for cut in cuts]
        middle = [f"{low} to {high}" for low, high in pairwise(printed)]
        if all(map(str.isdigit, printed)) and (distinct % 1 == 0).all():
            ends = ((int(low), int(high) - 1) for low, high in pairwise(printed))
            middle = [f"{low} to {high}" if high > low else str(low) for low, high in ends]
        labels = [f"< {printed[0]}", *middle, f"≥ {printed[-1]}"]
    labels = (
        labels if len(set(labels)) == len(labels) else [f"band {n + 1}" for n in range(len(labels))]
    )
    codes = np.where(known, np.searchsorted(cuts, values, side="right"), len(labels))
    return pd.Categorical.from_codes(codes, [*labels, MISSING]), printed


def one_way(
    rows: pd.DataFrame, columns: str | Sequence[str] | None = None, bands: int = 8
) -> pd.DataFrame:
    """Rows, exposure, claims and loss, and their ratios, by level; with no column, in all."""
    totals = {"exposure": EXPOSURE, "claims": COUNT, "reported": REPORTED, "loss": LOSS}
    frame = pd.DataFrame({new: rows[old] for new, old in totals.items() if old in rows}, copy=False)
    names = [columns] if isinstance(columns, str) else list(columns or ())
    keys = [grouped(rows, name, bands) for name in names] or [np.zeros(len(rows), dtype=np.int8)]
    groups = frame.groupby(keys, observed=True)
    table = groups.sum().rename_axis(names or None)
    table.insert(0, "rows", groups.size().to_numpy())
    if COUNT in rows:
        table["frequency"] = table["claims"] / table["exposure"]
    if COUNT in rows and LOSS in rows:
        table["severity"] = table["loss"] / table["claims"].where(table["claims"] > 0)
    if LOSS in rows:
        table["loss_cost"] = table["loss"] / table["exposure"]
    return table


def one_way_by_peril(rows: pd.DataFrame, perils: Sequence[str]) -> pd.DataFrame:
    """As `one_way`, for each peril over those of the modelled `rows` that cover it."""
    parts = []
    for peril in perils:
        own = {c: rows[by_peril(c, peril)] for c in (COUNT, LOSS) if by_peril(c, peril) in rows}
        parts.append(one_way(rows[[EXPOSURE]].assign(**own)[covers(rows, peril)]))
    return pd.concat(parts).set_axis(list(perils))


def claim_free_levels(rows: pd.DataFrame, factors: Sequence[str]) -> list[tuple[str, str]]:
    """Each factor's levels that have exposure and no claim."""
    totals = {
        name: rows[outcome_column(rows)].groupby(rows[name], observed=True).sum()
        for name in factors
    }
    return [
        (name, str(level)) for name, total in totals.items() for level in total.index[total == 0]
    ]


def count_gaps(rows: pd.DataFrame, columns: Sequence[str], min_claims: int = 50) -> pd.DataFrame:
    """By column, the levels with the least and the greatest share of claims without an amount."""
    lines = {}
    for name in columns:
        table = one_way(rows, name, bands=20).query("reported >= @min_claims")
        share = (1 - table["claims"] / table["reported"]).clip(lower=0)
        if len(share) > 1:
            lines[name] = (share.idxmin(), share.min(), share.idxmax(), share.max())
    table = pd.DataFrame.from_dict(lines, "index", columns=["least", "low", "greatest", "high"])
    return table.sort_values("high", ascending=False, kind="stable")


def _cramers_v(first: np.ndarray, second: np.ndarray) -> float:
    """Bergsma's corrected V, which unlike the plain one is about 0 for independent columns."""
    n, row_sums, column_sums = len(first), np.bincount(first), np.bincount(second)
    r, k = len(row_sums), len(column_sums)
    cell, cells = pd.factorize(first * k + second)
    expected = row_sums[cells // k].astype(float) * column_sums[cells % k]
    phi2 = np.sum(np.bincount(cell) ** 2.0 / expected) - 1
    room = min(size - (size - 1) ** 2 / max(n - 1, 1) for size in (r, k)) - 1
    if room <= 1e-12:
        return np.nan
    return float(np.sqrt(np.clip((phi2 - (r - 1) * (k - 1) / (n - 1)) / room, 0, 1)))


def cramers_v(rows: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """How strongly each pair of columns is associated, from 0 to 1. Every row counts once."""
    if len(rows) > _SAMPLE:
        rows = rows[[*columns, EXPOSURE]].sample(_SAMPLE, random_state=0)
    codes = [pd.factorize(grouped(rows, name).codes)[0].astype(np.int64) for name in columns]
    matrix = np.eye(len(columns))
    for i, j in combinations(range(len(columns)), 2):
        matrix[i, j] = matrix[j, i] = _cramers_v(codes[i], codes[j])
    return pd.DataFrame(matrix, list(columns), list(columns))


def rate_histogram(rows: pd.DataFrame, bins: int = 40) -> tuple[np.ndarray, np.ndarray]:
    """The share of rows with a claim in each band of their rate, and the bands' edges."""
    rates = (rows[outcome_column(rows)] / rows[EXPOSURE]).to_numpy()
    counts, edges = np.histogram(np.log10(rates[rates > 0]), bins)
    return counts / counts.sum(), 10.0**edges


def zeros_by_size(rows: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """The share of rows with no claim by band of exposure, and the cuts between the bands."""
    bands, cuts = _banded(pd.DataFrame({"size": rows[EXPOSURE], EXPOSURE: 1.0}), "size", 8)
    return (rows[outcome_column(rows)] == 0).groupby(bands, observed=True).mean(), cuts


def concentration(rows: pd.DataFrame, share: float = 0.01) -> float:
    """How much of the total the costliest `share` of the rows hold."""
    totals = rows[outcome_column(rows)].to_numpy()
    top = max(round(share * len(totals)), 1)
    return float(np.partition(totals, -top)[-top:].sum() / totals.sum())


def ordered_one_way(study: Study, column: str) -> pd.DataFrame:
    """A one-way table, with its levels in the study's order if it gives one."""
    table = one_way(study.rows, column)
    places = match(table.index.to_series(), study.settings.selection.ordered.get(column, ()))
    return table.iloc[
        np.argsort(np.where(places < 0, len(table) + places.max(), places), kind="stable")
    ]


def outlines_of(study: Study) -> dict[str, list[np.ndarray]] | None:
    """Each area's rings, if the study names boundaries."""
    return read_outlines(study.settings.spatial, study.files)


def by_outline(values: pd.Series, outlines: Iterable[str]) -> np.ndarray:
    """The value of each outline's area, however its name is spelt; NaN where it has none."""
    places = match(pd.Series(list(outlines), dtype="str"), values.index)
    return np.append(values.to_numpy(), np.nan)[places]


def voronoi_cells(points: np.ndarray) -> list[np.ndarray]:
    """For each point, the polygon of the ground that is nearest to it.

    Unseen points stand wherever no real one is near, so the cells end at the edge of the territory,
    and leave its bays and its large holes empty.
    """
    from scipy.spatial import KDTree, Voronoi

    if not len(points):
        return []
    centre, scale = points.mean(axis=0), np.array([1 / latitude_stretch(points), 1.0])
    distinct, place = np.unique((points - centre) * scale, axis=0, return_inverse=True)
    tree, reach = KDTree(distinct), 1.0
    if len(distinct) > 1:
        reach = _REACH * np.quantile(tree.query(distinct, 2)[0][:, 1], 0.95)
    reach = max(reach, np.ptp(distinct, axis=0).max() / _MOST_ACROSS)
    ends = zip(distinct.min(axis=0) - 2 * reach, distinct.max(axis=0) + 2 * reach, strict=True)
    lines = (np.arange(low, high, reach / 2) for low, high in ends)
    grid = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 2)
    distance = tree.query(grid)[0]
    shore = grid[(distance > reach) & (distance < 2 * reach)]
    cells = Voronoi(np.concatenate([distinct, shore]))
    corners = cells.vertices / scale + centre
    return [corners[cells.regions[cells.point_region[at]]] for at in place.ravel()]


def latitude_stretch(points: np.ndarray) -> float:
    """How much longer a unit of latitude is than one of longitude; 1 if they are not degrees."""
    in_degrees = (np.abs(points).max(axis=0) <= [360, 85]).all()
    middle = (points[:, 1].min() + points[:, 1].max()) / 2
    return float(1 / np.cos(np.radians(middle))) if in_degrees else 1.0


def modelled_total(study: Study) -> float:
    """The money, or the claims, that the final model is fitted to."""
    rows = book_basis(study).apply(study.portfolio)
    return float(rows[outcome_column(rows)].sum())
