"""The outer loop: each batch is taken in, and the next one planned, until a trial is the answer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.batches import Batch, Values
from reliability_dask.core.method import Neighbour
from reliability_dask.methods.design import (
    choices,
    correction,
    outcome,
    planning,
    proof,
    runs,
    stepping,
    trial_searches,
)
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.outcome import DesignMemory, DesignOutcome
from reliability_dask.methods.design.plans import Finish, Plan, Screening, Step, Trial
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.state import Designing, DesignState
from reliability_dask.methods.design.stepping import RunningStep
from reliability_dask.methods.design.stepwise import batches, location
from reliability_dask.methods.design.trial_searches import RunningTrial
from reliability_dask.methods.form.findings import Location
from reliability_dask.methods.steps import Ask, Done, after
from reliability_dask.records.case import Case
from reliability_dask.records.design import DesignStep
from reliability_dask.records.iteration import Iteration

# max_iterations is meant for one search. So of each after the first, only the end is recorded, unless it runs long.
LONG_SEARCH = 25


def start(case: Case, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[DesignOutcome]:
    problem = DesignProblem(case)
    count, none = len(problem.targets), np.empty((0, problem.sizes.count))
    state = DesignState(
        problem.sizes.written(),
        runs.empty_log(problem.inputs),
        problem.costs.none_run(),
        shifts=np.zeros(count),
        misses=np.zeros(count, int),
        by_trials=np.zeros(count, bool),
        has_edge=np.zeros(count, bool),
        ruled_out=none,
        screened=none,
    )
    if neighbours and isinstance(memory := neighbours[0].memory, DesignMemory):
        state = _from_neighbour(problem, state, memory)
    return _next(problem, state, width)


def _from_neighbour(problem: DesignProblem, state: DesignState, memory: DesignMemory) -> DesignState:
    """Its design, and its active modes moved out or in to this case's targets."""
    sizes = problem.sizes
    if tuple(memory.design) != sizes.names or any(
        column[0] not in problem.requirement_of for column, _ in memory.modes
    ):
        return state
    design = sizes.snapped(sizes.position(np.clip(list(memory.design.values()), sizes.low, sizes.high)))
    modes = (
        FollowedMode(column, problem.targets[problem.requirement_of[column[0]]] * alpha)
        for column, alpha in memory.modes
    )
    return replace(state, design=design, modes=tuple(modes))


def advance(case: Case, saved: Designing, values: Values, width: int) -> Ask | Done[DesignOutcome]:
    problem, state, running = DesignProblem(case), saved.state, saved.waiting
    if isinstance(running, Screening):
        return _next(problem, proof.take_in(problem, state, running, values), width)
    if isinstance(running, RunningTrial):
        return _advance_trial(problem, state, running, values, width)
    assert isinstance(running, RunningStep)
    local, plan = planning.next_plan(problem, stepping.take_in(problem, state, running, values), width)
    is_there = np.array_equal(local.state.design, running.design)  # else its runs failed
    step = outcome.step_at(problem, local, running.design, local.here if is_there else [])
    return after(_iteration(local), _started(problem, local, plan, width, step))


def _next(problem: DesignProblem, state: DesignState, width: int) -> Ask | Done[DesignOutcome]:
    return _started(problem, *planning.next_plan(problem, state, width), width)


def _started(
    problem: DesignProblem, local: LocalProblem, plan: Plan, width: int, *passed: DesignStep
) -> Ask | Done[DesignOutcome]:
    state = replace(local.state, path=(*local.state.path, *passed))
    if local.modes and problem.sizes.count == 1:
        state = replace(state, rate=local.rate())
    if isinstance(plan, Finish):
        return Done(outcome.outcome(problem, state, local, plan))
    if isinstance(plan, Trial):
        screening = choices.screening_beside(problem, plan, width)
        running, step = trial_searches.start(problem, plan, width - (len(screening[1].x) if screening else 0))
        running = replace(
            running, screening=screening and screening[0], has_median=bool(problem.costs.needs_runs.any())
        )
        return _after_search(problem, state, running, step, width, screening and screening[1])
    waiting, batch = stepping.ask(problem, state, plan, width) if isinstance(plan, Step) else plan
    return Ask(Designing(state, waiting), batch)


def _advance_trial(
    problem: DesignProblem, state: DesignState, running: RunningTrial, values: Values, width: int
) -> Ask | Done[DesignOutcome]:
    assert running.x is not None
    values, screened, median = batches.split(
        values, [len(running.x), proof.rows_of(running.screening), running.has_median]
    )
    if running.screening is not None:
        state = proof.take_in(problem, state, running.screening, screened)
    if running.has_median:
        state = replace(state, medians=problem.costs.extended(state.medians, running.design[None], median))
    state, running = trial_searches.take_in(problem, state, replace(running, screening=None, has_median=False), values)
    sized = problem.sizes.at(running.design)
    if running.defers_checks:
        unchecked = replace(sized, analysis=replace(sized.analysis, verify=False))
        step = location.advance(unchecked, running.search, values, width)
        if isinstance(step, Ask) and trial_searches.is_narrow(problem, width):
            return _after_search(problem, state, running, step, width)
        if isinstance(step, Done) and step.result.status == "converged":
            local, plan = planning.next_plan(
                problem, _with_trial(problem, state, running, step.result), width, can_check=True
            )
            if not isinstance(plan, Finish):  # nothing that is reported rests on this design
                return after(step.iterations, _started(problem, local, plan, width))
        running = replace(running, defers_checks=isinstance(step, Ask))  # on many workers, their runs still ride along
    step = location.advance(sized, running.search, values, width)
    running = replace(running, defers_checks=running.defers_checks and isinstance(step, Ask))
    return _after_search(problem, state, running, step, width)


def _after_search(
    problem: DesignProblem,
    state: DesignState,
    running: RunningTrial,
    step: Ask | Done[Location],
    width: int,
    screening: Batch | None = None,
) -> Ask | Done[DesignOutcome]:
    running, step = trial_searches.continued(problem, running, step, width)
    if state.trials and running.iterations < LONG_SEARCH:
        running = replace(running, iterations=running.iterations + bool(step.iterations))
        step = step if isinstance(step, Done) else replace(step, iterations=())
    if isinstance(step, Done):
        return after(step.iterations, _next(problem, _with_trial(problem, state, running, step.result), width))
    saved = Designing(state, replace(running, search=step.state, x=step.batch.x))
    return Ask(saved, trial_searches.batch_of(problem, running, step.batch, screening), step.iterations)


def _with_trial(problem: DesignProblem, state: DesignState, running: RunningTrial, found: Location) -> DesignState:
    state = correction.after_trial(problem, state, running, found)
    return replace(state, path=(*state.path, outcome.step_of(problem, state.trials[-1])))


def _iteration(local: LocalProblem) -> list[Iteration]:
    """A row for the iteration records, of the mode that falls shortest."""
    if not local.modes:
        return []
    lowest = int(local.excesses(local.here).argmin())
    mode, at = local.modes[lowest].mode, local.here[lowest]
    x, change = local.sizes.transform(local.state.design).u_to_x(at.u), float(np.linalg.norm(at.u - mode.u))
    return [Iteration(at.u, x, at.g, at.gradient, at.alpha, at.index, change, np.nan, np.nan, max(mode.column[0], 0))]
