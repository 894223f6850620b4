"""The operator's settings: limits on requests, and how workers plan."""

import ipaddress
from dataclasses import dataclass
from typing import Literal

from ssp_documents.quantities import DEFAULT_GAP, DEFAULT_TIME_LIMIT_S


@dataclass(frozen=True)
class Limits:
    body_mb: float = 32
    nesting: int = 16
    networks: int = 1_000
    devices: int = 50_000
    nodes: int = 1_000
    subchannels: int = 10_000
    slots: int = 50_000
    waiting_solves: int = 16
    solve_s: float = 600
    streams: int = 2_000


@dataclass(frozen=True)
class Planning:
    """How workers solve live networks, and how many versions of each they keep."""

    gap: float = DEFAULT_GAP
    time_limit_s: float = DEFAULT_TIME_LIMIT_S
    history: int = 50
    fallbacks: Literal["all", "band", "none"] = "all"
    """Only in virtual time can they wait until just before they are needed."""
    large_from: float = 500
    """From this many devices on, reports are answered by adjustments where they can be."""
    may_fork: bool = False
    """Whether a large network's fallback is solved in a fork, beside the main solve."""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
