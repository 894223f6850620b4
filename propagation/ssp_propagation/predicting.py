"""From a state, a survey and terrain files to a state with predicted gains."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import fmean

import numpy as np

from ssp_documents.errors import InputError
from ssp_documents.prediction import Accuracy, Prediction, TerrainOptions
from ssp_documents.provenance import NO_SURVEY, Provenance
from ssp_documents.state import Device, NetworkState
from ssp_documents.units import counted, si, some
from ssp_propagation.access import Counts, with_predictions
from ssp_propagation.ground import Flat, standing_on
from ssp_propagation.kriging import learn
from ssp_propagation.limits import outside_limits
from ssp_propagation.links import with_links
from ssp_propagation.readings import Readings
from ssp_propagation.relief import relief_of
from ssp_propagation.sites import Sites, ends_of
from ssp_propagation.sources import FromGround, FromSurvey, Source, hills_db
from ssp_propagation.terrain import Terrain
from ssp_propagation.validation import cross_validate

ACCESS_HZ, MESH_HZ = 868e6, 600e6
"""Where neither state gives a frequency."""
REGIONS_HZ = {"EU868": 868e6, "US915": 915e6, "AU915": 915e6, "AS923": 923e6, "IN865": 865e6}
CLUTTER_M = 10.0
"""ITU-R P.1812's height for suburbs."""
ACCESS_SIGMAS_DB, MESH_SIGMAS_DB = (13, 25), (8, 11)
"""The least standard deviations without a survey: over known terrain, and over ground that is taken as level."""
_CLUTTER_ADVICE = (
    " Clutter that is too high can make gains 30 dB too low: give --clutter-m 3 on open ground, and 10 in a town or a "
    "city."
)


def _frequency_hz(state: NetworkState) -> float | None:
    access = state.access
    return access.frequency_hz or (REGIONS_HZ[access.lorawan.region] if access.lorawan else None)


def _in_gains(devices: Sequence[Device], state: NetworkState) -> list[Device]:
    """The devices as their gains count them. LoRaWAN's powers are EIRP, which includes peak gain and feeder."""
    is_eirp = state.access.lorawan is not None
    bare = {"antenna_dbi": 0.0, "feeder_loss_db": 0.0}
    return [
        one.model_copy(update=bare) if is_eirp and one.antenna_dbi != one.feeder_loss_db else one for one in devices
    ]


def _as_surveyed(state: NetworkState) -> NetworkState:
    return state.model_copy(update={"devices": _in_gains(state.devices, state)})


