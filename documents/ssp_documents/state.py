"""The network state."""

import json
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, WrapValidator, model_validator

from ssp_documents.access_fields import Path, foreign_fields, refuse_foreign_fields
from ssp_documents.band import Band, Channel
from ssp_documents.base import WHOLE, Flag, Id, Input, Number, check_unique, without_nulls
from ssp_documents.delivery import MISSING_AFTER, Sleeper, StoredDevice
from ssp_documents.lorawan import DEFAULT_RADIO, Lorawan
from ssp_documents.mesh import Mesh
from ssp_documents.messages import FieldError, shown
from ssp_documents.nodes import Device, Node, Position, check_addresses, positions_by_section, positions_in
from ssp_documents.provenance import Provenance
from ssp_documents.quantities import CarrierHz, Delay, Margin, Modulation, Noise, Seconds
from ssp_documents.radios import BUILT_IN, BUILT_IN_SUBCHANNEL_HZ, LORAWAN_BUILT_IN, Radio, built_in_radio, watts
from ssp_documents.units import some

__all__ = ["Device", "NetworkState", "Node", "Position", "positions_in"]

ObjectiveKind = Literal["efficiency", "fair", "battery"]

CAP_TOLERANCE = 1 + 5e-7
"""Allows for rounding in a power cap in watts that was meant to equal a level in dBm."""
_MOST_RADIOS = 100


Slots = Annotated[int, Field(strict=True, ge=1, le=1_000_000), WHOLE]
_SLOTS = TypeAdapter(Slots)


def _slots(value: Any, _: object) -> Any:
    if isinstance(value, str) and value != "auto":
        raise FieldError((), f'is {shown(value)}. Write a whole number, without quotes, or "auto".')
    return value if value == "auto" else _SLOTS.validate_python(value)


class Access(Input):
    """The uplink from devices to nodes: slots on licensed sub-channels, or else `lorawan`."""

    lorawan: Lorawan | None = None
    subchannels: Annotated[int, Field(strict=True, ge=1, le=100_000), WHOLE] = 100
    subchannel_hz: Annotated[Number, Field(ge=1, le=1e12)] = 180e3
    slots: Annotated[Slots | Literal["auto"], WrapValidator(_slots)] | None = None
    """Time slots in the access frame; by default, just enough for one sub-channel a device."""
    max_slots: Slots = 1000
    """The longest frame that `"auto"` may pick."""
    radio: Id | None = None
    """The default radio for devices. A device with no radio has the paper's ideal one."""
    noise_w_per_hz: Noise = 2e-20
    frequency_hz: CarrierHz | None = None
    """Only prediction uses it."""
    path_loss_1km_db: Annotated[Number, Field(ge=0, le=400)] = 128.1
    """The path-loss law's loss at 1 km."""
    path_loss_slope_db: Annotated[Number, Field(ge=0, le=100)] = 37.6
    """The rise of that loss for each tenfold distance."""
    min_distance_m: Annotated[Number, Field(ge=1e-3, le=1e9)] = 10
    """The law is flat below this."""
    fade_margin_db: Margin = 0
    """Taken off every access gain, measured or modelled."""
    max_bps_per_hz: Modulation | None = None
    """Caps the ideal radio's log2(1 + SNR)."""


class Policy(Input):
    objective: ObjectiveKind = "efficiency"
    """`efficiency`, `fair` or `battery`. `efficiency` is Σ weight·EE; `fair` is Σ weight·ln EE, which does not starve
    far devices; `battery` is −Σ weight·battery changes a year, to which a device without `battery_j` or `traffic_bps`
    adds 0."""
    weights: Literal["given", "battery"] = "given"
    """`battery` multiplies each weight by the median battery over the device's own, clipped to 0.1…10."""
    reliability: Annotated[Number, Field(gt=0, lt=1)] = 0.9
    """A predicted signal is planned at the level that it reaches with this probability."""
    steady_within: Annotated[Number, Field(ge=0, le=0.9)] = 0.03
    """The service keeps orders as they are while they hold, and are within this share of the best."""
    switch_delay_s: Annotated[Number, Field(ge=0, le=86_400)] = 0
    """A publication takes effect this long after it is made, so that all nodes can switch together."""
    order_delivery: Literal["at_once", "on_wake"] = "at_once"
    """With `on_wake`, a device that has a `report_interval_s` sleeps, and takes a new order only when it sends."""
    max_delay_s: Delay = 0
    """How late a reading may arrive, for devices with `traffic_bps`. A router that is cut off stores it until then."""
    missing_after: Annotated[Number, Field(ge=1, le=1e6)] = MISSING_AFTER
    """A device that has been heard is missing once no report has named it for so many of its report intervals."""
    gain_ttl_s: Seconds | None = None
    """A reported gain counts for this long."""
    device_ttl_s: Seconds | None = None
    """A device that is silent for this long leaves the state, until its next report."""
    node_ttl_s: Seconds | None = None
    """A router that is silent for this long counts as down. Base stations never time out."""
    band_ttl_s: Seconds | None = None
    """The band counts as reclaimed once no report has renewed it for this long."""


