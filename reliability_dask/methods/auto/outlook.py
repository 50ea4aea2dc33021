"""What a track's models say: where its design point is, and how well that is known."""

from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.methods.auto import corners, stopping
from reliability_dask.methods.auto.acceptance import SHORT
from reliability_dask.methods.auto.branches import own_runs
from reliability_dask.methods.auto.direction import Target, is_steeper, solve, valley
from reliability_dask.methods.auto.evidence import gather
from reliability_dask.methods.auto.fitting import Fit, fits
from reliability_dask.methods.auto.space import FARTHEST, length, unit
from reliability_dask.methods.auto.state import Search, Track
from reliability_dask.records.arrays import Vector

BLIND_STEP = 4.0  # where the slope is too slight to say anything of the distance
FLATTEST_INFERRED = 0.3
UNKNOWN = stopping.Doubt(np.inf, np.inf)
REFOCUS = 0.25  # a model is fitted again if its design point is this far, as a share of the step, from its focus


@dataclass(frozen=True, eq=False)
class Outlook:
    fits: list[Fit]  # best first; on a corner, one for each side
    target: Target
    is_corner: bool
    step: float  # from the centre
    doubt: stopping.Doubt
    is_settled: bool
    other_side: int | None = None  # the site to go on from, where the centre's side of a corner holds no answer


def look(search: Search, track: Track) -> Outlook:
    centre = search.centre_v(track)
    if len(pieces := corners.pieces_at(search, track)) > 1:
        least = 1.5 if all(piece.is_full for piece in pieces) and track.setbacks < 5 else 0.1
        target = solve([piece.model for piece in pieces], search.goal, centre, max(track.radius, least))
        if len(active := corners.active_sides(target)) > 1:
            doubt = stopping.on_corner(search, [pieces[side] for side in active], target)
            settled = stopping.is_settled(search, track, pieces[active[0]], target, doubt)
            return Outlook(pieces, target, True, length(target.v - centre), doubt, settled)
        if active and target.reached and pieces[active[0]] is not _own_piece(search, track, pieces):
            other = search.state.sites.index(pieces[active[0]].evidence.centre)
            return Outlook(pieces, target, False, length(target.v - centre), UNKNOWN, False, other)
    else:
        pieces = []
    focus = track.target if track.trials or track.status == "converged" else _tangent_step(search, track)
    for _ in range(2):
        ranked = _fits_towards(search, track, focus, pieces)
        target = _aim(search, track, ranked[0], track.radius)
        if not target.reached and not _is_on_course(search, track, target):
            return _along_tangent(search, track, ranked)
        step = length(target.v - centre)
        is_in_focus = length(target.v - focus) < max(REFOCUS * step, 0.3 if step < 0.3 else 0.0)
        if is_in_focus or (step < 0.3 and not ranked[0].is_full) or not len(ranked[0].evidence.g):
            break
        focus = target.v
    outlook = _judged(search, track, ranked, target)
    if not target.reached and track.radius < SHORT:  # a trust region that has shrunk to nothing must not hide an answer
        unbounded = _judged(search, track, ranked, _aim(search, track, ranked[0], SHORT))
        return unbounded if unbounded.is_settled else outlook
    return outlook


def _aim(search: Search, track: Track, fit: Fit, radius: float) -> Target:
    """Curvature that is only inferred may shorten a step, but never flatten the valley into a long one."""
    goal, centre, model = search.goal, search.centre_v(track), fit.model
    if (
        goal.radius is None and goal.sign * model.g < 0
    ):  # beyond the surface, a model can forget that the origin is safe
        radius = min(radius, 0.4 * length(centre) + 0.1)
    if fit.is_full or model is fit.measured or search.space.size == 1:
        return solve([model], goal, centre, radius)
    lever = length(search.space.v_of(fit.evidence.focus))
    lagrangian, multiplier = valley(model, goal, centre, lever)
    if is_steeper(lagrangian, FLATTEST_INFERRED):
        return solve([model], goal, centre, radius)
    curvatures, axes = np.linalg.eigh(lagrangian)
    known = np.linalg.eigvalsh(valley(fit.measured, goal, centre, lever)[0])[0]
    lifts = np.maximum(min(FLATTEST_INFERRED, known) - curvatures, 0.0)
    if not (lifts > 1e-6).any():
        return solve([model], goal, centre, radius)
    ways = search.space.by_z(axes.T)
    steadied = replace(model, quadratic=model.quadratic + (ways.T * lifts) @ ways / multiplier)
    target = solve([steadied], goal, centre, radius)
    return replace(target, margin=min(target.margin, curvatures[0]), softest=axes[:, 0])


