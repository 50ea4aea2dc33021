"""The standard normal probability of a polyhedron {u: normals @ u >= distances}, to a relative accuracy.

The integral is taken by separation of variables (Genz) on a fixed lattice, so it is deterministic. Each variable is
drawn around the polyhedron's nearest point and all sums are of logarithms, which keeps the far tail accurate.
"""

from functools import lru_cache

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from reliability_dask.records.arrays import Matrix, Vector

LATTICE_POINTS = 8192
DEPENDENT = 1e-7  # a normal this close to the span of earlier ones adds no dimension
FAR = 40.0  # beyond this distance a probability is below the smallest float


def nearest_point(normals: Matrix, distances: Vector) -> Vector | None:
    """The polyhedron's point nearest to the origin; None if it is empty or out of reach."""
    multipliers = _multipliers(normals, distances)
    return None if multipliers is None else multipliers @ normals


def polyhedron_probability(normals: Matrix, distances: Vector, points: int = LATTICE_POINTS) -> float:
    """The normals are unit rows. They may repeat, oppose each other, or outnumber the variables."""
    multipliers = _multipliers(normals, distances)
    if multipliers is None:
        return 0.0
    factor, last = _triangular_factor(normals, distances)
    rank = factor.shape[1]
    uniforms = _lattice(rank - 1, points)
    y = np.zeros((len(uniforms), rank))
    log_weight = np.zeros(len(uniforms))
    for j in range(rank):
        # Later faces pull this variable toward the nearest point: draw it there, and correct the weight.
        shift = multipliers[last > j] @ factor[last > j, j]
        slopes = factor[last == j, j]
        bounds = (distances[last == j] - y[:, :j] @ factor[last == j, :j].T) / slopes - shift
        low = bounds[:, slopes > 0].max(axis=1)
        high = bounds[:, slopes < 0].min(axis=1, initial=np.inf)
        log_mass, drawn = _truncated_normal(low, high, uniforms[:, j] if j < rank - 1 else 0.5)
        y[:, j] = shift + drawn
        log_weight += log_mass + shift * (shift / 2 - y[:, j])
    return float(np.exp(logsumexp(log_weight) - np.log(len(uniforms))))


def _multipliers(normals: Matrix, distances: Vector) -> Vector | None:
    """λ ≥ 0 with λ @ normals the nearest point: Lawson and Hanson's least-distance problem."""
    from scipy.optimize import nnls

    system = np.vstack([normals.T, distances])
    solution, residual = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100 * len(distances))
    # residual² = 1 / (1 + distance²)
    return solution / residual**2 if residual > 1 / FAR else None


def _triangular_factor(normals: Matrix, distances: Vector) -> tuple[Matrix, np.ndarray]:
    """The normals in an orthonormal basis that takes the tightest face first, and each one's last variable there."""
    remainder = normals.copy()
    slack = distances.astype(float)
    last = np.full(len(normals), -1)
    columns: list[Vector] = []
    while (open_faces := np.flatnonzero(last < 0)).size:
        lengths = np.linalg.norm(remainder[open_faces], axis=1)
        tightest = np.argmax(slack[open_faces] / lengths)
        axis = remainder[open_faces[tightest]] / lengths[tightest]
        column = np.where(last < 0, remainder @ axis, 0.0)
        remainder -= np.outer(column, axis)
        bound = np.clip(slack[open_faces[tightest]] / lengths[tightest], -FAR, FAR)
        slack -= column * inverse_mills_ratio(bound)
        last[(last < 0) & (np.linalg.norm(remainder, axis=1) < DEPENDENT)] = len(columns)
        columns.append(column)
    return np.column_stack(columns), last


def inverse_mills_ratio(bound: float) -> float:
    """φ(bound) / Φ(−bound): the mean of a standard normal variable beyond `bound`."""
    return float(np.exp(-(bound**2) / 2 - log_ndtr(-bound)) / np.sqrt(2 * np.pi))


def _truncated_normal(low: Vector, high: Vector, fraction: Vector | float) -> tuple[Vector, Vector]:
    """The log of the standard normal mass between the bounds, and the quantile at `fraction` of it."""
    empty = high <= low
    low, high = np.where(empty, 0.0, low), np.where(empty, 1.0, high)
    mirrored = low + high > 0  # Φ is precise only in its lower tail
    log_top = log_ndtr(np.where(mirrored, -low, high))
    share = np.maximum(-np.expm1(log_ndtr(np.where(mirrored, -high, low)) - log_top), np.finfo(float).tiny)
    quantile = ndtri_exp(log_top + np.log1p(-share * np.where(mirrored, fraction, 1 - fraction)))
    return np.where(empty, -np.inf, log_top + np.log(share)), np.where(mirrored, -quantile, quantile)


@lru_cache(maxsize=4)
def _lattice(dimensions: int, points: int) -> Matrix:
    """Midpoints in the first dimension; in the others, folded multiples of the square roots of primes."""
    if dimensions == 0:
        return np.empty((1, 0))
    index = np.arange(points) + 0.5
    primes = [p for p in range(2, 12 * dimensions) if all(p % q for q in range(2, int(p**0.5) + 1))]
    folded = np.abs(2 * (np.outer(index, np.sqrt(primes[: dimensions - 1])) % 1) - 1)
    return np.column_stack([index / points, np.clip(folded, 1e-12, 1 - 1e-12)])
