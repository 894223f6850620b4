"""Explain a device's order by the planner's own model, with the state's newest gains."""

import bisect
import copy
import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from ssp_documents.allocation import LorawanAllocation, UnservedDevice
from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.state import NetworkState
from ssp_documents.units import counted, lifetime
from ssp_solver.arrays import Floats, Ints
from ssp_solver.insight.channels import reclaims_in_words
from ssp_solver.insight.lorawan import Hearing, LorawanExplanation, LorawanMargins, OtherOrder
from ssp_solver.insight.origins import GainOrigin, Origins
from ssp_solver.lorawan.air import alone
from ssp_solver.lorawan.limits import margins, outage_in_words
from ssp_solver.lorawan.network import UNHEARD_DB, LorawanNetwork
from ssp_solver.lorawan.orders import NO_ORDER, order_in, power_index, spreading_factor, transmissions
from ssp_solver.lorawan.physics import HEARD, floor_db
from ssp_solver.lorawan.writing import Plan

_MOST_MISSING_DB, _STEPS_A_DB = 100, 10
_FEWEST_GATEWAYS, _MOST_CUT_OFF = 2, 3
_DRIFT = 0.001
_LOSSES = {"node": "without any one node", "band": "with base stations alone"}


class LorawanExplainer:
    """Explains devices of one allocation, and caches the work that they share."""

    def __init__(self, state: NetworkState, allocation: LorawanAllocation) -> None:
        self._state, self._allocation, self._origins = state, allocation, Origins(state)
        self._entries = {entry.id: entry for entry in allocation.entries}

    @cached_property
    def _plan(self) -> Plan:
        network, overloaded = LorawanNetwork.build(self._state), set(self._allocation.overloaded or ())
        forwards = network.mesh.takes_devices & np.array(
            [one not in overloaded for one in network.node_ids], dtype=bool
        )
        orders = np.array([order_in(self._entries.get(name)) for name in network.device_ids], dtype=np.int64)
        return Plan.of(network, forwards, orders, network.everyone < 0)

    @cached_property
    def margins(self) -> LorawanMargins:
        return margins(self._plan, self._allocation)

    def explain(self, name: str, *, was_steadied: bool = False) -> LorawanExplanation:
        """`was_steadied` says that the allocation came from a re-plan that kept old orders."""
        entry, u = self._entries.get(name), self._plan.network.row.get(name)
        if u is None or entry is None:
            raise InputError.at("device", f"There is no device {shown(name)} in both the state and the allocation.")
        device, origins = _Device(self._plan, u), self._origins.of_device(self._state.devices[u])
        unserved = entry if isinstance(entry, UnservedDevice) else None
        words = [f"{name} is not served. {unserved.detail}"] if unserved else []
        found: dict[str, object] = {"gateways": [], "cheaper": [], "remedies": []}
        if device.order != NO_ORDER:
            words += device.in_words(entry.delivery or 0, is_served=not unserved)
            why = device.why(unserved, was_steadied)
            found |= {"why": why, "gateways": device.gateways(origins), "cheaper": device.cheaper()}
        if unserved:
            missing_db = device.missing_db(is_stranded=unserved.reason == "no_backhaul")
            found |= {"missing_db": missing_db, "remedies": device.remedies(unserved, missing_db)}
        return LorawanExplanation.model_validate(
            {"id": name, "sentence": " ".join(words), "unserved" if unserved else "orders": entry}
            | {"gains": sorted(origins.values(), key=lambda one: -one.gain_db)[:1], "margins": self.margins}
            | found
        )


