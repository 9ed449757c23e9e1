"""A fitted model that prices raw rows: a sum over perils of products of parts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from workbench.selection.structure import Structure

MODEL_LABELS = {
    "jewell": "Jewell",
    "glm": "GLM",
    "glm_hierarchy": "GLM, hierarchy as a factor",
    "glm_grouped": "GLM, hierarchy grouped",
    "frequency_severity": "Frequency-severity",
    "glmc_no_factors": "GLMC, no factors",
    "glmc_internal": "GLMC, internal factors",
    "glmc": "GLMC",
    "glmm_no_factors": "GLMM, no factors",
    "glmm_internal": "GLMM, internal factors",
    "glmm": "GLMM",
    "linear": "Linear model",
    "lmm_no_factors": "LMM, no factors",
    "lmm_internal": "LMM, internal factors",
    "lmm": "LMM",
    "gam": "GAM",
    "boosted": "Boosted trees",
    "current_premium": "Current premium",
    "true_rate": "True rate (simulated)",
}


def model_label(key: str) -> str:
    """A model's name in a table or a legend. A key from another release stands for itself."""
    return MODEL_LABELS.get(key, key)


@dataclass(frozen=True)
class Part:
    """An estimator fitted on `structure.transform(rows)` to `structure.target`."""

    structure: Structure
    model: Any

    def predict(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Rates, and which rows had a new fixed level and so were priced at the base level."""
        frame = self.structure.transform(rows)
        return self.model.predict(frame, unseen="base"), self.model.unseen_rows(frame)


@dataclass(frozen=True)
class Candidate:
    """One of the models that a study compares.

    `components` maps a peril (None for all perils together) to the parts whose rates are
    multiplied: one part, or frequency and severity. `scale` balances the whole.
    """

    key: str
    components: dict[str | None, tuple[Part, ...]]
    multiplicative: bool  # it can be written as rating tables, so it may be selected
    scale: float = 1.0

    @property
    def parts(self) -> list[Part]:
        return [part for parts in self.components.values() for part in parts]

    @property
    def model(self) -> Any:
        """The estimator of a candidate that has a single part."""
        (part,) = self.parts
        return part.model

    @property
    def converged(self) -> bool:
        return all(getattr(part.model, "converged_", True) for part in self.parts)

    def predict(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Rates on the capped, indexed basis, and which rows fell back on a base level."""
        total, fell_back = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
        for parts in self.components.values():
            rates, unseen = zip(*(part.predict(rows) for part in parts), strict=True)
            total += np.prod(rates, axis=0)
            fell_back |= np.any(unseen, axis=0)
        return self.scale * total, fell_back


@dataclass(frozen=True)
class Yardstick:
    """A model with no rating tables, whose `model` prices raw rows. It reads as a Candidate."""

    key: str
    model: Any
    scale: float = 1.0
    multiplicative = False

    @property
    def converged(self) -> bool:
        return bool(getattr(self.model, "converged_", True))

    def predict(self, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        return self.scale * self.model.predict(rows), np.zeros(len(rows), dtype=bool)
