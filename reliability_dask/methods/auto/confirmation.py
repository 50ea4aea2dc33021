"""An answer lies on a model, beside the last stencil. A kink between the two would make it false.

That is the rule, not the exception, where g is the larger of two margins in different units: the large one governs
right up to its own zero, and hides that the other has yet to fail. So a run on the answer's far side has to agree.
"""

import numpy as np

from reliability_dask.methods.auto import corners
from reliability_dask.methods.auto.outlook import Outlook
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import CONFIRMATION, SPARE, TOLERANCE_BETA, Points, Search
from reliability_dask.records.arrays import Vector

BRACKET = 0.15  # from a new site to the points around it
FARTHEST_WITNESS = 0.6
ON_SURFACE = 1e-9  # in β
DEEPEST = 2.5  # a run one slack beyond the answer that fails by this many shows that the surface lies nearer
UNCHECKED_LEAP, ROUGH_MISFIT = 0.15, 0.3
CLEARANCE = 0.08  # beyond a kink, for a stencil to see that side alone


def brackets(search: Search, outlook: Outlook) -> Points:
    """Points around the next site, the most useful first. They confirm its answer in the same round."""
    v, size = outlook.target.v, search.space.size
    normal = unit(outlook.target.gradient if search.goal.radius is None else v)
    tangents = np.linalg.qr(normal[:, None], mode="complete")[0].T[1:] if size <= 8 else np.empty((0, size))
    ways = np.vstack([normal, 3 * normal, 2 * tangents]) if search.goal.radius is None else 2 * tangents
    places = v + BRACKET * np.stack([ways, -ways], axis=1).reshape(-1, size)
    if search.goal.radius is not None:
        places *= search.goal.radius / lengths(places)[:, None]
    return Points.of(places, SPARE)


def beyond(search: Search, start: Vector) -> Points:
    """For a start that is expected to be the answer: the point that would confirm it in the same round."""
    return Points.of((start + BRACKET * unit(start))[None], SPARE)[: int(search.goal.radius is None)]


def wanted(search: Search, outlook: Outlook) -> Points | None:
    """The run that would confirm the answer, unless one that is known does."""
    if _own_run(search, outlook) is not None:
        return None
    if outlook.is_corner:
        return None if _fails_at_corner(search, outlook) else run_for(search, outlook)
    return None if _is_bracketed(search, outlook) and _is_overshot(search, outlook) else run_for(search, outlook)


def run_for(search: Search, outlook: Outlook) -> Points:
    return Points.of(_place(search, outlook)[None], CONFIRMATION)


def refutation(search: Search, outlook: Outlook) -> Vector | None:
    """Where to go on from, if the confirming run has shown the answer to be false."""
    index = _own_run(search, outlook)
    if index is None or (outlook.is_corner and _fails_at_corner(search, outlook)):
        return None
    v, g, goal = search.state.points.v[index], search.state.points.g[index], search.goal
    if goal.radius is None:
        depth = -goal.sign * g / length(outlook.target.gradient)
        # More than the leap could have missed by is a jump of g at failure, which leaves the answer true.
        is_too_deep = DEEPEST * _slack(search, outlook) < depth < outlook.step / 2 and not outlook.is_corner
        is_false = depth < 0 or is_too_deep
    else:
        # The run may stand a little way up the valley's side.
        rise = max(outlook.target.margin, 0.0) * length(v - outlook.target.v) ** 2 / goal.radius
        excess = goal.sign * (g - outlook.target.g) / length(outlook.target.gradient)
        is_false = excess > _slack(search, outlook) + rise
    if not is_false:
        return None
    onwards = v + CLEARANCE * unit(v - (outlook.target.v if outlook.is_corner else _centre(search, outlook)))
    return onwards if goal.radius is None else goal.radius * unit(onwards)


def has_failed_to_confirm(search: Search, runs: Points) -> bool:
    return search.goal.radius is None and bool((search.goal.sign * runs.g[runs.kinds == CONFIRMATION] > 0).any())


def _slack(search: Search, outlook: Outlook) -> float:
    """In units of β."""
    return float(np.clip(search.tolerance_beta, TOLERANCE_BETA, 0.1)) + 3 * outlook.doubt.noise_beta


