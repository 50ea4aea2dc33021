"""A local quadratic model of g. Only the model is approximated: the transform from v to x stays exact."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliability_dask.numerics.differences.space import Space
from reliability_dask.numerics.quadratic.link import Exponential, Link, grown
from reliability_dask.records.arrays import Mask, Matrix, Vector

LEAST_RATIO = 0.02  # below this share of its value at the centre, a power goes on as a straight line
STRAIGHT = Exponential()


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Coordinates y in z, or in a power of each x (0 for its logarithm), scaled to be z − z₀ near the centre."""

    z: Vector
    x: Vector
    scale: Vector  # dx/dz at the centre
    powers: Vector | None  # None for z itself

    @cached_property
    def _curved(self) -> Mask | None:
        return None if self.powers is None or (self.powers == 1).all() else self.powers != 1

    @cached_property
    def _whole(self) -> Mask | None:
        """Whole powers go on through zero."""
        whole = None if self.powers is None else (self.powers > 1) & (self.powers % 1 == 0)
        return whole if whole is not None and whole.any() else None

    def of(self, z: Matrix, x: Matrix) -> Matrix:
        if self.powers is None:
            return z - self.z
        linear = (x - self.x) / self.scale
        if self._curved is None:
            return linear
        ratio = x / self.x
        bounded = np.maximum(ratio, LEAST_RATIO)
        raised = grown(self.powers, np.log(bounded)) + (ratio - bounded) * LEAST_RATIO ** (self.powers - 1)
        if self._whole is not None:
            raised = np.where(self._whole, (ratio ** np.rint(self.powers) - 1) / self.powers, raised)
        return np.where(self._curved, raised * self.x / self.scale, linear)

    def derivatives(self, x: Vector, dx_dz: Vector, d2x_dz2: Vector) -> tuple[Vector, Vector]:
        """dy/dz and d²y/dz²."""
        if self.powers is None or self._curved is None:
            return dx_dz / self.scale, d2x_dz2 / self.scale
        ratio = np.where(self._curved, x / self.x, 1.0)
        is_power = ratio > LEAST_RATIO if self._whole is None else (ratio > LEAST_RATIO) | (self._whole & (ratio != 0))
        by_x = np.where(is_power, ratio, LEAST_RATIO) ** (self.powers - 1) / self.scale
        own = np.where(self._curved & is_power, (self.powers - 1) * dx_dz**2 / x, 0.0)
        return by_x * dx_dz, by_x * (d2x_dz2 + own)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """g = g₀ + link(b·y + ½ yᵀHy)."""

    space: Space
    coordinates: Coordinates
    g: float
    linear: Vector
    hessian: Matrix
    link: Link = STRAIGHT

    @staticmethod
    def in_v(space: Space, centre: Vector, g: float, gradient: Vector, hessian: Matrix) -> "Quadratic":
        z = space.z_of(centre)
        by_z = space.by_z(space.by_z(hessian).T)
        return Quadratic(space, Coordinates(z, z, np.ones(len(z)), None), g, space.by_z(gradient), by_z)

    def value(self, v: Matrix) -> np.ndarray:
        """At a point, or at a row of them."""
        z = self.space.z_of(v)
        y = self.coordinates.of(z, z if self.coordinates.powers is None else self.space.x_of(z))
        inner = ((self.linear + 0.5 * y @ self.hessian) * y).sum(axis=-1)
        return self.g + (self.link.rise(inner) if self.link.rate else inner)

    def expansion(self, v: Vector) -> tuple[float, Vector, Matrix]:
        """The value, gradient and Hessian, by v."""
        space, coordinates, z = self.space, self.coordinates, self.space.z_of(v)
        if coordinates.powers is None:
            y, slopes, bends = z - coordinates.z, np.ones(len(z)), np.zeros(len(z))
        else:
            x = space.x_of(z)
            y = coordinates.of(z, x)
            slopes, bends = coordinates.derivatives(x, space.marginals.dx_dz(z), space.marginals.d2x_dz2(z))
        by_y = self.linear + self.hessian @ y
        inner, gradient = 0.5 * (self.linear + by_y) @ y, by_y * slopes
        hessian = self.hessian * slopes * slopes[:, None] + np.diag(by_y * bends)
        if (link := self.link).rate:
            growth = link.slope(inner)
            hessian = growth * hessian + link.curvature(inner) * gradient * gradient[:, None]
            inner, gradient = link.rise(inner), growth * gradient
        return float(self.g + inner), space.by_v(gradient), space.hessian_by_v(hessian)

    def over(self, unit: float) -> "Quadratic":
        """The same model of g/unit."""
        link = replace(self.link, rate=self.link.rate * unit)
        return replace(self, g=self.g / unit, linear=self.linear / unit, hessian=self.hessian / unit, link=link)
