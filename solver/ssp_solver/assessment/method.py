"""`assess`, the public entry point for assessing a network."""

from collections.abc import Callable
from typing import Any

from ssp_documents.allocation import Allocation
from ssp_documents.assessment import Assessment, Baseline, ChannelLoss, DeviceChance, RouterFailure
from ssp_documents.state import NetworkState
from ssp_documents.units import DAYS_A_YEAR
from ssp_solver.assessment.measurements import best_measurements
from ssp_solver.assessment.outages import Outage, band_outages, router_outages
from ssp_solver.budget import Budget, Progress
from ssp_solver.radio.network import Network
from ssp_solver.solving import solve


def _changes(allocation: Allocation) -> dict[str, float]:
    return {one.id: DAYS_A_YEAR / one.battery_days if one.battery_days else 0 for one in allocation.devices}


def assess(
    state: NetworkState, *, time_limit_s: float = 60, on_progress: Callable[[Progress], None] | None = None
) -> Assessment:
    """Plan the network without each router and channel in turn."""
    from ssp_solver.insight.chance import chance_of_any, spare_and_sigma_db

    clock, state = Budget(time_limit_s=time_limit_s, on_progress=on_progress), state.model_copy(update={"stored": []})
    plan, network = solve(state), Network.build(state)
    now = _changes(plan)

    def connected(one: Network) -> set[str]:
        return {name for name, k in one.node_index.items() if one.mesh.connected[k]}

    def loss(outage: Outage) -> dict[str, Any]:
        clock.report("solving")
        found = solve(outage.applied_to(state), start=plan)
        after = _changes(found)
        return {
            "stranded": [name for name in now if name not in after],
            "stranded_for_capacity": sum(one.reason == "capacity" and one.id in now for one in found.unserved),
            "served": len(after),
            "battery_changes_per_year": sum(after.values()),
            "extra_battery_changes_per_year": sum(after[name] - now[name] for name in after if name in now),
            "basis": "solve",
            "cut_off": sorted(
                connected(network) - connected(Network.build(outage.applied_to(state))) - {getattr(outage, "node", "")}
            ),
        }

    spare_db, sigma_db = spare_and_sigma_db(state, network)
    chance = chance_of_any(spare_db, sigma_db)
    failures = [RouterFailure(node=one.node, **loss(one)) for one in router_outages(state)]
    return Assessment(
        baseline=Baseline(devices=len(state.devices), served=len(now), battery_changes_per_year=sum(now.values())),
        failures=sorted(failures, key=lambda one: (-len(one.stranded), -one.extra_battery_changes_per_year)),
        channel_losses=[ChannelLoss(channel=one.channel, **loss(one)) for one in band_outages(state)],
        devices=[DeviceChance(id=network.device_ids[u], chance=chance[u]) for u in chance.argsort(kind="stable")],
        measurements=best_measurements(state, chance, spare_db, sigma_db),
        assumptions=["One router or channel is lost at a time."],
        warnings=plan.warnings,
    )
