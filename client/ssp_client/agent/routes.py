"""The agent's routes in the kernel, set through netlink."""

import errno
import os
from collections.abc import Mapping, Sequence
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from socket import AF_INET, AF_INET6

from pyroute2 import IPRoute, NetlinkError

from ssp_client.agent.rules import NotAppliedError

Prefix = IPv4Network | IPv6Network
PROTOCOL = 83
"""Marks a route as the agent's, so that one which a killed agent left is found too. No routing daemon uses it."""
METRIC, MAIN_TABLE = 20, 254
_EVERYWHERE = {4: ip_network("0.0.0.0/0"), 6: ip_network("::/0")}
_ADVICE = {
    errno.EPERM: "Run the agent as root, or with CAP_NET_ADMIN.",
    errno.ENETUNREACH: "Each next hop must be in the subnet of an interface that is up.",
    errno.EHOSTUNREACH: "Each next hop must be in the subnet of an interface that is up.",
}


class KernelRoutes:
    """One route for each prefix, or else a default route. It keeps one socket, as pyroute2 leaks with each."""

    def __init__(self, kernel: IPRoute, prefixes: Sequence[Prefix] = (), table: int = MAIN_TABLE) -> None:
        self._kernel, self._prefixes, self._table = kernel, prefixes, table

    def set(self, weights: Mapping[str, int]) -> None:
        """`weights` is by the address of each next hop. With none, the agent's routes are removed."""
        wanted = self._prefixes or [_EVERYWHERE[ip_address(hop).version] for hop in weights][:1]
        try:
            self._set(wanted if weights else [], weights)
        except NetlinkError as error:
            action = f"route through {', '.join(weights)}" if weights else "remove the routes"
            message = f"The kernel refused to {action}: {os.strerror(error.code)}. {_ADVICE.get(error.code, '')}"
            raise NotAppliedError(message.strip()) from None

    def _set(self, wanted: Sequence[Prefix], weights: Mapping[str, int]) -> None:
        ours, others = set[Prefix](), set[Prefix]()
        for version, family in ((4, AF_INET), (6, AF_INET6)):
            for route in self._kernel.route("dump", family=family, table=self._table):
                if route["family"] == family and route.get("priority") == METRIC:
                    prefix = ip_network((route.get("dst") or _EVERYWHERE[version][0], route["dst_len"]))
                    (ours if route["proto"] == PROTOCOL else others).add(prefix)
        hops = [{"gateway": address, "hops": weight - 1} for address, weight in weights.items()]
        for prefix in wanted:
            if any(ip_address(address).version != prefix.version for address in weights):
                finding = f"The route to {prefix} cannot go through {', '.join(weights)}."
                raise NotAppliedError(f"{finding} Use one version of IP for --to and every nodes[].address.")
            # The kernel would replace it, whoever made it.
            if prefix in others:
                finding = f"Another program has a route to {prefix} with metric {METRIC}."
                raise NotAppliedError(f"{finding} Change its metric, or give the agent another --table.")
            self._kernel.route("replace" if prefix in ours else "add", multipath=hops, **self._key(prefix))
        for prefix in ours.difference(wanted):
            self._kernel.route("del", **self._key(prefix))

    def _key(self, prefix: Prefix) -> dict[str, object]:
        family = AF_INET if prefix.version == 4 else AF_INET6
        return {"family": family, "dst": str(prefix), "table": self._table, "priority": METRIC, "proto": PROTOCOL}
