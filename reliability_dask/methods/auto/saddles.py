"""Whether a design point is a minimum, and the Hessian that SORM needs.

A full stencil settles both. Where that is dear, probes along the tangent plane bound the curvature that the model
lacks, and only if that could hide a saddle are further gradients spent on it.
"""

import numpy as np

from reliability_dask.methods.auto import noise as noises
from reliability_dask.methods.auto import stencil
from reliability_dask.methods.auto.outlook import Outlook
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import DOWNHILL, PROBE, SIDE, Points, Search
from reliability_dask.methods.auto.stencil import FULL, Request
from reliability_dask.records.arrays import Matrix, Vector

PROBES = 8
PROBE_DISTANCE = 0.4
CHEAP_HESSIAN = 15  # runs, about what probes and one further gradient cost
CAUTION = 1.8  # a few probes may all but miss the one direction that matters
MOST_EXAMINATIONS = 2
CURVATURE_TOLERANCE = 0.004


def probes_around(search: Search, v: Vector, count: int, distance: float = PROBE_DISTANCE) -> Points:
    return Points.of(_along_sphere(v, _tangents(v, count, seed=len(search.state.points)), distance), PROBE)


def probe_count(search: Search) -> int:
    return min(PROBES, 2 * (search.space.size - 1))


def is_probed(search: Search, v: Vector) -> bool:
    return len(_probes_near(search, v)) >= probe_count(search)


def has_hessian(search: Search, number: int, outlook: Outlook) -> bool:
    """Whether the Hessian was measured near enough to the design point for SORM."""
    if outlook.is_corner or not outlook.fits[0].is_full:
        return False
    steps, slope = outlook.fits[0].evidence.centre.steps, outlook.fits[0].evidence.slope
    wanted = noises.steps_for(search.problem.settings, search.state.noise, slope, FULL)
    blur = 2.5 * search.state.noise.level / (slope * steps.min() ** 2)
    drift = outlook.doubt.roughness * (outlook.step + (steps.max() if (steps > 2 * wanted).any() else 0.0))
    is_good = drift < CURVATURE_TOLERANCE and (blur < CURVATURE_TOLERANCE or (steps > 0.7 * wanted).all())
    is_best_to_be_had = search.state.tracks[number].examinations and outlook.step < 3 * outlook.doubt.noise_u + 0.02
    return bool(is_good or is_best_to_be_had)


def is_cleared(search: Search, outlook: Outlook) -> bool:
    """Whether what is known already rules out a saddle."""
    if search.space.size == 1 or outlook.fits[0].is_full or length(outlook.target.v) < 0.05:
        return True
    probes = _probes_near(search, outlook.target.v)
    if len(probes) < probe_count(search):
        return False
    distances = lengths(probes.v - outlook.target.v)
    errors = search.goal.sign * (probes.g - outlook.fits[0].measured.value(probes.v))
    curvatures = 2 * errors / (distances**2 * length(outlook.target.gradient))
    # Over random directions, the spread of curvatures is about ‖H‖/n, and no eigenvalue is larger than ‖H‖.
    spread = np.sqrt(np.mean((curvatures - max(0.0, curvatures.min())) ** 2))
    lowest = -CAUTION * (search.space.size - 1) * spread
    return bool(outlook.target.margin + length(outlook.target.v) * lowest > 0)


def examination(search: Search, number: int, outlook: Outlook, *, for_saddle: bool) -> Request | Points | None:
    """What a converged track has still to measure."""
    track, problem = search.state.tracks[number], search.problem
    if outlook.is_corner:
        return None
    if track.examinations >= MOST_EXAMINATIONS:
        return _downhill_probes(search, outlook) if for_saddle else None
    if problem.wants_hessian and search.space.size > 1:
        return None if has_hessian(search, number, outlook) else _full_site(search, number, outlook)
    if not for_saddle or is_cleared(search, outlook):
        return None
    extra = search.cost(FULL) - search.cost(stencil.FORWARD)
    is_untried = not track.examinations and not outlook.fits[0].evidence.centre.is_full
    if is_untried and extra <= max(search.width, CHEAP_HESSIAN):
        return _full_site(search, number, outlook)
    asked = search.state.points[search.state.points.kinds == PROBE]
    if (lengths(asked.v - outlook.target.v) < 1.5 * PROBE_DISTANCE).sum() < probe_count(search):
        return probes_around(search, outlook.target.v, probe_count(search))
    if is_untried and extra <= max(2 * search.width, 4 * search.cost(stencil.FORWARD)):
        return _full_site(search, number, outlook)
    return _side_site(search, number, outlook)


