"""Check a request against the size limits before it is validated or solved."""

from typing import Any

from ssp_service.settings import Limits
from ssp_solver import InputError, NetworkState
from ssp_solver.placement.grid import MOST_CANDIDATES
from ssp_solver.sizes import check_modes, check_solvable, check_widths


def is_small(devices: int, nodes: int) -> bool:
    """Whether reading or verifying such a network takes only milliseconds."""
    return devices <= 500 and nodes <= 50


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


def check_pairs(state: NetworkState, limits: Limits) -> None:
    """Limit a placement's gain matrix, candidates included, to the size of the largest allowed solve's."""
    if (pairs := len(state.devices) * len(state.nodes)) > (most := limits.devices * limits.nodes):
        finding = f"state.nodes and state.devices make {pairs:,} pairs, over the limit of {most:,}."
        raise InputError.at("state.nodes", f"{finding} Use fewer candidates, or raise --max-nodes.")
    check_solvable(state, with_candidates=True, prefix="state.")


def with_slots_limited(state: NetworkState, limits: Limits) -> NetworkState:
    """Lower `access.max_slots` to the limit where `"auto"` could pass it. Workers then need not know the limit."""
    if state.access.slots != "auto" or state.access.max_slots <= limits.slots:
        return state
    return state.model_copy(update={"access": state.access.model_copy(update={"max_slots": limits.slots})})


def check_size(data: Any, limits: Limits, prefix: str = "") -> None:
    """Check the counts in a state or report. `data` is decoded JSON that has not been validated."""
    if not isinstance(data, dict):
        return
    sizes = {name: len(entries) for name in ("devices", "nodes") if isinstance(entries := data.get(name), list)}
    if "nodes" in sizes:
        candidates = sum(isinstance(node, dict) and node.get("role") == "candidate" for node in data["nodes"])
        if candidates > MOST_CANDIDATES:
            message = f"has {candidates:,} candidates. Keep the likeliest {MOST_CANDIDATES:,}."
            raise InputError.at(f"{prefix}nodes", f"{prefix}nodes {message}")
        sizes["nodes"] -= candidates
    for name, size in sizes.items():
        if size > (most := getattr(limits, name)):
            message = f"has {size:,} entries, over the limit of {most:,}. Split it up, or raise --max-{name}."
            raise InputError.at(prefix + name, f"{prefix}{name} {message}")
    access = data.get("access")
    for name in ("subchannels", "slots") if isinstance(access, dict) else ():
        if isinstance(number := data["access"].get(name), int | float) and number > (most := getattr(limits, name)):
            field = f"{prefix}access.{name}"
            raise InputError.at(field, f"{field} is over the limit of {most:,}. Lower it, or raise --max-{name}.")
    if sizes.get("devices") and "nodes" in sizes:
        _check_modes_and_widths(data, sizes["nodes"], prefix)
    if not prefix.endswith("silent."):
        check_size(data.get("silent"), limits, f"{prefix}silent.")
    if not prefix:
        check_size(data.get("state"), limits, "state.")


def _check_modes_and_widths(data: dict[str, Any], nodes: int, prefix: str) -> None:
    """Whatever has the wrong type is left out here, and validation names it later."""
    radios, default = _field(data, "radios", dict) or {}, _field(data.get("access"), "radio", str | int)
    modes = {name: len(_field(radio, "modes", list) or ()) for name, radio in radios.items()}
    check_modes(modes, (str(_field(one, "radio", str | int) or default) for one in data["devices"]), prefix)
    channels = _field(data.get("band"), "channels", list) or ()
    edges = ([_field(one, name, int | float) for name in ("low_hz", "high_hz")] for one in channels)
    known = (pair for pair in edges if all(hz is not None and 0 <= hz <= 1e12 for hz in pair))
    check_widths((high_hz - low_hz for low_hz, high_hz in known), nodes, prefix)


def _field(entry: Any, name: str, kind: Any) -> Any:
    return value if isinstance(entry, dict) and isinstance(value := entry.get(name), kind) else None
