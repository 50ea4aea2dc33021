"""Which runs lie on a site's own branch of a min or max. The others have nothing to say about its surface."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from reliability_dask.methods.auto import corners
from reliability_dask.methods.auto.noise import gradient_error
from reliability_dask.methods.auto.space import length, lengths
from reliability_dask.methods.auto.state import Search
from reliability_dask.methods.auto.stencil import Site, differences, mixed_derivatives
from reliability_dask.records.arrays import Mask, Matrix, Vector

STEEP = 20.0
BETTER_FIT = 0.1  # a point belongs to another branch whose site predicts it with this share of the error


def own_runs(
    search: Search, centre: Site, sites: Sequence[Site], z: Matrix, g: Vector
) -> tuple[list[Site], Matrix, Vector]:
    is_foreign = [_is_in_other_units(centre, site) or corners.are_two_modes(search, centre, site) for site in sites]
    own = [site for site, foreign in zip(sites, is_foreign, strict=True) if not foreign]
    is_own = np.ones(len(g), bool)
    if foreign := list(compress(sites, is_foreign)):
        errors = np.abs([_predicted(site, z) - g for site in (centre, *foreign)])
        is_own = np.logical_not(errors[1:].min(axis=0) < BETTER_FIT * errors[0])
    if search.goal.radius is None:
        places, values = np.vstack([z, *(site.z[0] for site in own)]), np.r_[g, [site.g for site in own]]
        is_smooth = ~_is_capped(centre, places, values, search.state.noise.level)
        if is_steep(search, centre):
            is_smooth &= (search.goal.sign * values < 0) | (lengths(places - centre.z[0]) > 1)
        is_own, own = is_own & is_smooth[: len(g)], list(compress(own, is_smooth[len(g) :]))
    return own, z[is_own], g[is_own]


def is_steep(search: Search, site: Site) -> bool:
    """Whether it fails, on a mode so much steeper than g's fall from the origin that it governs only where it fails."""
    reach = site.slope * length(site.z[0])
    return search.goal.radius is None and search.goal.sign * site.g < 0 and reach > STEEP * abs(search.g_at_origin)


def _predicted(site: Site, z: Matrix) -> Vector:
    steps, offsets = site.z[1:] - site.z[0], z - site.z[0]
    hessian = mixed_derivatives(site, steps[0])
    np.fill_diagonal(hessian, differences(site.rises, steps)[1])
    return site.g + ((site.gradient + offsets @ np.nan_to_num(hessian) / 2) * offsets).sum(axis=1)


def _is_in_other_units(centre: Site, other: Site) -> bool:
    """Whether their slopes differ by more than even a fast exponential would explain."""
    ratio = other.slope / centre.slope
    return bool(ratio > 0 and abs(np.log(ratio)) > 2.5 + 1.5 * length(other.z[0] - centre.z[0]))


def _is_capped(centre: Site, z: Matrix, g: Vector, noise: float) -> Mask:
    """Near points that fail or hold as the site's slope says, but by so much less that no smooth g would do it."""
    offsets, slope = z - centre.z[0], centre.slope
    curvatures = differences(centre.rises, centre.z[1:] - centre.z[0])[1]
    bend = max(slope, 3 * float(np.nanmax(np.abs(curvatures), initial=0.0)))
    expected, distances = centre.g + offsets @ centre.gradient, lengths(offsets)
    usual = np.minimum(bend * distances**2, 0.4 * np.abs(expected) + 0.3 * (bend - slope) * distances**2)
    usual += 4 * (noise + gradient_error(centre, noise) * distances)
    return (g * expected > 0) & (np.abs(g) < 0.5 * np.abs(expected)) & (np.abs(g - expected) > usual) & (distances < 1)
