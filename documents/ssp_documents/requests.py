"""The bodies of the API's requests."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from ssp_documents.allocation import Allocation, Method
from ssp_documents.assessment import ASSESSING_TIME_LIMIT_S
from ssp_documents.band import MOST_CHANNELS, Grants, PowerLimits
from ssp_documents.base import WHOLE, Flag, Id, Input, Number, without_nulls
from ssp_documents.delivery import Moment
from ssp_documents.forecast import FORECAST_TIME_LIMIT_S, Scenario
from ssp_documents.lorawan import OrderOutcome, PayloadBytes, PowerIndex, Transmissions
from ssp_documents.mesh import MeasuredLink
from ssp_documents.messages import FieldError
from ssp_documents.parametric import ParametricOptions
from ssp_documents.patch import check_replacement
from ssp_documents.quantities import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S, PLACING_TIME_LIMIT_S, Hertz
from ssp_documents.state import Device, NetworkState, Position, positions_in

_MOST_CHANNEL_NAMES = 1000 * MOST_CHANNELS
"""A report's channels are merged in one atomic step, which blocks the store while it runs."""


Version = Annotated[int, Field(strict=True, ge=0, le=10**12), WHOLE]


class DeviceUpdate(Device):
    """A partial update of a device. Gains are merged node by node, and an unknown id adds a device."""

    remove: Flag = False
    replaces: Id | None = None
    """That device is gone. This one takes its block, and its gains and other fields unless it has its own."""
    applied_version: Version | None = None
    """The device now holds its order of this version, or knows that it has none. This alone makes no device join."""

    @model_validator(mode="after")
    def _replaces_another(self) -> Self:
        check_replacement(self.id, self.replaces, self.remove)
        return self

    @property
    def only_acknowledges(self) -> bool:
        return (
            self.applied_version is not None
            and not self.remove
            and self.model_fields_set <= {"id", "applied_version", "remove"}
        )


class NodeUpdate(Input):
    """A partial update of a node. It also counts as the node's heartbeat."""

    id: Id
    up: Flag | None = None
    draining: Flag | None = None
    position: Position | None = None
    applied_version: Version | None = None
    """The version whose orders the node now follows."""


class ChannelUpdate(Input):
    id: Id
    reclaimed: Flag | None = None
    nodes: list[Id] | None = None
    """The nodes where the channel is reclaimed or returned. Without any, the update applies everywhere."""
    max_power_dbm: PowerLimits | None = None
    """Power limits by node. They replace the channel's, so a node that is left out may not use the channel."""

    @model_validator(mode="after")
    def _is_clear(self) -> Self:
        if self.reclaimed is None and (self.nodes is not None or self.max_power_dbm is None):
            raise FieldError(("reclaimed",), "is missing. Write true or false, or give max_power_dbm and no nodes.")
        if self.reclaimed is False and self.nodes == []:
            raise FieldError(("nodes",), "is empty. Name the nodes, or remove it to return the channel everywhere.")
        return self

    def restrictions(self) -> "ChannelUpdate | None":
        if self.reclaimed:
            return self
        return None if self.max_power_dbm is None else ChannelUpdate(id=self.id, max_power_dbm=self.max_power_dbm)


class BandUpdate(Input):
    samples_hz: list[Hertz] = []
    """Widths that were sensed free. They fill a sliding window of ten times the samples that `band.confidence` needs,
    and at least 100. Posting a state empties it, and a network with channels ignores them."""
    reclaimed: Flag | None = None
    channels: list[ChannelUpdate] = []
    expires_at: Grants = {}
    """By node: the new end of its grant. Other nodes keep theirs. A node's token can only bring one forward."""
    observed_at: Moment | None = None
    """When this was sensed. A return that is not newer than the standing reclaim is ignored.
    A time in the future counts as the time of arrival."""

    @model_validator(mode="after")
    def _is_not_too_long(self) -> Self:
        names = sum(1 + len(channel.nodes or ()) + len(channel.max_power_dbm or ()) for channel in self.channels)
        if names > _MOST_CHANNEL_NAMES:
            raise FieldError(("channels",), f"names over {_MOST_CHANNEL_NAMES:,} channels and nodes. Split it up.")
        return self

    def reclaims_alone(self) -> "BandUpdate | None":
        """Extract the urgent part, if any: reclaims, and power limits, since those may have been lowered."""
        channels = [urgent for channel in self.channels if (urgent := channel.restrictions())]
        if not (self.reclaimed or channels):
            return None
        return BandUpdate(reclaimed=self.reclaimed or None, channels=channels, observed_at=self.observed_at)


