"""Bases and penalties: a cubic regression spline and a thin-plate regression spline.

A basis is evaluated once for each distinct value. Its columns are centred and orthonormal under
the training weights, which makes the penalty diagonal and keeps skewed columns well conditioned.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.linalg import eigh, null_space
from scipy.sparse.linalg import eigsh
from scipy.spatial.distance import cdist

from workbench.models.engine.cells import numbered

_MOST_VALUES = 400  # of one column in a fit; more are pooled with their neighbours
_MOST_PLACES = 10_000
_ALL_KNOTS = 1_200  # up to here every place is a knot of the thin plate,
_SAMPLED_KNOTS = 400  # and beyond it a sample is, since each place is measured against each knot
_MASS = 0.1  # a lowest or highest value with this share of the weight gets a jump of its own
_SKEWED = 1.0


class DistinctPoints:
    """The distinct points of one or two columns, and each row's point. NaN is one point."""

    def __init__(self, values: np.ndarray, sort: bool = True) -> None:
        codes, points = numbered(values[:, 0], sort)
        points = points[:, None]
        if values.shape[1] == 2:
            across, others = numbered(values[:, 1], sort)
            joint = np.where((codes < 0) | (across < 0), -1, codes * len(others) + across)
            codes, pairs = pd.factorize(joint, sort=sort)
            if not (known := pairs >= 0).all():
                codes = np.where(known, np.cumsum(known) - 1, -1).take(codes)
            first, second = np.divmod(pairs[known], len(others) or 1)
            points = np.column_stack([points[first], others[second]])
        self.pooled = False
        self.known = len(points)  # the points come first, then NaN if there is any
        if (missing := codes < 0).any():
            codes[missing] = len(points)
            points = np.vstack([points, np.full_like(values[:1], np.nan)])
        self.codes, self.points = codes, points

    def totals(self, amounts: np.ndarray) -> np.ndarray:
        return np.bincount(self.codes, amounts, len(self.points))

    def pool(self, weights: np.ndarray) -> None:
        """Replace close neighbours by their mean, where there are too many points to fit."""
        points, totals = self.points[: self.known], self.totals(weights)[: self.known]
        if points.shape[1] == 1:
            if len(points) <= _MOST_VALUES:
                return
            group = _slices(points[:, 0], totals, _MOST_VALUES // 2)
        else:
            if len(points) <= _MOST_PLACES:
                return
            east, north = (_slices(axis, totals, 50) for axis in points.T)
            group = east * (north.max() + 1) + north
        group = pd.factorize(group, sort=True)[0]
        sums = np.column_stack([np.bincount(group, totals * axis) for axis in points.T])
        means = sums / np.bincount(group, totals)[:, None]
        if points.shape[1] == 1:  # the ends stand alone, and must stay exactly what they were
            means[[0, -1]] = points[[0, -1]]
        self.codes, self.pooled = np.append(group, len(means))[self.codes], True
        self.points, self.known = np.vstack([means, self.points[self.known :]]), len(means)


def _slices(x: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Slices that are small both in weight and in width. The lowest and highest stand alone."""
    shares = np.linspace(0, 1, count + 1)
    low, high = x.min(), x.max()
    by_weight = np.quantile(x, shares, weights=weights, method="inverted_cdf")
    edges = np.concatenate([by_weight, low + shares * (high - low), [np.nextafter(low, np.inf)]])
    return np.searchsorted(np.unique(edges[edges <= high]), x, side="right")


class Smooth(ABC):
    """A penalized basis. `penalty` has one entry a column, and 0 where the column is free.

    With missing values in training, the last column is their indicator. A missing value
    otherwise has the average effect, which is 0.
    """

    _CHUNK = 16_384  # points that are evaluated together

    def __init__(self, points: np.ndarray, weights: np.ndarray, roughness: np.ndarray) -> None:
        """`roughness` is the penalty matrix of `_wiggly`'s columns."""
        known = ~np.isnan(points).any(axis=1)
        self.has_missing = not known.all()
        root = np.sqrt(weights[known] / weights[known].sum())[:, None]
        free, wiggly = (
            self._free(points[known]),
            self._wiggly(points[known], np.eye(len(roughness))),
        )

        # Orthonormal free columns, without the constant and without any that repeat others.
        self._mean = (root**2 * free).sum(axis=0)
        _, size, turn = np.linalg.svd(root * (free - self._mean), full_matrices=False)
        keep = size > 1e-9
        self._to_free = turn[keep].T / size[keep]
        level = np.column_stack([np.ones(len(free)), (free - self._mean) @ self._to_free])

        # Make the penalty the identity, take out the free part, and turn to principal axes.
        stiffness, axes = np.linalg.eigh(roughness)
        keep = stiffness > 1e-14 * stiffness.max(initial=0)
        unit = axes[:, keep] / np.sqrt(stiffness[keep])
        overlap = (root**2 * level).T @ wiggly
        _, size, turn = np.linalg.svd(root * (wiggly - level @ overlap) @ unit, full_matrices=False)
        keep = size > max(1e-7 * size.max(initial=0), 1e-12)
        keep[max(len(free) - level.shape[1], 0) :] = False
        self._to_wiggly = unit @ turn[keep].T / size[keep]
        self._overlap = overlap @ self._to_wiggly
        self.penalty = np.concatenate(
            [
                np.zeros(level.shape[1] - 1),
                (size.max(initial=0) / size[keep]) ** 2,
                np.zeros(int(self.has_missing)),
            ]
        )

    @abstractmethod
    def _free(self, points: np.ndarray) -> np.ndarray:
        """The columns that the penalty leaves alone, apart from the constant."""

    @abstractmethod
    def _wiggly(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The penalized columns, times a matrix."""

    def basis(self, points: np.ndarray, coefficients: np.ndarray | None = None) -> np.ndarray:
        """A row a point; or, in bounded memory, its product with `coefficients`."""
        times = np.eye(len(self.penalty)) if coefficients is None else coefficients[:, None]
        sizes = np.cumsum([self._to_free.shape[1], self._to_wiggly.shape[1]])
        free, wiggly, missing = np.split(times, sizes)
        overlap = self._overlap @ wiggly
        free, wiggly = self._to_free @ (free - overlap[1:]), self._to_wiggly @ wiggly
        result = np.tile(missing.sum(axis=0), (len(points), 1))
        known = np.flatnonzero(~np.isnan(points).any(axis=1))
        for start in range(0, len(known), self._CHUNK):
            rows = known[start : start + self._CHUNK]
            part = points.take(rows, axis=0)
            level = (self._free(part) - self._mean) @ free - overlap[0]
            result[rows] = level + self._wiggly(part, wiggly)
        return result if coefficients is None else result[:, 0]


class Curve(Smooth):
    """A natural cubic spline, penalized by its integrated squared second derivative.

    It is level beyond the training range. On the log scale, a column that reaches zero or
    below uses asinh, which is linear near zero and logarithmic in both tails.
    """

    def __init__(self, points: np.ndarray, weights: np.ndarray, size: int, log: bool) -> None:
        known = ~np.isnan(points[:, 0])
        x, shares = points[known, 0], weights[known] / weights[known].sum()
        self.low, self.high, self.log = x[0], x[-1], log
        self._linear_up_to = np.quantile(np.abs(x[x != 0]), 0.1) if log and x[0] <= 0 else None
        # Zero deductible or no prior cover is often a different kind of risk from its neighbours.
        self.masses = [x[end] for end in (0, -1) if len(x) > 5 * size and shares[end] >= _MASS]
        ends = self._stretch(x[[0, -1]])
        self._origin, self._span = ends[0], (ends[1] - ends[0]) or 1.0
        self._knots = np.quantile(self._position(x), np.linspace(0, 1, min(size, len(x))))
        gap = np.diff(self._knots)
        inner = np.arange(max(len(gap) - 1, 0))
        # Second derivatives g at the inner knots and values f obey `moments` g = `slopes` f,
        # and the integral of the squared second derivative is g' `moments` g.
        slopes = np.zeros((len(inner), len(self._knots)))
        slopes[inner, inner], slopes[inner, inner + 2] = 1 / gap[:-1], 1 / gap[1:]
        slopes[inner, inner + 1] = -1 / gap[:-1] - 1 / gap[1:]
        moments = np.diag((gap[:-1] + gap[1:]) / 3)
        moments[inner[1:], inner[:-1]] = moments[inner[:-1], inner[1:]] = gap[1:-1] / 6
        self._values = np.zeros((len(self._knots), len(inner)))
        if len(inner):
            self._values[1:-1] = np.linalg.solve(slopes[:, 1:-1], moments)
        super().__init__(points, weights, moments)

    def spread(self, count: int) -> np.ndarray:
        """Values across the training range, evenly spaced on the smooth's scale."""
        x = self._origin + np.linspace(0, self._span, count)
        if self.log:
            x = np.exp(x) if self._linear_up_to is None else np.sinh(x) * self._linear_up_to
        return np.concatenate([[self.low], np.clip(x[1:-1], self.low, self.high), [self.high]])

    def _stretch(self, x: np.ndarray) -> np.ndarray:
        if not self.log:
            return x
        return np.log(x) if self._linear_up_to is None else np.arcsinh(x / self._linear_up_to)

    def _position(self, x: np.ndarray) -> np.ndarray:
        return (self._stretch(np.clip(x, self.low, self.high)) - self._origin) / self._span

    def _free(self, points: np.ndarray) -> np.ndarray:
        x = np.clip(points[:, 0], self.low, self.high)
        return np.column_stack([self._position(x), *(x == mass for mass in self.masses)])

    def _wiggly(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        knots, values = self._knots, self._values @ times
        if len(knots) < 3:
            return np.zeros((len(points), times.shape[1]))
        t = self._position(points[:, 0])
        left = np.clip(np.searchsorted(knots, t) - 1, 0, len(knots) - 2)
        gap = (knots[left + 1] - knots[left])[:, None]
        b = (t - knots[left])[:, None] / gap
        a, curvature = 1 - b, np.pad(times, [(1, 1), (0, 0)])
        bend = -a * b * ((1 + a) * curvature[left] + (1 + b) * curvature[left + 1])
        return a * values[left] + b * values[left + 1] + bend * gap**2 / 6


def is_skewed(points: np.ndarray, weights: np.ndarray) -> bool:
    """Whether a column has a tail long enough to try its smooth on the log scale."""
    known = ~np.isnan(points[:, 0])
    if known.sum() < 5:
        return False
    x, w = points[known, 0], weights[known]
    x = (x - np.average(x, weights=w)) / np.ptp(x)
    second, third, fourth = (np.average(x**order, weights=w) for order in (2, 3, 4))
    # A ratio can have two long tails, which cancel in the third moment.
    return bool(abs(third) > _SKEWED * second**1.5 or fourth > 20 * second**2)


class Surface(Smooth):
    """A thin-plate spline in longitude and latitude, of low rank as in Wood (2003)."""

    _CHUNK = 2048

    def __init__(self, points: np.ndarray, weights: np.ndarray, size: int, aspect: float) -> None:
        places = points[~np.isnan(points).any(axis=1)]
        self._centre = places.mean(axis=0)
        self._scale = np.array([aspect, 1.0])
        self._scale /= np.abs(self._free(places)).max() or 1.0
        # The points are sorted, so an even sample of them covers the map.
        count = len(places) if len(places) <= _ALL_KNOTS else max(_SAMPLED_KNOTS, 2 * size)
        chosen = np.linspace(0, len(places) - 1, count)
        self._knots = self._free(places[chosen.round().astype(int)])
        self._shapes, roughness, self._at_knots = _thin_plate(self._knots.tobytes(), size)
        super().__init__(points, weights, roughness)

    @property
    def knots(self) -> np.ndarray:
        """The training places, or an even sample of them."""
        return self._knots / self._scale + self._centre

    def _free(self, points: np.ndarray) -> np.ndarray:
        return (points - self._centre) * self._scale

    def _wiggly(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        places = self._free(points)
        if np.array_equal(places, self._knots):
            return self._at_knots @ times
        return _radial(places, self._knots) @ (self._shapes @ times)


@lru_cache(maxsize=8)  # each target and fold of a study has much the same places
def _thin_plate(packed_knots: bytes, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The strongest shapes as weights on the knots, their penalty, and their values there."""
    knots = np.frombuffer(packed_knots).reshape(-1, 2)
    bending = _radial(knots, knots)
    if len(knots) > 10 * size:
        strength, shapes = eigsh(bending, size, v0=np.cos(np.arange(len(knots))))
    else:
        strength, shapes = _spectrum(packed_knots)
    shapes = shapes[:, np.argsort(-np.abs(strength))[:size]]
    plane = np.column_stack([np.ones(len(knots)), knots])
    shapes = shapes @ null_space(plane.T @ shapes, rcond=1e-9)
    values = bending @ shapes
    return shapes, shapes.T @ values, values


@lru_cache(maxsize=2)  # and they may ask for different numbers of shapes
def _spectrum(packed_knots: bytes) -> tuple[np.ndarray, np.ndarray]:
    knots = np.frombuffer(packed_knots).reshape(-1, 2)
    return eigh(_radial(knots, knots))


def _radial(places: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """r² log r, up to a factor, from each place to each knot."""
    squared = cdist(places, knots, "sqeuclidean") + 1e-300
    return squared * np.log(squared)
