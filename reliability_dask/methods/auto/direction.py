"""Where to go next: the design point of a surrogate, or of the largest of several, within a trust region.

Newton's method on the optimality conditions, with negative curvature turned into a way off a saddle. On a model that
is linear in z, its first step is HLRF's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.methods.auto.space import FARTHEST, length, unit
from reliability_dask.methods.auto.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector

MOST_ITERATIONS = 40
PRECISION = 1e-4  # of a Newton step, after which the error is about its square
FLATTEST = 0.03  # curvature of the Lagrangian, which is 1 for a plane
MANY_VARIABLES, MARGINS = 150, (0.7, 0.3, 0.1)  # with more, a bound on the margin has to do
SADDLE_STEP = 0.5
LONGEST_STEP = 4.0


@dataclass(frozen=True)
class Goal:
    """With `sign`·G: the nearest point where it is negative, or its least value on the sphere of this radius."""

    sign: float
    radius: float | None = None


@dataclass(frozen=True, eq=False)
class Target:
    v: Vector
    reached: bool  # it is the model's design point, and not merely on the way there
    g: float
    gradients: Matrix  # of each piece
    weights: Vector  # each piece's share in holding the point where it is
    margin: float  # the least curvature of the Lagrangian along the surface; negative on a saddle
    softest: Vector | None = None  # its direction, where the solution did not follow it

    @property
    def gradient(self) -> Vector:
        return self.weights @ self.gradients


def solve(pieces: Sequence[Surrogate], goal: Goal, start: Vector, radius: float) -> Target:
    if len(pieces) == 1 or goal.radius is not None:
        return _solved(pieces, goal, start, radius)
    # Where all of them fail does not depend on their units, but the arithmetic would.
    slopes = np.array([length(piece.linear) for piece in pieces])
    found = _solved([piece.over(slope) for piece, slope in zip(pieces, slopes, strict=True)], goal, start, radius)
    weights = found.weights / slopes
    scale = 1 / weights.sum()
    return replace(found, g=found.g * scale, gradients=found.gradients * slopes[:, None], weights=weights * scale)


def _solved(pieces: Sequence[Surrogate], goal: Goal, start: Vector, radius: float) -> Target:
    following: Vector | None
    v, multipliers, penalty, margin, reached = start, None, 0.0, 1.0, False
    if goal.radius is not None and abs(length(start) - goal.radius) > 1e-9:
        away = start if length(start) > 0.5 * goal.radius else -goal.sign * pieces[0].expansion(start)[1]
        v = start = goal.radius * unit(away)
    values, gradients, hessians = _expand(pieces, goal, v)
    for _ in range(MOST_ITERATIONS if goal.radius != 0 else 0):
        if not (np.isfinite(hessians).all() and np.isfinite(values).all() and 1e-150 < np.abs(gradients).max() < 1e150):
            break
        step, multipliers, margin = _newton_step(goal, v, values, gradients, hessians, multipliers)
        size = length(step)
        if size < PRECISION:
            following, reached = _on_sphere(goal, v + step), True
        else:
            penalty = max(2 * multipliers.sum(), 0.5 * penalty)
            following = _line_search(pieces, goal, v, step * min(1.0, LONGEST_STEP / size), values, gradients, penalty)
        if following is None:
            reached = size < 30 * PRECISION
            break
        beyond = length(following - start) > radius or length(following) > FARTHEST
        v = _on_sphere(goal, _to_boundary(v, following, start, radius)) if beyond else following
        values, gradients, hessians = _expand(pieces, goal, v)
        if beyond or reached:
            reached &= not beyond
            break
    weights = multipliers if multipliers is not None and multipliers.any() else (values == values.max()) * 1.0
    g = goal.sign * float(values.max())
    return Target(v, reached or goal.radius == 0, g, goal.sign * gradients, weights / (weights.sum() or 1.0), margin)


def valley(model: Surrogate, goal: Goal, v: Vector, beta: float) -> tuple[Matrix, float]:
    """The Lagrangian's Hessian along the surface through v, and the multiplier."""
    _, gradient, hessian = model.expansion(v)
    multiplier = goal.sign * beta / length(gradient)
    return _along(np.eye(len(v)) + np.nan_to_num(multiplier * hessian), unit(gradient)[None]), multiplier


def is_steeper(hessian: Matrix, curvature: float) -> bool:
    """Whether it exceeds this curvature in every direction. It takes a twentieth of the time of the eigenvalues."""
    try:
        np.linalg.cholesky(hessian - curvature * np.eye(len(hessian)))
    except np.linalg.LinAlgError:
        return False
    return True


def _expand(pieces: Sequence[Surrogate], goal: Goal, v: Vector) -> tuple[Vector, Matrix, np.ndarray]:
    values, gradients, hessians = zip(*(piece.expansion(v) for piece in pieces), strict=True)
    return goal.sign * np.array(values), goal.sign * np.array(gradients), goal.sign * np.array(hessians)


