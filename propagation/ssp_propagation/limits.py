"""The range of frequencies and heights for which Recommendation ITU-R P.1812 holds."""

from collections.abc import Sequence

from ssp_documents.nodes import Device, Node
from ssp_documents.units import si, some


def outside_limits(what: str, frequency_hz: float, ends: Sequence[Node | Device]) -> list[str]:
    findings = []
    if not 30e6 <= frequency_hz <= 6e9:
        findings.append(f"from 30 MHz to 6 GHz, and these are at {si(frequency_hz, 'Hz')}")
    if names := [one.id for one in ends if not 1 <= one.height_m <= 3000]:
        findings.append(f"for antennas from 1 m to 3,000 m above the ground, unlike {some(names)}")
    return [f"{what} may be further out than stated. ITU-R P.1812 holds {finding}." for finding in findings]
