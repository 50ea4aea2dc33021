"""Corners, where g is the larger of two smooth pieces and the design point lies where they meet.

Where g is the smaller of two, each piece has a design point of its own, and those are the scouts' business.
"""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.auto.direction import Target
from reliability_dask.methods.auto.evidence import gather
from reliability_dask.methods.auto.fitting import Fit, fits
from reliability_dask.methods.auto.space import length, unit
from reliability_dask.methods.auto.state import Search, Track
from reliability_dask.methods.auto.stencil import Site, differences, gradient_by_z, slope_of
from reliability_dask.records.arrays import Vector

LEAST_JUMP = 0.08  # in the gradient, as a share of its length
SMOOTH_BEND = 0.35  # how fast a smooth g may turn its gradient before a kink is suspected
MOST_PIECES, SITES_CONSIDERED = 6, 16
FARTHEST_PARTNER = 1.5
CLEARANCE = 3.0  # steps between a stencil and the corner


def pieces_at(search: Search, track: Track) -> list[Fit]:
    """A model for each side of the corner that the track has met. Fewer than two if there is none."""
    assert track.centre is not None
    focus, sites = search.space.z_of(track.target), search.state.sites
    if search.space.size == 1:
        return []
    near = sorted((site for site in sites if slope_of(site) > 0), key=lambda site: length(site.z[0] - focus))
    groups: list[list[Site]] = []
    for site in near[:SITES_CONSIDERED]:
        jumps = [_jump(group[0], site) for group in groups]
        if all(_is_kink(search, group[0], site, track.setbacks) for group in groups) and len(groups) < MOST_PIECES:
            groups.append([site])
        elif min(jumps) < 0.5:
            groups[int(np.argmin(jumps))].append(site)
    if len(groups) < 2:
        return []
    none = np.empty((0, search.space.size))
    level = search.state.noise.level
    return [fits(gather(search.space, group[0], group[1:3], none, np.empty(0), level, focus))[0] for group in groups]


def _jump(a: Site, b: Site) -> float:
    return length(gradient_by_z(a) - gradient_by_z(b)) / max(slope_of(a), slope_of(b))


def _is_kink(search: Search, a: Site, b: Site, setbacks: int) -> bool:
    """The gradient jumps, and each site lies above the other's tangent plane."""
    offset, sign, noise = b.z[0] - a.z[0], search.goal.sign, search.state.noise.level
    distance, slope = length(offset), max(slope_of(a), slope_of(b))
    above = sign * (b.g - a.g - gradient_by_z(a) @ offset), sign * (a.g - b.g + gradient_by_z(b) @ offset)
    blur = 6 * noise * np.sqrt(a.size) / (slope * min(a.steps.min(), b.steps.min()))
    slack = 0.1 * slope * distance**2 + 3 * noise
    is_measured = min(len(a.values), len(b.values)) > 1 + a.size
    if not (is_measured or setbacks) or distance > FARTHEST_PARTNER * (1 + is_measured) or min(above) < -slack:
        return False
    bend = max(_bend(a), _bend(b)) / slope * (1 if setbacks else 2) + SMOOTH_BEND * (0.4 if is_measured else 1)
    return _jump(a, b) > LEAST_JUMP + blur + bend * distance and sum(above) > 0


def _bend(site: Site) -> float:
    """A bound on the site's own curvature; 0 if that was not measured, or if its stencil straddles the kink."""
    curvatures = np.abs(np.nan_to_num(differences(site.rises, site.z[1:] - site.z[0])[1]))
    return 0.0 if (curvatures * site.steps).max() > 0.05 * slope_of(site) + 1e3 * (site.steps.max() > 0.05) else 1.2 * curvatures.sum()


def active_sides(target: Target) -> list[int]:
    return np.flatnonzero(target.weights > 1e-6).tolist()


def beside(search: Search, target: Target, steps: Vector) -> Sequence[Vector]:
    """A point on each side, just far enough from the corner for a stencil to see that side alone."""
    gradients = search.goal.sign * target.gradients[active_sides(target)]
    places = []
    for side, own in enumerate(gradients):
        leads = own - np.delete(gradients, side, axis=0)
        move = np.linalg.lstsq(leads, np.linalg.norm(leads, axis=1))[0]
        places.append(target.v + CLEARANCE * steps.max() * min(length(move), 3.0) * unit(move))
    return places
