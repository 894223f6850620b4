"""A worker that the test moves by hand, so that events can fall anywhere in a solve."""

from ssp_service.live import Store
from ssp_service.planning.allocations import plan
from ssp_service.planning.channel_fallbacks import prepare_fallbacks
from ssp_service.settings import Planning
from ssp_solver import Allocation, NetworkState
from tests.support.networks import relay
from tests.support.service import eventually

# The widest is the quickest, so the mesh takes them in this order.
WIDE, MIDDLE, NARROW = (
    {"id": name, "low_hz": low_hz, "high_hz": low_hz + hz}
    for name, low_hz, hz in (("21", 470e6, 8e6), ("22", 478e6, 6e6), ("23", 486e6, 4e6))
)
LOST, RETURNED = {"id": "21", "reclaimed": True}, {"id": "21", "reclaimed": False}
QUIETER = {"id": "21", "max_power_dbm": {"r1": 20, "bs": 20}}


def on_channels(*channels, **changes):
    return relay(band={"channels": list(channels or (WIDE, MIDDLE, NARROW))}, **changes)


def uses_band(orders):
    return bool(orders["links"] or orders["schedule"] or orders["band"]["usable_hz"])


def sends_of(orders):
    return [send for entry in orders["schedule"] for send in entry.get("sends", ())]


class SteppedWorker:
    """It plans the network; or with `kind="fallbacks"`, prepares for the loss of its channels."""

    def __init__(self, redis, network, kind="net"):
        self.store, self._network, self._task = Store(redis.url), network, f"{kind}:{network}"
        self._work = {"net": plan, "fallbacks": prepare_fallbacks}[kind]
        self._job, self.history = None, Planning().history

    @property
    def is_busy(self):
        return self._job is not None

    def has_work(self):
        return self.store.connection.redis.zscore("ssp:due", self._task) is not None

    def begin(self):
        """Take the network's task, without waiting for its pause or back-off, and read the state."""
        client = self.store.connection.redis
        assert self.has_work()

        def ticket():
            if client.hget(f"ssp:task:{self._task}", "phase") == "waiting":
                client.zadd("ssp:due", {self._task: 0}, xx=True)
                self.store.tasks.dispatch()
            found = client.hget(f"ssp:task:{self._task}", "ticket")
            return found and self.store.tasks.hold(self._task, found) and found

        self._job = eventually(ticket), self.store.states.snapshot(self._network)

    def finish(self):
        (ticket, snapshot), self._job = self._job, None
        outcome = self._work(self.store, snapshot, ticket, Planning(history=self.history))
        self.store.tasks.end(self._task, ticket, "done")
        return outcome

    def fail(self):
        (ticket, _), self._job = self._job, None
        self.store.tasks.end(self._task, ticket, "failed", "on purpose")

    def settle(self):
        """Plan until nothing is due. Returns the outcomes."""
        outcomes = [self.finish()] if self.is_busy else []
        while self.has_work():
            self.begin()
            outcomes.append(self.finish())
            assert len(outcomes) < 20
        return outcomes


class Site:
    """A network that is planned, and prepared for the loss of a channel, only when the test says so."""

    def __init__(self, server, redis):
        self.network = server.network("n")
        self.planner, self.preparer = SteppedWorker(redis, "n"), SteppedWorker(redis, "n", "fallbacks")

    def start(self, state):
        self.network.http.delete(self.network.path)
        self.network.post(state)
        return self.settle()

    def settle(self):
        self.planner.settle()
        self.preparer.settle()
        return self.allocation()

    def allocation(self):
        return self.network.get("/allocation")

    def tell(self, *channels, **band):
        return self.network.report(band={"channels": list(channels)} | band)

    def channels_in_use(self):
        return {send["channel"] for send in sends_of(self.allocation())}

    def stated(self):
        return self.network.get("/state")["band"]["channels"][0]

    def parsed(self):
        return NetworkState.parse(self.network.get("/state")), Allocation.parse(self.allocation())

    def pause(self, method="PUT"):
        assert self.network.http.request(method, f"{self.network.path}/pause").is_success
