"""Which devices must wake to be told something."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ssp_documents.allocation import ServedDevice
from ssp_simulator.program import Program


class _Setting(NamedTuple):
    """All that a device is told. Its routes and its figures are not part of that."""

    place: tuple[str, int, int, int, int]
    mode: str | None
    power_w: float
    rate_bps: float

    @classmethod
    def of(cls, order: ServedDevice, slots: int) -> "_Setting":
        place = (order.node, slots, order.slot, order.first_subchannel, order.subchannels)
        return cls(place, order.mode, order.power_w, order.rate_bps)

    def is_like(self, other: "_Setting") -> bool:
        return (
            (self.place, self.mode) == (other.place, other.mode)
            and math.isclose(self.power_w, other.power_w, rel_tol=1e-6)
            and math.isclose(self.rate_bps, other.rate_bps, rel_tol=1e-6)
        )


class Downlink:
    """It remembers what each device was last told."""

    def __init__(self) -> None:
        self._told: dict[str, tuple[int, _Setting]] = {}

    def tell(self, living: Iterable[Program]) -> list[str]:
        """The devices that get an order, now that the living nodes follow these programs.

        One that has none is told to stop only once all nodes have switched, since until then it may be in a handover.
        """
        programs, news = sorted(living, key=lambda program: program.version), []
        newest = {order.id: (order, program) for program in programs for order in program.devices}
        for name, (order, program) in newest.items():
            setting, (version, told) = _Setting.of(order, program.slots), self._told.get(name, (0, None))
            if program.version >= version:
                self._told[name] = program.version, setting
                news += [] if told and told.is_like(setting) else [name]
        for name in sorted(self._told.keys() - newest.keys()) if programs else ():
            if programs[0].version > self._told[name][0]:
                del self._told[name]
                news.append(name)
        return news
