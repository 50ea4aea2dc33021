"""The predictive extreme of a number of periods that differs from point to point.

A table for each point would be too slow. So there is one for each power of two, and a point's quantiles are a blend of
those on either side, each carried over the rest of the way as if its periods had keys of their own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from reliability_dask.distributions.marginals.extreme import Extreme
from reliability_dask.distributions.marginals.marginal import Marginal, Real, log_phi
from reliability_dask.distributions.marginals.quadrature import numerical_moments

LOWEST, HIGHEST = -10, 30  # powers of two that have a table
NEWTON_STEPS = 4


@dataclass(frozen=True, eq=False)
class RandomPeriods(Marginal):
    table_of: Callable[[float], Marginal]  # for a number of periods
    count: Real
    side: float

    def _blend(self, method: str, at: Real) -> Real:
        at, count = np.broadcast_arrays(at, self.count)
        powers, total = np.clip(np.log2(count), LOWEST, HIGHEST), np.where(np.isnan(count), np.nan, 0.0)
        for power in np.unique([np.floor(powers), np.ceil(powers)]):
            if (near := np.abs(powers - power) < 1).any():
                extreme = Extreme(self.table_of(float(2**power)), count[near] / 2**power, self.side)
                total[near] += (1 - np.abs(powers[near] - power)) * getattr(extreme, method)(at[near])
        return total

    def x_of(self, z: Real) -> Real:
        return self._blend("x_of", z)

    def z_of(self, x: Real) -> Real:
        z = self._blend("z_of", x)
        for _ in range(NEWTON_STEPS):
            step = (x - self.x_of(z)) / self._blend("dx_dz", z)
            z = z + np.where(np.abs(step) < 1, step, 0.0)
        return z

    def density(self, z: Real) -> tuple[Real, Real]:
        slope = self._blend("dx_dz", z)
        return log_phi(z) - np.log(slope), -(z + self._blend("d2x_dz2", z) / slope) / slope

    def moments(self) -> tuple[float, float]:
        return numerical_moments(self)

    def support(self) -> tuple[float, float]:
        return self.table_of(1.0).support()
