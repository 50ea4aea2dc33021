"""A site is a point with its difference stencil. A row moves one physical variable, or two for a mixed term."""

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from reliability_dask.methods.auto.space import Space, length
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain

FORWARD, CENTRAL, FULL = 1, 2, 3  # a gradient; with the Hessian's diagonal; with all of the Hessian


@plain
class Site:
    z: Matrix  # three rows: the centre, and each variable's value ahead of it and behind it
    x: Matrix  # likewise
    values: Vector  # g at the centre, ahead, behind, and ahead in each pair; NaN where unknown, and cut short by order
    repairs: int = 0

    @property
    def size(self) -> int:
        return self.z.shape[1]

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

    @property
    def holes(self) -> Mask:
        """Variables with no difference at all."""
        return np.logical_and(*np.isnan(self.rises))

    @property
    def is_full(self) -> bool:
        return len(self.values) == rows_of(FULL, self.size) and not np.isnan(self.values).any()


@plain
class Request:
    """Some rows of a site."""

    site: Site
    rows: Mask
    track: int  # the search that wants it
    replaces: int | None = None  # the site that it completes
    optional: bool = False

    def points(self) -> Matrix:
        x, size = self.site.x, self.site.size
        rows = np.flatnonzero(self.rows)
        points = np.tile(x[0], (len(rows), 1))
        single = np.flatnonzero((rows > 0) & (rows <= 2 * size))
        side, variable = np.divmod(rows[single] - 1, size)
        points[single, variable] = x[1 + side, variable]
        if (paired := np.flatnonzero(rows > 2 * size)).size:
            for variables in pairs(size):
                moved = variables[rows[paired] - 1 - 2 * size]
                points[paired, moved] = x[1, moved]
        return points

    def answered(self, g: Vector) -> Site:
        values = self.site.values.copy()
        values[self.rows] = g
        return replace(self.site, values=values)


def rows_of(order: int, size: int) -> int:
    return 1 + size * min(order, 2) + (size * (size - 1) // 2 if order == FULL else 0)


@lru_cache(maxsize=8)
def pairs(size: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(size, 1)


def new_site(space: Space, v: Vector, steps: Vector, order: int, track: int, g: float = np.nan) -> Request:
    """`g` is the value at the centre, if that is known."""
    z = space.z_of(v) + np.array([[0.0], [1.0], [-1.0]]) * steps
    values = np.full(rows_of(order, space.size), np.nan)
    values[0] = g
    return Request(Site(z, space.x_of(z), values), np.isnan(values), track)


def completed(site: Site, index: int, order: int, track: int) -> Request:
    """The rows that raise a site to a higher order."""
    values = np.r_[site.values, np.full(max(0, rows_of(order, site.size) - len(site.values)), np.nan)]
    return Request(replace(site, values=values, repairs=site.repairs + 1), np.isnan(values), track, index)


def repaired(space: Space, site: Site, track: int) -> Request:
    """For variables whose runs failed: the other side, and if that was tried, a shorter step."""
    holes, size = site.holes, site.size
    values = np.r_[site.values, np.full(size, np.nan)][: 1 + 2 * size]
    z, x, ahead = site.z, site.x, np.zeros(size, bool)
    if len(site.values) > 1 + size:
        z, ahead = np.where(holes, z[0] + (z - z[0]) / 4, z), holes
        x = np.vstack([x[0], np.where(holes, space.x_of(z), x)[1:]])
    return Request(Site(z, x, values, site.repairs + 1), np.r_[False, ahead, holes], track)


def differences(rises: Matrix, offsets: Matrix) -> tuple[Vector, Vector, Vector]:
    """Slopes, curvatures (NaN where one-sided), and the offset of each one-sided slope's far end (else 0)."""
    ahead, behind = quotients = np.where(offsets != 0, rises / offsets, 0.0 * rises)
    curvatures = 2 * (ahead - behind) / (offsets[0] - offsets[1])
    two_sided = np.isfinite(curvatures)
    side = np.isnan(ahead).astype(int)
    columns = np.arange(len(ahead))
    slopes = np.where(two_sided, ahead - curvatures * offsets[0] / 2, quotients[side, columns])
    return slopes, np.where(two_sided, curvatures, np.nan), np.where(two_sided, 0.0, offsets[side, columns])


def mixed_derivatives(site: Site, ahead: Vector) -> Matrix:
    """NaN where they were not measured, and on the diagonal."""
    mixed = np.full((site.size, site.size), np.nan)
    if len(site.values) > 1 + 2 * site.size:
        (i, j), rises = pairs(site.size), site.rises[0]
        excess = site.values[1 + 2 * site.size :] - site.g - rises[i] - rises[j]
        mixed[i, j] = mixed[j, i] = np.where(ahead[i] * ahead[j] != 0, excess / (ahead[i] * ahead[j]), 0.0 * excess)
    return mixed
