"""A worker's lanes: who waits for whom, and how they start and end."""

import signal

import psutil
import pytest

from ssp_service.live import Store
from ssp_service.live.tasks import Lane
from ssp_service.what_ifs.kinds import Solving
from ssp_solver import NetworkState
from tests.support import service
from tests.support.networks import CHANNEL, at, relay
from tests.support.service import Worker, eventually, has_ended, nodes_of

pytestmark = pytest.mark.slow


def crowd(name, devices=1):
    """Only the device called `name` can be heard, so that even a large one is solved at once."""
    unheard = [{"id": f"unheard-{n}"} for n in range(devices - 1)]
    return relay(devices=[{"id": name, "position": at(905)}, *unheard])


def stuck_solve(folder):
    """The process of the next solve that gets stuck."""
    started = folder / "started"
    pid = int(eventually(lambda: started.exists() and started.read_text()))
    started.unlink()
    return psutil.Process(pid)


def what_if(server, state):
    return server.http.post("/v1/solves", json={"state": state}).headers["Location"]


def lanes_of(store):
    """The lane of each task, once all are queued."""
    store.tasks.dispatch()
    return {job.args[0]: lane for lane, queue in store.tasks.queues.items() for job in queue.jobs}


def test_a_small_network_is_planned_while_a_what_if_and_a_large_network_are_stuck(bare, redis, tmp_path):
    with Worker(redis.url, faulty=tmp_path) as worker:
        path, pondering = what_if(bare, crowd("slow")), stuck_solve(tmp_path)
        large, planning = bare.network("large", crowd("slow", 1000)), stuck_solve(tmp_path)
        small = bare.network("small", relay())
        assert nodes_of(small.allocation())["far"] == "r1"
        small.report(nodes=[{"id": "r1", "up": False}])
        assert nodes_of(small.allocation())["far"] == "bs"
        assert (bare.http.get(path).json()["status"], large.get()["version"]) == ("running", 0)
        assert psutil.Process(worker.popen.pid).nice() < planning.nice() < pondering.nice()
        assert "ssp_workers 1.0" in bare.http.get("/metrics").text
        (tmp_path / "go").touch()
        assert nodes_of(large.allocation())["slow"] == "r1"
        eventually(lambda: bare.http.get(path).json()["status"] == "done")


def test_a_task_takes_its_lane_from_its_kind_and_size(redis):
    store = Store(redis.url)
    masts = [{"id": n, "role": "base_station"} for n in range(100)]
    for name, state in {"few": crowd("d", 999), "devices": crowd("d", 1000), "nodes": {"nodes": masts}}.items():
        store.states.replace(name, NetworkState.parse({"devices": []} | state))
    solve = store.solves.submit(Solving(state=NetworkState.parse(relay())))
    assert lanes_of(store) == {
        "net:few": Lane.QUICK,
        "net:devices": Lane.SLOW,
        "net:nodes": Lane.SLOW,
        f"solve:{solve.id}": Lane.WHAT_IF,
    }


def test_a_solve_that_holds_up_the_quick_lane_moves_to_the_slow_one_and_has_not_failed(bare, redis, tmp_path):
    with Worker(redis.url, faulty=tmp_path):
        hard, first = bare.network("hard", crowd("slow")), stuck_solve(tmp_path)
        assert bare.network("small", relay()).allocation()["version"] == 1
        assert has_ended(first)
        assert stuck_solve(tmp_path).nice() > psutil.Process().nice()
        (tmp_path / "go").touch()
        assert hard.settled()["version"] == 1
        assert 'ssp_solve_failures_total{network="hard"} 0.0' in bare.http.get("/metrics").text
    hard.post(relay())
    assert eventually(lambda: lanes_of(Store(redis.url))) == {"net:hard": Lane.QUICK}


def test_a_solve_keeps_the_quick_lane_while_nobody_waits_for_it(redis):
    store = Store(redis.url)
    store.states.replace("alone", NetworkState.parse(relay()))
    store.tasks.dispatch()
    queue = store.tasks.queues[Lane.QUICK]
    job = queue.fetch_job(queue.pop_job_id())
    assert (store.tasks.hold(*job.args), store.tasks.give_way(*job.args, Lane.QUICK)) == (True, False)
    assert store.tasks.hold(*job.args)


