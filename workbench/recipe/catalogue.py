"""Every model that a study can compare, one row each.

A new row is all that it takes: the model is then fitted in every fold, scored, reported and, if it
is a `tariff`, open to selection. Nothing else may list the models, or read meaning into a key.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from math import inf
from typing import TYPE_CHECKING

from workbench.data.portfolio import COUNT, LOSS, PREMIUM, TRUE_RATE, Portfolio
from workbench.words import capitalized

if TYPE_CHECKING:
    from workbench.recipe.fitted import FittedModel
    from workbench.recipe.fitter import Fitter
    from workbench.recipe.settings import ModelSettings

# The models that an exhibit is about by name.
JEWELL, GLM, GLMC, GLMM = "jewell", "glm", "glmc", "glmm"
FREQUENCY_SEVERITY, BOOSTED = "frequency_severity", "boosted"
GRADUATED, PLAIN_HIERARCHY = "graduated", "glm_hierarchy"
CURRENT_PREMIUM, TRUTH = "current_premium", "true_rate"

_MOST_PLAIN_LEAVES = 1_000
_MOST_GRADUATED_CROSSED = 500  # time grows with the cube


class Role(Enum):
    """Where a model appears, beyond the scores and curves that show every model."""

    HEADLINE = auto()  # among the main models, which the report's body compares
    BENCHMARK = auto()  # the premium that others are stated against; the first that is fitted
    DIRECT = auto()  # one regression of the priced rate, on all the chosen factors
    CREDIBILITY = auto()  # in the exhibits of the hierarchy's variances and effects
    ADDITIVE = auto()  # it adds its effects, so a premium can be zero or less
    OWN_AIC = auto()  # its AIC cannot be compared with that of other kinds of model
    BUILDER = auto()  # offered by the model builder
    GRADUATED = auto()  # its two-way tables have their own bands, and count in a direction
    PRODUCT = auto()  # it multiplies a frequency by a severity


@dataclass(frozen=True)
class Need:
    """Something that a study must have. `words` follow "it needs"."""

    words: str
    met: Callable[[Portfolio, ModelSettings], object]


@dataclass(frozen=True, kw_only=True)
class ModelSpec:
    """One model: what it is called, what it needs, how it is fitted and where it is shown."""

    key: str  # in study files, results.json and tariff.json
    label: str  # in a table or a legend
    name: str  # inside a sentence
    needs: tuple[Need, ...] = ()
    fit: Callable[[Fitter], FittedModel] | None = None
    column: str | None = None  # in place of `fit`: the portfolio's column that holds its prices
    tariff: bool = True  # it can be written as multiplicative tables; else it is a yardstick
    by_peril: bool = False  # `fit` takes each peril itself; else it is called for each cover
    # Fixed in advance, from the simplest: one ingredient before two, fewer columns before more, a
    # closed form before a likelihood, and shrunk effects before a free parameter for each group.
    complexity: float = inf
    roles: tuple[Role, ...] = ()
    lead: float = inf  # where an exhibit follows one model, the lowest of those that are fitted
    rival: float = inf  # where an exhibit has room for a few, the lowest come first
    variant_of: str | None = None  # the key of the model that it is a plainer form of
    without: str = ""  # what it lacks of that model
    measures: str = ""  # of a yardstick, the heading of its comparison with the selected model


def _smoothed(book: Portfolio) -> bool:
    return bool(book.roles.continuous or book.roles.coordinates)


def _rated(book: Portfolio) -> bool:
    return _smoothed(book) or bool(book.roles.factors or book.roles.area)


_HIERARCHY = Need("a `hierarchy`", lambda book, _: book.roles.hierarchy)
_FEW_LEAVES = Need(
    f"a hierarchy of at most {_MOST_PLAIN_LEAVES:,} leaves",
    lambda book, _: len(book.rows[book.roles.hierarchy[-1]].cat.categories) <= _MOST_PLAIN_LEAVES,
)
_FACTORS = Need("some factors to leave out", lambda book, _: _rated(book))
EXTERNAL = Need("an `external` table to leave out", lambda book, _: book.roles.external)
_COUNTS = Need(
    "both losses and claim counts", lambda book, _: LOSS in book.rows and COUNT in book.rows
)
_SMOOTH = Need("a `continuous` column or coordinates", lambda book, _: _smoothed(book))
_ANY_COLUMN = Need("some factors", lambda book, _: _rated(book) or book.roles.hierarchy)
_FEW_CROSSED = Need(
    f"a crossed factor of at most {_MOST_GRADUATED_CROSSED:,} levels, or none",
    lambda book, _: (
        not (book.roles.crossed and book.roles.hierarchy)
        or len(book.rows[book.roles.crossed].cat.categories) <= _MOST_GRADUATED_CROSSED
    ),
)
_GAUSSIAN = Need(
    "`models.family: gaussian` and no hierarchy",
    lambda book, models: models.family == "gaussian" and not book.roles.hierarchy,
)

# In the order of the report's tables.
_ROWS = (
    ModelSpec(
        key=JEWELL,
        label="Jewell",
        name="Jewell",
        needs=(_HIERARCHY,),
        fit=lambda fitter: fitter.jewell(),
        complexity=2,
        roles=(Role.HEADLINE, Role.BENCHMARK, Role.CREDIBILITY, Role.BUILDER),
        lead=5,
        rival=1,
    ),
    ModelSpec(
        key=GLM,
        label="GLM",
        name="the GLM",
        fit=lambda fitter: fitter.glm(),
        complexity=1,
        roles=(Role.HEADLINE, Role.BENCHMARK, Role.DIRECT, Role.BUILDER),
        lead=4,
        rival=4,
    ),
    ModelSpec(
        key=PLAIN_HIERARCHY,
        label="GLM, hierarchy as a factor",
        name="the GLM (hierarchy as a factor)",
        needs=(_HIERARCHY, _FEW_LEAVES),
        fit=lambda fitter: fitter.hierarchy_glm(grouped=False),
        complexity=11,
    ),
    ModelSpec(
        key="glm_grouped",
        label="GLM, hierarchy grouped",
        name="the GLM (hierarchy grouped)",
        needs=(_HIERARCHY,),
        fit=lambda fitter: fitter.hierarchy_glm(grouped=True),
        complexity=9,
        roles=(Role.BUILDER,),
    ),
    ModelSpec(
        key=FREQUENCY_SEVERITY,
        label="Frequency-severity",
        name="the frequency-severity model",
        needs=(_COUNTS,),
        fit=lambda fitter: fitter.frequency_severity(),
        by_peril=True,
        complexity=10,
        roles=(Role.HEADLINE, Role.BUILDER, Role.PRODUCT),
        lead=3,
        rival=5,
    ),
    ModelSpec(
        key="glmc_no_factors",
        label="GLMC, no factors",
        name="GLMC (no factors)",
        needs=(_HIERARCHY, _FACTORS),
        fit=lambda fitter: fitter.glmc(()),
        complexity=3,
        roles=(Role.OWN_AIC,),
        variant_of=GLMC,
        without="the rating factors",
    ),
    ModelSpec(
        key="glmc_internal",
        label="GLMC, internal factors",
        name="GLMC (internal factors)",
        needs=(_HIERARCHY, EXTERNAL),
        fit=lambda fitter: fitter.glmc(fitter.structure.internal),
        complexity=5,
        roles=(Role.OWN_AIC,),
        variant_of=GLMC,
        without="the external factors",
    ),
    ModelSpec(
        key=GLMC,
        label="GLMC",
        name="GLMC",
        needs=(_HIERARCHY,),
        fit=lambda fitter: fitter.glmc(fitter.structure.factors),
        complexity=7,
        roles=(Role.HEADLINE, Role.DIRECT, Role.CREDIBILITY, Role.OWN_AIC, Role.BUILDER),
        lead=2,
    ),
    ModelSpec(
        key="glmm_no_factors",
        label="GLMM, no factors",
        name="the GLMM (no factors)",
        needs=(_HIERARCHY, _FACTORS),
        fit=lambda fitter: fitter.glmm(()),
        complexity=4,
        variant_of=GLMM,
        without="the rating factors",
    ),
    ModelSpec(
        key="glmm_internal",
        label="GLMM, internal factors",
        name="the GLMM (internal factors)",
        needs=(_HIERARCHY, EXTERNAL),
        fit=lambda fitter: fitter.glmm(fitter.structure.internal),
        complexity=6,
        variant_of=GLMM,
        without="the external factors",
    ),
    ModelSpec(
        key=GLMM,
        label="GLMM",
        name="the GLMM",
        needs=(_HIERARCHY,),
        fit=lambda fitter: fitter.glmm(fitter.structure.factors),
        complexity=8,
        roles=(Role.HEADLINE, Role.DIRECT, Role.CREDIBILITY, Role.BUILDER),
        lead=1,
        rival=3,
    ),
    ModelSpec(
        key=GRADUATED,
        label="Graduated tables",
        name="the graduated model",
        needs=(_ANY_COLUMN, _FEW_CROSSED),
        fit=lambda fitter: fitter.graduated(),
        complexity=12,
        roles=(Role.HEADLINE, Role.GRADUATED, Role.OWN_AIC, Role.BUILDER),
        rival=4.5,
    ),
    ModelSpec(
        key="graduated_frequency_severity",
        label="Graduated frequency-severity",
        name="the graduated frequency-severity model",
        needs=(_COUNTS, _ANY_COLUMN, _FEW_CROSSED),
        fit=lambda fitter: fitter.graduated_frequency_severity(),
        by_peril=True,
        complexity=13,
        roles=(Role.HEADLINE, Role.GRADUATED, Role.PRODUCT, Role.BUILDER),
    ),
    ModelSpec(
        key="linear",
        label="Linear model",
        name="the linear model",
        needs=(_GAUSSIAN,),
        fit=lambda fitter: fitter.linear(),
        tariff=False,
        roles=(Role.ADDITIVE, Role.OWN_AIC),
        variant_of=GLM,
    ),
    ModelSpec(
        key="lmm_no_factors",
        label="LMM, no factors",
        name="the LMM (no factors)",
        needs=(_HIERARCHY, _FACTORS),
        fit=lambda fitter: fitter.lmm(()),
        tariff=False,
        roles=(Role.OWN_AIC,),
        variant_of="lmm",
        without="the rating factors",
    ),
    ModelSpec(
        key="lmm_internal",
        label="LMM, internal factors",
        name="the LMM (internal factors)",
        needs=(_HIERARCHY, EXTERNAL),
        fit=lambda fitter: fitter.lmm(fitter.structure.internal),
        tariff=False,
        roles=(Role.OWN_AIC,),
        variant_of="lmm",
        without="the external factors",
    ),
    ModelSpec(
        key="lmm",
        label="LMM",
        name="the LMM",
        needs=(_HIERARCHY,),
        fit=lambda fitter: fitter.lmm(fitter.structure.factors),
        tariff=False,
        roles=(Role.CREDIBILITY, Role.ADDITIVE, Role.OWN_AIC),
        lead=6,
        variant_of=GLMM,
    ),
    ModelSpec(
        key="gam",
        label="GAM",
        name="the GAM",
        needs=(_SMOOTH,),
        fit=lambda fitter: fitter.gam(),
        tariff=False,
        rival=7,
        measures="Tables against smooth curves.",
    ),
    ModelSpec(
        key=BOOSTED,
        label="Boosted trees",
        name="the boosted model",
        needs=(_ANY_COLUMN,),
        fit=lambda fitter: fitter.boosted(),
        tariff=False,
        rival=6,
        measures="Tables against boosted trees.",
    ),
    ModelSpec(
        key=CURRENT_PREMIUM,
        label="Current premium",
        name="the current premium",
        column=PREMIUM,
        tariff=False,
        roles=(Role.HEADLINE,),
        rival=2,
        measures="The current premium.",
    ),
    ModelSpec(
        key=TRUTH,
        label="True rate (simulated)",
        name="the simulated true rate",
        column=TRUE_RATE,
        tariff=False,
        measures="The ceiling.",
    ),
)
MODELS = {row.key: row for row in _ROWS}


def spec(key: str) -> ModelSpec:
    """A model's row. A challenger's name, or a key from another release, stands for itself."""
    return MODELS.get(key) or ModelSpec(key=key, label=key, name=key)


def model_label(key: str) -> str:
    return spec(key).label


def name(key: str) -> str:
    """A model's name inside a sentence."""
    return spec(key).name


def opening(key: str) -> str:
    """A model's name at the start of a sentence."""
    return capitalized(name(key)) if key in MODELS else key


def with_role(role: Role, keys: Iterable[str]) -> list[str]:
    """Those of the `keys` that have this role, in their own order."""
    return [key for key in keys if role in spec(key).roles]


def by_lead(keys: Iterable[str]) -> list[str]:
    """The keys, with the model that an exhibit should follow first."""
    return sorted(keys, key=lambda key: spec(key).lead)


def inapplicable(portfolio: Portfolio, settings: ModelSettings) -> dict[str, str]:
    """The models that a study cannot have, each with the first thing that it needs.

    This depends on the study's columns, and never on its losses.
    """
    lacking = {
        key: next((need.words for need in row.needs if not need.met(portfolio, settings)), "")
        for key, row in MODELS.items()
    }
    return {key: words for key, words in lacking.items() if words}


def models_to_fit(portfolio: Portfolio, settings: ModelSettings) -> list[str]:
    """The keys of the models that the recipe fits."""
    wanted = set(settings.compare or MODELS) - {*settings.omit, *inapplicable(portfolio, settings)}
    return [key for key, row in MODELS.items() if row.fit and key in wanted]
