"""Truncation of any marginal, done in its own normal space, where a far tail is no harder than the middle."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from reliability_dask.distributions.marginals.marginal import Marginal, Real, log_phi
from reliability_dask.distributions.marginals.quadrature import numerical_moments

# Closer than this to a cut, in the base's normal space, a two-term series is more precise than the difference.
NEAR_CUT = 1e-5
LEAST_LOG_MASS = -650  # below this, a probability is about to underflow


def log_mass_between(a: Real, b: Real) -> Real:
    """log(Φ(b) − Φ(a)), mirrored into the left half, where Φ keeps its digits."""
    mirrored = a > -b
    high, low = log_ndtr(np.where(mirrored, -a, b)), log_ndtr(np.where(mirrored, -b, a))
    return np.where(b <= a, -np.inf, high + np.log(-np.expm1(low - high)))


def _z_from_log_tails(below: Real, above: Real) -> Real:
    return np.where(below <= above, 1.0, -1.0) * ndtri_exp(np.minimum(below, above))


def _unwrapped(values: Real) -> Real:
    return values.item() if values.size == 1 else values


@dataclass(frozen=True)
class _Cut:
    x: Real
    inward: int  # +1 at the lower cut, −1 at the upper
    log_density: Real  # of the truncated distribution
    log_slope: Real  # going inward
    log_tail: Real  # the series holds for tail probabilities below this


@dataclass(frozen=True)
class Truncated(Marginal):
    base: Marginal
    low: Real  # within the base's support
    high: Real

    @cached_property
    def _ends(self) -> tuple[Real, Real]:
        a, b = (self.base.z_of(np.atleast_1d(np.asarray(end, dtype=float))) for end in (self.low, self.high))
        lowest, highest = self.base.support()
        a, b = np.where(self.low == lowest, -np.inf, a), np.where(self.high == highest, np.inf, b)
        return _unwrapped(a), _unwrapped(b)

    @cached_property
    def log_mass(self) -> Real:
        return log_mass_between(*self._ends)[()]

    @property
    def is_computable(self) -> Real:
        """A range of next to no probability needs a base that works with logarithms out there."""
        if np.all(holds := self.log_mass > LEAST_LOG_MASS):
            return holds
        beyond = np.atleast_1d(1.05 * self._base_z(0.0))
        return holds | _unwrapped(np.abs(self.base.z_of(self.base.x_of(beyond)) - beyond) < 1e-6)

    @cached_property
    def _cuts(self) -> list[_Cut]:
        cuts = []
        for x, t, inward in zip((self.low, self.high), self._ends, (1, -1), strict=True):
            if np.isfinite(t).any():
                log_density, log_slope = map(_unwrapped, self.base.density(np.atleast_1d(t)))
                log_tail = np.minimum(np.log(NEAR_CUT / (1 + abs(t))) + log_phi(t) - self.log_mass, -0.7)
                cuts.append(_Cut(x, inward, log_density - self.log_mass, inward * log_slope, log_tail))
        return cuts

    def _base_z(self, z: Real) -> Real:
        a, b = self._ends
        below = np.logaddexp(log_ndtr(a), log_ndtr(z) + self.log_mass)
        above = np.logaddexp(log_ndtr(-b), log_ndtr(-z) + self.log_mass)
        return _z_from_log_tails(below, above)

    def x_of(self, z: Real) -> Real:
        x = self.base.x_of(self._base_z(z))
        for cut in self._cuts:
            log_tail = log_ndtr(cut.inward * z)
            gap = np.exp(log_tail - cut.log_density)
            x = np.where(log_tail < cut.log_tail, cut.x + cut.inward * gap * (1 - cut.log_slope * gap / 2), x)
        return np.clip(x, self.low, self.high)

    def z_of(self, x: Real) -> Real:
        a, b = self._ends
        t = np.clip(self.base.z_of(x), a, b)
        z = _z_from_log_tails(log_mass_between(a, t) - self.log_mass, log_mass_between(t, b) - self.log_mass)
        for cut in self._cuts:
            gap = np.maximum(cut.inward * (x - cut.x), 0)
            log_tail = np.log(gap) + cut.log_density
            near = (log_tail < cut.log_tail) & (np.abs(cut.log_slope * gap) < 1e-3)
            z = np.where(near, cut.inward * ndtri_exp(log_tail + np.log1p(cut.log_slope * gap / 2)), z)
        return z

    def density(self, z: Real) -> tuple[Real, Real]:
        log_density, log_slope = self.base.density(self._base_z(z))
        return log_density - self.log_mass, log_slope

    def log_pdf(self, x: Real) -> Real:
        return np.where((self.low <= x) & (x <= self.high), self.base.log_pdf(x) - self.log_mass, -np.inf)

    def moments(self) -> tuple[float, float]:
        mean, std = numerical_moments(self)
        has_mean = math.isfinite(std) or math.isfinite(self.base.moments()[0])
        return mean if has_mean else math.inf, std

    def support(self) -> tuple[float, float]:
        return self.low, self.high
