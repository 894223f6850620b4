"""An uplink as each LoRaWAN network server writes it. A field that has its default value may be missing."""

import base64
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple, Protocol

from ssp_importers.gains import Place

_DEEPEST_WRAPPING = 4


class Reception(NamedTuple):
    gateway: tuple[str, ...]
    """Its id, and its other names."""
    rssi_dbm: float | None
    snr_db: float | None
    place: Place


class Uplink(NamedTuple):
    server: str
    device: tuple[str, ...]
    receptions: list[Reception]
    time_s: float | None
    frame: float | None
    adaptive: bool | None
    place: Place
    """The position that the device reports."""


class Server(Protocol):
    def uplink(self, event: dict[str, Any]) -> Uplink | None:
        """None for any other event, and for those of other servers."""


def _at(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _objects(value: Any) -> list[dict[str, Any]]:
    return [one for one in (value if isinstance(value, list) else [value]) if isinstance(one, dict)]


def _number(*values: Any) -> float | None:
    for value in values:
        try:
            if value is not None and not isinstance(value, bool) and math.isfinite(number := float(value)):
                return number
        except (TypeError, ValueError, OverflowError):
            continue
    return None


def _names(*values: Any) -> tuple[str, ...]:
    """ChirpStack v3's protobuf JSON writes an EUI in base64."""
    names = (str(value).strip() for value in values if isinstance(value, str | int))
    return tuple(
        base64.b64decode(name).hex() if re.fullmatch("[A-Za-z0-9+/]{11}=", name) else name
        for name in names
        if 0 < len(name) <= 128 and name.isprintable()
    )


def _time_s(*values: Any) -> float | None:
    for value in filter(None, values):
        try:
            time = datetime.fromisoformat(value)
        except (TypeError, ValueError):
            continue
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    return None


def _place(value: Any) -> Place:
    lat, lon = _number(_at(value, "latitude")), _number(_at(value, "longitude"))
    if lat is None or lon is None or lat == lon == 0 or abs(lat) > 90 or abs(lon) > 180:
        return ()
    return (("lat", lat), ("lon", lon))


class ChirpStack:
    """Version 4 renamed a few fields of version 3, and moved the device's into `deviceInfo`."""

    def uplink(self, event: dict[str, Any]) -> Uplink | None:
        # Joins, and some errors, have receptions too, but no frame counter, port or payload.
        joins = "devAddr" in event and not event.keys() & {"fCnt", "fPort", "data", "adr", "object"}
        if "rxInfo" not in event or joins:
            return None
        version, heard = 4 if "deviceInfo" in event else 3, _objects(event["rxInfo"])
        about = event.get("deviceInfo", event)
        times = (one.get(key) for key in ("nsTime", "gwTime", "time") for one in heard)
        return Uplink(
            f"ChirpStack v{version}",
            _names(_at(about, "devEui"), _at(about, "devEUI"), _at(about, "deviceName")),
            [
                Reception(
                    _names(one.get("gatewayId"), one.get("gatewayID"), one.get("mac"), one.get("name")),
                    _number(one.get("rssi")),
                    _number(one.get("snr"), one.get("loRaSNR")),
                    _place(one.get("location")),
                )
                for one in heard
            ],
            _time_s(event.get("time"), event.get("publishedAt"), event.get("_date"), *times),
            _number(event.get("fCnt")),
            bool(event.get("adr") or _at(event, "txInfo", "adr")),
            _place(event.get("object")),
        )


class ThingsStack:
    def uplink(self, event: dict[str, Any]) -> Uplink | None:
        if not isinstance(message := event.get("uplink_message"), dict) or event.get("simulated"):
            return None
        return Uplink(
            "The Things Stack v3",
            _names(_at(event, "end_device_ids", "dev_eui"), _at(event, "end_device_ids", "device_id")),
            [self._reception(one) for one in _objects(message.get("rx_metadata"))],
            _time_s(message.get("received_at"), event.get("received_at")),
            _number(message.get("f_cnt"), 0),
            None,
            _place(message.get("decoded_payload")) or _place(_at(message, "locations", "frm-payload")),
        )

    def _reception(self, one: dict[str, Any]) -> Reception:
        """A roamed reception has the id `packetbroker`, and may name the real gateway in another field."""
        names = _names(_at(one, "gateway_ids", "gateway_id"), _at(one, "gateway_ids", "eui"))
        if names[:1] == ("packetbroker",):
            names = _names(*(_at(one, "packet_broker", f"forwarder_gateway_{part}") for part in ("id", "eui")))
        rssi_dbm = _number(one.get("rssi"), one.get("channel_rssi"))
        return Reception(names, rssi_dbm, _number(one.get("snr")), _place(one.get("location")))


_SERVERS: tuple[Server, ...] = (ChirpStack(), ThingsStack())


def uplinks_in(event: Any, depth: int = 0) -> Iterator[Uplink]:
    """Find the uplinks in an event, which storage, consoles or brokers may have wrapped in other objects."""
    if isinstance(event, dict):
        for server in _SERVERS:
            if uplink := server.uplink(event):
                yield uplink
                return
    if isinstance(event, dict | list) and depth < _DEEPEST_WRAPPING:
        for part in event.values() if isinstance(event, dict) else event:
            yield from uplinks_in(part, depth + 1)
