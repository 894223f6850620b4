"""A project: the files and the settings of one plan, as `ssp plan` reads them from TOML."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ssp_documents.band import Band
from ssp_documents.base import WHOLE, Flag, Id, Input, Number
from ssp_documents.errors import InputError
from ssp_documents.forecast import FORECAST_TIME_LIMIT_S, Scenario
from ssp_documents.mesh import Mesh
from ssp_documents.messages import FieldError
from ssp_documents.nodes import Device, Node
from ssp_documents.prediction import TerrainOptions
from ssp_documents.quantities import PLACING_TIME_LIMIT_S, Money, Seconds
from ssp_documents.radios import Radio
from ssp_documents.state import Access, NetworkState, Policy

Fields = dict[str, Any]
Name = Annotated[str, Field(strict=True, min_length=1, max_length=1000)]
Names = Annotated[list[Name], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
"""One name may stand for a list of one."""
_WattHours = Annotated[Number, Field(gt=0, le=1e9)]
_ONLY_IN_A_ROW = ("id", "role", "position", "gains_db", "predicted_gains", "allowed_nodes", "address", "replaces")
_USUAL: dict[str, Fields] = {"mesh": {"modes": "802.11af", "power_control": True}, "policy": {"objective": "battery"}}
"""Where a project's defaults differ from a state's."""


class Preset(Input):
    """Fields for many devices or nodes at once."""

    @model_validator(mode="before")
    @classmethod
    def _suits_many(cls, data: Any) -> Any:
        for name in _ONLY_IN_A_ROW if isinstance(data, dict) else ():
            if name in data:
                raise FieldError((name,), "cannot be set for many at once. Remove it.")
            for joules in ("battery_j", "battery_full_j"):
                if {joules, f"{joules[:-1]}wh"} <= data.keys():
                    raise FieldError((joules,), f"says the same as {joules[:-1]}wh. Remove one of the two.")
        return data

    @property
    def fields(self) -> Fields:
        """As a state has them."""
        given = self.model_dump(mode="json", exclude_unset=True, exclude={"by"})
        in_joules = {f"{name[:-2]}j": 3600 * given.pop(name) for name in list(given) if name.endswith("_wh")}
        return given | in_joules


class DevicePreset(Preset, Device):
    id: Id = "any"
    battery_wh: _WattHours | None = None
    battery_full_wh: _WattHours | None = None


class NodePreset(Preset, Node):
    id: Id = "any"
    role: Literal["base_station", "router", "candidate"] = "candidate"


class DeviceFleet(DevicePreset):
    by: dict[str, dict[str, DevicePreset]] = {}
    """By a column's heading, and then by the value in it."""


class NodeFleet(NodePreset):
    by: dict[str, dict[str, NodePreset]] = {}


Fleet = DeviceFleet | NodeFleet


def presets_of(section: str, fleet: Fleet) -> Iterator[tuple[str, Preset]]:
    """The fleet's defaults and the settings for each value, with their keys."""
    yield section, fleet
    for column, values in fleet.by.items():
        yield from ((f"{section}.by.{column}.{value}", preset) for value, preset in values.items())


class Files(Input):
    """Named from the project file's folder. Most are flags of `ssp import state`."""

    nodes: Name | None = None
    devices: Name | None = None
    candidates: Name | None = None
    gains: Names = []
    """Measured at the devices themselves."""
    survey: Names = []
    """Measured elsewhere, to learn from."""
    terrain: Names = []
    band: Name | None = None
    base_stations: Annotated[list[Id], BeforeValidator(lambda ids: ids if isinstance(ids, list) else [ids])] = []
    columns: Names = []
    survey_columns: Names = []
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    crs: Name | None = None
    tx_power_dbm: Annotated[Number, Field(ge=-100, le=100)] | None = None
    quantity: Literal["rssi", "path_loss", "gain"] | None = None
    percentile: Annotated[int, Field(strict=True, ge=0, le=100), WHOLE] | None = None

    def named(self, *keys: str) -> list[tuple[str, str]]:
        """The files under these keys, each with its key."""
        given = ((key, getattr(self, key) or []) for key in keys)
        return [(key, name) for key, names in given for name in ([names] if isinstance(names, str) else names)]


class Predicting(TerrainOptions):
    clutter_m: Annotated[Number, Field(ge=0, le=500)] = 10
    skip: Flag = False
    """Plan on the measured gains and the path-loss law alone."""


