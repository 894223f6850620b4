"""The optimum of a tiny network by trying everything. It imports nothing from the product, not even the physics."""

import itertools
import math
import statistics

import numpy as np
from scipy.optimize import linprog

from tests.support.every_entry import distance_m, every_entry

RATES = 120


class Exhaustive:
    def __init__(self, state):
        self.state, self.access = state, state["access"]
        self.nodes = [node for node in state["nodes"] if node["up"]]
        self.routers = [node for node in self.nodes if node["role"] == "router"]
        self.sets = every_entry(state)
        self.links = sorted({link for entry in self.sets for link in entry})

    def gain(self, device, node):
        if node["id"] not in device.get("allowed_nodes", [node["id"]]):
            return 0
        modelled_db = -128.1 - 37.6 * math.log10(max(distance_m(device, node), 10) / 1000)
        gain_db = device["gains_db"].get(node["id"], -math.inf) if "gains_db" in device else modelled_db
        return 10 ** ((gain_db - self.access["fade_margin_db"]) / 10)

    def weight(self, device):
        weight = device.get("weight", 1)
        if self.state["policy"]["weights"] == "battery" and "battery_j" in device:
            median = statistics.median(other["battery_j"] for other in self.state["devices"] if "battery_j" in other)
            weight *= min(10, max(0.1, median / device["battery_j"]))
        return weight

    def score(self, device, radio, efficiency):
        def own(name):
            return device.get(name, radio.get(name, 0))

        objective, weight = self.state["policy"]["objective"], self.weight(device)
        if objective != "battery":
            return weight * (np.log(efficiency) if objective == "fair" else efficiency)
        if not ("battery_j" in device and "traffic_bps" in device):
            return 0 * efficiency
        waking_w = own("wake_j") / device.get("report_interval_s", math.inf)
        days = device["battery_j"] / (device["traffic_bps"] / efficiency + own("idle_power_w") + waking_w) / 86_400
        return -weight * 365.25 / days

    def ideal_orders(self, device, node):
        """Each as its count, its top rate within the slot, and its power as a function of that rate."""
        for count in range(1, self.access["subchannels"] + 1):
            hz = count * 180e3
            snr_per_w = self.gain(device, node) / (hz * self.access["noise_w_per_hz"])
            bps_per_hz = math.log1p(device.get("max_power_w", 0.2) * snr_per_w) / math.log(2)
            most = hz * min(bps_per_hz, self.access["max_bps_per_hz"] or math.inf)
            yield count, most, lambda bps, hz=hz, snr_per_w=snr_per_w: np.expm1(math.log(2) * bps / hz) / snr_per_w

    def mode_orders(self, device, node, radio):
        for mode in radio["modes"]:
            noise_w = mode["subchannels"] * 180e3 * self.access["noise_w_per_hz"]
            levels_w = [10 ** (dbm / 10 - 3) for dbm in radio["powers_dbm"] if dbm <= mode.get("max_power_dbm", 99)]
            levels_w = [w for w in levels_w if w <= device.get("max_power_w", math.inf)]
            if enough := [w for w in levels_w if w * self.gain(device, node) >= 10 ** (mode["snr_db"] / 10) * noise_w]:
                yield mode["subchannels"], mode["rate_bps"], lambda _, enough=enough: min(enough)

    def options(self, device):
        """Each usable order, with a grid of rates, and the score as a function of the rate."""
        slots, radio = self.access["slots"], self.state.get("radios", {}).get(device.get("radio"), {})
        least = max(device.get("min_rate_bps", 0), device.get("traffic_bps", 0), 1)
        factor = radio.get("amplifier_factor", 5.78)
        circuit_w = device.get("circuit_power_w", radio.get("circuit_power_w", 0.05))
        for node in self.nodes:
            orders = self.mode_orders(device, node, radio) if radio else self.ideal_orders(device, node)
            for count, most, power_w in orders:

                def score(rate, power_w=power_w):
                    return self.score(device, radio, rate * slots / (factor * power_w(rate * slots) + circuit_w))

                if (most := most / slots) >= least:
                    rates = np.union1d(np.geomspace(least, most, RATES), np.linspace(least, most, RATES))
                    yield {"device": device, "node": node, "count": count, "rates": rates, "score": score}

    def packs(self, counts):
        return any(
            all(
                sum(n for n, s in zip(counts, slots, strict=True) if s == slot) <= self.access["subchannels"]
                for slot in slots
            )
            for slots in itertools.product(range(self.access["slots"]), repeat=len(counts))
        )

    def value(self, chosen):
        """Mix each device's grid rates within what the mesh carries, then score the rates that result."""
        owner = np.concatenate([[i] * len(option["rates"]) for i, option in enumerate(chosen)])
        rates = np.concatenate([option["rates"] for option in chosen])
        scores = np.concatenate([option["score"](option["rates"]) for option in chosen])
        unit, extra = max((max(e.values()) for e in self.sets), default=1) / 100, len(self.links) + len(self.sets)
        slots = self.state["mesh"].get("frame_slots")
        rows = [np.r_[0 * rates, np.zeros(len(self.links)), np.ones(len(self.sets)) / (slots or 1)]]
        for link in self.links:
            granted = [-entry.get(link, 0) / unit / (slots or 1) for entry in self.sets]
            rows.append(np.r_[0 * rates, [link == other for other in self.links], granted])
        for router in self.routers:
            loads = [
                (o["node"] is router) * (o["device"].get("traffic_bps") or o["rates"]) + 0 * o["rates"] for o in chosen
            ]
            through = [(j == router["id"]) - (i == router["id"]) for i, j in self.links]
            rows.append(np.r_[np.concatenate(loads) / unit, through, np.zeros(len(self.sets))])
        result = linprog(
            np.r_[-scores / (np.abs(scores).max() or 1), np.zeros(extra)],
            A_ub=rows,
            b_ub=np.eye(len(rows))[0],
            A_eq=[np.r_[owner == i, np.zeros(extra)] for i in range(len(chosen))],
            b_eq=np.ones(len(chosen)),
            integrality=np.r_[0 * rates, np.zeros(len(self.links)), np.full(len(self.sets), bool(slots))],
            options={"primal_feasibility_tolerance": 1e-10},
        )
        if not result.success:
            return -math.inf
        return sum(
            option["score"]((result.x[: len(rates)] * rates)[owner == i].sum()) for i, option in enumerate(chosen)
        )

    def best(self):
        """The most devices that can be served, and the best value with that many."""
        menus = [list(self.options(device)) for device in self.state["devices"]]
        for menu in menus:
            for option in menu:
                option["peak"] = option["score"](option["rates"]).max()
        for served in range(len(menus), 0, -1):
            everything = [
                chosen
                for group in itertools.combinations(menus, served)
                for chosen in itertools.product(*group)
                if self.packs([option["count"] for option in chosen])
            ]
            best = -math.inf
            for chosen in sorted(everything, key=lambda chosen: -sum(option["peak"] for option in chosen)):
                if sum(option["peak"] for option in chosen) > best:
                    best = max(best, self.value(chosen))
            if best > -math.inf:
                return served, best
        return 0, 0.0
