"""What a trial corrects: the modes' points, the level of their models, and whether to trust those at all."""

import math
from dataclasses import replace

import numpy as np

from reliability_dask.methods.design import branches, runs, stepping, trials
from reliability_dask.methods.design.costs import LocalCosts
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.problem import DesignProblem, is_parallel, own_betas, required_betas
from reliability_dask.methods.design.runs import WHOLE
from reliability_dask.methods.design.state import FIRST_RADIUS, DesignState, RecentSteps, TrialResult
from reliability_dask.methods.design.trial_searches import RunningTrial
from reliability_dask.methods.design.trial_starts import CLOSE, SURE
from reliability_dask.methods.form.findings import DesignPoint, Location, Mode
from reliability_dask.records.arrays import Mask, Vector

SAME_MODE = 0.9  # the cosine between two points of one mode
LOWEST_SHIFT, HIGHEST_SHIFT = -0.1, 0.005  # a greater difference is no bias, and must not be allowed for unseen
PINNED = 0.1  # in u: where steps have stalled, a mode stays this near to the design point that a search found
MOST_MISSES = 3  # after these, the local models of a requirement are given up
NEARLY_ACTIVE = 0.1  # in β: a miss farther above the target does not matter
SAME_AT_MEDIAN = 0.003  # as a share of g there, which is what a search allows
RULE_TOLERANCE = 1e-5  # in units of size, which is SLSQP's precision


def after_trial(problem: DesignProblem, before: DesignState, running: RunningTrial, found: Location) -> DesignState:
    trial, stride = _trial(problem, before, running, found), problem.sizes.distance(running.design, before.design)
    has_stalled = before.has_stalled or running.follows_stall
    state = replace(before, trials=(*before.trials, trial), has_stalled=has_stalled, recent=RecentSteps())
    if trial.has_failed:
        return replace(state, radius=stepping.adjusted(before.radius, stride, math.inf) if stride else before.radius)
    modes, has_new_mode = _with_design_points(problem, state, trial)
    if branches.can_separate(problem, state) and _shows_branches(state, modes):
        state = branches.separated(replace(state, modes=modes))
        modes = state.modes
    # A search without checks may have passed a design only by missing a mode that has now come to light.
    has_doubt = has_new_mode.any() or (
        trial.is_checked and before.by_trials.any() and trials.shortfall(problem, trial) > 0
    )
    with np.errstate(invalid="ignore"):
        errors = np.nan_to_num(np.abs(trial.betas - running.expected), posinf=math.inf)
    state = replace(
        state,
        design=trial.design,
        modes=tuple(replace(mode, radius=min(mode.radius, PINNED)) if has_stalled else mode for mode in modes),
        trials=tuple(
            each
            for each in state.trials
            if each.is_checked or each is trial or trials.shortfall(problem, each) or not has_doubt
        ),
        misses=_misses(problem, state, running, errors, has_new_mode),
        radius=_radius(problem, before, running, errors, stride, has_new_mode),
        has_edge=before.has_edge | (np.isfinite(trial.edge_errors) & _may_govern(problem, trial.betas)),
        noise=max(before.noise, _noise(problem, trial)),
    )
    return _calibrated(
        problem, handed_to_trials(problem, state, (state.misses >= MOST_MISSES) | _is_on_corner(problem, trial)), trial
    )


def _trial(problem: DesignProblem, state: DesignState, running: RunningTrial, found: Location) -> TrialResult:
    design, own = running.design, own_betas(found, running.seen_failing)
    if found.status != "converged" and (excused := _without_far_failures(problem, running, found, own)):
        found, own = excused, np.where(np.isfinite(own), own, np.inf)
    betas, costs = (
        required_betas(problem.sizes.at(design), found, own),
        problem.costs.at(design, state.medians),
    )
    is_kept = costs[1:] >= -RULE_TOLERANCE * LocalCosts(problem.costs, state.medians, design).scales[1:]
    at_median = np.full(len(own), np.nan) if running.at_median is None else running.at_median
    is_as_expected = np.isclose(running.expected_at_median, at_median, rtol=SAME_AT_MEDIAN, atol=0.0)
    is_checked = not running.defers_checks
    is_known = running.is_cold | is_as_expected | (is_checked and problem.case.analysis.verify)
    at_median = np.where(is_known, at_median, np.nan)
    return TrialResult(design, found, own, betas, costs, is_kept, _edge_errors(problem, found), is_checked, at_median)


