"""An uplink as each LoRaWAN network server writes it. A field that has its default value may be missing."""

import base64
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, NamedTuple

from ssp_importers.cells.ids import canonical_id
from ssp_importers.surveys.gains import Place
from ssp_importers.surveys.readings import Reading
from ssp_importers.surveys.uplinks.remembering import remembered

_DEEPEST_WRAPPING = 4
_BASE64 = re.compile(r"[A-Za-z0-9+/_-]+={0,2}")
_MOST_PAYLOAD_BYTES = 242
_LATEST_TIME_S = 1e11
"""A larger Unix time is in milliseconds."""
_SPREADING = re.compile(r"SF(?P<spreading_factor>[0-9]+)BW(?P<bandwidth>[0-9]+)")


class Receiver(NamedTuple):
    names: tuple[str, ...]
    """Its id, and its other names."""
    key: tuple[str, ...] = ()
    """Its EUI or public key, if known. Receivers with different keys are different, whatever their names."""
    is_relay: bool = False


class Reception(NamedTuple):
    receiver: Receiver
    """The radio that heard the device itself."""
    reading: Reading | None
    """None for a gateway that only heard a relay."""
    place: Place = ()


class Rate(NamedTuple):
    """A data rate, by its number or by its modulation. Servers give either or both."""

    number: float | None = None
    spreading_factor: float | None = None
    is_other: bool = False
    """Whether the modulation is known to be other than LoRa at 125 kHz."""


class Uplink(NamedTuple):
    server: str
    device: tuple[str, ...]
    receptions: list[Reception]
    time_s: float | None
    frame: float | None
    adaptive: bool | None
    place: Place
    """The position that the device reports."""
    payload_bytes: int | None
    session: str | None
    """The device's address, which a join changes."""
    rate: Rate


