"""Jobs that take a request's body. They run in whichever process suits its size."""

from typing import Any, TypeVar

from ssp_api.work.places import is_small
from ssp_documents.answers import Job, Posted, Receipt
from ssp_documents.base import Document
from ssp_documents.decoding import decode_json
from ssp_documents.requests import Report, VerifyRequest
from ssp_documents.tokens import NewToken, ServiceTokenRequest, TokenRequest
from ssp_service.errors import BusyError, NotFoundError
from ssp_service.intake.node_rights import check_speaks_for
from ssp_service.intake.reclaims import not_applied
from ssp_service.intake.sizes import check_nesting, check_size
from ssp_service.store import Store
from ssp_service.what_ifs.kinds import Placing, Solving
from ssp_solver import InputError, NetworkState, Verdict, verify

D = TypeVar("D", bound=Document)
Body = list[bytearray]
"""In pieces, since joining a large one would stall the event loop."""


def replace_state(store: Store, body: Body, network: str) -> tuple[Posted, int]:
    """Also gives the number of devices."""
    state = _parse(store, _decode(body), NetworkState)
    return store.states.replace(network, state), len(state.devices)


def merge_report(store: Store, body: Body, network: str, key: str | None, node: str | None) -> Receipt:
    """`node` is the one that the sender's token is tied to, if any."""
    data = _decode(body)
    body.clear()
    note = not_applied(data)
    try:
        report = _parse(store, data, Report)
        del data  # Of a large report, this is a hundred megabytes.
        if node is not None:
            check_speaks_for(node, report)
        return store.states.report(network, report, key, only_restricts=node is not None)
    except (InputError, NotFoundError, BusyError) as refusal:
        if note:
            refusal.add_note(note)
        raise


def find_reclaim(store: Store, body: Body) -> str | None:
    return not_applied(_decode(body))


def submit_solve(store: Store, body: Body) -> Job:
    return store.solves.submit(_parse(store, _decode(body), Solving))


def submit_placement(store: Store, body: Body) -> Job:
    return store.solves.submit(_parse(store, _decode(body), Placing))


def issue_token(store: Store, body: Body, network: str | None) -> NewToken:
    if network:
        return store.tokens.issue(network, _parse(store, _decode(body), TokenRequest))
    wanted = _parse(store, _decode(body), ServiceTokenRequest)
    return store.tokens.issue(None, TokenRequest(label=wanted.label, read_only=True))


def verify_claim(store: Store, body: Body) -> Verdict:
    claim = _parse(store, _decode(body), VerifyRequest)
    return verify(claim.state, claim.allocation)


def verify_small_claim(store: Store, body: Body) -> Verdict | None:
    """None if the network is not small: a short body can hold a mesh that takes seconds to check."""
    claim = _parse(store, _decode(body), VerifyRequest)
    return verify(claim.state, claim.allocation) if is_small(len(claim.state.devices), len(claim.state.nodes)) else None


def _decode(body: Body) -> Any:
    return decode_json(b"".join(body))


def _parse(store: Store, data: Any, model: type[D]) -> D:
    if not isinstance(data, dict):
        raise InputError.at("", "The body is not a JSON object. Write one: {...}.")
    check_nesting(data, store.limits)
    check_size(data, store.limits)
    return model.parse(data)
