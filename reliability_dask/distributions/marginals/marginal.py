"""What every marginal distribution offers: the map x = F⁻¹(Φ(z)), its inverse and its derivatives."""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from scipy.special import ndtr, ndtri

Real: TypeAlias = Any  # a float, or an array that broadcasts

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
Z_MAX = 37.5  # Φ(−z) underflows beyond this


def log_phi(z: Real) -> Real:
    return -0.5 * z * z - LOG_SQRT_2PI


def tail_of(z: Real) -> Real:
    """The smaller of Φ(z) and 1 − Φ(z). Working from the nearer end keeps both tails precise."""
    return ndtr(-np.minimum(np.abs(z), Z_MAX))


def z_from_tails(below: Real, above: Real) -> Real:
    return np.where(below <= above, ndtri(below), -ndtri(above))


class Marginal(ABC):
    """One distribution. Subclasses are frozen dataclasses, so equal ones share cached work.

    A conditional one has arrays for fields, with a value for each point that it maps, and offers no moments.

    The maps overflow and divide by zero at the ends of the support by design: call them under `np.errstate`.
    """

    @abstractmethod
    def x_of(self, z: Real) -> Real: ...

    @abstractmethod
    def z_of(self, x: Real) -> Real:
        """Infinite on and beyond the ends of the support."""

    @abstractmethod
    def density(self, z: Real) -> tuple[Real, Real]:
        """log f and d log f / dx at x_of(z). Going by z stays precise where x has rounded to an end."""

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation; not finite where they do not exist."""

    def log_pdf(self, x: Real) -> Real:
        """For a likelihood. Not finite outside the support."""
        return self.density(self.z_of(x))[0]

    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def standard(self) -> "Marginal":
        """The same shape without location and scale, on which correlation does not depend."""
        return self

    def dx_dz(self, z: Real) -> Real:
        return np.exp(log_phi(z) - self.density(z)[0])

    def d2x_dz2(self, z: Real) -> Real:
        # Differentiating f(x) x′ = φ(z) gives x″ = −x′ (z + x′ f′/f).
        log_density, log_slope = self.density(z)
        slope = np.exp(log_phi(z) - log_density)
        return -slope * (z + slope * log_slope)
