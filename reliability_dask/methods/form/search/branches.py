"""Kinks that the model hides: which runs lie on a stencil's own branch of a min or max, and where two branches meet.

At a ridge g is the larger of two pieces, and the answer may lie on the corner between them. At a crease it is the
smaller, and each piece has an answer of its own. Either way, one side says nothing about the other's shape.
"""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.form.search.surface import CENTRE, Surface
from reliability_dask.numerics.differences.noise import SURE, curvature_error, gradient_error
from reliability_dask.numerics.differences.space import length, lengths, unit
from reliability_dask.numerics.differences.stencil import FORWARD, FULL, Stencil
from reliability_dask.numerics.subproblem import Solution
from reliability_dask.records.arrays import Matrix, Vector

# A turn is the change of the gradient as a share of its length, and a bend is a curvature over the slope.
LEAST_TURN = 0.08  # a slighter kink passes for curvature
SAME_SIDE = 0.5  # a stencil that turns more is not fitted with a side's first, even if no kink shows
SMOOTH_BEND = 0.3  # how fast a smooth g may turn its gradient, beyond what was measured
BEND_CAUTION = 1.5  # a bend is measured at the ends, and may be greater between them
STRADDLING_BEND = 12.0  # only a kink between a stencil's own runs explains this, or a sharp peak
PEAK_BEND, PEAK_REACH = 2.0, 2.0  # a stencil that bends so much shows that g is no set of flat sides, this far around
NEXT_RUN = 0.2  # beyond this, even a smooth peak has stopped bending as its top does
MOST_PIECES, MOST_STENCILS = 6, 16  # around one corner
FARTHEST_PARTNER = 3.0  # stencils farther apart than this differ anyway
UNMEASURED = 0.05  # a stencil with curvatures stands for its side before one without that is this much nearer
FASTEST_GROWTH, UNITS_APART = 1.5, 2.5  # of the slope's logarithm: in a unit of distance, and at once
BETTER_FIT = 0.1  # a run belongs to another branch whose stencil predicts it with this share of the error
JUMP_REACH = 1.0  # over a longer step, curvature could explain any value, unless the gradient has hardly turned
STEEP = 20.0  # a mode this much steeper than g's fall from the origin governs only where it fails
CLEARANCE = 3.0  # steps between a stencil and a kink


def own_runs(surface: Surface, centre: Stencil, foreign: Sequence[Stencil]) -> tuple[list[Stencil], Matrix, Vector]:
    """The stencils, and the lone runs in z, that may lie on the centre's branch."""
    runs, usable = surface.runs, surface.runs.kinds < CENTRE
    foreign = [*foreign, *(each for each in runs.stencils if _is_other_mode(surface, centre, each))]
    z, g = surface.space.z_of(runs.v[usable]), runs.g[usable]
    is_own = ~(is_steep(surface, centre) & (surface.sign * g > 0) & (lengths(z - centre.z[0]) < JUMP_REACH))
    if foreign:
        errors = np.abs([each.predicted(z) - g for each in (centre, *foreign)])
        is_own &= ~(errors[1:].min(axis=0) < BETTER_FIT * errors[0])
    own = [each for each in runs.stencils if each.slope and each not in foreign]
    return own, z[is_own], g[is_own]


def around_corner(surface: Surface, focus: Vector, *, is_suspected: bool) -> list[list[Stencil]]:
    """The stencils near the focus by the side of a ridge that they lie on, nearest first. One list if there is none."""
    z, recent = surface.space.z_of(focus), surface.runs.stencils[-2 * MOST_STENCILS :]
    near = sorted(recent, key=lambda each: length(each.z[0] - z) + UNMEASURED * (each.order == FORWARD))
    sides: list[list[Stencil]] = []
    for stencil in [each for each in near if each.slope and not each.straddles][:MOST_STENCILS]:
        if alike := [side for side in sides if not _is_kinked(surface, side[0], stencil)]:
            like = min(alike, key=lambda side: _turn(side[0], stencil))
            like += [stencil] * (_turn(like[0], stencil) < SAME_SIDE)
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


def straddles(stencil: Stencil, others: Sequence[Stencil], z: Matrix, g: Vector, noise: float) -> bool:
    """Whether it bends as only a kink would. A sharp peak does too, but its flanks bend as well."""
    usual = STRADDLING_BEND * stencil.slope + (SURE + 1) * curvature_error(stencil.steps, noise)
    if stencil.order == FORWARD or not (np.abs(stencil.hessian_by_z).max(axis=0) > usual).any():
        return False
    flanks = (each for each in others if each.slope and not each.straddles and each.bend > PEAK_BEND)
    if any(length(each.z[0] - stencil.z[0]) < PEAK_REACH for each in flanks):
        return False
    distances = lengths(z - stencil.z[0])
    near = np.flatnonzero((distances > CLEARANCE * stencil.steps.max()) & (distances < NEXT_RUN) & np.isfinite(g))
    straight = stencil.g + (z[near] - stencil.z[0]) @ stencil.gradient
    shares = (g[near] - straight) / (stencil.predicted(z[near]) - straight)
    return not (len(near) and 1 / CLEARANCE < shares[distances[near].argmin()] < CLEARANCE)