class _Device:
    """One device against what all the others send."""

    def __init__(self, plan: Plan, u: int) -> None:
        self.plan, self.network, self.u, self.order = plan, plan.network, u, int(plan.orders[u])
        self.row, self.own, self.target = np.array([u]), plan.orders[[u]], float(plan.network.target[u])
        self.is_fixed = bool(self.network.fixed[u] != NO_ORDER)
        self.is_protected = self.network.settings.survive != "none" and plan.chances.surviving[u] >= self.target
        menu = self.network.menu[self.network.is_lawful(self.row, self.network.menu)]
        self.menu = (
            self.own if self.is_fixed else menu[np.argsort(self.network.energy_j(self.row, menu), kind="stable")]
        )
        """The orders that it could be given, the cheapest first."""

    def _sending(self, order: int) -> str:
        one = np.array(order)
        power = f"{self.network.power_dbm(self.row, one)[0]:g} dBm (index {power_index(one)})"
        return f"SF{spreading_factor(one)} at {power}, {counted(int(transmissions(one)), 'transmission')}"

    def _days(self, order: int) -> float:
        return float(self.network.battery_days(self.row, np.array([order]))[0])

    def in_words(self, promised: float, *, is_served: bool) -> list[str]:
        network, now, days = self.network, float(self.plan.chances.delivery[self.u]), self._days(self.order)
        who = f"{network.device_ids[self.u]} has the order" if is_served else "It still sends, on"
        words = [f"{who} {self._sending(self.order)}."]
        if is_served:
            words.append(f"By the model, {promised:.1%} of its readings arrive, and it needs {100 * self.target:g}%.")
        if abs(now - promised) > _DRIFT:
            words.append(f"By the newest state, {now:.1%} arrive.")
        if (observed := int(network.observed[self.u])) != NO_ORDER:
            words.append(f"That order is advice: it is only watched, and sends on {self._sending(observed)}.")
        if math.isfinite(days):
            words.append(f"Its battery lasts {lifetime(days)}." if days else "Its battery is flat.")
        return words

    @cached_property
    def _cheaper(self) -> tuple[Ints, Floats, Floats]:
        """The cheaper orders, with their delivery, and the chance that must meet the target."""
        energy_j = self.network.energy_j(self.row, self.menu)
        orders = self.menu[energy_j < self.network.energy_j(self.row, self.own) * (1 - 1e-9)]
        chances = self.plan.air.chances(self.row.repeat(len(orders)), orders)
        return orders, chances.delivery, chances.surviving if self.is_protected else chances.delivery

    def why(self, unserved: UnservedDevice | None, was_steadied: bool) -> str:
        orders, _, counts = self._cheaper
        goal = f"delivers {100 * self.target:g}%"
        goal += f" {_LOSSES[self.network.settings.survive]}" if self.is_protected else ""
        if self.is_fixed:
            return "It takes no orders, so these are its own settings."
        if unserved and unserved.reason == "no_backhaul":
            return "No new order can reach it, so it keeps this one."
        if unserved:
            return "It is the cheapest order that comes near the best delivery that costs no other device its service."
        if self.plan.chances.delivery[self.u] < self.target:
            return "It was enough when it was planned, and the state has changed since."
        if not len(orders):
            return "No lawful order costs less."
        if (counts >= self.target).any():
            kept = "a new order is not worth the saving, or " if was_steadied else ""
            return f"A cheaper order also {goal}, but {kept}the search found no better plan for all devices with it."
        lone = alone(self.network, self.plan.air.receivers, self.row.repeat(len(orders)), orders)
        crowded = ((lone.surviving if self.is_protected else lone.delivery) >= self.target).any()
        return f"It is the cheapest lawful order that {goal}." + (
            " With the air to itself, a cheaper one would do." if crowded else ""
        )

    def cheaper(self) -> list[OtherOrder]:
        orders, delivery, counts = self._cheaper
        if not len(orders):
            return []
        meets = counts >= self.target
        best = int(meets.argmax() if meets.any() else counts.argmax())
        leads = {len(orders) - 1: "The next cheaper order"}
        leads.setdefault(best, "The cheapest that would do" if meets.any() else "The best of the cheaper ones")
        found = []
        for i, lead in leads.items():
            order, days = orders[i], self._days(orders[i])
            after = f" ({counts[i]:.1%} {_LOSSES[self.network.settings.survive]})" if self.is_protected else ""
            battery = f", and the battery would last {lifetime(days)}" if days else ""
            found.append(
                OtherOrder(
                    spreading_factor=int(spreading_factor(order)),
                    tx_power_index=int(power_index(order)),
                    transmissions=int(transmissions(order)),
                    delivery=delivery[i],
                    battery_days=days,
                    sentence=f"{lead} is {self._sending(order)}. It would deliver {delivery[i]:.1%}{after}{battery}.",
                )
            )
        return found

    def gateways(self, origins: dict[str, GainOrigin]) -> list[Hearing]:
        """Those that hear it or nearly do, and the strongest whose frames reach no base station."""
        network, air, found = self.network, self.plan.air, list[Hearing]()
        power_dbm = float(network.power_dbm(self.row, self.own)[0])
        free, overlaps = (one[0] for one in air.at_nodes(air.receivers, self.row, self.own))
        for i, (k, snr_db) in enumerate(zip(air.receivers.node[self.u], air.receivers.snr_db[self.u], strict=True)):
            if snr_db <= UNHEARD_DB:
                break
            heard = self._hearing(network.node_ids[k], snr_db + power_dbm)
            if i < _FEWEST_GATEWAYS or heard.above_floor >= HEARD:
                busy, collides = float(air.blocking[k]), 1 - math.exp(-max(overlaps[i], 0))
                received = float(free[i] * (1 - collides) * (1 - network.loss[self.u]))
                rest = f" Of those, {busy:.1%} find every demodulator busy, and {collides:.1%} collide."
                sentence = heard.sentence + (f"{rest} It receives {received:.1%}." if heard.above_floor >= 5e-4 else "")
                figures = {"busy": busy, "collides": collides, "received": received, "sentence": sentence}
                found.append(heard.model_copy(update=figures))
        return sorted([*found, *self._cut_off(origins, power_dbm)], key=lambda one: -one.snr_db)

    def _cut_off(self, origins: dict[str, GainOrigin], power_dbm: float) -> list[Hearing]:
        network, found = self.network, []
        noise_dbm = {node.id: node.noise_dbm for node in network.state.nodes}
        for k in np.flatnonzero(~self.plan.forwards):
            if origin := origins.get(name := network.node_ids[k]):
                snr_db = power_dbm + origin.gain_db - noise_dbm[name] - network.state.access.fade_margin_db
                why = (
                    "the mesh has no room for them" if network.mesh.connected[k] else "it has no way to a base station"
                )
                why = "draining has closed it" if k in network.mesh.closed else why
                if (heard := self._hearing(name, snr_db)).above_floor >= HEARD:
                    found.append(heard.model_copy(update={"sentence": f"{heard.sentence} But {why}."}))
        return sorted(found, key=lambda one: -one.snr_db)[:_MOST_CUT_OFF]

    def _hearing(self, node: str, snr_db: float) -> Hearing:
        least_db = float(floor_db(spreading_factor(self.own))[0])
        above = float(ndtr((snr_db - least_db) / self.network.fading_db[self.u]))
        level = f"{abs(snr_db - least_db):.1f} dB {'above' if snr_db >= least_db else 'below'} the floor"
        sentence = f"The SNR is {snr_db:.1f} dB, {level} of {least_db:g} dB. {above:.1%} of transmissions reach that."
        return Hearing(node=node, snr_db=snr_db, floor_db=least_db, above_floor=above, received=0, sentence=sentence)

    def missing_db(self, *, is_stranded: bool) -> float | None:
        """The least rise of all its gains, in tenths of a dB, with which some order would meet its target."""
        orders, air = self.own if is_stranded else self.menu, copy.copy(self.plan.air)
        if self.order == NO_ORDER or not len(orders):
            return None
        snr_db = air.receivers.snr_db.copy()
        air.receivers, before_db = replace(air.receivers, snr_db=snr_db), snr_db[self.u].copy()

        def is_enough(steps: int) -> bool:
            snr_db[self.u] = before_db + steps / _STEPS_A_DB
            return bool(air.chances(self.row.repeat(len(orders)), orders).delivery.max() >= self.target)

        steps = range(_MOST_MISSING_DB * _STEPS_A_DB)
        least = bisect.bisect_left(steps, True, key=is_enough)
        return least / _STEPS_A_DB if least in steps else None

    def remedies(self, unserved: UnservedDevice, missing_db: float | None) -> list[str]:
        found = self._by_reason(unserved, missing_db)
        if unserved.reason != "rate_unreachable":
            if missing_db:
                found.append(f"Find {missing_db:.1f} dB more: from a nearer gateway, or a better antenna.")
            if (now := float(self.plan.chances.delivery[self.u])) >= 0.5:
                found.append(f"Lower its delivery to {math.floor(100 * now) / 100:g}.")
        return [*found[:1], *(f"Or {one[0].lower()}{one[1:]}" for one in found[1:])]

    def _by_reason(self, unserved: UnservedDevice, missing_db: float | None) -> list[str]:
        network = self.network
        if unserved.reason in ("no_link", "no_backhaul"):
            causes = " ".join(filter(None, (outage_in_words(self.plan), reclaims_in_words(network.state))))
            usual = "Let a node that is up hear it: report a gain, or give it and a node a position."
            if unserved.reason == "no_backhaul":
                usual = "Give a router that hears it a link towards a base station."
            return [f"Restore what it may have relied on. {causes}", usual] if causes else [usual]
        if unserved.reason == "rate_unreachable":
            return ["Send fewer bytes in a reading, or send less often."]
        if unserved.reason == "capacity":
            return ["Make room on the mesh for its best router: give it more band."]
        found = ["Let it take orders: remove its fixed settings."] if self.is_fixed else []
        most = 1 - network.loss[self.u] ** transmissions(self.menu).max(initial=1)
        if most < self.target:
            found.append(f"Cure its loss of {network.loss[self.u]:.0%}, which no signal makes up for.")
        elif not missing_db:
            why = "no signal is enough in this crowd" if missing_db is None else "its own signal is enough"
            found.append(f"Ease the load with more channels, gateways or demodulators: {why}.")
        return found
