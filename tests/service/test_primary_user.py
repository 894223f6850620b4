from datetime import UTC, datetime, timedelta

import pytest

from ssp_solver import Allocation, NetworkState, verify
from tests.support.networks import at, relay
from tests.support.service import Worker, eventually, nodes_of
from tests.support.stepping import SteppedWorker, uses_band

RECLAIMED, RETURNED = {"reclaimed": True}, {"reclaimed": False}


def test_reclaimed_band_is_vacated_without_a_worker(bare, redis):
    network = bare.network("n", relay())
    SteppedWorker(redis, "n").settle()
    assert uses_band(network.allocation())
    revision = network.report(band=RECLAIMED)["revision"]
    fallback = network.get("/allocation")
    assert (fallback["version"], fallback["cause"], fallback["state_revision"]) == (2, "band_reclaimed", revision)
    assert not uses_band(fallback)
    assert not uses_band(network.get("/allocation/nodes/r1"))
    assert verify(NetworkState.parse(network.get("/state")), Allocation.parse(fallback))
    network.report(band=RECLAIMED)
    assert network.get()["version"] == 2


@pytest.mark.slow
def test_a_solve_that_began_earlier_never_puts_the_band_back(bare, redis, tmp_path):
    with Worker(redis.url, faulty=tmp_path):
        network = bare.network("n", relay())
        network.settled()
        network.report(devices=[{"id": "slow", "position": at(905)}])
        eventually((tmp_path / "started").exists)
        network.report(band=RECLAIMED)
        (tmp_path / "go").touch()
        assert nodes_of(network.allocation())["slow"] == "bs"
    later = [
        network.get(f"/allocations/{entry['version']}") for entry in network.get("/allocations")["allocations"][:-1]
    ]
    assert [uses_band(allocation) for allocation in later] == [False, False]


@pytest.mark.slow
def test_the_very_first_solve_cannot_use_a_band_or_node_withdrawn_while_it_ran(bare, redis, tmp_path):
    with Worker(redis.url, faulty=tmp_path):
        for name, withdrawal in [("band", {"band": RECLAIMED}), ("node", {"nodes": [{"id": "r1", "up": False}]})]:
            network = bare.network(name, relay(devices=[{"id": "slow", "position": at(905)}]))
            eventually((tmp_path / "started").exists)
            network.report(**withdrawal)
            (tmp_path / "go").touch()
            assert (network.settled()["version"], nodes_of(network.allocation())) == (1, {"slow": "bs"})
            for flag in ("started", "go"):
                (tmp_path / flag).unlink()


def test_the_mesh_returns_with_the_band(network):
    network.post(relay())
    network.allocation()
    network.report(band=RECLAIMED)
    assert network.get()["band"] == "reclaimed"
    network.report(band=RETURNED)
    allocation = network.allocation()
    assert (nodes_of(allocation)["far"], allocation["changes"]["handovers"], allocation["cause"]) == (
        "r1",
        1,
        "band_returned",
    )


def test_the_right_to_the_band_runs_out_without_a_worker(bare, redis):
    network, worker = bare.network("n", relay(policy={"band_ttl_s": 9000})), SteppedWorker(redis, "n")
    worker.settle()
    # The last band report is moved back, so that the right ends in a moment.
    redis.client.hincrbyfloat("ssp:net:n:meta", "band_seen", -8999.9)
    expires = datetime.fromtimestamp(float(redis.client.hget("ssp:net:n:meta", "band_seen")) + 9000, UTC)
    fallback = eventually(lambda: not uses_band(found := network.get("/allocation")) and found)
    assert (fallback["cause"], network.get()["band"]) == ("band_expired", "expired")
    assert datetime.fromisoformat(fallback["created_at"]) >= expires - timedelta(milliseconds=1)
    assert network.get("/state")["band"]["reclaimed"]
    network.report(band={})
    worker.settle()
    assert uses_band(network.allocation())
    assert datetime.fromisoformat(network.get("/allocation/nodes/r1")["band_expires_at"]) > expires


def test_a_pause_holds_everything_back_but_the_vacating_of_the_band(network):
    network.post(relay())
    network.settled()
    assert network.http.put(f"{network.path}/pause").json().items() >= {"paused": True, "holds_back": False}.items()
    network.report(devices=[{"id": "new", "position": at(905)}])
    assert (network.settled()["version"], network.get()["holds_back"]) == (1, True)
    assert nodes_of(network.get("/allocation/preview"))["new"] == "r1"
    network.report(band=RECLAIMED)
    assert not uses_band(network.get("/allocation"))
    network.report(band=RETURNED)
    assert not uses_band(network.settled())
    network.http.delete(f"{network.path}/pause")
    assert nodes_of(network.allocation())["new"] == "r1"
    assert network.http.get(f"{network.path}/allocation/preview").status_code == 404
