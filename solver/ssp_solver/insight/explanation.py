"""Use the prices to explain why a device is at its node, or unserved."""

import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Literal

import numpy as np

from ssp_documents.allocation import Allocation, Prices, ServedDevice, UnservedDevice
from ssp_documents.base import Document
from ssp_documents.delivery import LAPSE_INTERVALS
from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.state import Device, NetworkState
from ssp_documents.units import counted, lifetime, si, some
from ssp_solver.access.radios import radios_of
from ssp_solver.arrays import Bools, Floats, Ints
from ssp_solver.certified.prices.subproblem import Duals, Subproblem
from ssp_solver.insight.margins import Margins, margins
from ssp_solver.insight.origins import GainOrigin, Origins, SourceName
from ssp_solver.insight.outage import OngoingOutage
from ssp_solver.radio.network import Network
from ssp_solver.radio.propagation import access_gains
from ssp_solver.results.reasons import cut_off_from, db_rounded_up, expired_in_the_way, strongest_connected

Obstacle = Literal["restriction", "no_backhaul", "rate", "gain", "backhaul_price", "steadiness", "rounding", "capacity"]
_ALTERNATIVES = 4
_TIE = 0.01


class Alternative(Document):
    node: str
    gain_db: float
    """The level that is planned for, before the fade margin."""
    source: SourceName | None = None
    sigma_db: float | None = None
    """The standard deviation of a predicted gain."""
    backhaul_price: float
    efficiency_bits_per_j: float | None = None
    """The efficiency of the device's best choice at this node, at these prices."""
    obstacle: Obstacle
    """`gain`: its signal is weaker. `backhaul_price`: relaying from there costs others more than its signal is worth.
    `restriction`, `no_backhaul`, `rate`: it is not allowed, is cut off, or is too slow. `steadiness`: it is not enough
    better for a handover. `rounding`: whole blocks pack better as they are. `capacity`: it has no room."""
    sentence: str


class Explanation(Document):
    id: str
    sentence: str
    orders: ServedDevice | None = None
    unserved: UnservedDevice | None = None
    gains: list[GainOrigin] = []
    """Where each gain on its way to a base station comes from. For an unserved device, its strongest gain."""
    alternatives: list[Alternative]
    """The next best nodes, best first."""
    remedies: list[str]
    """For an unserved device: what would have to change."""
    margins: Margins


def prices_of(allocation: Allocation) -> Prices:
    if allocation.prices is None:
        raise InputError.at("prices", "The allocation has no prices to explain it by. Use the certified method.")
    return allocation.prices


