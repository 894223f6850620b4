"""Seeded sequences of all kinds of event, in virtual time. The five promises are checked after every step.

`SSP_SEEDS=0-499,777 pytest tests/service/test_promises.py` runs other seeds. A failure prints the
steps as calls of a `Checked` controller, which can be pasted into a test.
"""

import os
import random
from datetime import UTC, datetime

import pytest

from tests.support.networks import at
from tests.support.promises import Checked
from tests.support.quick import few_quick

STEPS = 40
WORK_CHANCE = 0.2
INTERVAL_S = 900
NODES = {
    "bs": {"id": "bs", "role": "base_station", "position": at(0)},
    "r1": {"id": "r1", "role": "router", "position": at(900)},
    "r2": {"id": "r2", "role": "router", "position": at(600, 800)},
    "east": {"id": "east", "role": "base_station", "position": at(2200)},
}
CHANNELS = [{"id": str(21 + n), "low_hz": 470e6 + n * 8e6, "high_hz": 478e6 + n * 6e6} for n in range(2)]
LIMITS_DBM = (20, 27, 36)


def seeds():
    if not (given := os.environ.get("SSP_SEEDS")):
        return few_quick(range(32))
    runs = (run.partition("-") for run in given.split(","))
    return [seed for first, _, last in runs for seed in range(int(first), int(last or first) + 1)]


