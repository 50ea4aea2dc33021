"""The runs that a local model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reliability_dask.numerics.differences.noise import gradient_error
from reliability_dask.numerics.differences.space import Space, length, lengths
from reliability_dask.numerics.differences.stencil import Stencil
from reliability_dask.records.arrays import Matrix, Vector

MOST_STENCILS, MOST_POINTS = 5, 24  # the nearest ones: farther ones would have no weight
MOST_SECANT_ROWS = 600  # bounds the size of the secant equations with many variables
CENTRE_WEIGHT = 0.3  # of the distance from the centre, beside that from the focus, in how remote a run is


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known around a stencil, in z. The other stencils' centres come first among the points."""

    space: Space
    centre: Stencil
    stencils: Sequence[Stencil]
    z: Matrix
    x: Matrix
    g: Vector
    noise: float
    focus: Vector  # where the model is to be good
    stride: float  # from the centre to there
    distances: Vector  # of the points from the centre
    off_focus: Vector
    value_errors: Vector  # what noise alone adds to the error of a prediction at each point
    gradient_errors: Vector  # and to each component of another stencil's gradient

    @property
    def slope(self) -> float:
        return self.centre.slope

    @property
    def outlying(self) -> Vector:
        """An error much beyond this comes from a wall or another branch, and says nothing of the slope here."""
        return 2 * self.slope * self.distances


def gather(
    space: Space, centre: Stencil, stencils: Sequence[Stencil], z: Matrix, g: Vector, noise: float, focus: Vector
) -> Evidence:
    def remoteness(points: Matrix) -> Vector:
        return lengths(points - focus) + CENTRE_WEIGHT * lengths(points - centre.z[0])

    near, root = centre.steps.mean() / 2, np.sqrt(space.size)
    others = [each for each in stencils if length(each.z[0] - centre.z[0]) > length(centre.steps)]
    others.sort(key=lambda each: float(remoteness(each.z[0])))
    count = min(MOST_STENCILS, max(1, MOST_SECANT_ROWS // space.size), len(others))
    z, g = np.vstack([*(each.z[0] for each in others), z]), np.concatenate([[each.g for each in others], g])
    usable = np.flatnonzero(np.isfinite(g) & (lengths(z - centre.z[0]) > near))[count:]
    kept = np.concatenate([np.arange(count), usable[np.argsort(remoteness(z[usable]))[:MOST_POINTS]]])
    z, g, others = z[kept], g[kept], others[:count]
    distances, own = lengths(z - centre.z[0]), gradient_error(centre, noise) / root
    value_errors = np.sqrt(2) * noise + own * distances
    gradient_errors = own + np.array([gradient_error(each, noise) for each in others]) / root
    places = focus, length(focus - centre.z[0]), distances, lengths(z - focus)
    return Evidence(space, centre, others, z, space.x_of(z), g, noise, *places, value_errors, gradient_errors)