def _judged(search: Search, track: Track, ranked: list[Fit], target: Target) -> Outlook:
    doubt, step = (
        stopping.on_smooth_surface(search, track, ranked[0], target),
        length(target.v - search.centre_v(track)),
    )
    return Outlook(ranked, target, False, step, doubt, stopping.is_settled(search, track, ranked[0], target, doubt))


def _is_on_course(search: Search, track: Track, target: Target) -> bool:
    """Whether a model that has no design point within reach at least leads towards one."""
    assert track.centre is not None
    site, sign = search.state.sites[track.centre], search.goal.sign
    if search.goal.radius is not None or sign * site.g <= 0:
        return bool(np.isfinite(target.g))
    step = length(target.v - search.centre_v(track))
    if step > 0.9 * track.radius:
        return sign * target.g < sign * site.g + 0.1 * step * site.slope
    return sign * target.g < 0.4 * sign * site.g


def _along_tangent(search: Search, track: Track, ranked: list[Fit]) -> Outlook:
    """The textbook step, as the fallback."""
    site, centre, aim = ranked[0].evidence.centre, search.centre_v(track), _tangent_step(search, track)
    gradient = search.space.by_v(site.gradient)
    aim = unit(aim) * min(length(aim), FARTHEST) if search.goal.radius is None else unit(aim) * search.goal.radius
    target = Target(aim, False, site.g + float(gradient @ (aim - centre)), gradient[None], np.ones(1), 1.0)
    return Outlook(ranked, target, False, length(aim - centre), UNKNOWN, False)


def _fits_towards(search: Search, track: Track, focus: Vector, pieces: list[Fit]) -> list[Fit]:
    """Points on another side of a corner would only mislead."""
    assert track.centre is not None
    space, state = search.space, search.state
    centre, sites, points = state.sites[track.centre], state.sites, state.points
    if pieces:
        side = _own_piece(search, track, pieces).evidence
        sites, points = [side.centre, *side.sites], points[:0]
    runs = own_runs(search, centre, sites, space.z_of(points.v), points.g)
    return fits(gather(space, centre, *runs, state.noise.level, space.z_of(focus)))


def _own_piece(search: Search, track: Track, pieces: list[Fit]) -> Fit:
    gradient = search.state.sites[track.centre or 0].gradient
    return min(pieces, key=lambda piece: length(piece.evidence.centre.gradient - gradient))


def _tangent_step(search: Search, track: Track) -> Vector:
    """HLRF's step, or AMV's, cut to the trust region."""
    assert track.centre is not None
    site, goal, centre = search.state.sites[track.centre], search.goal, search.centre_v(track)
    gradient = search.space.by_v(site.gradient)
    if goal.radius is not None:
        aim = -goal.sign * goal.radius * unit(gradient)
    else:
        aim = (gradient @ centre - site.g) / (gradient @ gradient) * gradient
    radius = min(track.radius, BLIND_STEP) if length(aim) > FARTHEST else track.radius
    return centre + (aim - centre) * min(1.0, radius / (length(aim - centre) or np.inf))


def rivals(search: Search, track: Track, outlook: Outlook, *, of_other_models: bool) -> list[Vector]:
    """Other candidates for the next site, best first: the other models' answers, then shorter and longer steps."""
    centre, aim = search.centre_v(track), outlook.target.v
    places = [_aim(search, track, fit, track.radius).v for fit in outlook.fits[1:3] if of_other_models]
    if of_other_models and outlook.fits[0].misfit > 0.1:  # the other points may have misled every model
        places[:0] = [
            solve([outlook.fits[0].measured], search.goal, centre, track.radius).v,
            _tangent_step(search, track),
        ]
    if search.goal.radius is None or length(centre) > 0:
        places += [centre + fraction * (aim - centre) for fraction in (0.85, 1.15, 0.6, 0.3)]
    if search.goal.radius is not None:
        places = [search.goal.radius * unit(place) for place in places]
    kept = [aim, centre]
    for place in places:
        if min(length(place - other) for other in kept) > 0.04:
            kept.append(place)
    return kept[2:]
