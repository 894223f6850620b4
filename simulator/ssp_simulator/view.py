"""Show a run's progress and score on a terminal."""

from collections import Counter
from collections.abc import Callable

from rich.console import Group
from rich.table import Table
from rich.text import Text

from ssp_documents.state import NetworkState
from ssp_documents.units import SECONDS_A_DAY, counted, si
from ssp_simulator.air import LOSSES
from ssp_simulator.referee import Referee
from ssp_simulator.run import Score
from ssp_simulator.world import Truth

_NODES_SHOWN = 14
_LEAST_LOSS_SHOWN = 0.0005


def score_rows(score: Score) -> list[tuple[str, str]]:
    def beside_alone(field: str, unit: str) -> str:
        ours, alone = score[field], score["base_stations_alone"][field]
        return f"{si(ours, unit)}; base stations alone {si(alone, unit)}" + (
            f" ({ours / alone:,.1f}×)" if alone else ""
        )

    def share(field: str) -> str:
        return f"{score[field] / offered:.1%}" if (offered := score[f"offered_{field}"]) else "none"

    losses = [
        f"{bits / score['offered_bits']:.1%} to {LOSSES[cause]}"
        for cause, bits in sorted(score["lost_bits"].items(), key=lambda loss: -loss[1])
        if bits > _LEAST_LOSS_SHOWN * score["offered_bits"]
    ]
    forced = f", {count:,} of them for reclaims" if (count := score["collisions_forced_by_reclaims"]) else ""
    between = f"{score['collisions_between_versions']:,} while nodes switched{forced}"
    between += f", with {counted(late, 'order')} read too late" if (late := score["late_switches"]) else ""
    lasting = f"for {si(score['collision_s'], 's')} in all"
    hourly = f"{score['orders_per_device_hour']:,.2f} for each device and hour"
    spent = f"{score['order_joules'] / (score['joules'] or 1):.0%} of the energy"
    on_band = f"the mesh went on sending for {si(score['sending_on_reclaimed_band_s'], 's')} in all"
    links = score["disturbing_sends"]
    return [
        ("Run", _run(score)),
        ("Clock", _clock(score)),
        ("Delivered", beside_alone("bits", "bit")),
        (
            "Arrived",
            f"{share('bits')} of what devices sent; {share('relayed_bits')} of what they sent through the mesh",
        ),
        ("Lost", ", ".join(losses) or f"under {_LEAST_LOSS_SHOWN:.2%} to any cause"),
        *([("Readings", _readings(score))] if score["readings"]["sent"] or score["stored_readings"] else []),
        *([("Batteries", _batteries(score))] if score["battery_changes_per_year"] else []),
        ("Efficiency", beside_alone("bits_per_j", "bit/J")),
        ("Median", beside_alone("median_device_bits_per_j", "bit/J")),
        ("Orders", f"{score['orders']:,}, or {hourly}; {spent}"),
        *([("Sleeping", _sleeping(score))] if score["sleeping_devices"] else []),
        ("Handovers", f"{score['handovers']:,}"),
        ("Collisions", f"{score['collisions_within_a_version']:,} within a version; {between}; {lasting}"),
        ("Mesh fades", f"{score['mesh_fades']:,}; for {si(score['mesh_fade_s'], 's')} in all"),
        ("Reclaims", f"{score['reclaims']:,}; {on_band}" + (f", on {counted(links, 'link')}" if links else "")),
        ("Failures", f"{counted(score['router_failures'], 'router')}, {counted(score['failed_requests'], 'request')}"),
    ]


def lorawan_rows(score: Score) -> list[tuple[str, str]]:
    def both(show: Callable[[Score], str]) -> str:
        return f"{show(score)}; ChirpStack's rule {show(score['default_rule'])}"

    def lost(side: Score) -> str:
        return f"{side['readings']['lost']:,} ({side['readings']['lost'] / (side['readings']['sent'] or 1):.1%})"

    sampled = "one of each device's is played in a round, and stands for all of them then"
    return [
        ("Run", _run(score)),
        ("Clock", _clock(score)),
        ("Readings", f"{score['readings']['sent']:,}; {sampled}"),
        ("Lost", both(lost)),
        ("Under 90%", both(lambda side: counted(side["under_90_percent"], "device"))),
        ("Batteries", both(lambda side: f"{side['battery_changes_per_year']:,.2f} changes a year")),
        ("Orders", both(lambda side: f"{side['orders']:,}")),
        ("Reclaims", f"{score['reclaims']:,}"),
        ("Failures", f"{counted(score['router_failures'], 'router')}, {counted(score['failed_requests'], 'request')}"),
    ]


def _run(score: Score) -> str:
    published = counted(score["publications"], "publication")
    return f"{counted(score['rounds'], 'round')} on {score['network']}, seed {score['seed']}, {published}"


def _clock(score: Score) -> str:
    rates, events = score["event_rates"], []
    if per_day := rates["reclaims_per_day"]:
        events.append(f"{per_day:,.1f} reclaims a day, of {_duration(rates['reclaim_s'])}")
    if per_year := rates["failures_per_year"]:
        events.append(f"each router fails {per_year:,.0f} times a year, for {_duration(rates['repair_s'])}")
    return "; ".join([f"speed {score['speed']:,.6g}, so {_duration(score['simulated_s'])} simulated", *events])


def _duration(seconds: float) -> str:
    for unit, unit_s in (("days", SECONDS_A_DAY), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:,.1f} {unit}"
    return f"{seconds:.3g} s"


def _readings(score: Score) -> str:
    fates = "{sent:,}: {on_time:,} on time, {late:,} late, {lost:,} lost".format(**score["readings"])
    return fates + (f"; {stored:,} more still stored" if (stored := score["stored_readings"]) else "")


def _batteries(score: Score) -> str:
    ours, alone = (one["battery_changes_per_year"] for one in (score, score["base_stations_alone"]))
    return f"{ours:,.2f} changes a year; base stations alone {alone:,.2f}"


def _sleeping(score: Score) -> str:
    missed = f"{counted(score['sends_not_listened_for'], 'send')} that nobody listened for"
    overlaps = f"{counted(score['held_block_collisions'], 'collision')} of held blocks"
    return f"{counted(score['sleeping_devices'], 'device')}; {counted(score['joins'], 'join')}; {missed}; {overlaps}"


def live_view(state: NetworkState, score: Score, referee: Referee) -> Group:
    truth, held = referee.truth, Counter((referee.outcome.node_of | referee.sleepers.node_of).values())
    nodes = Table("node", "", "version", "devices", box=None, pad_edge=False)
    for node, alive in zip(state.nodes[:_NODES_SHOWN], truth.alive, strict=False):
        health = Text("up", "green") if alive else Text("down", "red")
        nodes.add_row(
            Text(node.id),
            health,
            str(referee.programs[node.id].version),
            f"{held[node.id]:>3} " + "▪" * min(held[node.id], 40),
        )
    return Group(_spectrum(truth), "", nodes, "", as_grid(score_rows(score)))


def as_grid(rows: list[tuple[str, str]]) -> Table:
    grid = Table.grid(padding=(0, 2))
    for row in rows:
        grid.add_row(*map(Text, row))
    return grid


def _spectrum(truth: Truth) -> Text:
    if user := truth.channel_user:
        noticed = f"noticed by {counted(len(user.near), 'node')}"
        return Text(f"A primary user has channel {user.channel} beside {user.site}, {noticed}", "bold red")
    if truth.primary_is_on:
        return Text("The primary user has the band", "bold red")
    return Text(f"{si(truth.free_hz, 'Hz')} free", "green")
