"""Integrals of a marginal over z, by the trapezoidal rule, which converges geometrically under a Gaussian weight."""

import math
from functools import cache, lru_cache

import numpy as np

from reliability_dask.distributions.marginals.marginal import Marginal, log_phi
from reliability_dask.records.arrays import Matrix, Vector

STEP = 0.05
REACHES = (8, 12, 20, 37)  # half-widths in z, tried in turn until the tails have died away
HERMITE_TERMS = 160


@cache
def _grid(reach: int) -> tuple[Vector, Vector]:
    """The nodes, and the square roots of their weights."""
    z = STEP * np.arange(-round(reach / STEP), round(reach / STEP) + 1)
    return z, math.sqrt(STEP) * np.exp(log_phi(z) / 2)


@cache
def _hermite_rows(reach: int) -> Matrix:
    """Orthonormal Hermite polynomials of degree 1, 2, ... at the nodes, times the roots of the weights."""
    z, root = _grid(reach)
    rows = [root, z * root]
    for degree in range(2, HERMITE_TERMS + 1):
        rows.append((z * rows[-1] - math.sqrt(degree - 1) * rows[-2]) / math.sqrt(degree))
    return np.array(rows[1:])


def _deviations(marginal: Marginal, reaches: tuple[int, ...] = REACHES) -> tuple[int, float, float, Vector]:
    """The reach used, the mean, the std (infinite if the tails never die) and the weighted standardised values."""
    with np.errstate(all="ignore"):
        for reach in reaches:
            z, root = _grid(reach)
            x = marginal.x_of(z)
            mean = float((x * root) @ root)
            weighted = (x - mean) * root
            size = np.abs(weighted).max()
            std = float(size * np.linalg.norm(weighted / size))
            at_edge = max(abs(weighted[0]), abs(weighted[-1])) / std
            if at_edge < 1e-6:
                break
        return reach, mean, std if at_edge < 1e-3 else math.inf, weighted / std


def numerical_moments(marginal: Marginal, reaches: tuple[int, ...] = REACHES) -> tuple[float, float]:
    return _deviations(marginal, reaches)[1:3]


@lru_cache(maxsize=4096)
def hermite_coefficients(marginal: Marginal) -> Vector | None:
    """The c with (x − mean)/std = Σ c_k He_k(z)/√k!, for k ≥ 1; None without a finite variance."""
    reach, _, std, weighted = _deviations(marginal)
    return _hermite_rows(reach) @ weighted if math.isfinite(std) else None
