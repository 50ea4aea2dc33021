"""The direction in which g falls, by regression on samples.

With many variables, the mean of a few failing samples is mostly noise, and a density centred on noise has wild weights.
Every sample's value tells of the direction, and so this is far surer. It only shapes the density.
"""

import numpy as np

from reliability_dask.records.arrays import Matrix, Vector

TYPICAL = 1.3  # times the median distance from the centre: farther samples are a wide cloud's, and say little of here
RIDGES = np.logspace(-6, 2, 17)  # relative to the largest eigenvalue
FEWEST_SAMPLES = 16


def updated(slope: Vector, v: Matrix, heights: Vector) -> Vector:
    """`slope`, plus a ridge regression on what it leaves unexplained. Generalised cross-validation sets the ridge."""
    distances = np.linalg.norm(v - np.median(v, axis=0), axis=1)
    rows = np.isfinite(heights) & (distances <= TYPICAL * np.median(distances))
    if rows.sum() < FEWEST_SAMPLES:
        return slope
    apart = v[rows] - v[rows].mean(axis=0)
    rest = heights[rows] - heights[rows].mean() - apart @ slope
    is_tall = len(apart) > apart.shape[1]
    values, vectors = np.linalg.eigh(apart.T @ apart if is_tall else apart @ apart.T)
    kept = values > 1e-10 * values[-1]
    values, vectors = values[kept], vectors[:, kept]
    along = rest @ apart @ vectors / np.sqrt(values) if is_tall else rest @ vectors
    shares = values / (values + RIDGES[:, None] * values[-1])
    misfits = max(rest @ rest - along @ along, 0.0) + ((1 - shares) ** 2) @ along**2
    best = shares[np.argmin(misfits / (len(rest) - 1 - shares.sum(axis=1)).clip(min=1e-9) ** 2)]
    if is_tall:
        return slope + vectors @ (best * along / np.sqrt(values))
    return slope + vectors @ (best * along / values) @ apart
