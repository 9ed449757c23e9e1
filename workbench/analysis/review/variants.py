"""The tariffs of a batch's variants, compared on one book."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.analysis.review.comparison import compare_on, share_far
from workbench.analysis.review.study_risks import risks_in_force
from workbench.errors import InputError
from workbench.study.stage import OpenStudy
from workbench.tariff.tariff import Tariff

_FIGURES = ["change", "share_far", "mean_move", "lowest", "highest", "cause", "left_out"]
_MOST_RISKS = 50_000  # on which every pair of variants is set side by side


@dataclass(frozen=True, kw_only=True)
class VariantPrices:
    first: str
    against_first: pd.DataFrame  # by variant, the _FIGURES
    furthest: tuple[str, str, float] | None  # the pair with most premiums far apart, and the share
    refused: dict[str, str]  # why a variant cannot be compared

    def summary(self) -> dict[str, Any]:
        """The `premiums` block of a batch's results.json."""
        return {
            "against": self.first,
            "variants": self.against_first.to_dict("index"),
            "furthest": self.furthest,
            "not_compared": self.refused,
        }


def compare_variants(files: Mapping[str, Path], study: OpenStudy) -> VariantPrices:
    """Each tariff against the first, on the policies in force of the first one's study."""
    tariffs = {name: Tariff.load(path) for name, path in files.items()}
    first, *others = tariffs
    risks = risks_in_force(study, list(tariffs.values()))
    sample = np.random.default_rng(0).permutation(len(risks))[:_MOST_RISKS]
    rows, premiums, refused = {}, {}, {}
    for name in others:
        try:
            compared = compare_on(risks, tariffs[first], tariffs[name], renewing=True)
        except InputError as error:
            refused[name] = " ".join(" ".join(str(error).splitlines()[:2]).split())
            continue
        for own, column in ((first, "old_premium"), (name, "new_premium")):
            premiums[own] = compared.changes[column].to_numpy()[sample]
        spread = compared.parts["spread"][compared.parts["spread"] > 1e-9]
        rows[name] = (
            compared.change,
            compared.share_far,
            compared.mean_move,
            compared.quantiles[0.05],
            compared.quantiles[0.95],
            spread.idxmax() if len(spread) else "",
            len(risks) - compared.compared,
        )
    pairs = [
        (one, other, share_far(premiums[one][both], premiums[other][both]))
        for one, other in combinations(premiums, 2)
        if (both := np.isfinite(premiums[one] + premiums[other])).any()
    ]
    return VariantPrices(
        first=first,
        against_first=pd.DataFrame(list(rows.values()), list(rows), _FIGURES),
        furthest=max(pairs, key=lambda pair: pair[2], default=None),
        refused=refused,
    )
