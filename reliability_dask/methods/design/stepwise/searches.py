"""One design-point search of a case, whichever algorithm runs it and whichever limit state it is on."""

from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any, cast

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.core.method import Neighbour
from reliability_dask.methods.design.stepwise import multistart, textbook
from reliability_dask.methods.design.stepwise.problem import Followed, Problem
from reliability_dask.methods.form.findings import SearchResult
from reliability_dask.methods.steps import Ask, Done
from reliability_dask.probability import transform_of
from reliability_dask.records.arrays import Vector
from reliability_dask.records.case import Case
from reliability_dask.records.iteration import BestPoint, Iteration
from reliability_dask.records.plain import plain

JOINT = -1  # in place of a limit state's position: all of them at once


@plain
class SearchTask:
    limit_state: int
    start_u: Vector | None = None  # in place of the study's start
    starts_close: bool = False
    weights: Vector | None = None  # for JOINT: what brings the limit states to one scale
    followed: Followed | None = None


def problem_of(case: Case) -> Problem:
    settings = case.analysis
    names = [variable.name for variable in case.variables]
    costly = np.array([name in case.model_inputs for name in names])
    return Problem(
        transform_of(case),
        settings,
        costly,
        used=costly | np.array([name in case.outside_inputs for name in names]),
        target_beta=None,
        wants_hessian=False,
        wants_all=settings.design_points == "all" or settings.sampling is not None,
        has_gradients=case.has_gradients,
    )


def start(case: Case, task: SearchTask, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[SearchResult]:
    return _labelled(task, _algorithm(case, task).start(_problem(case, task), width, neighbours))


def resume(case: Case, task: SearchTask, last: Iteration, width: int) -> Ask | Done[SearchResult]:
    """Go on from a recorded iteration, when the state that went with it cannot be read."""
    if _algorithm(case, task) is textbook:
        return _labelled(task, textbook.resume(_problem(case, task), last))
    return start(case, task, width)


def advance(case: Case, task: SearchTask, state: object, values: Values, width: int) -> Ask | Done[SearchResult]:
    if task.weights is None:
        g = values.g[:, task.limit_state]
    elif case.system == "parallel":
        g = (values.g * task.weights).max(axis=1)
    else:
        g = (values.g * task.weights).min(axis=1)
    own, problem = Values(g, values.skipped, values.collapsed), _problem(case, task)
    if _algorithm(case, task) is textbook:
        return _labelled(task, textbook.advance(problem, cast(textbook.TextbookState, state), own, width))
    shown = None if task.limit_state == JOINT else values.pieces(task.limit_state)
    step = multistart.advance(problem, cast(Any, state), own, width, shown)
    return _labelled(task, step)


def best_point(case: Case, task: SearchTask, state: object) -> BestPoint | None:
    return _algorithm(case, task).best_point(_problem(case, task), state)


def _algorithm(case: Case, task: SearchTask) -> ModuleType:
    # A joint design point usually lies on a corner, where the textbook iterations cycle.
    return multistart if case.analysis.search == "auto" or task.limit_state == JOINT else textbook


def _problem(case: Case, task: SearchTask) -> Problem:
    problem = problem_of(case)
    if task.start_u is None:
        return problem
    start_u = dict(zip(problem.joint.names, task.start_u.tolist(), strict=True))
    settings = replace(problem.settings, start_u=start_u, start_x=None)
    return replace(problem, settings=settings, starts_close=task.starts_close, followed=task.followed)


def _labelled(task: SearchTask, step: Ask | Done[SearchResult]) -> Ask | Done[SearchResult]:
    if task.limit_state == 0:
        return step
    return replace(step, iterations=tuple(replace(row, limit_state=task.limit_state) for row in step.iterations))
