"""What clients send."""

import contextlib
from datetime import datetime
from typing import Annotated, Self

from pydantic import AwareDatetime, BeforeValidator, Field, model_validator

from ssp_solver import Allocation, NetworkState, ParametricOptions
from ssp_solver.budget import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S
from ssp_solver.documents.allocation import Method
from ssp_solver.documents.base import WHOLE, Flag, Id, Input, Number
from ssp_solver.documents.mesh import MeasuredLink
from ssp_solver.documents.messages import FieldError, shown
from ssp_solver.documents.quantities import Hertz
from ssp_solver.documents.state import Device, Position, positions_in


class DeviceUpdate(Device):
    """Only the fields that are given change, and gains merge node by node. An unknown device joins."""

    remove: Flag = False


class NodeUpdate(Input):
    """Being listed is also the node's sign of life."""

    id: Id
    up: Flag | None = None
    position: Position | None = None
    applied_version: Annotated[int, Field(strict=True, ge=0, le=10**12), WHOLE] | None = None
    """The version whose orders the node now follows."""


def _moment(value: object) -> object:
    with contextlib.suppress(ValueError):
        moment = datetime.fromisoformat(value.upper()) if isinstance(value, str) else value
        if isinstance(moment, datetime) and moment.tzinfo and 1970 <= moment.year < 9999:
            return moment
    raise FieldError((), f'is {shown(value)}. Write a time with its zone, such as "2026-03-01T12:00:00.250Z".')


class BandUpdate(Input):
    samples_hz: list[Hertz] = []
    """Widths that were sensed free."""
    reclaimed: Flag | None = None
    observed_at: Annotated[AwareDatetime, BeforeValidator(_moment)] | None = None
    """When this was sensed. A return that is not newer than the standing reclaim is ignored."""

    def reclaims_alone(self) -> "BandUpdate | None":
        """The part that cannot wait, if there is one."""
        return BandUpdate(reclaimed=True, observed_at=self.observed_at) if self.reclaimed else None


class Report(Input):
    """A partial update, from a router or a sensing station."""

    devices: list[DeviceUpdate] = []
    nodes: list[NodeUpdate] = []
    links: list[MeasuredLink] = []
    band: BandUpdate | None = None

    @model_validator(mode="after")
    def _has_one_position_kind(self) -> Self:
        placed = positions_in(self.nodes, self.devices)
        for section, i, position in placed:
            if position.kind != placed[0][2].kind:
                raise FieldError(
                    (section, i, "position"), f"has {position.kind}, unlike others. Use one kind throughout."
                )
        return self


class SolveRequest(Input):
    """A what-if solve, which publishes nothing."""

    state: NetworkState
    method: Method = "certified"
    gap: Annotated[Number, Field(ge=0, le=1)] = DEFAULT_GAP
    time_limit_s: Annotated[Number, Field(gt=0)] = DEFAULT_TIME_LIMIT_S
    options: ParametricOptions | None = None


class VerifyRequest(Input):
    state: NetworkState
    allocation: Allocation
