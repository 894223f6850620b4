"""The settings of a LoRaWAN state, which `--region` asks for."""

from dataclasses import dataclass
from statistics import median_high
from typing import Any

from ssp_documents.errors import InputError
from ssp_documents.lorawan import DEFAULT_BATTERY_J, DEFAULT_RADIO, REGIONS, Lorawan, RegionName
from ssp_documents.messages import shown
from ssp_documents.nodes import Device
from ssp_documents.radios import LORAWAN_BUILT_IN, built_in_radio
from ssp_documents.units import counted, some
from ssp_importers.cells.headings import plain
from ssp_importers.notes import say
from ssp_importers.settings import Settings, radio_named

_USUAL = {"payload_bytes": 20, "report_interval_s": 3600}
"""For a log that shows no device's."""


def _flag(field: str) -> str:
    return f"--{field.replace('_', '-')}"


def with_region(settings: Settings, region: str | None, **flags: Any) -> Settings:
    """`flags` are the other fields of `LorawanSettings`. Without a region, none may be given."""
    if region is None:
        given = [_flag(name) for name, value in flags.items() if value is not None]
        for flag in given + [f"--radio {settings.radio}"] * bool(radio_named(settings.radio, LORAWAN_BUILT_IN)):
            raise InputError.at("", f"{flag} is for LoRaWAN. Add --region, such as EU868, or remove it.")
        return settings
    for name in REGIONS:
        if plain(name) == plain(region):
            return LorawanSettings(**vars(settings), region=name, **flags)
    fix = f"Write one of {', '.join(REGIONS)}."
    raise InputError.at("access.lorawan.region", f"--region {shown(region)} is not a region that is planned. {fix}")


@dataclass(frozen=True)
class LorawanSettings(Settings):
    region: RegionName = "EU868"
    delivery: float | None = None
    survive: str | None = None
    payload_bytes: int | None = None
    report_interval_s: float | None = None
    """Like `payload_bytes`, for the devices whose own is in no list and no log."""

    access = "lorawan"
    radios = LORAWAN_BUILT_IN
    percentile = 50
    """The plan models fading about the median, so a low percentile would count it twice."""

    @property
    def highest_dbm(self) -> float:
        radio = built_in_radio(self._radio() or DEFAULT_RADIO)
        return min(REGIONS[self.region].highest_dbm, radio.tx_draw[-1].dbm)

    def sections(self, has_channels: bool) -> dict[str, dict[str, Any]]:
        self._refuse_slotted_flags()
        lorawan = self._given("region", "delivery", "survive")
        for model, fields in ((Lorawan, lorawan), (Device, {"id": "any"} | self._given(*_USUAL))):
            try:
                model.parse(fields)
            except InputError as error:
                field, message = error.mistakes[0]
                raise InputError.at(field, message.replace(field, _flag(field), 1)) from None
        sections = super().sections(has_channels)
        return sections | {"access": {"lorawan": lorawan} | sections["access"]}

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def _refuse_slotted_flags(self) -> None:
        for is_given, flag, why in (
            (self.slots is not None, "--slots", "a device picks its own time and channel"),
            (self.max_delay_s is not None, "--max-delay-s", "a gateway stores nothing; --survive plans for a loss"),
            (self.objective not in (None, "battery"), f"--objective {self.objective}", "the objective is battery"),
            (self.order_delivery == "at_once", "--order-delivery at_once", "an order comes in the reply to an uplink"),
            (radio_named(self.radio), f"--radio {self.radio}", f"the radios are {some(self.radios)}"),
        ):
            if is_given:
                raise InputError.at("", f"{flag} means nothing with --region, where {why}. Remove it.")

    def complete(self, devices: list[dict[str, Any]], has_log: bool) -> None:
        """A log may have heard a device only once, which is no reason to stop. A list has no such excuse."""
        for device in devices:
            # It only said at what power a survey was taken.
            device.pop("max_power_w", None)
            device |= {name: value for name, value in self._given(*_USUAL).items() if name not in device}
        for name, usual in _USUAL.items():
            if not (lacking := [device for device in devices if name not in device]):
                continue
            finding = f"{name} is not known for {counted(len(lacking), 'device')}: {some([d['id'] for d in lacking])}"
            fix = f"Give {_flag(name)} for them all, or a column {name} in --devices"
            if not has_log:
                raise InputError.at(name, f"{finding}. LoRaWAN needs it. {fix}.")
            known = [device[name] for device in devices if name in device]
            value = median_high(known or [usual])
            say(f"Warning: {finding}. Each gets {value:g}, {'the median of the rest' if known else 'a guess'}. {fix}.")
            for device in lacking:
                device[name] = value

    def _advise_on_access(self, devices: list[dict[str, Any]], relays_on_a_width: bool, has_log: bool) -> None:
        if not self.radio and (count := sum("radio" not in device for device in devices)):
            say(f"Note: the {DEFAULT_RADIO} radio is assumed for {counted(count, 'device')}. Give --radio.")
        if count := sum("battery_j" not in device for device in devices):
            assumed = f"a battery of {DEFAULT_BATTERY_J:,.0f} J is assumed for {counted(count, 'device')}"
            say(f"Note: {assumed}. Give a column battery_j in --devices.")
        if relays_on_a_width and not self.mesh_modes:
            say("Note: this state assumes interference that does not add up in the mesh. Add --mesh-modes 802.11af.")

    def _uncounted(self, devices: list[dict[str, Any]]) -> list[str]:
        return []
