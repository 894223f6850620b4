"""Reading the server's gateways, in a thread of its own, since a server's rate limit can make that take minutes."""

import threading
from collections.abc import Collection

from ssp_bridge.ports import BusyError, DeniedError, GatewayList
from ssp_bridge.rules.gateways import Listed

_EVERY_S = 20


class GatewayPoller:
    def __init__(self, server: GatewayList) -> None:
        self._server, self._woken = server, threading.Event()
        self._asked: tuple[frozenset[str], frozenset[str]] = frozenset(), frozenset()
        self._listed: list[Listed] = []
        self.trouble: str | None = None
        threading.Thread(target=self._run, daemon=True).start()

    def newest(self, wanted: Collection[str], tenants: Collection[str]) -> list[Listed]:
        """The last list that was read. A new gateway or tenant has it read again at once."""
        if (asked := (frozenset(wanted), frozenset(tenants))) != self._asked:
            self._asked = asked
            self._woken.set()
        return self._listed

    def _run(self) -> None:
        while True:
            self._woken.wait(_EVERY_S)
            self._woken.clear()
            try:
                self._listed, self.trouble = self._server.gateways(*self._asked), None
            except (BusyError, DeniedError) as error:
                self._listed, self.trouble = [], str(error)
