"""Telling the sender of a refused report that the primary user has not been heard."""

from typing import Any

NOT_APPLIED = 'The reclaim in this report was not applied. Send it alone: {"band": {"reclaimed": true}}.'


def has_reclaim(body: Any) -> bool:
    """For a report as decoded JSON, however malformed."""
    band = body.get("band") if isinstance(body, dict) else None
    return isinstance(band, dict) and band.get("reclaimed") is True
