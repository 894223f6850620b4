"""What the store asks of a place that holds records: Redis, or memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from ssp_service.records import Command


class ConflictError(Exception):
    """Another writer came first, so the rule must run again."""


@dataclass(frozen=True)
class Turn:
    """A writer's place among those of one network. lua/step.lua explains it."""

    key: str
    token: str
    is_urgent: bool
    claim_ms: int | None = None


class Backend(Protocol):
    def run(self, *commands: Command) -> list[Any]:
        """Carry these out in one atomic step, and return their replies."""

    def step(
        self,
        guards: Sequence[tuple[Command, Any]],
        reads: Sequence[Command],
        writes: Sequence[Command],
        turn: Turn | None,
    ) -> tuple[float, Sequence[Any]]:
        """Like `run`, if each guard still gets its reply, or else raise `ConflictError`. Also returns the time."""

    def check_format(self) -> None:
        """Raise `StoreError` if the data is of a newer format."""
