"""`assess`, the public entry point for assessing a network."""

from collections.abc import Callable

import numpy as np

from ssp_documents.assessment import (
    ASSESSING_TIME_LIMIT_S,
    Assessment,
    Baseline,
    ChannelLoss,
    DeviceChance,
    Loss,
    RouterFailure,
)
from ssp_documents.quantities import DEFAULT_TIME_LIMIT_S
from ssp_documents.state import NetworkState
from ssp_solver.assessment.account import account_from
from ssp_solver.assessment.losses import Losses, Outcome
from ssp_solver.assessment.measurements import best_measurements
from ssp_solver.assessment.outages import Outage, band_outages, router_outages
from ssp_solver.budget import Budget, Progress
from ssp_solver.radio.reuse import reusing_arrays
from ssp_solver.schemes import checked, solve

_FOR_TODAY = 1 / 3
"""The share of the time limit that today's plan may take."""
_FOR_EACH = 0.25
"""The share of the time limit that one outage may take, unless a solve needs more."""


def assess(
    state: NetworkState,
    *,
    time_limit_s: float = ASSESSING_TIME_LIMIT_S,
    on_progress: Callable[[Progress], None] | None = None,
) -> Assessment:
    """Find what the loss of each router and channel would cost, and each device's chance of being served.

    Every loss is estimated, and then solved, the worst first. Those that are left at `time_limit_s` keep their
    estimates, and a warning says so. Today's plan and the estimates are always finished, however short the limit.
    """
    # It loads SciPy, which a program that only reads documents does not need.
    from ssp_solver.assessment import notes

    clock, state = Budget(time_limit_s=time_limit_s, on_progress=on_progress), state.model_copy(update={"stored": []})
    clock.report("planning with nothing broken")
    with reusing_arrays():
        plan = checked(state, solve(state, time_limit_s=min(_FOR_TODAY * time_limit_s, DEFAULT_TIME_LIMIT_S)))
        solve_s, losses = clock.elapsed_s, Losses(state, plan)
    network, routers, channels = losses.network, router_outages(state), band_outages(state)

    clock.report("estimating")
    # Only predictions are uncertain. Any other device is in reach or is not.
    rows = np.flatnonzero([bool(device.predicted_gains) for device in state.devices])
    predicted = state.model_copy(update={"devices": [state.devices[u] for u in rows.tolist()]})
    chance = losses.now.reach.can_be_served.astype(np.float64)
    chance[rows], spare_db, sigma_db = losses.access.doubts(rows)
    measurements = best_measurements(predicted, chance[rows], spare_db, sigma_db)
    outages: list[Outage] = [*routers, *channels]
    connected = {outage: outage.still_connected(state, network) for outage in outages}
    outcomes = {outage: losses.estimated(outage, connected[outage]) for outage in outages}
    _solve_worst_first(losses, outcomes, clock, solve_s)

    def cut_off(outage: Outage, failed: str) -> list[str]:
        lost = np.flatnonzero(network.mesh.connected & ~connected[outage])
        return [network.node_ids[k] for k in lost if network.node_ids[k] != failed]

    found = {outage: dict(losses.loss(outcome)) for outage, outcome in outcomes.items()}
    failures = [RouterFailure(node=one.node, cut_off=cut_off(one, one.node), **found[one]) for one in routers]
    return Assessment(
        baseline=Baseline(
            devices=len(state.devices),
            served=len(plan.devices),
            battery_changes_per_year=losses.now.changes_per_year.sum(),
        ),
        account=account_from(state, losses.now.is_served, losses.now.reach.can_be_served, chance),
        failures=sorted(failures, key=_worst_first),
        channel_losses=sorted((ChannelLoss(channel=one.channel, **found[one]) for one in channels), key=_worst_first),
        devices=[DeviceChance(id=network.device_ids[u], chance=chance[u]) for u in chance.argsort(kind="stable")],
        measurements=measurements,
        assumptions=list(notes.assumptions(losses)),
        warnings=list(notes.warnings(losses, outcomes)),
    )


def _worst_first(loss: Loss) -> tuple[int, float]:
    return -len(loss.stranded), -loss.extra_battery_changes_per_year


def _solve_worst_first(losses: Losses, outcomes: dict[Outage, Outcome], clock: Budget, solve_s: float) -> None:
    """Replace estimates with solves while there is time for one more. `solve_s` is how long today's plan took."""
    waiting = [outage for outage, outcome in outcomes.items() if outcome.basis == "estimate"]
    waiting.sort(key=lambda outage: _worst_first(losses.loss(outcomes[outage])))
    most_s = max(_FOR_EACH * clock.time_limit_s, 2 * solve_s)
    for i, outage in enumerate(waiting, 1):
        if (left_s := clock.left_s()) <= 1.5 * solve_s:
            return
        clock.report(f"solving without {outage.name}, {i:,} of {len(waiting):,}")
        outcomes[outage] = losses.solved(outage, outcomes[outage].reach, min(left_s, most_s))