class Story:
    """Each method that is named in WEIGHTS is one event. A seed's two lowest bits choose sleep and channels."""

    WEIGHTS = {
        "report_gains": 6,
        "adjust": 5,
        "report_traffic": 2,
        "report_battery": 1,
        "join": 5,
        "remove_device": 2,
        "replace_device": 2,
        "drain_or_return_node": 3,
        "fail_or_return_node": 3,
        "remove_or_add_node": 3,
        "reclaim_or_return_band": 5,
        "reclaim_or_return_channel": 4,
        "set_limits": 1,
        "set_grant": 3,
        "pause_or_resume": 3,
        "patch_policy": 1.5,
        "patch_device": 1.5,
        "patch_slots": 0.4,
        "post": 1.5,
        "switch_now": 0.5,
        "wake_meters": 5,
        "acknowledge_late": 2,
        "wait": 2,
        "wait_with_no_worker": 2,
        "back_up": 1.5,
        "restore": 1.5,
    }

    def __init__(self, seed):
        self.rng, self.sleeps, self.has_channels = random.Random(seed), seed % 2 == 0, seed % 4 in (1, 2)
        self.ssp, self.steps = Checked(large_from=1), ["ssp = Checked(large_from=1)"]
        self.names = (f"d{number}" for number in range(1000))
        self.late, self.backup = [], None

    def play(self):
        self.do("post", self.first_state())
        self.do("work")
        # Each story favours some events and lacks others, so that rare ones meet often in a few.
        weights = [weight * self.rng.choice([0, 1, 1, 1, 4]) for weight in self.WEIGHTS.values()]
        for event in self.rng.choices(list(self.WEIGHTS), weights, k=STEPS):
            self.do("pass_time", 1)
            getattr(self, event)()
            if self.maybe(WORK_CHANCE):
                self.do("work")
        self.plan_again()

    def do(self, call, *arguments):
        self.steps.append(f"ssp.{call}({', '.join(map(repr, arguments))})")
        return getattr(self.ssp, call)(*arguments)

    def maybe(self, chance=0.5):
        return self.rng.random() < chance

    @property
    def state(self):
        return self.ssp.seen.state

    def nodes(self):
        return [node.id for node in self.state.nodes]

    def some_devices(self, most=1):
        names = [device.id for device in self.state.devices]
        return self.rng.sample(names, min(len(names), self.rng.randint(1, most)))

    def gains(self, nodes):
        near = self.rng.choice(nodes)
        return {node: self.rng.randint(-120, -95) if node == near else self.rng.randint(-142, -120) for node in nodes}

    def new_device(self, nodes):
        device = {"id": next(self.names), "gains_db": self.gains(nodes), "traffic_bps": self.rng.choice([4, 40])}
        return device | {"battery_j": 20_000} | ({"report_interval_s": INTERVAL_S} if self.maybe(0.75) else {})

    def limits(self, nodes):
        return {node: self.rng.choice(LIMITS_DBM) for node in nodes if self.maybe(0.95)}

    def first_state(self):
        nodes = list(NODES)[: self.rng.randint(3, 4)]
        band = {"bandwidth": {"kind": "fixed", "hz": 2e6}}
        if self.has_channels:
            limited = self.maybe(0.7)
            band = {"channels": [one | {"max_power_dbm": self.limits(nodes) if limited else None} for one in CHANNELS]}
        access = self.rng.choice([{"slots": 1, "subchannels": 12}, {"slots": 3, "subchannels": 6}, {"subchannels": 6}])
        return {
            "nodes": [NODES[node] for node in nodes],
            "devices": [self.new_device(nodes) for _ in range(self.rng.randint(3, 6))],
            "access": access | {"radio": "lte-m" if self.maybe(0.7) else None, "fade_margin_db": 3},
            "band": band,
            "policy": {
                "objective": self.rng.choice(["battery", "battery", "efficiency"]),
                "order_delivery": "on_wake" if self.sleeps else "at_once",
                "max_delay_s": self.rng.choice([0, 0, 3 * INTERVAL_S]),
                "switch_delay_s": self.rng.choice([0, 0, 0, 5]),
                # The wider this is, the more reports are answered by an adjustment.
                "steady_within": self.rng.choice([0.03, 0.5, 0.9]),
            },
        }

    def adjust(self):
        """Only reports of a few devices follow a solve, as most of the time in a large network."""
        self.do("work")
        drifting = self.rng.sample(self.state.devices, min(2, len(self.state.devices)))
        for _ in range(self.rng.randint(1, 3)):
            updates = [self.drifted(device) for device in drifting if self.maybe(0.7)]
            if self.maybe(0.4):
                updates.append(self.new_device(self.nodes()))
            if self.maybe(0.2):
                updates += [{"id": name, "remove": True} for name in self.some_devices()]
            self.do("report", {"devices": updates})
            self.do("work")
            if self.maybe(0.4):
                self.wake_meters()
                self.do("work")

    def drifted(self, device):
        step_db = self.rng.choice([-12, -6, -1, 6])
        return {"id": device.id, "gains_db": {node: gain_db + step_db for node, gain_db in device.gains_db.items()}}

    def report_gains(self):
        nodes = self.nodes()
        self.do("report", {"devices": [{"id": name, "gains_db": self.gains(nodes)} for name in self.some_devices(2)]})

    def report_traffic(self):
        traffic_bps = self.rng.choice([1, 8, 80])
        self.do("report", {"devices": [{"id": name, "traffic_bps": traffic_bps} for name in self.some_devices()]})

    def report_battery(self):
        battery_j = self.rng.randint(5_000, 20_000)
        self.do("report", {"devices": [{"id": name, "battery_j": battery_j} for name in self.some_devices()]})

    def join(self):
        self.do(self.rng.choice(["report", "report", "patch_state"]), {"devices": [self.new_device(self.nodes())]})

    def remove_device(self):
        leaving = [{"id": name, "remove": True} for name in self.some_devices()]
        self.do(self.rng.choice(["report", "patch_state"]), {"devices": leaving})

    def replace_device(self):
        """By a new one, or by one that has joined already."""
        old, *other = self.some_devices(2) or [None]
        if old:
            new = {"id": other[0] if other and self.maybe() else next(self.names), "replaces": old}
            self.do(self.rng.choice(["report", "patch_state"]), {"devices": [new]})

    def drain_or_return_node(self):
        draining = [node for node in self.state.nodes if node.draining]
        node = self.rng.choice(draining if draining and self.maybe(0.4) else self.state.nodes)
        self.do(self.rng.choice(["report", "patch_state"]), {"nodes": [{"id": node.id, "draining": not node.draining}]})

    def fail_or_return_node(self):
        down = [node for node in self.state.nodes if not node.up]
        node = self.rng.choice(down if down and self.maybe(0.7) else self.state.nodes)
        self.do("report", {"nodes": [{"id": node.id, "up": not node.up}]})

    def remove_or_add_node(self):
        name = self.rng.choice(["r1", "r2", "east"])
        self.do("patch_state", {"nodes": [{"id": name, "remove": True} if name in self.nodes() else NODES[name]]})

    def reclaim_or_return_band(self):
        band = {"reclaimed": not self.state.band.reclaimed}
        self.do(self.rng.choice(["report", "report", "report", "patch_state"]), {"band": band})
        if band["reclaimed"] and self.maybe(0.4):
            self.do("pass_time", 1)
            self.do("report", {"band": {"reclaimed": False}})

    def reclaim_or_return_channel(self):
        if self.has_channels:
            channel = self.rng.choice(self.state.channels)
            is_lost = not (channel.reclaimed or channel.reclaimed_at) or self.maybe(0.2)
            where = {"nodes": [self.rng.choice(self.nodes())]} if is_lost and self.maybe() else {}
            self.do("report", {"band": {"channels": [{"id": channel.id, "reclaimed": is_lost} | where]}})

    def set_limits(self):
        if self.has_channels:
            update = {"id": self.rng.choice(CHANNELS)["id"], "max_power_dbm": self.limits(self.nodes())}
            self.do("report", {"band": {"channels": [update]}})

    def set_grant(self):
        """It has ended, ends within a few steps, ends in a wait, or is renewed for good."""
        expired = self.state.band.expired_nodes
        node = self.rng.choice(expired if expired and self.maybe(0.7) else self.nodes())
        end_s = self.ssp.now + (86_400 if node in expired else self.rng.choice([-1, 4, 10, 400, 86_400]))
        self.do("report", {"band": {"expires_at": {node: datetime.fromtimestamp(end_s, UTC).isoformat()}}})

    def pause_or_resume(self):
        self.do("set_paused", not self.ssp.seen.status.paused)

    def patch_policy(self):
        choices = [
            {"max_delay_s": self.rng.choice([0, 3 * INTERVAL_S])},
            {"switch_delay_s": self.rng.choice([0, 5])},
            {"order_delivery": "on_wake" if self.state.policy.order_delivery == "at_once" else "at_once"},
        ]
        self.do("patch_state", {"policy": self.rng.choice(choices)})

    def patch_device(self):
        change = self.rng.choice([{"weight": 2}, {"report_interval_s": None}, {"report_interval_s": INTERVAL_S}])
        self.do("patch_state", {"devices": [{"id": name} | change for name in self.some_devices()]})

    def patch_slots(self):
        self.do("patch_state", {"access": {"slots": self.rng.choice([1, 2, 3, "auto"])}})

    def post(self):
        """What was read, perhaps with one device fewer and one more."""
        state = self.state.to_dict()
        state["devices"] = state["devices"][self.maybe() :] + [self.new_device(self.nodes())] * self.maybe()
        self.do("post", state)

    def switch_now(self):
        self.do("switch_now")

    def wake_meters(self):
        """Of the acknowledgements, some are reported now, some later and some never."""
        meters = [meter for meter in self.ssp.seen.intervals_s if self.maybe(0.6)]
        acknowledgements = [found for meter in meters if (found := self.do("wake", meter)) and self.maybe(0.9)]
        if self.maybe(0.3):
            self.late += acknowledgements
        elif acknowledgements:
            self.do("report", {"devices": acknowledgements})

    def acknowledge_late(self):
        self.rng.shuffle(self.late)
        while self.late and self.maybe(0.8):
            self.do("report", {"devices": [self.late.pop()]})

    def wait(self):
        self.do("wait", self.rng.choice([10, 400, 2 * INTERVAL_S, 5 * INTERVAL_S]))

    def wait_with_no_worker(self):
        self.do("pass_time", self.rng.choice([10, 130, 400, 5 * INTERVAL_S]))

    def back_up(self):
        self.steps.append("backup = ssp.backup()")
        self.backup = self.ssp.backup()

    def restore(self):
        if not self.backup:
            self.back_up()
            return
        self.steps.append("ssp.restore(backup)")
        self.ssp.restore(self.backup)

    def plan_again(self):
        """Whatever has happened, a solve answers the newest state, and moves every device off a failed router."""
        self.do("pass_time", 1)
        self.do("set_paused", False)
        self.do("patch_state", {"nodes": [NODES["r1"] | {"up": False}]})
        self.do("work")
        status, allocation = self.ssp.status(), self.ssp.allocation()
        assert (status.pending, status.last_error, status.holds_back) == (False, None, False)
        assert allocation.state_revision == status.revision
        assert not self.ssp.seen.newest.is_cut
        assert {device.node for device in allocation.devices} <= {
            node.id for node in self.state.nodes if node.up and not node.draining
        }


@pytest.mark.parametrize("seed", seeds())
def test_the_promises_hold_after_every_step(seed):
    story = Story(seed)
    try:
        story.play()
    except Exception as error:
        error.add_note("\n".join([f"SSP_SEEDS={seed} failed in the last of these steps:", *story.steps]))
        raise
