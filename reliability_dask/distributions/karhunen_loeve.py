"""The Karhunen–Loève terms of a standard normal field on a set of points.

They are the leading eigenvectors of the points' correlation matrix K. Where that is too large to decompose, Galerkin's
method takes the field's averages over compact cells of points. With P the averaging, the eigenvectors v of W = Pᵀ K P
give independent coefficients, and each mode K P v/√λ is the field's exact covariance with its coefficient. So the
variance that the terms keep is known exactly, however coarse the cells.
"""

import math
from collections.abc import Callable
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
RESOLVED = 0.6  # terms per cell, up to which the terms are nearly as good as the field's own
CELLS_AT_ONCE = 8  # whose rows of K are worked out together, and stay in the cache
MODES_AT_ONCE = 256
FEW_POINTS, USUAL_VARIANCE = 48, 0.95  # so few keep every term, unless the study asks for less than this default
ANCHORS = 768  # points that stand for the rest in the dropped terms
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


def remainder_of(field: Field) -> Expansion:
    """Further independent terms, which together stand for the dropped ones. Cached."""
    return _remainder(_Geometry(field))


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
    keeps_all = len(points) <= FEW_POINTS and field.variance >= USUAL_VARIANCE
    wanted = min(1.0 if keeps_all else field.variance, 1 - NEGLIGIBLE) * len(points)
    if len(points) > ALWAYS_EXACT:
        found = _on_cells(points, field.correlation, wanted)
        if not isinstance(found, float):
            return _finished(*found)
        if len(points) > MAX_CELLS:
            return found / len(points)
    values, vectors = _leading(_correlations(points, points, field.correlation))
    count = _terms_for(values, values, wanted)
    return _finished(values[:count], vectors[:count] * np.sqrt(values[:count, None]))


@lru_cache(maxsize=2)
def _remainder(geometry: _Geometry) -> Expansion:
    """By Nyström's method, which is exact where every point is an anchor. Each point's variance is exact anyway."""
    field, kept = geometry.field, expansion_of(geometry.field).modes
    points = (field.points - field.points.mean(axis=0)) / field.length
    anchors = np.random.default_rng(0).permutation(len(points))[:ANCHORS]
    covariances = _correlations(points[anchors], points, field.correlation) - kept[:, anchors].T @ kept
    values, vectors = _leading(covariances[:, anchors])
    above_rounding = values > MODE_GRID * len(anchors)
    values, vectors = values[above_rounding], vectors[above_rounding]
    modes = (vectors.T / np.sqrt(values)) @ vectors @ covariances  # the symmetric root, which has no signs to settle
    lacking = (1 - np.einsum("tp,tp->p", kept, kept)).clip(min=0)
    modes *= np.sqrt(lacking / np.einsum("tp,tp->p", modes, modes).clip(min=NEGLIGIBLE))
    return Expansion(_on_grid(modes, MODE_GRID), float(lacking.mean()), float(lacking.min()))


def _correlations(rows: Matrix, columns: Matrix, kind: str) -> Matrix:
    from scipy.spatial.distance import cdist

    distances = cdist(rows, columns)
    return CORRELATIONS[kind](np.minimum(distances, FARTHEST[kind], out=distances))


def _leading(matrix: Matrix) -> tuple[Vector, Matrix]:
    """The eigenvalues that are more than rounding, largest first, and a row for each one's vector."""
    values, vectors = np.linalg.eigh(matrix)
    count = int((values > NEGLIGIBLE * values[-1]).sum())
    return values[::-1][:count], np.ascontiguousarray(vectors.T[::-1][:count])


