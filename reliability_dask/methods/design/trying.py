"""A trial: whole searches at one design, which give the β that is reported and correct the local models."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reliability_dask.methods import batches, location
from reliability_dask.methods.design import requirements, runs, stepping, trials
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.modes import FollowedMode, Reading
from reliability_dask.methods.design.runs import WHOLE
from reliability_dask.methods.design.state import FIRST_RADIUS, Brief, Knowledge, TriedDesign
from reliability_dask.methods.findings import Location
from reliability_dask.methods.problem import DesignPoint, Followed
from reliability_dask.methods.searches import SearchTask
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.steps import Ask, Batch, Done, Neighbour, Values

CLOSE = 1.0  # in β: from farther away, a design point is no better a start than the median
SURE = 0.05  # a start with a smaller error in its index is expected to be the answer
SAME_MODE = 0.9  # the cosine between two points of one mode
LOWEST_SHIFT, HIGHEST_SHIFT = -0.1, 0.005  # a greater difference is no bias, and must not be allowed for unseen
PINNED = 0.1  # in u: where steps have stalled, a mode stays this near to the design point that a search found
MOST_MISSES = 3  # after these, the local models of a requirement are given up
CHECK_ROWS_A_VARIABLE, CHECK_ROWS = 3, 16  # about what a search's checks take


@dataclass(frozen=True, eq=False)
class Attempt:
    """A design to try."""

    design: Vector
    local: LocalProblem
    readings: list[Reading]
    is_last_resort: bool = False  # the steps have not settled
    is_final: bool = False


@plain
class TrialInFlight:
    design: Vector
    expected: Vector  # β by requirement
    defers_checks: bool  # until the design seems to be the answer
    seen_failing: Mask  # by limit state
    is_last_resort: bool
    search: Any = None
    x: Matrix | None = None  # the search's rows in the batch that is out
    riders: Any = None  # a screening of choices, whose rows follow those
    has_median: bool = False  # the last row is the median point, for the cost


def is_narrow(brief: Brief, width: int) -> bool:
    """Whether a search's checks take rounds of their own."""
    case = brief.case
    return width < (CHECK_ROWS_A_VARIABLE * len(case.variables) + CHECK_ROWS) * len(case.limit_states)


def _can_defer(brief: Brief, attempt: Attempt) -> bool:
    """In a system, one member may end before the rest. A β at the end of one size's range may be reported."""
    if (
        attempt.is_final
        or not brief.case.analysis.verify
        or (brief.is_equation and attempt.design in (brief.sizes.low, brief.sizes.high))
    ):
        return False
    return len(brief.case.limit_states) == 1 and not brief.is_catalogue


def start(brief: Brief, attempt: Attempt, width: int) -> tuple[TrialInFlight, Ask | Done[Location]]:
    design, count = attempt.design, len(brief.case.limit_states)
    expected = attempt.local.betas(design, attempt.readings) + attempt.local.knowledge.shifts
    flight = TrialInFlight(
        design,
        expected,
        is_narrow(brief, width) and _can_defer(brief, attempt),
        np.zeros(count, bool),
        attempt.is_last_resort,
    )
    tasks = [_task(brief, attempt, limit_state) for limit_state in range(count)]
    return flight, location.start(brief.sizes.at(design), width, _neighbours(brief, attempt), tasks)


def _neighbours(brief: Brief, attempt: Attempt) -> list[Neighbour]:
    """Where no local model holds, earlier trials serve as a sweep's solved cases do: they know its corners."""
    sizes, knowledge, found = brief.sizes, attempt.local.knowledge, []
    for trial in sorted(knowledge.trials, key=lambda trial: sizes.distance(trial.design, attempt.design)):
        memories = tuple(
            member.memory if knowledge.by_searches[i] and abs(trial.betas[i] - brief.targets[i]) < CLOSE else None
            for own, member in enumerate(trial.location.members)
            for i in [brief.requirement_of.get(own, 0)]
        )
        offset = (sizes.position(trial.design) - sizes.position(attempt.design)) / np.fmax(
            sizes.t_high - sizes.t_low, 1
        )
        found += [Neighbour(offset, memories, same_model=False)] if any(each is not None for each in memories) else []
    return found


