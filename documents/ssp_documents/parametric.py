"""The `parametric` method's options, and the trace of a run."""

from typing import Annotated, Literal

from pydantic import Field

from ssp_documents.base import WHOLE, Document, Input, Number

Share = Annotated[Number, Field(gt=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1, le=100_000), WHOLE]
Stage = Literal["relaxed", "asso", "rnd"]


class ParametricOptions(Input):
    """Steps and thresholds are relative, so they suit any units."""

    inner: Literal["dual", "joint"] = "dual"
    """The paper's dual decomposition, or one convex solve of the same problem."""
    link_sets: Literal["sio", "all"] = "sio"
    """Critical MISs by scheduling-index ordering, or every MIS of a small mesh."""
    nodes_a_device: Count = 3
    """How many of its strongest routers a device may use, beside its best base station."""
    inner_step: Share = 0.3
    """δ: the first subgradient step, as a share of β. Step s is δ/√s."""
    inner_threshold: Share = 0.005
    """ε: the inner loop ends when no multiplier moves by more than this share of β."""
    inner_iterations: Count = 20
    outer_step: Share = 0.9
    """ξ: the step size of the α and β updates."""
    outer_threshold: Share = 0.01
    """σ: the outer loop ends when no α or β moves by more than this share of its scale."""
    outer_iterations: Count = 60
    shrink: Share = 0.85
    """The factor by which each outer iteration narrows the region that the inner step may search."""


class OuterStep(Document):
    stage: Stage
    value: Number
    """The objective after this iteration."""
    mean_alpha_bits_per_j: Number
    mean_draw_w: Number
    """The mean power drawn, ω/β."""
    change: Number
    """The largest relative change of α or β, which is compared with σ."""
    inner_iterations: int


class ParametricRun(Document):
    """The objective after each stage. `relaxed` is a local optimum of the relaxation, and bounds nothing."""

    relaxed: Number
    asso: Number
    rnd: Number
    link_sets: int
    trace: list[OuterStep]
