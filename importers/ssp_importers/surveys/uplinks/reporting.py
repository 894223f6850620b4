"""A network server's uplink, in the terms of a report's `uplinks[]`. The bridge and the audit both read it here."""

from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from ssp_documents.lorawan import Region
from ssp_importers.cells.ids import canonical_id
from ssp_importers.surveys.uplinks.servers import Receiver, Uplink, uplinks_in

_SNRS_DB, _RSSIS_DBM, _COUNTERS = (-40, 100), (-200, 0), 2**32
_LATEST_S = 1e11
_canonical_id = lru_cache(maxsize=2**17)(canonical_id)


def device_id(uplink: Uplink) -> str:
    """Its EUI in lower case, or else its name."""
    return _canonical_id(uplink.device[0])


def gateway_id(receiver: Receiver) -> str:
    """Its EUI in lower case, or else its name. A gateway can reach a server by two ways, under two names."""
    return _canonical_id((receiver.key or receiver.names)[0])


def data_rate(uplink: Uplink, region: Region) -> int | None:
    """None if the event does not say. Any modulation that is not planned may get the first number that is not."""
    (number, factor, is_other), unplanned = uplink.rate, len(region.most_payload_bytes)
    if factor and 7 <= factor <= 12 and not is_other:
        return unplanned if (rate := region.data_rate(int(factor))) is None else rate
    if number is not None and (unplanned if is_other else 0) <= number < 16:
        return int(number)
    return unplanned if is_other or factor else None


def time_s(uplink: Uplink) -> float | None:
    return uplink.time_s if uplink.time_s and 0 < uplink.time_s < _LATEST_S else None


def counter(uplink: Uplink) -> int | None:
    return int(uplink.frame) if uplink.frame is not None and 0 <= uplink.frame < _COUNTERS else None


def received(uplink: Uplink) -> dict[str, tuple[float, float | None]]:
    """The SNR and the RSSI at each gateway or relay that heard the device itself, by its best antenna."""
    found: dict[str, tuple[float, float | None]] = {}
    for receiver, reading, _ in uplink.receptions:
        if not (reading and receiver.names):
            continue
        (rssi_dbm, _, snr_db, _), name = reading, gateway_id(receiver)
        if rssi_dbm is not None and not _RSSIS_DBM[0] < rssi_dbm < _RSSIS_DBM[1]:
            rssi_dbm = None
        # An SNR of 0 with no RSSI is a placeholder.
        is_real = snr_db is not None and _SNRS_DB[0] <= snr_db <= _SNRS_DB[1] and (snr_db or rssi_dbm)
        if snr_db is not None and is_real and (name not in found or snr_db > found[name][0]):
            found[name] = snr_db, rssi_dbm
    return found


def report_uplink(event: Any, region: Region) -> dict[str, Any] | None:
    """One decoded event as an entry of `uplinks[]`, whose `at` is None if the event has no time.

    Returns None unless it is a device's uplink. Protobuf's JSON omits a counter or a data rate of 0.
    """
    if (uplink := next(uplinks_in(event), None)) is None or not uplink.device:
        return None
    optional = {"session": uplink.session, "payload_bytes": uplink.payload_bytes, "adr": uplink.adaptive}
    return {
        "id": device_id(uplink),
        "at": datetime.fromtimestamp(at_s, UTC).isoformat() if (at_s := time_s(uplink)) else None,
        "counter": counter(uplink) or 0,
        "data_rate": data_rate(uplink, region) or 0,
        "received": {name: {"snr_db": snr, "rssi_dbm": rssi} for name, (snr, rssi) in received(uplink).items()},
    } | {name: value for name, value in optional.items() if value is not None}
