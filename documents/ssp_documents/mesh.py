"""The `mesh` section of a state."""

from functools import cache
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, WrapValidator, model_validator

from ssp_documents.base import WHOLE, Flag, Id, Input, Number, check_unique
from ssp_documents.builtin import builtin
from ssp_documents.messages import FieldError, shown
from ssp_documents.quantities import CarrierHz, Decibels, GainDb, Margin, Modulation, Noise, SigmaDb, Threshold, Watts

_MOST_MODES = 64
FRAME_S, FRAME_ORIGIN = 1.0, "1970-01-01T00:00:00Z"


class MeasuredLink(Input):
    """A measured gain. It replaces the modelled one in both directions, unless the reverse is listed too."""

    sender: Id = Field(alias="from")
    """In Python, this is `sender`, and `to` is `receiver`."""
    receiver: Id = Field(alias="to")
    gain_db: GainDb
    sigma_db: SigmaDb | None = None
    """Marks `gain_db` as the median of a prediction, with this standard deviation. A reported gain replaces it."""

    @model_validator(mode="after")
    def _joins_two_nodes(self) -> Self:
        if self.sender == self.receiver:
            raise FieldError(("to",), f"is {shown(self.sender)}, the same as from. Name the link's other end.")
        return self


class MeshMode(Input):
    """A modulation and coding scheme."""

    name: Id
    snr_db: Decibels
    """The lowest SINR at which the mode works."""
    bps_per_hz: Modulation


_MODES = TypeAdapter(list[MeshMode])


def _modes(value: Any, _: object) -> Any:
    if value == "802.11af":
        return value
    if not (isinstance(value, list) and 1 <= len(value) <= _MOST_MODES):
        fix = f'Write "802.11af", or a list of 1 to {_MOST_MODES} {{name, snr_db, bps_per_hz}}.'
        raise FieldError((), f"is {shown(value)}. {fix}")
    return _MODES.validate_python(value)


@cache
def _built_in_modes() -> list[MeshMode]:
    return _MODES.validate_python(builtin("802.11af")["modes"])


class Mesh(Input):
    """The routers' radios on the harvested band."""

    tx_power_w: Watts = 1
    antenna_gain: Annotated[Number, Field(ge=1e-20, le=1e9)] = 0.025
    """The gain over d metres is this times d^−`path_loss_exponent`."""
    path_loss_exponent: Annotated[Number, Field(ge=0, le=10)] = 3
    rx_threshold_w: Threshold = 3e-12
    """Without `modes`: the received power that makes a link."""
    interference_threshold_w: Threshold = 3e-13
    """Without `modes`: the received power that disturbs a receiver."""
    noise_w_per_hz: Noise = 2e-20
    max_bps_per_hz: Modulation | None = None
    """Without `modes`: caps log2(1 + SNR)."""
    links: list[MeasuredLink] = []
    frequency_hz: CarrierHz | None = None
    """Only prediction uses it."""
    modes: Annotated[list[MeshMode] | Literal["802.11af"], WrapValidator(_modes)] | None = None
    """With modes, interference adds up, and the two thresholds and `max_bps_per_hz` play no part."""
    fade_margin_db: Margin = 0
    """Taken off each wanted signal, and not off interference. It needs `modes`."""
    frame_slots: Annotated[int, Field(strict=True, ge=1, le=100_000), WHOLE] | None = None
    """Makes each entry of the schedule a whole number of this many slots. Allow ten or more for each link. It needs
    `modes`."""
    frame_s: Annotated[Number, Field(ge=1e-3, le=3600)] = FRAME_S
    """The mesh frame's length. Frames start at whole multiples of it in Unix time."""
    power_control: Flag = False
    """Gives each send the least power, in whole dB, at which its entry holds with the fade margin. It needs `modes`."""

    @model_validator(mode="after")
    def _names_each_mode_once(self) -> Self:
        check_unique("modes", (mode.name for mode in self.mode_list), "name")
        return self

    @property
    def mode_list(self) -> list[MeshMode]:
        """The modes for the physical model: the listed ones, or else those of 802.11af."""
        return self.modes if isinstance(self.modes, list) else _built_in_modes()
