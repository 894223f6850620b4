"""A part of a state, and how it is merged into the whole."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import ConfigDict, model_validator

from ssp_documents.base import Document, Flag, Id, Input, check_unique
from ssp_documents.messages import FieldError

Fields = dict[str, Any]


class _KeepsNulls(Document):
    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, data: Any) -> Any:
        """In a patch, `null` restores a default."""
        return data


class EntryPatch(_KeepsNulls):
    """The fields to change in a node, a device or a channel. An unknown id adds one."""

    model_config = ConfigDict(extra="allow")

    id: Id
    remove: Flag | None = None

    @property
    def given(self) -> Fields:
        return {"id": self.id} | (self.model_extra or {})


def check_replacement(name: str, replaces: str | None, remove: bool | None) -> None:
    if replaces == name:
        raise FieldError(("replaces",), "is the device's own id. Name the old device here, and the new one as id.")
    if replaces and remove:
        raise FieldError(("replaces",), "is given with remove. The old device is removed anyway, so leave remove out.")


class DevicePatch(EntryPatch):
    """The fields to change in a device. An unknown id adds one."""

    replaces: Id | None = None
    """That device is gone. This one takes its block, and its gains and other fields unless it has its own."""

    @model_validator(mode="after")
    def _replaces_another(self) -> Self:
        check_replacement(self.id, self.replaces, self.remove)
        return self


class BandPatch(_KeepsNulls):
    """The fields to change in the band."""

    model_config = ConfigDict(extra="allow")

    channels: list[EntryPatch] | None = None


class StatePatch(_KeepsNulls, Input):
    """A part of a state. Its fields are those of a state, and are checked once they have been merged into it."""

    nodes: list[EntryPatch] | None = None
    devices: list[DevicePatch] | None = None
    radios: Fields | None = None
    access: Fields | None = None
    mesh: Fields | None = None
    band: BandPatch | None = None
    policy: Fields | None = None
    stored: list[Any] | None = None
    """It is ignored."""
    provenance: Fields | None = None
    """It is ignored."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_silence(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.get("silent") is not None:
            raise FieldError(("silent",), "cannot be patched. Remove it, and name silent devices under devices.")
        return data

    @model_validator(mode="after")
    def _names_each_entry_once(self) -> Self:
        for section, entries in self.entries().items():
            check_unique(section, (entry.id for entry in entries))
        return self

    def entries(self) -> dict[str, list[EntryPatch]]:
        """The lists that merge by id, by their path in a state."""
        channels = self.band.channels if self.band else None
        return {"nodes": self.nodes or [], "devices": [*(self.devices or ())], "band.channels": channels or []}

    def sections(self) -> Fields:
        """The parts that merge field by field."""
        named = self.model_fields_set - {"nodes", "devices", "stored", "provenance"}
        given = {name: getattr(self, name) for name in named}
        if band := self.band:
            drops_channels = "channels" in band.model_fields_set and band.channels is None
            given["band"] = (band.model_extra or {}) | ({"channels": None} if drops_channels else {})
        return given

    def names(self, section: str, field: str) -> bool:
        """Whether it sets this field, or restores its default."""
        given = self.sections().get(section, {})
        return given is None or field in given


def merged(old: Mapping[str, Any], given: Mapping[str, Any]) -> Fields:
    """Objects merge field by field, and `null` removes a field. Anything else replaces what was there."""
    result = dict(old)
    for name, value in given.items():
        if value is None:
            result.pop(name, None)
        elif isinstance(value, dict):
            earlier = result.get(name)
            is_another_law = name == "bandwidth" and isinstance(earlier, dict) and _differ_in_kind(earlier, value)
            starts_afresh = not isinstance(earlier, dict) or name == "position" or is_another_law
            result[name] = merged({} if starts_afresh else result[name], value)
        else:
            result[name] = value
    return result


def _differ_in_kind(old: Fields, given: Fields) -> bool:
    return "kind" in given and given["kind"] != old.get("kind")


def merged_by_id(old: list[Fields], given: list[EntryPatch]) -> list[Fields]:
    entries = {entry["id"]: entry for entry in old}
    for entry in given:
        if entry.remove:
            entries.pop(entry.id, None)
        else:
            entries[entry.id] = merged(entries.get(entry.id, {}), entry.given)
    return list(entries.values())
