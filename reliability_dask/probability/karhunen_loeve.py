"""The Karhunen–Loève terms of a standard normal field on a set of points.

They are the leading eigenvectors of the points' correlation matrix K. Where that is too large to decompose, the field
is first projected on its sums over compact cells of points: with P the summing, C = K P and W = Pᵀ K P, the projection
has the covariance C W⁻¹ Cᵀ. That never exceeds K, so the variance that its terms keep is known exactly.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise

import numpy as np

from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.distributions import Expansion, Field
from reliability_dask.records.errors import BadKey

MAX_POINTS = 25_000  # the time grows with their square, and the memory with them times the cells
MAX_CELLS = 3072  # and so terms
FEWEST_CELLS = MAX_CELLS // 8  # it is doubled until the cells resolve the terms
ALWAYS_EXACT = 1500  # points, whose whole matrix takes about a second
RESOLVED = 0.6  # terms per cell, up to which the projection's terms are as good as the field's own
ROWS_AT_ONCE = 128  # of K, so that they stay in the cache
JITTER = 1e-9  # on W's diagonal, since the averages of a smooth field are nearly dependent
NEGLIGIBLE = 1e-12  # of the variance
SAME_EIGENVALUE = 1e-6  # relative

# Modes and coefficients are put on binary grids on which every product and sum is exact. A field's values, by which its
# runs are found again, then depend neither on the size of a batch nor on the order in which a library adds.
MODE_GRID, COARSE_GRID, FINE_GRID = 2.0**-24, 2.0**-16, 2.0**-36


def _matern(distance: Matrix) -> Matrix:
    scaled = math.sqrt(3) * distance
    return (1 + scaled) * np.exp(-scaled)


CORRELATIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "exponential": lambda distance: np.exp(-distance),
    "gaussian": lambda distance: np.exp(-distance * distance),
    "matern": _matern,
}
FARTHEST = {"exponential": 200.0, "gaussian": 14.0, "matern": 100.0}  # beyond, products underflow, which is slow


def expansion_of(field: Field) -> Expansion:
    """Cached. Raises BadKey."""
    key = f"variables.{field.name}.field"
    for length in field.length:
        if not length > 0:
            raise BadKey(f"{key}.length", f"must be greater than 0, not {length:g}. Give it in the points' unit.")
    found = _expansion(_Geometry(field))
    if isinstance(found, Expansion):
        return found
    raise BadKey(
        f"{key}.variance",
        f"{field.variance:g} needs more than the limit of {MAX_CELLS:,} terms, which keep {found:.3f} on these "
        f"{len(field.points):,} points. Lower it, use fewer points, or a longer or smoother correlation.",
    )


def normal_field(expansion: Expansion, coefficients: Matrix) -> Matrix:
    """A row of values for each row of coefficients. Those beyond the expansion's terms are idle."""
    used = coefficients[:, : len(expansion.modes)]
    coarse = _on_grid(used, COARSE_GRID)
    values = coarse @ expansion.modes
    values += _on_grid(used - coarse, FINE_GRID) @ expansion.modes
    return values


def _on_grid(values: Matrix, grid: float) -> Matrix:
    return np.rint(values / grid) * grid


class _Geometry:
    """All that the terms depend on, as a cache key."""

    def __init__(self, field: Field) -> None:
        self.field, self._key = field, (field.digest, field.correlation, field.length, field.variance)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Geometry) and other._key == self._key


@lru_cache(maxsize=16)
def _expansion(geometry: _Geometry) -> Expansion | float:
    """Or the share of the variance that could be reached, if it is too little."""
    field = geometry.field
    points = (field.points - field.points.mean(axis=0)) / field.length
    wanted = min(field.variance, 1 - NEGLIGIBLE) * len(points)
    if len(points) > ALWAYS_EXACT:
        projected = _projected(points, field.correlation, wanted)
        if not isinstance(projected, float):
            return _finished(*projected)
        if len(points) > MAX_CELLS:
            return projected / len(points)
    variances, vectors = np.linalg.eigh(np.vstack(list(_correlations(points, field.correlation))))
    variances, vectors = variances[::-1], vectors[:, ::-1]
    count = _terms_for(variances, wanted)
    return _finished(variances[:count], np.ascontiguousarray((vectors[:, :count] * np.sqrt(variances[:count])).T))


