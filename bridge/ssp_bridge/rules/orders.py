"""An order as ChirpStack stores it, and which devices get one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

PLUGIN_ID, VARIABLE = "ssp", "ssp_order"
"""As `plugin.js` has them."""


def is_eui(name: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{16}", name))


class Order(NamedTuple):
    data_rate: int
    tx_power_index: int
    transmissions: int


class Written(NamedTuple):
    """The value of a device's variable."""

    order: Order
    expires_at: int

    @classmethod
    def parse(cls, text: str | None) -> Self | None:
        if not (text and re.fullmatch(r"([0-9]{1,2},){3}[0-9]{1,11}", text)):
            return None
        *settings, expires_at = map(int, text.split(","))
        return cls(Order(*settings), expires_at)

    def __str__(self) -> str:
        return ",".join(map(str, (*self.order, self.expires_at)))


class Record(NamedTuple):
    """What matters here of a device in ChirpStack. It has none of the device's other variables."""

    eui: str
    profile_id: str
    tags: Mapping[str, str]
    variable: str | None = None


class Profile(NamedTuple):
    name: str = ""
    algorithm: str = ""
    """The id of its ADR algorithm. It is empty if the profile could not be read."""

    @property
    def ignores_orders(self) -> bool:
        return self.algorithm not in ("", PLUGIN_ID)


@dataclass(frozen=True)
class Choice:
    """The devices that match any of these. With none, every device."""

    tags: frozenset[str] = frozenset()
    """Each is `KEY=VALUE`, or `KEY` for any value."""
    profiles: frozenset[str] = frozenset()
    """Names or ids."""
    devices: frozenset[str] = frozenset()

    @property
    def is_everyone(self) -> bool:
        return not (self.tags or self.profiles or self.devices)

    def includes(self, record: Record, profile: Profile) -> bool:
        return (
            self.is_everyone
            or record.eui in self.devices
            or not self.profiles.isdisjoint((record.profile_id, profile.name))
            or any(key in self.tags or f"{key}={value}" in self.tags for key, value in record.tags.items())
        )

    def __str__(self) -> str:
        if self.is_everyone:
            return "EVERY device whose profile uses the plugin. To begin with a few, give --tag, --profile or --device"
        parts = [f"have the tag {tag}" for tag in sorted(self.tags)]
        parts += [f"have the profile {profile}" for profile in sorted(self.profiles)]
        parts += [f"are among the {len(self.devices)} listed"] if self.devices else []
        return "the devices that " + ", or ".join(parts)
