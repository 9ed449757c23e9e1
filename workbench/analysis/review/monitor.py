"""A saved tariff against new claims: its level, its tables, the mix, and what to do about it."""

from __future__ import annotations

import os
from dataclasses import asdict, dataclass
from enum import Enum
from typing import Any, Literal

import numpy as np
import pandas as pd

from workbench.analysis.review.comparison import as_tariff
from workbench.analysis.review.factor_checks import FactorCheck, check_factors
from workbench.analysis.review.level_check import LevelCheck, check_level
from workbench.analysis.review.maturity import is_developed
from workbench.analysis.review.mix import MixShift, mix_shifts
from workbench.analysis.review.outturn import Outturn, Standing, outturn_of
from workbench.analysis.review.ratios import (
    CONFIDENCE,
    RowClaims,
)
from workbench.analysis.review.side_by_side import CommonClasses
from workbench.data.portfolio import COUNT, EXPOSURE, PERIOD, Note, client_codes
from workbench.errors import InputError
from workbench.study.stage import OpenStudy
from workbench.tariff.plan import RatingPlan
from workbench.tariff.tariff import Tariff
from workbench.validation.bootstrap import projected_ginis
from workbench.validation.ranking import Ranking
from workbench.words import first_few

MOST_UNPRICED = 0.05  # of the exposure
_STEADY_MIX = 0.1  # of the exposure, that may have changed class in any one table
_BLOCKS, _REPLICATES = 1_000, 400


class Ground(Enum):
    """Why the verdict is what it is."""

    UNPRICED = "unpriced"
    FACTOR = "factor"
    LEVEL = "level"
    IMMATURE = "immature"
    HOLDS = "holds"


@dataclass(frozen=True, kw_only=True)
class GiniCheck:
    """Of the tariff's rates before any experience factor, on capped claims."""

    now: float
    lower: float
    upper: float
    promised: float  # what these rows would give, were every price right
    validated: float | None  # on the hold-out, when the tariff was fitted

    @property
    def change(self) -> float:
        return self.now - (self.promised if self.validated is None else self.validated)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Monitoring:
    """What `monitor_tariff` finds. Figures are of the new rows, or of all if none is new."""

    tariff: Tariff
    simulated: bool
    is_new: bool  # whether any row is later than those that the tariff was fitted on
    span: tuple[str, str] | None  # the first and last periods that are judged
    rows: int  # that are judged and priced
    rows_left_out: int  # as not new
    claims: float | None
    threshold: float | None
    is_developed: bool
    level: LevelCheck
    last_year: LevelCheck | None  # of the last twelve months, where the rows span more
    whole: pd.Series | None  # with the large claims, where `level` is without them
    periods: pd.DataFrame  # every period of the study, with its `standing`
    factors: list[FactorCheck]  # the worst first
    mix: list[MixShift]
    gini: GiniCheck
    unpriced: pd.DataFrame  # by `reason`: `rows`, `exposure` and `actual`
    unpriced_share: float  # of the exposure
    notes: tuple[Note, ...]
    immature: tuple[Note, ...]

    @property
    def failing(self) -> list[FactorCheck]:
        return [each for each in self.factors if each.fails and each.kind != "barred"]

    @property
    def ground(self) -> Ground:
        if self.unpriced_share > MOST_UNPRICED:
            return Ground.UNPRICED
        if self.failing:
            return Ground.FACTOR
        if not self.level.shifted:
            return Ground.HOLDS
        return Ground.IMMATURE if self.immature and self.level.ratio < 1 else Ground.LEVEL

    @property
    def verdict(self) -> Literal["keep", "relevel", "refit"]:
        if self.ground in (Ground.UNPRICED, Ground.FACTOR):
            return "refit"
        return "relevel" if self.ground is Ground.LEVEL else "keep"

    def summary(self) -> dict[str, Any]:
        """The figures of monitor.json."""

        def records(frame: pd.DataFrame, name: str) -> list[dict[str, Any]]:
            shown = frame.drop(columns=["score", "dispersion"], errors="ignore")
            return list(shown.rename_axis(name).reset_index().to_dict("records"))

        level, last = self.level, self.last_year
        shown = ["actual", "expected", "ratio", "lower", "upper"]
        return {
            "ground": self.ground.value,
            "tariff": self.tariff.name,
            "simulated": self.simulated,
            "new_evidence": self.is_new,
            "span": self.span,
            "rows": self.rows,
            "rows_left_out": self.rows_left_out,
            "claims": self.claims,
            "threshold": self.threshold,
            "developed": self.is_developed,
            "level": {"ratio": level.ratio, **asdict(level)},
            "last_year": last and {"ratio": last.ratio, **asdict(last)},
            "with_large_claims": None if self.whole is None else self.whole[shown].to_dict(),
            "periods": records(self.periods, "period"),
            "factors": [
                {
                    "columns": each.columns,
                    "kind": each.kind,
                    "fails": each.fails,
                    "borne_out": each.borne_out,
                    **asdict(each.misfit),
                    "classes": records(each.classes, "class"),
                }
                for each in self.factors
            ],
            "mix": [
                {
                    "columns": each.columns,
                    "moved": each.moved,
                    "effect": each.effect,
                    "classes": records(each.shares, "class"),
                }
                for each in self.mix
            ],
            "gini": {**asdict(self.gini), "change": self.gini.change},
            "unpriced": {"share": self.unpriced_share, "reasons": records(self.unpriced, "reason")},
            "assumed": [{"kind": each.rule, "text": each.text} for each in self.notes],
            "immature": [{"kind": each.rule, "text": each.text} for each in self.immature],
        }

    def __repr__(self) -> str:
        return f"<Monitoring: {self.verdict}, actual / expected {self.level.ratio:.1%}>"


