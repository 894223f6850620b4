"""Validate a device-to-node association that the caller supplies."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator

from ssp_documents.base import Id, Input, without_nulls
from ssp_documents.errors import InputError
from ssp_documents.messages import shown
from ssp_documents.state import NetworkState


class _Given(Input):
    association: Annotated[dict[Id, Id], BeforeValidator(without_nulls)]


def read_association(state: NetworkState, given: Mapping[str, str]) -> dict[str, str]:
    """Return nodes by device, with ids as text. Raises `InputError` for an id that the state does not have."""
    association = _Given.parse({"association": dict(given) if isinstance(given, Mapping) else given}).association
    devices, nodes = {device.id for device in state.devices}, {node.id for node in state.nodes}
    for device, node in association.items():
        field = f"association.{device}"
        if device not in devices:
            raise InputError.at(field, f"association names the unknown device {shown(device)}. Correct or remove it.")
        if node not in nodes:
            raise InputError.at(field, f"{field} names the unknown node {shown(node)}. Write the id of one of nodes.")
    return association
