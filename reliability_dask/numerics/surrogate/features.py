"""A model's inputs as the Gaussian process sees them.

Structural models are smooth in their inputs and in the logarithms of those, rather than in u. So the coordinates are
whichever of the two has the more symmetric distribution, and the trend has both. None of it rests on the transform, and
so a run serves whatever distributions it was drawn from.
"""

from dataclasses import dataclass

import numpy as np

from reliability_dask.numerics.surrogate.gaussian_process import Points
from reliability_dask.records.arrays import Matrix

FRACTILES = (0.0, 0.025, 0.5, 0.975)
SPREADS_BETWEEN = 4.0  # the outer two of those
SOFTNESS = 0.1  # of the least usual value: below that the logarithm turns into a line, and so has a value everywhere


@dataclass(frozen=True, eq=False)
class Features:
    fractiles: Matrix  # a row for each of FRACTILES, a column an input

    @classmethod
    def usual_for(cls, *samples: Matrix) -> "Features":
        """Each sample has the usual values of some of the inputs."""
        return cls(np.hstack([np.quantile(sample, FRACTILES, axis=0) for sample in samples if sample.size]))

    def of(self, inputs: Matrix) -> Points:
        least, *usual = self.fractiles
        positive = least > 0
        plain, skew = _standardised(inputs, np.array(usual))
        if not positive.any():
            return Points(plain, (plain, plain**2))
        soft = SOFTNESS * least[positive]
        logs, log_skew = _standardised(
            np.arcsinh(inputs[:, positive] / soft), np.arcsinh(np.array(usual)[:, positive] / soft)
        )
        coordinates = plain.copy()
        coordinates[:, positive] = np.where(log_skew < skew[positive], logs, plain[:, positive])
        with_logs = plain.copy()
        with_logs[:, positive] = logs
        return Points(coordinates, (plain, with_logs, coordinates**2))


def _standardised(values: Matrix, usual: Matrix) -> tuple[Matrix, Matrix]:
    low, middle, high = usual
    span = np.where(high > low, high - low, np.where(middle != 0, np.abs(middle), 1.0))
    return (values - middle) * (SPREADS_BETWEEN / span), np.abs(low + high - 2 * middle) / span
