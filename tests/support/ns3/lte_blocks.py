"""What ns-3 makes of LTE uplink transport blocks."""

from typing import NamedTuple

from tests.support.ns3.programs import run


class Block(NamedTuple):
    bits: int
    error_rate: float
    """At the first attempt, with the same SNR on every resource block."""


def uplink_blocks(rows):
    """A `Block` for each row of (uplink MCS, resource blocks, SNR in dB)."""
    rows = list(rows)
    blocks = [Block(int(bits), error_rate) for bits, error_rate in run("lte_blocks", rows)]
    assert len(blocks) == len(rows), f"{rows[len(blocks)]} is not two whole numbers and an SNR."
    return blocks
