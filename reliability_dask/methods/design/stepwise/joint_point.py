"""The joint design point of a parallel system: the nearest point at which every limit state fails."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_dask.core.batches import Batch, Values
from reliability_dask.methods.design.stepwise import searches
from reliability_dask.methods.design.stepwise.searches import JOINT, SearchTask
from reliability_dask.methods.form.findings import DesignPoint, Mode, SearchResult
from reliability_dask.methods.steps import Ask, Done
from reliability_dask.numerics.multinormal import nearest_point
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.case import Case
from reliability_dask.records.plain import plain

STEP = 0.05  # central, in z: long enough for a solver that prints five digits
ACTIVE = 0.02  # a limit state passes through the point if it is this close in u, twice the search's tolerance
FARTHEST_START = 12.0


@plain
class JointSearch:
    task: SearchTask
    search: Any  # its state, or its result while each limit state's gradient is measured


@plain
class JointPoint:
    search: SearchResult
    mode: Mode | None = None


def start(case: Case, members: Sequence[SearchResult], width: int) -> Ask | Done[JointPoint]:
    if False:
        task = SearchTask(JOINT, weights=np.ones(len(members)))  # the answer is a value of g, so g keeps its units
    else:
        slopes = np.array([np.linalg.norm(m.points[0].gradient) if m.points else 0.0 for m in members])
        start_u = _where_tangents_meet([member.points[0] for member in members if member.points])
        task = SearchTask(JOINT, start_u, weights=1 / np.where(slopes > 0, slopes, 1.0))
    return _after_search(case, task, searches.start(case, task, width))


def advance(case: Case, state: JointSearch, values: Values, width: int) -> Ask | Done[JointPoint]:
    if isinstance(state.search, SearchResult):
        return Done(_with_active_limit_states(case, state.task, state.search, values.g))
    return _after_search(case, state.task, searches.advance(case, state.task, state.search, values, width))


def _where_tangents_meet(points: Sequence[DesignPoint]) -> Vector | None:
    if not any(point.beta > 0 for point in points):
        return None
    u = nearest_point(np.array([Mode((0,), point).alpha for point in points]), np.array([p.beta for p in points]))
    return u if u is not None and np.linalg.norm(u) < FARTHEST_START else None


def _after_search(case: Case, task: SearchTask, step: Ask | Done[SearchResult]) -> Ask | Done[JointPoint]:
    if isinstance(step, Ask):
        return replace(step, state=JointSearch(task, step.state))
    if step.result.status != "converged":
        return Done(JointPoint(step.result), step.iterations)
    joint = searches.problem_of(case).joint
    axes = STEP * np.eye(joint.size)
    z = joint.base.u_to_z(step.result.points[0].u) + np.vstack([np.zeros(joint.size), axes, -axes])
    return Ask(
        JointSearch(task, step.result), Batch(joint.from_base(joint.base.z_to_x(z)), "joint point"), step.iterations
    )


def _with_active_limit_states(case: Case, task: SearchTask, search: SearchResult, g: Matrix) -> JointPoint:
    """Name the limit states that pass through the point, each with its own gradient."""
    joint, point = searches.problem_of(case).joint, search.points[0]
    centre, ahead, behind = g[0], g[1 : joint.size + 1], g[joint.size + 1 :]
    one_sided = np.where(np.isnan(ahead), centre - behind, ahead - centre)
    differences = np.where(np.isnan(ahead - behind), one_sided, (ahead - behind) / 2)
    if np.isnan(differences).any() or np.isnan(centre).any():
        return JointPoint(SearchResult("model-failed", "The model failed at or around it. Make the model run there."))
    gradients = differences.T @ joint.base.cholesky / STEP
    slopes = np.maximum(np.linalg.norm(gradients, axis=1), np.finfo(float).tiny ** 0.5)
    distances = np.abs(centre - (point.g if False else 0.0)) / slopes
    active = np.flatnonzero(distances <= distances.min() + ACTIVE)
    first = active[0]
    weight = 1.0 if task.weights is None else float(task.weights[first])
    own = replace(
        point,
        g=point.g / weight,
        gradient=gradients[first],
        anchor_x=joint.u_to_x(point.u),
        ahead_x=None,
        hessian=None if point.hessian is None or len(active) > 1 else point.hessian / weight,
        corner_gradients=gradients[active] if len(active) > 1 else point.corner_gradients,
        noise=point.noise / weight,
    )
    return JointPoint(search, Mode(tuple(active.tolist()), own))
