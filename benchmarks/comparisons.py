"""What is timed against what, and the target of each. A new row is one more entry."""

from dataclasses import dataclass
from typing import Any

from benchmarks.runner import Command, Contender, Fit, FrenchCounts, Refit, WholeStudy


@dataclass(frozen=True)
class Comparison:
    """`time` and `memory` are the most that we may use, as multiples of the rival's."""

    work: str
    ours: Contender
    rival: Contender | None = None
    rival_name: str = ""
    time: float | None = None
    memory: float | None = None
    megabytes: float | None = None
    seconds: float | None = None
    objective: str | None = None  # loglik, deviance, aic or test_deviance
    slack: float | None = 0.01  # by which our objective may be worse; None only shows the two
    at_most: float | None = None  # our objective
    memory_measure: str = "megabytes"


def _against(program: str, work: str, book: str, model: dict[str, Any], **aims: Any) -> Comparison:
    fits = Fit("workbench", book, model), Fit(program, book, model)
    return Comparison(work, *fits, program, **{"objective": "loglik", **aims})


def _growth(model: dict[str, Any], name: str) -> Comparison:
    return Comparison(
        f"{name}, ten times the rows (memory of the fit alone)",
        Fit("workbench", "simulated_tenfold", model),
        Fit("workbench", "simulated", model),
        "200,000 rows",
        time=12,
        memory=12,
        memory_measure="fit_megabytes",
    )


def _leaves(estimator: str) -> Comparison:
    model = _MODELS[estimator] | {"hierarchy": ["industry", "branch", "company"]}
    fit = Fit("workbench", "simulated_clients", model)
    return Comparison(f"{estimator}, 100,000 leaves", fit, megabytes=2000)


def _french(work: str, ours: str, rival: str, rival_name: str, **aims: Any) -> Comparison:
    fits = FrenchCounts(ours), FrenchCounts(rival)
    work = f"French counts, {work} (processor time)"
    return Comparison(work, *fits, rival_name, objective="test_deviance", slack=None, **aims)


_FACTORS = {"factors": ["legal_form", "risk_level", "zone", "manual_band"], "family": "tweedie"}
_HIERARCHY = {"hierarchy": ["industry", "branch"]}
_MODELS: dict[str, dict[str, Any]] = {
    "Jewell": {"estimator": "Jewell", **_HIERARCHY},
    "GLM": {"estimator": "GLM", **_FACTORS},
    "GLMC": {"estimator": "GLMC", **_FACTORS, **_HIERARCHY},
    "GLMM": {"estimator": "GLMM", **_FACTORS, **_HIERARCHY},
    "LMM": {"estimator": "GLMM", **_FACTORS, **_HIERARCHY, "family": "gaussian"},
}
_GRADUATED = {"estimator": "GraduatedGLM", **_FACTORS, **_HIERARCHY}
_MINES = {"estimator": "GLMM", "factors": ["TYPE_OF_MINE"], "hierarchy": ["COMMODITY", "PRIMARY"]}
_FRENCH = ["Area", "VehPower", "VehAge", "DrivAge", "BonusMalus", "VehBrand", "VehGas", "Region"]
_BELGIAN = {
    "estimator": "GAM",
    "family": "poisson",
    "factors": ["coverage", "fuel"],
    "smooth": ["ageph", "bm", "power"],
    "spatial": ["long", "lat"],
}
_STUDY = Command(("run", "params/workers_comp.yaml", "--out", "{scratch}/report"))
_US = ("run", "params/us_workers_comp.yaml", "--data", "{data}/original", "--out", "{scratch}/us")
_RELEASE = "ba7d428"

