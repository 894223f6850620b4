"""The transmissions in a mesh frame. Each router follows its own orders, whatever version the others follow."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ssp_documents.allocation import Send
from ssp_simulator.program import Hop, Program

_TOUCHING = 1e-12
"""As a share of the frame. An overlap this short is a rounding error."""


class Burst(NamedTuple):
    """One link sending for a part of the frame."""

    start: float
    share: float
    hop: Hop
    version: int
    width_hz: float
    flow_bps: float
    """What the link was ordered to carry, in all its bursts together."""
    send: Send | None

    @property
    def channel(self) -> str | None:
        return self.send.channel if self.send else None


def bursts_of(programs: Mapping[str, Program]) -> list[Burst]:
    """All bursts, split wherever any sender starts or stops, so that two either share a `start` or do not overlap."""
    whole = [burst for node, program in programs.items() for burst in _sent_by(node, program)]
    return sorted(_cut(whole), key=lambda burst: (burst.start, burst.hop))


def _sent_by(node: str, program: Program) -> Iterator[Burst]:
    flows_bps = {(link.sender, link.receiver): link.flow_bps for link in program.links}
    widths_hz = program.widths_hz
    for entry in program.schedule:
        sends = {(send.sender, send.receiver): send for send in entry.sends or []}
        for hop in entry.links:
            if hop[0] == node:
                flow_bps, send = flows_bps.get(hop, 0), sends.get(hop)
                # A radio cannot tune to a channel whose edges it has not been told.
                if width_hz := widths_hz.get(send.channel if send else None):
                    yield Burst(entry.start, entry.share, hop, program.version, width_hz, flow_bps, send)


def _cut(bursts: Sequence[Burst]) -> Iterator[Burst]:
    edges = np.unique([edge for burst in bursts for edge in (burst.start, burst.start + burst.share)])
    edges = edges[np.diff(edges, prepend=-np.inf) > _TOUCHING]
    for burst in bursts:
        first, last = np.searchsorted(edges, [burst.start, burst.start + burst.share], side="right") - 1
        for start, end in zip(edges[first:last].tolist(), edges[first + 1 : last + 1].tolist(), strict=True):
            yield burst._replace(start=start, share=end - start)
