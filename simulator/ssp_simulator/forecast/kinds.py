"""What a forecast plays and says, for each kind of access."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

from ssp_documents.forecast import Outcome, Scenario
from ssp_documents.state import NetworkState
from ssp_simulator.forecast import assumptions
from ssp_simulator.forecast.draws import Draws
from ssp_simulator.forecast.lorawan import ControlledRun, DefaultRun
from ssp_simulator.forecast.run import Run


class Playable(Protocol):
    def play(self, on_day: Callable[[int], None]) -> Outcome: ...


Runner = Callable[[NetworkState, Draws], Playable]


class Kind(NamedTuple):
    run: Runner
    others: Mapping[str, Runner]
    """The rules to compare with, by their fields in `Forecast`."""
    assumptions: Callable[[NetworkState, Scenario], list[str]]
    warnings: Callable[[NetworkState, Outcome], list[str]]


_SLOTTED = Kind(Run, {}, assumptions.assumptions, assumptions.warnings)
_LORAWAN = Kind(
    ControlledRun, {"default_rule": DefaultRun}, assumptions.lorawan_assumptions, assumptions.lorawan_warnings
)


def kind_of(state: NetworkState) -> Kind:
    return _LORAWAN if state.access.lorawan else _SLOTTED
