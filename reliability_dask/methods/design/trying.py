"""A trial: whole searches at one design, which give the β that is reported."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from reliability_dask.methods import batches, location
from reliability_dask.methods.derivatives.space import FARTHEST
from reliability_dask.methods.design import runs, stepping
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.modes import FollowedMode, ModelledMode, Reading
from reliability_dask.methods.design.runs import WHOLE, Column
from reliability_dask.methods.design.state import Brief, Knowledge
from reliability_dask.methods.findings import Location
from reliability_dask.methods.problem import Followed, SearchResult
from reliability_dask.methods.searches import SearchTask
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Check
from reliability_dask.records.steps import Ask, Batch, Done, Neighbour, Values, after

CLOSE = 1.0  # in β: from farther away, a design point is no better a start than the median
SURE = 0.05  # a start with a smaller error in its index is expected to be the answer
CLEAR, CLEAR_OF_UNION, CLEAR_ERRORS = 0.5, 1.5, 3.0  # in β above a target, beyond so many times the model's error
MOST_LINGERING = 12  # batches: about twice what a search from the median point takes
CHECK_ROWS_A_VARIABLE, CHECK_ROWS = 3, 16  # about what a search's checks take
WITHIN_REACH = FARTHEST / 2  # an omitted limit state is searched after all if a run's secant meets zero so soon

_OUT_OF_REACH = (
    f"Not searched for: its local model does not fail within β = {FARTHEST:g}, where the probability underflows, "
    "and no run of the other searches came near failing."
)
OMITTED = SearchResult(
    "converged", "", checks=(Check(name="design point", done=False, outcome="skipped", detail=_OUT_OF_REACH),)
)
GIVEN_UP = SearchResult("stalled", "Its search was given up, since its local model puts it well above its target.")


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
    is_clear: Mask  # by limit state: its local models put it well above its target
    is_omitted: Mask  # by limit state: its local models put failure out of reach, so it has no search
    is_cold: Mask  # by limit state: its search starts at the median point
    expected_at_median: Vector  # g by limit state, where a search is told that, and else NaN
    at_median: Vector | None = None  # g by limit state, in the first batch's run that lay nearest to there
    search: Any = None
    iterations: int = 0
    lingered: int = 0  # batches that only limit states well above their targets have asked for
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
    design, local, count = attempt.design, attempt.local, len(brief.case.limit_states)
    points = [mode.design_point(reading, design) for mode, reading in zip(local.modes, attempt.readings, strict=True)]
    is_clear = _is_clear(brief, attempt)
    is_omitted = _is_omitted(brief, local, points, is_clear)
    tasks = [SearchTask(i) if is_omitted[i] else _task(brief, attempt, points, i) for i in range(count)]
    flight = TrialInFlight(
        design,
        expected=local.betas(design, attempt.readings) + local.knowledge.shifts,
        defers_checks=_can_defer(brief, attempt),
        seen_failing=np.zeros(count, bool),
        is_last_resort=attempt.is_last_resort,
        is_clear=is_clear,
        is_omitted=is_omitted,
        is_cold=np.array([task.start_u is None for task in tasks]),
        expected_at_median=np.array([task.followed.g if task.followed else np.nan for task in tasks]),
    )
    members = [OMITTED if is_omitted[i] else task for i, task in enumerate(tasks)]
    return flight, location.start(brief.sizes.at(design), width, _neighbours(brief, attempt), members)


def _is_omitted(brief: Brief, local: LocalProblem, points: list[Reading], is_clear: Mask) -> Mask:
    """The runs of the other searches watch over these, so one of those must have as high a target."""
    is_far, targets = is_clear.copy(), brief.limit_state_targets
    for mode, point in zip(local.modes, points, strict=True):
        own = mode.mode.column[0]
        has_edge = local.knowledge.has_edge[brief.requirement_of[own]]
        is_far[own] &= point.index >= FARTHEST and math.isfinite(point.g) and not has_edge
    return is_far & (targets <= targets[~is_far].max(initial=-np.inf))


def _is_clear(brief: Brief, attempt: Attempt) -> Mask:
    local, least = attempt.local, np.full(len(brief.case.limit_states), np.nan)
    for mode, reading, i in zip(local.modes, attempt.readings, local.requirements, strict=True):
        if (own := mode.mode.column[0]) != WHOLE:
            excess = reading.index - CLEAR_ERRORS * mode.error(reading, attempt.design) - brief.targets[i]
            least[own] = np.fmin(least[own], excess)
    return least > (CLEAR_OF_UNION if brief.requirements[0].adds_up else CLEAR)


def _neighbours(brief: Brief, attempt: Attempt) -> list[Neighbour]:
    """Where no local model holds, earlier trials serve as a sweep's solved cases do: they know its corners."""
    sizes, knowledge, found = brief.sizes, attempt.local.knowledge, []
    for trial in sorted(knowledge.trials, key=lambda trial: sizes.distance(trial.design, attempt.design)):
        memories = tuple(
            member.memory if knowledge.rests_on_trials[i] and abs(trial.betas[i] - brief.targets[i]) < CLOSE else None
            for own, member in enumerate(trial.location.members)
            for i in [brief.requirement_of.get(own, 0)]
        )
        offset = (sizes.position(trial.design) - sizes.position(attempt.design)) / np.fmax(
            sizes.t_high - sizes.t_low, 1
        )
        found += [Neighbour(offset, memories, same_model=False)] if any(each is not None for each in memories) else []
    return found