def _without_far_failures(
    problem: DesignProblem, running: RunningTrial, found: Location, own: Vector
) -> Location | None:
    """A solver often fails at the extreme loads of a very safe limit state's design point. That is only a warning."""
    is_excused = np.isfinite(own) | (own == np.inf) | running.is_clear
    if not is_excused.all() or not np.isfinite(own).any() or is_parallel(problem.case):
        return None
    every = (Mode((i,), point) for i, member in enumerate(found.members) for point in member.points)
    modes = tuple(sorted(every, key=lambda mode: mode.point.beta))
    return Location("converged", "", found.members, modes[0], modes)


def _misses(
    problem: DesignProblem, state: DesignState, running: RunningTrial, errors: Vector, has_new_mode: Mask
) -> Vector:
    betas = state.trials[-1].betas
    is_smooth = np.isnan(state.trials[-1].edge_errors)  # an edge is no fault of the modes' models
    is_near = is_smooth & (np.minimum(betas, running.expected) < problem.targets + NEARLY_ACTIVE)
    allowed = SURE if problem.is_discrete else trials.window(problem, state) / 2
    misses = state.misses + (is_near & ~has_new_mode & (errors > allowed + SURE * np.abs(betas - problem.targets)))
    if problem.sizes.count > 1:
        return misses
    # A secant on the trials is all that one size needs, and it bears more than a model of g does.
    return np.where(has_new_mode | (state.has_stalled & is_smooth & _may_govern(problem, betas)), MOST_MISSES, misses)


def _radius(
    problem: DesignProblem,
    before: DesignState,
    running: RunningTrial,
    errors: Vector,
    stride: float,
    has_new_mode: Mask,
) -> float:
    if problem.is_sizing:  # a bracket guards it
        return max(before.radius, FIRST_RADIUS)
    if running.follows_stall or has_new_mode.any():  # it was the points that were at fault
        return max(before.radius, FIRST_RADIUS / 2)
    judged = errors[before.rests_on_trials & np.isfinite(running.expected)]
    return (
        stepping.adjusted(before.radius, stride, float(judged.max()) / stride)
        if judged.size and stride
        else before.radius
    )


def _may_govern(problem: DesignProblem, betas: Vector) -> Mask:
    return betas - problem.targets < max((betas - problem.targets).min(), 0.0) + CLOSE


def _noise(problem: DesignProblem, trial: TrialResult) -> float:
    """In β, of the limit states that may be active."""
    points = [
        member.points[0] for member in trial.location.members if member.points and not member.points[0].on_boundary
    ]
    nearest = min(point.beta for point in points) if points else 0.0
    points = [point for point in points if point.beta < max(nearest, problem.targets.max()) + CLOSE]
    noises = (point.noise / (float(np.linalg.norm(point.gradient)) or math.inf) for point in points)
    return max(noises, default=0.0)


def _lowest_points(problem: DesignProblem, found: Location) -> dict[int, DesignPoint]:
    """By requirement."""
    own = ((member.points[0], i) for i, member in enumerate(found.members) if member.points)
    return {problem.requirement_of.get(i, 0): point for point, i in sorted(own, key=lambda pair: -pair[0].beta)}


def _edge_errors(problem: DesignProblem, found: Location) -> Vector:
    errors = np.full(len(problem.targets), np.nan)
    for i, point in _lowest_points(problem, found).items():
        errors[i] = point.error if point.on_boundary else np.nan
    return errors


