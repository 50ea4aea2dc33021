"""Minimising Σ w (β − target)² within the bounds, by Gauss–Newton steps in a trust region."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reliability_dask.core.asking import Asking, together
from reliability_dask.methods.calibration.family import Family
from reliability_dask.methods.calibration.indices import Index
from reliability_dask.records.arrays import Matrix, Vector

FIRST_RADIUS, TOLERANCE = 0.3, 5e-4  # in t, and so about a share of each factor
MOST_STEPS = 40
INVOLVED = 0.1  # a factor's part in a change that leaves every β as it is, to count as undetermined


@dataclass(frozen=True, eq=False)
class Fit:
    t: Vector
    betas: Vector
    slopes: Matrix  # a row a member
    free: Matrix  # orthonormal rows: the changes of t that leave every β as it is
    is_settled: bool

    def undetermined(self, family: Family) -> list[str]:
        return [name for name, part in zip(family.names, self.free.T, strict=True) if np.linalg.norm(part) > INVOLVED]


class NoIndexError(Exception):
    """A member has no β, or no slope, where the search starts."""

    def __init__(self, position: int, t: Vector) -> None:
        self.position, self.t = position, t


def betas_at(indices: Sequence[Index], t: Vector) -> Asking[Vector]:
    return np.array((yield from together(*(index.beta(t) for index in indices))))


def fitted(family: Family, indices: Sequence[Index], t: Vector, offsets: Vector, resolution: float) -> Asking[Fit]:
    """`offsets` are added to the β. An effect below `resolution`, as a share of the strongest, counts as none."""
    betas = offsets + (yield from betas_at(indices, t))
    slopes, radius = (yield from _slopes(family, indices, t)), FIRST_RADIUS
    for position in np.flatnonzero((family.weights > 0) & np.isnan(betas + slopes.sum(axis=1))):
        raise NoIndexError(int(position), t)
    for _ in range(MOST_STEPS):
        step, free = _step(family, t, betas, slopes, radius, resolution)
        if (length := np.abs(step).max()) < TOLERANCE:
            break
        tried = offsets + (yield from betas_at(indices, t + step))
        is_better = family.misfit(tried) < family.misfit(betas)
        if is_better and np.isfinite(there := (yield from _slopes(family, indices, t + step))).all():
            t, betas, slopes = t + step, tried, there
        else:
            radius = length / 4
    return Fit(t, betas, slopes, free, bool(length < TOLERANCE))


def _slopes(family: Family, indices: Sequence[Index], t: Vector) -> Asking[Matrix]:
    slopes, counts = np.zeros((len(indices), len(t))), np.flatnonzero(family.weights).tolist()
    slopes[counts] = yield from together(*(indices[position].slopes(t) for position in counts))
    return slopes


def _step(
    family: Family, t: Vector, betas: Vector, slopes: Matrix, radius: float, resolution: float
) -> tuple[Vector, Matrix]:
    """With the directions that change nothing. It moves along those only as far as the bounds force it to."""
    from scipy.optimize import lsq_linear

    roots = np.sqrt(family.weights)
    jacobian = roots[:, None] * slopes
    squares, directions = np.linalg.eigh(jacobian.T @ jacobian)
    least = resolution * np.sqrt(squares[-1]) or 1.0
    free = directions.T[squares < least**2]
    rows = np.vstack([jacobian - jacobian @ free.T @ free, least * free])
    wanted = np.r_[roots * np.nan_to_num(family.targets - betas), np.zeros(len(free))]
    bounds = np.maximum(family.low - t, -radius), np.minimum(family.high - t, radius)
    return lsq_linear(rows, wanted, bounds, method="bvls").x, free
