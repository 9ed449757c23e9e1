"""A study's intervals: clustered by client, where a bare estimator's follow R."""

import pandas as pd

from workbench.recipe.fitted import FittedModel, frame_of
from workbench.selection.refits import recurring_clients
from workbench.selection.settings import SelectionSettings


def measure_intervals(model: FittedModel, rows: pd.DataFrame, settings: SelectionSettings) -> None:
    """Give each estimator the study's errors, from the `rows` that the model was fitted on.

    No price changes. Every table and chart then reads the same intervals from the estimator.
    """
    if settings.dispersion == "pearson":
        return
    for part in model.parts:
        own, y, weights = part.structure.target.of(rows)
        given = part.model.get_params()
        groups = [*(given.get("hierarchy") or ()), given.get("crossed")]
        clients = recurring_clients(own, part.structure.roles, groups) if settings.cluster else None
        part.model._cluster_errors(frame_of(part.structure, own), y, weights, clients)
