"""The `radios` section of a state: the modes, power levels and energy use of a kind of device."""

import itertools
from functools import cache
from typing import Annotated, Self

from pydantic import Field, model_validator

from ssp_documents.base import WHOLE, Id, Input, Number, check_unique
from ssp_documents.builtin import builtin
from ssp_documents.messages import FieldError
from ssp_documents.quantities import AmplifierFactor, Dbm, Decibels, Draw, SelfDischarge

BUILT_IN = ("lte-m", "lte", "nrf9160")
LORAWAN_BUILT_IN = ("sx1262", "sx1276")
BUILT_IN_SUBCHANNEL_HZ = 180e3
_MOST = {"modes": 2000, "powers_dbm": 2000}


def watts(dbm: float) -> float:
    return float(10 ** (dbm / 10 - 3))


class RadioMode(Input):
    name: Id
    subchannels: Annotated[int, Field(strict=True, ge=1, le=100_000), WHOLE]
    rate_bps: Annotated[Number, Field(gt=0, ge=1e-6, le=1e15)]
    """The rate while the device sends in its slot."""
    snr_db: Decibels
    """The lowest SNR at which the mode works, measured over the whole block."""
    max_power_dbm: Dbm | None = None


class DrawPoint(Input):
    dbm: Dbm
    """The EIRP."""
    w: Annotated[Draw, Field(gt=0)]


class Radio(Input):
    """It has `modes` and `powers_dbm` for slotted access, or `tx_draw` for LoRaWAN."""

    modes: list[RadioMode] = []
    powers_dbm: list[Dbm] = []
    """The available transmit power levels."""
    tx_draw: list[DrawPoint] = []
    """The draw while sending, which is linear between these points. The radio has no more power than the last."""
    listen_j: Draw = 0
    """With LoRaWAN: the cost of the receive windows after each transmission."""
    circuit_power_w: Draw = 0.05
    amplifier_factor: AmplifierFactor = 5.78
    idle_power_w: Draw = 0
    """The power drawn while not sending."""
    wake_j: Draw = 0
    """The energy that each wake-up costs."""
    order_j: Draw = 0
    """The cost of taking a new order in a reply."""
    join_j: Draw = 0
    """The cost of joining afresh, after a waking on which it was not heard."""
    self_discharge_per_year: SelfDischarge = 0
    """As a share of a full battery."""
    source: Annotated[str, Field(strict=True, max_length=2000)] | None = None
    assumptions: Annotated[str, Field(strict=True, max_length=2000)] | None = None
    """Free text, like `source`. The solver ignores both."""

    @model_validator(mode="after")
    def _can_send_in_every_mode(self) -> Self:
        if self.tx_draw:
            return self._with_rising_draw()
        if "listen_j" in self.model_fields_set:
            raise FieldError(("listen_j",), "is for LoRaWAN. Remove it, or give tx_draw in place of modes.")
        for name, most in _MOST.items():
            if name not in self.model_fields_set:
                raise FieldError((name,), "is missing. Give modes and powers_dbm, or tx_draw for LoRaWAN.")
            if not 1 <= (given := len(getattr(self, name))) <= most:
                raise FieldError((name,), f"has {given:,} entries. Give 1 to {most:,}.")
        check_unique("modes", (mode.name for mode in self.modes), "name")
        lowest = min(self.powers_dbm)
        for i, mode in enumerate(self.modes):
            if mode.max_power_dbm is not None and mode.max_power_dbm < lowest:
                fix = f"Raise it to {lowest:g}, or add a lower level to powers_dbm."
                raise FieldError(("modes", i, "max_power_dbm"), f"is {mode.max_power_dbm:g}, below every level. {fix}")
        return self

    def _with_rising_draw(self) -> Self:
        for name in sorted(self.model_fields_set & {*_MOST, "circuit_power_w", "amplifier_factor"}):
            raise FieldError((name,), "means nothing beside tx_draw, which is for LoRaWAN. Remove one of the two.")
        for i, (before, point) in enumerate(itertools.pairwise(self.tx_draw), 1):
            if point.dbm <= before.dbm:
                raise FieldError(("tx_draw", i, "dbm"), f"is {point.dbm:g}. List the points by rising dbm, each once.")
        return self


@cache
def built_in_radio(name: str) -> Radio:
    return Radio.model_validate(builtin(name))
