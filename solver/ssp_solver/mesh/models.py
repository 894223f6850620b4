"""Pick the scheduler for a mesh's interference model. No other module of the methods names the models."""

from collections.abc import Callable
from typing import Any

from ssp_solver.mesh.protocol import Scheduler
from ssp_solver.mesh.sinr.scheduler import SinrScheduler
from ssp_solver.mesh.thresholds.scheduler import ThresholdScheduler
from ssp_solver.radio.mesh import MeshGraph
from ssp_solver.radio.sinr import SinrMesh
from ssp_solver.radio.thresholds import ThresholdMesh

_SCHEDULERS: dict[type[MeshGraph], Callable[[Any], Scheduler]] = {
    ThresholdMesh: ThresholdScheduler,
    SinrMesh: SinrScheduler,
}


def scheduler_for(mesh: MeshGraph) -> Scheduler:
    return _SCHEDULERS[type(mesh)](mesh)
