"""Following the store's name to the new primary after a failover."""

import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import redis
from redis.backoff import NoBackoff
from redis.exceptions import BusyLoadingError, MasterDownError, ReadOnlyError
from redis.retry import Retry

_Answer = TypeVar("_Answer")
# A demoted primary says LOADING while it copies the new one, and may say MASTERDOWN until then.
_REFUSALS = (ReadOnlyError, BusyLoadingError, MasterDownError)


class FollowPrimary(Retry):
    """When a replica refuses a command, drops the pool's connections and tries once more.

    A refused command did not happen, and a script is refused at its first write. Nothing else is repeated, since a
    write that timed out may have happened.
    """

    def __init__(self, pool: redis.ConnectionPool) -> None:
        super().__init__(NoBackoff(), 0, (redis.ConnectionError, redis.TimeoutError, *_REFUSALS))
        # Each connection makes a deep copy of this object, which must not take the pool along.
        self._pool = weakref.ref(pool)

    def call_with_retry(self, do: Callable[[], _Answer], *how_to_fail: Any, **options: Any) -> _Answer:
        try:
            # On each of our errors this closes the connection, so that its next use resolves the name again.
            return super().call_with_retry(do, *how_to_fail, **options)
        except _REFUSALS:
            if pool := self._pool():
                # Other threads finish their commands first. The subscription to the news moves at its next poll.
                pool.update_active_connections_for_reconnect()
                pool.disconnect(inuse_connections=False)
        return super().call_with_retry(do, *how_to_fail, **options)
