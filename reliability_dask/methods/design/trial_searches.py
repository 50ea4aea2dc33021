"""A trial: whole searches at one design, which give the β that is reported."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_dask.core.batches import Batch, Values
from reliability_dask.methods.design import runs, stepping, trial_starts
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.modes import WorstPoint
from reliability_dask.methods.design.plans import Trial
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.runs import WHOLE
from reliability_dask.methods.design.state import DesignState
from reliability_dask.methods.design.stepwise import batches, location
from reliability_dask.methods.design.stepwise.searches import SearchTask
from reliability_dask.methods.design.trial_starts import CLOSE
from reliability_dask.methods.form.findings import Location, SearchResult
from reliability_dask.methods.steps import Ask, Done, after
from reliability_dask.numerics.differences.space import FARTHEST
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Check

CLEAR, CLEAR_OF_UNION, CLEAR_ERRORS = 0.5, 1.5, 3.0  # in β above a target, beyond so many times the model's error
MOST_WAITED = 12  # batches: about twice what a search from the median point takes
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


@plain
class RunningTrial:
    design: Vector
    expected: Vector  # β by requirement
    defers_checks: bool  # until the design seems to be the answer
    seen_failing: Mask  # by limit state
    follows_stall: bool
    is_final: bool  # it will be reported, whatever it shows
    is_clear: Mask  # by limit state: its local models put it well above its target
    is_omitted: Mask  # by limit state: its local models put failure out of reach, so it has no search
    is_cold: Mask  # by limit state: its search starts at the median point
    expected_at_median: Vector  # g by limit state, where a search is told that, and else NaN
    at_median: Vector | None = None  # g by limit state, in the first batch's run that lay nearest to there
    search: Any = None
    iterations: int = 0
    waited: int = 0  # batches that only limit states well above their targets have asked for
    x: Matrix | None = None  # the search's rows in the batch that is out
    screening: Any = None  # a screening of choices, whose rows follow those
    has_median: bool = False  # the last row is the median point, for the cost


def is_narrow(problem: DesignProblem, width: int) -> bool:
    """Whether a search's checks take rounds of their own."""
    case = problem.case
    return width < (CHECK_ROWS_A_VARIABLE * len(case.variables) + CHECK_ROWS) * len(case.limit_states)


def _can_defer(problem: DesignProblem, plan: Trial) -> bool:
    """In a system, one member may end before the rest. A β at the end of one size's range may be reported."""
    if (
        plan.is_final
        or not problem.case.analysis.verify
        or (problem.is_sizing and plan.design in (problem.sizes.low, problem.sizes.high))
    ):
        return False
    return len(problem.case.limit_states) == 1 and not problem.is_discrete


def start(problem: DesignProblem, plan: Trial, width: int) -> tuple[RunningTrial, Ask | Done[Location]]:
    design, local, count = plan.design, plan.local, len(problem.case.limit_states)
    points = [mode.design_point(worst, design) for mode, worst in zip(local.modes, plan.worst_points, strict=True)]
    is_clear = _is_clear(problem, plan)
    is_omitted = _is_omitted(problem, local, points, is_clear)
    tasks = [SearchTask(i) if is_omitted[i] else trial_starts.task(problem, plan, points, i) for i in range(count)]
    running = RunningTrial(
        design,
        expected=local.betas(design, plan.worst_points) + local.state.shifts,
        defers_checks=_can_defer(problem, plan),
        seen_failing=np.zeros(count, bool),
        follows_stall=plan.follows_stall,
        is_final=plan.is_final,
        is_clear=is_clear,
        is_omitted=is_omitted,
        is_cold=np.array([task.start_u is None for task in tasks]),
        expected_at_median=np.array([task.followed.g if task.followed else np.nan for task in tasks]),
    )
    members = [OMITTED if is_omitted[i] else task for i, task in enumerate(tasks)]
    return running, location.start(problem.sizes.at(design), width, trial_starts.neighbours(problem, plan), members)


