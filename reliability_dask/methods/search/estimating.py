"""Fitting a search's models, and solving them for its next point."""

from dataclasses import replace

import numpy as np

from reliability_dask.methods.approximation.evidence import gather
from reliability_dask.methods.approximation.fitting import EXACT, Fit, fits
from reliability_dask.methods.derivatives.space import FARTHEST, length
from reliability_dask.methods.derivatives.stencil import FORWARD, Stencil
from reliability_dask.methods.search import branches, convergence
from reliability_dask.methods.search.archive import Surface
from reliability_dask.methods.search.local import Estimate, Form, LocalSearch
from reliability_dask.methods.search.subproblem import Solution, is_steeper, lagrangian_hessian, solve, units_of
from reliability_dask.records.arrays import Vector

SHORT = 0.06  # the subproblem always has this radius, so that a trust region that has shrunk hides no answer
BLIND_STEP = 4.0  # where the slope is too slight to say anything of the distance
FLATTEST_INFERRED = 0.3  # curvature that is only inferred may shorten a step, but not flatten the valley beyond this
REFOCUS = 0.3  # a model is fitted again if its answer is this far from where it was made to be good
RETURN = 0.4  # of the way to the origin in one step: beyond the surface, a model can forget that the origin is safe
AMONG_PIECES, MOST_NULL_STEPS = 3.0, 6  # a step that meets a new piece is no reason to shrink the trust region
STALE = 0.01  # in β
STEEPEST = 30.0  # the most that the slope is believed to fall on the way to the answer


def estimate(surface: Surface, search: LocalSearch) -> Estimate:
    assert search.incumbent is not None
    stencil, radius = surface.runs.stencils[search.incumbent], max(search.radius, SHORT)
    foreign: list[Stencil] = []
    if surface.space.size > 1 and len(surface.runs.stencils) > 1 and (search.rejected or stencil.order > FORWARD):
        sides = branches.around_corner(surface, search.target, is_suspected=search.rejected > 0)
        if len(sides) > 1:
            own = min(sides, key=lambda side: length(side[0].gradient - stencil.gradient))
            wide = max(radius, AMONG_PIECES) if search.rejected < MOST_NULL_STEPS else radius
            found = _among_pieces(surface, stencil, sides, search.target, wide)
            if not (found.is_smooth and surface.runs.stencils[found.forms[0].stencil] in own):
                return found
            foreign = [each for side in sides if side is not own for each in side]
    runs = branches.own_runs(surface, stencil, foreign)
    focus = search.target if search.trials else _tangent_step(surface, stencil, radius).v
    for _ in range(2):
        ranked = fits(gather(surface.space, stencil, *runs, surface.noise.level, surface.space.z_of(focus)))
        solution = _solved(surface, ranked[0], radius)
        if not _is_on_course(surface, stencil, solution, radius):
            solution = _tangent_step(surface, stencil, radius)
            break
        step = length(solution.v - surface.centre_of(stencil))
        if length(solution.v - focus) < REFOCUS * max(step, 1.0) or not len(ranked[0].evidence.g):
            break
        focus = solution.v
    fit, slope = ranked[0], length(surface.space.by_v(stencil.gradient))
    unit = float(np.clip(solution.slope, slope / STEEPEST, slope)) if solution.reached else slope
    forms = tuple(form_of(surface, each) for each in ranked[:3])
    found = Estimate(
        solution, length(solution.v - surface.centre_of(stencil)), forms, misfit=fit.misfit, is_full=fit.is_full
    )
    found = replace(
        found, height=surface.sign * stencil.g / unit, predicted=surface.sign * solution.g / unit, unit=unit
    )
    return convergence.with_errors(surface, found, fit, search.stride) if solution.reached else found


def alone(surface: Surface, stencils: list[Stencil], focus: Vector) -> Fit:
    """The best model of the first stencil that the others allow, with no lone run."""
    space, none = surface.space, np.empty((0, surface.space.size))
    return fits(gather(space, stencils[0], stencils[1:3], none, none[:, 0], surface.noise.level, space.z_of(focus)))[0]


def form_of(surface: Surface, fit: Fit) -> Form:
    return Form(surface.runs.stencils.index(fit.evidence.centre), fit.measured.coordinates, fit.rate, surface.piece)


def _among_pieces(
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
    found = Estimate(
        solution, step, tuple(form_of(surface, each) for each in active), height=height, predicted=predicted
    )
    return convergence.with_corner_errors(surface, found, active) if found.is_corner else found


def _is_stale(surface: Surface, piece: Fit, nearest: Stencil) -> bool:
    """g is the largest of its pieces, so a distant one that rises above g here no longer describes its side."""
    excess = surface.sign * (piece.model.value(surface.centre_of(nearest)) - nearest.g)
    is_distant = length(piece.evidence.centre.z[0] - nearest.z[0]) > REFOCUS
    return bool(is_distant and excess > STALE * piece.evidence.slope + 3 * surface.noise.level)


def _solved(surface: Surface, fit: Fit, radius: float) -> Solution:
    objective, model, centre = surface.objective, fit.model, surface.centre_of(fit.evidence.centre)
    if objective.radius is None and objective.sign * model.g < 0 and not 0 < fit.misfit < EXACT:
        radius = min(radius, RETURN * length(centre) + 2 * SHORT)
    if fit.is_full or model is fit.measured or surface.space.size == 1:
        return solve([model], objective, centre, radius)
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


def _is_on_course(surface: Surface, stencil: Stencil, solution: Solution, radius: float) -> bool:
    """Whether a model that has no answer within reach at least leads towards one."""
    height, there = surface.sign * stencil.g, surface.sign * solution.g
    if solution.reached or surface.objective.radius is not None or height <= 0:
        return bool(np.isfinite(there))
    step = length(solution.v - surface.centre_of(stencil))
    return there < height + 0.1 * step * stencil.slope if step > 0.9 * radius else there < RETURN * height


def _tangent_step(surface: Surface, stencil: Stencil, radius: float) -> Solution:
    """The textbook's, cut to the trust region."""
    centre, gradient = surface.centre_of(stencil), surface.space.by_v(stencil.gradient)
    aim = surface.objective.tangent_step(centre, stencil.g, gradient)
    radius = min(radius, BLIND_STEP) if length(aim) > FARTHEST else radius
    if np.isfinite(surface.objective.merit(centre, 0.0, 0.0)):
        aim = surface.objective.onto(centre + (aim - centre) * radius / max(length(aim - centre), radius))
    aim = aim * FARTHEST / max(length(aim), FARTHEST)
    return Solution(aim, False, stencil.g + float(gradient @ (aim - centre)), gradient[None], np.ones(1), 1.0)