def _on_cells(points: Matrix, kind: str, wanted: float) -> tuple[Vector, Matrix] | float:
    """The eigenvalues and modes, or else the most variance that the cells hold."""
    finest = MAX_CELLS if len(points) > MAX_CELLS else 2 * FEWEST_CELLS
    thirds = _split(points, np.arange(len(points)), 3)
    cells = [cell for third in thirds for cell in _halved(points, third, finest // 3)]
    order, edges = np.concatenate(cells), np.cumsum([0, *map(len, cells)])
    sums, count, held = _cell_sums(points[order], edges, kind), FEWEST_CELLS, 0.0
    while count <= finest:
        merged = finest // count
        own = sums.reshape(count, merged, -1).sum(axis=1) if merged > 1 else sums
        weights = 1 / np.sqrt(np.diff(edges[::merged]))
        values, vectors = _leading(np.add.reduceat(own, edges[:-1:merged], axis=1) * weights * weights[:, None])
        vectors *= weights / np.sqrt(values[:, None])
        modes = np.empty((len(values) if count == MAX_CELLS else min(len(values), int(RESOLVED * count)), len(points)))
        variances, back = np.zeros(0), np.argsort(order)
        while len(variances) < len(modes) and variances[:-1].sum() < wanted:
            rows = slice(len(variances), min(len(variances) + MODES_AT_ONCE, len(modes)))
            np.take(vectors[rows] @ own, back, axis=1, out=modes[rows], mode="clip")
            variances = np.r_[variances, np.einsum("tp,tp->t", modes[rows], modes[rows])]
        # With every eigenvalue taken, and fewer of them than cells, the rest of the variance is rounding.
        if (held := float(variances.sum())) >= wanted or len(variances) == len(values) < RESOLVED * count:
            terms = _terms_for(values[: len(variances)], variances, wanted)
            return values[:terms], modes[:terms]
        count *= 2
    return held


def _cell_sums(points: Matrix, edges: Vector, kind: str) -> Matrix:
    """The sum of K's rows over each cell. K is symmetric, so each block of it serves twice."""
    sums = np.empty((len(edges) - 1, len(points)))
    for first in range(0, len(sums), CELLS_AT_ONCE):
        last, start, end = first + CELLS_AT_ONCE, edges[first], edges[first + CELLS_AT_ONCE]
        block = _correlations(points[start:end], points[start:], kind)
        for cell in range(first, last):
            sums[cell, start:] = block[edges[cell] - start : edges[cell + 1] - start].sum(axis=0)
        sums[last:, start:end] = np.add.reduceat(block, edges[last:-1] - start, axis=1).T
    return sums


def _split(points: Matrix, members: Vector, parts: int) -> list[Vector]:
    """Into equal parts, across the longest side."""
    own = points[members]
    return np.array_split(members[np.argsort(own[:, np.ptp(own, axis=0).argmax()], kind="stable")], parts)


def _halved(points: Matrix, members: Vector, cells: int) -> list[Vector]:
    if cells == 1:
        return [members]
    return [cell for half in _split(points, members, 2) for cell in _halved(points, half, cells // 2)]


def _group_starts(values: Vector) -> Vector:
    """Symmetry gives several terms the same eigenvalue."""
    return np.r_[0, 1 + np.flatnonzero(values[1:] < (1 - SAME_EIGENVALUE) * values[:-1]), len(values)]


def _terms_for(values: Vector, variances: Vector, wanted: float) -> int:
    """Terms of the same eigenvalue are kept or dropped together, since no order among them has a meaning."""
    enough, starts = min(int(np.searchsorted(np.cumsum(variances), wanted)) + 1, len(values)), _group_starts(values)
    return int(starts[np.searchsorted(starts, enough)])


def _finished(values: Vector, modes: Matrix) -> Expansion:
    """The modes' signs, and their rotation within a group, are a library's accident. Fixed vectors settle both."""
    starts = _group_starts(values)
    probes = np.sin(np.arange(1, np.diff(starts).max() + 1)[:, None] * np.arange(1, modes.shape[1] + 1) ** 1.5)
    for first, end in pairwise(starts):
        rotation, triangle = np.linalg.qr(modes[first:end] @ probes[: end - first].T)
        modes[first:end] = _on_grid((rotation * np.copysign(1, triangle.diagonal())).T @ modes[first:end], MODE_GRID)
    modes.flags.writeable = False
    kept = np.minimum(np.einsum("tp,tp->p", modes, modes), 1.0)
    return Expansion(modes, round(float(kept.mean()), 6), round(float(kept.min()), 6))