def _task(brief: Brief, attempt: Attempt, limit_state: int) -> SearchTask:
    """From the design point of its lowest mode, or else from that of the nearest trial."""
    local, design = attempt.local, attempt.design
    own = [pair for pair in zip(local.modes, attempt.readings, strict=True) if pair[0].mode.column[0] == limit_state]
    if not own or attempt.is_last_resort:
        return _task_from_trials(brief, attempt, limit_state)
    mode, reading = min(own, key=lambda pair: pair[1].index)
    if (point := mode.design_point(reading, design)) is None or (error := mode.error(point, design)) > CLOSE:
        return _task_from_trials(brief, attempt, limit_state)
    median = mode.read(0 * point.u, 0.0, design) if mode.mode.from_median else None
    return SearchTask(
        limit_state, point.u, error < SURE, followed=Followed(median.g, median.gradient) if median else None
    )


def _task_from_trials(brief: Brief, attempt: Attempt, limit_state: int) -> SearchTask:
    requirement = brief.requirement_of.get(limit_state, 0)
    target = brief.targets[requirement]
    near = [t for t in attempt.local.knowledge.trials if abs(t.betas[requirement] - target) < CLOSE]
    near = near or [t for t in attempt.local.knowledge.trials if brief.sizes.distance(t.design, attempt.design) < CLOSE]
    trial = min(near, key=lambda trial: brief.sizes.distance(trial.design, attempt.design), default=None)
    if trial is None or not (points := trial.location.members[limit_state].points):
        return SearchTask(limit_state)
    model = attempt.local.of_trials.get(requirement)
    rise = (model.at(attempt.design[brief.sizes.free])[0] if model else target) - trial.betas[requirement]
    rise *= abs(rise) < CLOSE
    stretch = 1 + rise / points[0].beta if abs(rise) < abs(points[0].beta) else 1.0
    return SearchTask(limit_state, stretch * points[0].u, starts_close=True)


def noted(brief: Brief, knowledge: Knowledge, flight: TrialInFlight, values: Values) -> tuple[Knowledge, TrialInFlight]:
    """A search's runs serve the local models as well."""
    assert flight.x is not None
    w = brief.inputs.of(flight.x, flight.design)
    log = runs.extended(knowledge.log, w, values, np.full(len(w), -1), knowledge.log.columns)
    seen_failing = flight.seen_failing | (values.g <= 0).any(axis=0) | values.collapsed.any()
    return replace(knowledge, log=log), replace(flight, seen_failing=seen_failing)


def batch_of(brief: Brief, flight: TrialInFlight, asked: Batch, riders: Batch | None) -> Batch:
    parts = [brief.sizes.carried(asked, flight.design), *([riders] if riders else [])]
    parts += [stepping.median_batch(brief, flight.design[None])] * flight.has_median
    return batches.merge(parts, brief.case.parameters)


