"""A limit state that fails only where all its pieces do. One stencil models each of them, even on their corner."""

from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.search import convergence
from reliability_dask.methods.form.search.branches import MOST_PIECES
from reliability_dask.methods.form.search.estimating import form_of, ranked_fits
from reliability_dask.methods.form.search.local import SHORT, Estimate, LocalSearch
from reliability_dask.methods.form.search.pieces import tangent_planes
from reliability_dask.methods.form.search.surface import Surface
from reliability_dask.numerics.differences.space import length, lengths
from reliability_dask.numerics.quadratic.fitting import Fit
from reliability_dask.numerics.quadratic.quadratic import Quadratic
from reliability_dask.numerics.subproblem import Solution, solve
from reliability_dask.records.arrays import Vector


def estimate(surface: Surface, search: LocalSearch) -> Estimate | None:
    """None where the piece that governs has no slope."""
    assert search.incumbent is not None and surface.runs.pieces is not None
    stencil, sign, radius = surface.runs.stencils[search.incumbent], surface.sign, max(search.radius, SHORT)
    centre, values = surface.centre_of(stencil), surface.runs.pieces.of_stencil(stencil)
    gradients = tangent_planes(surface.space, stencil, values)[1]
    slopes = lengths(gradients)
    if not (slopes > 0).any() or not slopes[np.nanargmax(sign * values[0])] > 0:
        return None
    pieces, flat = np.flatnonzero(slopes > 0), np.zeros((len(centre), len(centre)))
    planes = [Quadratic.in_v(surface.space, centre, values[0, each], gradients[each], flat) for each in pieces]
    solution = solve(planes, surface.objective, centre, radius)
    scales = slopes if surface.objective.radius is None else np.ones(len(slopes))
    heights = sign * (values[0] + gradients @ (solution.v - centre)) / scales
    pieces = pieces[np.argsort(-heights[pieces])][: max(MOST_PIECES, len(solution.active))]

    views = [surface.of(int(each)) for each in pieces]
    focus = search.target if search.trials else solution.v
    fits = [ranked_fits(view, view.runs.stencils[search.incumbent], focus)[0] for view in views]
    solution = solve([fit.model for fit in fits], surface.objective, centre, radius)
    unit, active = solution.slope, solution.active
    scales = scales[pieces] * (1.0 if surface.objective.radius is None else unit)
    found = Estimate(
        solution,
        length(solution.v - centre),
        tuple(form_of(views[each], fits[each]) for each in active),
        misfit=max(fits[each].misfit for each in active),
        is_full=all(fits[each].is_full for each in active),
        height=float((sign * values[0, pieces] / scales).max()),
        predicted=float((sign * np.array([fit.model.value(solution.v) for fit in fits]) / scales).max()),
        unit=unit,
        scales=dict(zip(pieces.tolist(), scales.tolist(), strict=True)),
    )
    if not solution.reached:
        return found
    own = [_by_itself(views[each], found, fits[each], solution.gradients[each], search.stride) for each in active]
    return replace(
        found,
        error_u=max(each.error_u for each in own),
        error_beta=max(each.error_beta for each in own),
        roughness=max(each.roughness for each in own),
    )


def _by_itself(view: Surface, found: Estimate, fit: Fit, gradient: Vector, stride: float) -> Estimate:
    solution = found.solution
    own = Solution(solution.v, True, solution.g, gradient[None], np.ones(1), solution.margin)
    return convergence.with_errors(view, replace(found, solution=own), fit, stride)
