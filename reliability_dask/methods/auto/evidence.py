"""The runs that a local model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reliability_dask.methods.auto.noise import gradient_error
from reliability_dask.methods.auto.space import Space, length, lengths
from reliability_dask.methods.auto.stencil import Site
from reliability_dask.records.arrays import Matrix, Vector

MOST_SITES, MOST_POINTS = 5, 24  # the nearest ones
MOST_SECANT_ROWS = 600  # bounds the size of the secant equations with many variables


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known around a site. Other sites come first among the points."""

    space: Space
    centre: Site
    sites: Sequence[Site]
    z: Matrix
    g: Vector
    noise: float
    focus: Vector  # in z: where the model is to be good

    @cached_property
    def x(self) -> Matrix:
        return self.space.x_of(self.z)

    @cached_property
    def slope(self) -> float:
        return self.centre.slope

    @cached_property
    def distances(self) -> Vector:
        return lengths(self.z - self.centre.z[0])

    @cached_property
    def off_focus(self) -> Vector:
        return lengths(self.z - self.focus)

    @cached_property
    def stride(self) -> float:
        return length(self.focus - self.centre.z[0])

    @cached_property
    def outlying(self) -> Vector:
        """An error much beyond this comes from a wall or another branch, and says nothing of the slope here."""
        return 2 * self.slope * self.distances

    @cached_property
    def gradient_errors(self) -> Vector:
        """Of the difference between each other site's gradient and the centre's, by noise alone."""
        own = gradient_error(self.centre, self.noise)
        return np.array([own + gradient_error(site, self.noise) for site in self.sites]) / np.sqrt(self.space.size)

    @cached_property
    def value_errors(self) -> Vector:
        return 1.5 * self.noise + gradient_error(self.centre, self.noise) / np.sqrt(self.space.size) * self.distances


def gather(
    space: Space, centre: Site, sites: Sequence[Site], z: Matrix, g: Vector, noise: float, focus: Vector
) -> Evidence:
    def remoteness(points: Matrix) -> Vector:
        return lengths(points - focus) + 0.3 * lengths(points - centre.z[0])

    near = 0.5 * float(np.median(centre.steps))
    others = [site for site in sites if length(site.z[0] - centre.z[0]) > near]
    others.sort(key=lambda site: float(remoteness(site.z[0])))
    count = min(MOST_SITES, max(1, MOST_SECANT_ROWS // space.size))
    z = np.vstack([z, *(site.z[0] for site in others[count:])])
    g = np.r_[g, [site.g for site in others[count:]]]
    usable = np.flatnonzero(np.isfinite(g) & (lengths(z - centre.z[0]) > near))
    kept = usable[np.argsort(remoteness(z[usable]))[:MOST_POINTS]]
    others = others[:count]
    points, values = np.vstack([*(site.z[0] for site in others), z[kept]]), np.r_[[site.g for site in others], g[kept]]
    return Evidence(space, centre, others, points, values, noise, focus)
