"""The ranges of numbers that several blocks take."""

from typing import Annotated

from pydantic import Field

Positive = Annotated[float, Field(gt=0)]


YearlyRate = Annotated[float, Field(gt=-0.5, lt=1)]  # a fraction, so that 3 for 3% is refused
