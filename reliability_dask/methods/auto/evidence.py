"""The runs that a local model is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reliability_dask.methods.auto.noise import gradient_error
from reliability_dask.methods.auto.space import Space, length, lengths
from reliability_dask.methods.auto.stencil import Site, differences
from reliability_dask.records.arrays import Mask, Matrix, Vector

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


def is_in_other_units(centre: Site, other: Site) -> bool:
    """Whether their slopes differ by more than even a fast exponential would explain."""
    ratio = other.slope / centre.slope
    return bool(ratio > 0 and abs(np.log(ratio)) > 2.5 + 1.5 * length(other.z[0] - centre.z[0]))


def of_own_branch(centre: Site, z: Matrix, g: Vector, noise: float) -> Mask:
    """False for points that fail or hold as the site's slope says, but at a value that no smooth g would reach.

    They lie on another branch of a min or max, and have nothing to say about this one's surface.
    """
    offsets, slope = z - centre.z[0], centre.slope
    curvatures = differences(centre.rises, centre.z[1:] - centre.z[0])[1]
    bend = max(slope, 3 * float(np.nanmax(np.abs(curvatures), initial=0.0)))
    expected, distances = centre.g + offsets @ centre.gradient, lengths(offsets)
    usual = np.minimum(bend * distances**2, 0.4 * np.abs(expected) + 0.3 * (bend - slope) * distances**2)
    usual += 4 * (noise + gradient_error(centre, noise) * distances)
    return np.logical_not(
        (g * expected > 0) & (np.abs(g) < 0.5 * np.abs(expected)) & (np.abs(g - expected) > usual) & (distances < 1)
    )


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