def _newton_step(
    goal: Goal, v: Vector, values: Vector, gradients: Matrix, hessians: np.ndarray, multipliers: Vector | None
) -> tuple[Vector, Vector, float]:
    identity = np.eye(len(v))
    if goal.radius is None:
        if multipliers is None:
            multipliers = _multipliers(gradients @ gradients.T, values - gradients @ v, None)
        bending, normals, pull = identity, gradients[multipliers > 0], v
    else:
        shares = (values == values.max()) * 1.0 if multipliers is None else multipliers
        combined = shares @ gradients / shares.sum()
        total = goal.radius / max(length(combined), 1e-6 * np.abs(gradients).max())  # gives a plane a curvature of 1
        multipliers = shares * total / shares.sum()
        bending = -total * (combined @ v) / (v @ v) * identity
        normals, pull = np.vstack([v, gradients[shares > 0][1:] - gradients[shares > 0][0]]), 0 * v
        gradients = gradients - np.outer(gradients @ v, v) / (v @ v)
    basis = _orthonormal(normals)
    lagrangian, sides = _along(bending + np.tensordot(multipliers, hessians, 1), basis), np.vstack([gradients, pull])
    softest = None
    if len(v) > MANY_VARIABLES and (bound := next((c for c in MARGINS if is_steeper(lagrangian, c)), None)):
        margin, solved = bound, np.linalg.solve(lagrangian, sides.T).T
    else:
        curvatures, axes = np.linalg.eigh(lagrangian)
        tangential = ((basis @ axes) ** 2).sum(axis=0) < 0.5
        margin = float(curvatures[tangential].min()) if tangential.any() else 1.0
        solved = sides @ axes / np.maximum(np.abs(curvatures), FLATTEST) @ axes.T
        softest = axes[:, 0] if curvatures[0] < -FLATTEST else None
    moves = solved[:-1]
    multipliers = _multipliers(moves @ gradients.T, values - moves @ pull, None if goal.radius is None else total)
    step = -solved[-1] - multipliers @ moves
    if softest is not None and length(step) < SADDLE_STEP:
        step = step + np.copysign(SADDLE_STEP, softest @ step) * softest
    return step, multipliers, margin


def _orthonormal(normals: Matrix) -> Matrix:
    if len(normals) < 2:
        return np.array([unit(normal) for normal in normals]).reshape(normals.shape)
    _, sizes, basis = np.linalg.svd(normals, full_matrices=False)
    return basis[sizes > 1e-12 * sizes[0]]


def _along(hessian: Matrix, basis: Matrix) -> Matrix:
    """Unchanged across the rows of `basis`, and the identity in their span."""
    pushed = basis @ hessian
    mixed = basis.T @ (pushed - (pushed @ basis.T @ basis + basis) / 2)
    return hessian - mixed - mixed.T


def _multipliers(gram: Matrix, gains: Vector, total: float | None) -> Vector:
    """λ ≥ 0 that minimises ½ λᵀ gram λ − gains·λ, with Σλ = total if that is given."""
    if len(gains) == 1:
        return np.array([max(0.0, gains[0] / gram[0, 0]) if total is None else total])
    from scipy.optimize import nnls

    scale = np.diag(gram).max() or 1.0
    gram = gram + 1e-10 * scale * np.eye(len(gains))
    if total is not None:  # as a stiff penalty
        gram, gains = gram + 1e4 * scale, gains - gains.max() + 1e4 * scale * total
    root = np.linalg.cholesky(gram)
    found = nnls(root.T, np.linalg.solve(root, gains))[0]
    return found if total is None else found * total / found.sum()


def _line_search(
    pieces: Sequence[Surrogate], goal: Goal, v: Vector, step: Vector, values: Vector, gradients: Matrix, penalty: float
) -> Vector | None:
    def heights(points: Matrix) -> Matrix:
        return np.array([goal.sign * piece.value(points) for piece in pieces])

    def merits(points: Matrix, worst: Vector) -> Vector:
        found = worst if goal.radius is not None else (points**2).sum(axis=-1) / 2 + penalty * np.maximum(worst, 0)
        return np.where(np.isfinite(worst), found, np.inf)

    fractions = 0.4 ** np.arange(9)
    points = v + fractions[:, None] * step
    if goal.radius is not None:
        points *= goal.radius / np.linalg.norm(points, axis=1, keepdims=True)
    found = heights(points)
    if goal.radius is None:  # a step along a curved surface leaves it, so each is also tried bent back onto it
        excess = found - values[:, None] - fractions * (gradients @ step)[:, None]
        back = excess.T @ (gradients.T / (gradients**2).sum() if len(pieces) == 1 else np.linalg.pinv(gradients)).T
        back *= np.minimum(1.0, fractions * length(step) / (np.linalg.norm(back, axis=1) + 1e-300))[:, None]
        points = np.vstack([points, np.nan_to_num(points - back)])
        found = np.hstack([found, heights(points[len(fractions) :])])
    scores = merits(points, found.max(axis=0))
    return points[scores.argmin()] if scores.min() < merits(v, values.max()) else None


def _on_sphere(goal: Goal, v: Vector) -> Vector:
    return v if goal.radius is None else goal.radius * unit(v)


def _to_boundary(inside: Vector, outside: Vector, centre: Vector, radius: float) -> Vector:
    step, fraction = outside - inside, 1.0
    for offset, limit in ((inside - centre, radius), (inside, FARTHEST)):
        a, b, c = step @ step, step @ offset, offset @ offset - limit**2
        fraction = min(fraction, (-b + np.sqrt(max(b * b - a * c, 0.0))) / a)
    return inside + max(fraction, 0.0) * step
