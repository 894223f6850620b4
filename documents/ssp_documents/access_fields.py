"""Which fields belong to which kind of access. A field of the other kind is refused by name."""

from collections.abc import Collection, Mapping

from ssp_documents.messages import FieldError

Path = tuple[str | int, ...]

_FRAME = "A LoRaWAN device picks its own time and channel. Remove it."
_ENERGY = "Remove it, and give a radio whose tx_draw has the draw at each power, up to the highest."
_NO_STORING = "A LoRaWAN gateway stores nothing. Remove it, and set access.lorawan.survive to ride out a loss."
_SLOTTED: Mapping[str, Mapping[str, str]] = {
    "access": dict.fromkeys(("slots", "max_slots", "subchannels", "subchannel_hz", "max_bps_per_hz"), _FRAME)
    | {"noise_w_per_hz": "Remove it, and give each node a noise_dbm."},
    "policy": {"max_delay_s": _NO_STORING},
    "nodes": {},
    "devices": dict.fromkeys(("max_power_w", "circuit_power_w", "amplifier_factor"), _ENERGY)
    | dict.fromkeys(("traffic_bps", "min_rate_bps"), "Remove it: payload_bytes and report_interval_s give the traffic.")
    | {"allowed_nodes": "Every gateway that hears a frame forwards it. Remove it.", "max_delay_s": _NO_STORING},
}
_LORAWAN: Mapping[str, Collection[str]] = {
    "nodes": {"noise_dbm", "demodulators"},
    "devices": {"payload_bytes", "delivery", "fading_db", "loss", "fixed", "observed"},
}


def foreign_fields(section: str, is_lorawan: bool) -> Collection[str]:
    return _SLOTTED[section].keys() if is_lorawan else _LORAWAN.get(section, ())


def refuse_foreign_fields(section: str, given: set[str], is_lorawan: bool, path: Path) -> None:
    for name in sorted(given.intersection(foreign_fields(section, is_lorawan))):
        if is_lorawan:
            raise FieldError((*path, name), f"means nothing with access.lorawan. {_SLOTTED[section][name]}")
        raise FieldError((*path, name), "is for LoRaWAN. Remove it, or add access.lorawan with a region.")
