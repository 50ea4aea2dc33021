"""What a trial corrects: the modes' points, the level of their models, and whether to trust those at all."""

import math
from dataclasses import replace

import numpy as np

from reliability_dask.methods.design import requirements, runs, stepping, trials
from reliability_dask.methods.design.costs import LocalCosts
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.runs import WHOLE
from reliability_dask.methods.design.state import FIRST_RADIUS, Brief, Knowledge, Leg, TriedDesign
from reliability_dask.methods.design.trying import CLOSE, SURE, TrialInFlight
from reliability_dask.methods.findings import Location, Mode
from reliability_dask.methods.problem import DesignPoint
from reliability_dask.records.arrays import Mask, Vector

SAME_MODE = 0.9  # the cosine between two points of one mode
LOWEST_SHIFT, HIGHEST_SHIFT = -0.1, 0.005  # a greater difference is no bias, and must not be allowed for unseen
PINNED = 0.1  # in u: where steps have stalled, a mode stays this near to the design point that a search found
MOST_MISSES = 3  # after these, the local models of a requirement are given up
NEARLY_ACTIVE = 0.1  # in β: a miss farther above the target does not matter
SAME_AT_MEDIAN = 0.003  # as a share of g there, which is what a search allows
RULE_TOLERANCE = 1e-5  # in units of size, which is SLSQP's precision


def after_trial(brief: Brief, before: Knowledge, flight: TrialInFlight, found: Location) -> Knowledge:
    trial, stride = _trial(brief, before, flight, found), brief.sizes.distance(flight.design, before.design)
    has_stalled = before.has_stalled or flight.is_last_resort
    knowledge = replace(before, trials=(*before.trials, trial), has_stalled=has_stalled, leg=Leg())
    if trial.has_failed:
        return replace(
            knowledge, radius=stepping.adjusted(before.radius, stride, math.inf) if stride else before.radius
        )
    modes, is_surprise = _with_design_points(brief, knowledge, trial)
    # A search without checks may have passed a design only by missing a mode that has now come to light.
    has_doubt = is_surprise.any() or (
        trial.is_checked and before.by_searches.any() and trials.shortfall(brief, trial) > 0
    )
    with np.errstate(invalid="ignore"):
        errors = np.nan_to_num(np.abs(trial.betas - flight.expected), posinf=math.inf)
    knowledge = replace(
        knowledge,
        design=trial.design,
        modes=tuple(replace(mode, radius=min(mode.radius, PINNED)) if has_stalled else mode for mode in modes),
        trials=tuple(
            each
            for each in knowledge.trials
            if each.is_checked or each is trial or trials.shortfall(brief, each) or not has_doubt
        ),
        misses=_misses(brief, knowledge, flight, errors, is_surprise),
        radius=_radius(brief, before, flight, errors, stride, is_surprise),
        has_edge=before.has_edge | (np.isfinite(trial.edge_errors) & _may_govern(brief, trial.betas)),
        noise=max(before.noise, _noise(brief, trial)),
    )
    return _calibrated(
        brief, given_up(brief, knowledge, (knowledge.misses >= MOST_MISSES) | _is_on_corner(brief, trial)), trial
    )


def _trial(brief: Brief, knowledge: Knowledge, flight: TrialInFlight, found: Location) -> TriedDesign:
    design, own = flight.design, requirements.own_betas(found, flight.seen_failing)
    if found.status != "converged" and (excused := _without_far_failures(brief, flight, found, own)):
        found, own = excused, np.where(np.isfinite(own), own, np.inf)
    betas, costs = (
        requirements.required_betas(brief.sizes.at(design), found, own),
        brief.costs.at(design, knowledge.medians),
    )
    is_kept = costs[1:] >= -RULE_TOLERANCE * LocalCosts(brief.costs, knowledge.medians, design).scales[1:]
    at_median = np.nan if flight.at_median is None else flight.at_median
    is_as_expected = np.isclose(flight.expected_at_median, at_median, rtol=SAME_AT_MEDIAN, atol=0.0)
    is_checked = not flight.defers_checks
    from_median = flight.is_cold | is_as_expected | (is_checked and brief.case.analysis.verify)
    return TriedDesign(design, found, own, betas, costs, is_kept, _edge_errors(brief, found), is_checked, from_median)


def _without_far_failures(brief: Brief, flight: TrialInFlight, found: Location, own: Vector) -> Location | None:
    """A solver often fails at the extreme loads of a very safe limit state's design point. That is only a warning."""
    is_excused = np.isfinite(own) | (own == np.inf) | flight.is_clear
    if not is_excused.all() or not np.isfinite(own).any() or requirements.is_parallel(brief.case):
        return None
    every = (Mode((i,), point) for i, member in enumerate(found.members) for point in member.points)
    modes = tuple(sorted(every, key=lambda mode: mode.point.beta))
    return Location("converged", "", found.members, modes[0], modes)


def _misses(brief: Brief, knowledge: Knowledge, flight: TrialInFlight, errors: Vector, is_surprise: Mask) -> Vector:
    betas = knowledge.trials[-1].betas
    is_smooth = np.isnan(knowledge.trials[-1].edge_errors)  # an edge is no fault of the modes' models
    is_near = is_smooth & (np.minimum(betas, flight.expected) < brief.targets + NEARLY_ACTIVE)
    allowed = SURE if brief.is_catalogue else trials.window(brief, knowledge) / 2
    misses = knowledge.misses + (is_near & ~is_surprise & (errors > allowed + SURE * np.abs(betas - brief.targets)))
    if brief.sizes.count > 1:
        return misses
    # A secant on the trials is all that one size needs, and it bears more than a model of g does.
    return np.where(is_surprise | (knowledge.has_stalled & is_smooth & _may_govern(brief, betas)), MOST_MISSES, misses)


