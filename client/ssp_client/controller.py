"""The HTTP client that routers, real or simulated, use to reach the controller.

with Controller("http://localhost:8000", "campus", token) as controller, ThreadPoolExecutor(1) as sender:
    for orders in controller.follow("r1"):
        ...  # program the radios
        sender.submit(controller.report, {"nodes": [{"id": "r1", "applied_version": orders.version}]})
"""

import contextlib
import random
import threading
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from email.utils import parsedate_to_datetime
from functools import partial
from typing import Any, Self
from urllib.parse import quote

import httpx
from httpx_sse import EventSource

from ssp_client.following import Follower
from ssp_documents.answers import (
    Accepted,
    DeviceOrders,
    NodeOrders,
    Posted,
    Publication,
    PublishedAllocation,
    Receipt,
    Status,
)
from ssp_documents.delivery import DeliveryPage
from ssp_documents.errors import SspError
from ssp_documents.history import HistoryPage
from ssp_documents.state import NetworkState

_ATTEMPTS = 4
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.15, 5.0
_TRANSIENT = (429, 502, 503, 504)


class ControllerError(SspError):
    """The controller refused a request, or could not be reached; then `status` is None."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Controller:
    """A client for one network. It is thread-safe, and retries requests after transient failures."""

    def __init__(self, url: str, network: str, token: str | None = None) -> None:
        self._url, self._path = url, f"/v1/networks/{quote(network, safe='')}"
        self._closed = threading.Event()
        try:
            self._http = httpx.Client(
                base_url=url,
                headers={"Authorization": f"Bearer {token}"} if token else {},
                timeout=httpx.Timeout(30, connect=3),
                # A proxy from the environment cannot reach this machine's loopback.
                mounts={"all://localhost": None, "all://127.0.0.1": None},
                limits=httpx.Limits(max_connections=None, max_keepalive_connections=None),
            )
        except httpx.InvalidURL as error:
            raise ControllerError(f"{url} is not a URL: {error}. Write http://HOST:PORT.") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. `events` ends at its next event or keep-alive."""
        self._closed.set()
        self._http.close()

    def post_state(self, state: NetworkState, if_match: str | None = None) -> int:
        """Create or replace the network, which takes the operator's token. Returns the revision.

        `if_match` is an ETag from `tagged_state`. If the state has changed since, the error's `status` is 412.
        """
        return Accepted.parse(self._edit("POST", state.to_dict(), if_match)).revision

    def create(self, state: NetworkState) -> int:
        """Like `post_state`, but if the network exists already, it stays, and the error's `status` is 412."""
        answer = self._request("POST", "/state", json=state.to_dict(), headers={"If-None-Match": "*"})
        return Accepted.parse(answer.content).revision

    def patch_state(self, patch: Mapping[str, Any], if_match: str | None = None) -> Posted:
        """Change a part of the state, which takes the operator's token. None restores a field's default."""
        return Posted.parse(self._edit("PATCH", patch, if_match))

    def drain(self, node: str, draining: bool = True) -> Posted:
        """Move devices and traffic off a node, or let them return. Switch it off once the status has it `drained`."""
        return self.patch_state({"nodes": [{"id": node, "draining": draining or None}]})

    def replace_device(self, old: str, new: str, **fields: Any) -> Posted:
        """The new device takes the old one's block, and its gains and other fields apart from those given here."""
        return self.patch_state({"devices": [fields | {"id": new, "replaces": old}]})

    def _edit(self, method: str, body: Mapping[str, Any], if_match: str | None) -> bytes:
        headers = {} if if_match is None else {"If-Match": if_match}
        return self._request(method, "/state", json=body, headers=headers).content

    def state(self) -> NetworkState:
        return NetworkState.parse(self._request("GET", "/state").content)

    def tagged_state(self) -> tuple[NetworkState, str]:
        """The state, and the ETag to give as `if_match`."""
        answer = self._request("GET", "/state")
        if "etag" not in answer.headers:
            raise ControllerError("The state came with no ETag. Upgrade the service, or let the proxy pass it on.", 200)
        # A proxy that compresses marks the tag as weak. It names the state and not its bytes, so the mark can go.
        return NetworkState.parse(answer.content), answer.headers["etag"].removeprefix("W/")

    def history(
        self, device: str | None = None, *, version: int | None = None, before: int | None = None, limit: int = 100
    ) -> HistoryPage:
        """What happened to the network or to one device, newest first. Pass `next_before` as `before` to read on."""
        wish = {"device": device, "version": version, "before": before, "limit": limit}
        given = {name: value for name, value in wish.items() if value is not None}
        return HistoryPage.parse(self._request("GET", "/history", params=given).content)

    def switch_now(self) -> Status:
        """Put the newest version in force at once, if it is still pending. It takes the operator's token."""
        return Status.parse(self._request("PUT", "/switch").content)

    def status(self) -> Status:
        return Status.parse(self._request("GET", "").content)

    def report(self, report: Mapping[str, Any]) -> Receipt:
        """Send a report. Retries carry the same idempotency key, so it is applied once."""
        answer = self._request("POST", "/reports", json=report, headers={"Idempotency-Key": uuid.uuid4().hex})
        return Receipt.parse(answer.content)

    def acknowledge(self, versions: Mapping[str, int]) -> Receipt:
        """Report, by device id, the `version` whose order each now holds. A node's token may do so."""
        return self.report({"devices": [{"id": name, "applied_version": held} for name, held in versions.items()]})

    def delivery(self, limit: int = 100) -> DeliveryPage:
        """How many sleeping devices hold their newest order, up to `limit` that do not, and as many `missing` ones."""
        return DeliveryPage.parse(self._request("GET", "/delivery", params={"limit": limit}).content)

    def reclaim(
        self, observed_at: datetime | None = None, *, channel: str | None = None, nodes: Sequence[str] | None = None
    ) -> Receipt:
        """Report that the primary user is back: on the whole band, or on one channel, at some nodes or everywhere.

        The reclaim is sent as a report of its own, so that an error in other data cannot get it rejected.
        """
        if channel is None and nodes is not None:
            raise ValueError("Only a channel can be reclaimed at some nodes. Give channel, or leave nodes out.")
        # A single id given as a string must not be split into letters.
        where = [nodes] if isinstance(nodes, str) else nodes and list(nodes)
        lost: dict[str, Any] = {"reclaimed": True}
        if channel is not None:
            lost = {"channels": [lost | {"id": channel, "nodes": where}]}
        return self.report({"band": lost | {"observed_at": observed_at and observed_at.astimezone().isoformat()}})

    def allocation(self) -> PublishedAllocation:
        """Read the newest allocation, whole. Raises `ControllerError` with status 202 if there is none yet."""
        answer = self._request("GET", "/allocation")
        if answer.status_code == 202:
            raise ControllerError("There is no allocation yet. Is a worker running?", 202)
        return PublishedAllocation.parse(answer.content)

    def orders(
        self,
        node: str,
        in_force: bool = False,
        *,
        version: int | None = None,
        min_revision: int = 0,
        wait_s: float = 10,
    ) -> NodeOrders:
        """Read a node's orders: the newest by default, those `in_force` now, or those of a pending `version`.

        Raises `ControllerError` with status 202 if none cover `min_revision` after `wait_s`.
        """
        return NodeOrders.parse(self._read_orders("nodes", node, in_force, version, min_revision, wait_s))

    def device_orders(
        self,
        device: str,
        in_force: bool = False,
        *,
        version: int | None = None,
        min_revision: int = 0,
        wait_s: float = 10,
    ) -> DeviceOrders:
        """Read a device's order, as `orders` does a node's. The reply to a device that wakes is the one `in_force`.

        Raises `ControllerError` with status 404 if that version does not know the device.
        """
        return DeviceOrders.parse(self._read_orders("devices", device, in_force, version, min_revision, wait_s))

    def _read_orders(
        self, kind: str, owner: str, in_force: bool, version: int | None, min_revision: int, wait_s: float
    ) -> bytes:
        # Dots are escaped too, as a bare `..` would be folded out of the path.
        name = quote(owner, safe="").replace(".", "%2E")
        path, wish = f"/allocation/{kind}/{name}", {"min_revision": min_revision, "wait_s": wait_s}
        which = {name: value for name, value in (("in_force", in_force), ("version", version)) if value}
        answer = self._request("GET", path, params=wish | which, timeout=30 + wait_s)
        if answer.status_code == 202:
            raise ControllerError(f"There is no allocation yet after {wait_s:g} s. Is a worker running?", 202)
        return answer.content

    def follow(self, node: str) -> Iterator[NodeOrders]:
        """The node's orders in force, and then each change to them, at its `effective_at` by this machine's clock.

        A renewed `band_expires_at` is a change too, and so is a new entry in `earlier_orders`. An event that has
        nothing new for the node costs no request.

        If `band_expires_at` passes with no renewal, it yields the same version with no mesh and the `cause`
        `band_expired`. It keeps reconnecting, and yields the controller's orders again once it has them. Where
        devices sleep or can wait, a router meanwhile keeps its `devices`, with no routes, and its `earlier_orders`.
        Nothing can be yielded while the caller's loop is busy, so send reports from another thread.
        """
        return Follower(node, self.events(), partial(self._orders_through_outage, node)).orders(self._closed)

    def _orders_through_outage(self, node: str, version: int) -> NodeOrders:
        failures = 0
        while True:
            try:
                return self.orders(node, version=version)
            except ControllerError as error:
                if not (error.status == 202 or _is_outage(error.status)) or self._closed.is_set():
                    raise
            self._back_off(failures, 0)
            failures += 1

    def events(self, after: int | None = None) -> Iterator[Publication]:
        """The current publication, or each one `after` a version, and then every new one. Resumes after an outage.

        If the network is deleted and made again, versions start again with a new `epoch`.
        """
        epoch: str | None = None
        failures = 0
        while not self._closed.is_set():
            headers = {} if after is None else {"Last-Event-ID": str(after)}
            query = {"epoch": epoch} if epoch else {}
            began, asked_s = time.monotonic(), 0.0
            with (
                contextlib.suppress(httpx.TransportError),
                self._http.stream("GET", f"{self._path}/events", headers=headers, params=query) as answer,
            ):
                asked_s = _retry_after_s(answer)
                if answer.is_success:
                    for event in EventSource(answer).iter_sse():
                        if event.event == "allocation":
                            publication = Publication.parse(event.data)
                            after, epoch, failures = publication.version, publication.epoch, 0
                            yield publication
                elif not _is_outage(answer.status_code):
                    raise _refusal(answer)
            if time.monotonic() - began > _LONGEST_PAUSE_S:
                failures = 0
            self._back_off(failures, asked_s)
            failures += 1

    def _request(self, method: str, path: str, **options: Any) -> httpx.Response:
        for failures in range(_ATTEMPTS):
            try:
                answer = self._http.request(method, self._path + path, **options)
            except httpx.TransportError as error:
                failure = ControllerError(f"No answer from {self._url}: {error}. Is `ssp serve` running there?")
                asked_s = 0.0
            else:
                if answer.is_success:
                    return answer
                failure, asked_s = _refusal(answer), _retry_after_s(answer)
            # If the server asks for a long wait, raise and let the caller decide.
            if failure.status not in (None, *_TRANSIENT) or asked_s > _LONGEST_PAUSE_S or failures == _ATTEMPTS - 1:
                break
            self._back_off(failures, asked_s)
        raise failure

    def _back_off(self, failures: int, asked_s: float) -> None:
        """Wait with exponential backoff. Jitter keeps routers from all reconnecting at once."""
        pause_s = max(asked_s, min(_FIRST_PAUSE_S * 2 ** min(failures, 10), _LONGEST_PAUSE_S))
        self._closed.wait(pause_s * random.uniform(1, 1.5))


def _is_outage(status: int | None) -> bool:
    """A follower waits out any server error, since a proxy may report a dead controller with any of them."""
    return status is None or status in _TRANSIENT or status >= 500


def _retry_after_s(answer: httpx.Response) -> float:
    """Parse `Retry-After`, which is a number of seconds or a date."""
    text = answer.headers.get("retry-after", "0")
    try:
        seconds = int(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
    except ValueError:
        return 0.0
    return float(min(max(seconds, 0), 3600))


def _refusal(answer: httpx.Response) -> ControllerError:
    answer.read()
    is_problem = answer.headers.get("content-type") == "application/problem+json"
    detail = answer.json()["detail"] if is_problem else f"{answer.url} answered {answer.status_code}."
    return ControllerError(detail, answer.status_code)
