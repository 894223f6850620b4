"""Subscribe to the store's notifications that a network's allocation has changed."""

import contextlib
import time
from collections.abc import Callable, Iterator

from ssp_service.live import Store, StoreUnavailableError
from ssp_service.records import NEWS


def changes(store: Store, should_stop: Callable[[], bool]) -> Iterator[str | None]:
    """Yield `<network> version` or `<network> revision`, and None on each (re)connection: some may have been missed."""
    while not should_stop():
        with contextlib.suppress(StoreUnavailableError), store.connection.redis.pubsub() as subscription:
            subscription.subscribe(NEWS)
            while not should_stop():
                if message := subscription.get_message(timeout=1):
                    yield message["data"] if message["type"] == "message" else None
        time.sleep(0.25)
