"""The `nodes` and `devices` sections of a state, and their positions."""

from collections.abc import Iterable
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Annotated, Literal, Protocol, Self

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator, with_config

from ssp_documents.base import WHOLE, Flag, Id, Input, Number, without_nulls
from ssp_documents.lorawan import Chance, FadingDb, PayloadBytes, Settings
from ssp_documents.messages import FieldError, shown
from ssp_documents.quantities import (
    AmplifierFactor,
    AntennaDbi,
    Azimuth,
    Beamwidth,
    Delay,
    Draw,
    GainDb,
    Gains,
    Height,
    Margin,
    Metres,
    Money,
    Seconds,
    SelfDischarge,
    SigmaDb,
    Watts,
)

FRONT_TO_BACK_DB = 25.0
"""How much weaker a directional antenna can be off its beam."""
EARTH_RADIUS_M = 6_371_008.8


class Position(Input):
    """Either `x_m` and `y_m`, or `lat` and `lon`."""

    x_m: Metres | None = None
    y_m: Metres | None = None
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    lon: Annotated[Number, Field(ge=-180, le=180)] | None = None

    @model_validator(mode="after")
    def _is_one_pair(self) -> Self:
        if self.model_fields_set not in ({"x_m", "y_m"}, {"lat", "lon"}):
            given = ", ".join(sorted(self.model_fields_set)) or "no field"
            raise FieldError((), f"has {given}. Give either x_m and y_m, or lat and lon.")
        return self

    @property
    def kind(self) -> str:
        return "x_m and y_m" if self.lat is None else "lat and lon"

    @property
    def east_north(self) -> tuple[float, float]:
        return (self.x_m or self.lon or 0.0, self.y_m or self.lat or 0.0)


def _host_address(text: str) -> str:
    try:
        address = ip_address(text.strip())
    except ValueError:
        address = None
    if address is None or address.is_unspecified or address.is_multicast or "%" in text:
        fix = "Write one such as 10.0.0.2 or fd00::2, with no prefix length or port."
        raise FieldError((), f"is {shown(text)}, which is not a host's IP address. {fix}")
    return str(address)


class Node(Input):
    """A grid-powered base station or router, or a candidate site for a router. Solving ignores candidates."""

    id: Id
    role: Literal["base_station", "router", "candidate"]
    """`base_station`, `router` or `candidate`. Traffic may end at any base station, and there must be one."""
    position: Position | None = None
    """`{x_m, y_m}` or `{lat, lon}`, of one kind throughout the state."""
    height_m: Height = 10
    """Of the antenna, above the ground. Only prediction uses it."""
    antenna_dbi: AntennaDbi = 0
    """Added to every gain that comes from a path-loss law. Measured and predicted gains already include it."""
    feeder_loss_db: Margin = 0
    """Of the cable and connectors. It is taken off `antenna_dbi`."""
    azimuth_deg: Azimuth | None = None
    """Where the antenna points, clockwise from true north or from the y axis. Without it, it is the same all round."""
    beamwidth_deg: Beamwidth = 65
    """Between the half-power directions. It counts only with an azimuth, and 360 means all round. There is no tilt, and
    each sector is a node."""
    up: Flag = True
    """Solving ignores a node that is down."""
    draining: Flag = False
    """It gets no devices and relays for nobody, but keeps its own route for the devices that have yet to hear so."""
    address: Annotated[str, Field(strict=True), AfterValidator(_host_address)] | None = None
    """Its IP address in the mesh. The nodes that send to it find this in their orders."""
    cost: Money = 1
    """The cost of building a candidate as a router, in the units of a placement's budget."""
    yearly_cost: Money = 0
    """Of a candidate built as a router: rent and power."""
    base_station_cost: Money | None = None
    """With this, a candidate may be built as a base station instead."""
    base_station_yearly_cost: Money = 0
    """Of a candidate built as a base station: rent, power and backhaul."""
    noise_dbm: Annotated[Number, Field(ge=-150, le=-30)] = -117
    """With LoRaWAN: the noise in 125 kHz."""
    demodulators: Annotated[int, Field(strict=True, ge=1, le=256), WHOLE] = 8
    """With LoRaWAN: how many frames it can receive at once."""

    @property
    def own_gain_db(self) -> float:
        """What its antenna and its feeder add to a path along the beam."""
        return self.antenna_dbi - self.feeder_loss_db

    @property
    def is_directional(self) -> bool:
        return self.azimuth_deg is not None and self.beamwidth_deg < 360

    @property
    def is_on_air(self) -> bool:
        return self.up and self.role != "candidate"

    @property
    def may_be_base_station(self) -> bool:
        return self.up and self.role == "candidate" and self.base_station_cost is not None


def check_addresses(nodes: Iterable[Node]) -> None:
    owners: dict[str, str] = {}
    for i, node in enumerate(nodes):
        if node.address and (owner := owners.setdefault(node.address, node.id)) != node.id:
            raise FieldError(("nodes", i, "address"), f"is {node.address}, which {shown(owner)} has. Change one.")


# Not an `Input`: a city has 400,000 of these, and models would take several times the time and memory.
@with_config(ConfigDict(extra="forbid", use_attribute_docstrings=True))
@dataclass(frozen=True, slots=True)
class PredictedGain:
    """A gain that nobody has measured, as a normal distribution in dB."""

    gain_db: GainDb
    """The median, with both antennas and the device's extra loss included."""
    sigma_db: SigmaDb
    """The standard deviation."""