def _task(brief: Brief, attempt: Attempt, points: list[Reading], limit_state: int) -> SearchTask:
    """From the design point of its lowest mode, or else from that of the nearest trial."""
    local, design = attempt.local, attempt.design
    own = [pair for pair in zip(local.modes, points, strict=True) if pair[0].mode.column[0] == limit_state]
    if not own or local.knowledge.has_edge[brief.requirement_of[limit_state]]:
        return _task_from_trials(brief, attempt, limit_state)
    mode, point = min(own, key=lambda pair: pair[1].index)
    error = mode.error(point, design) if point.is_random and abs(point.index) < FARTHEST else math.inf
    if error > (SURE if attempt.is_last_resort else CLOSE):
        return _task_from_trials(brief, attempt, limit_state)
    followed = _at_median(brief, attempt, mode.mode.column, mode) if mode.mode.from_median else None
    return SearchTask(limit_state, point.u, error < SURE, followed=followed)


def _at_median(brief: Brief, attempt: Attempt, column: Column, mode: ModelledMode | None = None) -> Followed | None:
    """What g will be at the median point if the mode that led to the start still governs there.

    The search then need not begin again from there. It is read from the mode's model or one fitted there, whichever is surer.
    """
    design, median = attempt.design, FollowedMode(column, np.zeros(len(brief.case.variables)))
    log = attempt.local.knowledge.log
    fitted = brief.local_model(log if mode is None else runs.of_stencils(log), median, design, linear=False)
    models = [mode] * bool(mode) + [ModelledMode(brief.inputs, median, fitted, design)] * bool(fitted)
    w = brief.inputs.at(median.u[None], design)
    if (surest := min(models, key=lambda each: each.model.error(w)[0], default=None)) is None:
        return None
    reading = surest.read(median.u, 0.0, design)
    return Followed(reading.g, reading.gradient)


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
    column = runs.governing_column(brief.inputs, attempt.local.knowledge.log, limit_state, points[0].u, trial.design)
    followed = _at_median(brief, attempt, column) if trial.from_median[limit_state] else None
    return SearchTask(limit_state, stretch * points[0].u, starts_close=True, followed=followed)


def noted(brief: Brief, knowledge: Knowledge, flight: TrialInFlight, values: Values) -> tuple[Knowledge, TrialInFlight]:
    """A search's runs serve the local models as well."""
    assert flight.x is not None
    w = brief.inputs.of(flight.x, flight.design)
    log = runs.extended(knowledge.log, w, values, np.full(len(w), -1), knowledge.log.columns)
    u = brief.sizes.transform(flight.design).x_to_u(flight.x)
    radii, fails = np.linalg.norm(u, axis=1)[:, None], (values.g <= 0) | values.collapsed[:, None]
    at_median = values.g[radii.argmin()] if flight.at_median is None else flight.at_median
    falls = np.where(fails, np.inf, np.nan_to_num(1 - values.g / at_median) * (radii > CLOSE))
    is_belied = flight.is_omitted & ((falls * WITHIN_REACH > radii).any(axis=0) | ~(at_median > 0))
    flight = replace(
        flight,
        seen_failing=flight.seen_failing | fails.any(axis=0),
        is_clear=flight.is_clear & ~(fails & (radii < brief.limit_state_targets + CLEAR)).any(axis=0),
        is_omitted=flight.is_omitted & ~is_belied,
        at_median=at_median,
    )
    return replace(knowledge, log=log), flight


def continued(
    brief: Brief, flight: TrialInFlight, step: Ask | Done[Location], width: int
) -> tuple[TrialInFlight, Ask | Done[Location]]:
    """With any search that was wrongly omitted, and without those that are not worth waiting for.

    A search at β = 20 may go on and on, in tails where nothing has precision.
    """
    case = brief.sizes.at(flight.design)
    if isinstance(step, Done):
        members = step.result.members
        is_owed = np.array([_is_omission(member) for member in members]) & ~flight.is_omitted
        tasks = [SearchTask(i) if is_owed[i] else member for i, member in enumerate(members)]
        return flight, after(step.iterations, location.start(case, width, (), tasks)) if is_owed.any() else step
    members = step.state.members
    is_running = np.array([not isinstance(member, SearchResult) for member in members])
    if not is_running.any() or (is_running | flight.is_omitted).all() or (is_running & ~flight.is_clear).any():
        return flight, step
    if flight.lingered < MOST_LINGERING:
        return replace(flight, lingered=flight.lingered + 1), step
    ended = [member if isinstance(member, SearchResult) else GIVEN_UP for member in members]
    return continued(brief, flight, after(step.iterations, location.start(case, width, (), ended)), width)


def _is_omission(member: SearchResult) -> bool:
    return member.status == "converged" and not member.points


def batch_of(brief: Brief, flight: TrialInFlight, asked: Batch, riders: Batch | None) -> Batch:
    parts = [brief.sizes.carried(asked, flight.design), *([riders] if riders else [])]
    parts += [stepping.median_batch(brief, flight.design[None])] * flight.has_median
    return batches.merge(parts, brief.case.parameters)
