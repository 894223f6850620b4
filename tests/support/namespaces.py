"""Network namespaces joined by veth. Nothing in them can reach this machine's own network."""

import contextlib
import errno
import os
import socket
import struct
import subprocess
from collections import Counter
from pathlib import Path

from pyroute2 import netns

_IP_PKTINFO = 8
_SETTINGS = {"ip_forward": 1, "fib_multipath_hash_policy": 1, "conf/all/rp_filter": 0, "conf/default/rp_filter": 0}


class Namespaces(contextlib.ExitStack):
    """In each, the interface to a neighbour is called `to-NEIGHBOUR`."""

    def __init__(self):
        super().__init__()
        self.addresses = {}

    def _name(self, host):
        return f"ssp-test-{os.getpid()}-{host}"

    def add(self, host, address):
        subprocess.run(["ip", "netns", "add", self._name(host)], check=True)
        self.callback(subprocess.run, ["ip", "netns", "delete", self._name(host)], check=True)
        self.addresses[host] = address
        self.ip(host, "link set lo up")
        with self.inside(host):
            for name, value in _SETTINGS.items():
                Path("/proc/sys/net/ipv4", name).write_text(str(value))

    def join(self, one, other):
        self.ip(one, f"link add to-{other} type veth peer name to-{one} netns {self._name(other)}")
        for here, there in ((one, other), (other, one)):
            self.ip(here, f"address add {self.addresses[here]} peer {self.addresses[there]} dev to-{there}")
            self.ip(here, f"link set to-{there} up")

    def ip(self, host, command):
        return subprocess.check_output(["ip", "-netns", self._name(host), *command.split()], text=True)

    @contextlib.contextmanager
    def inside(self, host):
        """Sockets and processes that this thread makes meanwhile stay there."""
        netns.pushns()
        try:
            netns.setns(self._name(host), flags=0)
            yield
        finally:
            netns.popns()

    def last_hops(self, source, sink, address, flows=5):
        """Send a datagram to each of that many ports, and count those that arrive by the neighbour that brought them.

        None if the source has no route.
        """
        arrived = Counter()
        with self.inside(source):
            sender = socket.socket(type=socket.SOCK_DGRAM)
        with sender, self.inside(sink):
            for port in range(20_000, 20_000 + flows):
                with socket.socket(type=socket.SOCK_DGRAM) as receiver:
                    receiver.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
                    receiver.bind((address, port))
                    receiver.settimeout(0.2)
                    try:
                        sender.sendto(b"reading", (address, port))
                        _, [(_, _, details)], _, _ = receiver.recvmsg(100, 100)
                    except TimeoutError:
                        continue
                    except OSError as error:
                        if error.errno != errno.ENETUNREACH:
                            raise
                        return None
                arrived[socket.if_indextoname(*struct.unpack_from("i", details)).removeprefix("to-")] += 1
        return arrived
