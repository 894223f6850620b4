"""When each node switches to which orders."""

import threading
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from ssp_simulator.program import NO_ORDERS, Program


class _Switch(NamedTuple):
    at_s: float
    program: Program


class Timetable:
    """It stands for the routers' timers: threads could not switch at one instant, however true their clocks.

    Threads may share it.
    """

    def __init__(self, now_s: Callable[[], float]) -> None:
        self._now_s, self._lock = now_s, threading.Lock()
        self._taken: dict[str, Program] = {}
        self._switches: dict[str, list[_Switch]] = defaultdict(list)
        """By node, the earliest first."""
        self.late_switches = 0
        """Those that were added after their time."""

    def add(self, node: str, program: Program, at_s: float = 0) -> None:
        """At `at_s`, or now if that has passed. It overtakes the node's switches that are due no earlier."""
        with self._lock:
            now_s = self._now_s()
            self.late_switches += 0 < at_s < now_s
            at_s = max(at_s, now_s)
            self._switches[node] = [*(s for s in self._switches[node] if s.at_s < at_s), _Switch(at_s, program)]

    def leave_band(self, node: str) -> None:
        """At once, and in every switch that the node has yet to make."""
        with self._lock:
            now_s, switches = self._now_s(), self._switches[node]
            coming = [_Switch(now_s, self._at(node, now_s)), *(s for s in switches if s.at_s > now_s)]
            past = [s for s in switches if s.at_s <= now_s]
            self._switches[node] = past + [_Switch(at_s, program.off_band()) for at_s, program in coming]

    def following(self, node: str) -> Program:
        with self._lock:
            return self._at(node, self._now_s())

    def _at(self, node: str, at_s: float) -> Program:
        made = (s.program for s in reversed(self._switches[node]) if s.at_s <= at_s)
        return next(made, self._taken.get(node, NO_ORDERS))

    def take_until(self, until_s: float) -> list[tuple[float, dict[str, Program]]]:
        """Each instant at which some switched, with their programs. It is given out once."""
        instants: dict[float, dict[str, Program]] = defaultdict(dict)
        with self._lock:
            for node, switches in self._switches.items():
                while switches and switches[0].at_s <= until_s:
                    at_s, program = switches.pop(0)
                    instants[at_s][node] = self._taken[node] = program
        return sorted(instants.items())
