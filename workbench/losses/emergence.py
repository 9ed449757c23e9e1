"""How much of an accident's final cost is known at each lag after it, to any precision of time.

A triangle's column averages this curve over the accidents of one origin. Each step between two
ages so gives the curve's mean over that step. Inside a step, what is still unknown is taken to
decay exponentially, at the rate that the neighbouring steps show.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

_DECAYS = np.linspace(0, 60, 1201)  # over one step


@dataclass(frozen=True)
class Emergence:
    """Lags are in months. Beyond the last edge, the last step's mean holds."""

    edges: np.ndarray  # of the steps, from 0
    unknown: np.ndarray  # the mean share that is not yet known, in each step
    decay: np.ndarray  # of its logarithm, over each step

    @classmethod
    def of(cls, shares: np.ndarray, first_age: float, grain: int) -> Emergence:
        """From the share of a whole origin's ultimate that is known at each age of a triangle."""
        edges = np.append(0.0, first_age + grain * np.arange(len(shares)))
        unknown = 1 - np.append(shares[0] * grain / first_age, shares[1:])
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        decay, ceiling = np.zeros(len(shares)), 1.0
        for step, mean in enumerate(unknown):
            before, after = max(step - 1, 0), min(step + 1, len(shares) - 1)
            if mean > 0 and unknown[before] > max(unknown[after], 0):
                fall = np.log(unknown[before] / max(unknown[after], 1e-9))
                rate = fall * widths[step] / (middles[after] - middles[before])
                # The curve starts no higher than the step before it ended.
                steepest = np.interp(ceiling / mean, 1 / exprel(-_DECAYS), _DECAYS)
                decay[step] = min(rate, steepest)
            ceiling = mean / exprel(decay[step])
        return cls(edges, unknown, decay)

    def known(self, youngest: np.ndarray, oldest: np.ndarray) -> np.ndarray:
        """The share known of accidents spread evenly between two lags. A lag below 0 is to come."""
        return (self._area(oldest) - self._area(youngest)) / (oldest - youngest)

    def _area(self, lag: np.ndarray) -> np.ndarray:
        lag, widths = np.maximum(lag, 0), np.diff(self.edges)
        step = np.clip(np.searchsorted(self.edges, lag, "right") - 1, 0, len(widths) - 1)
        part, decay = (lag - self.edges[step]) / widths[step], self.decay[step]
        within = np.where(part < 1, part * exprel(-decay * part) / exprel(-decay), part)
        areas = self.unknown * widths
        return lag - (areas.cumsum() - areas)[step] - areas[step] * within
