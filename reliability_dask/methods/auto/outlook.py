"""What a track's models say: where its design point is, and how well that is known."""

from dataclasses import dataclass

import numpy as np

from reliability_dask.methods.auto import corners, stopping
from reliability_dask.methods.auto.direction import Target, solve
from reliability_dask.methods.auto.fitting import Fit, fits, gather
from reliability_dask.methods.auto.space import length, unit
from reliability_dask.methods.auto.state import Search, Track
from reliability_dask.methods.auto.stencil import gradient_by_z
from reliability_dask.records.arrays import Vector

REFOCUS = 0.25  # a model is fitted again if its design point is this far, as a share of the step, from its focus


@dataclass(frozen=True, eq=False)
class Outlook:
    fits: list[Fit]  # best first; on a corner, one for each side
    target: Target
    is_corner: bool
    step: float  # from the centre
    doubt: stopping.Doubt
    is_settled: bool


def look(search: Search, track: Track) -> Outlook:
    centre = search.centre_v(track)
    if len(pieces := corners.pieces_at(search, track)) > 1:
        target = solve([piece.model for piece in pieces], search.goal, centre, max(track.radius, 0.1))
        if len(active := corners.active_sides(target)) > 1:
            doubt = stopping.on_corner(search, [pieces[side] for side in active], target)
            settled = stopping.is_settled(search, pieces[active[0]], target, doubt)
            return Outlook(pieces, target, True, length(target.v - centre), doubt, settled)
    else:
        pieces = []
    focus = track.target if track.trials or track.status == "converged" else _tangent_step(search, track)
    for _ in range(2):
        ranked = _fits_towards(search, track, focus, pieces)
        target = solve([ranked[0].model], search.goal, centre, track.radius)
        step = length(target.v - centre)
        if step < 0.3 or not len(ranked[0].evidence.g) or length(target.v - focus) < REFOCUS * step:
            break
        focus = target.v
    doubt = stopping.on_smooth_surface(search, track, ranked[0], target)
    return Outlook(ranked, target, False, step, doubt, stopping.is_settled(search, ranked[0], target, doubt))


def _fits_towards(search: Search, track: Track, focus: Vector, pieces: list[Fit]) -> list[Fit]:
    """Points on another side of a corner would only mislead."""
    assert track.centre is not None
    space, state = search.space, search.state
    centre, sites, points = state.sites[track.centre], state.sites, state.points
    if pieces:
        own = min(pieces, key=lambda piece: length(gradient_by_z(piece.evidence.centre) - gradient_by_z(centre)))
        sites, points = [own.evidence.centre, *own.evidence.sites], points[:0]
    return fits(gather(space, centre, sites, space.z_of(points.v), points.g, state.noise.level, space.z_of(focus)))


def _tangent_step(search: Search, track: Track) -> Vector:
    """HLRF's step, or AMV's, cut to the trust region."""
    assert track.centre is not None
    site, goal, centre = search.state.sites[track.centre], search.goal, search.centre_v(track)
    gradient = search.space.by_v(gradient_by_z(site))
    if goal.radius is not None:
        aim = -goal.sign * goal.radius * unit(gradient)
    else:
        aim = (gradient @ centre - site.g) / (gradient @ gradient) * gradient
    return centre + (aim - centre) * min(1.0, track.radius / (length(aim - centre) or np.inf))


def rivals(search: Search, track: Track, outlook: Outlook) -> list[Vector]:
    """Other candidates for the next site, best first: the other models' answers, then shorter and longer steps."""
    centre, aim = search.centre_v(track), outlook.target.v
    places = [solve([fit.model], search.goal, centre, track.radius).v for fit in outlook.fits[1:]]
    if search.goal.radius is None or length(centre) > 0:
        places += [centre + fraction * (aim - centre) for fraction in (0.85, 1.15, 0.6, 0.3)]
    if search.goal.radius is not None:
        places = [search.goal.radius * unit(place) for place in places]
    kept = [aim, centre]
    for place in places:
        if min(length(place - other) for other in kept) > 0.04:
            kept.append(place)
    return kept[2:]