def test_a_network_found_slow_stays_out_of_the_quick_lane_for_a_while(bare, redis, tmp_path):
    with Worker(redis.url, faulty=tmp_path):
        networks = [bare.network("still", crowd("laborious")), bare.network("past", crowd("easy"))]
        for network in networks:
            network.settled()
            network.post(relay())
            network.settled()
    redis.client.hset("ssp:net:past:meta", "slow_until", redis.client.time()[0] - 1)
    for network in networks:
        network.post(crowd("easy"))
    store = Store(redis.url)
    eventually(lambda: store.tasks.depth() == 2)
    assert lanes_of(store) == {"net:still": Lane.SLOW, "net:past": Lane.QUICK}


def test_killed_lanes_come_back_and_no_process_has_a_thread_when_it_forks(bare, redis, tmp_path):
    with Worker(redis.url, faulty=tmp_path) as worker:
        for turn in range(2):
            path = what_if(bare, relay())
            for size in (1, 1000):
                state = crowd(f"d{turn}", size) | {"band": {"channels": [CHANNEL]}}
                assert nodes_of(bare.network(f"n{size}", state).allocation())[f"d{turn}"] == "r1"
            eventually(lambda path=path: bare.http.get(path).json()["status"] == "done")
            eventually(lambda: not redis.client.zcard("ssp:due"))
            lanes = worker.family(False)
            assert len(lanes) == len(Lane)
            for lane in lanes:
                lane.kill()
            eventually(lambda lanes=lanes: all(map(has_ended, lanes)))
    counts = (tmp_path / "threads").read_text().split()
    assert (set(counts), len(counts) >= 4 * len(Lane)) == ({"1"}, True)


@pytest.mark.parametrize("system", ["linux", "other"])
def test_lanes_and_their_solves_end_with_a_killed_worker(bare, redis, tmp_path, monkeypatch, system):
    if system == "other":
        monkeypatch.setitem(service.ENVIRONMENT, "TEST_NO_DEATH_SIGNAL", "1")
    with Worker(redis.url, faulty=tmp_path) as worker:
        what_if(bare, crowd("slow"))
        solve, family = stuck_solve(tmp_path), worker.family()
        assert solve in family
        worker.stop(signal.SIGKILL)
        eventually(lambda: all(map(has_ended, family)))


def test_a_worker_that_is_asked_to_stop_hands_back_what_it_cannot_finish(bare, redis, tmp_path):
    with Worker(redis.url, faulty=tmp_path) as worker:
        path = what_if(bare, crowd("slow"))
        stuck_solve(tmp_path)
        family = worker.family()
        assert (worker.stop(), all(map(has_ended, family))) == (0, True)
    assert bare.http.get(path).json()["status"] == "queued"
    assert "ssp_workers 0.0" in bare.http.get("/metrics").text


def test_a_running_worker_leaves_a_store_that_a_newer_release_has_taken_over(redis):
    with Worker(redis.url) as worker:
        lanes = worker.family()
        redis.client.set("ssp:format", 99)
        assert (worker.popen.wait(60), all(map(has_ended, lanes))) == (2, True)
        assert "Upgrade ssp-controller" in worker.output


def test_a_large_network_that_an_older_release_queued_with_the_small_ones_is_planned(bare, redis):
    network, queues = bare.network("large", crowd("d", 1000)), Store(redis.url).tasks.queues
    job = eventually(lambda: queues[Lane.SLOW].jobs)[0]
    queues[Lane.QUICK].enqueue_job(job)
    queues[Lane.SLOW].remove(job)
    with Worker(redis.url):
        assert nodes_of(network.allocation())["d"] == "r1"


def test_short_what_ifs_pass_long_ones_and_the_long_ones_are_listed(bare, redis, tmp_path):
    with Worker(redis.url, faulty=tmp_path):
        first, pondering = what_if(bare, crowd("slow")), stuck_solve(tmp_path)
        second, _ = what_if(bare, crowd("slow")), stuck_solve(tmp_path)
        short = what_if(bare, relay())
        eventually(lambda: bare.http.get(short).json()["status"] == "done")
        jobs = [(job["path"], job["kind"], job["status"]) for job in bare.http.get("/v1/jobs").json()["jobs"]]
        assert (jobs, has_ended(pondering)) == ([(first, "solve", "running"), (second, "solve", "queued")], False)
        (tmp_path / "go").touch()
        eventually(lambda: bare.http.get(second).json()["status"] == "done")
        assert bare.http.get("/v1/jobs").json() == {"jobs": []}
