"""What is sought: the nearest failure (FORM), or the worst point of a sphere (inverse FORM).

Both work on the height sign·g, which is positive at the origin for FORM and minimised for inverse FORM. Either answer
has a radius and a level, and is right if nothing within that radius lies below that level.
"""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from reliability_dask.numerics.differences.space import length, lengths, unit
from reliability_dask.records.arrays import Matrix, Vector

ON_SPHERE = 1e-6
TINY = 1e-10  # relative: keeps the multipliers' equations regular where two pieces coincide
STIFF = 1e4  # the penalty that holds the multipliers to their total


class Linearised(NamedTuple):
    """The parts of Newton's equations that depend on the objective."""

    multipliers: Vector
    bending: float  # the Lagrangian's Hessian is this times the identity, plus the pieces'
    normals: Matrix  # the step is bound along these
    pull: Vector  # the gradient of the objective itself
    gradients: Matrix
    total: float | None  # of the multipliers, if it is fixed


@dataclass(frozen=True)
class NearestFailure:
    sign: float
    radius = None

    def onto(self, v: Matrix) -> Matrix:
        return v

    def admits(self, v: Vector) -> bool:
        return True

    def level(self, g: float) -> float:
        return 0.0

    def merit(self, v: Matrix, height: Vector | float, penalty: float) -> Vector:
        return (v * v).sum(axis=-1) / 2 + penalty * np.maximum(height, 0.0)

    def scores(self, v: Matrix, g: Vector) -> Vector:
        """How good an answer each run would be, the lowest being the best. Infinite if it would be none."""
        return np.where(self.sign * g <= 0, lengths(v), np.inf)

    def tangent_step(self, v: Vector, g: float, gradient: Vector) -> Vector:
        """HLRF's."""
        return (gradient @ v - g) / (gradient @ gradient) * gradient

    def linearised(self, v: Vector, heights: Vector, gradients: Matrix, multipliers: Vector | None) -> Linearised:
        if multipliers is None:
            multipliers = solve_multipliers(gradients @ gradients.T, heights - gradients @ v, None)
        return Linearised(multipliers, 1.0, gradients[multipliers > 0], v, gradients, None)


@dataclass(frozen=True)
class WorstOnSphere:
    sign: float
    radius: float

    def onto(self, v: Matrix) -> Matrix:
        return v * (self.radius / np.maximum(lengths(v), TINY))[..., None]

    def admits(self, v: Vector) -> bool:
        """A step from anywhere else goes to the sphere, whatever the trust region."""
        return abs(length(v) - self.radius) < ON_SPHERE

    def level(self, g: float) -> float:
        return self.sign * g

    def merit(self, v: Matrix, height: Vector | float, penalty: float) -> Vector:
        return np.where(np.abs(lengths(v) - self.radius) < ON_SPHERE, height, np.inf)

    def scores(self, v: Matrix, g: Vector) -> Vector:
        return self.merit(v, np.where(np.isnan(g), np.inf, self.sign * g), 0.0)

    def tangent_step(self, v: Vector, g: float, gradient: Vector) -> Vector:
        """AMV's."""
        return -self.sign * self.radius * unit(gradient)

    def linearised(self, v: Vector, heights: Vector, gradients: Matrix, multipliers: Vector | None) -> Linearised:
        shares = (heights == heights.max()) * 1.0 if multipliers is None else multipliers
        combined, active = shares @ gradients / shares.sum(), gradients[shares > 0]
        total = self.radius / max(length(combined), ON_SPHERE * np.abs(gradients).max())  # a plane's curvature is 1
        normals, tangential = np.vstack([v, active[1:] - active[0]]), gradients - np.outer(gradients @ v, v) / (v @ v)
        bending = -total * (combined @ v) / (v @ v)
        return Linearised(shares * total / shares.sum(), bending, normals, 0 * v, tangential, total)


Objective: TypeAlias = NearestFailure | WorstOnSphere


def objective_for(target_beta: float | None, g_at_origin: float) -> Objective:
    if target_beta is None:
        return NearestFailure(-1.0 if g_at_origin < 0 else 1.0)
    return WorstOnSphere(-1.0 if target_beta < 0 else 1.0, abs(target_beta))


def solve_multipliers(gram: Matrix, gains: Vector, total: float | None) -> Vector:
    """λ ≥ 0 that minimises ½ λᵀ gram λ − gains·λ, with Σλ = total if that is given."""
    if len(gains) == 1:
        return np.array([max(0.0, gains[0] / gram[0, 0]) if total is None else total])
    from scipy.optimize import nnls

    scale = np.diag(gram).max() or 1.0
    gram = gram + TINY * scale * np.eye(len(gains))
    if total is not None:
        gram, gains = gram + STIFF * scale, gains - gains.max() + STIFF * scale * total
    root = np.linalg.cholesky(gram)
    found = nnls(root.T, np.linalg.solve(root, gains))[0]
    return found if total is None else found * total / found.sum()
