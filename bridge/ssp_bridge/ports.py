"""What the bridge needs of the world outside it."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Literal, Protocol

from ssp_bridge.rules.events import Event, Message
from ssp_bridge.rules.frames import Answer
from ssp_bridge.rules.gateways import Listed
from ssp_bridge.rules.orders import Profile, Record
from ssp_documents.errors import SspError
from ssp_documents.lorawan import OrderOutcome

Peer = Literal["broker", "controller", "server"]


class BusyError(SspError):
    """The network server is away, or asks for fewer calls. The same call may work later."""

    def __init__(self, message: str, retry_after_s: float = 0) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class DeniedError(SspError):
    """The broker or the network server will not do this."""


class Broker(Protocol):
    @property
    def trouble(self) -> str | None:
        """Why it is not listening, if it is not."""

    def take(self, most: int) -> list[Message]:
        """The oldest messages that wait. Raises `DeniedError` if the broker has never let the bridge in."""


class GatewayList(Protocol):
    def gateways(self, wanted: Collection[str], tenants: Collection[str]) -> list[Listed]:
        """At least the `wanted` ones that the server has. `tenants` are those that events have named."""


class OrderStore(Protocol):
    """A network server that can hold orders. Any call may raise `BusyError` or `DeniedError`."""

    def has_plugin(self) -> bool: ...

    def devices(self) -> Iterator[Record]:
        """All that the key can list, without their variables."""

    def profile(self, profile_id: str) -> Profile: ...

    def edit(self, eui: str, variable_for: Callable[[Record], str | None]) -> tuple[Record, str | None]:
        """Read a device, and write it at once if its variable should differ. Returns it as read, and the variable."""

    def rewrite(self, eui: str) -> None:
        """Write a device back as it is, to find out whether the key may write."""

    def answers(self, newest: Collection[Event]) -> dict[str, dict[int, Answer]]:
        """By device, the answers in its frame log up to this uplink. It leaves out a log that it cannot read."""


class Monitor(Protocol):
    def note_peer(self, peer: Peer, is_connected: bool) -> None: ...

    def note_events(self, result: str, count: int) -> None: ...

    def note_write(self) -> None: ...

    def note_outcomes(self, counts: Mapping[OrderOutcome, int]) -> None: ...
