"""Telling the sender of a refused report that the primary user has not been heard."""

from typing import Any

_NOT_APPLIED = 'The {} in this report was not applied. Send it alone: {{"band": {}}}.'


def not_applied(body: Any) -> str | None:
    """What to say if this report is refused; None if all of it can wait. It is decoded JSON, however malformed."""
    band = body.get("band") if isinstance(body, dict) else None
    if not isinstance(band, dict):
        return None
    if band.get("reclaimed") is True:
        return _NOT_APPLIED.format("reclaim", '{"reclaimed": true}')
    given = band.get("channels")
    channels = [entry for entry in (given if isinstance(given, list) else [given]) if isinstance(entry, dict)]
    if any(channel.get("reclaimed") is True or channel.get("reclaimed_at") for channel in channels):
        return _NOT_APPLIED.format("reclaim", '{"channels": [{"id": …, "reclaimed": true, "nodes": […]}]}')
    if any(channel.get("max_power_dbm") is not None for channel in channels):
        return _NOT_APPLIED.format("power limit", '{"channels": [{"id": …, "max_power_dbm": {…}}]}')
    return None
