"""The annual maximum of an intensity, from its hazard curve."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reliability_dask.distributions.marginals.families import log_hazard_of, z_of_log_hazard
from reliability_dask.distributions.marginals.marginal import Marginal, Real
from reliability_dask.distributions.marginals.parametrisations import Keys, sorted_items
from reliability_dask.distributions.marginals.quadrature import numerical_moments
from reliability_dask.records.errors import BadKey


@dataclass(frozen=True)
class Hazard(Marginal):
    """P(X > x) = 1 − exp(−rate), with log rate straight in log x between the points, and beyond the ends."""

    log_values: tuple[float, ...]  # ascending, as are the next
    log_periods: tuple[float, ...]  # −log rate

    def x_of(self, z: Real) -> Real:
        return np.exp(_on_line(-log_hazard_of(-z), self.log_periods, self.log_values)[0])

    def z_of(self, x: Real) -> Real:
        return -z_of_log_hazard(-_on_line(np.log(np.maximum(x, 0.0)), self.log_values, self.log_periods)[0])

    def density(self, z: Real) -> tuple[Real, Real]:
        log_rate = log_hazard_of(-z)
        log_x, slope = _on_line(-log_rate, self.log_periods, self.log_values)
        rate = np.exp(log_rate)
        return log_rate - rate - np.log(slope) - log_x, ((rate - 1) / slope - 1) * np.exp(-log_x)

    def moments(self) -> tuple[float, float]:
        """The tail falls as a power of x, and has the moments below that power."""
        power = _on_line(math.inf, self.log_values, self.log_periods)[1]
        mean, std = numerical_moments(self)
        return mean if power > 1 else math.inf, std if power > 2 else math.inf

    def support(self) -> tuple[float, float]:
        return 0.0, math.inf


def _on_line(at: Real, along: Sequence[float], heights: Sequence[float]) -> tuple[Real, Real]:
    """The height and the slope of a polyline whose ends go on."""
    segment = np.clip(np.searchsorted(along, at) - 1, 0, len(along) - 2)
    slope = (np.diff(heights) / np.diff(along))[segment]
    return np.take(heights, segment) + slope * (at - np.take(along, segment)), slope


def hazard(keys: Keys) -> Marginal:
    """Its two lists come as values[0], values[1], ..."""
    values, rates = ([v for key, v in sorted_items(keys) if key == name] for name in ("values", "rates"))
    if len(values) != len(rates):
        raise BadKey("rates", f"there are {len(rates)} for {len(values)} values. Give one for each.")
    if any(map(np.ndim, (*values, *rates))):
        raise BadKey("", "its curve cannot depend on a variable. Multiply it by that variable in the limit state.")
    values, rates = zip(*falling_curve(values, rates), strict=True)
    return Hazard(tuple(map(math.log, values)), tuple(-math.log(rate) for rate in rates))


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
