"""The command. It uses argparse, so that a router need not install a library for it."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Callable
from ipaddress import ip_network
from typing import Any

from pyroute2 import IPRoute

from ssp_client.agent.hook import LIMIT_S, Hook
from ssp_client.agent.routes import MAIN_TABLE, KernelRoutes
from ssp_client.agent.running import Agent
from ssp_client.controller import Controller
from ssp_documents.errors import SspError


def _checked(parse: Callable[[str], Any], is_valid: Callable[[Any], bool], fix: str) -> Callable[[str], Any]:
    def read(text: str) -> Any:
        try:
            if is_valid(value := parse(text)):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} will not do. Write {fix}.")

    return read


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ssp-agent",
        description="Follow a node's orders: set the kernel's routes, and hand the rest to a hook.",
        epilog="The token comes from SSP_TOKEN. SSP_URL, SSP_NETWORK, SSP_NODE and SSP_HOOK stand in for those flags.",
    )
    url = _checked(str, lambda text: text.startswith(("http://", "https://")), "http://HOST:PORT")
    seconds = _checked(float, lambda value: 0 < value <= 86_400, "seconds, above 0 and up to 86400")
    prefix = _checked(ip_network, bool, "a prefix such as 192.0.2.0/24")
    table = _checked(int, lambda value: 0 < value < 2**32, "a routing table's number")
    for name, kind, about in (("url", url, "the controller"), ("network", str, "its name"), ("node", str, "its id")):
        given = os.environ.get(f"SSP_{name.upper()}")
        parser.add_argument(f"--{name}", type=kind, default=given, required=not given, help=about)
    add = parser.add_argument
    add("--hook", default=os.environ.get("SSP_HOOK"), metavar="COMMAND", help="reads the orders, and sets the radios")
    add("--hook-limit-s", type=seconds, default=LIMIT_S, metavar="S", help="how long it may run (%(default)g)")
    add("--to", type=prefix, action="append", default=[], metavar="PREFIX", help="route only this; may be repeated")
    add("--table", type=table, default=MAIN_TABLE, metavar="N", help="the routing table (main)")
    add("--heartbeat-s", type=seconds, default=10, metavar="S", help="the time between reports (%(default)g)")
    return parser


def main() -> None:
    flags = _parser().parse_args()
    if not (token := os.environ.get("SSP_TOKEN", "").strip()).isascii():
        sys.exit("SSP_TOKEN has a character that no token has, such as a curly quote. Copy it again.")
    logging.basicConfig(format="%(message)s")
    logging.getLogger("ssp-agent").setLevel(logging.INFO)
    try:
        controller = Controller(flags.url, flags.network, token)
        routes, hook = KernelRoutes(IPRoute(), flags.to, flags.table), Hook(flags.hook, flags.hook_limit_s)
        agent = Agent(controller, flags.node, routes.set, hook, flags.heartbeat_s)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda *_: agent.stop())
        agent.run()
    except SspError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
