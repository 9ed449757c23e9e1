"""The first stage, which knows nothing of the rates in force."""

from __future__ import annotations

from typing import TYPE_CHECKING

from workbench.data.settings import DataSettings
from workbench.study.stage import OpenStudy, stage

if TYPE_CHECKING:
    from workbench.data.portfolio import Portfolio


@stage("portfolio", *DataSettings.model_fields, "development", "reserving")
def developed_of(study: OpenStudy) -> Portfolio:
    """The rows in scope, with their claims developed to ultimate."""
    from workbench.data.preparation import load_portfolio
    from workbench.losses.development import develop

    settings = study.settings
    booked = load_portfolio(settings, study.files, settings.reserving.valuation_day)
    return develop(booked, settings.development, settings.reserving, study.files)
