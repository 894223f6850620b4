"""State settings that come from flags: the radios, the margins and the policy."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from ssp_documents.errors import InputError
from ssp_documents.lorawan import REGIONS
from ssp_documents.messages import shown
from ssp_documents.radios import BUILT_IN
from ssp_documents.units import counted, some
from ssp_importers.cells.headings import plain
from ssp_importers.notes import say

_MESH_MODES = "802.11af"
_MOST_MARGIN_DB = 200
_MOST_SLOTS = 1_000_000
_MOST_DELAY_S = 1e9


def radio_named(text: object, among: tuple[str, ...] = BUILT_IN) -> str | None:
    """The built-in radio with this name, ignoring case and punctuation: `LTE-M` or `lte_m`."""
    return next((name for name in among if plain(name) == plain(text)), None)


@dataclass(frozen=True)
class Settings:
    """For slotted access. None leaves a field out of the state."""

    radio: str | None = None
    mesh_modes: str | None = None
    fade_margin_db: float | None = None
    objective: str | None = None
    slots: str | None = None
    order_delivery: str | None = None
    max_delay_s: float | None = None

    access: ClassVar[str] = "slotted"
    radios: ClassVar[tuple[str, ...]] = BUILT_IN
    percentile: ClassVar[int | None] = None
    """Of a pair's readings, in place of a survey's own default."""

    @property
    def highest_dbm(self) -> float | None:
        """The most power that a device can have, if that is known."""
        return None

    def complete(self, devices: list[dict[str, Any]], has_log: bool) -> None:
        """Give the devices what this kind of access needs of each."""

    def sections(self, has_channels: bool) -> dict[str, dict[str, Any]]:
        """The state's access, mesh and policy sections. Raises `InputError`, naming the flag. Channels imply modes."""
        margin_db, modes = self._margin_db(), self._modes()
        sections: dict[str, dict[str, Any]] = {
            "access": {"radio": self._radio(), "slots": self._slots(), "fade_margin_db": margin_db},
            "mesh": {"modes": modes, "fade_margin_db": margin_db if modes or has_channels else None},
            "policy": {
                "objective": self.objective,
                "order_delivery": self.order_delivery,
                "max_delay_s": self._delay_s(),
            },
        }
        return {name: {k: v for k, v in fields.items() if v is not None} for name, fields in sections.items()}

    def _radio(self) -> str | None:
        if self.radio is not None and not radio_named(self.radio, self.radios):
            fix = f"Write one of {some(self.radios)}; `ssp radios` describes them."
            raise InputError.at("access.radio", f"--radio {shown(self.radio)} is not a built-in radio. {fix}")
        return radio_named(self.radio, self.radios)

    def _modes(self) -> str | None:
        if self.mesh_modes is not None and plain(self.mesh_modes) != plain(_MESH_MODES):
            fix = f"Write {_MESH_MODES}, or put your own list into the state's mesh.modes afterwards."
            raise InputError.at("mesh.modes", f"--mesh-modes {shown(self.mesh_modes)} is not built in. {fix}")
        return self.mesh_modes and _MESH_MODES

    def _margin_db(self) -> float | None:
        margin_db = self.fade_margin_db
        if margin_db is not None and (math.isnan(margin_db) or not 0 <= margin_db <= _MOST_MARGIN_DB):
            fix = f"Write 0 to {_MOST_MARGIN_DB}: the decibels that a signal may fall, such as 6."
            raise InputError.at("access.fade_margin_db", f"--fade-margin-db {margin_db:g} is not a valid margin. {fix}")
        return margin_db

    def _delay_s(self) -> float | None:
        if self.max_delay_s is not None and not 0 <= self.max_delay_s <= _MOST_DELAY_S:
            fix = f"Write 0 to {_MOST_DELAY_S:,.0f} seconds, such as 86400 for a day."
            raise InputError.at("policy.max_delay_s", f"--max-delay-s {self.max_delay_s:g} is not a valid delay. {fix}")
        return self.max_delay_s

    def _slots(self) -> int | str | None:
        if self.slots is None or self.slots == "auto":
            return self.slots
        if not (self.slots.isdecimal() and len(self.slots) < 10 and 1 <= int(self.slots) <= _MOST_SLOTS):
            fix = f"Write a whole number from 1 to {_MOST_SLOTS:,}, or auto."
            raise InputError.at("access.slots", f"--slots {shown(self.slots)} is not a valid frame length. {fix}")
        return int(self.slots)

    def _advise_on_access(self, devices: list[dict[str, Any]], relays_on_a_width: bool, has_log: bool) -> None:
        if has_log:
            say("Note: an uplink log is of a LoRaWAN network, but this state has slots, which its devices cannot use.")
            say(f"To plan it as LoRaWAN, add --region with one of {', '.join(REGIONS)}.")
            return
        ideal = not self.radio and any("radio" not in device for device in devices)
        lacks = [
            (assumed, flag)
            for applies, assumed, flag in (
                (ideal, "devices with any rate and power", "--radio lte-m"),
                (
                    relays_on_a_width and not self.mesh_modes,
                    "interference that does not add up",
                    f"--mesh-modes {_MESH_MODES}",
                ),
                (self.fade_margin_db is None, "signals that never fade", "--fade-margin-db 6"),
            )
            if applies
        ]
        if lacks:
            assumptions, flags = zip(*lacks, strict=True)
            say(f"Note: this state assumes {'; '.join(assumptions)}.")
            say(f"For a plan that holds in the air, add {' '.join(flags)}.")

    def _uncounted(self, devices: list[dict[str, Any]]) -> list[str]:
        return [device["id"] for device in devices if not {"battery_j", "traffic_bps"} <= device.keys()]

    def advise(self, devices: list[dict[str, Any]], relays_on_a_width: bool, has_log: bool) -> None:
        """Tell the user which idealised assumptions the state still makes."""
        self._advise_on_access(devices, relays_on_a_width, has_log)
        if flat := [device["id"] for device in devices if device.get("battery_j") == 0]:
            whom = f"{counted(len(flat), 'device')}: {some(flat)}"
            say(f"Note: a battery of 0 is read as flat, for {whom}. If it is not known, leave the cell empty.")
        if self.objective == "battery" and (uncounted := self._uncounted(devices)):
            whom = f"{counted(len(uncounted), 'device')} without both a battery and traffic"
            say(f"Note: --objective battery does not count {whom}: {some(uncounted)}.")
