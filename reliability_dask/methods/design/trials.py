"""What the designs that whole searches have been run on say, with no local model of g."""

import math

import numpy as np

from reliability_dask.methods.design import regression
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.regression import LocalModel
from reliability_dask.methods.design.state import DesignState, TrialResult
from reliability_dask.records.arrays import Vector

NOISE_WINDOW = 4.0  # standard deviations of β
MISSES_BEFORE_WIDENING = 2  # a search's own error may be as great as the tolerance
TIE = 0.1  # of the tolerance: a choice that meets its target exactly is not to fail by rounding
PROBE_STEP, PROBE_REACH = 0.5, 2.0  # in units of size: a difference of β, and how near it has to be to count


def window(problem: DesignProblem, state: DesignState) -> Vector:
    """By requirement: how far above its target an active β may end."""
    widening = np.where(state.misses >= MISSES_BEFORE_WIDENING, 2.0, 1.0)
    smooth = np.maximum(problem.tolerance * widening, NOISE_WINDOW * state.noise) * (1 + problem.costs.has_objective)
    edges = np.fmax.reduce([smooth / 2, *(trial.edge_errors for trial in state.trials[-1:])])
    return np.where(state.has_edge, 2 * edges, smooth)


def aims(problem: DesignProblem, window: Vector) -> Vector:
    """The middle of the window, so that the answer ends on the safe side. A choice cannot aim."""
    return problem.targets + (-TIE * problem.tolerance if problem.is_discrete else window / 2)


def is_within(problem: DesignProblem, trial: TrialResult, window: Vector) -> bool:
    """Whether every target is met, and one of them with no more to spare than its window."""
    return not shortfall(problem, trial) and bool((trial.betas <= problem.targets + window).any())


def shortfall(problem: DesignProblem, trial: TrialResult) -> float:
    """Zero for a design that meets every target and rule."""
    if trial.has_failed or not trial.is_kept.all():
        return math.inf
    return float(np.maximum(problem.targets - TIE * problem.tolerance * problem.is_discrete - trial.betas, 0.0).sum())


def excess(problem: DesignProblem, trial: TrialResult) -> float:
    """Of the β that has the least to spare."""
    return float((trial.betas - problem.targets).min())


def cost(problem: DesignProblem, trial: TrialResult) -> float:
    """Where the study gives none: the place in the list of choices, or how far β is above its target."""
    if problem.costs.has_objective:
        return float(trial.costs[0])
    if problem.is_discrete:
        return float(problem.case.analysis.choices_of(problem.sizes.names[0]).index(trial.design[0]))
    return excess(problem, trial)


def best(problem: DesignProblem, state: DesignState) -> TrialResult | None:
    """The cheapest that is safe enough, or else the one that comes nearest."""
    answered = (trial for trial in reversed(state.trials) if not trial.has_failed)
    return min(answered, key=lambda trial: (shortfall(problem, trial), cost(problem, trial)), default=None)


def model_of(problem: DesignProblem, state: DesignState, requirement: int) -> LocalModel | None:
    """β by the sizes."""
    sizes, own = problem.sizes, _nearest(problem, state, requirement)
    if not own:
        return None
    w, betas = np.array([trial.design for trial in own])[:, sizes.free], np.array([t.betas[requirement] for t in own])
    kept = 2 * (w.shape[1] + 1) if w.shape[1] > 1 else 3  # more would reach across kinks
    scale, signed = sizes.scale(own[0].design)[sizes.free], (sizes.low[sizes.free] >= 0) & (w.min(axis=0) > 0)
    return regression.fit(w[:kept], betas[:kept], scale, signed, np.zeros(w.shape[1], bool))


def _nearest(problem: DesignProblem, state: DesignState, requirement: int) -> list[TrialResult]:
    finite = (trial for trial in state.trials if math.isfinite(trial.betas[requirement]))
    if not state.by_trials[requirement]:
        finite = (trial for trial in finite if math.isfinite(trial.edge_errors[requirement]))
    return sorted(finite, key=lambda trial: problem.sizes.distance(trial.design, state.design))


def probe(problem: DesignProblem, state: DesignState, requirement: int) -> Vector | None:
    """A design to try so that β has a slope along every size, if one is needed and there is a β to start from."""
    sizes, own = problem.sizes, _nearest(problem, state, requirement)
    free = np.flatnonzero(sizes.free)
    if not own or not len(free) or (len(free) == 1 and len(own) > 1):
        return None
    centre = own[0].design
    offsets = np.array([sizes.position(trial.design) - sizes.position(centre) for trial in own])[:, free]
    offsets = offsets[(np.abs(offsets).max(axis=1) < PROBE_REACH) | sizes.discrete.any()]
    spans, ways = np.linalg.eigh(offsets.T @ offsets)
    if spans[0] > (PROBE_STEP / 3) ** 2:
        return None
    axis = free[(ways[:, spans <= (PROBE_STEP / 3) ** 2] ** 2).sum(axis=1).argmax()]
    step = PROBE_STEP
    if sizes.count == 1 and abs(state.rate) > 0 and (mode := own[0].location.governing):
        missing = aims(problem, window(problem, state))[requirement] - own[0].betas[requirement]
        step = missing * float(-mode.point.gradient @ mode.alpha) / state.rate or step
    for signed in (step, -step):
        t = sizes.position(centre)
        t[axis] += float(np.clip(signed, -state.radius - PROBE_STEP, state.radius + PROBE_STEP))
        if sizes.discrete[axis]:
            places = sizes.choice_positions[axis]
            beyond = places[(places - sizes.position(centre)[axis]) * signed > 1e-9]
            t[axis] = beyond[np.abs(beyond - t[axis]).argmin()] if len(beyond) else t[axis]
        design = np.where(np.arange(sizes.count) == axis, sizes.snapped(t), centre)
        if state.trial_at(design) is None:
            return design
    return None
