"""Limits on the parts of a state that multiply a solve's work. Within them, a time limit can be kept.

Commands and the API check them when a state comes in. Documents do not, so a stored state always opens.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState

MOST_DEVICE_MODES = 2_000_000
"""The most modes of the state's own radios, added up over the devices."""
MOST_PAIR_WIDTHS = 30_000_000
"""The most pairs of nodes, times the channels' different widths."""
_ALWAYS_MODES, _ALWAYS_WIDTHS = 100, 3
"""So many are allowed in a network of any size."""


def check_solvable(state: NetworkState, with_candidates: bool = False, prefix: str = "") -> None:
    """Raise `InputError` for a state beyond the limits."""
    modes = {name: len(radio.modes) for name, radio in state.radios.items()}
    check_modes(modes, (device.radio or state.access.radio for device in state.devices), prefix)
    nodes = sum(with_candidates or node.role != "candidate" for node in state.nodes)
    check_widths((channel.high_hz - channel.low_hz for channel in state.channels or ()), nodes, prefix)


def check_modes(modes: Mapping[str, int], radios: Iterable[str | None], prefix: str = "") -> None:
    """`modes` has the number of modes by radio, and `radios` each device's radio. `prefix` goes before the field."""
    long = {name: count for name, count in modes.items() if count > _ALWAYS_MODES}
    users = Counter(name for name in radios if name in long) if long else Counter[str | None]()
    if (total := sum(users[name] * count for name, count in long.items())) > MOST_DEVICE_MODES:
        field = f"{prefix}radios.{max(long, key=lambda name: users[name] * long[name])}.modes"
        finding = f"is too long for {users.total():,} devices: they have {total:,} modes in all"
        fix = f"Keep at most {max(_ALWAYS_MODES, MOST_DEVICE_MODES // users.total()):,} modes in each radio."
        raise InputError.at(field, f"{field} {finding}, and the limit is {MOST_DEVICE_MODES:,}. {fix}")


def check_widths(widths_hz: Iterable[float], nodes: int, prefix: str = "") -> None:
    widths, most = len(set(widths_hz)), max(_ALWAYS_WIDTHS, MOST_PAIR_WIDTHS // max(nodes, 1) ** 2)
    if widths > most:
        field = f"{prefix}band.channels"
        finding = f"has {widths:,} different widths, and the limit for {nodes:,} nodes is {most:,}."
        raise InputError.at(field, f"{field} {finding} Give more channels the same width, or use fewer nodes.")
