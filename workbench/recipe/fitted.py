"""Fitted models, as a study holds them: each prices raw rows."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from workbench.data.target import Target
    from workbench.models.credibility import Jewell
    from workbench.models.estimator import Estimator
    from workbench.models.gam import GAM
    from workbench.models.hierarchical import Hierarchical
    from workbench.models.regression import Regression
    from workbench.models.tables import RatingTables
    from workbench.selection.structure import Structure

# By the identity of a structure and of some rows: their frame, kept for as long as the rows live.
_Frames = dict[tuple[int, int], tuple[pd.DataFrame, "Structure", weakref.ref[pd.DataFrame]]]
_FRAMES: ContextVar[_Frames | None] = ContextVar("frames", default=None)


@contextmanager
def sharing_frames() -> Iterator[None]:
    """Within it, models of one structure transform the same rows once. No row may change there."""
    known: _Frames = {}
    token = _FRAMES.set(known)
    try:
        yield
    finally:
        _FRAMES.reset(token)
        known.clear()


def frame_of(structure: Structure, rows: pd.DataFrame) -> pd.DataFrame:
    """`structure.transform(rows)`, which must not be changed."""
    if (known := _FRAMES.get()) is None:
        return structure.transform(rows)
    if (key := (id(structure), id(rows))) not in known:
        watch = weakref.ref(rows, lambda _: known.pop(key, None))
        known[key] = structure.transform(rows), structure, watch
    return known[key][0]


class Prediction(NamedTuple):
    """Rates on the capped, indexed basis."""

    rates: np.ndarray
    fell_back: np.ndarray  # the rows with a new fixed level, which were priced at the base level

    @classmethod
    def of(cls, rates: np.ndarray) -> Prediction:
        return cls(rates, np.zeros(len(rates), dtype=bool))

    def where(self, covered: np.ndarray) -> Prediction:
        """With nothing to pay on the rows that lack the cover."""
        return Prediction(np.where(covered, self.rates, 0.0), self.fell_back & covered)


@dataclass(frozen=True)
class Part:
    """An estimator fitted on `structure.transform(rows)` to `structure.target`."""

    structure: Structure
    model: Estimator

    def predict(self, rows: pd.DataFrame) -> Prediction:
        frame = frame_of(self.structure, rows)
        made = Prediction(self.model.predict(frame, unseen="base"), self.model.unseen_rows(frame))
        return made.where(self.structure.target.covered(rows))

    def rating_tables(self) -> RatingTables:
        """Its tables, keyed by the levels of the `structure`."""
        return self.model.rating_tables()

    @property
    def factors(self) -> tuple[str, ...]:
        return tuple(self.model.get_params().get("factors") or ())

    @property
    def family(self) -> str | None:
        """None for a model that assumes no distribution."""
        return self.model.get_params().get("family")

    @property
    def power(self) -> float | None:
        return self.model.power_ if self.family else None

    @property
    def regression(self) -> Regression | None:
        """The estimator, if it has coefficients."""
        from workbench.models.regression import Regression

        return self.model if isinstance(self.model, Regression) else None

    @property
    def credibility(self) -> Jewell | Hierarchical | None:
        """The estimator, if it has variances and effects of groups."""
        from workbench.models.credibility import Jewell
        from workbench.models.hierarchical import Hierarchical

        return self.model if isinstance(self.model, Jewell | Hierarchical) else None


# By peril (None for all perils together), the parts whose rates are multiplied.
Components = Mapping[str | None, tuple[Part, ...]]


class FittedModel(ABC):
    """Anything fitted that prices raw rows."""

    @abstractmethod
    def predict(self, rows: pd.DataFrame) -> Prediction: ...

    @property
    def components(self) -> Components:
        """Its estimators on bands and merged levels; none for a model of the unbinned columns."""
        return {}

    @property
    def scale(self) -> float:
        """The factor on the sum of the `components`, which balances it."""
        return 1.0

    @property
    def parts(self) -> list[Part]:
        return [part for parts in self.components.values() for part in parts]

    @property
    def model(self) -> Estimator:
        """The estimator of a model of the priced rate; where covers differ, of the largest."""
        (part,) = next(iter(self.components.values()))
        return part.model

    @property
    def converged(self) -> bool:
        return all(part.model.converged_ for part in self.parts)

    def estimators(self, priced: Target) -> dict[str, Any]:
        """Each fitted estimator, by the name of its target."""
        return {part.structure.target.name: part.model for part in self.parts}


class BinnedModel(FittedModel):
    """A sum over perils of products of parts: one part, or frequency and severity."""

    def __init__(self, components: Components, scale: float = 1.0) -> None:
        self._components, self._scale = components, scale

    @property
    def components(self) -> Components:
        return self._components

    @property
    def scale(self) -> float:
        return self._scale

    def predict(self, rows: pd.DataFrame) -> Prediction:
        total, fell_back = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
        for parts in self.components.values():
            rates, unseen = zip(*(part.predict(rows) for part in parts), strict=True)
            total += np.prod(rates, axis=0)
            fell_back |= np.any(unseen, axis=0)
        return Prediction(self.scale * total, fell_back)


@dataclass(frozen=True)
class SumOfCovers(FittedModel):
    """A model of the unbinned columns, fitted once for each pool of perils with its own cover."""

    models: dict[Target, FittedModel]

    @property
    def converged(self) -> bool:
        return all(model.converged for model in self.models.values())

    def estimators(self, priced: Target) -> dict[str, Any]:
        return {k: v for target, m in self.models.items() for k, v in m.estimators(target).items()}

    def predict(self, rows: pd.DataFrame) -> Prediction:
        made = (m.predict(rows).where(target.covered(rows)) for target, m in self.models.items())
        rates, fell_back = zip(*made, strict=True)
        return Prediction(np.sum(rates, axis=0), np.any(fell_back, axis=0))


@dataclass(frozen=True)
class SmoothModel(FittedModel):
    """The GAM that the bands were cut from."""

    gam: GAM
    balance: float = 1.0

    @property
    def converged(self) -> bool:
        return self.gam.converged_

    def estimators(self, priced: Target) -> dict[str, Any]:
        return {priced.name: self.gam}

    def predict(self, rows: pd.DataFrame) -> Prediction:
        return Prediction.of(self.balance * self.gam.predict(rows, unseen="base"))
