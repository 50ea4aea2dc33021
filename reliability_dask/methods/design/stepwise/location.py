"""Locating a case's design points: one search for each limit state, side by side, then any joint one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.core.method import Neighbour
from reliability_dask.methods.design.stepwise import batches, joint_point, searches
from reliability_dask.methods.design.stepwise.searches import SearchTask
from reliability_dask.methods.form.findings import Location, Mode, SearchResult
from reliability_dask.methods.steps import Ask, Done, after
from reliability_dask.records.arrays import Mask
from reliability_dask.records.case import Case
from reliability_dask.records.iteration import BestPoint, Iteration
from reliability_dask.records.plain import plain


@plain
class RunningSearch:
    task: SearchTask
    state: Any
    rows: int  # its share of the batch


@plain
class Locating:
    members: tuple[RunningSearch | SearchResult, ...]  # one for each limit state
    seen_failing: Mask  # likewise
    joint: Any = None  # the state of the search for the joint point, once the members have ended


def start(
    case: Case, width: int, neighbours: Sequence[Neighbour] = (), tasks: Sequence[SearchTask | SearchResult] = ()
) -> Ask | Done[Location]:
    """`neighbours` hold the memory of a Location.

    `tasks` say where to start, if not where the study says. A result in place of one needs no search.
    """
    count = len(case.limit_states)
    tasks = tasks or [SearchTask(position) for position in range(count)]
    running = [task for task in tasks if isinstance(task, SearchTask)]
    # Searches from one start ask for the same points, so at first each may have the whole width.
    together = not neighbours and all(task.start_u is None for task in running)
    share = width if together else max(1, width // max(len(running), 1))
    steps = [
        searches.start(case, each, share, _neighbours_of(each, neighbours))
        if isinstance(each, SearchTask)
        else Done(each)
        for each in tasks
    ]
    own = [each if isinstance(each, SearchTask) else SearchTask(position) for position, each in enumerate(tasks)]
    return _gather(case, own, steps, np.zeros(count, bool), width)


def restart(case: Case, iterations: Sequence[Iteration], width: int) -> Ask | Done[Location]:
    """Start each search from its last recorded iteration."""
    count = len(case.limit_states)
    share = max(1, width // count)
    last = {row.limit_state: row for row in iterations}
    tasks = [SearchTask(position, last[position].u if position in last else None) for position in range(count)]
    steps = [
        searches.resume(case, task, last[position], share) if position in last else searches.start(case, task, share)
        for position, task in enumerate(tasks)
    ]
    return _gather(case, tasks, steps, np.zeros(count, bool), width)


def advance(case: Case, state: Locating, values: Values, width: int) -> Ask | Done[Location]:
    if state.joint is not None:
        return _after_joint(case, state, joint_point.advance(case, state.joint, values, width))
    running = [member for member in state.members if isinstance(member, RunningSearch)]
    answers = iter(batches.split(values, [search.rows for search in running]))
    share = max(1, width // len(running))
    tasks = [m.task if isinstance(m, RunningSearch) else SearchTask(i) for i, m in enumerate(state.members)]
    steps = [
        searches.advance(case, m.task, m.state, next(answers), share) if isinstance(m, RunningSearch) else Done(m)
        for m in state.members
    ]
    return _gather(case, tasks, steps, state.seen_failing | (values.g <= 0).any(axis=0), width)


def best_point(case: Case, state: Locating) -> BestPoint | None:
    """So far, for a case that is held at a limit: of the first search that is still running."""
    running = next((member for member in state.members if isinstance(member, RunningSearch)), None)
    return searches.best_point(case, running.task, running.state) if running else None


def _neighbours_of(task: SearchTask, neighbours: Sequence[Neighbour]) -> list[Neighbour]:
    own = (replace(neighbour, memory=neighbour.memory[task.limit_state]) for neighbour in neighbours)
    return [neighbour for neighbour in own if neighbour.memory is not None]


def _gather(
    case: Case, tasks: Sequence[SearchTask], steps: Sequence[Ask | Done[SearchResult]], seen_failing: Mask, width: int
) -> Ask | Done[Location]:
    rows = tuple(row for step in steps for row in step.iterations)
    members = tuple(
        RunningSearch(task, step.state, len(step.batch.x)) if isinstance(step, Ask) else step.result
        for task, step in zip(tasks, steps, strict=True)
    )
    state = Locating(members, seen_failing)
    if asked := [step.batch for step in steps if isinstance(step, Ask)]:
        return Ask(state, batches.merge(asked, case.parameters), rows)
    results = _results(state)
    if _needs_joint_point(case) and not any(result.status == "model-failed" for result in results):
        return after(rows, _after_joint(case, state, joint_point.start(case, results, width)))
    return Done(_governed_by_one(case, results, seen_failing), rows)


def _results(state: Locating) -> tuple[SearchResult, ...]:
    return tuple(member for member in state.members if isinstance(member, SearchResult))


def _needs_joint_point(case: Case) -> bool:
    """Inverse FORM below β = 0 maximises G, which turns the two kinds of system round."""
    return len(case.limit_states) > 1 and case.system == "parallel"


def _modes(case: Case, results: Sequence[SearchResult]) -> tuple[Mode, ...]:
    """Every design point, the one that governs first."""

    def rank(mode: Mode) -> float:
        if not False:
            return mode.point.beta
        return -mode.point.g if mode.point.beta < 0 else mode.point.g

    own = [[Mode((position,), point) for point in result.points] for position, result in enumerate(results)]
    best = sorted((modes[0] for modes in own if modes), key=rank)
    further = [mode for modes in own for mode in modes[1:]]
    return (*best[:1], *sorted((*best[1:], *further), key=rank if len(results) > 1 else lambda _: 0.0))


def _governed_by_one(case: Case, results: tuple[SearchResult, ...], seen_failing: Mask) -> Location:
    """A limit state that never fails drops out of a series system. Any other without an answer might govern it."""
    modes = _modes(case, results)
    for name, result, failing in zip(case.limit_states, results, seen_failing, strict=True):
        drops_out = modes and result.status == "no-failure-found" and not failing
        if result.status != "converged" and not drops_out:
            prefix = f"Limit state {name}: " if len(results) > 1 else ""
            return Location(result.status, prefix + result.message, results, best=result.best)
    return Location("converged", "", results, modes[0], modes)


def _after_joint(case: Case, state: Locating, step: Ask | Done[joint_point.JointPoint]) -> Ask | Done[Location]:
    if isinstance(step, Ask):
        return replace(step, state=replace(state, joint=step.state))
    results, found = _results(state), step.result
    if found.mode is None:
        message = f"The joint design point of the {case.system} system: {found.search.message}"
        return Done(
            Location(found.search.status, message, results, joint=found.search, best=found.search.best), step.iterations
        )
    return Done(Location("converged", "", results, found.mode, _modes(case, results), found.search), step.iterations)
