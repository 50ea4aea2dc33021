"""Link functions, through which a quadratic q describes a g that is far from quadratic.

Each has the value 0, the slope 1 and the curvature `rate` at q = 0. A rate may be a column of several.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

Real: TypeAlias = Any  # a float, or an array that broadcasts

MOST_GROWTH = 50.0  # of an exponent, against overflow
LEAST_GROWTH = 0.1  # a value beyond the link's asymptote counts as one at this share of the expected distance from it
NEAREST_POLE = 0.02  # of the denominator's square: a peak is believed up to seven times the amplitude at the centre


def grown(rate: Real, q: Real) -> Real:
    """(exp(rate·q) − 1)/rate, which is q at a rate of zero."""
    exponent = np.minimum(rate * q, MOST_GROWTH)
    return q * np.where(exponent != 0, np.expm1(exponent) / exponent, 1.0)


@dataclass(frozen=True, eq=False)
class Exponential:
    """In logarithms, it makes any product of powers exact. At a rate of zero it is q itself."""

    rate: Real = 0.0

    def rise(self, q: Real) -> Real:
        return grown(self.rate, q)

    def slope(self, q: Real) -> Real:
        return np.exp(np.minimum(self.rate * q, MOST_GROWTH))

    def curvature(self, q: Real) -> Real:
        return self.rate * self.slope(q)

    def slope_between(self, q: Real, rise: Real) -> Real:
        """At a run for which the quadratic gives q, and which rose by `rise`."""
        return self.slope(q)

    def inverse(self, rise: Real, q: Real) -> Real:
        """The quadratic's value that would give this rise. `q` is what it was expected to be."""
        if not self.rate:
            return rise
        return np.log(np.maximum(1 + self.rate * rise, LEAST_GROWTH * self.slope(q))) / self.rate


@dataclass(frozen=True, eq=False)
class InverseRoot:
    """An amplitude of 1/√w, with w = 1 − ⅔ rate·q. A resonance peak, with both its flanks, is one parabola in w."""

    rate: Real

    def _square(self, q: Real) -> Real:
        return 1 - 2 / 3 * self.rate * q

    def rise(self, q: Real) -> Real:
        square = self._square(q)
        bounded = np.maximum(square, NEAREST_POLE)  # beyond it, the link goes on as a straight line
        return 3 / self.rate * ((1 + (bounded - square) / bounded / 2) / np.sqrt(bounded) - 1)

    def slope(self, q: Real) -> Real:
        return np.maximum(self._square(q), NEAREST_POLE) ** -1.5

    def curvature(self, q: Real) -> Real:
        square = self._square(q)
        return self.rate * np.maximum(square, NEAREST_POLE) ** -2.5 * (square > NEAREST_POLE)

    def slope_between(self, q: Real, rise: Real) -> Real:
        """By the rise, since near the pole a slight error in q would swamp everything."""
        return np.maximum(1 + self.rate * rise / 3, 0.0) ** 3

    def inverse(self, rise: Real, q: Real) -> Real:
        amplitude = np.maximum(1 + self.rate * rise / 3, LEAST_GROWTH * (1 + self.rate * self.rise(q) / 3))
        return 1.5 / self.rate * (1 - amplitude**-2)


Link: TypeAlias = Exponential | InverseRoot
