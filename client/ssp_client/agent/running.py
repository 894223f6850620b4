"""The agent's loop. Following and reporting have threads of their own, so no request delays leaving the band."""

import contextlib
import logging
import queue
import threading
from collections.abc import Callable, Mapping

from ssp_client.agent.hook import Hook
from ssp_client.agent.rules import NotAppliedError, Setting
from ssp_client.controller import Controller, ControllerError

_log = logging.getLogger("ssp-agent")
_CHECK_S, _LONGEST_RETRY_S = 1.0, 30.0


class Agent:
    """Keeps a router on its newest orders, or off the band if they cannot be applied."""

    def __init__(
        self,
        controller: Controller,
        node: str,
        set_routes: Callable[[Mapping[str, int]], None],
        hook: Hook,
        heartbeat_s: float,
    ) -> None:
        self._controller, self._node, self._heartbeat_s = controller, node, heartbeat_s
        self._set_routes, self._hook = set_routes, hook
        # A killed agent may have left the router on the band.
        self._wanted = Setting.off_band(node, "agent_started")
        self._applied: Setting | None = None
        self._refusal: Exception | None = None
        self._is_stopping, self._has_news = False, threading.Event()
        # Not an Event, which a signal handler may not set.
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()

    def run(self) -> None:
        """Until `stop`. Raises if the controller refuses the node, or if the band cannot be left at the end."""
        try:
            failures = 0 if self._try(self._wanted) else 1
            for work in (self._follow, self._report):
                threading.Thread(target=work, daemon=True).start()
            while not self._is_stopping:
                with contextlib.suppress(queue.Empty):
                    self._wake.get(timeout=min(_CHECK_S * 2**failures, _LONGEST_RETRY_S))
                if not self._is_stopping:
                    failures = 0 if self._try(self._wanted) else min(failures + 1, 10)
        finally:
            self._is_stopping, self._applied = True, None
            self._has_news.set()
            self._apply(Setting.off_band(self._node, "agent_stopped"))
        if self._refusal:
            raise self._refusal

    def stop(self) -> None:
        self._is_stopping = True
        self._wake.put(None)

    def _try(self, setting: Setting) -> bool:
        try:
            if setting is self._applied:
                # The kernel drops a route when its interface goes down, and does not bring it back.
                self._set_routes(setting.weights())
            else:
                self._applied = None
                self._apply(setting)
                self._applied = setting
                self._has_news.set()
        except NotAppliedError as error:
            _log.error("Not applied: %s. %s", setting.title, error)
            self._applied = None
            # The earlier orders may use spectrum that has been withdrawn.
            if setting.is_on_band and not self._must_leave():
                try:
                    self._apply(Setting.off_band(self._node, "not_applied"))
                except NotAppliedError as another:
                    _log.error("The radios may still be on the band. %s", another)
        return self._applied is setting

    def _apply(self, setting: Setting) -> None:
        """Routes come after the radios, whose interfaces they need, and go before them."""
        weights = setting.weights()
        if setting.is_on_band:
            self._hook.run(setting.hook_input, self._must_leave)
            self._set_routes(weights)
        else:
            try:
                self._set_routes({})
            finally:
                self._hook.run(setting.hook_input, lambda: False)
        _log.info("Applied: %s.%s", setting.title, "".join(f" Via {a}, weight {w}." for a, w in weights.items()))

    def _must_leave(self) -> bool:
        return self._is_stopping or not self._wanted.is_on_band

    def _follow(self) -> None:
        try:
            for orders in self._controller.follow(self._node):
                self._wanted = Setting.of(orders)
                self._wake.put(None)
        except Exception as error:
            self._refusal = error
        self.stop()

    def _report(self) -> None:
        """Each report is also the node's heartbeat."""
        complaint = None
        while not self._is_stopping:
            self._has_news.clear()
            version = applied.version if (applied := self._applied) else None
            try:
                self._controller.report({"nodes": [{"id": self._node, "applied_version": version}]})
                complaint = None
            except ControllerError as error:
                if complaint != (complaint := str(error)):
                    _log.warning("Could not report. %s", complaint)
            self._has_news.wait(self._heartbeat_s)