def concluded(brief: Brief, knowledge: Knowledge, flight: TrialInFlight, found: Location) -> Knowledge:
    design = flight.design
    own = requirements.own_betas(found, flight.seen_failing)
    betas = requirements.required_betas(brief.sizes.at(design), found, own)
    trial = TriedDesign(design, found, own, betas, brief.costs.at(design, knowledge.medians), not flight.defers_checks)
    stride = brief.sizes.distance(design, knowledge.design)
    has_stalled = knowledge.has_stalled or flight.is_last_resort
    knowledge = replace(
        knowledge,
        trials=(*knowledge.trials, trial),
        steps=0,
        setbacks=0,
        error=math.inf,
        has_settled=False,
        has_stalled=has_stalled,
    )
    if trial.has_failed:
        return replace(
            knowledge, radius=stepping.adjusted(knowledge.radius, stride, math.inf) if stride else knowledge.radius
        )
    modes, is_surprise = _with_design_points(brief, knowledge, trial)
    if is_surprise.any():  # a search without checks may have passed a design only by missing this mode
        sound = (t for t in knowledge.trials if t.is_checked or t is trial or trials.shortfall(brief, t))
        knowledge = replace(knowledge, trials=tuple(sound))
    if has_stalled:
        modes = tuple(replace(mode, radius=min(mode.radius, PINNED)) for mode in modes)
    with np.errstate(invalid="ignore"):
        errors = np.nan_to_num(np.abs(betas - flight.expected), posinf=math.inf)
    is_near = np.minimum(betas, flight.expected) < brief.targets + CLOSE / 10
    allowed = SURE if brief.is_catalogue else trials.window(brief, knowledge) / 2
    misses = knowledge.misses + (is_near & ~is_surprise & (errors > allowed + SURE * np.abs(betas - brief.targets)))
    if brief.sizes.count == 1:  # a secant on the trials is all that one size needs, and bears more than a model of g
        misses = np.where(is_surprise | (has_stalled & _may_govern(brief, betas)), MOST_MISSES, misses)
    radius = max(knowledge.radius, FIRST_RADIUS / 2) if flight.is_last_resort or is_surprise.any() else knowledge.radius
    if (judged := errors[knowledge.by_searches & np.isfinite(flight.expected)]).size and stride:
        radius = stepping.adjusted(radius, stride, float(judged.max()) / stride)
    if brief.is_equation:  # a bracket guards it
        radius = max(radius, FIRST_RADIUS)
    knowledge = replace(knowledge, design=design, modes=modes, misses=misses, radius=radius)
    knowledge = replace(knowledge, by_searches=_is_rough(brief, trial), noise=max(knowledge.noise, _noise(trial)))
    return _calibrated(brief, given_up(brief, knowledge, misses >= MOST_MISSES), trial)


def _may_govern(brief: Brief, betas: Vector) -> Mask:
    return betas - brief.targets < max((betas - brief.targets).min(), 0.0) + CLOSE


def _noise(trial: TriedDesign) -> float:
    points = [member.points[0] for member in trial.location.members if member.points]
    return max((point.noise / (float(np.linalg.norm(point.gradient)) or math.inf) for point in points), default=0.0)


def _is_rough(brief: Brief, trial: TriedDesign) -> Mask:
    """By requirement: whether its β rests on a corner or an edge, where no one smooth model holds."""
    rough = np.full(len(brief.targets), requirements.is_parallel(brief.case))
    for limit_state, member in enumerate(trial.location.members):
        i = brief.requirement_of.get(limit_state, 0)
        if member.points and member.points[0].beta < max(brief.targets[i], trial.betas.min()) + CLOSE:
            rough[i] |= _is_on_edge(member.points[0])
    return rough


def _is_on_edge(point: DesignPoint) -> bool:
    return point.corner_gradients is not None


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
        i = brief.requirement_of[limit_state]
        has_mode = any(mode.column[0] == limit_state for mode in modes)
        for point in member.points:
            if point.beta > brief.targets[i] + CLOSE and (has_mode or point is not member.points[0]):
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
    is_near = (np.abs(trial.betas - brief.targets) < -LOWEST_SHIFT) & ~knowledge.by_searches
    if not is_near.any():
        return replace(knowledge, shifts=0 * knowledge.shifts)
    local = LocalProblem(brief, knowledge)
    betas = np.where(is_near, trial.betas, brief.targets)
    modelled = local.betas(trial.design, local.readings(trial.design, radii=betas))
    shifts = betas - np.where(is_near, modelled, betas)
    return replace(knowledge, shifts=np.where(shifts > LOWEST_SHIFT, np.minimum(shifts, HIGHEST_SHIFT), 0.0))
