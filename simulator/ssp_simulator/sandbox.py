"""Choose the network that a run may fill with simulated reports, copying a real one if need be."""

import contextlib
import secrets
from collections.abc import Callable, Iterator
from functools import partial

from ssp_client import Controller, ControllerError, NodeOrders
from ssp_client.following import Follower, Switches
from ssp_documents.answers import PublishedAllocation
from ssp_documents.errors import InputError
from ssp_documents.state import NetworkState
from ssp_simulator.clock import Clock

_OWN = "simulated"
DEMOS = {"demo": "campus", "lorawan": "lorawan"}
"""The networks of `ssp serve --demo`, and the example that each is made from."""
_NAME_KEPT = 47
"""How many of a name's 64 characters a copy keeps. The rest are for its suffix."""


class Sandbox(Controller):
    """A client for a network that the simulator may change."""

    def __init__(self, url: str, network: str, token: str | None) -> None:
        super().__init__(url, network, token)
        self.network, self._token = network, token

    def another_client(self) -> "Sandbox":
        """A client for one agent. A shared connection pool would take time quadratic in the number of agents."""
        return Sandbox(self._url, self.network, self._token)

    def follow_ahead(self, node: str, ahead_s: float, on_switches: Callable[[Switches], None]) -> Iterator[NodeOrders]:
        """`follow` on a clock that is `ahead_s` fast, announcing each switch in advance."""
        read = partial(self._orders_through_outage, node)
        return Follower(node, self.events(), read, ahead_s, on_switches).orders(self._closed)

    def allocation(self, in_force: bool = False) -> PublishedAllocation:
        return PublishedAllocation.parse(self._request("GET", "/allocation", params={"in_force": in_force}).content)

    def delete(self) -> None:
        self._request("DELETE", "")


@contextlib.contextmanager
def sandbox_for(
    url: str,
    network: str,
    token: str | None,
    given: NetworkState | None,
    in_place: bool,
    default: NetworkState,
    interval_s: float = 1,
    speed: float | None = None,
    clock_for: Callable[[NetworkState], type[Clock]] = lambda state: Clock,
) -> Iterator[tuple[Sandbox, NetworkState, Clock]]:
    """Use the named network if it is new, the simulator's own or `in_place`; otherwise a temporary copy.

    The state is the `given` one, or else the stored one, or else `default`. A run that shortens its durations is always
    on a copy. `clock_for` is called before anything is written, so it may refuse the state.
    """
    if in_place and speed not in (None, 1):
        raise InputError.at("speed", "--speed would shorten the network's own durations. Remove it, or --in-place.")
    with Sandbox(url, network, token) as named:
        stored = _stored_state(named)
        state = given or stored or default
        clock = clock_for(state).for_state(state, interval_s, 1 if in_place else speed)
        if not clock.shortens_durations and (stored is None or in_place or _is_own(network, stored, default)):
            if state is not stored:
                named.post_state(state)
            yield named, state, clock
            return
    with Sandbox(url, f"{network[:_NAME_KEPT]}-simulated-{secrets.token_hex(3)}", token) as copy:
        try:
            copy.post_state(clock.for_controller(state))
        except ControllerError as error:
            if error.status not in (401, 403):
                raise
            fix = "Give the operator's --token, or add --in-place to leave made-up reports in the network itself."
            raise ControllerError(f"This token may not create a copy of {network}. {fix}", error.status) from None
        try:
            yield copy, state, clock
        finally:
            # Still report the score if the controller has stopped.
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
    """Whether the simulator made this network.

    A user's may have a demo's name, and a demo may have been edited. So most of the example's nodes must be in place.
    """
    places = {node.id: node.position for node in stored.nodes}
    kept = sum(places.get(node.id) == node.position for node in default.nodes)
    return network == _OWN or (network in DEMOS and 2 * kept > len(default.nodes))