class Predictor:
    """What was learnt from the readings and the ground. It can be asked about more devices than the state's own."""

    def __init__(
        self,
        state: NetworkState,
        survey: NetworkState | None,
        terrain: Sequence[Path | str],
        clutter_m: float,
        say: Callable[[str], None],
        options: TerrainOptions | None = None,
    ) -> None:
        if not 0 <= clutter_m <= 500:
            raise InputError.at("clutter_m", f"The clutter height is {clutter_m:g} m. Give 0 to 500.")
        self._state, self._say, self._clutter_m = state, say, clutter_m
        self._sites = sites = Sites.of(_as_surveyed(state), survey and _as_surveyed(survey))
        self._terrain: Terrain | None = None
        self._terrain_names = [Path(file).name for file in terrain]
        self._accuracy: Accuracy | None = None
        self._warnings = list(sites.warnings)
        if terrain:
            say("reading the terrain")
            devices = ends_of(sites.plane, [device for device in state.devices if device.position])
            xy_m = np.vstack([sites.receivers.xy_m, sites.measured_at.xy_m, devices.xy_m])
            # A coverage picture shows a little more than the sites.
            margin_m = max(0.1 * float(np.ptp(xy_m, axis=0).max()), 250)
            self._terrain = Terrain.read(terrain, sites.plane, np.unique(xy_m, axis=0), margin_m, options)
            self._warnings += self._terrain.notes
        survey_hz = _frequency_hz(survey) if survey else None
        self._access_hz = _frequency_hz(state) or survey_hz or ACCESS_HZ
        self._source: Source = (
            self._learn(survey_hz or self._access_hz)
            if len(sites.measured_db)
            else self._from_ground(self._access_hz, ACCESS_SIGMAS_DB)
        )

    def _from_ground(self, frequency_hz: float, sigmas_db: tuple[float, float]) -> FromGround:
        return FromGround(self._sites.receivers, self._terrain or Flat(), frequency_hz, self._clutter_m, *sigmas_db)

    def _learn(self, survey_hz: float) -> FromSurvey:
        sites, gain_db = self._sites, self._sites.measured_db.copy()
        if abs(shift_db := 20 * np.log10(survey_hz / self._access_hz)) > 0.5:
            gain_db[sites.from_survey] += shift_db
            self._warnings.append(
                f"The survey is at {si(survey_hz, 'Hz')}, and the network at {si(self._access_hz, 'Hz')}. Its gains "
                f"were shifted by {shift_db:+.1f} dB, as in free space. Real ground may differ more."
            )
        self._say(f"learning from {len(gain_db):,} readings")
        hills = hills_db(self._terrain, sites.measured_at, sites.receivers[sites.measured_by], self._access_hz)
        places, receivers = (standing_on(self._terrain, ends) for ends in (sites.measured_at, sites.receivers))
        readings = Readings(places, sites.measured_by, gain_db, hills, receivers)
        model = learn(readings, self._access_hz)
        if tested := cross_validate(readings, model, self._state.policy.reliability):
            self._accuracy = Accuracy(**asdict(tested))
        else:
            self._warnings.append("The survey is too small to measure the error. That takes 20 readings, spread out.")
        return FromSurvey(model, sites.receivers, self._terrain, len(readings))

    def predicted(self, devices: Sequence[Device]) -> list[Device]:
        return self._with_predictions(devices)[0]

    def _with_predictions(self, devices: Sequence[Device]) -> tuple[list[Device], Counts]:
        found, counts = with_predictions(_in_gains(devices, self._state), self._sites, self._source, self._say)
        for u, one in enumerate(devices):
            if found[u].own_gain_db != one.own_gain_db:
                found[u] = one.model_copy(update={"predicted_gains": found[u].predicted_gains})
        return found, counts

    def _doubts(self, counts: Counts) -> list[str]:
        if counts.gains and not len(self._sites.measured_db):
            return [NO_SURVEY + _CLUTTER_ADVICE * (self._clutter_m > 3)]
        gains, beyond, wholly = counts
        among = f", among them every gain of {counted(wholly, 'device')}" * bool(wholly)
        return [
            f"Extrapolating for {beyond:,} of {counted(gains, 'gain')}{among}. They are far from any "
            "reading, or at a distance or a height that the survey lacks, so the measured error may not hold for them."
        ] * bool(beyond)

    def prediction(self, survey_name: str | None = None) -> Prediction:
        state = self._state
        devices, counts = self._with_predictions(state.devices)
        self._say("predicting mesh links")
        centres_hz = [(channel.low_hz + channel.high_hz) / 2 for channel in state.channels or ()]
        mesh_hz = state.mesh.frequency_hz or max(fmean(centres_hz or [MESH_HZ]), 1e6)
        mesh, how, mesh_warnings = with_links(state.mesh, self._sites.nodes, self._from_ground(mesh_hz, MESH_SIGMAS_DB))
        warnings = self._warnings + self._doubts(counts) + mesh_warnings
        if counts.gains and (self._terrain or not len(self._sites.measured_db)):
            predicted = [one for one in devices if one.position and one.predicted_gains]
            warnings += outside_limits("Devices' gains", self._access_hz, [*self._sites.nodes, *predicted])
        if any(link.sigma_db for link in mesh.links):
            warnings += outside_limits("Mesh links", mesh_hz, self._sites.nodes)
        for kind, unplaced in (
            ("node", [node.id for node in state.nodes if not node.position]),
            ("device", [one.id for one in state.devices if not one.position and one.gains_db is None]),
        ):
            if unplaced:
                warnings.append(f"No prediction for {counted(len(unplaced), kind)} with no position: {some(unplaced)}.")
        heights = [f"The terrain's heights are {some(self._terrain.ranges)}."] if self._terrain else []
        provenance = Provenance(
            terrain=self._terrain_names,
            survey=survey_name,
            readings=len(self._sites.measured_db),
            accuracy=self._accuracy,
            **counts._asdict(),
            assumptions=[
                f"Devices' gains come from {self._source.describe()}",
                f"Mesh links come from {how}",
                *heights,
            ],
            warnings=warnings,
            relief=relief_of(self._terrain, self._sites.plane) if self._terrain else None,
        )
        return Prediction(
            state=state.model_copy(update={"devices": devices, "mesh": mesh, "provenance": provenance}),
            accuracy=self._accuracy,
            assumptions=provenance.assumptions,
            warnings=warnings,
        )


def predict(
    state: NetworkState,
    survey: NetworkState | None = None,
    terrain: Sequence[Path | str] = (),
    *,
    clutter_m: float = CLUTTER_M,
    terrain_options: TerrainOptions | None = None,
    on_progress: Callable[[str], None] | None = None,
) -> Prediction:
    """Predict the gains that nobody has measured, replacing earlier predictions.

    It learns from the devices that have a position and `gains_db`, in `state` and in `survey`. Without any, and for
    mesh links, it computes the diffraction over the `terrain` files, with buildings or trees `clutter_m` high.
    """
    files = [terrain] if isinstance(terrain, str | Path) else terrain
    return Predictor(state, survey, files, clutter_m, on_progress or (lambda stage: None), terrain_options).prediction()