COMPARISONS = {
    "glmm": _against(
        "glmmTMB",
        "Tweedie GLMM, 200,000 simulated rows",
        "simulated",
        _MODELS["GLMM"],
        time=1 / 50,
        memory=0.5,
    ),
    "crossed": _against(
        "glmmTMB",
        "Tweedie GLMM, 12,000 simulated communes crossed with 840 vehicle models",
        "crossed",
        _MODELS["GLMM"]
        | {"factors": ["cover", "age_band"], "hierarchy": ["commune"], "crossed": "model"},
        time=1 / 10,
    ),
    "poisson": _against(
        "glmmTMB",
        "Poisson GLMM, mine injuries",
        "mines",
        _MINES | {"family": "poisson"},
        time=1 / 20,
    ),
    "negative_binomial": _against(
        "glmmTMB",
        "Negative binomial GLMM, mine injuries",
        "mines",
        _MINES | {"family": "negative_binomial"},
        time=1 / 8,
    ),
    "glmc": Comparison(
        "GLMC at power 1.5, 200,000 simulated rows",
        Fit("workbench", "simulated", _MODELS["GLMC"] | {"power": 1.5}),
        Fit("workbench", "simulated", _MODELS["GLM"] | {"power": 1.5}),
        "our GLM",
        time=4,
    ),
    "glm": _against(
        "glum",
        "Tweedie GLM at power 1.5, French motor",
        "french",
        {"estimator": "GLM", "factors": _FRENCH, "power": 1.5},
        time=1 / 3,
        objective="deviance",
    ),
    "gam": _against(
        "bam", "Poisson GAM, Belgian motor", "belgian", _BELGIAN, time=1, objective="aic", slack=15
    ),
    **{f"growth_{name.lower()}": _growth(model, name) for name, model in _MODELS.items()},
    "growth_graduated": _growth(_GRADUATED, "GraduatedGLM"),
    "french_tariff": _french(
        "a default study's tariff.json", "tariff", "lightgbm", "LightGBM", at_most=23.66
    ),
    "french_tariff_monotone": _french(
        "the same with bonus-malus monotone", "monotone_tariff", "tariff", "left free"
    ),
    "french_lightgbm": _french(
        "graduated tables", "graduated", "lightgbm", "LightGBM", at_most=23.66
    ),
    "french_ebm": _french("graduated tables", "graduated", "ebm", "EBM", time=1 / 10),
    "french_monotone": _french("bonus-malus monotone", "monotone", "graduated", "left free"),
    "french_one_way": _french("one-way tables alone", "one_way", "graduated", "with pairs"),
    **{f"leaves_{name.lower()}": _leaves(name) for name in ("Jewell", "GLMC", "GLMM")},
    "refit_model": Comparison(
        "Model builder, slowest refit on the default study", Refit("model_builder"), seconds=1.2
    ),
    "refit_graduated": Comparison(
        "Model builder, slowest refit of graduated tables", Refit("graduated_builder")
    ),
    "refit_tariff": Comparison(
        "Tariff editor, slowest edit on the default study", Refit("tariff_editor"), seconds=0.5
    ),
    "refit_bands": Comparison(
        "Band editor, slowest refit on the default study", Refit("band_editor"), seconds=1.2
    ),
    "study": Comparison(
        "The default study, no cache",
        _STUDY,
        Fit("glmmTMB", "simulated", _MODELS["GLMM"]),
        "one glmmTMB fit",
        time=1,
    ),
    "study_again": Comparison(
        "The default study, after a change of expenses",
        Command((*_STUDY.arguments, "--set", "tariff.commercial.variable_expense=0.12"), _STUDY),
        _STUDY,
        "its first run",
        time=0.15,
    ),
    "study_small": Comparison(
        "The US study of 847 rows, no cache",
        Command(_US),
        Command(_US, commit=_RELEASE),
        "release 0.1.0",
        time=0.6,
    ),
    "scale_million": Comparison(
        "A whole study of 1,000,000 simulated motor rows, from Parquet to PDF",
        WholeStudy(1_000_000),
        WholeStudy(1_000_000, _RELEASE),
        "release 0.1.0",
    ),
    "scale_tenfold": Comparison(
        "A whole study of 1,000,000 simulated motor rows",
        WholeStudy(1_000_000),
        WholeStudy(100_000),
        "100,000 rows",
        time=12,
        memory=12,
    ),
    "scale_html": Comparison(
        "The same, by the size of its HTML report",
        WholeStudy(1_000_000),
        WholeStudy(100_000),
        "100,000 rows",
        memory=1.2,
        memory_measure="html_megabytes",
    ),
    "scale_ten_million": Comparison(
        "A whole study of 10,000,000 simulated motor rows, from Parquet to PDF",
        WholeStudy(10_000_000),
        WholeStudy(10_000_000, _RELEASE),
        "release 0.1.0",
        time=1 / 3,
        megabytes=8000,
    ),
}