class Explainer:
    """Explains devices of one allocation, and caches the work that they share."""

    def __init__(self, state: NetworkState, allocation: Allocation) -> None:
        self._state, self._allocation = state, allocation
        self._origins = Origins(state)
        self._places = {device.id: u for u, device in enumerate(state.devices)}
        self._served = {device.id: device for device in allocation.devices}
        self._unserved = {device.id: device for device in allocation.unserved}

    @cached_property
    def _unrestricted(self) -> Network:
        """The network without `allowed_nodes`, so that forbidden nodes can be shown as alternatives."""
        freed = [
            device if device.allowed_nodes is None else device.model_copy(update={"allowed_nodes": None})
            for device in self._state.devices
        ]
        return Network.build(self._state.model_copy(update={"devices": freed}), self._allocation.slots)

    @cached_property
    def margins(self) -> Margins:
        return margins(self._state, self._unrestricted, self._allocation, prices_of(self._allocation))

    @cached_property
    def _outage(self) -> OngoingOutage | None:
        return OngoingOutage.of(self._state, self._unrestricted, self._allocation)

    def explain(self, name: str, *, was_steadied: bool = False) -> Explanation:
        """Explain one device. `was_steadied` says that the allocation came from a re-plan that kept old orders."""
        orders, unserved, u = self._served.get(name), self._unserved.get(name), self._places.get(name)
        if u is None or not (orders or unserved):
            raise InputError.at("device", f"There is no device {shown(name)} in both the state and the allocation.")
        device, prices = self._state.devices[u], prices_of(self._allocation)
        alone = self._unrestricted.only(np.array([u]))
        heard = replace(alone, gain=self._gains_with_storing_routers(device)) if alone.is_turned_away[0] else alone
        has_backhaul = alone.mesh.connected & (alone.gain[0] > 0)
        passed_over = self._why_passed_over(orders or unserved, was_steadied)
        origins, own = self._origins.of_device(device), orders.node if orders else None
        alternatives = _alternatives(heard, has_backhaul, device, own, prices, passed_over, origins)
        first = origins.get(own) if own else max(origins.values(), key=lambda one: one.gain_db, default=None)
        sentence = f"{name} is not served. {unserved and unserved.detail}"
        if orders:
            moved_early_s = self._state.max_delay_s(device) - self._state.storing_s(device)
            sentence = self._lost_nodes_in_words(orders) + _in_words(orders, moved_early_s)
        remedies = _remedies(alone, device, unserved, self._allocation, alternatives) if unserved else []
        if (outage := self._outage) and name in outage.cut_off:
            sentence = f"{outage.sentence} {sentence.removesuffix(outage.sentence)}".rstrip()
            if unserved and outage.down:
                remedies = [f"Bring {some(outage.down)} back up.", *(() if outage.is_total else remedies)]
        return Explanation(
            id=name,
            sentence=sentence,
            orders=orders,
            unserved=unserved,
            gains=([first] if first else []) + (self._origins.of_routes(orders) if orders else []),
            alternatives=alternatives,
            remedies=remedies,
            margins=self.margins,
        )

    def _lost_nodes_in_words(self, orders: ServedDevice) -> str:
        """The state is ahead of the allocation while a plan is pending, or is held back by a pause."""
        is_up = {node.id: node.is_on_air for node in self._state.nodes}
        needed = dict.fromkeys([orders.node, *(node for route in orders.routes for node in route.path)])
        lost = [f"{node} {'is down' if node in is_up else 'was removed'}" for node in needed if not is_up.get(node)]
        return f"{some(lost)}, so this order does not work until a new plan is published. " if lost else ""

    def _gains_with_storing_routers(self, device: Device) -> Floats:
        """The network hides a storing router from the devices that it does not store, but people will ask about it."""
        nodes = [node for node in self._state.nodes if node.is_on_air]
        freed = device.model_copy(update={"allowed_nodes": None})
        return access_gains([freed], nodes, self._state.access, self._state.policy.reliability)

    def _why_passed_over(self, entry: ServedDevice | UnservedDevice | None, was_steadied: bool) -> tuple[Obstacle, str]:
        """Why the device is not at a node that could serve it, and that the prices do not rule out."""
        if isinstance(entry, UnservedDevice) and entry.reason == "waiting":
            return "capacity", "It could serve the device once a block is free."
        if not isinstance(entry, ServedDevice):
            return "capacity", "It could serve the device, but others make better use of the sub-channels or the mesh."
        if was_steadied and entry.stored_until:
            return "steadiness", "It would be better now, but the device keeps its order while its readings can wait."
        if was_steadied:
            or_held = ", or the block that it needs is not free yet" if self._allocation.earlier_orders else ""
            return "steadiness", f"It would be better now, but not by enough to be worth a handover{or_held}."
        return "rounding", "It is as good at these prices, or a little better, but whole devices fit better this way."


def explain(state: NetworkState, allocation: Allocation, name: str, *, was_steadied: bool = False) -> Explanation:
    """Explain one device. An `Explainer` is much quicker for several."""
    return Explainer(state, allocation).explain(name, was_steadied=was_steadied)