class Reception(Input):
    snr_db: Annotated[Number, Field(ge=-40, le=100)]
    rssi_dbm: Annotated[Number, Field(ge=-200, le=30)] | None = None


class Uplink(Input):
    """A LoRaWAN reading that has arrived. An unknown id adds a device."""

    id: Id
    at: Moment
    counter: Annotated[int, Field(strict=True, ge=0, lt=2**32), WHOLE]
    """A gap in it, within a `session`, is readings that did not arrive."""
    session: Id | None = None
    """Give a new one after a join, and after any time in which you were not listening."""
    data_rate: Annotated[int, Field(strict=True, ge=0, le=15), WHOLE]
    payload_bytes: PayloadBytes | None = None
    tx_power_index: PowerIndex | None = None
    """Without it, the device is taken to send at the highest power that it may be holding."""
    transmissions: Transmissions | None = None
    adr: Flag | None = None
    """False makes the device `fixed`."""
    observed: Flag | None = None
    """True if another rule chose its settings, which makes the device `observed`. False ends that."""
    order_outcome: OrderOutcome | None = None
    """What has become of the order that the network server has for it. It is only shown, and changes no plan."""
    received: Annotated[dict[Id, Reception], BeforeValidator(without_nulls)]
    """By gateway."""


class Report(Input):
    """A partial update, from a router or a sensing station."""

    devices: list[DeviceUpdate] = []
    nodes: list[NodeUpdate] = []
    links: list[MeasuredLink] = []
    band: BandUpdate | None = None
    uplinks: list[Uplink] = []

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
    association: Annotated[dict[Id, Id], BeforeValidator(without_nulls)] | None = None
    """Nodes by device. Each of these devices goes to that node or is unserved. The bound is for any choice of nodes."""


class PlacementRequest(Input):
    """A request to choose sites: within a `budget`, to `serve_all`, or at the least cost over some `years`."""

    state: NetworkState
    budget: Number | None = None
    serve_all: Flag = False
    survive_failure: Flag = False
    """After the number served, aim for the most that are still served after the worst failure of one router."""
    visit_cost: Number | None = None
    """The cost of changing one battery. With `years`, the aim is the least cost of building and of visits."""
    years: Number | None = None
    min_life_years: Number | None = None
    """A device counts as served only if its battery lasts this long."""
    unserved_cost: Number | None = None
    """What an unserved device costs each year. With it, the aim is the least total, and not the most served."""
    discount: Number = 0
    """A cost in year t, counted from 0, weighs (1 + discount)^−t."""
    grid_m: Annotated[Number, Field(gt=0)] | None = None
    """Adds a candidate every so many metres, over the devices' area."""
    time_limit_s: Annotated[Number, Field(gt=0)] = PLACING_TIME_LIMIT_S

    @model_validator(mode="after")
    def _has_one_aim(self) -> Self:
        prices_visits = self.visit_cost is not None or self.years is not None or self.unserved_cost is not None
        if self.serve_all and prices_visits:
            raise FieldError(("serve_all",), "ignores battery visits. Remove it, or remove years and the costs.")
        if self.budget is None and not (self.serve_all or prices_visits):
            raise FieldError(("budget",), 'is missing. Give one, or write "serve_all": true.')
        if self.budget is not None and self.serve_all:
            raise FieldError(("serve_all",), "finds its own budget, but one is given. Remove one of the two.")
        return self


class AssessmentRequest(Input):
    """A request to assess the loss of each router and channel."""

    state: NetworkState
    time_limit_s: Annotated[Number, Field(gt=0)] = ASSESSING_TIME_LIMIT_S
    """Failures that are not solved by then are estimated."""


class ForecastRequest(Input):
    """A request to play a scenario against the controller, and against base stations alone."""

    state: NetworkState
    scenario: Scenario = Scenario()
    time_limit_s: Annotated[Number, Field(gt=0)] = FORECAST_TIME_LIMIT_S
    """A forecast that has not finished by then fails."""


class PatchPreviewRequest(Input):
    """A request to count the orders that a patch would change in a live network."""

    network: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    patch: dict[str, Any]
    """The body of a `PATCH` of the network's state."""
    time_limit_s: Annotated[Number, Field(gt=0)] = 600
    """The workers' own time limit applies if it is shorter, as it would to the real plan."""


class VerifyRequest(Input):
    state: NetworkState
    allocation: Allocation
