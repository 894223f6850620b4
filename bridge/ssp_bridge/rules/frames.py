"""Devices' answers to orders, from ChirpStack's frame log. No event shows a power or a refusal."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from ssp_bridge.rules.orders import Order

COUNTERS = 1 << 16
"""A frame carries only the low bits of its counter."""


class Answer(NamedTuple):
    order: Order
    is_accepted: bool


def _values(tree: Any, key: str) -> Iterator[Any]:
    """At any depth, as MAC commands may be in a frame's header or in its payload."""
    if isinstance(tree, dict) and key in tree:
        yield tree[key]
    elif isinstance(tree, dict | list):
        for branch in tree.values() if isinstance(tree, dict) else tree:
            yield from _values(branch, key)


def answers_until(counter: int, frames: Iterable[Any]) -> dict[int, Answer] | None:
    """By the counter of the uplink that carried each. `frames` are one session's, decoded, and the oldest first.

    The log is a stream with no end, so this stops at the uplink with `counter`. Returns None if that never comes.
    """
    answers: dict[int, Answer] = {}
    asked = None
    for frame in frames:
        if "rx_info" not in frame:
            # Of a block of requests, the last has the settings.
            for one in _values(frame, "LinkADRReq"):
                asked = Order(one["dr"], one["tx_power"], one["redundancy"]["nb_rep"] or 1)
        elif (sent := next(_values(frame, "f_cnt"), None)) is not None:
            if asked and (replies := list(_values(frame, "LinkADRAns"))):
                is_accepted = all(one[part] for one in replies for part in ("ch_mask_ack", "dr_ack", "tx_power_ack"))
                answers[sent % COUNTERS] = Answer(asked, is_accepted)
            if (sent - counter) % COUNTERS < COUNTERS // 2:
                return answers
    return None
