"""The executors of an API process, and the quotas on the work that waits for them."""

import contextlib
from collections.abc import Iterator

from ssp_api.work.helpers import HelperProcess
from ssp_api.work.threads import Executor
from ssp_service.errors import BusyError
from ssp_service.live import Store

TINY_BODY_BYTES = 16 * 2**10
SMALL_BODY_BYTES = 256 * 2**10
MEDIUM_BODY_BYTES = 4 * 2**20
"""Up to this size, a thread takes the first body in a minute, which would otherwise wait for the helper to start."""
_LARGEST_BODIES_HELD = 3


class Quota:
    """A limit on waiting requests or their bytes. Not thread-safe: use it on the event loop."""

    def __init__(self, size: float, refusal: str) -> None:
        self._free, self._refusal = size, refusal

    @contextlib.contextmanager
    def taken(self, amount: int = 1) -> Iterator[None]:
        if amount > self._free:
            raise BusyError(self._refusal)
        self._free -= amount
        try:
            yield
        finally:
            self._free += amount


class Executors:
    """Reads and writes each have three, by size, so that no write waits for a read and no small job for a large one."""

    def __init__(self, store: Store) -> None:
        self.reports = Executor("reports", store, threads=32)
        """Only tiny writes and their token checks, so that a reclaim never waits and is never refused for load."""
        self.small_writes = Executor("small-writes", store, threads=2)
        self.large_writes = HelperProcess("large-writes", store, niceness=5)
        self.lookups = Executor("lookups", store, threads=2)
        """Tokens, headers and orders. With only two threads, many readers cannot flood the event loop."""
        self.small_reads = Executor("small-reads", store)
        """One thread, because the cache in `queries.networks` is not thread-safe."""
        self.large_reads = HelperProcess("large-reads", store, niceness=10)

        def waiting(what: str, most: int = 256) -> Quota:
            return Quota(most, f"{most:,} {what} are already waiting. Try again shortly.")

        self.waiting = {
            self.small_writes: waiting(f"bodies of over {TINY_BODY_BYTES // 2**10} kB"),
            self.small_reads: waiting("reads of small networks"),
            self.large_reads: waiting("reads of large networks"),
        }
        self.fetching = waiting("reads of whole allocations", 2048)
        self.verifying = Quota(
            8, "Several allocations are being verified already. Try again shortly, or use `ssp verify`."
        )
        held_bytes = _LARGEST_BODIES_HELD * store.limits.body_mb * 2**20
        refusal = "Too many large bodies are already waiting. Try again shortly, and send a reclaim alone."
        self.written_bytes, self.verified_bytes = Quota(held_bytes, refusal), Quota(held_bytes, refusal)

    def close(self) -> None:
        for executor in (self.reports, self.lookups, self.large_writes, *self.waiting):
            executor.close()
