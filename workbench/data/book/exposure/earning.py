"""Whether the rows that an observation date cuts hold their whole amounts, or the earned part."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from workbench.data.assumption import MATERIAL, Assumption


@dataclass(frozen=True)
class CutRows:
    """The rows that run past the observation date, beside the last that were observed in full."""

    part: np.ndarray  # of each row's time, that was observed
    cut: np.ndarray
    whole: np.ndarray

    @classmethod
    def among(cls, live: np.ndarray, part: np.ndarray, starts: np.ndarray) -> CutRows:
        whole = live & (part == 1)
        whole &= starts > np.nanmax(starts[whole], initial=-np.inf) - 1 + 1e-9
        return cls(part, live & (part > 0) & (part < 1), whole)

    def ratio(self, values: np.ndarray) -> float | None:
        """A typical cut row over a typical whole one; a few very large rows do not sway it."""
        cut, whole = (values[rows & (values > 0)] for rows in (self.cut, self.whole))
        if not (len(cut) and len(whole)):
            return None
        return float(np.exp(np.log(cut).mean() - np.log(whole).mean()))

    def look_earned(self, values: np.ndarray) -> bool | None:
        """Whether that is nearer to the part observed than to 1; None with nothing to compare."""
        if (ratio := self.ratio(values)) is None:
            return None
        return bool(np.log(ratio) < np.log(self.part[self.cut]).mean() / 2)

    def assumed(
        self, exposure: np.ndarray, live: np.ndarray, earned: bool
    ) -> tuple[Assumption, ...]:
        """The record of taking `exposure`, as it was read, to be earned or not."""
        as_read, scaled = exposure[live & (self.part > 0)].sum(), (exposure * self.part)[live].sum()
        effect = float(as_read / scaled if earned else scaled / as_read) - 1
        if abs(effect) <= MATERIAL:
            return ()
        evidence = f"On average {self.part[self.cut].mean():.0%} of their time had passed"
        if ratio := self.ratio(exposure):
            evidence += f", and a typical one has {ratio:.0%} of the exposure of an earlier row"
        readings = "for their whole time", "only the part already earned"
        record = Assumption(
            kind="exposure_earned",
            assumed="The exposure of the rows that run past the observation date is "
            f"{readings[earned]}.",
            evidence=f"{evidence}.",
            otherwise=f"it is {readings[not earned]}",
            effect=effect,
            keys=("data.exposure_earned",),
        )
        return (record,)
