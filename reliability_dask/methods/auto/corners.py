"""Corners, where g is the larger of two smooth pieces and the design point lies where they meet.

Where g is the smaller of two, each piece has a design point of its own, and those are the scouts' business.
"""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.auto.direction import Target
from reliability_dask.methods.auto.evidence import gather
from reliability_dask.methods.auto.fitting import Fit, fits
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import Search, Track
from reliability_dask.methods.auto.stencil import Site, differences, mixed_derivatives
from reliability_dask.records.arrays import Vector

LEAST_JUMP = 0.08  # in the gradient, as a share of its length
SMOOTH_BEND = 0.35  # how fast a smooth g may turn its gradient before a kink is suspected
MOST_PIECES, SITES_CONSIDERED = 6, 16
FARTHEST_PARTNER = 1.5
STRADDLING_BEND = 12.0
CLEARANCE = 3.0  # steps between a stencil and the corner


def pieces_at(search: Search, track: Track) -> list[Fit]:
    """A model for each side of the corner that the track has met. Fewer than two if there is none."""
    assert track.centre is not None
    focus, sites = search.space.z_of(track.target), search.state.sites
    troubles = track.setbacks + track.misses // 3
    if search.space.size == 1 or sum(troubles > 0 or _is_measured(site, site) for site in sites) < 2:
        return []
    near = sorted(sites[-2 * SITES_CONSIDERED :], key=lambda site: length(site.z[0] - focus))
    near_and_clean = [site for site in near if site.slope > 0 and not _straddles(search, site)][:SITES_CONSIDERED]
    # A site with a gradient alone borrows the curvature of those around it, or a narrow valley would pass for a corner.
    bends = [_bend(site) for site in near_and_clean if _is_measured(site, site) and length(site.z[0] - focus) < 0.5]
    usual = float(np.median(bends)) if bends else 0.0
    groups: list[list[Site]] = []
    for site in near_and_clean:
        own = min(groups, key=lambda group: _jump(group[0], site), default=None)
        if own is not None and _jump(own[0], site) < min(0.5, _smooth_jump(search, own[0], site, troubles, usual)):
            own.append(site)
        elif len(groups) < MOST_PIECES and all(_is_kink(search, group[0], site, troubles, usual) for group in groups):
            groups.append([site])
    if len(groups) < 2:
        return []
    none = np.empty((0, search.space.size))
    level = search.state.noise.level
    pieces = [fits(gather(search.space, group[0], group[1:3], none, np.empty(0), level, focus))[0] for group in groups]
    return [piece for piece in pieces if not _is_refuted(search, piece, near[:3], focus)]


def are_two_modes(search: Search, a: Site, b: Site) -> bool:
    """Whether g is the smaller of two pieces between them: the gradient jumps, and each is below the other's plane."""
    if not (_is_measured(a, b) and a.slope and b.slope) or _jump(a, b) < LEAST_JUMP:
        return False
    offset, sign = b.z[0] - a.z[0], search.goal.sign
    above = sign * (b.g - a.g - a.gradient @ offset), sign * (a.g - b.g + b.gradient @ offset)
    return bool(max(above) < 0 and _jump(a, b) > _smooth_jump(search, a, b, 0))


def _is_refuted(search: Search, piece: Fit, sites: Sequence[Site], focus: Vector) -> bool:
    """g is the largest of its pieces, so a distant one that rises above g here no longer describes its side."""
    if length(piece.evidence.centre.z[0] - focus) < 0.1 + 3 * length(sites[-1].z[0] - focus):
        return False
    excess = piece.model.value(search.space.v_of(np.array([site.z[0] for site in sites]))) - [site.g for site in sites]
    return bool((search.goal.sign * excess).max() > 1e-3 * piece.evidence.slope + 3 * search.state.noise.level)


def _jump(a: Site, b: Site) -> float:
    return length(a.gradient - b.gradient) / max(a.slope, b.slope)


def _is_measured(a: Site, b: Site) -> bool:
    return min(len(a.values), len(b.values)) > 1 + a.size


def _smooth_jump(search: Search, a: Site, b: Site, setbacks: int, usual_bend: float = 0.0) -> float:
    """The most that a smooth g, with its noise, would explain."""
    slope = max(a.slope, b.slope)
    blur = 6 * search.state.noise.level * np.sqrt(a.size) / (slope * min(a.steps.min(), b.steps.min()))
    own = max(_curvatures(a).sum(), _curvatures(b).sum()) / slope
    if not _is_measured(a, b):
        own = max(own, usual_bend)
        blur += own * max(a.steps.max(), b.steps.max()) / 2  # the bias of a one-sided difference
    own *= 1.2 if setbacks else 2.4
    return LEAST_JUMP + blur + (own + SMOOTH_BEND * (0.4 if _is_measured(a, b) else 1)) * length(b.z[0] - a.z[0])


def _is_kink(search: Search, a: Site, b: Site, setbacks: int, usual_bend: float) -> bool:
    """The gradient jumps, and each site lies above the other's tangent plane."""
    offset, sign, is_measured = b.z[0] - a.z[0], search.goal.sign, _is_measured(a, b)
    if not (is_measured or setbacks) or length(offset) > FARTHEST_PARTNER * (1 + is_measured):
        return False
    above = sign * (b.g - a.g - a.gradient @ offset), sign * (a.g - b.g + b.gradient @ offset)
    slack = 0.1 * max(a.slope, b.slope) * (offset @ offset) + 3 * search.state.noise.level
    return min(above) > -slack and sum(above) > 0 and _jump(a, b) > _smooth_jump(search, a, b, setbacks, usual_bend)


def _bend(site: Site) -> float:
    return float(_curvatures(site).sum() / site.slope)


def _curvatures(site: Site) -> Vector:
    """0 where they were not measured."""
    return np.abs(np.nan_to_num(differences(site.rises, site.z[1:] - site.z[0])[1]))


def _straddles(search: Search, site: Site) -> bool:
    """Whether the stencil itself reaches across a kink, and so belongs to neither side."""
    bends = np.maximum(
        _curvatures(site), np.nan_to_num(np.abs(mixed_derivatives(site, site.z[1] - site.z[0]))).max(axis=0)
    )
    usual = (STRADDLING_BEND * site.steps + 0.002) * site.slope + 8 * search.state.noise.level / site.steps
    return bool((bends * site.steps > usual).any())


def active_sides(target: Target) -> list[int]:
    pulls = target.weights * lengths(target.gradients)
    return np.flatnonzero(pulls > 1e-6 * pulls.sum()).tolist()


def beside(search: Search, target: Target, steps: Vector) -> Sequence[Vector]:
    """A point on each side, just far enough from the corner for a stencil to see that side alone."""
    gradients = search.goal.sign * target.gradients[active_sides(target)]
    places = []
    for side, own in enumerate(gradients):
        leads = own - np.delete(gradients, side, axis=0)
        move = np.linalg.lstsq(leads, np.linalg.norm(leads, axis=1))[0]
        places.append(target.v + CLEARANCE * steps.max() * min(length(move), 3.0) * unit(move))
    return places
