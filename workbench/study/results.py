"""The figures of `results.json`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from workbench.study.document.yaml_file import plain

if TYPE_CHECKING:
    from workbench.study.study import Study

_FORMAT = 1


def results_of(study: Study) -> dict[str, Any]:
    validation = study.validation
    results = {
        "format": _FORMAT,
        "name": study.settings.name,
        "simulated": study.simulated,
        "selected": validation.selected,
        "data": study.portfolio.totals,
        "holdout": validation.holdout,
        "cross_validation": validation.cross_validation,
        "validation": validation.summary(),
        "tariff": study.pricing.summary(),
    }
    return _finite(plain(results))


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so a figure that does not exist is null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