def _is_omitted(problem: DesignProblem, local: LocalProblem, points: list[WorstPoint], is_clear: Mask) -> Mask:
    """The runs of the other searches watch over these, so one of those must have as high a target."""
    is_far, targets = is_clear.copy(), problem.limit_state_targets
    for mode, point in zip(local.modes, points, strict=True):
        own = mode.mode.column[0]
        has_edge = local.state.has_edge[problem.requirement_of[own]]
        is_far[own] &= point.index >= FARTHEST and math.isfinite(point.g) and not has_edge
    return is_far & (targets <= targets[~is_far].max(initial=-np.inf))


def _is_clear(problem: DesignProblem, plan: Trial) -> Mask:
    local, least = plan.local, np.full(len(problem.case.limit_states), np.nan)
    for mode, worst, i in zip(local.modes, plan.worst_points, local.requirements, strict=True):
        if (own := mode.mode.column[0]) != WHOLE:
            excess = worst.index - CLEAR_ERRORS * mode.error(worst, plan.design) - problem.targets[i]
            least[own] = np.fmin(least[own], excess)
    return least > (CLEAR_OF_UNION if problem.requirements[0].adds_up else CLEAR)


def take_in(
    problem: DesignProblem, state: DesignState, running: RunningTrial, values: Values
) -> tuple[DesignState, RunningTrial]:
    """A search's runs serve the local models as well."""
    assert running.x is not None
    w = problem.inputs.of(running.x, running.design)
    log = runs.extended(state.log, w, values, np.full(len(w), -1), state.log.columns, runs.stencils_of(state.modes))
    u = problem.sizes.transform(running.design).x_to_u(running.x)
    radii, fails = np.linalg.norm(u, axis=1)[:, None], (values.g <= 0) | values.collapsed[:, None]
    at_median = values.g[radii.argmin()] if running.at_median is None else running.at_median
    falls = np.where(fails, np.inf, np.nan_to_num(1 - values.g / at_median) * (radii > CLOSE))
    is_refuted = running.is_omitted & ((falls * WITHIN_REACH > radii).any(axis=0) | ~(at_median > 0))
    running = replace(
        running,
        seen_failing=running.seen_failing | fails.any(axis=0),
        is_clear=running.is_clear & ~(fails & (radii < problem.limit_state_targets + CLEAR)).any(axis=0),
        is_omitted=running.is_omitted & ~is_refuted,
        at_median=at_median,
    )
    return replace(state, log=log), running


def continued(
    problem: DesignProblem, running: RunningTrial, step: Ask | Done[Location], width: int
) -> tuple[RunningTrial, Ask | Done[Location]]:
    """With any search that was wrongly omitted, and without those that are not worth waiting for.

    A search at β = 20 may go on and on, in tails where nothing has precision.
    """
    case = problem.sizes.at(running.design)
    if isinstance(step, Done):
        members = step.result.members
        is_owed = np.array([_is_omission(member) for member in members]) & ~running.is_omitted
        tasks = [SearchTask(i) if is_owed[i] else member for i, member in enumerate(members)]
        if not is_owed.any() or running.defers_checks:
            return running, step
        return replace(running, waited=0), after(step.iterations, location.start(case, width, (), tasks))
    members = step.state.members
    is_running = np.array([not isinstance(member, SearchResult) for member in members])
    is_left_out = np.array([isinstance(member, SearchResult) and _is_omission(member) for member in members])
    if not is_running.any() or (is_running | is_left_out).all() or (is_running & ~running.is_clear).any():
        return running, step
    has_missed = any(
        isinstance(member, SearchResult) and member.points and member.points[0].beta < target
        for member, target in zip(members, problem.limit_state_targets, strict=True)
    )
    if has_missed and not running.is_final and not problem.is_discrete:
        running = replace(running, defers_checks=True)  # this design is no answer, so the rest need not be known
    elif running.waited < MOST_WAITED:
        return replace(running, waited=running.waited + 1), step
    ended = [member if isinstance(member, SearchResult) else GIVEN_UP for member in members]
    return continued(problem, running, after(step.iterations, location.start(case, width, (), ended)), width)


def _is_omission(member: SearchResult) -> bool:
    return member.status == "converged" and not member.points


def batch_of(problem: DesignProblem, running: RunningTrial, asked: Batch, screening: Batch | None) -> Batch:
    parts = [problem.sizes.carried(asked, running.design), *([screening] if screening else [])]
    parts += [stepping.median_batch(problem, running.design[None])] * running.has_median
    return batches.merge(parts, problem.case.parameters)