def _correlations(points: Matrix, kind: str) -> Iterator[Matrix]:
    from scipy.spatial.distance import cdist

    for first in range(0, len(points), ROWS_AT_ONCE):
        distances = cdist(points[first : first + ROWS_AT_ONCE], points)
        yield CORRELATIONS[kind](np.minimum(distances, FARTHEST[kind], out=distances))


def _projected(points: Matrix, kind: str, wanted: float) -> tuple[Vector, Matrix] | float:
    """The terms' variances and modes, or else the most variance that the cells hold."""
    from scipy import linalg

    finest = MAX_CELLS if len(points) > MAX_CELLS else 2 * FEWEST_CELLS
    cells = [
        cell for third in _split(points, np.arange(len(points)), 3) for cell in _halved(points, third, finest // 3)
    ]
    order, starts = np.concatenate(cells), np.cumsum([0, *map(len, cells[:-1])])
    sums = np.empty((len(points), finest))  # C
    for block, rows in enumerate(_correlations(points[order], kind)):
        sums[block * ROWS_AT_ONCE : (block + 1) * ROWS_AT_ONCE] = np.add.reduceat(rows, starts, axis=1)
    count, held = FEWEST_CELLS, 0.0
    while count <= finest:
        merged = finest // count
        own = np.add.reduceat(sums, np.arange(0, finest, merged), axis=1) if merged > 1 else sums
        between = np.add.reduceat(own, starts[::merged])
        between[np.diag_indices(count)] *= 1 + JITTER
        # L⁻¹Cᵀ, with W = L Lᵀ, is a factor of the projection's covariance.
        factor = linalg.solve_triangular(
            np.linalg.cholesky(between), own.T, lower=True, overwrite_b=True, check_finite=False
        )
        held = float(np.einsum("cp,cp->", factor, factor))
        if held >= wanted:
            variances, vectors = np.linalg.eigh(factor @ factor.T)
            terms = _terms_for(variances[::-1], wanted)
            if terms <= RESOLVED * count or count == MAX_CELLS:
                modes = np.ascontiguousarray(vectors[:, ::-1][:, :terms].T) @ factor
                for mode in modes:
                    mode[order] = mode.copy()
                return variances[::-1][:terms], modes
        count *= 2
    return held


def _split(points: Matrix, members: Vector, parts: int) -> list[Vector]:
    """Into equal parts, across the longest side."""
    own = points[members]
    return np.array_split(members[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")], parts)


def _halved(points: Matrix, members: Vector, cells: int) -> list[Vector]:
    if cells == 1:
        return [members]
    return [cell for half in _split(points, members, 2) for cell in _halved(points, half, cells // 2)]


def _group_starts(variances: Vector) -> Vector:
    """Symmetry gives several terms the same variance."""
    return np.r_[0, 1 + np.flatnonzero(variances[1:] < (1 - SAME_EIGENVALUE) * variances[:-1]), len(variances)]


def _terms_for(variances: Vector, wanted: float) -> int:
    """Terms of the same variance are kept or dropped together, since no order among them has a meaning."""
    variances = variances[variances > NEGLIGIBLE * variances[0]]
    enough = min(int(np.searchsorted(np.cumsum(variances), wanted)) + 1, len(variances))
    starts = _group_starts(variances)
    return int(starts[np.searchsorted(starts, enough)])


def _finished(variances: Vector, modes: Matrix) -> Expansion:
    """The modes' signs, and their rotation within a group, are a library's accident. Fixed vectors settle both."""
    for first, end in pairwise(_group_starts(variances)):
        probes = np.sin(np.arange(1, end - first + 1)[:, None] * np.arange(1, modes.shape[1] + 1) ** 1.5)
        rotation, triangle = np.linalg.qr(modes[first:end] @ probes.T)
        modes[first:end] = _on_grid((rotation * np.copysign(1, triangle.diagonal())).T @ modes[first:end], MODE_GRID)
    modes.flags.writeable = False
    kept = np.minimum(np.einsum("tp,tp->p", modes, modes), 1.0)
    return Expansion(modes, round(float(kept.mean()), 6), round(float(kept.min()), 6))
