"""The joint design point of a parallel system: the nearest point at which every limit state fails."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.core.batches import Batch
from reliability_dask.core.problem import Problem
from reliability_dask.methods.form.findings import DesignPoint, Goal, Mode, SearchResult
from reliability_dask.numerics.multinormal import nearest_point
from reliability_dask.records.arrays import Vector

STEP = 0.05  # central, in z: long enough for a solver that prints five digits
ACTIVE = 0.02  # a limit state passes through the point if it is this close in u, twice the search's tolerance
FARTHEST_START = 12.0


def weights_for(members: Sequence[SearchResult], goal: Goal) -> Vector:
    """What brings the limit states to one scale. The answer of inverse FORM is a value of g, which keeps its units."""
    slopes = np.array([np.linalg.norm(each.points[0].gradient) if each.points else 0.0 for each in members])
    return 1 / np.where((slopes > 0) & (goal.target_beta is None), slopes, 1.0)


def where_tangents_meet(points: Sequence[DesignPoint]) -> Vector | None:
    if not any(point.beta > 0 for point in points):
        return None
    u = nearest_point(np.array([Mode((0,), point).alpha for point in points]), np.array([p.beta for p in points]))
    return u if u is not None and np.linalg.norm(u) < FARTHEST_START else None


def mode_at(problem: Problem, goal: Goal, point: DesignPoint, weights: Vector) -> Asking[Mode | None]:
    """With the limit states that pass through the point, and the gradient of each. None if those runs fail."""
    joint = problem.transform
    axes = STEP * np.eye(joint.size)
    z = joint.base.u_to_z(point.u) + np.vstack([np.zeros(joint.size), axes, -axes])
    g = (yield from problem.ask(Batch(joint.from_base(joint.base.z_to_x(z)), "joint point"))).g
    g = np.where(np.isfinite(g), g, np.nan)
    centre, ahead, behind = g[0], g[1 : joint.size + 1], g[joint.size + 1 :]
    one_sided = np.where(np.isnan(ahead), centre - behind, ahead - centre)
    differences = np.where(np.isnan(ahead - behind), one_sided, (ahead - behind) / 2)
    if np.isnan(differences).any() or np.isnan(centre).any():
        return None
    gradients = differences.T @ joint.base.cholesky / STEP
    slopes = np.maximum(np.linalg.norm(gradients, axis=1), np.finfo(float).tiny ** 0.5)
    distances = np.abs(centre - (0.0 if goal.target_beta is None else point.g)) / slopes
    active = np.flatnonzero(distances <= distances.min() + ACTIVE)
    first = active[0]
    weight = float(weights[first])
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
    return Mode(tuple(active.tolist()), own)
