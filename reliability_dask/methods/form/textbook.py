"""The textbook searches, HLRF and AMV, and the Hessian that SORM needs after them. Neither depends on the width."""

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.core.problem import Problem
from reliability_dask.methods.form.findings import DesignPoint
from reliability_dask.methods.form.iterates import Iterates, step_of
from reliability_dask.numerics.differences.space import length
from reliability_dask.records.arrays import Matrix, Vector


def hlrf(iterates: Iterates, u: Vector) -> Asking[DesignPoint]:
    """Hasofer, Lind, Rackwitz and Fiessler: go to the nearest point of the tangent plane."""
    while True:
        u, g, gradient = yield from iterates.differences(u)
        alpha = -gradient / length(gradient)
        beta = float(alpha @ u) + g / length(gradient)
        if (yield from iterates.have_converged(beta)):
            return iterates.design_point(beta * alpha)
        u = beta * alpha


def amv(iterates: Iterates, u: Vector, beta: float) -> Asking[DesignPoint]:
    """The advanced mean value method: go to where the tangent plane is least on the sphere."""
    while True:
        u, _, gradient = yield from iterates.differences(u)
        if (yield from iterates.have_converged(beta)):
            return iterates.design_point(u)
        u = -beta * gradient / length(gradient)


def hessian(problem: Problem, u: Vector) -> Asking[Matrix | None]:
    """Of G, by central differences. None if one of its runs gave no value."""
    size, step = len(u), step_of(problem.settings)
    axes, (i, j) = step * np.eye(size), np.triu_indices(size, 1)
    offsets = np.vstack([np.zeros(size), axes, -axes, axes[i] + axes[j], -axes[i] - axes[j]])
    g = yield from problem.evaluate(u + offsets, "hessian")
    if not np.isfinite(g).all():
        return None
    rises = g[1:] - g[0]
    own = rises[: 2 * size].reshape(2, size).sum(axis=0)
    found = np.diag(own)
    found[i, j] = found[j, i] = (rises[2 * size :].reshape(2, len(i)).sum(axis=0) - own[i] - own[j]) / 2
    return found / step**2
