"""The annual maximum of an intensity, from its hazard curve."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reliability_dask.distributions.marginals.families import log_hazard_of, z_of_log_hazard
from reliability_dask.distributions.marginals.marginal import Marginal, Real
from reliability_dask.distributions.marginals.parametrisations import Keys, sorted_items
from reliability_dask.distributions.marginals.quadrature import numerical_moments
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.distributions import Variable
from reliability_dask.records.errors import BadKey

# In log rate. A design point often lies on a corner of the curve, where Newton's method cannot settle. Rounding each
# corner over this much to either side changes a rate by about a part in a thousand at most.
FILLET = 0.004
SHARP = 0.1  # a corner's second derivative over its first; a power law that is printed to five digits has less


@dataclass(frozen=True)
class Hazard(Marginal):
    """P(X > x) = 1 − exp(−rate), with log rate straight in log x between the points, and beyond the ends."""

    log_values: tuple[float, ...]  # ascending, as are the next
    log_periods: tuple[float, ...]  # −log rate

    @cached_property
    def _pieces(self) -> Matrix:
        """A column a piece, straight and round by turns: its first log period, and log x with two derivatives."""
        periods, values = np.array(self.log_periods), np.array(self.log_values)
        gaps = np.diff(periods)
        slopes, pieces = np.diff(values) / gaps, []
        for i, (before, after) in enumerate(itertools.pairwise(slopes), 1):
            half = min(FILLET, gaps[i - 1] / 4, gaps[i] / 4)
            pieces.append((periods[i] - half, values[i] - before * half, before, (after - before) / (2 * half)))
            pieces.append((periods[i] + half, values[i] + after * half, after, 0.0))
        return np.array([(periods[0], values[0], slopes[0], 0.0), *pieces]).T

    def _piece(self, row: int, at: Real) -> Matrix:
        return self._pieces[:, np.maximum(np.searchsorted(self._pieces[row], at) - 1, 0)]

    def _log_x(self, log_period: Real) -> tuple[Real, Real, Real]:
        """With its two derivatives."""
        start, value, slope, bend = self._piece(0, log_period)
        turn = np.where(bend, bend * (log_period - start), 0.0)
        return value + (slope + turn / 2) * (log_period - start), slope + turn, bend

    def x_of(self, z: Real) -> Real:
        return np.exp(self._log_x(-log_hazard_of(-z))[0])

    def z_of(self, x: Real) -> Real:
        start, value, slope, bend = self._piece(1, log_x := np.log(np.maximum(x, 0.0)))
        there = np.sqrt(slope**2 + np.where(bend, 2 * bend * (log_x - value), 0.0))
        return -z_of_log_hazard(-start - 2 * (log_x - value) / (slope + there))

    def density(self, z: Real) -> tuple[Real, Real]:
        log_rate = log_hazard_of(-z)
        (log_x, slope, bend), rate = self._log_x(-log_rate), np.exp(log_rate)
        return log_rate - rate - np.log(slope) - log_x, ((rate - 1 - bend / slope) / slope - 1) * np.exp(-log_x)

    def moments(self) -> tuple[float, float]:
        """The tail falls as a power of x, and has the moments below that power."""
        power = 1 / self._pieces[2, -1]
        mean, std = numerical_moments(self)
        return mean if power > 1 else math.inf, std if power > 2 else math.inf

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf


def is_on_corner(variable: Variable, x: float) -> bool:
    """Whether this is a hazard curve that changes its slope there. Its curvature then says nothing of the tail."""
    if variable.distribution != "hazard":
        return False
    with np.errstate(all="ignore"):
        _, _, slope, bend = hazard(dict(variable.keys))._piece(1, np.log(x))
    return bool(abs(bend) > SHARP * slope)


def hazard(keys: Keys) -> Hazard:
    """Its two lists come as values[0], values[1], ..."""
    values, rates = ([v for key, v in sorted_items(keys) if key == name] for name in ("values", "rates"))
    if len(values) != len(rates):
        raise BadKey("rates", f"there are {len(rates)} for {len(values)} values. Give one for each.")
    if any(map(np.ndim, (*values, *rates))):
        raise BadKey("", "its curve cannot depend on a variable. Multiply it by that variable in the limit state.")
    points = falling_curve(values, rates)
    return Hazard(tuple(math.log(value) for value, _ in points), tuple(-math.log(rate) for _, rate in points))


def falling_curve(values: Sequence[float], rates: Sequence[float]) -> list[tuple[float, float]]:
    """Its points in order, without the rates of zero with which an exported curve often ends."""
    points = sorted(zip(values, rates, strict=True))
    while points and points[-1][1] == 0:
        points.pop()
    for value, rate in points:
        if not (0 < value < math.inf and 0 < rate < math.inf):
            problem = f"the rate is {rate:g} at an intensity of {value:g}, and both must be above zero."
            raise BadKey("rates" if value > 0 else "values", f"{problem} Correct or remove that point.")
    if len(points) < 2:
        raise BadKey("rates", "a hazard curve needs two points with a rate above zero. Give more.")
    for (value, rate), (higher, next_rate) in itertools.pairwise(points):
        if not (math.log(value) < math.log(higher) and math.log(next_rate) < math.log(rate)):
            problem = f"the rate of exceedance is {rate:g} at {value:g} and {next_rate:g} at {higher:g}"
            raise BadKey("rates", f"the curve does not fall: {problem}. Correct or remove one of these points.")
    return points
