"""Fitting a search's models, and solving them for its next point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.search import branches, convergence, valley
from reliability_dask.methods.form.search.local import SHORT, Estimate, Form, LocalSearch
from reliability_dask.methods.form.search.surface import CLEARLY, Surface
from reliability_dask.numerics.differences.noise import SURE
from reliability_dask.numerics.differences.space import FARTHEST, length, lengths
from reliability_dask.numerics.differences.stencil import FORWARD, Stencil
from reliability_dask.numerics.quadratic.evidence import gather
from reliability_dask.numerics.quadratic.fitting import EXACT, Fit, fits
from reliability_dask.numerics.subproblem import PRECISION, Solution, is_steeper, lagrangian_hessian, solve, units_of
from reliability_dask.records.arrays import Vector

BLIND_STEP = 4.0  # where the slope is too slight to say anything of the distance
FLATTEST_INFERRED = 0.3  # curvature that is only inferred may shorten a step, but not flatten the valley beyond this
REFOCUS = 0.3  # of the step: a model is fitted again if its answer is this far from where it was made to be good
RETURN = 0.4  # of the way to the origin in one step: beyond the surface, a model can forget that the origin is safe
AMONG_SIDES, MOST_NULL_STEPS = 3.0, 6  # a step that meets a new side is no reason to shrink the trust region
DOWNHILL = 0.3  # of the slope: a step that falls less runs along the surface, where a higher run means nothing
LEVEL = 0.1  # of the slope, which is no climb; and of the radius, within which a step has reached it
DISTANT = 0.3  # a side's model may be wrong this far from its stencil
STEEPEST = 30.0  # the most that the slope is believed to fall on the way to the answer
MOST_FORMS = 3  # the best model, and the runners-up whose answers idle slots may try


def estimate(surface: Surface, search: LocalSearch) -> Estimate:
    assert search.incumbent is not None
    stencil, radius = surface.runs.stencils[search.incumbent], max(search.radius, SHORT)
    on_peak, foreign = valley.is_on_peak(search, stencil), list[Stencil]()
    may_see_corner = surface.space.size > 1 and (search.rejected or stencil.order > FORWARD) and not on_peak
    sides = branches.around_corner(surface, search.target, is_suspected=search.rejected > 0) if may_see_corner else []
    if len(sides) > 1:
        own = min(sides, key=lambda side: length(side[0].gradient - stencil.gradient))
        wide = max(radius, AMONG_SIDES) if search.rejected < MOST_NULL_STEPS else radius
        found = _among_sides(surface, stencil, sides, search.target, wide)
        is_own = found.is_smooth and surface.runs.stencils[found.forms[0].stencil] in own
        has_been_tried = length(found.solution.v - search.target) < PRECISION and found.step > DISTANT
        if not (is_own or has_been_tried):
            return found
        foreign = [each for side in sides if side is not own for each in side]
    focus = search.target if search.trials else tangent_step(surface, stencil, radius).v
    for _ in range(2):
        ranked = valley.with_peak(surface, ranked_fits(surface, stencil, focus, foreign), is_expected=on_peak)
        solution = _solved(surface, ranked[0], radius)
        step = length(solution.v - surface.centre_of(stencil))
        if not length(solution.v - focus) >= REFOCUS * max(step, 1.0) or not len(ranked[0].evidence.g):
            break
        focus = solution.v
    while _is_contradicted(surface, stencil, solution):
        radius = min(radius, length(solution.v - surface.centre_of(stencil))) / 2
        solution = _solved(surface, ranked[0], radius)
    return _on_one_side(surface, search, ranked, solution, radius)


def _is_contradicted(surface: Surface, stencil: Stencil, solution: Solution) -> bool:
    """Whether a long step downhill ends beside a run that is known to be no lower. That rejects it for nothing."""
    runs, centre, sign = surface.runs, surface.centre_of(stencil), surface.sign
    step = length(solution.v - centre)
    is_downhill = sign * solution.g < sign * stencil.g and (surface.objective.radius or sign * stencil.g > 0)
    if not (is_downhill and step > DISTANT and surface.objective.admits(centre)):
        return False
    rises = sign * (runs.g[lengths(runs.v - solution.v) < REFOCUS * step] - stencil.g)
    return bool(len(rises) and rises.min() >= 0 and abs(solution.g - stencil.g) > DOWNHILL * stencil.slope * step)


def _on_one_side(
    surface: Surface, search: LocalSearch, ranked: Sequence[Fit], solution: Solution, radius: float
) -> Estimate:
    fit, stencil = ranked[0], ranked[0].evidence.centre
    slope = length(surface.space.by_v(stencil.gradient))
    if not _leads_on(surface, stencil, solution, radius):
        solution = tangent_step(surface, stencil, radius)
    unit = float(np.clip(solution.slope, slope / STEEPEST, slope)) if solution.reached else slope
    if along := valley.step(surface, search, fit, solution, radius):
        solution, unit = along.solution, min(along.fall, slope) or slope
    found = Estimate(
        solution,
        length(solution.v - surface.centre_of(stencil)),
        tuple(form_of(surface, each) for each in ranked[:MOST_FORMS]),
        misfit=fit.misfit,
        is_full=fit.is_full,
        height=surface.sign * stencil.g / unit,
        predicted=surface.sign * solution.g / unit,
        unit=unit,
        in_valley=along is not None,
    )
    return convergence.with_errors(surface, found, fit, search.stride) if solution.reached else found


def _leads_on(surface: Surface, stencil: Stencil, solution: Solution, radius: float) -> bool:
    """A model with no failure in reach is drawn towards the origin, and must at least not climb on the way."""
    height, there = surface.sign * stencil.g, surface.sign * solution.g
    if solution.reached or surface.objective.radius is not None or height <= 0:
        return bool(np.isfinite(there))
    step = length(solution.v - surface.centre_of(stencil))
    return there < height + LEVEL * step * stencil.slope if step > (1 - LEVEL) * radius else there < RETURN * height


def ranked_fits(surface: Surface, stencil: Stencil, focus: Vector, foreign: Sequence[Stencil] = ()) -> list[Fit]:
    """To the runs on the stencil's own branch, the best first. They are to be good at the focus."""
    runs = branches.own_runs(surface, stencil, foreign)
    return fits(gather(surface.space, stencil, *runs, surface.noise.level, surface.space.z_of(focus)))


