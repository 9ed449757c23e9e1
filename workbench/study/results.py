"""The figures of `results.json`."""

from __future__ import annotations

import math
from dataclasses import asdict
from typing import Any

from workbench.study.assumptions import as_table, level_test
from workbench.study.current.in_force import in_force_of
from workbench.study.document.yaml_file import plain
from workbench.study.fits import portfolio_of
from workbench.study.indication.exhibit import indication_of
from workbench.study.indication.sensitivity import sensitivities_of
from workbench.study.pricing import pricing_of
from workbench.study.research.comparison import with_challengers
from workbench.study.reserving import reserving_results, triangle_totals
from workbench.study.stage import OpenStudy

_FORMAT = 1


def results_of(study: OpenStudy) -> dict[str, Any]:
    results = {"format": _FORMAT, "name": study.settings.name, "simulated": study.simulated}
    if study.triangles_alone:
        results |= {"data": triangle_totals(study), "reserving": reserving_results(study)}
    else:
        results |= _of_the_tariff(study)
    return _finite(plain(results | {"assumptions": as_table(study).to_dict("records")}))


def _of_the_tariff(study: OpenStudy) -> dict[str, Any]:
    validation, level = with_challengers(study), level_test(study)
    return {
        "selected": validation.selected,
        "data": portfolio_of(study).totals,
        "holdout": validation.holdout,
        "cross_validation": validation.cross_validation,
        "validation": validation.summary(),
        "tariff": pricing_of(study).summary(),
        "level": level and {**asdict(level), "supported": level.supported},
    } | _of_the_rates_in_force(study)


def _of_the_rates_in_force(study: OpenStudy) -> dict[str, Any]:
    in_force, indication, results = in_force_of(study), indication_of(study), {}
    if in_force:
        results["current"] = in_force.summary()
    if indication:
        cases = [asdict(each) | {"varied": each.varied.value} for each in sensitivities_of(study)]
        results["indication"] = indication.summary() | {"sensitivities": cases}
    return results


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so a figure that does not exist is null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
