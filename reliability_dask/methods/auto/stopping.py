"""The error that remains in a model's design point. The search stops on this, with no round spent to see it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reliability_dask.methods.auto import noise as noises
from reliability_dask.methods.auto.direction import Target
from reliability_dask.methods.auto.fitting import Fit
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import PROBE, TOLERANCE_U, TRIAL, Search, Track
from reliability_dask.methods.auto.stencil import CENTRAL, FORWARD

LONGEST_LEAP = 0.4  # from a site to an answer
LONGEST_CHECKED_LEAP = 0.5  # with a value at the far end
UNSEEN_ROUGHNESS, LEAST_ROUGHNESS = 1.0, 0.04
FLATTEST = 0.25  # on a flatter valley floor, u is loosely defined and β hardly depends on it
WITNESSES = 3  # the nearest points, which show a model's roughness
SPOT_CHECKS = 2
EXACT_ENOUGH = 1e-3  # a misfit


@dataclass(frozen=True)
class Doubt:
    u: float
    beta: float
    noise_u: float = 0.0  # the part that no further round could remove
    noise_beta: float = 0.0
    roughness: float = np.inf  # the first derivative that the model lacks, beside the slope


def on_smooth_surface(search: Search, track: Track, fit: Fit, target: Target) -> Doubt:
    space, evidence = search.space, fit.evidence
    centre, slope = space.v_of(evidence.centre.z[0]), length(target.gradient)
    if not slope > 0:
        return Doubt(np.inf, np.inf)
    step, roughness = length(target.v - centre), _roughness(fit, target.v - centre)
    steeper = length(space.by_v(fit.measured.linear)) / slope
    turn = steeper * roughness * (step**2 / 2 if fit.is_full else step)  # the error of the normal's direction
    offset, longest = turn * step / (3 if fit.is_full else 2), LONGEST_LEAP
    checked = _value_check(search, fit, target, step)
    if checked is not None:
        miss, unmatched, gap = checked
        if track.stride > step and not fit.is_full:  # the last move's error, in proportion to its length
            gained = _tangential(target.v - centre, target) * step / track.stride / max(length(target.v), 1.0)
            inferred = space.by_v((fit.model.quadratic - fit.measured.quadratic) @ space.z_of(target.v - centre))
            turn = min(turn, max(gained + miss / step, 0.3 * _tangential(inferred, target) / slope))
        offset, longest = unmatched + gap * min(1.0, steeper * roughness * step), LONGEST_CHECKED_LEAP
        if space.size == 1 and (fit.misfit < EXACT_ENOUGH or not search.problem.settings.verify):
            turn, longest = 0.0, np.inf
        elif space.size > 1 and (spotted := _spot_check(search, fit, target)) is not None:
            turn, longest, offset = spotted, np.inf, unmatched + gap * spotted
    doubt = _doubt(search, fit, target, turn if step <= longest else np.inf, offset)
    # The bound above takes every direction for the flattest. In a narrow valley, so short a step says more.
    return Doubt(
        min(doubt.u, 2 * step) if step < TOLERANCE_U / 2 else doubt.u,
        doubt.beta,
        doubt.noise_u,
        doubt.noise_beta,
        roughness,
    )


def on_corner(search: Search, sides: Sequence[Fit], target: Target) -> Doubt:
    """A stencil that straddled the corner would mislead, so a value at the corner itself has to agree."""
    steps = [length(search.space.v_of(side.evidence.centre.z[0]) - target.v) for side in sides]
    reach = 0.03 + 10 * max(float(np.median(side.evidence.centre.steps)) for side in sides)
    points = search.state.points
    near = points[(lengths(points.v - target.v) < reach) & np.isfinite(points.g)]
    if max(steps) > reach or not near:
        return Doubt(np.inf, np.inf)
    nearest = lengths(near.v - target.v).argmin()
    top = max(sides, key=lambda side: search.goal.sign * float(side.model.value(near.v[nearest])))
    slope = top.evidence.slope if search.goal.radius is None else length(target.gradient)
    miss = abs(float(near.g[nearest] - top.model.value(near.v[nearest]))) / slope
    return _doubt(search, sides[0], target, 0.0, miss + 2 * length(near.v[nearest] - target.v) * max(steps))


def _doubt(search: Search, fit: Fit, target: Target, turn: float, offset: float) -> Doubt:
    noise, slope, radius = search.state.noise, length(target.gradient) or np.nan, length(target.v)
    lever = radius / np.clip(target.margin, FLATTEST, np.inf if fit.is_full else 2.0) if search.space.size > 1 else 0.0
    blur = noises.gradient_error(fit.evidence.centre, noise.level) / slope
    coarse = 0.1 * length(fit.measured.linear[noise.rounded]) / slope  # what a rounded input's long step may cost
    blur, shift = blur + coarse, 2 * noise.level / slope + coarse
    u, beta = (np.inf, np.inf) if np.isinf(turn) else (lever * turn + offset, lever * turn**2 / 2 + offset)
    return Doubt(u, beta, lever * blur + shift, lever * blur**2 / 2 + shift)


def is_settled(search: Search, track: Track, fit: Fit, target: Target, doubt: Doubt) -> bool:
    if not target.reached or not is_sharp(search, fit):
        return False
    # Half of the tolerance, since the doubt is itself an estimate.
    tolerance_beta = search.tolerance_beta / 2
    if search.goal.radius:  # where g steepens outwards, a small error in β is a large one in g
        tolerance_beta *= np.clip(abs(search.g_at_origin - target.g) / length(target.gradient), 0.05, 1.0)
    if limit := search.problem.settings.tolerance_gradient:
        here = fit.model.expansion(search.space.v_of(fit.evidence.centre.z[0]))[1]
        if len(target.weights) == 1 and length(here - target.gradient) > limit * length(here):
            return False
    # Where steps keep failing, the valley is too flat or rough to place u in, and only β can be held to its tolerance.
    tolerance_u = search.tolerance_u * max(1, track.setbacks - 2)
    return doubt.u <= max(tolerance_u, 2 * doubt.noise_u) and doubt.beta <= max(tolerance_beta, 2 * doubt.noise_beta)


def is_sharp(search: Search, fit: Fit) -> bool:
    """Whether the site's steps are long enough for the noise as it is now known."""
    settings, noise, site, slope = search.problem.settings, search.state.noise, fit.evidence.centre, fit.evidence.slope
    if site.repairs or (not noise.rounded.any() and noises.gradient_error(site, noise.level) < 2e-3 * slope):
        return True
    order = CENTRAL if noises.least_order(settings, noise, slope) == CENTRAL else FORWARD
    return bool((site.steps > 0.4 * noises.steps_for(settings, noise, slope, order)).all())