def jump_between(surface: Surface, a: Stencil, b: Stencil) -> float:
    """How far the height rises from a to b beyond what either end's slope gives; 0 if curvature could explain it."""
    offset, sign = b.z[0] - a.z[0], surface.sign
    excess = sign * (b.g - a.g) - max(sign * a.gradient @ offset, sign * b.gradient @ offset)
    if not excess > 0:
        return 0.0
    turn, distance = _turn(a, b), length(offset)
    allowed = max(a.slope, b.slope) * distance * min(1.0, LEAST_TURN + turn) / 2
    allowed += max(a.bend * a.slope, b.bend * b.slope) * distance**2 / 2
    allowed += _blur(surface, a, b) * (distance + a.steps.max())
    return excess if (distance < JUMP_REACH or turn < SMOOTH_BEND) and excess > allowed else 0.0


def is_steep(surface: Surface, stencil: Stencil) -> bool:
    """Whether it lies on a mode that shows only where it fails, so that a safe run beside it is another's."""
    is_failing = surface.objective.radius is None and surface.sign * stencil.g < 0
    return is_failing and stencil.slope * length(stencil.z[0]) > STEEP * abs(surface.g_at_origin)


def _is_other_mode(surface: Surface, centre: Stencil, other: Stencil) -> bool:
    """Beyond a jump, in other units, or beyond a crease. A model that was fitted to it would describe neither."""
    if other is centre or not other.slope:
        return False
    distance = length(other.z[0] - centre.z[0])
    if jump_between(surface, centre, other) or jump_between(surface, other, centre):
        return True
    if abs(np.log(other.slope / centre.slope)) > UNITS_APART + FASTEST_GROWTH * distance:
        return True
    is_telling = min(centre.order, other.order) > FORWARD or distance < FARTHEST_PARTNER / 2
    return is_telling and max(_above(surface, centre, other)) < 0 and _is_kinked(surface, centre, other)


def _is_ridge(surface: Surface, a: Stencil, b: Stencil, is_suspected: bool) -> bool:
    """Without curvatures, it takes a rejected step to believe in one, and a sharp turn to believe it from afar."""
    distance, above = length(b.z[0] - a.z[0]), _above(surface, a, b)
    belief = 1.0 if min(a.order, b.order) > FORWARD else is_suspected * float(np.clip(_turn(a, b), SAME_SIDE, 1.0))
    slack = SMOOTH_BEND / 3 * max(a.slope, b.slope) * distance**2 + SURE * surface.noise.level
    return distance < belief * FARTHEST_PARTNER and min(above) > -slack and sum(above) > 0


def _above(surface: Surface, a: Stencil, b: Stencil) -> tuple[float, float]:
    """How far each lies above the other's tangent plane."""
    offset = b.z[0] - a.z[0]
    return surface.sign * (b.g - a.g - a.gradient @ offset), surface.sign * (a.g - b.g + b.gradient @ offset)


def _is_kinked(surface: Surface, a: Stencil, b: Stencil) -> bool:
    """Whether the gradient turns by more than a smooth g, with its noise, would explain."""
    slope, is_measured = max(a.slope, b.slope), min(a.order, b.order) > FORWARD
    distance = length(b.z[0] - a.z[0]) + max(a.steps.max(), b.steps.max())
    unseen = min(1.0, LEAST_TURN + SMOOTH_BEND / (1 + is_measured) * distance)
    curvature = max(a.bend * a.slope, b.bend * b.slope)
    if min(a.order, b.order) == FULL:  # the diagonal alone would take a twist for a kink
        curvature = max(length(each.hessian_by_z @ unit(b.z[0] - a.z[0])) for each in (a, b))
    return _turn(a, b) > unseen + (BEND_CAUTION * curvature * distance + _blur(surface, a, b)) / slope


def _turn(a: Stencil, b: Stencil) -> float:
    return length(a.gradient - b.gradient) / max(a.slope, b.slope)


def _blur(surface: Surface, a: Stencil, b: Stencil) -> float:
    """The most by which noise makes two gradients differ."""
    return SURE * (gradient_error(a, surface.noise.level) + gradient_error(b, surface.noise.level))
