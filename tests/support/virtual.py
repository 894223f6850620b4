"""The controller in virtual time, on either store."""

import copy
from dataclasses import replace

from ssp_documents.answers import PublishedAllocation
from ssp_documents.state import NetworkState
from ssp_service.live import Networks
from ssp_service.settings import Limits, Planning
from ssp_service.store.connection import Connection
from ssp_service.virtual import VirtualController

START_S = 1_800_000_000.0


class Timed(VirtualController):
    """With a clock that the test moves. Given a URL, it keeps its records in that Redis."""

    def __init__(self, redis_url=None, large_from=Planning.large_from, **options):
        self.now, self._url = START_S, redis_url
        super().__init__(lambda: self.now, **{"gap": 0.01} | options)
        self._planning = replace(self._planning, large_from=large_from)

    def _backend(self, clock):
        self._records = Connection(self._url, clock) if self._url else super()._backend(clock)
        return self._records

    def restart(self):
        """Forget all but what is stored."""
        self._store = Networks(self._records, Limits())

    def backup(self):
        """Of the store in memory."""
        return copy.deepcopy(self._records._data)

    def restore(self, backup):
        """Carry on with another store, which has what the backup has."""
        self._backend(lambda: self.now)._data.update(copy.deepcopy(backup))
        self.restart()

    def post(self, state):
        return self.post_state(NetworkState.parse(state))

    def start(self, state):
        self.post(state)
        self.work()
        return self.allocation()

    def wait(self, seconds):
        """Do each piece of work at its time."""
        end = self.now + seconds
        while (due := self.next_work_at()) <= end:
            self.now = max(self.now, due)
            self.work()
        self.now = end

    def nodes(self):
        return {device.id: device.node for device in self.allocation().devices}

    def apply_timers(self):
        """As the API process does when no worker is running."""
        self._store.states.expire(notes_outages=False)

    def pass_time(self, seconds):
        """With no worker."""
        self.now += seconds
        self.apply_timers()

    def allocation_of(self, version):
        found = self._read("body", version)
        return PublishedAllocation.parse(f"{found.publication.to_json()[:-1]},{found.part[1:]}")
