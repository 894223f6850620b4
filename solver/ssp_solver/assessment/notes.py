"""An assessment's assumptions and warnings, as sentences."""

from collections.abc import Iterator, Mapping

from ssp_documents.summary import changes_a_year
from ssp_documents.units import counted, some
from ssp_solver.assessment.losses import Losses, Outcome
from ssp_solver.assessment.measurements import NEARBY_M
from ssp_solver.assessment.outages import Outage
from ssp_solver.insight.chance import SHARED_ERROR


def assumptions(losses: Losses) -> Iterator[str]:
    state = losses.state
    yield "One router or channel is lost at a time, and base stations never fail."
    yield losses.access.recovery
    yield (
        "Battery changes a year add up 1 / battery life over the served devices, as if the loss lasted all year. "
        "They leave out the energy of taking a new order."
    )
    yield losses.access.accuracy
    yield (
        "A chance counts measured gains and the path-loss law as certain, mesh links as planned, "
        "and capacity as enough."
    )
    if any(device.predicted_gains for device in state.devices):
        yield f"Plans use the level that a predicted gain reaches with {state.policy.reliability:.0%} probability."
        yield (
            f"A prediction's error is normal in dB, and {SHARED_ERROR:.0%} of its variance is shared by all of "
            f"one device's paths. A measurement is taken to inform devices up to {NEARBY_M} m away."
        )


def warnings(losses: Losses, outcomes: Mapping[Outage, Outcome]) -> Iterator[str]:
    yield from losses.plan.warnings
    if estimated := sum(one.basis == "estimate" for one in outcomes.values()):
        yield (
            f"Time ran out, so the figures for {counted(estimated, 'failure')} of {len(outcomes):,} are estimates. "
            "They ignore capacity, so more devices may be stranded. Raise the time limit to solve them."
        )
    if hurried := [outage.name for outage, one in outcomes.items() if one.is_cut_short]:
        yield f"The solve was cut short for the loss of {some(hurried)}. A longer one might do better."
    if any((losses.now.is_served & one.reach.can_be_served & ~one.is_served).any() for one in outcomes.values()):
        yield "Some devices are stranded for lack of capacity. A plan that is as good might strand others instead."
    if unheard := dict.fromkeys(name for one in outcomes.values() for name in losses.loss(one).stranded_unheard or ()):
        yield (
            f"Some loss strands {counted(len(unheard), 'device')} that a new order would serve, as no node is left "
            f"that hears them and could reply: {some(list(unheard))}. access.lorawan.survive is the cure: "
            '"node" gives orders that outlast any one node, and "band" the band.'
        )
    if unknown := sum(not changes_a_year(one) for one in losses.plan.devices):
        yield (
            f"Battery changes leave out {counted(unknown, 'served device')} "
            "with no battery_j, no traffic_bps or a flat battery."
        )
    if lawful := sum(device.follows_the_law for device in losses.state.devices):
        yield (
            f"The gains of {counted(lawful, 'device')} come from the path-loss law, which states no error, so each "
            "has a chance of 0 or 1. `ssp predict` gives gains with their errors."
        )
