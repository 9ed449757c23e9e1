"""How each kind of model is fitted to a study's rows. The catalogue says which are."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import pandas as pd

from workbench.data.portfolio import COMPLEMENT, COUNT, LOSS, PERIOD, Roles, by_peril
from workbench.data.target import Target
from workbench.errors import InputError
from workbench.losses.perils import pools_by_cover
from workbench.models.credibility import Jewell
from workbench.models.estimator import Estimator
from workbench.models.glm import GLM
from workbench.models.glmc import GLMC
from workbench.models.glmm import GLMM
from workbench.recipe.fitted import (
    BinnedModel,
    Components,
    FittedModel,
    Part,
    SmoothModel,
    SumOfCovers,
    frame_of,
)
from workbench.recipe.graduated import GraduatedPart, graduated_parts
from workbench.recipe.hierarchy_glm import HierarchyGLM
from workbench.recipe.kept import extended
from workbench.recipe.settings import RecipeSettings
from workbench.selection.structure import Structure, learn_structure


class Fitter:
    """Fits the models on one set of rows, sharing what they have in common.

    Where covers differ, its `target` is the largest pool of perils, its `rows` are those that cover
    it, and each other pool has a fitter of its own. A target that has the `kept` structure, or one
    of the `kept_parts`, takes its structure and learns none.
    """

    def __init__(
        self,
        rows: pd.DataFrame,
        roles: Roles,
        settings: RecipeSettings,
        kept: Structure | None = None,
        kept_parts: Sequence[Part] = (),
    ) -> None:
        self._book, self.roles, self.settings = rows, roles, settings
        self.peril: str | None = None  # the only one that models by peril are fitted for
        self._graduated = [part for part in kept_parts if isinstance(part, GraduatedPart)]
        binned = [part.structure for part in kept_parts if not isinstance(part, GraduatedPart)]
        self._kept = {each.target: each for each in (kept, *binned) if each}
        if LOSS in rows:
            self._whole = Target("loss_cost", "tweedie", settings.models.power)
        else:
            self._whole = Target("frequency", settings.models.frequency)
        self._pools = [
            replace(self._whole, peril=" + ".join(pool), pooled=pool if len(pool) > 1 else ())
            for pool in pools_by_cover(rows, roles)
        ]
        self._aim_at(next(iter(self._pools), self._whole))

    def _aim_at(self, target: Target) -> Self:
        gaussian = replace(target, family="gaussian", power=None)
        self.target = target
        self.structure = self._learn(
            gaussian if self.settings.models.family == "gaussian" else target
        )
        self.rows, self.y, self.weights = target.of(self._book)
        self._fitted: dict[str, Estimator] = {}
        vars(self).pop("_frame", None)
        return self

    @cached_property
    def _other_covers(self) -> list[Self]:
        return [copy(self)._aim_at(target) for target in self._pools[1:]]

    def by_cover(self, fit: Callable[[Self], FittedModel]) -> FittedModel:
        """The sum of one such model for each pool of perils, on the rows that cover it."""
        if not self._pools:
            return fit(self)
        models = {each.target: fit(each) for each in (self, *self._other_covers)}
        if not all(model.components for model in models.values()):
            return SumOfCovers(models)
        return BinnedModel({t.peril: tuple(model.parts) for t, model in models.items()})

    def binned(self, estimator: Estimator) -> BinnedModel:
        """An estimator of the priced rate, fitted on the study's bands, zones and merged levels."""
        # Two keys mean the same model where selection kept no external factor, or no factor.
        twin = repr((type(estimator), estimator.get_params()))
        if twin not in self._fitted:
            self._fitted[twin] = estimator.fit(self._frame, self.y, sample_weight=self.weights)
        return BinnedModel({None: (Part(self.structure, self._fitted[twin]),)})

    def jewell(self) -> BinnedModel:
        hierarchy, method = list(self.roles.hierarchy), self.settings.models.jewell
        return self.binned(Jewell(hierarchy=hierarchy, method=method, **self._dispersion))

    def glm(self) -> BinnedModel:
        return self.binned(GLM(**_terms(self.structure), **self._family))

    def hierarchy_glm(self, *, grouped: bool) -> BinnedModel:
        groups = self.settings.models.groups if grouped else None
        nodes: dict[str, Any] = {"hierarchy": list(self.roles.hierarchy), "groups": groups}
        return self.binned(
            HierarchyGLM(**_terms(self.structure), **nodes, **self._family, **self._dispersion)
        )

    def glmc(self, factors: Iterable[str]) -> BinnedModel:
        models, options = self.settings.models, self._family | self._dispersion
        # Credibility needs a power variance function, and the Poisson's is the nearest.
        if self.target.family == "negative_binomial":
            options["family"] = "poisson"
        options |= {"method": models.glmc, "collective": models.glmc_collective}
        options["aggregate_by"] = PERIOD if models.glmc_on_classes else None
        return self.binned(GLMC(**_terms(self.structure, factors), **self._groups, **options))

    def glmm(self, factors: Iterable[str]) -> BinnedModel:
        return self.binned(GLMM(**_terms(self.structure, factors), **self._random, **self._family))

    def linear(self) -> BinnedModel:
        return self.binned(GLM(**_terms(self.structure), family="gaussian", balance=True))

    def lmm(self, factors: Iterable[str]) -> BinnedModel:
        terms, reml = _terms(self.structure, factors), self.settings.models.reml
        return self.binned(
            GLMM(**terms, **self._groups, family="gaussian", reml=reml, balance=True)
        )

    def frequency_severity(self) -> BinnedModel:
        models = self.settings.models
        components: Components = {
            peril: (
                self._part(Target("frequency", models.frequency, peril=peril)),
                self._part(Target("severity", models.severity, peril=peril)),
            )
            for peril in self._perils
        }
        return self.summed(components)

    def graduated(self) -> BinnedModel:
        offset = self._complement(self.target.peril)
        parts = graduated_parts(
            self._book, [self.target], self.structure, self.settings, offset, self._graduated
        )
        return BinnedModel({None: parts})

    def graduated_frequency_severity(self) -> BinnedModel:
        book, components = self._book, {}
        for peril in self._perils:
            pools = (each for each in self._other_covers if peril in each.target.perils)
            learned = next(pools, self).structure
            both = (
                Target("frequency", "poisson", None, peril),
                Target("severity", "gamma", None, peril),
            )
            offset = self._complement(peril)
            components[peril] = graduated_parts(
                book, both, learned, self.settings, offset, self._graduated
            )
        return self.summed(components)

    def summed(self, components: Components) -> BinnedModel:
        """The sum over perils, which is balanced once all of them are there."""
        model = BinnedModel(components)
        return model if self.peril else BinnedModel(components, self._balance(model, self._whole))

    def gam(self) -> SmoothModel:
        if (gam := self.structure.binning.gam) is None:
            raise InputError("No continuous column varies enough in these rows to be smoothed.")
        return SmoothModel(gam, self._balance(SmoothModel(gam), self.target))

    def boosted(self) -> FittedModel:
        from workbench.recipe.boosted import fit_boosted

        return fit_boosted(self.rows, self.target, self.roles, self.settings.seed)

    @property
    def _perils(self) -> list[str | None]:
        wanted = [self.peril] if self.peril else self.roles.perils or (None,)
        return [peril for peril in wanted if self._book[by_peril(COUNT, peril)].sum() > 0]

    def _complement(self, peril: str | None) -> str | None:
        """The rows' column of the rates in force, if graduated tables are changes to those."""
        columns = (by_peril(COMPLEMENT, peril), COMPLEMENT)
        return next((column for column in columns if column in self._book), None)

    def _learn(self, target: Target) -> Structure:
        settings, rows = self.settings, target.insured(self._book)
        if target in self._kept:
            return extended(self._kept[target], self._book, settings.selection.min_claims)
        return learn_structure(
            rows, target, self.roles, settings.bands, settings.zones, settings.selection
        )

    @cached_property
    def _frame(self) -> pd.DataFrame:
        frame = frame_of(self.structure, self.rows)
        return frame.assign(**{PERIOD: self.rows[PERIOD]}) if PERIOD in self.rows else frame

    @property
    def _groups(self) -> dict[str, Any]:
        return {"hierarchy": list(self.roles.hierarchy), "crossed": self.roles.crossed}

    @property
    def _random(self) -> dict[str, Any]:
        return self._groups | {"price_at": self.settings.models.glmm_price_at}

    @property
    def _dispersion(self) -> dict[str, Any]:
        return {"dispersion": self.settings.selection.dispersion}

    @property
    def _family(self) -> dict[str, Any]:
        return {"family": self.target.family, "power": self.target.power, "balance": True}

    def _part(self, target: Target) -> Part:
        structure = self._learn(target)
        rows, y, weights = target.of(self._book)
        model: Estimator
        if self.roles.hierarchy and target.family not in ("inverse_gaussian", "lognormal"):
            model = GLMM(**_terms(structure), **self._random, family=target.family, balance=True)
        else:
            model = GLM(**_terms(structure), family=target.family)
        return Part(structure, model.fit(frame_of(structure, rows), y, sample_weight=weights))

    def _balance(self, model: FittedModel, target: Target) -> float:
        rows, y, weights = target.of(self._book)
        return float(weights @ y / (weights @ model.predict(rows).rates))


def _terms(structure: Structure, factors: Iterable[str] | None = None) -> dict[str, Any]:
    """These factors, by default all that were chosen, with the interactions among them."""
    factors = list(structure.factors if factors is None else factors)
    pairs = [pair for pair in structure.interactions if set(pair) <= set(factors)]
    return {"factors": factors, "interactions": pairs}
