"""Discrete distributions. Each value is a step in normal space, so there is no slope for a search to follow."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from reliability_dask.distributions.marginals.marginal import Marginal, Real, tail_of, z_from_tails

LEAST_TAIL = 1e-12  # scipy finds a discrete upper quantile from 1 − p, which has few digits left beyond this
MOST_WALKED = 60  # doublings of the step with which a farther quantile is bracketed


class Stepped(Marginal):
    @abstractmethod
    def masses(self, x: Real) -> tuple[Real, Real, Real]:
        """The probability below x, at it and above it."""

    def z_of(self, x: Real) -> Real:
        """The middle of the step."""
        below, at, above = self.masses(x)
        return z_from_tails(below + at / 2, above + at / 2)

    def density(self, z: Real) -> tuple[Real, Real]:
        """The logarithm of the step's probability."""
        at = self.masses(self.x_of(z))[1]
        return np.log(at), np.zeros_like(at)

    def dx_dz(self, z: Real) -> Real:
        return np.zeros_like(z)

    def d2x_dz2(self, z: Real) -> Real:
        return np.zeros_like(z)


@dataclass(frozen=True)
class Listed(Stepped):
    values: tuple[Real, ...]
    probabilities: tuple[Real, ...]  # they add up to 1

    @cached_property
    def _ascending(self) -> tuple[Real, Real]:
        """The values and their probabilities along the first axis."""
        values, probabilities = np.split(np.array(np.broadcast_arrays(*self.values, *self.probabilities)), 2)
        order = np.argsort(values, axis=0)
        return np.take_along_axis(values, order, 0), np.take_along_axis(probabilities, order, 0)

    def x_of(self, z: Real) -> Real:
        values, probabilities = self._ascending
        edges = z_from_tails(np.cumsum(probabilities, axis=0)[:-1], np.cumsum(probabilities[::-1], axis=0)[-2::-1])
        x = values[0] + 0 * probabilities[0] + np.zeros_like(z)  # NaN where the probabilities are
        for edge, value in zip(edges, values[1:], strict=True):
            x = np.where(z > edge, value, x)
        return x

    def masses(self, x: Real) -> tuple[Real, Real, Real]:
        pairs = list(zip(self.values, self.probabilities, strict=True))
        below, at, above = (sum(p * side(value, x) for value, p in pairs) for side in (np.less, np.equal, np.greater))
        return below, at, above

    def moments(self) -> tuple[float, float]:
        values, probabilities = self._ascending
        mean = float(probabilities @ values)
        return mean, math.sqrt(probabilities @ (values - mean) ** 2)

    def support(self) -> tuple[float, float]:
        return self._ascending[0][0], self._ascending[0][-1]


@dataclass(frozen=True)
class ScipyDiscrete(Stepped):
    distribution: Any

    def x_of(self, z: Real) -> Real:
        tail = tail_of(z)
        x = self.distribution.ppf(np.where(z < 0, tail, 1 - np.maximum(tail, LEAST_TAIL)))
        is_far = (z > 0) & (tail < LEAST_TAIL)
        return np.where(is_far, self._beyond(x, np.where(is_far, tail, 1.0)), x) if np.any(is_far) else x

    def _beyond(self, x: Real, tail: Real) -> Real:
        """The least value from x on that leaves at most `tail` above it."""
        last_short, step = x - 1, 1.0
        while step < 2.0**MOST_WALKED and np.any(self.distribution.sf(last_short + step) > tail):
            step *= 2
        while (step := step / 2) >= 1:
            last_short = np.where(self.distribution.sf(last_short + step) > tail, last_short + step, last_short)
        return last_short + 1

    def masses(self, x: Real) -> tuple[Real, Real, Real]:
        at = self.distribution.pmf(x)
        return np.maximum(self.distribution.cdf(x) - at, 0), at, self.distribution.sf(x)

    def moments(self) -> tuple[float, float]:
        return float(self.distribution.mean()), float(self.distribution.std())

    def support(self) -> tuple[float, float]:
        return self.distribution.support()