class Placing(Input):
    """The arguments of `place`, which checks how they combine."""

    budget: Money | None = None
    years: Number | None = None
    visit_cost: Number | None = None
    unserved_cost: Number | None = None
    discount: Number = 0
    survive_failure: Flag = False
    min_life_years: Number | None = None
    grid_m: Annotated[Number, Field(gt=0)] | None = None
    time_limit_s: Seconds = PLACING_TIME_LIMIT_S


class Assessing(Input):
    time_limit_s: Seconds = 30


class Forecasting(Scenario):
    days: Annotated[Number, Field(gt=0, le=36_525)] = 30
    """A year of a large network takes minutes, and the costs do not come from it."""
    time_limit_s: Seconds = FORECAST_TIME_LIMIT_S


class Project(Input):
    name: Name | None = None
    currency: Annotated[str, Field(strict=True, min_length=1, max_length=20)] | None = None
    files: Files
    devices: DeviceFleet = DeviceFleet()
    nodes: NodeFleet = NodeFleet()
    candidates: NodeFleet = NodeFleet()
    radios: dict[Id, Radio] = {}
    access: Access = Access()
    mesh: Mesh = Mesh()
    band: Band | None = None
    policy: Policy = Policy()
    prediction: Predicting = Predicting()
    placement: Placing = Placing()
    assessment: Assessing = Assessing()
    forecast: Forecasting = Forecasting()

    @model_validator(mode="before")
    @classmethod
    def _has_no_key_of_another_table(cls, data: Any) -> Any:
        """In TOML it is easy to write a key under the wrong heading."""
        kinds = {name: type(field.default) for name, field in cls.model_fields.items()} | {"files": Files}
        homes = {"": cls} | {name: kind for name, kind in kinds.items() if issubclass(kind, Input)}
        for table, model in homes.items() if isinstance(data, dict) else ():
            given = data.get(table) if table else data
            for key in given.keys() - model.model_fields.keys() if isinstance(given, dict) else ():
                right = [
                    f"under [{name}]" if name else "to the top" for name in homes if key in homes[name].model_fields
                ]
                if right:
                    raise FieldError((table, key)[not table :], f"is in the wrong place. Move it {' or '.join(right)}.")
        return data

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        files = self.files
        if not (files.nodes or files.gains):
            raise FieldError(("files", "nodes"), 'is missing. Name the list of base stations: nodes = "sites.csv".')
        if self.band and files.band:
            raise FieldError(("files", "band"), "takes the place of [band]. Remove one of the two.")
        if not (self.band or files.band):
            example = '[band] with bandwidth = { kind = "fixed", hz = 6e6 }'
            raise FieldError(("band",), f"is missing, so no router could relay. Add {example}, or files.band.")
        if self.prediction.skip and (unused := files.named("survey", "terrain")):
            raise FieldError(("files", unused[0][0]), "is of no use with prediction.skip. Remove one of the two.")
        self._check_as_a_state()
        return self

    @property
    def fleets(self) -> dict[str, Fleet]:
        return {"nodes": self.nodes, "candidates": self.candidates, "devices": self.devices}

    @property
    def sections(self) -> dict[str, Fields]:
        """The sections that go into the state."""
        given = self.to_dict()
        found = {name: _USUAL.get(name, {}) | given.get(name, {}) for name in ("radios", "access", "mesh", "policy")}
        return found | {"band": given.get("band", {})}

    def _check_as_a_state(self) -> None:
        """Try each preset in a state, so that a mistake is named by its key and not by the first row that takes it."""
        sections = {name: self.sections[name] for name in ("radios", "access", "policy")}
        for section, fleet in self.fleets.items():
            for key, preset in presets_of(section, fleet):
                node, device, fields = {"id": "any", "role": "base_station"}, {"id": "any"}, preset.fields
                if section == "devices" and not self.access.lorawan:
                    fields.pop("payload_bytes", None)
                (device if section == "devices" else node).update(fields)
                try:
                    NetworkState.parse({"nodes": [node], "devices": [device], **sections})
                except InputError as error:
                    field, message = error.mistakes[0]
                    path = field.replace("devices[0]", key).replace("nodes[0]", key)
                    raise FieldError(path.split("."), message.removeprefix(f"{field} ")) from None
