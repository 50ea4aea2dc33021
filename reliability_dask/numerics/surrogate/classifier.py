"""A boundary that is known by side alone, as the zero of a Gaussian process.

The posterior is found by expectation propagation, with all sites updated together (Rasmussen and Williams 2006, section
3.6). Of a few priors, from nearly flat to winding, the one that best foretells each point from the others is taken.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import log_ndtr

from reliability_dask.numerics.surrogate.gaussian_process import Points, cholesky, matern, squares
from reliability_dask.records.arrays import Mask, Matrix, Vector

OFFSET = 4.0  # the prior's standard deviation at the origin, where its slope is about 1: a boundary some β away
PRIORS = ((0.5, 3.0), (2.0, 1.5))  # the Matérn part's standard deviation, and its length for one coordinate
BLUR = 0.01  # noise, so that no two points can contradict each other outright
SWEEPS, DAMPING, SETTLED = 30, 0.6, 0.02  # the last is the largest change in a point's standardised margin


@dataclass(frozen=True)
class _Prior:
    std: float
    length: float

    def covariance(self, points: Points, others: Points) -> Matrix:
        ours, theirs = (each.coordinates / self.length for each in (points, others))
        curved = matern(ours @ theirs.T, squares(ours), squares(theirs))[0]
        return self.std**2 * curved + _trend(points) @ _trend(others).T

    def variance(self, points: Points) -> Vector:
        return self.std**2 + squares(_trend(points)) + BLUR**2


def _trend(points: Points) -> Matrix:
    """Linear, in the first trend functions and in the coordinates."""
    linear = np.hstack([points.trends[0], points.coordinates])
    return np.hstack([np.full((len(points), 1), OFFSET), linear / np.sqrt(linear.shape[1])])


class Classifier:
    def __init__(self, points: Points, inside: Mask) -> None:
        """The latent value is below zero for the points `inside`."""
        sides, size = np.where(inside, -1.0, 1.0), points.coordinates.shape[1]
        priors = [_Prior(std, length * size**0.5) for std, length in PRIORS]
        fits = [
            _propagated(prior.covariance(points, points) + BLUR**2 * np.eye(len(points)), sides) for prior in priors
        ]
        best = int(np.argmax([score for score, _, _ in fits]))
        self._points, self._prior, (_, self._weights, self._whitening) = points, priors[best], fits[best]
        # Sides say nothing of the latent's overall scale, which moves no boundary, and so its variance is taken out.
        mean = self.latent(points)
        self._scaling = self._weights - self._whitening.T @ (self._whitening @ mean)
        self._scaling /= np.sqrt(max(mean @ self._scaling, BLUR**2))

    def latent(self, points: Points) -> Vector:
        return self._prior.covariance(points, self._points) @ self._weights

    def margins(self, points: Points) -> Vector:
        """The latent value in its own standard deviations."""
        across = self._prior.covariance(points, self._points)
        variance = self._prior.variance(points) - squares(across @ self._whitening.T) - (across @ self._scaling) ** 2
        return across @ self._weights / np.sqrt(np.maximum(variance, BLUR**2))


def _propagated(covariance: Matrix, sides: Vector) -> tuple[float, Vector, Matrix]:
    """The log probability of each side given the others, the weights of the mean, and the variance's whitening."""
    precisions, shifts, z = np.zeros(len(sides)), np.zeros(len(sides)), np.full(len(sides), np.inf)
    for _ in range(SWEEPS):
        roots = np.sqrt(precisions)
        factor = cholesky(np.eye(len(sides)) + roots[:, None] * covariance * roots)
        whitening = lapack.dtrtri(factor, lower=1)[0] * roots
        explained = covariance @ whitening.T
        weights = shifts - whitening.T @ (shifts @ explained)
        mean, variance = covariance @ weights, np.maximum(covariance.diagonal() - squares(explained), BLUR**4)
        # Each point's cavity is what the others say of it. Its site makes that match the truncation to its side.
        cavity_variance = 1 / np.maximum(1 / variance - precisions, 1 / covariance.diagonal())
        cavity_mean, spread = cavity_variance * (mean / variance - shifts), np.sqrt(cavity_variance + BLUR**2)
        before, z = z, sides * cavity_mean / spread
        if np.abs(z - before).max() < SETTLED * max(1.0, np.abs(z).max()):
            break
        hazard = np.exp(-(z**2) / 2 - log_ndtr(z)) / np.sqrt(2 * np.pi)
        tilted_mean = cavity_mean + sides * cavity_variance * hazard / spread
        tilted_variance = cavity_variance * (1 - cavity_variance / spread**2 * hazard * (z + hazard))
        precisions += DAMPING * (np.maximum(1 / tilted_variance - 1 / cavity_variance, 0.0) - precisions)
        shifts += DAMPING * (tilted_mean / tilted_variance - cavity_mean / cavity_variance - shifts)
    return float(log_ndtr(z).sum()), weights, whitening