class Silence(Input):
    """What has not reported within its TTL. Solving ignores this. It is here so that a state can be posted back."""

    nodes: list[Id] = []
    """Nodes that are down only for being silent. Each is up again when it reports."""
    devices: list[Device] = []
    """Silent devices, with all their fields. Each rejoins when it is reported."""
    band: Flag = False
    """Whether the band is reclaimed only because reports stopped. The next band report lifts that."""


class NetworkState(Input):
    """Everything that an allocation depends on."""

    nodes: list[Node]
    devices: list[Device]
    radios: Annotated[dict[Id, Radio], BeforeValidator(without_nulls)] = {}
    access: Access = Access()
    mesh: Mesh = Mesh()
    band: Band | None = None
    policy: Policy = Policy()
    silent: Silence | None = None
    stored: list[StoredDevice] = []
    """The service writes this, and ignores it when it is posted. Each counts only while its router is cut off."""
    provenance: Provenance | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not any(node.role == "base_station" for node in self.nodes):
            raise FieldError(("nodes",), 'has no base station. Give at least one node the role "base_station".')
        check_unique("nodes", (node.id for node in self.nodes))
        check_unique("devices", (device.id for device in self.devices))
        check_unique("silent.devices", (device.id for device in (self.silent.devices if self.silent else ())))
        check_addresses(self.nodes)
        self._check_links_unique()
        self._check_kind_of_access()
        self._check_radios()
        self._check_one_position_kind()
        for name in () if self.is_physical else ("fade_margin_db", "frame_slots", "power_control"):
            if getattr(self.mesh, name):
                raise FieldError(("mesh", name), 'needs mesh.modes. Add "modes": "802.11af", or remove it.')
        known = {node.id for node in self.nodes}
        for path, name in self._node_references(known):
            if name not in known:
                raise FieldError(path, f"names the unknown node {shown(name)}. Add it to nodes, or correct the id.")
        return self

    @classmethod
    def without_members(cls, settings: str) -> Self:
        """From a state's JSON: one with only its radios and its access, against which a device can be checked."""
        sections = {name: section for name, section in json.loads(settings).items() if name in ("radios", "access")}
        return cls.parse({"nodes": [{"id": "any", "role": "base_station"}], "devices": []} | sections)

    def _device_sections(self) -> list[tuple[str, list[Device]]]:
        return [("devices", self.devices), ("silent.devices", self.silent.devices if self.silent else [])]

    def positions(self) -> list[tuple[str, int, Position]]:
        return positions_by_section([("nodes", self.nodes), *self._device_sections()])

    def _node_references(self, known: set[str]) -> Iterator[tuple[Path, str]]:
        """For speed, it skips a device's gains if they name only `known` nodes."""
        for section, devices in self._device_sections():
            for i, device in enumerate(devices):
                for field, by_node in (("gains_db", device.gains_db), ("predicted_gains", device.predicted_gains)):
                    if by_node and not known.issuperset(by_node):
                        yield from (((section, i, field, name), name) for name in by_node)
                yield from (
                    ((section, i, "allowed_nodes", j), name) for j, name in enumerate(device.allowed_nodes or ())
                )
        for i, link in enumerate(self.mesh.links):
            yield ("mesh", "links", i, "from"), link.sender
            yield ("mesh", "links", i, "to"), link.receiver
        if self.band:
            yield from ((("band", "expires_at", name), name) for name in self.band.expires_at)
            yield from ((("band", "expired_nodes", i), name) for i, name in enumerate(self.band.expired_nodes))
        for i, channel in enumerate(self.channels or ()):
            yield from ((("band", "channels", i, "max_power_dbm", name), name) for name in channel.max_power_dbm or ())
            yield from (
                (("band", "channels", i, "reclaimed_at", j), name) for j, name in enumerate(channel.reclaimed_at)
            )

    @property
    def channels(self) -> list[Channel] | None:
        return self.band.channels if self.band else None

    @property
    def is_physical(self) -> bool:
        """Whether the mesh is planned with modes and summed interference."""
        return self.mesh.modes is not None or self.channels is not None

    @property
    def delivers_on_wake(self) -> bool:
        """Whether an order reaches a device only in the reply to a reading."""
        return self.policy.order_delivery == "on_wake" or self.access.lorawan is not None

    def sleep_s(self, device: Device) -> float:
        """How long an order may take to reach it. 0 for a device that takes one at once, or takes none."""
        return (device.report_interval_s or 0) if self.delivers_on_wake and not (device.fixed or device.observed) else 0

    def sleepers(self) -> dict[str, Sleeper]:
        return {
            one.id: Sleeper(sleep_s, one.traffic_bps or 0) for one in self.devices if (sleep_s := self.sleep_s(one))
        }

    def max_delay_s(self, device: Device) -> float:
        """How late its readings may arrive."""
        if not device.traffic_bps:
            return 0
        return self.policy.max_delay_s if device.max_delay_s is None else device.max_delay_s

    def storing_s(self, device: Device) -> float:
        """How long it can stay at a router that is cut off, and still be moved at a waking before a reading is late."""
        return max(0, self.max_delay_s(device) - self.sleep_s(device))

    def energy_figures(self, name: str) -> list[float]:
        """One field that devices share with radios, for each device: its own value, or else its radio's."""
        return [
            getattr(device if name in device.model_fields_set else self.radio_of(device) or device, name)
            for device in self.devices
        ]

    def radio_of(self, device: Device) -> Radio | None:
        """Return the device's radio, or None for the ideal one."""
        name = device.radio or self.access.radio or (DEFAULT_RADIO if self.access.lorawan else None)
        return None if name is None else self.radios.get(name) or built_in_radio(name)

    def _check_kind_of_access(self) -> None:
        is_lorawan, policy = self.access.lorawan is not None, self.policy
        for section, given in (("access", self.access), ("policy", policy)):
            refuse_foreign_fields(section, given.model_fields_set, is_lorawan, (section,))
        for i, node in enumerate(self.nodes):
            refuse_foreign_fields("nodes", node.model_fields_set, is_lorawan, ("nodes", i))
        for name, only in (("objective", "battery"), ("order_delivery", "on_wake")) if is_lorawan else ():
            if name in policy.model_fields_set and getattr(policy, name) != only:
                raise FieldError(
                    ("policy", name), f'can only be "{only}" with access.lorawan. Write that, or remove it.'
                )
        foreign = foreign_fields("devices", is_lorawan)
        for section, devices in self._device_sections():
            for i, device in enumerate(devices):
                if is_lorawan or not device.model_fields_set.isdisjoint(foreign):
                    self.check_fields_of(device, (section, i))

    def check_fields_of(self, device: Device, path: Path) -> None:
        """Raises `FieldError` unless the device has the fields for this kind of access, and no others."""
        refuse_foreign_fields("devices", device.model_fields_set, self.access.lorawan is not None, path)
        if device.fixed and device.observed:
            raise FieldError(
                (*path, "observed"), "is for a device that could take orders, but it is fixed. Remove one."
            )
        if self.access.lorawan and (device.gains_db or device.predicted_gains or device.position):
            for name in ("payload_bytes", "report_interval_s"):
                if getattr(device, name) is None:
                    raise FieldError((*path, name), "is missing. LoRaWAN needs the size of a reading, and how often.")

    def _check_radios(self) -> None:
        if len(self.radios) > _MOST_RADIOS:
            raise FieldError(("radios",), f"has {len(self.radios):,} entries. Give at most {_MOST_RADIOS}.")
        for name, radio in self.radios.items():
            for i, mode in enumerate(radio.modes):
                if mode.subchannels > (most := self.access.subchannels):
                    fix = f"but access.subchannels is {most:,}. Remove the mode, or raise that."
                    raise FieldError(("radios", name, "modes", i, "subchannels"), f"is {mode.subchannels:,}, {fix}")
        self._check_radio_name(self.access.radio, ("access", "radio"))
        for section, devices in self._device_sections():
            for i, device in enumerate(devices):
                self.check_radio_of(device, (section, i))

    def check_radio_of(self, device: Device, path: Path) -> None:
        """Raises `FieldError` unless the device could have this radio and power cap in this network."""
        self._check_radio_name(device.radio, (*path, "radio"))
        if "max_power_w" in device.model_fields_set and (radio := self.radio_of(device)) and radio.powers_dbm:
            lowest_w = watts(min(radio.powers_dbm))
            if lowest_w > device.max_power_w * CAP_TOLERANCE:
                finding = f"is {device.max_power_w:g}, below every level of {shown(device.radio or self.access.radio)}"
                raise FieldError((*path, "max_power_w"), f"{finding}. Raise it to {lowest_w:.8g}, or remove it.")

    @property
    def _built_in(self) -> tuple[str, ...]:
        return LORAWAN_BUILT_IN if self.access.lorawan else BUILT_IN

    def _check_radio_name(self, name: str | None, path: Path) -> None:
        if name is None:
            return
        is_lorawan = self.access.lorawan is not None
        if bool(self.radios[name].tx_draw) != is_lorawan if name in self.radios else name not in self._built_in:
            fitting = [one for one, radio in self.radios.items() if bool(radio.tx_draw) == is_lorawan]
            fix = f"Write one of {some([*dict.fromkeys([*fitting, *self._built_in])])}"
            if name not in (*self.radios, *BUILT_IN, *LORAWAN_BUILT_IN):
                raise FieldError(path, f"names the unknown radio {shown(name)}. {fix}, or add it to radios.")
            other = "has no tx_draw, which LoRaWAN needs" if is_lorawan else "is for access.lorawan"
            raise FieldError(path, f"is {shown(name)}, which {other}. {fix}.")
        if name not in self.radios and self.access.subchannel_hz != BUILT_IN_SUBCHANNEL_HZ:
            fix = "Set access.subchannel_hz to 180000, or describe your own in radios."
            raise FieldError(path, f"is {shown(name)}, which needs sub-channels of 180 kHz. {fix}")

    def _check_links_unique(self) -> None:
        first: dict[tuple[str, str], int] = {}
        for i, link in enumerate(self.mesh.links):
            if (earlier := first.setdefault((link.sender, link.receiver), i)) != i:
                raise FieldError(("mesh", "links", i), f"repeats mesh.links[{earlier}]. Keep one of the two.")

    def _check_one_position_kind(self) -> None:
        placed = self.positions()
        for section, i, position in placed:
            if position.kind != placed[0][2].kind:
                other = f"{placed[0][0]}[{placed[0][1]}].position has {placed[0][2].kind}"
                raise FieldError(
                    (section, i, "position"), f"has {position.kind}, but {other}. Use one kind throughout."
                )

    def without_band(self) -> "NetworkState":
        """Return a copy with no harvested band, so that only base stations can serve."""
        reclaimed = self.band.model_copy(update={"reclaimed": True}) if self.band and self.band.channels else None
        return self.model_copy(update={"band": reclaimed})

    def with_expired(self, nodes: Iterable[str]) -> "NetworkState":
        """Return a copy in which the grants of these nodes have expired too."""
        assert self.band is not None
        expired = sorted({*self.band.expired_nodes, *nodes})
        return self.model_copy(update={"band": self.band.model_copy(update={"expired_nodes": expired})})

    def without_channel(self, name: str, nodes: Iterable[str] | None = None) -> "NetworkState":
        """Return a copy with the channel reclaimed at these nodes, or everywhere."""
        assert self.band is not None
        channels = list(self.band.channels or ())
        i = next(i for i, channel in enumerate(channels) if channel.id == name)
        lost = {"reclaimed": True} if nodes is None else {"reclaimed_at": [*channels[i].reclaimed_at, *nodes]}
        channels[i] = channels[i].model_copy(update=lost)
        return self.model_copy(update={"band": self.band.model_copy(update={"channels": channels})})
