"""How a run against a controller is played and shown, for each kind of access."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from rich.console import RenderableType

from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState
from ssp_simulator import run, view
from ssp_simulator.clock import Clock, LorawanClock
from ssp_simulator.lorawan.live import Live
from ssp_simulator.run import Score
from ssp_simulator.sandbox import Sandbox
from ssp_simulator.world import Scenario

Show = Callable[[Callable[[], RenderableType]], None]
"""Called after each round, with a way to draw it."""


class Kind(NamedTuple):
    name: str
    clock: type[Clock]
    simulate: Callable[[Sandbox, NetworkState, Scenario, int, int, Clock, Show], Score]
    score_rows: Callable[[Score], list[tuple[str, str]]]
    foreign_flags: tuple[str, ...]

    def refuse_foreign_flags(self, given: Collection[str]) -> None:
        for name in self.foreign_flags:
            if name in given:
                raise InputError.at(name, f"--{name.replace('_', '-')} does not apply to {self.name}. Remove it.")


def _slotted(
    controller: Sandbox, state: NetworkState, scenario: Scenario, seed: int, rounds: int, clock: Clock, show: Show
) -> Score:
    return run.simulate(
        controller, state, scenario, seed, rounds, clock, lambda *now: show(lambda: view.live_view(state, *now))
    )


def _lorawan(
    controller: Sandbox, state: NetworkState, scenario: Scenario, seed: int, rounds: int, clock: Clock, show: Show
) -> Score:
    live = Live(controller, state, scenario, seed, clock)
    return live.run(rounds, lambda score: show(lambda: view.as_grid(view.lorawan_rows(score))))


_SLOTTED = Kind("a state without access.lorawan", Clock, _slotted, view.score_rows, ("adr_margin_db",))
_NOT_LORAWAN = ("step_m", "mesh_shadowing_db", "primary_reach_m", "clock_error_ms")
_LORAWAN = Kind("a LoRaWAN state", LorawanClock, _lorawan, view.lorawan_rows, _NOT_LORAWAN)


def kind_of(state: NetworkState) -> Kind:
    return _LORAWAN if state.access.lorawan else _SLOTTED
