"""Which network a run may fill with made-up reports."""

import contextlib
import secrets
from collections.abc import Callable, Iterator
from functools import partial

from ssp_client import Controller, ControllerError, NodeOrders
from ssp_client.following import Follower, Switches
from ssp_documents.state import NetworkState

_OWN, _DEMO = "simulated", "demo"
_NAME_KEPT = 47
"""Of a name's 64 characters. The rest is for the copy's suffix."""


class Stage(Controller):
    """A network that the simulator may change."""

    def __init__(self, url: str, network: str, token: str | None) -> None:
        super().__init__(url, network, token)
        self.network, self._token = network, token

    def another_client(self) -> "Stage":
        """One pool of connections for all agents would cost time in the square of their number."""
        return Stage(self._url, self.network, self._token)

    def follow_ahead(self, node: str, ahead_s: float, on_switches: Callable[[Switches], None]) -> Iterator[NodeOrders]:
        """`follow` on a clock that is `ahead_s` fast, announcing each switch in advance."""
        read = partial(self._orders_through_outage, node)
        return Follower(node, self.events(), read, ahead_s, on_switches).orders(self._closed)

    def delete(self) -> None:
        self._request("DELETE", "")


@contextlib.contextmanager
def staged(
    url: str, network: str, token: str | None, given: NetworkState | None, in_place: bool, default: NetworkState
) -> Iterator[tuple[Stage, NetworkState]]:
    """The named network, if it is new or the simulator's own, or `in_place`. Otherwise a copy, for the run alone."""
    with Stage(url, network, token) as named:
        stored = _stored_state(named)
        state = given or stored or default
        if stored is None or in_place or _is_own(network, stored, default):
            if state is not stored:
                named.post_state(state)
            yield named, state
            return
    with Stage(url, f"{network[:_NAME_KEPT]}-simulated-{secrets.token_hex(3)}", token) as copy:
        try:
            copy.post_state(state)
        except ControllerError as error:
            if error.status not in (401, 403):
                raise
            mend = "Give the operator's --token, or add --in-place to leave made-up reports in the network itself."
            raise ControllerError(f"This token may not create a copy of {network}. {mend}", error.status) from None
        try:
            yield copy, state
        finally:
            # A controller that has gone must not cost the run its score.
            with contextlib.suppress(ControllerError):
                copy.delete()


def _stored_state(controller: Controller) -> NetworkState | None:
    try:
        return controller.state()
    except ControllerError as error:
        if error.status != 404:
            raise
    return None


def _is_own(network: str, stored: NetworkState, default: NetworkState) -> bool:
    """Anyone may call a network `demo`, so that one is known by its sites too."""
    ours, theirs = ([(node.id, node.position) for node in state.nodes] for state in (default, stored))
    return network == _OWN or (network == _DEMO and ours == theirs)
