"""The record of something that was inferred, not read, and that can move the price."""

from dataclasses import dataclass

MATERIAL = 0.01  # a smaller effect, on the total or on a large segment, needs no record


@dataclass(frozen=True, kw_only=True)
class Assumption:
    """The step that infers something makes the record, whether or not the study states it.

    Whether one of its `keys` is stated is looked up later, outside the cache, and confirms it.
    """

    kind: str  # a lasting name, such as "no_inflation"
    assumed: str  # a sentence that names the cause
    evidence: str  # a sentence on what the data show
    otherwise: str  # the other reading, in words that follow "if"
    effect: float | None  # the price under it, over the price, less 1; None if it cannot be sized
    keys: tuple[str, ...]  # dotted study keys; the first is the one to suggest
    segment: str = ""  # whose price `effect` is of; empty for the whole book

    @property
    def consequence(self) -> str:
        """A sentence on the price under the other reading."""
        price = f"the price of {self.segment}" if self.segment else "the price"
        if self.effect is None:
            return f"If {self.otherwise}, {price} is wrong by an amount that the data cannot size."
        size = f"{abs(self.effect):.{1 if abs(self.effect) < 0.095 else 0}%}"
        direction = "higher" if self.effect > 0 else "lower"
        return f"If {self.otherwise}, {price} should be {size} {direction}."
