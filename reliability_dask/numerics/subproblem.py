"""The trust-region subproblem: the answer for the largest of several models, within a radius. It costs no run.

Newton's method on the optimality conditions, with negative curvature turned into a way off a saddle. On a model that
is linear in z, its first step is HLRF's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.numerics.differences.space import FARTHEST, length, lengths, unit
from reliability_dask.numerics.objective import TINY, Objective, solve_multipliers
from reliability_dask.numerics.quadratic.quadratic import Quadratic
from reliability_dask.records.arrays import Matrix, Vector

MOST_ITERATIONS = 40
PRECISION = 1e-4  # of a Newton step, after which the error is about its square
FLATTEST = 0.03  # the Lagrangian's curvature is 1 for a plane. Below this, a step this long gains nothing either.
MANY_VARIABLES, MARGINS = 150, (0.7, 0.3, 0.1)  # with more, eigenvalues take too long and a bound has to do
SADDLE_STEP, LONGEST_STEP = 0.5, 4.0
FRACTIONS = 0.4 ** np.arange(9)  # of a step, in the line search
HUGE = 1e150  # its square overflows


@dataclass(frozen=True, eq=False)
class Solution:
    v: Vector
    reached: bool  # it is the models' answer, and not merely on the way there
    g: float
    gradients: Matrix  # of each piece
    weights: Vector  # each piece's share in holding the point where it is
    margin: float  # the least curvature of the Lagrangian along the surface; negative on a saddle

    @property
    def gradient(self) -> Vector:
        return self.weights @ self.gradients

    @property
    def slope(self) -> float:
        return length(self.gradient) or np.nan

    @property
    def radius(self) -> float:
        return length(self.v)

    @property
    def active(self) -> np.ndarray:
        pulls = self.weights * lengths(self.gradients)
        return np.flatnonzero(pulls >= PRECISION**2 * pulls.sum())


def units_of(pieces: Sequence[Quadratic], objective: Objective) -> Vector:
    """Where all the pieces fail does not depend on their units, but the arithmetic would. A worst value does."""
    return np.array([length(piece.linear) if objective.radius is None else 1.0 for piece in pieces])


def solve(pieces: Sequence[Quadratic], objective: Objective, start: Vector, radius: float) -> Solution:
    units = units_of(pieces, objective)
    found = _newton([piece.over(each) for piece, each in zip(pieces, units, strict=True)], objective, start, radius)
    weights = found.weights / units
    total = weights.sum()
    return replace(found, g=found.g / total, gradients=found.gradients * units[:, None], weights=weights / total)


def _newton(pieces: Sequence[Quadratic], objective: Objective, start: Vector, radius: float) -> Solution:
    if length(start) < (objective.radius or 0.0) / 2:
        start = -objective.sign * pieces[0].expansion(start)[1]
    v = start = objective.onto(start)
    multipliers, penalty, margin, reached = None, 0.0, 1.0, objective.radius == 0
    heights, gradients, hessians = _expand(pieces, objective, v)
    for _ in range(0 if reached else MOST_ITERATIONS):
        if not (
            np.isfinite(hessians).all() and np.isfinite(heights).all() and 1 / HUGE < np.abs(gradients).max() < HUGE
        ):
            break
        if objective.radius is None and (lengths(gradients)[heights > 0] < 1 / HUGE).any():
            break  # a piece that is safe here and flat shows no way to failure
        step, multipliers, margin = _newton_step(objective, v, heights, gradients, hessians, multipliers)
        size, penalty = length(step), max(2 * multipliers.sum(), penalty)
        reached = size < (FLATTEST if abs(margin) < FLATTEST else PRECISION)
        step *= LONGEST_STEP / max(size, LONGEST_STEP)
        following = v + step if reached else _line_search(pieces, objective, v, step, heights, gradients, penalty)
        if following is None:
            reached = size < PRECISION / FLATTEST
            break
        is_outside = length(following - start) > radius or length(following) > FARTHEST
        v = objective.onto(_to_edge(v, following, start, radius) if is_outside else following)
        heights, gradients, hessians = _expand(pieces, objective, v)
        if is_outside or reached:
            reached &= not is_outside
            break
    weights = multipliers if multipliers is not None and multipliers.any() else (heights == heights.max()) * 1.0
    g = objective.sign * float(heights.max())
    return Solution(v, bool(reached), g, objective.sign * gradients, weights / (weights.sum() or 1.0), margin)


def lagrangian_hessian(model: Quadratic, sign: float, v: Vector, beta: float) -> tuple[Matrix, float]:
    """Along the surface through v; and the multiplier."""
    _, gradient, hessian = model.expansion(v)
    multiplier = sign * beta / length(gradient)
    return _along(np.eye(len(v)) + np.nan_to_num(multiplier * hessian), unit(gradient)[None]), multiplier


def is_steeper(hessian: Matrix, curvature: float) -> bool:
    """Whether it exceeds this curvature in every direction. It takes a twentieth of the time of the eigenvalues."""
    try:
        np.linalg.cholesky(hessian - curvature * np.eye(len(hessian)))
    except np.linalg.LinAlgError:
        return False
    return True


def _expand(pieces: Sequence[Quadratic], objective: Objective, v: Vector) -> list[np.ndarray]:
    return [objective.sign * np.array(each) for each in zip(*(piece.expansion(v) for piece in pieces), strict=True)]


def _newton_step(
    objective: Objective, v: Vector, heights: Vector, gradients: Matrix, hessians: Matrix, multipliers: Vector | None
) -> tuple[Vector, Vector, float]:
    multipliers, bending, normals, pull, gradients, total = objective.linearised(v, heights, gradients, multipliers)
    basis, sides, downhill = _orthonormal(normals), np.vstack([gradients, pull]), None
    lagrangian = _along(bending * np.eye(len(v)) + np.einsum("i,ijk->jk", multipliers, hessians), basis)
    if len(v) > MANY_VARIABLES and (bound := next((c for c in MARGINS if is_steeper(lagrangian, c)), None)):
        margin, solved = bound, np.linalg.solve(lagrangian, sides.T).T
    else:
        curvatures, axes = np.linalg.eigh(lagrangian)
        tangential = ((basis @ axes) ** 2).sum(axis=0) < 0.5
        margin = float(curvatures[tangential].min()) if tangential.any() else 1.0
        solved = sides @ axes / np.maximum(np.abs(curvatures), FLATTEST) @ axes.T
        downhill = axes[:, 0] if curvatures[0] < -FLATTEST else None
    moves = solved[:-1]
    multipliers = solve_multipliers(moves @ gradients.T, heights - moves @ pull, total)
    step = -solved[-1] - multipliers @ moves
    if downhill is not None and length(step) < SADDLE_STEP:
        step = step + np.copysign(SADDLE_STEP, downhill @ step) * downhill
    return step, multipliers, margin


def _orthonormal(normals: Matrix) -> Matrix:
    if len(normals) < 2:
        return normals / lengths(normals)[:, None]
    _, sizes, basis = np.linalg.svd(normals, full_matrices=False)
    return basis[sizes > TINY * sizes[0]]


def _along(hessian: Matrix, basis: Matrix) -> Matrix:
    """Unchanged across the rows of `basis`, and the identity in their span."""
    pushed = basis @ hessian
    mixed = basis.T @ (pushed - (pushed @ basis.T @ basis + basis) / 2)
    return hessian - mixed - mixed.T


def _line_search(
    pieces: Sequence[Quadratic],
    objective: Objective,
    v: Vector,
    step: Vector,
    heights: Vector,
    gradients: Matrix,
    penalty: float,
) -> Vector | None:
    """A step along a curved surface leaves it, so each is also tried with a second-order correction back onto it."""

    def heights_at(points: Matrix) -> Matrix:
        return np.array([objective.sign * piece.value(points) for piece in pieces])

    points = objective.onto(v + FRACTIONS[:, None] * step)
    found = heights_at(points)
    if objective.radius is None:
        excess = found - heights[:, None] - FRACTIONS * (gradients @ step)[:, None]
        back = excess.T @ (gradients.T / (gradients**2).sum() if len(pieces) == 1 else np.linalg.pinv(gradients)).T
        corrected = np.nan_to_num(points - back * np.minimum(1.0, FRACTIONS * length(step) / lengths(back))[:, None])
        points, found = np.vstack([points, corrected]), np.hstack([found, heights_at(corrected)])
    worst = found.max(axis=0)
    merits = np.where(np.isfinite(worst), objective.merit(points, worst, penalty), np.inf)
    return points[merits.argmin()] if merits.min() < objective.merit(v, heights.max(), penalty) else None


def _to_edge(inside: Vector, outside: Vector, centre: Vector, radius: float) -> Vector:
    step, fraction = outside - inside, 1.0
    for offset, limit in ((inside - centre, radius), (inside, FARTHEST)):
        a, b, c = step @ step, step @ offset, offset @ offset - limit**2
        fraction = min(fraction, (-b + np.sqrt(max(b * b - a * c, 0.0))) / a)
    return inside + max(fraction, 0.0) * step
