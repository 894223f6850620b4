"""Why a device has its order, and what more of each resource would be worth."""

from ssp_documents.units import si
from ssp_reports.blocks import Row
from ssp_solver.access_scheme import AnyExplanation, AnyMargins
from ssp_solver.insight.explanation import Alternative, Explanation
from ssp_solver.insight.lorawan import LorawanExplanation


def margin_rows(margins: "AnyMargins") -> list[Row]:
    frame = getattr(margins, "longer_frame", None)
    return [("Bottleneck", margins.sentence), *([("Frame", frame.sentence)] if frame else [])]


def explanation_rows(about: "AnyExplanation") -> list[Row]:
    return _lorawan_rows(about) if isinstance(about, LorawanExplanation) else _slotted_rows(about)


def _slotted_rows(about: Explanation) -> list[Row]:
    routes = about.orders.routes if about.orders else []
    return [
        ("Device", about.sentence),
        *(("Route", f"{' → '.join(route.path)}: {si(route.rate_bps, 'bit/s')}") for route in routes),
        *(("Remedy", remedy) for remedy in about.remedies),
        *(("Why not", f"{other.node} ({_gain_of(other, about)}): {other.sentence}") for other in about.alternatives),
        *(("Gain", origin.sentence) for origin in about.gains),
    ]


def _lorawan_rows(about: LorawanExplanation) -> list[Row]:
    return [
        ("Device", about.sentence),
        *([("Why", about.why)] if about.why else []),
        *(("Remedy", remedy) for remedy in about.remedies),
        *(("Gateway", f"{one.node}: {one.sentence}") for one in about.gateways),
        *(("Cheaper", other.sentence) for other in about.cheaper),
        *(("Gain", origin.sentence) for origin in about.gains),
    ]


def _gain_of(other: Alternative, about: Explanation) -> str:
    """The source is left out where the first `Gain` row says it all."""
    if other.sigma_db is not None:
        return f"{other.gain_db:.1f} dB, predicted, sigma {other.sigma_db:.1f} dB"
    differs = other.source and about.gains and other.source != about.gains[0].source
    return f"{other.gain_db:.1f} dB" + (f", {other.source}" if differs else "")
