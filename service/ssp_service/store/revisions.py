"""How new and how large a network's state is, for a fraction of the cost of its status."""

from typing import NamedTuple

from ssp_service.errors import NotFoundError
from ssp_service.store.connection import Connection, network_key


class Revision(NamedTuple):
    epoch: str
    number: int
    devices: int
    nodes: int


def newest_revision(connection: Connection, network: str) -> Revision:
    with connection.redis.pipeline() as reading:
        reading.hmget(network_key(network, "meta"), "epoch", "revision")
        reading.hlen(network_key(network, "devices")).hlen(network_key(network, "nodes"))
        (epoch, number), devices, nodes = reading.execute()
    if epoch is None:
        raise NotFoundError.network(network)
    return Revision(epoch, int(number), devices, nodes)
