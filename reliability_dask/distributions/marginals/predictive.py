"""The distribution of one more value when the keys are uncertain: F(x) = Σ wₖ F(x | θₖ).

The sum has thousands of terms and no inverse, so it is tabulated once, as a spline of z.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, ndtr

from reliability_dask.distributions.marginals.marginal import Marginal, Real, log_phi, z_from_tails
from reliability_dask.distributions.marginals.quadrature import numerical_moments
from reliability_dask.records.arrays import Vector

REACH = 8  # in z, of the table. Beyond it x goes on about linearly, so that it never overflows.
MOST_LOG = 50.0  # the table ends sooner where a logarithm or logit is this far from the median's
WIDEST, NARROWEST = 0.25, 0.02  # steps in z between knots
HALVINGS = 30  # of a step, at most: the mixture may end, or x may run out of digits
FIRST_KNOTS = np.sinh(np.linspace(-4, 4, 17))  # in y, out to 10¹¹ standard deviations
NEWTON_STEPS = 5
EPSILON = np.finfo(float).eps


@dataclass(frozen=True)
class Axis:
    """x as a function of y, which is unbounded and nearly linear in z, even where the tails follow a power law.

    t is x itself, or the logarithm or logit that removes the ends of its range, and t = centre + width · sinh y.
    """

    low: float
    high: float
    centre: float = 0.0
    width: float = 1.0

    def t_of(self, x: Real) -> Real:
        if math.isinf(self.low) and math.isinf(self.high):
            return x
        above = np.log(np.maximum(x - self.low, 0)) if math.isfinite(self.low) else 0.0
        return above - (np.log(np.maximum(self.high - x, 0)) if math.isfinite(self.high) else 0.0)

    def y_of(self, x: Real) -> Real:
        return np.arcsinh((self.t_of(x) - self.centre) / self.width)

    def at(self, y: Real) -> tuple[Real, Real, Real]:
        """x, x′ and x″/x′."""
        t, dt = self.centre + self.width * np.sinh(y), self.width * np.cosh(y)
        if math.isfinite(self.low) and math.isfinite(self.high):
            left, right, span = expit(t), expit(-t), self.high - self.low
            x = np.where(t < 0, self.low + span * left, self.high - span * right)
            return x, span * left * right * dt, (right - left) * dt + np.tanh(y)
        if math.isinf(self.low) and math.isinf(self.high):
            return t, dt, np.tanh(y)
        end, side = (self.low, 1) if math.isfinite(self.low) else (self.high, -1)
        return end + side * np.exp(side * t), np.exp(side * t) * dt, side * dt + np.tanh(y)


@dataclass(frozen=True, eq=False)
class Predictive(Marginal):
    fit: Marginal  # with the keys taken as exact
    components: Marginal  # its fields have a value for each θₖ
    weights: Vector
    truncation: tuple[float, float]

    @cached_property
    def _axis(self) -> Axis:
        """An end that depends on the keys is no end of the mixture."""
        ends = zip(self.components.support(), self.fit.support(), self.truncation, strict=True)
        low, high = (float(own if np.all((each == own) | np.isnan(each)) else cut) for each, own, cut in ends)
        below, centre, above = Axis(low, high).t_of(self.fit.x_of(np.array([-1.0, 0.0, 1.0])))
        return Axis(low, high, centre, (above - below) / 2)

    def _exact_z(self, y: Vector) -> Vector:
        x = self._axis.at(y)[0]
        z = self.components.z_of(x[:, None])
        weights = np.where(np.isnan(z), 0.0, self.weights)  # a sweep may have made some θₖ impossible
        below, above = (np.nansum(weights * ndtr(side * z), axis=1) / weights.sum(axis=1) for side in (1, -1))
        has_digits = np.abs(self._axis.y_of(x) - y) < 1e-6
        if np.isfinite(self.support()).any():
            has_digits &= self._axis.width * np.abs(np.sinh(y)) < MOST_LOG
        return np.where(has_digits, z_from_tails(below, above), np.copysign(np.inf, y))

    @cached_property
    def _spline(self) -> Any:
        """Of y by z."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        y, z = FIRST_KNOTS, self._exact_z(FIRST_KNOTS)
        for _ in range(HALVINGS):
            wide = np.flatnonzero(np.diff(np.clip(z, -REACH - WIDEST, REACH + WIDEST)) > WIDEST)
            if not len(wide):
                break
            middles = (y[wide] + y[wide + 1]) / 2
            y, z = np.insert(y, wide + 1, middles), np.insert(z, wide + 1, self._exact_z(middles))
        kept: list[int] = []
        for knot in np.flatnonzero(np.abs(z) <= REACH + WIDEST):
            if not kept or z[knot] > z[kept[-1]] + NARROWEST:
                kept.append(int(knot))
        y, z = y[kept], z[kept]
        smooth = CubicSpline(z, y, bc_type="natural")
        rises = (smooth(np.linspace(z[:-1], z[1:], 9), 1) > 0).all()
        return smooth if rises else PchipInterpolator(z, y)  # a family with corners may make it overshoot

    def _rates(self, z: Real) -> tuple[Real, Real]:
        """y′ within the table, and the rate at which it would have to fall to keep x′ constant."""
        slope = np.maximum(self._spline(z, 1), EPSILON)
        return slope, np.abs(self._axis.at(self._spline(z))[2] * slope) + EPSILON

    def _y(self, z: Real) -> tuple[Real, Real, Real]:
        """y, y′ and y″/y′."""
        inside = np.clip(z, *self._spline.x[[0, -1]])
        (slope, rate), side = self._rates(inside), np.sign(z - inside)
        beyond = rate * np.abs(z - inside)
        bend = np.where(side == 0, self._spline(inside, 2) / slope, -side * rate / (1 + beyond))
        return self._spline(inside) + side * slope * np.log1p(beyond) / rate, slope / (1 + beyond), bend

    def x_of(self, z: Real) -> Real:
        return self._axis.at(self._y(z)[0])[0]

    def z_of(self, x: Real) -> Real:
        y, knots = self._axis.y_of(x), self._spline(self._spline.x)
        inside, z = np.clip(y, knots[0], knots[-1]), np.interp(y, knots, self._spline.x)
        for _ in range(NEWTON_STEPS):
            step = (inside - self._spline(z)) / np.maximum(self._spline(z, 1), EPSILON)
            z = np.clip(z + step, *self._spline.x[[0, -1]])
        slope, rate = self._rates(z)
        return z + np.sign(y - inside) * np.expm1(rate * np.abs(y - inside) / slope) / rate

    def density(self, z: Real) -> tuple[Real, Real]:
        y, dy, bend_of_y = self._y(z)
        _, dx, bend_of_x = self._axis.at(y)
        return log_phi(z) - np.log(dx * dy), -(z + bend_of_x * dy + bend_of_y) / (dx * dy)

    def moments(self) -> tuple[float, float]:
        mean, std = numerical_moments(self, (REACH,))
        return (mean, std) if math.isfinite(std) else (math.inf, math.inf)

    def support(self) -> tuple[float, float]:
        return self._axis.low, self._axis.high

    def standard(self) -> Marginal:
        """A Pearson correlation is that of the population, and the mixture may have no variance."""
        return self.fit.standard()
