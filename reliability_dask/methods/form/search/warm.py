"""Starting from the solved cases of a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reliability_dask.core.method import Neighbour
from reliability_dask.numerics.differences.noise import NoiseEstimate
from reliability_dask.numerics.differences.space import Space, length, lengths, unit
from reliability_dask.numerics.differences.stencil import Stencil, rows_of
from reliability_dask.records.arrays import Matrix, Vector

SAME_MODE = 0.9  # the cosine between two cases' design points
DAMPING = (1e-3, 3e-2)  # of the regression's linear and quadratic terms, which few neighbours leave undetermined
MOST_FREE, FARTHEST_FREE = 3, 8.0  # stencils that are borrowed, and how far out in z their x may lie for this case


@dataclass(frozen=True, eq=False)
class WarmStart:
    points: list[Vector]  # in v, best first
    sides: Matrix  # from the first to where stencils have to stand: beside it, if it lies on a kink
    slope: float
    noise: NoiseEstimate
    free_stencils: list[Stencil]


def memory(points: Matrix, sides: Matrix, stencil: Stencil, slope: float, noise: NoiseEstimate) -> dict[str, Any]:
    """What a solved case leaves for the others. One with the same model can have its last stencil for nothing."""
    return {
        "points": points,
        "sides": sides,
        "x": stencil.x,
        "order": stencil.order,
        "slope": slope,
        "noise": vars(noise),
    }


def start_among(space: Space, neighbours: Sequence[Neighbour]) -> WarmStart | None:
    if not (usable := [n for n in neighbours if n.memory and n.memory["points"].shape[1] == space.size]):
        return None
    nearest = usable[0].memory
    points, noise = [_predicted(usable), *nearest["points"][1:]], NoiseEstimate(**nearest["noise"] | {"lines": 0})
    return WarmStart(points, nearest["sides"], nearest["slope"], noise, _free_stencils(space, usable))


def _predicted(neighbours: Sequence[Neighbour]) -> Vector:
    """The design point, by a local regression over those neighbours that fail in the same way as the nearest."""
    alike = _alike(neighbours)
    offsets, points = np.array([n.offset for n in alike]), np.array([n.memory["points"][0] for n in alike])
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
    way = unit(neighbours[0].memory["points"][0])
    return [neighbours[0], *(n for n in neighbours[1:] if abs(unit(n.memory["points"][0]) @ way) > SAME_MODE)]


def _free_stencils(space: Space, neighbours: Sequence[Neighbour]) -> list[Stencil]:
    """Those of neighbours that differ only outside the model."""
    stencils: list[Stencil] = []
    for own in (n.memory for n in _alike(neighbours) if n.same_model):
        z = space.marginals.x_to_z(own["x"])
        if np.abs(z).max() < FARTHEST_FREE and not any(np.array_equal(own["x"], each.x) for each in stencils):
            stencils.append(Stencil(z, own["x"], np.full(rows_of(own["order"], space.size), np.nan)))
    return stencils[:MOST_FREE]
