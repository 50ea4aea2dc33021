"""A safeguarded Newton search for the design point."""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.problem import DesignPoint, Problem, SearchResult
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.steps import Ask, Batch, Done, Iteration, Neighbour, Values

STEP = 0.01


@plain
class NewtonState:
    u: Vector
    previous: Iteration | None = None
    count: int = 0
    final: bool = False


def start(problem: Problem, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[SearchResult]:
    return _ask(problem, NewtonState(np.zeros(problem.joint.size)))


def advance(problem: Problem, state: NewtonState, values: Values, width: int) -> Ask | Done[SearchResult]:
    u, n, g, last = state.u, state.u.size, values.g, state.previous
    if state.count > 300:
        return Done(SearchResult("stalled", "The search made no progress. Try another start_x."))
    if np.isnan(g).any():
        if last is None:
            return Done(SearchResult("model-failed", "The model failed at the start. Try another start_x."))
        return _ask(problem, NewtonState((u + last.u) / 2, last, state.count + 1))
    ahead, behind, cholesky = g[1 : n + 1], g[n + 1 : 2 * n + 1], problem.joint.cholesky
    gradient = cholesky.T @ (ahead - behind) / (2 * STEP)
    norm = float(np.linalg.norm(gradient))
    if norm == 0 or np.linalg.norm(u) > 37:
        return Done(SearchResult("no-failure-found", "No failure was found. Check the limit state."))
    alpha, x = -gradient / norm, problem.joint.u_to_x(u)
    beta = float(alpha @ u + g[0] / norm) if problem.target_beta is None else problem.target_beta
    if state.final:
        i, j = np.triu_indices(n, 1)
        hessian = np.diag(ahead + behind - 2 * g[0])
        hessian[i, j] = hessian[j, i] = g[2 * n + 1 :] - ahead[i] - ahead[j] + g[0]
        point = DesignPoint(u, beta, float(g[0]), gradient, x, cholesky.T @ hessian @ cholesky / STEP**2)
        return Done(SearchResult("converged", "", (point,)))
    row = Iteration(u, x, float(g[0]), gradient, alpha, beta, np.nan, np.nan, np.nan)
    step = beta * alpha - u
    if np.linalg.norm(step) < 1e-3:
        if problem.wants_hessian:
            return _ask(problem, NewtonState(u, row, state.count, True), row)
        return Done(SearchResult("converged", "", (DesignPoint(u, beta, float(g[0]), gradient, x),)), (row,))
    step *= min(1.0 if state.count < 4 else 0.5, 4 / float(np.linalg.norm(step)))
    return _ask(problem, NewtonState(u + step, row, state.count + 1), row)


def _ask(problem: Problem, state: NewtonState, *rows: Iteration) -> Ask:
    axes = STEP * np.eye(state.u.size)
    i, j = np.triu_indices(state.u.size if state.final else 0, 1)
    offsets: Matrix = np.vstack([0 * state.u, axes, -axes, axes[i] + axes[j]])
    x = problem.joint.z_to_x(problem.joint.u_to_z(state.u) + offsets)
    return Ask(state, Batch(x, "search", iterates=not state.final), rows)
