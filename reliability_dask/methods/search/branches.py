"""Kinks that the model hides: which runs lie on a stencil's own branch of a min or max, and where two branches meet.

At a ridge g is the larger of two pieces, and the answer may lie on the corner between them. At a crease it is the
smaller, and each piece has an answer of its own. Either way, one side says nothing about the other's shape.
"""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.derivatives.noise import gradient_error
from reliability_dask.methods.derivatives.space import length, lengths, unit
from reliability_dask.methods.derivatives.stencil import FORWARD, FULL, Stencil
from reliability_dask.methods.search.archive import CENTRE, TRIAL, Surface
from reliability_dask.methods.search.subproblem import Solution
from reliability_dask.records.arrays import Mask, Matrix, Vector

LEAST_TURN = 0.08  # of the gradient, as a share of its length: a slighter kink passes for curvature
SMOOTH_BEND = 0.3  # how fast a smooth g may turn its gradient, beyond what was measured
MOST_PIECES, MOST_STENCILS = 6, 16  # around one corner
FARTHEST_PARTNER = 3.0  # stencils farther apart than this differ anyway
UNMEASURED = 0.05  # a stencil with curvatures stands for its side before one without that is this much nearer
NEXT_RUN = 0.2  # beyond this, even a smooth peak has stopped bending as its top does
STRADDLING_BEND = 12.0  # a curvature, over the slope, that only a kink between a stencil's own runs explains
FASTEST_GROWTH, UNITS_APART = 1.5, 2.5  # of the slope's logarithm: in a unit of distance, and at once
BETTER_FIT = 0.1  # a run belongs to another branch whose stencil predicts it with this share of the error
JUMP_REACH = 1.0  # over a longer step, curvature could explain any value
WILD = 2.0  # times the slope
STEEP = 20.0  # a mode this much steeper than g's fall from the origin governs only where it fails
CLEARANCE = 3.0  # steps between a stencil and a kink


def own_runs(surface: Surface, centre: Stencil, foreign: Sequence[Stencil]) -> tuple[list[Stencil], Matrix, Vector]:
    """The stencils, and the lone runs in z, that may lie on the centre's branch."""
    runs, usable = surface.runs, surface.runs.kinds < CENTRE
    foreign = [*foreign, *(each for each in runs.stencils if _is_other_mode(surface, centre, each))]
    z, g = surface.space.z_of(runs.v[usable]), runs.g[usable]
    is_own = ~_is_capped(surface, centre, z, g) | (runs.kinds[usable] == TRIAL)
    is_own &= ~is_wild(surface, centre, z, g) | (centre.order == FORWARD)
    if foreign:
        errors = np.abs([_predicted(each, z) - g for each in (centre, *foreign)])
        is_own &= ~(errors[1:].min(axis=0) < BETTER_FIT * errors[0])
    own = [each for each in runs.stencils if each.slope and each not in foreign]
    return own, z[is_own], g[is_own]


def around_corner(surface: Surface, focus: Vector, *, is_suspected: bool) -> list[list[Stencil]]:
    """The stencils near the focus by the side of a ridge that they lie on, nearest first. One list if there is none."""
    stencils, z = surface.runs.stencils, surface.space.z_of(focus)
    near = sorted(
        stencils[-2 * MOST_STENCILS :], key=lambda each: length(each.z[0] - z) + UNMEASURED * (each.order == FORWARD)
    )
    near = [each for each in near if each.slope and not each.straddles][:MOST_STENCILS]
    # A stencil with a gradient alone borrows the curvature of those around it, or a valley would pass for a corner.
    bends = [_bend(each) for each in near if each.order > FORWARD and length(each.z[0] - z) < 0.5]
    usual = float(np.median(bends)) if bends else 0.0
    sides: list[list[Stencil]] = []
    for stencil in near:
        if alike := [side for side in sides if not _is_kinked(surface, side[0], stencil, usual)]:
            if len(alike) > 1 and _bend(stencil) > STRADDLING_BEND:  # the rounded top between two flanks of a peak
                return [near]
            like = min(alike, key=lambda side: _turn(side[0], stencil))
            like += [stencil] * (_turn(like[0], stencil) < 0.5)
        elif len(sides) < MOST_PIECES and all(_is_ridge(surface, side[0], stencil, is_suspected) for side in sides):
            sides.append([stencil])
    return sides


def beside(sign: float, corner: Solution, step: float) -> list[Vector]:
    """A point on each side, just far enough from the corner for a stencil to see that side alone."""
    gradients, places = sign * corner.gradients[corner.active], []
    for side, own in enumerate(gradients):
        leads = own - np.delete(gradients, side, axis=0)
        move = np.linalg.lstsq(leads, lengths(leads))[0]
        places.append(corner.v + CLEARANCE * step * min(length(move), CLEARANCE) * unit(move))
    return places


def straddles(stencil: Stencil, z: Matrix, g: Vector, noise: float) -> bool:
    """Whether it bends as only a kink would. A sharp peak does too, but goes on bending as far as the next run."""
    if stencil.order == FORWARD:
        return False
    usual = STRADDLING_BEND * stencil.slope + 10 * noise / stencil.steps**2
    if not (np.abs(stencil.hessian_by_z).max(axis=0) > usual).any():
        return False
    distances = lengths(z - stencil.z[0])
    near = np.flatnonzero((distances > CLEARANCE * stencil.steps.max()) & (distances < NEXT_RUN) & np.isfinite(g))
    straight = stencil.g + (z[near] - stencil.z[0]) @ stencil.gradient
    shares = (g[near] - straight) / (_predicted(stencil, z[near]) - straight)
    return not (len(near) and 1 / CLEARANCE < shares[distances[near].argmin()] < CLEARANCE)