def _centre(search: Search, outlook: Outlook) -> Vector:
    return search.space.v_of(outlook.fits[0].evidence.centre.z[0])


def _place(search: Search, outlook: Outlook) -> Vector:
    """Just beyond the surface, where g has to fail."""
    if search.goal.radius is not None:
        return outlook.target.v
    gradients = outlook.target.gradients[corners.active_sides(outlook.target)]
    normals = gradients / lengths(gradients)[:, None]
    inwards = -search.goal.sign * (normals[0] if len(normals) == 1 else np.linalg.pinv(normals).sum(axis=1))
    return outlook.target.v + _slack(search, outlook) * min(length(inwards), 5.0) * unit(inwards)


def _own_run(search: Search, outlook: Outlook) -> int | None:
    """A later fit may have moved the answer a little along the surface."""
    points = search.state.points
    if CONFIRMATION not in points.kinds:
        return None
    gaps = points.v - _place(search, outlook)
    is_own = (points.kinds == CONFIRMATION) & (lengths(gaps) < 0.05)
    if search.goal.radius is None:
        for gradient in outlook.target.gradients[corners.active_sides(outlook.target)]:
            is_own &= np.abs(gaps @ unit(gradient)) < 0.5 * _slack(search, outlook)
    return int(np.flatnonzero(is_own)[-1]) if is_own.any() else None


def _fails_at_corner(search: Search, outlook: Outlook) -> bool:
    """A third piece, in small units, would hide behind the others. Inverse FORM has compared values already."""
    v, g = search.all_points()
    is_near = lengths(v - outlook.target.v) < 0.05
    is_near &= lengths(v) < length(_place(search, outlook)) + 2 * _slack(search, outlook)
    return search.goal.radius is not None or bool((search.goal.sign * g[is_near] <= 0).any())


def _witnesses(search: Search, outlook: Outlook) -> tuple[np.ndarray, Vector]:
    """The runs near the answer, nearest first, and how far each is from what the site alone predicts, in units of β."""
    fit = outlook.fits[0]
    v = search.space.v_of(fit.evidence.z)
    distances = lengths(v - outlook.target.v)
    near = np.argsort(distances)[: int((distances < FARTHEST_WITNESS).sum())]
    misses = np.maximum(np.abs(fit.errors[0]) - 2 * fit.evidence.value_errors, 0.0)
    return v[near], misses[near] / length(outlook.target.gradient)


def _is_bracketed(search: Search, outlook: Outlook) -> bool:
    """Whether g is known to fail next to the answer."""
    fit, slope, sign = outlook.fits[0], length(outlook.target.gradient), search.goal.sign
    # However little a run is short of failing, that may be a long way in another margin's units.
    short = ON_SURFACE + 3 * outlook.doubt.noise_beta if search.problem.settings.verify else _slack(search, outlook) / 2
    if search.goal.radius is not None or sign * fit.evidence.centre.g / slope < short:
        return True
    v, misses = _witnesses(search, outlook)
    depths = -sign * fit.model.value(v) / slope
    for depth, miss in zip(depths, misses, strict=True):
        if depth > -short:
            return bool(miss < 0.25 * depth or (abs(depth) < short and miss < short))
    return False


def _is_overshot(search: Search, outlook: Outlook) -> bool:
    """Whether a leap that is long, or over rough ground, has a run beyond its end that the model foresaw."""
    step, slack = outlook.step, _slack(search, outlook)
    is_rough = outlook.fits[0].misfit > ROUGH_MISFIT and search.problem.settings.verify
    if step < (10 * slack if is_rough else UNCHECKED_LEAP):
        return True
    (v, misses), centre = _witnesses(search, outlook), _centre(search, outlook)
    distances = lengths(v - centre)
    along = (v - centre) @ unit(outlook.target.v - centre)
    beyond = (along > 0.8 * step) & (along > 0.7 * distances)
    at_hand = lengths(v - outlook.target.v) < 0.05
    # What a kink adds grows in proportion beyond it, so it is no more than this share at the answer.
    return bool(at_hand.any() or (beyond.any() and (misses * step / distances)[beyond][0] < slack))