def _at(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _objects(value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list):
        return [value] if isinstance(value, dict) else []
    return [one for one in value if isinstance(one, dict)]


def _number(*values: Any) -> float | None:
    for value in values:
        if value is None or value is True or value is False:
            continue
        try:
            if math.isfinite(number := float(value)):
                return number
        except (TypeError, ValueError, OverflowError):
            continue
    return None


def _names(*values: Any) -> tuple[str, ...]:
    names: tuple[str, ...] = ()
    for value in values:
        if value is not None and isinstance(value, (str, int)) and len(text := str(value).strip()) <= 128:
            names += _name(text)
    return names


@lru_cache(maxsize=2**17)
def _name(text: str) -> tuple[str, ...]:
    """Empty if the text is no name. ChirpStack v3's protobuf JSON writes an EUI in base64."""
    if not (text and text.isprintable()):
        return ()
    return (base64.b64decode(text).hex() if re.fullmatch("[A-Za-z0-9+/]{11}=", text) else text,)


def _time_s(*values: Any) -> float | None:
    for value in filter(None, values):
        try:
            time = datetime.fromisoformat(value)
        except (TypeError, ValueError):
            continue
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    return None


def _place(value: Any, keys: tuple[str, str] = ("latitude", "longitude")) -> Place:
    if not isinstance(value, dict):
        return ()
    lat, lon = _number(value.get(keys[0])), _number(value.get(keys[1]))
    return () if lat is None or lon is None else place_at(lat, lon)


def place_at(lat: float, lon: float) -> Place:
    """Empty if it is no real place. Servers give 0, 0 for a gateway that has none."""
    return (("lat", lat), ("lon", lon)) if (lat or lon) and abs(lat) <= 90 and abs(lon) <= 180 else ()


def _payload_bytes(text: Any, may_be_hex: bool = False) -> int | None:
    """Servers write base64. Archives of ChirpStack v3 may have hex, which has digits where base64 of zeros has none."""
    if not isinstance(text, str) or not _BASE64.fullmatch(text):
        return None
    is_hex = may_be_hex and len(text) % 2 == 0 and re.fullmatch(r"[0-9a-f]+|[A-F]*+[0-9][0-9A-F]*", text)
    size = len(text) // 2 if is_hex else len(text.rstrip("=")) * 3 // 4
    return size if size <= _MOST_PAYLOAD_BYTES else None


def _omitted_snr_db(modulation: Any) -> float | None:
    """Protobuf's JSON omits an SNR of 0. Modulations other than LoRa have none."""
    return None if isinstance(modulation, dict) and modulation and "lora" not in modulation else 0


def _rate(number: float | None, lora: Any, modulation: Any = None) -> Rate:
    """`lora` has the bandwidth, in Hz or kHz. `modulation` has the kind of modulation as its key."""
    if not isinstance(lora, dict):
        return Rate(number, None, _omitted_snr_db(modulation) is None)
    factor = _number(lora.get("spreadingFactor"), lora.get("spreading_factor"), lora.get("spreadFactor"))
    return Rate(number, factor, _number(lora.get("bandwidth")) not in (None, 125, 125_000))


def _session(address: Any) -> str | None:
    return address if isinstance(address, str) and 0 < len(address) <= 32 and address.isprintable() else None


def _chirpstack(event: dict[str, Any]) -> Uplink | None:
    """Version 4 renamed a few fields of version 3, and moved the device's into `deviceInfo`."""
    if "rxInfo" not in event:
        return None
    about = event.get("deviceInfo", event)
    device = (
        _names(about.get("devEui"), about.get("devEUI"), about.get("deviceName")) if isinstance(about, dict) else ()
    )
    # Joins, and some errors, have receptions too, but no frame counter, port or payload.
    joins = "devAddr" in event and event.keys().isdisjoint(("fCnt", "fPort", "data", "adr", "object"))
    # So has a gateway's raw frame, which the server has yet to match to a device.
    if joins or ("phyPayload" in event and not device):
        return None
    version, heard = 4 if "deviceInfo" in event else 3, _objects(event["rxInfo"])
    times = (one.get(key) for key in ("nsTime", "gwTime", "time") for one in heard)
    sent = event["txInfo"] if isinstance(event.get("txInfo"), dict) else {}
    modulation = sent.get("modulation")
    omitted_db = _omitted_snr_db(modulation) if version == 4 else None
    lora = _at(modulation, "lora") or sent.get("loRaModulationInfo") or sent.get("dataRate")
    return Uplink(
        f"ChirpStack v{version}",
        device,
        _chirpstack_receptions(heard, _objects(event.get("relayRxInfo")), omitted_db),
        _time_s(event.get("time"), event.get("publishedAt"), event.get("_date")) or _time_s(*times),
        _number(event.get("fCnt")),
        bool(event.get("adr") or sent.get("adr")),
        _place(event.get("object")),
        _payload_bytes(event.get("data"), may_be_hex=version == 3),
        _session(event.get("devAddr")),
        _rate(_number(event.get("dr"), sent.get("dr")), lora, modulation),
    )


def _chirpstack_receptions(
    heard: list[dict[str, Any]], relays: list[dict[str, Any]], omitted_db: float | None
) -> list[Reception]:
    """A relay device's reading is in `relayRxInfo`. A mesh relay's takes the place of the border gateway's."""
    found = [
        Reception(Receiver(_names(one.get("devEui")), is_relay=True), _chirpstack_reading(one, omitted_db))
        for one in relays
    ]
    for one in heard:
        (gateway, place, mesh_relay), reading = _chirpstack_gateway(one), _chirpstack_reading(one, omitted_db)
        if mesh_relay and not relays:
            found.append(Reception(mesh_relay, reading))
        found.append(Reception(gateway, None if mesh_relay or relays else reading, place))
    return found


def _chirpstack_reading(one: dict[str, Any], omitted_db: float | None) -> Reading:
    return Reading(_number(one.get("rssi")), "rssi", _number(one.get("snr"), one.get("loRaSNR"), omitted_db))


@remembered("gatewayId", "gatewayID", "mac", "name", "location", "metadata")
def _chirpstack_gateway(one: dict[str, Any]) -> tuple[Receiver, Place, Receiver | None]:
    """Also the mesh relay, if the uplink came through one."""
    about = one["metadata"] if isinstance(one.get("metadata"), dict) else {}
    ids = _names(one.get("gatewayId"), one.get("gatewayID"), one.get("mac"))
    # Helium's packet router gives a hotspot's name and position as metadata.
    names = ids + _names(one.get("name"), about.get("gateway_id"), about.get("gateway_name"))
    place = _place(one.get("location")) or _place(about, ("gateway_lat", "gateway_long"))
    relay = _names(about.get("relay_id"))
    in_mesh = relay or _number(about.get("hop_count"))
    return Receiver(names, ids[:1]), place, Receiver(relay, is_relay=True) if in_mesh else None


def _things_stack(event: dict[str, Any]) -> Uplink | None:
    if not isinstance(message := event.get("uplink_message"), dict) or event.get("simulated"):
        return None
    modulation = _at(message, "settings", "data_rate")
    omitted_db = _omitted_snr_db(modulation)
    return Uplink(
        "The Things Stack v3",
        _names(_at(event, "end_device_ids", "dev_eui"), _at(event, "end_device_ids", "device_id")),
        [_things_reception(one, omitted_db) for one in _objects(message.get("rx_metadata"))],
        _time_s(message.get("received_at"), event.get("received_at")),
        _number(message.get("f_cnt"), 0),
        None,
        _place(message.get("decoded_payload")) or _place(_at(message, "locations", "frm-payload")),
        _payload_bytes(message.get("frm_payload")),
        _session(_at(event, "end_device_ids", "dev_addr")),
        _rate(_number(_at(message, "settings", "data_rate_index")), _at(modulation, "lora"), modulation),
    )


def _things_reception(one: dict[str, Any], omitted_db: float | None) -> Reception:
    signal_dbm = _number(one.get("signal_rssi"))
    rssi_dbm = _number(one.get("rssi"), one.get("channel_rssi"), signal_dbm)
    reading = Reading(rssi_dbm, snr_db=_number(one.get("snr"), omitted_db), signal_dbm=signal_dbm)
    return Reception(_things_receiver(one), reading, _place(one.get("location")))


def _things_receiver(one: dict[str, Any]) -> Receiver:
    """The gateway ids `relay` and `packetbroker` stand for a receiver that is named in another field."""
    name, eui = (_names(_at(one, "gateway_ids", key)) for key in ("gateway_id", "eui"))
    if one.get("relay") is not None or (name == ("relay",) and not eui):
        return Receiver(_names(_at(one, "relay", "device_id")), is_relay=True)
    if name != ("packetbroker",):
        return Receiver(name + eui, eui)
    name, eui, tenant, net, home_tenant, home_net = (
        _names(_at(one, "packet_broker", key))
        for key in (
            *("forwarder_gateway_id", "forwarder_gateway_eui", "forwarder_tenant_id", "forwarder_net_id"),
            *("home_network_tenant_id", "home_network_net_id"),
        )
    )
    if (tenant, net) == (home_tenant, home_net):
        return Receiver(name + eui, eui)
    # A gateway's id is unique only within its tenant, unless it is made of the EUI.
    if name and canonical_id(name[0]) == name[0]:
        name = _names("@".join((*name, *(tenant or net))))
    return Receiver(eui + name, eui)


def _helium(event: dict[str, Any]) -> Uplink | None:
    """The JSON that Helium Console's integrations send."""
    if "hotspots" not in event or "dev_eui" not in event or (event.get("type") or "uplink") != "uplink":
        return None
    time, adaptive = _number(event.get("reported_at")), _at(event, "metadata", "adr_allowed")
    named = _SPREADING.fullmatch(next((str(one.get("spreading")) for one in _objects(event["hotspots"])), ""))
    return Uplink(
        "Helium",
        _names(event["dev_eui"], event.get("name")),
        [
            Reception(
                Receiver(_names(one.get("id"), one.get("name")), _names(one.get("id"))),
                Reading(_number(one.get("rssi")), snr_db=_number(one.get("snr"))),
                _place(one, ("lat", "long")),
            )
            for one in _objects(event["hotspots"])
        ],
        time / 1000 if time and time > _LATEST_TIME_S else time,
        _number(event.get("fcnt")),
        adaptive if isinstance(adaptive, bool) else None,
        _place(_at(event, "decoded", "payload")),
        _payload_bytes(event.get("payload")),
        _session(event.get("devaddr")),
        _rate(None, named and named.groupdict()),
    )


def uplinks_in(event: Any, depth: int = 0) -> Iterator[Uplink]:
    """Find the uplinks in an event, which storage, consoles or brokers may have wrapped in other objects."""
    if isinstance(event, dict) and (uplink := _chirpstack(event) or _things_stack(event) or _helium(event)):
        yield uplink
    elif isinstance(event, dict | list) and depth < _DEEPEST_WRAPPING:
        for part in event.values() if isinstance(event, dict) else event:
            yield from uplinks_in(part, depth + 1)
