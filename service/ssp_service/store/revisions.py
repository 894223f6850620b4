"""How new and how large a network's state is, for a fraction of the cost of its status."""

from typing import NamedTuple

from ssp_service.errors import NotFoundError
from ssp_service.store.connection import Connection, network_key


class Revision(NamedTuple):
    epoch: str
    number: int
    devices: int
    """With the silent ones."""
    nodes: int
    is_merging: bool
    """Whether a large report is still being merged, which a reader of the state must finish first."""


def newest_revision(connection: Connection, network: str) -> Revision:
    with connection.redis.pipeline() as reading:
        reading.hmget(network_key(network, "meta"), "epoch", "revision")
        for part in ("devices", "retired", "nodes"):
            reading.hlen(network_key(network, part))
        (epoch, number), devices, silent, nodes, backlog = reading.exists(network_key(network, "backlog")).execute()
    if epoch is None:
        raise NotFoundError.network(network)
    return Revision(epoch, int(number), devices + silent, nodes, bool(backlog))
