"""`"slots": "auto"` stays within `--max-slots`."""

import pytest

from ssp_solver import Allocation, NetworkState, solve, verify
from tests.support.networks import at, relay
from tests.support.service import Server, eventually

METERS = [{"id": f"m{i}", "position": at(880, 5 * i), "traffic_bps": 10} for i in range(8)]
STATE = relay(devices=METERS, access={"slots": "auto", "subchannels": 1})


@pytest.mark.slow
def test_no_frame_is_longer_than_the_limit(redis):
    assert solve(NetworkState.parse(STATE)).slots > 3
    with Server("--redis-url", redis.url, "--max-slots", 3) as server:

        def finished(route, part, **body):
            path = server.http.post(route, json=body).headers["Location"]
            return path, eventually(lambda: server.http.get(path).json().get(part))

        network = server.network("n", STATE)
        for reclaimed in (False, True):
            network.report(band={"reclaimed": reclaimed})
            allocation = Allocation.parse(network.allocation())
            assert allocation.slots == 3
            assert verify(NetworkState.parse(network.get("/state")), allocation)

        what_if = Allocation.parse(finished("/v1/solves", "allocation", state=STATE)[1])
        assert what_if.slots == 3
        assert verify(NetworkState.parse(STATE), what_if)

        sites = [STATE["nodes"][0], STATE["nodes"][1] | {"role": "candidate"}]
        path, placement = finished("/v1/placements", "placement", state=STATE | {"nodes": sites}, budget=1)
        assert placement["served"] == solve(NetworkState.parse(server.http.get(f"{path}/state").json())).slots == 3