def monitor_tariff(tariff: Tariff | str | os.PathLike[str], study: OpenStudy) -> Monitoring:
    """Set the claims of a study against what a saved tariff expected of them. Nothing is fitted."""
    tariff = as_tariff(tariff)
    outturn = outturn_of(tariff, study)
    rows, calendar = outturn.portfolio.rows, outturn.portfolio.calendar
    priced, exposure = ~outturn.risks.problems.flagged, rows[EXPOSURE].to_numpy()
    used = outturn.judged & priced
    if not outturn.expected[used].sum() > 0:
        reasons = first_few(dict.fromkeys(filter(None, outturn.risks.problems.texts)), 3, "; ")
        raise InputError(
            f"The tariff expects no claim of any new row of {study.settings.data.policy_file}: "
            f"{reasons or 'none has its cover'}. Check that they are of the same book."
        )
    client = client_codes(rows)

    def claims(pair: tuple[np.ndarray, np.ndarray], among: np.ndarray) -> RowClaims:
        return RowClaims.of(pair[0][among], pair[1][among], client[among], outturn.least_dispersion)

    capped = outturn.actual, outturn.expected
    tested = capped if tariff.fitted_on else outturn.whole
    has_excess = tariff.fitted_on and outturn.threshold
    periods = rows[PERIOD].to_numpy()[used] if PERIOD in rows else None
    mix = mix_shifts(tariff, outturn.risks.classes[used], (exposure * outturn.risks.offset)[used])

    def level(among: np.ndarray) -> LevelCheck:
        steady = all(each.moved < _STEADY_MIX for each in mix)
        return check_level(tariff, outturn, among, claims(tested, among), steady_mix=steady)

    last_year = None
    if periods is not None:
        recent = used & (rows[PERIOD].to_numpy() > periods.max() - 12 // calendar.months)
        if recent.sum() < used.sum() and outturn.expected[recent].sum() > 0:
            last_year = level(recent)
    return Monitoring(
        tariff=tariff,
        simulated=study.simulated,
        is_new=bool((outturn.standing == Standing.NEW).any()),
        span=None
        if periods is None
        else (calendar.name(int(periods.min())), calendar.name(int(periods.max()))),
        rows=int(used.sum()),
        rows_left_out=int((~outturn.judged).sum()),
        claims=float(rows[COUNT].to_numpy()[used].sum()) if COUNT in rows else None,
        threshold=outturn.threshold,
        is_developed=is_developed(outturn.portfolio, used),
        level=level(used),
        last_year=last_year,
        whole=claims(outturn.whole, used).total() if has_excess else None,
        periods=_by_period(outturn, claims(tested, priced), priced),
        factors=check_factors(tariff, study, outturn, used, claims(capped, used)),
        mix=mix,
        gini=_gini(tariff, outturn, used, claims(capped, used)),
        unpriced=_unpriced(outturn),
        unpriced_share=float(1 - exposure[used].sum() / exposure[outturn.judged].sum()),
        notes=outturn.notes,
        immature=outturn.immature,
    )


def _by_period(outturn: Outturn, claims: RowClaims, priced: np.ndarray) -> pd.DataFrame:
    """A period that the tariff saw only the start of has two rows."""
    rows, kinds = outturn.portfolio.rows, len(Standing)
    period = rows[PERIOD].to_numpy() if PERIOD in rows else np.zeros(len(rows), dtype=int)
    codes, keys = pd.factorize((period * kinds + outturn.standing)[priced], sort=True)
    label = outturn.portfolio.calendar.label if PERIOD in rows else lambda _: "all"
    classes = CommonClasses(codes, [label(int(key // kinds)) for key in keys])
    return claims.by(classes).assign(
        standing=[Standing(key % kinds).name.lower() for key in keys],
        exposure=classes.totals(rows[EXPOSURE].to_numpy()[priced]),
    )


def _gini(tariff: RatingPlan, outturn: Outturn, used: np.ndarray, claims: RowClaims) -> GiniCheck:
    ranking, volume = Ranking.of(outturn.rate[used]), outturn.volume[used]
    random, clients = np.random.default_rng(0), int(claims.client.max()) + 1
    size = min(clients, _BLOCKS)
    block = (random.permutation(clients) % size)[claims.client]
    draws = random.multinomial(size, np.full(size, 1 / size), _REPLICATES).astype(float)
    drawn = projected_ginis(ranking, claims.actual, volume, block, draws)
    drawn = drawn[np.isfinite(drawn)]
    tails = (1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2
    lower, upper = np.quantile(drawn, tails) if len(drawn) else (np.nan, np.nan)
    return GiniCheck(
        now=ranking.gini(claims.actual, volume),
        lower=float(lower),
        upper=float(upper),
        promised=ranking.gini(claims.expected, volume),
        validated=tariff.fitted_on.gini if tariff.fitted_on else None,
    )


def _unpriced(outturn: Outturn) -> pd.DataFrame:
    problems, rows = outturn.risks.problems, outturn.portfolio.rows
    failed = outturn.judged & problems.flagged
    frame = pd.DataFrame(
        {
            "reason": problems.texts[failed],
            "rows": 1,
            "exposure": rows[EXPOSURE].to_numpy()[failed],
            "actual": outturn.whole[0][failed],
        }
    )
    return frame.groupby("reason").sum().sort_values("exposure", ascending=False, kind="stable")
