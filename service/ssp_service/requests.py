"""Decode a request's body, check it against the limits and the sender's rights, and apply it to the store."""

from typing import Any, TypeVar

from ssp_documents.answers import Job, Posted, Receipt
from ssp_documents.base import Document
from ssp_documents.decoding import decode_json
from ssp_documents.patch import StatePatch
from ssp_documents.requests import Report, VerifyRequest
from ssp_documents.tokens import NewToken, ServiceTokenRequest, TokenRequest
from ssp_service.errors import BusyError, NotFoundError
from ssp_service.intake.node_rights import check_node_rights
from ssp_service.intake.sizes import check_nesting, check_size, is_small
from ssp_service.live import Store
from ssp_service.live.states import Conditions
from ssp_service.what_ifs.protocol import WhatIf
from ssp_solver import InputError, NetworkState, Verdict, verify

D = TypeVar("D", bound=Document)
Body = list[bytearray]
"""JSON bytes in chunks. They are joined here, since joining a large body would stall the API's event loop."""
_NOT_APPLIED = 'The {} in this report was not applied. Send it alone: {{"band": {}}}.'


def replace_state(store: Store, body: Body, network: str, conditions: Conditions) -> tuple[Posted, int]:
    """Return the receipt and the number of devices."""
    state = _parse(store, _decode(body), NetworkState)
    return store.states.replace(network, state, *conditions), len(state.devices)


def patch_state(store: Store, body: Body, network: str, conditions: Conditions) -> Posted:
    return store.states.patch(network, _parse(store, _decode(body), StatePatch), *conditions)


def merge_report(store: Store, body: Body, network: str, key: str | None, node: str | None) -> Receipt:
    """If the sender's token is restricted to one node, `node` is its id."""
    data = _decode(body)
    body.clear()
    note = _not_applied_warning(data)
    try:
        report = _parse(store, data, Report)
        del data  # A large report takes 100 MB as decoded JSON.
        if node is not None:
            check_node_rights(node, report)
        return store.states.report(network, report, key, only_restricts=node is not None)
    except (InputError, NotFoundError, BusyError) as refusal:
        if note:
            refusal.add_note(note)
        raise


def warning_if_rejected(store: Store, body: Body) -> str | None:
    return _not_applied_warning(_decode(body))


def submit_what_if(store: Store, body: Body, what: type[WhatIf]) -> Job:
    return store.solves.submit(what.parse(_within_limits(store, _decode(body))))


def issue_token(store: Store, body: Body, network: str | None) -> NewToken:
    if network:
        return store.tokens.issue(network, _parse(store, _decode(body), TokenRequest))
    wanted = _parse(store, _decode(body), ServiceTokenRequest)
    return store.tokens.issue(None, TokenRequest(label=wanted.label, read_only=True))


def verify_claim(store: Store, body: Body) -> Verdict:
    claim = _parse(store, _decode(body), VerifyRequest)
    return verify(claim.state, claim.allocation)


def verify_small_claim(store: Store, body: Body) -> Verdict | None:
    """Return None for a large network: even a short body can describe a mesh that takes seconds to verify."""
    claim = _parse(store, _decode(body), VerifyRequest)
    return verify(claim.state, claim.allocation) if is_small(len(claim.state.devices), len(claim.state.nodes)) else None


def _not_applied_warning(report: Any) -> str | None:
    """Warn that a rejected report's reclaim or power limit was not applied. `report` is unvalidated JSON."""
    band = report.get("band") if isinstance(report, dict) else None
    if not isinstance(band, dict):
        return None
    if band.get("reclaimed") is True:
        return _NOT_APPLIED.format("reclaim", '{"reclaimed": true}')
    given = band.get("channels")
    channels = [entry for entry in (given if isinstance(given, list) else [given]) if isinstance(entry, dict)]
    if any(channel.get("reclaimed") is True or channel.get("reclaimed_at") for channel in channels):
        return _NOT_APPLIED.format("reclaim", '{"channels": [{"id": …, "reclaimed": true, "nodes": […]}]}')
    if any(channel.get("max_power_dbm") is not None for channel in channels):
        return _NOT_APPLIED.format("power limit", '{"channels": [{"id": …, "max_power_dbm": {…}}]}')
    return None


def _decode(body: Body) -> Any:
    return decode_json(b"".join(body))


def _parse(store: Store, data: Any, model: type[D]) -> D:
    return model.parse(_within_limits(store, data))


def _within_limits(store: Store, data: Any) -> dict[str, Any]:
    if not isinstance(data, dict):
        raise InputError.at("", "The body is not a JSON object. Write one: {...}.")
    check_nesting(data, store.limits)
    check_size(data, store.limits)
    return data