def alone(surface: Surface, stencils: list[Stencil], focus: Vector) -> Fit:
    """The best model of the first stencil that the next two allow, with no lone run."""
    space, none = surface.space, np.empty((0, surface.space.size))
    return fits(gather(space, stencils[0], stencils[1:3], none, none[:, 0], surface.noise.level, space.z_of(focus)))[0]


def form_of(surface: Surface, fit: Fit) -> Form:
    number = surface.runs.stencils.index(fit.evidence.centre)
    return Form(number, fit.measured.coordinates, fit.rate, surface.piece, fit.is_peak)


def _among_sides(
    surface: Surface, incumbent: Stencil, sides: list[list[Stencil]], focus: Vector, radius: float
) -> Estimate:
    centre, pieces = surface.centre_of(incumbent), [alone(surface, side, focus) for side in sides]
    pieces = [piece for piece in pieces if piece is pieces[0] or not _is_stale(surface, piece, sides[0][0])]
    models = [piece.model for piece in pieces]
    solution = solve(models, surface.objective, centre, radius)
    active = [pieces[side] for side in solution.active]
    step = max(length(solution.v - surface.centre_of(piece.evidence.centre)) for piece in active)
    values = np.transpose([model.value(np.array([centre, solution.v])) for model in models])
    height, predicted = (surface.sign * values / units_of(models, surface.objective)).max(axis=1)
    forms = tuple(form_of(surface, each) for each in active)
    found = Estimate(solution, step, forms, height=height, predicted=predicted)
    return convergence.with_corner_errors(surface, found, active) if found.is_corner else found


def _is_stale(surface: Surface, piece: Fit, nearest: Stencil) -> bool:
    """g is the largest of its pieces, so a distant one that rises above g here no longer describes its side."""
    excess = surface.sign * (piece.model.value(surface.centre_of(nearest)) - nearest.g)
    is_distant = length(piece.evidence.centre.z[0] - nearest.z[0]) > DISTANT
    return bool(is_distant and excess > CLEARLY * piece.evidence.slope + SURE * surface.noise.level)


def _solved(surface: Surface, fit: Fit, radius: float) -> Solution:
    objective, centre = surface.objective, surface.centre_of(fit.evidence.centre)
    is_exact = 0 < fit.misfit < (EXACT if surface.piece is None else convergence.EXACT_ENOUGH)
    if objective.radius is None and objective.sign * fit.model.g < 0 and not is_exact:
        radius = min(radius, RETURN * length(centre) + 2 * SHORT)
    if fit.is_full or fit.model is fit.measured or surface.space.size == 1:
        return solve([fit.model], objective, centre, radius)
    return _steadied(surface, fit, radius)


def _steadied(surface: Surface, fit: Fit, radius: float) -> Solution:
    """Noise or a distant run can suggest a flat valley, down which the answer would run off. That is held back."""
    objective, model, centre = surface.objective, fit.model, surface.centre_of(fit.evidence.centre)
    beta = length(surface.space.v_of(fit.evidence.focus))
    lagrangian, multiplier = lagrangian_hessian(model, objective.sign, centre, beta)
    if is_steeper(lagrangian, FLATTEST_INFERRED):
        return solve([model], objective, centre, radius)
    curvatures, axes = np.linalg.eigh(lagrangian)
    known = np.linalg.eigvalsh(lagrangian_hessian(fit.measured, objective.sign, centre, beta)[0])[0]
    lifts, ways = np.maximum(min(FLATTEST_INFERRED, known) - curvatures, 0.0), surface.space.by_z(axes.T)
    steadied = replace(model, hessian=model.hessian + (ways.T * lifts) @ ways / multiplier)
    solution = solve([steadied], objective, centre, radius)
    return replace(solution, margin=min(solution.margin, curvatures[0]))


def tangent_step(surface: Surface, stencil: Stencil, radius: float) -> Solution:
    """The textbook's, cut to the trust region."""
    centre, gradient = surface.centre_of(stencil), surface.space.by_v(stencil.gradient)
    aim = surface.objective.tangent_step(centre, stencil.g, gradient)
    radius = min(radius, BLIND_STEP) if length(aim) > FARTHEST else radius
    if surface.objective.admits(centre):
        aim = surface.objective.onto(centre + (aim - centre) * radius / max(length(aim - centre), radius))
    aim = aim * FARTHEST / max(length(aim), FARTHEST)
    return Solution(aim, False, stencil.g + float(gradient @ (aim - centre)), gradient[None], np.ones(1), 1.0)
