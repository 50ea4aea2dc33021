"""Starting from the solved cases of a sweep."""

from collections.abc import Sequence

import numpy as np

from reliability_dask.core.method import Neighbour
from reliability_dask.numerics.differences.noise import NoiseEstimate
from reliability_dask.numerics.differences.space import Space, length, lengths, unit
from reliability_dask.numerics.differences.stencil import FORWARD, Stencil, rows_of
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain

SAME_MODE = 0.9  # the cosine between two cases' design points
FARTHEST_VOUCHER = 0.35  # as a share of the swept range
DAMPING = (1e-3, 3e-2)  # of the regression's linear and quadratic terms, which few neighbours leave undetermined
MOST_FREE, FARTHEST_FREE = 3, 8.0  # stencils that are borrowed, and how far out in z their x may lie for this case
FEWEST_TO_VOUCH = 5  # variables: with fewer, checking again costs little


@plain
class SearchMemory:
    points: Matrix  # the design points in v, best first
    x: Matrix  # the last stencil, which a case with the same model can have for nothing
    order: int
    slope: float
    noise: NoiseEstimate
    checks: tuple[str, ...]  # those that found nothing, with room to spare
    sides: Matrix  # from the best point to where stencils have to stand: beside it, if it lies on a kink

    @staticmethod
    def of_nothing(noise: NoiseEstimate) -> "SearchMemory":
        origin = np.zeros((1, len(noise.moved)))
        return SearchMemory(origin, origin, FORWARD, 0.0, noise, (), origin)


def usable(space: Space, neighbours: Sequence[Neighbour]) -> list[Neighbour]:
    return [n for n in neighbours if isinstance(n.memory, SearchMemory) and n.memory.points.shape[1] == space.size]


def predicted(neighbours: Sequence[Neighbour]) -> Vector:
    """The design point, by a local regression over those neighbours that fail in the same way as the nearest."""
    alike = _alike(neighbours)
    offsets, points = np.array([n.offset for n in alike]), np.array([n.memory.points[0] for n in alike])
    distances = lengths(offsets)
    if len(alike) == 1 or not distances[0]:
        return points[0]
    offsets, weights = offsets / distances[0], (distances[0] / distances) ** 2
    i, j = np.triu_indices(offsets.shape[1])
    basis = np.column_stack([np.ones(len(alike)), offsets, offsets[:, i] * offsets[:, j]]) * weights[:, None]
    damping = np.diag(np.r_[0.0, np.full(offsets.shape[1], DAMPING[0]), np.full(len(i), DAMPING[1])])
    targets = np.vstack([points * weights[:, None], np.zeros((len(damping), points.shape[1]))])
    guess = np.linalg.lstsq(np.vstack([basis, damping]), targets)[0][0]
    return guess if length(guess - points[0]) <= 2 * lengths(points - points[0]).max() else points[0]


def _alike(neighbours: Sequence[Neighbour]) -> list[Neighbour]:
    """A point that passes through the origin turns round, and is the same mode still."""
    way = unit(neighbours[0].memory.points[0])
    return [neighbours[0], *(n for n in neighbours[1:] if abs(unit(n.memory.points[0]) @ way) > SAME_MODE)]


def vouched(space: Space, neighbours: Sequence[Neighbour]) -> tuple[str, ...]:
    """Checks that passed on every side of this case. Beyond its neighbours, a case has to make its own."""
    from scipy.optimize import nnls

    near = [n for n in neighbours if length(n.offset) <= FARTHEST_VOUCHER]
    if space.size < FEWEST_TO_VOUCH or len(near) < 2 or len(_alike(near)) < len(near):
        return ()
    offsets = np.array([n.offset for n in near]) / (length(near[-1].offset) or 1.0)
    if nnls(np.vstack([offsets.T, np.ones(len(near))]), np.r_[np.zeros(offsets.shape[1]), 1.0])[1] > 1e-6:
        return ()
    return tuple(check for check in near[0].memory.checks if all(check in n.memory.checks for n in near))


def free_stencils(space: Space, neighbours: Sequence[Neighbour]) -> list[Stencil]:
    """Those of neighbours that differ only outside the model."""
    stencils: list[Stencil] = []
    for memory in (n.memory for n in (_alike(neighbours) if neighbours else ()) if n.same_model):
        z = space.marginals.x_to_z(memory.x)
        if np.abs(z).max() < FARTHEST_FREE and not any(np.array_equal(memory.x, each.x) for each in stencils):
            stencils.append(Stencil(z, memory.x, np.full(rows_of(memory.order, space.size), np.nan)))
    return stencils[:MOST_FREE]
