"""A local model of g. Only the model is approximated: the transform from v to x stays exact."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliability_dask.methods.auto.space import Space
from reliability_dask.records.arrays import Mask, Matrix, Vector

LEAST_RATIO = 0.02  # below this share of its value at the centre, a power goes on as a straight line
MOST_GROWTH = 50.0  # of an exponent


@dataclass(frozen=True, eq=False)
class Features:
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

    def first(self, count: int) -> "Features":
        powers = None if self.powers is None else self.powers[:count]
        return Features(self.z[:count], self.x[:count], self.scale[:count], powers)


def grown(rate: float | np.ndarray, quadratic: np.ndarray) -> np.ndarray:
    """(exp(rate·q) − 1)/rate, which is q at a rate of zero."""
    exponent = np.minimum(rate * quadratic, MOST_GROWTH)
    return quadratic * np.where(np.abs(exponent) > 1e-12, np.expm1(exponent) / exponent, 1.0)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """g = g₀ + grown(rate, b·y + ½ yᵀHy). In logarithms, a rate makes any product of powers exact."""

    space: Space
    features: Features
    g: float
    linear: Vector
    quadratic: Matrix
    rate: float = 0.0

    def value(self, v: Matrix) -> np.ndarray:
        """At a point, or at a row of them."""
        z = self.space.z_of(v)
        y = self.features.of(z, z if self.features.powers is None else self.space.x_of(z))
        inner = ((self.linear + 0.5 * y @ self.quadratic) * y).sum(axis=-1)
        return self.g + (grown(self.rate, inner) if self.rate else inner)

    def expansion(self, v: Vector) -> tuple[float, Vector, Matrix]:
        """The value, gradient and Hessian, by v."""
        space, features, z = self.space, self.features, self.space.z_of(v)
        if features.powers is None:
            y, slopes, bends = z - features.z, np.ones(len(z)), np.zeros(len(z))
        else:
            x = space.x_of(z)
            y = features.of(z, x)
            slopes, bends = features.derivatives(x, space.marginals.dx_dz(z), space.marginals.d2x_dz2(z))
        by_y = self.linear + self.quadratic @ y
        inner, gradient = 0.5 * (self.linear + by_y) @ y, by_y * slopes
        hessian = self.quadratic * slopes * slopes[:, None] + np.diag(by_y * bends)
        if self.rate:
            growth = np.exp(min(self.rate * inner, MOST_GROWTH))
            hessian = growth * (hessian + self.rate * gradient * gradient[:, None])
            inner, gradient = (growth - 1) / self.rate, growth * gradient
        return float(self.g + inner), space.by_v(gradient), space.hessian_by_v(hessian)

    def over(self, unit: float) -> "Surrogate":
        """The same model of g/unit."""
        return replace(
            self, g=self.g / unit, linear=self.linear / unit, quadratic=self.quadratic / unit, rate=self.rate * unit
        )

    def with_last_fixed(self, space: Space, y: float) -> "Surrogate":
        """Over `space`, which lacks this model's last variable."""
        inner = self.linear[-1] * y + 0.5 * self.quadratic[-1, -1] * y * y
        growth = np.exp(min(self.rate * inner, MOST_GROWTH))
        return replace(
            self,
            space=space,
            features=self.features.first(space.size),
            g=float(self.g + grown(self.rate, inner)),
            linear=growth * (self.linear[:-1] + self.quadratic[-1, :-1] * y),
            quadratic=growth * self.quadratic[:-1, :-1],
            rate=self.rate / growth,
        )
