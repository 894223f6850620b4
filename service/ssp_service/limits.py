"""Refusing what is too big, before any time is spent on it."""

from typing import Any

from ssp_service.settings import Limits
from ssp_solver import InputError


def check_nesting(data: Any, limits: Limits) -> None:
    level = [data]
    for _ in range(limits.nesting + 1):
        level = [part for part in level if type(part) in (dict, list)]
        if not level:
            return
        level = [item for part in level for item in (part.values() if isinstance(part, dict) else part)]
    raise InputError.at(
        "", f"The JSON is nested more than {limits.nesting} levels deep. No document needs more than 8."
    )


def check_size(data: Any, limits: Limits, prefix: str = "") -> None:
    """For a state or a report as decoded JSON, however malformed."""
    if not isinstance(data, dict):
        return
    for name in ("devices", "nodes"):
        if isinstance(entries := data.get(name), list) and len(entries) > (most := getattr(limits, name)):
            message = f"has {len(entries):,} entries, over the limit of {most:,}. Split it up, or raise --max-{name}."
            raise InputError.at(prefix + name, f"{prefix}{name} {message}")
    access = data.get("access")
    for name in ("subchannels", "slots") if isinstance(access, dict) else ():
        if isinstance(number := data["access"].get(name), int | float) and number > (most := getattr(limits, name)):
            field = f"{prefix}access.{name}"
            raise InputError.at(field, f"{field} is over the limit of {most:,}. Lower it, or raise --max-{name}.")
    if not prefix.endswith("silent."):
        check_size(data.get("silent"), limits, f"{prefix}silent.")
    if not prefix:
        check_size(data.get("state"), limits, "state.")