def _is_on_corner(problem: DesignProblem, trial: TrialResult) -> Mask:
    """By requirement. No one smooth model holds there, and a parallel system fails on one as a rule."""
    is_on_corner = np.full(len(problem.targets), is_parallel(problem.case))
    for i, point in _lowest_points(problem, trial.location).items():
        is_on_corner[i] |= point.corner_gradients is not None and not point.on_boundary
    return is_on_corner & _may_govern(problem, trial.betas)


def handed_to_trials(problem: DesignProblem, state: DesignState, requirements: Mask) -> DesignState:
    """These requirements' β are modelled on the trials from now on, and their modes dropped."""
    by_trials = state.by_trials | requirements
    modes = tuple(mode for mode in state.modes if not by_trials[problem.requirement_of[mode.column[0]]])
    misses = np.where(requirements, np.maximum(state.misses, MOST_MISSES), state.misses)
    return replace(state, by_trials=by_trials, misses=misses, modes=modes, shifts=state.shifts * ~by_trials)


def _with_design_points(
    problem: DesignProblem, state: DesignState, trial: TrialResult
) -> tuple[tuple[FollowedMode, ...], Mask]:
    """Each design point that matters moves its mode there, or becomes one. The mask says which requirements got one."""
    modes, is_new = list(state.modes), np.zeros(len(problem.targets), bool)
    for limit_state, member in enumerate(trial.location.members):
        if WHOLE in problem.requirement_of:
            break
        if state.by_trials[i := problem.requirement_of[limit_state]]:
            continue
        has_mode = any(mode.column[0] == limit_state for mode in modes)
        for point in member.points:
            is_far = point.beta > problem.targets[i] + CLOSE and (has_mode or point is not member.points[0])
            if is_far or point.on_boundary:
                continue
            column = runs.governing_column(problem.inputs, state.log, limit_state, point.u, trial.design)
            # Where the median point fails, the worst point of the target's sphere lies the other way.
            u = point.u if point.beta * problem.targets[i] >= 0 else problem.targets[i] / point.beta * point.u
            if state.has_branches and column[1] == WHOLE:  # its stencil will show whether it is a new one
                if point.beta < problem.targets[i]:
                    modes.append(FollowedMode(column, u, stencils=()))
                    is_new[i] |= point.beta < problem.targets[i] - SURE
                continue
            same = [k for k, mode in enumerate(modes) if mode.column == column and _is_same_mode(mode.u, u)]
            if same:
                modes[same[0]] = replace(modes[same[0]], u=u)
            else:
                modes.append(FollowedMode(column, u, CLOSE))
                is_new[i] = True
    return tuple(modes), is_new


def _shows_branches(state: DesignState, modes: tuple[FollowedMode, ...]) -> bool:
    """Whether the searches have found a further mode in a limit state that is one number."""
    known = {mode.column for mode in state.modes}
    return any(branches.may_hide_modes(mode) and mode.column in known for mode in modes[len(state.modes) :])


def _is_same_mode(one: Vector, other: Vector) -> bool:
    lengths = float(np.linalg.norm(one) * np.linalg.norm(other))
    return lengths < CLOSE**2 / 10 or bool(one @ other > SAME_MODE * lengths)


def _calibrated(problem: DesignProblem, state: DesignState, trial: TrialResult) -> DesignState:
    """The local models are shifted to agree with the searches, whose own error would otherwise be met again."""
    is_near = (np.abs(trial.betas - problem.targets) < -LOWEST_SHIFT) & ~state.rests_on_trials
    if not is_near.any():
        return replace(state, shifts=0 * state.shifts)
    local = LocalProblem(problem, state)
    betas = np.where(is_near, trial.betas, problem.targets)
    modelled = local.betas(trial.design, local.worst_points(trial.design, radii=betas))
    shifts = betas - np.where(is_near, modelled, betas)
    return replace(state, shifts=np.where(shifts > LOWEST_SHIFT, np.minimum(shifts, HIGHEST_SHIFT), 0.0))
