"""Algorithm 1: the parametric subtractive outer loop."""

from dataclasses import dataclass

import numpy as np

from ssp_documents.parametric import OuterStep, ParametricOptions, Stage
from ssp_solver.arrays import Floats
from ssp_solver.budget import Budget
from ssp_solver.parametric.inner import Guess, InnerStep
from ssp_solver.parametric.relaxation import Point, Relaxation

_UNTIL: dict[Stage, float] = {"relaxed": 0.6, "asso": 0.8, "rnd": 0.95}
_FIRST_RADIUS: dict[Stage, float] = {"relaxed": 1.0, "asso": 1.0, "rnd": 0.3}


@dataclass(frozen=True)
class Converged:
    point: Point
    """The best point visited."""
    alpha: Floats
    beta: Floats
    trace: list[OuterStep]


def algorithm_1(
    relaxation: Relaxation, start: Guess, stage: Stage, options: ParametricOptions, budget: Budget
) -> Converged:
    """The inner objective is linear in power at low SNR, so an unbounded step would swing between silence and full
    power for ever. Each step therefore stays in a region around the last point, and the region shrinks."""
    inner, weight = InnerStep(relaxation, options), relaxation.network.weight
    best = point = inner.feasible(start, 0 * weight, weight)
    alpha, beta = relaxation.parameters(point)
    trace: list[OuterStep] = []
    for t in range(options.outer_iterations):
        region, guesses = relaxation.region(point, _FIRST_RADIUS[stage] * options.shrink**t), []
        if budget.spent(_UNTIL[stage]):
            break
        for guess in inner.guesses(alpha, beta, region, budget):
            guesses.append(guess)
            if budget.spent(_UNTIL[stage]):
                break
        if not guesses:
            continue
        point = inner.feasible(guesses[-1], alpha, beta)
        best = max(best, point, key=relaxation.value)
        target_alpha, target_beta = relaxation.parameters(point)
        alpha_step, beta_step = options.outer_step * (target_alpha - alpha), options.outer_step * (target_beta - beta)
        alpha, beta = alpha + alpha_step, beta + beta_step
        change = float(max(np.abs(alpha_step).max() / (alpha.max() or 1), np.abs(beta_step / beta).max()))
        trace.append(
            OuterStep(
                stage=stage,
                value=relaxation.value(point),
                mean_alpha_bits_per_j=alpha.mean(),
                mean_draw_w=(weight / beta).mean(),
                change=change,
                inner_iterations=len(guesses),
            )
        )
        budget.report(f"{stage}, outer iteration {t + 1}")
        if change <= options.outer_threshold:
            break
    return Converged(best, alpha, beta, trace)
