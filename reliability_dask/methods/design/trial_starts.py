"""Where the searches of a trial start."""

import math
from dataclasses import replace

import numpy as np

from reliability_dask.core.method import Neighbour
from reliability_dask.methods.design import runs
from reliability_dask.methods.design.modes import FollowedMode, ModelledMode, WorstPoint
from reliability_dask.methods.design.plans import Trial
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.state import TrialResult
from reliability_dask.methods.design.stepwise.problem import Followed
from reliability_dask.methods.design.stepwise.searches import SearchTask
from reliability_dask.numerics.differences.space import FARTHEST

CLOSE = 1.0  # in β: from farther away, a design point is no better a start than the median
SURE = 0.05  # a start with a smaller error in its index is expected to be the answer


def neighbours(problem: DesignProblem, plan: Trial) -> list[Neighbour]:
    """Where no local model holds, earlier trials serve as a sweep's solved cases do: they know its corners."""
    sizes, state, found = problem.sizes, plan.local.state, []
    for trial in sorted(state.trials, key=lambda trial: sizes.distance(trial.design, plan.design)):
        memories = tuple(
            member.memory if state.rests_on_trials[i] and abs(trial.betas[i] - problem.targets[i]) < CLOSE else None
            for own, member in enumerate(trial.location.members)
            for i in [problem.requirement_of.get(own, 0)]
        )
        offset = (sizes.position(trial.design) - sizes.position(plan.design)) / np.fmax(sizes.t_high - sizes.t_low, 1)
        found += (
            [Neighbour("", offset, memories, same_model=False)] if any(each is not None for each in memories) else []
        )
    return found


def task(problem: DesignProblem, plan: Trial, points: list[WorstPoint], limit_state: int) -> SearchTask:
    """From the design point of its lowest mode, or else from that of the nearest trial."""
    local, design = plan.local, plan.design
    own = [pair for pair in zip(local.modes, points, strict=True) if pair[0].mode.column[0] == limit_state]
    if not own or local.state.has_edge[problem.requirement_of[limit_state]]:
        return _task_from_trials(problem, plan, limit_state)
    mode, point = min(own, key=lambda pair: pair[1].index)
    error = mode.error(point, design) if point.is_random and abs(point.index) < FARTHEST else math.inf
    if error > (SURE if plan.follows_stall else CLOSE):
        return _task_from_trials(problem, plan, limit_state)
    followed = _at_median(problem, plan, mode) if mode.mode.from_median else None
    return SearchTask(limit_state, point.u, error < SURE, followed=followed)


def _at_median(problem: DesignProblem, plan: Trial, mode: ModelledMode) -> Followed:
    """What g will be at the median point if the mode that led to the start still governs there.

    The search then need not begin again from there. Of the mode's model and one fitted there, the surer is read.
    """
    design, median = plan.design, FollowedMode(mode.mode.column, 0 * mode.mode.u)
    fitted = problem.local_model(runs.of_stencils(plan.local.state.log), median, design, linear=False)
    w = problem.inputs.at(median.u[None], design)
    is_surer = fitted is not None and fitted.error(w)[0] < mode.model.error(w)[0]
    there = (replace(mode, model=fitted) if fitted and is_surer else mode).read(median.u, 0.0, design)
    return Followed(there.g, there.gradient)


def _at_median_from(problem: DesignProblem, plan: Trial, trial: TrialResult, limit_state: int) -> Followed | None:
    """Likewise from an earlier trial's g there, moved along the slopes of the nearest stencil."""
    log, origin = plan.local.state.log, np.zeros(len(problem.case.variables))
    median = FollowedMode(runs.governing_column(problem.inputs, log, limit_state, origin, trial.design), origin)
    if not (model := problem.local_model(log, median, plan.design, linear=True)):
        return None
    mode = ModelledMode(problem.inputs, median, model, plan.design)
    before, now = (mode.read(origin, 0.0, design) for design in (trial.design, plan.design))
    return Followed(float(trial.at_median[limit_state]) + now.g - before.g, now.gradient)


def _task_from_trials(problem: DesignProblem, plan: Trial, limit_state: int) -> SearchTask:
    requirement = problem.requirement_of.get(limit_state, 0)
    target = problem.targets[requirement]
    near = [t for t in plan.local.state.trials if abs(t.betas[requirement] - target) < CLOSE]
    near = near or [t for t in plan.local.state.trials if problem.sizes.distance(t.design, plan.design) < CLOSE]
    trial = min(near, key=lambda trial: problem.sizes.distance(trial.design, plan.design), default=None)
    if trial is None or not (points := trial.location.members[limit_state].points):
        return SearchTask(limit_state)
    model = plan.local.of_trials.get(requirement)
    rise = (model.at(plan.design[problem.sizes.free])[0] if model else target) - trial.betas[requirement]
    rise *= abs(rise) < CLOSE
    stretch = 1 + rise / points[0].beta if abs(rise) < abs(points[0].beta) else 1.0
    is_known = math.isfinite(trial.at_median[limit_state])
    followed = _at_median_from(problem, plan, trial, limit_state) if is_known else None
    return SearchTask(limit_state, stretch * points[0].u, starts_close=True, followed=followed)
