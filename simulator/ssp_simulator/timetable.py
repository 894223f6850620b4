"""The referee's record of when each node switches to which program."""

import threading
from collections import defaultdict
from collections.abc import Callable

from ssp_simulator.program import NO_ORDERS, Program, Switch


class Timetable:
    """A thread-safe record of exact switch times. Threads could not switch at one instant, even with true clocks."""

    def __init__(self, now_s: Callable[[], float]) -> None:
        self._now_s, self._lock = now_s, threading.Lock()
        self._taken: dict[str, Program] = {}
        self._switches: dict[str, list[Switch]] = defaultdict(list)
        """By node, the earliest first."""
        self._newest_version: dict[str, int] = {}
        self.late_switches = 0
        """The number of switches that a node learnt of after their time."""

    def add(self, node: str, *switches: Switch) -> None:
        """Add the switches in one step. Each cancels those of the node that are due at the same time or later."""
        with self._lock:
            now_s, known = self._now_s(), self._newest_version.get(node, 0)
            for switch in switches:
                self.late_switches += 0 < known < switch.program.version and 0 < switch.at_s < now_s
                known = known and max(known, switch.program.version)
                at_s = max(switch.at_s, now_s)
                self._switches[node] = [*(s for s in self._switches[node] if s.at_s < at_s), switch._replace(at_s=at_s)]
                self._newest_version[node] = switch.program.version

    def following(self, node: str) -> Program:
        with self._lock:
            now_s = self._now_s()
            made = (s.program for s in reversed(self._switches[node]) if s.at_s <= now_s)
            return next(made, self._taken.get(node, NO_ORDERS))

    def take_until(self, until_s: float) -> list[tuple[float, dict[str, Program]]]:
        """Remove and return the switches due by `until_s`, grouped by time."""
        instants: dict[float, dict[str, Program]] = defaultdict(dict)
        with self._lock:
            for node, switches in self._switches.items():
                while switches and switches[0].at_s <= until_s:
                    switch = switches.pop(0)
                    instants[switch.at_s][node] = self._taken[node] = switch.program
        return sorted(instants.items())
