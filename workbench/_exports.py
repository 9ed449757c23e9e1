"""The public names. Each is imported on first use, so that `import workbench` is instant."""

from importlib import import_module
from typing import Any

_HOMES = {
    "errors": [
        "InputError",
        "WorkbenchWarning",
        "BoundaryWarning",
        "ConvergenceWarning",
        "DataWarning",
    ],
    "data.sources": ["read_table"],
    "models.glm": ["GLM"],
    "models.gam": ["GAM"],
    "models.glmc": ["GLMC"],
    "models.glmm": ["GLMM"],
    "models.credibility": ["BuhlmannStraub", "Jewell"],
    "models.classical": [
        "BinomialBeta",
        "ExponentialGamma",
        "NormalNormal",
        "PoissonGamma",
        "full_credibility_standard",
        "limited_fluctuation",
    ],
    "validation.metrics": [
        "deviance",
        "gini",
        "loss_ratio",
        "mean_squared_error",
        "normalized_gini",
        "unweighted_gini",
    ],
    "validation.curves": ["double_lift", "lift_chart", "lorenz_curve"],
    "validation.minimax": ["minimax_gini"],
    "tariff.tariff": ["Tariff"],
    "study.study": ["Study"],
    "publish.run": ["run_study"],
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names}

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'workbench' has no attribute {name!r}")
    return getattr(import_module(f"workbench.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
