"""The preconditions of a request, by RFC 9110."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from ssp_documents.units import some
from ssp_service.control.network import StoredNetwork
from ssp_service.control.spectrum.grants import grants_of
from ssp_service.errors import StateChangedError


class Conditions(NamedTuple):
    """The values of two headers."""

    if_match: str | None = None
    if_none_match: str | None = None

    @property
    def are_given(self) -> bool:
        return self != Conditions()

    def refusal(self, network: str, *tags: str) -> StateChangedError | None:
        """`tags` are those that hold now, and none if there is no such network."""
        if self.if_match is not None and not (tags and _listed(self.if_match) & {"*", *tags}):
            if _weakly_listed(self.if_match) & {*tags}:
                return StateChangedError(
                    "If-Match has a weak tag, which never matches, so nothing was changed. "
                    "A proxy that compresses answers adds the W/. Read the state again, and send its ETag without that."
                )
            return StateChangedError.of(network, exists=bool(tags))
        if self.is_held_already(*tags):
            return StateChangedError(
                f"Network {network} exists, and If-None-Match matches it, so nothing was changed. "
                "Choose another name, or leave the header out."
            )
        return None

    def is_held_already(self, *tags: str) -> bool:
        return bool(tags and _weakly_listed(self.if_none_match or "") & {"*", *tags})

    def refusal_of_edit(self, net: StoredNetwork) -> StateChangedError | None:
        """For a patch or a deletion. Ask only while the backlog is empty."""
        return self.refusal(net.name, *((net.etag, net.edit_tag) if net.exists else ()))

    def refusal_of_post(self, net: StoredNetwork, grants: Mapping[str, datetime | None]) -> StateChangedError | None:
        """A renewal leaves the ETag alone, so a state that was read before it is known by its earlier grants."""
        refusal = self.refusal(net.name, *([net.etag] if net.exists else []))
        if refusal or net.renewed_at <= net.edited_at or net.etag not in _listed(self.if_match or ""):
            return refusal
        ends_s = grants_of(net)
        if undone := [node for node, end in grants.items() if end and end.timestamp() < ends_s.get(node, 0) - 1e-3]:
            return StateChangedError(
                f"This state would undo the renewal of the grant of {some(undone)}, so nothing was changed. "
                "Read the state again. To end a grant sooner, use a patch."
            )
        return None


def _listed(header: str) -> set[str]:
    return {tag.strip() for tag in header.split(",")}


def _weakly_listed(header: str) -> set[str]:
    return {tag.removeprefix("W/") for tag in _listed(header)}
