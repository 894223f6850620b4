"""Whether the fields, radios and power caps of a report fit the stored network.

A report may give one of the two while the store has the other. So this reads the stored ones and notes how often each
had changed. The report is merged only if those counts are still the same.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ssp_documents.access_fields import foreign_fields, refuse_foreign_fields
from ssp_documents.messages import FieldError, field_name, shown
from ssp_documents.radios import BUILT_IN, Radio, built_in_radio, watts
from ssp_documents.requests import DeviceUpdate
from ssp_documents.state import CAP_TOLERANCE, Device
from ssp_service.control.network import network_key
from ssp_service.store.backend import Backend
from ssp_service.store.staging import pieces
from ssp_solver import InputError, NetworkState

_PAIR = {"radio", "max_power_w"}
_RECORDS_AT_ONCE = 500


@dataclass(frozen=True)
class RadioCheck:
    preconditions: dict[str, str]
    """Fields of the network's `meta`, as they were before anything else was read."""
    refusal: InputError | None = None


@dataclass
class _Claim:
    """The radio and the power cap that a report gives one device, over all its entries."""

    place: int
    given: dict[str, Any]
    is_new: bool
    """The report has removed the device first."""


def foreign_field(updates: Sequence[DeviceUpdate], is_lorawan: bool) -> InputError | None:
    """The first field that a network with this kind of access refuses."""
    foreign = foreign_fields("devices", is_lorawan)
    try:
        for i, update in enumerate(updates):
            if not update.model_fields_set.isdisjoint(foreign):
                refuse_foreign_fields("devices", update.model_fields_set, is_lorawan, ("devices", i))
    except FieldError as error:
        return _refusal(error)
    return None


def _refusal(error: FieldError) -> InputError:
    return InputError.at(field := field_name(error.path), f"{field} {error}")


def gives_radios(updates: Sequence[DeviceUpdate]) -> bool:
    return any(update.model_fields_set & _PAIR for update in updates)


def check_radios(backend: Backend, network: str, updates: Sequence[DeviceUpdate]) -> RadioCheck:
    marks = ["posted_at", "patched_at", *(f"{name}_changes" for name in _PAIR)]
    settings, values = backend.run(
        ("GET", network_key(network, "settings")), ("HMGET", network_key(network, "meta"), *marks)
    )
    mark = {name: value or "" for name, value in zip(marks, values, strict=True)}
    preconditions = {name: mark[name] for name in ("posted_at", "patched_at")}
    if settings is None:
        return RadioCheck(preconditions)
    state, claims = _without_members(settings), _claims(updates)
    fits_all_w = max(map(_lowest_w, [*state.radios.values(), *map(built_in_radio, BUILT_IN)]))
    halves = [
        name
        for name, claim in claims.items()
        if not claim.is_new and len(claim.given) == 1 and claim.given.get("max_power_w", 0) < fits_all_w
    ]
    for lacking in {field for name in halves for field in _PAIR - claims[name].given.keys()}:
        preconditions[f"{lacking}_changes"] = mark[f"{lacking}_changes"]
    stored = dict(_stored_pairs(backend, network, halves))
    replaced = {one.id: one.replaces for one in updates if one.replaces and not stored.get(one.id)}
    of_old = dict(_stored_pairs(backend, network, list(replaced.values())))
    stored |= {name: of_old[old] for name, old in replaced.items() if old in of_old}
    try:
        for i, update in enumerate(updates):
            if update.radio:
                state.check_radio_of(Device(id=update.id, radio=update.radio), ("devices", i))
        for name, claim in claims.items():
            if name in stored or claim.given.get("max_power_w", fits_all_w) < fits_all_w:
                _check_cap(state, Device(id=name, **stored.get(name, {}) | claim.given), claim)
    except FieldError as error:
        return RadioCheck(preconditions, _refusal(error))
    return RadioCheck(preconditions)


_without_members = lru_cache(maxsize=8)(NetworkState.without_members)


def _lowest_w(radio: Radio) -> float:
    return watts(min(radio.powers_dbm)) if radio.powers_dbm else 0


def _claims(updates: Sequence[DeviceUpdate]) -> dict[str, _Claim]:
    claims: dict[str, _Claim] = {}
    for i, update in enumerate(updates):
        if update.remove:
            claims[update.id] = _Claim(i, {}, is_new=True)
        elif given := {name: getattr(update, name) for name in update.model_fields_set & _PAIR}:
            claim = claims.setdefault(update.id, _Claim(i, {}, is_new=False))
            claim.place, claim.given = i, claim.given | given
    return claims


def _stored_pairs(backend: Backend, network: str, ids: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """A silent device returns with its fields, so it counts too."""
    for piece in pieces(ids, lambda _: 1, _RECORDS_AT_ONCE):
        present, retired = backend.run(
            *(("HMGET", network_key(network, part), *piece) for part in ("devices", "retired"))
        )
        for name, *records in zip(piece, present, retired, strict=True):
            if record := records[0] or records[1]:
                fields = json.loads(record)["fields"]
                yield name, {field: json.loads(fields[field]) for field in _PAIR if field in fields}


def _check_cap(state: NetworkState, device: Device, claim: _Claim) -> None:
    path, radio = ("devices", claim.place), state.radio_of(device)
    if "max_power_w" in claim.given:
        state.check_radio_of(device, path)
    elif radio and "max_power_w" in device.model_fields_set and _lowest_w(radio) > device.max_power_w * CAP_TOLERANCE:
        finding = (
            f"is {shown(device.radio)}, whose every level is above the stored max_power_w of {device.max_power_w:g}"
        )
        raise FieldError(
            (*path, "radio"), f"{finding}. Report a max_power_w of {_lowest_w(radio):.8g} or more with it."
        )
