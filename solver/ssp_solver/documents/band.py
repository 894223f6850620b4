"""The `band` section of a state."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ssp_solver.documents.base import Flag, Input, Number
from ssp_solver.documents.messages import FieldError
from ssp_solver.documents.quantities import Hertz


class FixedWidth(Input):
    kind: Literal["fixed"]
    hz: Hertz


class UniformWidth(Input):
    kind: Literal["uniform"]
    low_hz: Hertz
    high_hz: Hertz

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.low_hz > self.high_hz:
            raise FieldError(("low_hz",), f"is {self.low_hz:g}, above high_hz ({self.high_hz:g}). Swap the two.")
        return self


class NormalWidth(Input):
    kind: Literal["normal"]
    mean_hz: Hertz
    std_hz: Hertz


class SampledWidth(Input):
    kind: Literal["samples"]
    samples_hz: list[Hertz]


class Band(Input):
    """The harvested band."""

    confidence: Annotated[Number, Field(ge=0, le=1)] = 0.9
    """The plan uses the width that is free with this probability."""
    bandwidth: Annotated[FixedWidth | UniformWidth | NormalWidth | SampledWidth, Field(discriminator="kind")] | None = (
        None
    )
    """The law of the free width. Only a reclaimed band may go without."""
    reclaimed: Flag = False

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.bandwidth is None and not self.reclaimed:
            raise FieldError(("bandwidth",), 'is missing. Add its law, such as {"kind": "fixed", "hz": 2e6}.')
        if isinstance(self.bandwidth, NormalWidth) and self.confidence == 0:
            raise FieldError(("confidence",), "is 0, where a normal law has no finite width. Write a number above 0.")
        return self
