"""Import a project's lists and its survey, with the importers' flags renamed to the project's keys."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from dataclasses import replace
from pathlib import Path

from ssp_documents.base import Document
from ssp_documents.errors import InputError, Mistake
from ssp_documents.project import Project
from ssp_documents.state import NetworkState
from ssp_importers.cells.headings import Overrides
from ssp_importers.lorawan import with_region
from ssp_importers.settings import Settings, radio_named
from ssp_importers.sites.presets import Presets
from ssp_importers.state import import_state
from ssp_importers.surveys.gains import SurveyOptions
from ssp_importers.tables.table import ReadOptions

_OF_FILES = "nodes devices candidates gains band crs decimal encoding quantity percentile tx-power-dbm"
_KEYS = {flag: f"files.{flag.replace('-', '_')}" for flag in _OF_FILES.split()} | {
    "column": "files.columns",
    "base-station": "files.base_stations",
    "radio": "devices.radio",
    "payload-bytes": "devices.payload_bytes",
    "report-interval-s": "devices.report_interval_s",
    "fade-margin-db": "access.fade_margin_db",
    "region": "access.lorawan.region",
    "objective": "policy.objective",
}
_OF_THE_SURVEY = {"column": "files.survey_columns", "gains": "files.survey"}


class Imported(Document):
    state: NetworkState
    notes: list[str]
    rows: list[tuple[str, str, str, int]] = []
    """A section, a column, a value, and how many rows took that value's settings."""

    @property
    def warnings(self) -> list[str]:
        """The notes that tell of rows that were left out or may have been misread."""
        return [note.removeprefix("Warning: ") for note in self.notes if re.match("Warning: |.*: left out ", note)]


@contextmanager
def _naming_keys(keys: dict[str, str]) -> Iterator[list[str]]:
    """Collect the importers' notes. In them and in errors, put the project's keys in place of flags."""

    def renamed(text: str) -> str:
        text = re.sub(r"--column (?:'([^']*)'|([\w.]+=\w+))", rf'"\1\2" in {keys["column"]}', text)
        text = text.replace("--fade-margin-db ", "--fade-margin-db = ")
        return re.sub(r"--([a-z-]+)", lambda flag: keys.get(flag[1], flag[0]), text)

    notes: list[str] = []
    try:
        with redirect_stderr(said := io.StringIO()):
            yield notes
    except InputError as error:
        raise InputError(Mistake(field, renamed(message)) for field, message in error.mistakes) from None
    notes += renamed(said.getvalue()).splitlines()


def _options(project: Project, columns: list[str]) -> tuple[SurveyOptions, ReadOptions]:
    files = project.files
    reading = ReadOptions(Overrides(columns), files.encoding, files.decimal, files.crs)
    return SurveyOptions(files.tx_power_dbm, files.quantity, files.percentile), reading


def _path(name: str | None) -> Path | None:
    return Path(name) if name else None


def _settings(project: Project) -> Settings:
    """What the importer itself must know: the kind of access, and enough to give the right advice."""
    access = project.access
    settings = Settings(mesh_modes="802.11af", objective=project.sections["policy"]["objective"])
    settings = with_region(settings, access.lorawan.region if access.lorawan else None)
    radio = radio_named(access.radio or project.devices.radio, settings.radios)
    return replace(settings, radio=radio, fade_margin_db=access.to_dict().get("fade_margin_db"))


def import_lists(project: Project) -> Imported:
    files, presets = project.files, Presets(project.fleets)
    with _naming_keys(_KEYS) as notes:
        found = import_state(
            _path(files.nodes),
            _path(files.devices),
            files.base_stations,
            files.gains,
            _path(files.band),
            *_options(project, files.columns),
            _settings(project),
            _path(files.candidates),
            presets,
            project.sections,
        )
    if not found["devices"]:
        raise InputError.at("files.devices", 'files.devices gives no device. Name their list: devices = "meters.csv".')
    print(*notes, sep="\n", file=sys.stderr)
    rows = [(*chosen, count) for chosen, count in presets.rows.items()]
    return Imported(state=NetworkState.parse(found), notes=notes, rows=rows)


def import_survey(project: Project) -> Imported:
    """A survey that does not say where its receivers stood was received at the project's nodes and candidates."""
    files = project.files

    def read(nodes: str | None, candidates: str | None) -> Imported:
        scoped = [one for one in files.columns if one.startswith(("nodes.", "candidates.")) and nodes]
        with _naming_keys(_KEYS | _OF_THE_SURVEY) as notes:
            options, stations = _options(project, [*files.survey_columns, *scoped]), files.base_stations * bool(nodes)
            found = import_state(
                _path(nodes), None, stations, files.survey, None, *options, Settings(), _path(candidates)
            )
        # The rest is advice on planning for the survey's own devices, or was said of the lists already.
        notes = [note for note in notes if any(Path(name).name in note for name in files.survey)]
        print(*notes, sep="\n", file=sys.stderr)
        return Imported(state=NetworkState.parse(found), notes=notes)

    try:
        return read(None, None)
    except InputError as error:
        if error.mistakes[0].field != "nodes" or not files.nodes:
            raise
    return read(files.nodes, files.candidates)
