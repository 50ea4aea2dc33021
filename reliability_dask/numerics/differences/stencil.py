"""A point with its difference stencil. A row moves one physical variable, or two for a mixed derivative."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliability_dask.numerics.differences.space import Space, length
from reliability_dask.records.arrays import Mask, Matrix, Vector

FORWARD, CENTRAL, FULL = 1, 2, 3  # the orders: a gradient; with the Hessian's diagonal; with all of the Hessian
RETREAT = 0.25  # of a step whose runs failed on both sides


def rows_of(order: int, size: int) -> int:
    return 1 + size * min(order, CENTRAL) + (size * (size - 1) // 2 if order == FULL else 0)


@dataclass(frozen=True, eq=False)
class Stencil:
    z: Matrix  # three rows: the centre, and each variable's value ahead of it and behind it
    x: Matrix  # likewise
    values: Vector  # g at the centre, ahead, behind, and ahead in each pair; NaN where unknown, and cut short by order
    retries: int = 0  # how often it has been sent again for rows that it lacked
    first_row: int = 0  # among all the runs that its search has asked for
    straddles: bool = False  # a kink lies between its own runs, so that its curvatures mean nothing

    @staticmethod
    def around(space: Space, v: Vector, steps: Vector, order: int, g: float = np.nan) -> "Stencil":
        """Yet to be run. `g` is the value at the centre, if that is known."""
        z = space.z_of(v) + np.array([[0.0], [1.0], [-1.0]]) * steps
        return Stencil(z, space.x_of(z), np.r_[g, np.full(rows_of(order, space.size) - 1, np.nan)])

    @property
    def size(self) -> int:
        return self.z.shape[1]

    @property
    def order(self) -> int:
        return next(order for order in (FORWARD, CENTRAL, FULL) if len(self.values) <= rows_of(order, self.size))

    @property
    def g(self) -> float:
        return float(self.values[0])

    @cached_property
    def steps(self) -> Vector:
        return np.abs(self.z[1] - self.z[0])

    @cached_property
    def rises(self) -> Matrix:
        """Two rows: g ahead and behind, less g at the centre."""
        sides = self.values[1 : 1 + 2 * self.size] - self.values[0]
        return sides.reshape(2, -1) if len(sides) > self.size else np.array([sides, np.full(self.size, np.nan)])

    @cached_property
    def gradient(self) -> Vector:
        """By z."""
        return differences(self.rises, self.z[1:] - self.z[0])[0]

    @cached_property
    def slope(self) -> float:
        return length(self.gradient)

    @cached_property
    def curvatures(self) -> Vector:
        """The Hessian's diagonal by z, with 0 where it was not measured."""
        return np.nan_to_num(differences(self.rises, self.z[1:] - self.z[0])[1])

    @cached_property
    def bend(self) -> float:
        """The measured curvatures over the slope: how fast the gradient turns."""
        return float(np.abs(self.curvatures).sum() / self.slope) if self.slope else 0.0

    @property
    def holes(self) -> Mask:
        """Variables with no difference at all."""
        return np.logical_and(*np.isnan(self.rises))

    def hessian(self, offsets: Matrix) -> Matrix:
        """In coordinates in which the steps ahead and behind are `offsets`. NaN where it was not measured."""
        hessian, ahead = np.full((self.size, self.size), np.nan), offsets[0]
        if self.order == FULL:
            (i, j), rises = np.triu_indices(self.size, 1), self.rises[0]
            excess, area = self.values[1 + 2 * self.size :] - self.g - rises[i] - rises[j], ahead[i] * ahead[j]
            hessian[i, j] = hessian[j, i] = np.where(area != 0, excess / area, 0.0 * excess)
        np.fill_diagonal(hessian, differences(self.rises, offsets)[1])
        return hessian

    @cached_property
    def hessian_by_z(self) -> Matrix:
        """With 0 where it was not measured."""
        return np.nan_to_num(self.hessian(self.z[1:] - self.z[0]))

    def predicted(self, z: Matrix) -> Vector:
        """By Taylor's series, as far as it was measured."""
        offsets = z - self.z[0]
        return self.g + ((self.gradient + offsets @ self.hessian_by_z / 2) * offsets).sum(axis=-1)

    def missing_x(self) -> Matrix:
        """The rows that have no value yet."""
        x, size, rows = self.x, self.size, np.flatnonzero(np.isnan(self.values))
        points = np.tile(x[0], (len(rows), 1))
        single, paired = np.flatnonzero((rows > 0) & (rows <= 2 * size)), np.flatnonzero(rows > 2 * size)
        side, variable = np.divmod(rows[single] - 1, size)
        points[single, variable] = x[1 + side, variable]
        for variables in np.triu_indices(size, 1) if paired.size else ():
            moved = variables[rows[paired] - 1 - 2 * size]
            points[paired, moved] = x[1, moved]
        return points

    def answered(self, g: Vector) -> "Stencil":
        values = self.values.copy()
        values[np.isnan(values)] = g
        return replace(self, values=values)

    def raised(self, order: int) -> "Stencil":
        more = np.full(max(0, rows_of(order, self.size) - len(self.values)), np.nan)
        return replace(self, values=np.r_[self.values, more], retries=self.retries + 1)

    def repaired(self, space: Space) -> "Stencil":
        """For variables whose runs failed: the other side, and if that was tried, a shorter step."""
        if self.order == FORWARD:
            return self.raised(CENTRAL)
        z = np.where(self.holes, self.z[0] + RETREAT * (self.z - self.z[0]), self.z)
        x = np.vstack([self.x[0], np.where(self.holes, space.x_of(z), self.x)[1:]])
        return Stencil(z, x, self.values[: rows_of(CENTRAL, self.size)], self.retries + 1)


def differences(rises: Matrix, offsets: Matrix) -> tuple[Vector, Vector, Vector]:
    """Slopes, curvatures (NaN where one-sided), and the offset of each one-sided slope's far end (else 0)."""
    ahead, behind = np.where(offsets != 0, rises / offsets, 0.0 * rises)
    curvatures = 2 * (ahead - behind) / (offsets[0] - offsets[1])
    two_sided, lacks_ahead = np.isfinite(curvatures), np.isnan(ahead)
    slopes = np.where(two_sided, ahead - curvatures * offsets[0] / 2, np.where(lacks_ahead, behind, ahead))
    overhang = np.where(two_sided, 0.0, np.where(lacks_ahead, offsets[1], offsets[0]))
    return slopes, np.where(two_sided, curvatures, np.nan), overhang
