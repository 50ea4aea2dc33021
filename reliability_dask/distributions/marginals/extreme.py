"""The largest or least of n independent values of any marginal, which changes its reference period."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from reliability_dask.distributions.marginals.families import log_hazard_of, z_of_log_hazard
from reliability_dask.distributions.marginals.marginal import Marginal, Real
from reliability_dask.distributions.marginals.quadrature import numerical_moments


@dataclass(frozen=True)
class Extreme(Marginal):
    """Fⁿ for maxima (side = −1), and 1 − (1 − F)ⁿ for minima (side = 1). Either multiplies a hazard by n."""

    base: Marginal
    count: Real  # any positive number
    side: float

    def _moved(self, z: Real, log_factor: Real) -> Real:
        return self.side * z_of_log_hazard(log_hazard_of(self.side * z) + log_factor)

    def x_of(self, z: Real) -> Real:
        return self.base.x_of(self._moved(z, -np.log(self.count)))

    def z_of(self, x: Real) -> Real:
        return self._moved(self.base.z_of(x), np.log(self.count))

    def density(self, z: Real) -> tuple[Real, Real]:
        t = self._moved(z, -np.log(self.count))
        (log_density, log_slope), log_others = self.base.density(t), log_ndtr(-self.side * t)
        others_slope = -self.side * (self.count - 1) * np.exp(log_density - log_others)
        return log_density + np.log(self.count) + (self.count - 1) * log_others, log_slope + others_slope

    def moments(self) -> tuple[float, float]:
        mean, std = numerical_moments(self)
        return mean if math.isfinite(std) or math.isfinite(self.base.moments()[0]) else math.inf, std

    def support(self) -> tuple[float, float]:
        return self.base.support()

    def standard(self) -> Marginal:
        return Extreme(self.base.standard(), self.count, self.side)
