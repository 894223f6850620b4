"""States and allocations with stored, waiting and flat devices, as the controller publishes them."""

import functools

from tests.support.networks import relay
from tests.support.stepping import LOST, on_channels
from tests.support.virtual import Timed

METER = {"traffic_bps": 8, "report_interval_s": 3600, "battery_j": 20_000}
FAR = METER | {"id": "far", "gains_db": {"r1": -100, "bs": -135}}
PATIENT = METER | {"id": "patient", "gains_db": {"r1": -100}, "max_delay_s": 86_400, "battery_j": 0}
HASTY = METER | {"id": "hasty", "gains_db": {"r1": -100}}
NEWCOMER = METER | {"id": "newcomer", "gains_db": {"bs": -100}}
RECLAIM = {"band": {"reclaimed": True}}


def sleeping(*devices, subchannels=12):
    policy = {"objective": "battery", "weights": "battery", "order_delivery": "on_wake"}
    return relay(devices=list(devices), access={"radio": "lte-m", "subchannels": subchannels}, policy=policy)


def crowded():
    """After a reclaim, `patient` is stored and `hasty` is unserved. A newcomer must then wait for a block."""
    return sleeping(FAR, PATIENT, HASTY, subchannels=3)


@functools.cache
def published(name):
    """The state and the allocation after these events."""
    one_channel = {"band": {"channels": on_channels()["band"]["channels"][:1]}}
    state, *reports = {
        "connected": [crowded()],
        "cut off": [crowded(), RECLAIM, {"devices": [NEWCOMER]}],
        "channel lost": [crowded() | one_channel, {"band": {"channels": [LOST | {"nodes": ["r1"]}]}}],
        "moved": [sleeping(FAR), {"devices": [{"id": "far", "gains_db": {"bs": -90, "r1": -139}}]}],
    }[name]
    ssp = Timed()
    ssp.start(state)
    for report in reports:
        ssp.report(report)
        ssp.work()
    return ssp.state(), ssp.allocation()
