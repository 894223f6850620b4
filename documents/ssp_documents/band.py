"""The `band` section of a state."""

import itertools
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ssp_documents.base import Flag, Id, Input, Number, check_unique, without_nulls
from ssp_documents.delivery import Moment
from ssp_documents.messages import FieldError, shown
from ssp_documents.quantities import Dbm, Hertz

MOST_CHANNELS = 256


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
    """The plan uses the k-th smallest of n samples, with k = ⌊(n + 1)(1 − `confidence`)⌋.

    So 0.9 needs 9 samples, and with fewer the band is not used.
    """

    kind: Literal["samples"]
    samples_hz: list[Hertz]


PowerLimits = Annotated[dict[Id, Dbm], BeforeValidator(without_nulls)]
Grants = Annotated[dict[Id, Moment], BeforeValidator(without_nulls)]


class Channel(Input):
    id: Id
    low_hz: Hertz
    high_hz: Hertz
    max_power_dbm: PowerLimits | None = None
    """Power limits by node. When given, only these nodes may use the channel, to send or to receive."""
    free_share: Annotated[Number, Field(ge=0, le=1)] = 1
    """The share of time that the channel was sensed free. It is used only if this reaches `band.confidence`."""
    reclaimed: Flag = False
    reclaimed_at: list[Id] = []
    """The nodes where the channel is reclaimed."""

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if not self.high_hz >= self.low_hz + 1:
            raise FieldError(("high_hz",), f"is {self.high_hz:g}, not above low_hz ({self.low_hz:g}). Raise it.")
        return self

    def allows(self, node: str) -> bool:
        listed = self.max_power_dbm is None or node in self.max_power_dbm
        return listed and not self.reclaimed and node not in self.reclaimed_at


class Band(Input):
    """The harvested band."""

    confidence: Annotated[Number, Field(ge=0, le=1)] = 0.9
    """The plan uses the width that is free with this probability."""
    bandwidth: Annotated[FixedWidth | UniformWidth | NormalWidth | SampledWidth, Field(discriminator="kind")] | None = (
        None
    )
    """The probability distribution of the free width. Required unless the band is reclaimed or has `channels`."""
    channels: list[Channel] | None = None
    """An alternative to `bandwidth`. Channels imply `mesh.modes`, which defaults to `"802.11af"`."""
    reclaimed: Flag = False
    expires_at: Grants = {}
    """By node: the time from which it may use no harvested spectrum. The service applies it; solving reads no clock."""
    expired_nodes: list[Id] = []
    """Nodes whose `expires_at` has passed, and which therefore get no mesh link. The service writes this from its
    clock, and ignores it when it is posted."""

    @model_validator(mode="after")
    def _keeps_its_channels_apart(self) -> Self:
        if self.channels is None:
            return self
        if self.bandwidth is not None:
            raise FieldError(("channels",), "takes the place of band.bandwidth. Remove one of the two.")
        if len(self.channels) > MOST_CHANNELS:
            raise FieldError(("channels",), f"has {len(self.channels):,} entries. Give at most {MOST_CHANNELS}.")
        check_unique("channels", (channel.id for channel in self.channels))
        rising = sorted(enumerate(self.channels), key=lambda entry: entry[1].low_hz)
        for (_, below), (i, above) in itertools.pairwise(rising):
            if above.low_hz < below.high_hz:
                finding = f"is {above.low_hz:.12g}, which overlaps channel {shown(below.id)}"
                raise FieldError(
                    ("channels", i, "low_hz"), f"{finding}. Raise it to {below.high_hz:.12g}, or remove one."
                )
        return self

    @model_validator(mode="after")
    def _has_a_width(self) -> Self:
        if self.bandwidth is None and self.channels is None and not self.reclaimed:
            raise FieldError(
                ("bandwidth",), 'is missing. Add its law, such as {"kind": "fixed", "hz": 2e6}, or give channels.'
            )
        if isinstance(self.bandwidth, NormalWidth) and self.confidence == 0:
            raise FieldError(("confidence",), "is 0, where a normal law has no finite width. Write a number above 0.")
        return self
