"""Which lanes an API process has, and what goes to each."""

from ssp_api.work.helpers import Helper
from ssp_api.work.lanes import Lane, Room
from ssp_service.store import Store

TINY_BODY_BYTES = 16 * 2**10
SMALL_BODY_BYTES = 256 * 2**10
_SMALL_DEVICES, _SMALL_NODES = 500, 50
_MOST_WAITING = 256
_MOST_VERIFYING = 8
_LARGEST_BODIES_HELD = 3


def is_small(devices: int, nodes: int) -> bool:
    """Whether the work on such a network takes milliseconds, and so is not worth a process."""
    return devices <= _SMALL_DEVICES and nodes <= _SMALL_NODES


class Places:
    def __init__(self, store: Store) -> None:
        self.reports = Lane("reports", store, threads=32)
        """Tiny writes, and their tokens. Nothing else may use it, as this is the way of a reclaim."""
        self.lookups = Lane("lookups", store, threads=2)
        """Tokens, headers and orders. Few threads let a crowd of readers onto the event loop a few at a time."""
        self.fetches = Lane("fetches", store)
        """Whole allocations, which are passed on unparsed."""
        self.small_writes = Lane("small-writes", store, threads=2)
        self.small_reads = Lane("small-reads", store)
        self.large_writes = Helper("large-writes", store, niceness=5)
        self.large_reads = Helper("large-reads", store, niceness=10)
        self.large_checks = Helper("large-checks", store, niceness=10)

        def waiting(what: str, most: int = _MOST_WAITING) -> Room:
            return Room(most, f"{most:,} {what} are already waiting. Try again shortly.")

        self.waiting = {
            self.fetches: waiting("reads of whole allocations", 8 * _MOST_WAITING),
            self.small_writes: waiting(f"bodies of over {TINY_BODY_BYTES // 2**10} kB"),
            self.small_reads: waiting("reads of small networks"),
            self.large_reads: waiting("reads of large networks"),
        }
        """Tiny writes are never refused, and large ones are bounded by their bytes."""
        self.verifying = Room(
            _MOST_VERIFYING, "Several allocations are being verified already. Try again shortly, or use `ssp verify`."
        )
        held_bytes = _LARGEST_BODIES_HELD * store.limits.body_mb * 2**20
        refusal = "Too many large bodies are already waiting. Try again shortly, and send a reclaim alone."
        self.written_bytes, self.checked_bytes = Room(held_bytes, refusal), Room(held_bytes, refusal)

    def close(self) -> None:
        for lane in vars(self).values():
            if isinstance(lane, Lane):
                lane.close()