def in_utc(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"


def _in_words(orders: ServedDevice, moved_early_s: float) -> str:
    more = ""
    if orders.battery_days is not None:
        more = (
            f" Its battery lasts {lifetime(orders.battery_days)}." if orders.battery_days else " Its battery is flat."
        )
    if orders.stored_until:
        more += (
            f" Its readings are stored at {orders.node}, which has no way to a base station. They can wait until "
            f"{in_utc(orders.stored_until + timedelta(seconds=moved_early_s))}; from "
            f"{in_utc(orders.stored_until) if moved_early_s else 'then on'} it is moved if another node can serve it."
        )
    elif not orders.routes:
        more += f" Its route has been cut, so {orders.node} queues its readings until the next plan."
    block = f"{counted(orders.subchannels, 'sub-channel')} from {orders.first_subchannel} in slot {orders.slot}"
    power, efficiency = si(orders.power_w, "W"), si(orders.efficiency_bits_per_j, "bit/J")
    how = f"in {orders.mode} at {orders.power_dbm:g} dBm" if orders.mode else f"at {power}"
    return f"{orders.id} sends to {orders.node} {how} on {block}, for {efficiency}.{more}"


def _alternatives(
    alone: Network,
    has_backhaul: Bools,
    device: Device,
    own: str | None,
    prices: Prices,
    passed_over: tuple[Obstacle, str],
    origins: dict[str, GainOrigin],
) -> list[Alternative]:
    """Give the device's best response at each node that hears it, and compare each with that at its own."""
    names, node = alone.node_ids, np.flatnonzero(alone.gain[0])
    if not len(node):
        return []
    backhaul = alone.by_node(prices.backhaul)
    copies, row = alone.only(np.zeros_like(node)), np.arange(len(node))
    best, profit = Subproblem(copies).best_counts(row, node, Duals(prices.subchannel, backhaul, 0.0))
    profit[~has_backhaul[node]] = -np.inf
    gain_db = 10 * np.log10(alone.gain[0, node]) + alone.access.fade_margin_db
    here = next((i for i in row if names[node[i]] == own), None)

    def obstacle(i: int) -> tuple[Obstacle, str]:
        if device.allowed_nodes is not None and names[node[i]] not in device.allowed_nodes:
            return "restriction", "It is not among the device's allowed_nodes."
        if not has_backhaul[node[i]]:
            why = ": its spectrum grant has expired" if names[node[i]] in alone.expired_nodes else ""
            return "no_backhaul", f"It has no way to a base station{why}."
        if not best.is_served[i]:
            return "rate", f"Its signal is too weak for {si(alone.least_rate_bps[0], 'bit/s')}."
        if here is None:
            return passed_over
        step_db = gain_db[i] - gain_db[here]
        # A device that sets the prices is torn between two nodes, and the prices are only nearly right.
        tie = _TIE * alone.scale(row[:1], float(np.nan_to_num(profit[here], neginf=0)))
        if profit[i] <= profit[here] + tie and step_db <= 0:
            return "gain", f"Its signal is {abs(step_db):.1f} dB weaker."
        if profit[i] <= profit[here] + tie and backhaul[node[i]] > backhaul[node[here]]:
            return (
                "backhaul_price",
                f"Its signal is {step_db:.1f} dB stronger, but the price of its backhaul outweighs that.",
            )
        return passed_over

    found = []
    # The strongest node is shown whatever it costs, as it is the one that people will ask about.
    ranked = [i for i in np.lexsort((-gain_db, -profit)).tolist() if i != here]
    for i in [i for place, i in enumerate(ranked) if place < _ALTERNATIVES or gain_db[i] == gain_db.max()][
        : _ALTERNATIVES + 1
    ]:
        (kind, sentence), efficiency = obstacle(i), None
        if np.isfinite(profit[i]):
            choice = best[np.array([i])]
            power_w = radios_of(copies).power_w(choice)
            efficiency = float(copies.efficiency_bits_per_j(choice.device, choice.rate_bps, power_w)[0])
        figures = {"gain_db": gain_db[i], "backhaul_price": backhaul[node[i]], "efficiency_bits_per_j": efficiency}
        origin = origins[names[node[i]]]
        figures |= {"source": origin.source, "sigma_db": origin.sigma_db}
        found.append(Alternative(node=origin.receiver, obstacle=kind, sentence=sentence, **figures))
    return found


def _remedies(
    alone: Network, device: Device, unserved: UnservedDevice, allocation: Allocation, alternatives: list[Alternative]
) -> list[str]:
    if unserved.reason == "waiting":
        return [
            "Nothing has to change. A block is free once the sleeping device that holds it acknowledges its new "
            f"order, or after {LAPSE_INTERVALS} of that device's report intervals."
        ]
    barred = [found.node for found in alternatives if found.obstacle == "restriction" and found.efficiency_bits_per_j]
    remedies = [f"Add {barred[0]} to its allowed_nodes."] if barred else []
    if device.allowed_nodes is not None:
        alone.gain[0, ~np.isin(alone.node_ids, device.allowed_nodes)] = 0
    if not alone.gain.any() and unserved.reason != "no_backhaul":
        return remedies or ["A node that is up must hear it: report a gain, or give it and a node a position."]
    if not alone.gain[0, alone.mesh.connected].any():
        link = (
            "Give a router that hears it a link towards a base station." if alone.usable_hz else "The band must return."
        )
        if expired := expired_in_the_way(alone, 0):
            remedies.append(f"Renew the expired spectrum grant of {some(expired)}: give a later band.expires_at.")
        return [*remedies, link, "Or let a base station hear it."]
    first = np.array([0])
    node, least_bps = strongest_connected(alone, first), alone.least_rate_bps
    if unserved.reason == "rate_unreachable":
        if router := cut_off_from(alone, first).get(0):
            remedies.append(f"Give {router} a way to a base station." if alone.usable_hz else "The band must return.")
        return remedies + _within_reach(alone, first, node)
    count = int(radios_of(alone).narrowest(first, node).count[0])
    spare = alone.cells - sum(d.subchannels for d in allocation.devices)
    if not alone.mesh.is_sink[node[0]] and sum(entry.share for entry in allocation.schedule) > 0.9:
        load = si(alone.load_bps(first, least_bps)[0], "bit/s")
        remedies.append(f"Make room on the mesh for {load} from {alone.node_ids[node[0]]}: more band, or lower rates.")
    if spare < count or not remedies:
        remedies.append(
            f"Find it {counted(count, 'sub-channel')} in one slot: raise access.subchannels or access.slots."
        )
    return remedies


def _within_reach(alone: Network, device: Ints, node: Ints) -> list[str]:
    radio, least_bps, remedies = radios_of(alone), alone.least_rate_bps[0], []
    reach_bps = float(radio.reach_bps(device, node)[0])
    free = np.zeros(len(alone.node_ids))
    if reach_bps >= 1:
        remedies.append(f"Lower its rate to {si(reach_bps, 'bit/s')}.")
    if (slots := int(reach_bps * alone.slots / least_bps)) >= 1:
        remedies.append(f"Shorten the frame to {counted(slots, 'slot')}.")
    if math.isfinite(wanted_w := float(radio.power_wanted_w(device, node)[0])):
        most_w = float(radio.most_power_w(device)[0])
        uncapped = radios_of(replace(alone, max_power_w=np.array([max(100 * wanted_w, 1)])))
        cap_binds = most_w < wanted_w and uncapped.reach_bps(device, node)[0] >= least_bps
        cap_w = uncapped.power_w(uncapped.respond(device, node, radio.widest(device), free, np.zeros(1))[0])[0]
        or_cap = f", or a max_power_w of {si(cap_w, 'W')}" if cap_binds else ""
        remedies.append(f"Find {db_rounded_up(radio.missing_db(device, node)[0])} more: from a nearer node{or_cap}.")
    remedies = remedies or ["Its radio has no mode that fast. Give it another radio."]
    return [remedies[0], *(f"Or {remedy[0].lower()}{remedy[1:]}" for remedy in remedies[1:])]