def _downhill_probes(search: Search, outlook: Outlook) -> Points | None:
    """The secants suggest a way down. If there is one, these points fail inside the sphere and so prove it."""
    target, points = outlook.target, search.state.points
    if target.softest is None or target.margin > 0:
        return None
    way = unit(target.softest - (target.softest @ unit(target.v)) * unit(target.v))
    inside = 1.0 if search.goal.radius is not None else 1 - 0.003 / max(length(target.v), 0.1)
    places = inside * np.vstack([_along_sphere(target.v, np.array([way, -way]), far) for far in (0.5, 1.2)])
    is_done = ((points.kinds == DOWNHILL) & (lengths(points.v - target.v) < 1.5)).any()
    return None if is_done else Points.of(places, DOWNHILL)


def _full_site(search: Search, number: int, outlook: Outlook) -> Request:
    """The centre's own stencil is filled in where it is near enough and has the right steps."""
    index, evidence = search.state.tracks[number].centre, outlook.fits[0].evidence
    site, noise, settings = evidence.centre, search.state.noise, search.problem.settings
    blur = 2.5 * noise.level / (evidence.slope * site.steps.min() ** 2)
    drift = min(outlook.doubt.roughness, 1.0) * (outlook.step + site.steps.max() / 2)
    good = (
        max(blur, drift) < CURVATURE_TOLERANCE if search.problem.wants_hessian else blur < 0.05 and outlook.step < 0.15
    )
    if good and index is not None and not site.is_full:
        return stencil.completed(site, index, FULL, number)
    steps = noises.steps_for(settings, noise, evidence.slope, FULL)
    return stencil.new_site(search.space, outlook.target.v, steps, FULL, number)


def _side_site(search: Search, number: int, outlook: Outlook) -> Request:
    """A gradient to one side is a product with the Hessian. Following its error is a step of the power method."""
    v, fit, space = outlook.target.v, outlook.fits[0], search.space
    way = _tangents(v, 1, seed=len(search.state.sites))[0]
    gradient_errors = fit.errors[1]
    if search.state.tracks[number].examinations and len(gradient_errors):
        error = space.by_v(gradient_errors[fit.evidence.distances[: len(gradient_errors)].argmin()])
        way = unit(error - (error @ unit(v)) * unit(v) + 1e-9 * fit.evidence.slope * way)
    settings, noise, slope = search.problem.settings, search.state.noise, fit.evidence.slope
    order = noises.least_order(settings, noise, slope)
    return stencil.new_site(
        space, _along_sphere(v, way[None])[0], noises.steps_for(settings, noise, slope, order), order, SIDE
    )


def _probes_near(search: Search, v: Vector) -> Points:
    points = search.state.points
    distances = lengths(points.v - v) / min(PROBE_DISTANCE, length(v))
    return points[(points.kinds == PROBE) & (distances > 0.5) & (distances < 1.5) & np.isfinite(points.g)]


def _tangents(v: Vector, count: int, seed: int) -> Matrix:
    ways = np.random.default_rng(seed).standard_normal((count, len(v)))
    ways -= np.outer(ways @ unit(v), unit(v))
    return ways / lengths(ways)[:, None]


def _along_sphere(v: Vector, ways: Matrix, distance: float = PROBE_DISTANCE) -> Matrix:
    angle = min(1.0, distance / (length(v) or 1.0))
    return np.cos(angle) * v + np.sin(angle) * length(v) * ways