class Device(Input):
    """A battery-powered sender."""

    id: Id
    gains_db: Gains | None = None
    """Measured gains by node id, each 0 or less. When given, only these nodes and those of `predicted_gains` hear the
    device."""
    predicted_gains: Annotated[dict[Id, PredictedGain], BeforeValidator(without_nulls)] | None = None
    """`{gain_db, sigma_db}` by node id. They take the place of the path-loss law. A measured gain wins, node by
    node."""
    position: Position | None = None
    """With neither kind of gain, the path-loss law uses this."""
    height_m: Height = 1.5
    """Of the antenna, above the ground. Only prediction uses it."""
    antenna_dbi: AntennaDbi = 0
    """Added to every gain that comes from the path-loss law. Measured and predicted gains already include it."""
    feeder_loss_db: Margin = 0
    """Of the cable and connectors. It is taken off `antenna_dbi`."""
    azimuth_deg: Azimuth | None = None
    """Where the antenna points, clockwise from true north or from the y axis. Without it, it is the same all round."""
    beamwidth_deg: Beamwidth = 65
    """Between the half-power directions. It counts only with an azimuth, and 360 means all round."""
    extra_loss_db: Margin = 0
    """Taken off the same gains as the feeder's loss, for a pit or a basement."""
    allowed_nodes: list[Id] | None = None
    """The only nodes that may serve it."""
    traffic_bps: Annotated[Number, Field(gt=0, ge=1e-9, le=1e15)] | None = None
    """What the device sends on average. Without it, the device fills whatever rate it gets."""
    min_rate_bps: Annotated[Number, Field(ge=0, le=1e15)] = 0
    """If served, it gets the largest of this, `traffic_bps` and 1 bit/s."""
    radio: Id | None = None
    """One of `radios`, or a built-in. It supplies the energy figures that the device does not give."""
    max_power_w: Watts = 0.2
    """The transmit power cap. For a device with a `radio`, the default does not apply."""
    circuit_power_w: Draw = 0.05
    """What it draws while sending, beside the amplifier."""
    amplifier_factor: AmplifierFactor = 5.78
    """Watts drawn for each watt sent."""
    idle_power_w: Draw = 0
    """What it draws asleep."""
    wake_j: Draw = 0
    """The cost of each waking."""
    order_j: Draw = 0
    """The cost of taking a new order in a reply."""
    join_j: Draw = 0
    """The cost of joining afresh, after a waking on which it was not heard."""
    self_discharge_per_year: SelfDischarge = 0
    """As a share of a full battery."""
    report_interval_s: Annotated[Seconds, Field(ge=1e-6)] | None = None
    """The time between wake-ups. Without this, waking costs nothing."""
    max_delay_s: Delay | None = None
    """How late a reading may arrive. It takes the place of `policy.max_delay_s`."""
    required: Flag = False
    """Required devices have priority: as many as possible are served before others are considered."""
    weight: Annotated[Number, Field(gt=0, ge=1e-9, le=1e9)] = 1
    """Its weight in the objective."""
    battery_j: Annotated[Number, Field(ge=0, le=1e15)] | None = None
    """Energy left. At 0 the battery is flat."""
    battery_full_j: Annotated[Number, Field(gt=0, ge=1e-9, le=1e15)] | None = None
    """What a new battery holds; by default `battery_j`. Self-discharge and changes a year come from it."""
    payload_bytes: PayloadBytes | None = None
    """With LoRaWAN: the size of one reading."""
    delivery: Chance | None = None
    """With LoRaWAN: the least chance that its readings arrive. It takes the place of the network's."""
    fading_db: FadingDb | None = None
    """With LoRaWAN: its gains' standard deviation from frame to frame. It takes the place of the network's."""
    loss: Annotated[Number, Field(ge=0, le=1)] = 0
    """With LoRaWAN: the share of its transmissions that are lost whatever the signal. Collisions come on top."""
    fixed: Settings | None = None
    """With LoRaWAN: the settings of a device that takes no orders."""
    observed: Settings | None = None
    """With LoRaWAN: the settings of a device that is only watched. Its order is advice."""

    @property
    def left_j(self) -> float | None:
        """With only `battery_full_j`, the battery is new."""
        return self.battery_full_j if self.battery_j is None else self.battery_j

    @property
    def full_j(self) -> float | None:
        return self.battery_full_j or self.battery_j

    @property
    def own_gain_db(self) -> float:
        """What its antenna, its feeder and its extra loss add to a path along the beam."""
        return self.antenna_dbi - self.feeder_loss_db - self.extra_loss_db

    @property
    def is_directional(self) -> bool:
        return self.azimuth_deg is not None and self.beamwidth_deg < 360

    @property
    def follows_the_law(self) -> bool:
        """Whether its gains come from the path-loss law. If not, only the nodes that its gains name hear it."""
        return self.gains_db is None and self.predicted_gains is None


class _Placeable(Protocol):
    @property
    def position(self) -> Position | None: ...


def positions_in(nodes: Iterable[_Placeable], devices: Iterable[_Placeable]) -> list[tuple[str, int, Position]]:
    """List each position, with its section's name and its index there."""
    return positions_by_section([("nodes", nodes), ("devices", devices)])


def positions_by_section(sections: Iterable[tuple[str, Iterable[_Placeable]]]) -> list[tuple[str, int, Position]]:
    return [
        (name, i, entry.position) for name, entries in sections for i, entry in enumerate(entries) if entry.position
    ]