def _radius(
    brief: Brief, before: Knowledge, flight: TrialInFlight, errors: Vector, stride: float, is_surprise: Mask
) -> float:
    if brief.is_equation:  # a bracket guards it
        return max(before.radius, FIRST_RADIUS)
    if flight.is_last_resort or is_surprise.any():  # it was the points that were at fault
        return max(before.radius, FIRST_RADIUS / 2)
    judged = errors[before.rests_on_trials & np.isfinite(flight.expected)]
    return (
        stepping.adjusted(before.radius, stride, float(judged.max()) / stride)
        if judged.size and stride
        else before.radius
    )


def _may_govern(brief: Brief, betas: Vector) -> Mask:
    return betas - brief.targets < max((betas - brief.targets).min(), 0.0) + CLOSE


def _noise(brief: Brief, trial: TriedDesign) -> float:
    """In β, of the limit states that may be active."""
    points = [
        member.points[0] for member in trial.location.members if member.points and not member.points[0].on_boundary
    ]
    nearest = min(point.beta for point in points) if points else 0.0
    points = [point for point in points if point.beta < max(nearest, brief.targets.max()) + CLOSE]
    noises = (point.noise / (float(np.linalg.norm(point.gradient)) or math.inf) for point in points)
    return max(noises, default=0.0)


def _lowest_points(brief: Brief, found: Location) -> dict[int, DesignPoint]:
    """By requirement."""
    own = ((member.points[0], i) for i, member in enumerate(found.members) if member.points)
    return {brief.requirement_of.get(i, 0): point for point, i in sorted(own, key=lambda pair: -pair[0].beta)}


def _edge_errors(brief: Brief, found: Location) -> Vector:
    errors = np.full(len(brief.targets), np.nan)
    for i, point in _lowest_points(brief, found).items():
        errors[i] = point.error if point.on_boundary else np.nan
    return errors


def _is_on_corner(brief: Brief, trial: TriedDesign) -> Mask:
    """By requirement. No one smooth model holds there, and a parallel system fails on one as a rule."""
    is_on_corner = np.full(len(brief.targets), requirements.is_parallel(brief.case))
    for i, point in _lowest_points(brief, trial.location).items():
        is_on_corner[i] |= point.corner_gradients is not None and not point.on_boundary
    return is_on_corner & _may_govern(brief, trial.betas)


def given_up(brief: Brief, knowledge: Knowledge, requirements: Mask) -> Knowledge:
    """These requirements' β are modelled on the trials from now on."""
    by_searches = knowledge.by_searches | requirements
    modes = tuple(mode for mode in knowledge.modes if not by_searches[brief.requirement_of[mode.column[0]]])
    misses = np.where(requirements, np.maximum(knowledge.misses, MOST_MISSES), knowledge.misses)
    return replace(
        knowledge, by_searches=by_searches, misses=misses, modes=modes, shifts=knowledge.shifts * ~by_searches
    )


def _with_design_points(
    brief: Brief, knowledge: Knowledge, trial: TriedDesign
) -> tuple[tuple[FollowedMode, ...], Mask]:
    """Each design point that matters moves its mode there, or becomes one. The mask says which requirements got one."""
    modes, is_new = list(knowledge.modes), np.zeros(len(brief.targets), bool)
    for limit_state, member in enumerate(trial.location.members):
        if WHOLE in brief.requirement_of:
            break
        if knowledge.by_searches[i := brief.requirement_of[limit_state]]:
            continue
        has_mode = any(mode.column[0] == limit_state for mode in modes)
        for point in member.points:
            is_far = point.beta > brief.targets[i] + CLOSE and (has_mode or point is not member.points[0])
            if is_far or point.on_boundary:
                continue
            column = runs.governing_column(brief.inputs, knowledge.log, limit_state, point.u, trial.design)
            same = [k for k, mode in enumerate(modes) if mode.column == column and _is_same_mode(mode.u, point.u)]
            if same:
                modes[same[0]] = replace(modes[same[0]], u=point.u)
            else:
                modes.append(FollowedMode(column, point.u, CLOSE))
                is_new[i] = True
    return tuple(modes), is_new


def _is_same_mode(one: Vector, other: Vector) -> bool:
    lengths = float(np.linalg.norm(one) * np.linalg.norm(other))
    return lengths < CLOSE**2 / 10 or bool(one @ other > SAME_MODE * lengths)


def _calibrated(brief: Brief, knowledge: Knowledge, trial: TriedDesign) -> Knowledge:
    """The local models are shifted to agree with the searches, whose own error would otherwise be met again."""
    is_near = (np.abs(trial.betas - brief.targets) < -LOWEST_SHIFT) & ~knowledge.rests_on_trials
    if not is_near.any():
        return replace(knowledge, shifts=0 * knowledge.shifts)
    local = LocalProblem(brief, knowledge)
    betas = np.where(is_near, trial.betas, brief.targets)
    modelled = local.betas(trial.design, local.readings(trial.design, radii=betas))
    shifts = betas - np.where(is_near, modelled, betas)
    return replace(knowledge, shifts=np.where(shifts > LOWEST_SHIFT, np.minimum(shifts, HIGHEST_SHIFT), 0.0))