def jump_between(surface: Surface, a: Stencil, b: Stencil) -> float:
    """How far the height rises from a to b beyond what either end's slope gives; 0 if curvature could explain it."""
    offset, sign = b.z[0] - a.z[0], surface.sign
    excess = sign * (b.g - a.g) - max(sign * a.gradient @ offset, sign * b.gradient @ offset)
    turn = _turn(a, b)
    allowed = max(a.slope, b.slope) * length(offset) * min(1.0, LEAST_TURN + turn) / 2
    allowed += 3 * sum(gradient_error(each, surface.noise.level) for each in (a, b)) * (length(offset) + a.steps.max())
    return excess if (length(offset) < JUMP_REACH or turn < SMOOTH_BEND) and excess > allowed else 0.0


def is_wild(surface: Surface, centre: Stencil, z: Matrix, g: Vector | float) -> Mask:
    """Near runs whose values are so far from the stencil's prediction that a wall or a jump lies between."""
    distances = lengths(z - centre.z[0])
    allowed = WILD * centre.slope * distances * (1 + _bend(centre) * distances) + 8 * surface.noise.level
    return (distances < 2 * JUMP_REACH) & (np.abs(g - _predicted(centre, z)) > allowed)


def is_steep(surface: Surface, stencil: Stencil) -> bool:
    """Whether it lies on a mode that shows only where it fails, so that a value on its surface would be another's."""
    is_failing = surface.objective.radius is None and surface.sign * stencil.g < 0
    return is_failing and stencil.slope * length(stencil.z[0]) > STEEP * abs(surface.g_at_origin)


def _is_other_mode(surface: Surface, centre: Stencil, other: Stencil) -> bool:
    if not other.slope:
        return False
    if jump_between(surface, centre, other) or jump_between(surface, other, centre):
        return True
    if abs(np.log(other.slope / centre.slope)) > UNITS_APART + FASTEST_GROWTH * length(other.z[0] - centre.z[0]):
        return True
    is_telling = min(centre.order, other.order) > FORWARD or length(other.z[0] - centre.z[0]) < FARTHEST_PARTNER / 2
    return is_telling and max(_above(surface, centre, other)) < 0 and _is_kinked(surface, centre, other, 0.0)


def _is_ridge(surface: Surface, a: Stencil, b: Stencil, is_suspected: bool) -> bool:
    distance, above = length(b.z[0] - a.z[0]), _above(surface, a, b)
    reach = (
        FARTHEST_PARTNER
        if min(a.order, b.order) > FORWARD
        else FARTHEST_PARTNER * is_suspected * min(1.0, max(0.5, _turn(a, b)))
    )
    slack = SMOOTH_BEND / 3 * max(a.slope, b.slope) * distance**2 + 3 * surface.noise.level
    return distance < reach and min(above) > -slack and sum(above) > 0


def _above(surface: Surface, a: Stencil, b: Stencil) -> tuple[float, float]:
    """How far each lies above the other's tangent plane."""
    offset = b.z[0] - a.z[0]
    return surface.sign * (b.g - a.g - a.gradient @ offset), surface.sign * (a.g - b.g + b.gradient @ offset)


def _is_kinked(surface: Surface, a: Stencil, b: Stencil, usual_bend: float) -> bool:
    """Whether the gradient turns by more than a smooth g, with its noise, would explain."""
    slope, is_measured = max(a.slope, b.slope), min(a.order, b.order) > FORWARD
    bend = max(_bend(a) * a.slope / slope, _bend(b) * b.slope / slope, 0.0 if is_measured else usual_bend)
    blur = 3 * sum(gradient_error(each, surface.noise.level) for each in (a, b)) / slope
    if min(a.order, b.order) == FULL:  # the curvature along the way between them is known
        way = unit(b.z[0] - a.z[0])
        bend = max(length(each.hessian_by_z @ way) for each in (a, b)) / slope
    distance = length(b.z[0] - a.z[0]) + max(a.steps.max(), b.steps.max())
    return (
        _turn(a, b) > min(1.0, LEAST_TURN + (SMOOTH_BEND / (1 + is_measured)) * distance) + blur + 1.5 * bend * distance
    )


def _turn(a: Stencil, b: Stencil) -> float:
    return length(a.gradient - b.gradient) / max(a.slope, b.slope)


def _bend(stencil: Stencil) -> float:
    return float(np.abs(stencil.curvatures).sum() / stencil.slope)


def _predicted(stencil: Stencil, z: Matrix) -> Vector:
    offsets = z - stencil.z[0]
    return stencil.g + ((stencil.gradient + offsets @ stencil.hessian_by_z / 2) * offsets).sum(axis=-1)


def _is_capped(surface: Surface, centre: Stencil, z: Matrix, g: Vector) -> Mask:
    """Near runs, well across the surface, whose value is so slight that it is a floor or a margin in other units."""
    offsets = z - centre.z[0]
    expected, distances = centre.g + offsets @ centre.gradient, lengths(offsets)
    clear = (
        centre.slope * distances * (0.25 + _bend(centre) * distances)
        + 4 * gradient_error(centre, surface.noise.level) * distances
    )
    is_capped = (np.abs(g) < 0.5 * np.abs(expected)) & (np.abs(expected) > clear)
    is_capped |= is_steep(surface, centre) & (surface.sign * g > 0)
    return is_capped & (distances < 1) & (surface.objective.radius is None)
