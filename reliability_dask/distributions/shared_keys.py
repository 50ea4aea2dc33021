"""The uncertain keys of a fit as functions of standard normal scores, so that all points of a field can share them.

Each key is a mean plus a spread times a residual. The mean and the spread's logarithm are linear in the keys before it,
and the residual has the posterior's own quantiles. That is exact for one key, and for a normal or lognormal sample.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from reliability_dask.distributions.marginals.marginal import z_from_tails
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.distributions import Posterior, Sample

KNOTS = np.arange(-7.0, 7.1, 1.0)  # in z. Closer ones would follow the gaps between the nodes.
REWEIGHTINGS = 20
_LOCATIONS = ("mean", "median", "mode", "loc", "lower", "upper")  # no spread grows exponentially with one of these


class _Conditional(NamedTuple):
    mean: Vector  # the coefficients of 1, and of each key before it
    log_spread: Vector
    residual: Any  # its asinh, as a spline of z


def drawn(sample: Sample, scores: Matrix) -> Posterior:
    """The posterior with one node for each row of scores, which has a column for each fitted key."""
    assert sample.posterior is not None
    columns = [np.ones(len(scores))]
    for z, (mean, log_spread, spline) in zip(scores.T, _conditionals(sample), strict=True):
        inside = np.clip(z, KNOTS[0], KNOTS[-1])
        residual = np.sinh(spline(inside)) + np.cosh(spline(inside)) * spline(inside, 1) * (z - inside)
        # No product of matrices, whose last digits would depend on the rest of the batch.
        centre, size = (sum(map(np.multiply, each, columns)) for each in (mean, log_spread))
        columns.append(centre + np.exp(size) * residual)
    return replace(sample.posterior, offsets=np.column_stack(columns[1:]))


@lru_cache(maxsize=64)
def _conditionals(sample: Sample) -> list[_Conditional]:
    from scipy.interpolate import PchipInterpolator

    assert sample.posterior is not None
    offsets, weights, found = sample.posterior.offsets, sample.posterior.weights, []
    for place, values in enumerate(offsets.T):
        before = np.column_stack([np.ones(len(values)), offsets[:, :place]])
        widening = before * [True, *(key not in _LOCATIONS for key in sample.posterior.free[:place])]
        spread = np.ones(len(values))
        for _ in range(REWEIGHTINGS):
            mean = _regression(before, values, weights / spread**2)
            misses = values - before @ mean
            # The logarithm of a miss, rounded off near zero, where one node could otherwise outweigh many.
            usual = weights @ np.abs(misses / spread) * spread
            log_spread = _regression(widening, np.log(np.hypot(misses, usual)), weights)
            spread = np.exp(widening @ log_spread)
        order = np.argsort(misses / spread)
        shares = weights[order]
        z = z_from_tails(np.cumsum(shares) - shares / 2, np.cumsum(shares[::-1])[::-1] - shares / 2)
        quantiles = np.interp(KNOTS, z, np.arcsinh(misses / spread)[order])
        found.append(_Conditional(mean, log_spread, PchipInterpolator(KNOTS, quantiles)))
    return found


def _regression(design: Matrix, values: Vector, weights: Vector) -> Vector:
    roots = np.sqrt(weights)
    units = np.linalg.norm(design * roots[:, None], axis=0) + np.finfo(float).tiny
    return np.linalg.lstsq(design * roots[:, None] / units, values * roots)[0] * (units > 1e-300) / units
