"""Track which devices must wake to receive a changed order."""

from collections.abc import Iterable

from ssp_documents.changes import Order
from ssp_simulator.program import Program


class Downlink:
    """Remembers the last order sent to each device."""

    def __init__(self) -> None:
        self._told: dict[str, tuple[int, Order]] = {}

    def tell(self, living: Iterable[Program]) -> list[str]:
        """The devices that get an order, now that the living nodes follow these programs.

        A device in no program is told to stop only after all nodes have switched, as it may be in a handover.
        """
        programs, news = sorted(living, key=lambda program: program.version), []
        newest = {order.id: (order, program) for program in programs for order in program.devices}
        for name, (order, program) in newest.items():
            setting, (version, told) = Order.of(order, program.slots), self._told.get(name, (0, None))
            if program.version >= version:
                self._told[name] = program.version, setting
                news += [] if told == setting else [name]
        for name in sorted(self._told.keys() - newest.keys()) if programs else ():
            if programs[0].version > self._told[name][0]:
                del self._told[name]
                news.append(name)
        return news