def _roughness(fit: Fit, move: np.ndarray) -> float:
    """What the other points show, or what goes with the model's own curvature along the move, if that is more."""
    way = unit(fit.evidence.space.z_of(move))
    inferred = length((fit.model.quadratic - fit.measured.quadratic) @ way) / fit.evidence.slope
    if not fit.is_full:
        return max(_shown_roughness(fit), 0.5 * inferred)
    measured = length(fit.measured.quadratic @ way) / fit.evidence.slope
    return max(_shown_roughness(fit), 0.5 * measured**2, inferred / max(length(move), TOLERANCE_U))


def _shown_roughness(fit: Fit) -> float:
    evidence, (values, gradients) = fit.evidence, fit.errors
    if not len(values):
        return UNSEEN_ROUGHNESS
    distances, count, slope = evidence.distances, len(gradients), evidence.slope
    by_value = np.maximum(np.abs(values) - 2 * evidence.value_errors, 0) * 2 / distances**2
    errors = np.maximum(lengths(gradients) - 2 * np.sqrt(evidence.space.size) * evidence.gradient_errors, 0)
    by_gradient = errors / distances[:count]
    if fit.is_full:
        by_value, by_gradient = 3 * by_value / distances, 2 * by_gradient / distances[:count]
    # A value shows one direction only, so without another gradient little is known.
    nearest_site = by_gradient[distances[:count].argmin()] / slope if count else 0.3 * UNSEEN_ROUGHNESS
    nearest = np.argsort(distances)[:WITNESSES]
    near = nearest[distances[nearest] < 3 * distances[nearest[0]] + 0.1]
    return float(np.nan_to_num(max(LEAST_ROUGHNESS, nearest_site, by_value[near].max() / slope), nan=np.inf))


def _value_check(search: Search, fit: Fit, target: Target, step: float) -> tuple[float, float, float] | None:
    """If g is known much nearer to the target than the site is: the errors there of site and model, and the gap."""
    evidence = fit.evidence
    gaps = lengths(search.space.v_of(evidence.z) - target.v)
    if not len(gaps) or gaps.min() > min(0.3 * step, 0.05):
        return None
    nearest, slope = gaps.argmin(), length(target.gradient)
    unmatched = evidence.g[nearest] - fit.model.value(search.space.v_of(evidence.z[nearest]))
    return abs(float(fit.errors[0][nearest])) / slope, abs(float(unmatched)) / slope, float(gaps.min())


def _tangential(move: np.ndarray, target: Target) -> float:
    normal = unit(target.gradient)
    return length(move - (move @ normal) * normal)


def spot_checks(size: int) -> tuple[int, float]:
    """How many, and how far out. Where they cannot span the surface, they have to test the model's curvature too."""
    return min(SPOT_CHECKS, size - 1), 0.01 if size - 1 <= SPOT_CHECKS else 0.4


def _spot_check(search: Search, fit: Fit, target: Target) -> float | None:
    """The error of the normal's direction, from steps along the surface in random directions."""
    points, size = search.state.points, search.space.size
    (count, reach), gaps = spot_checks(size), np.where(np.isfinite(points.g), lengths(points.v - target.v), np.inf)
    trials = points[(points.kinds == TRIAL) & (gaps < 0.03)]
    spots = points[(points.kinds == PROBE) & (gaps < reach + 0.02)]
    if not trials or len(spots) < count:
        return None
    misses = spots.g - trials.g[-1] - (fit.measured.value(spots.v) - fit.measured.value(trials.v[-1]))
    errors = np.abs(misses) / lengths(spots.v - trials.v[-1]) / length(target.gradient)
    caution = (
        1 if size == 2 else (4 if count == size - 1 else 10) * np.sqrt(size - 1)
    )  # for directions that happen to miss the error
    turn = caution * float(errors.max())
    return turn if turn * length(target.v) < search.tolerance_u else None
