"""How a local search meets a boundary that is known by sign alone, and follows it as one more piece."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.derivatives.space import length, unit
from reliability_dask.methods.search.archive import Surface
from reliability_dask.methods.search.boundary import PRECISION, SPREAD, Boundary, Section
from reliability_dask.methods.search.estimating import SHORT, alone
from reliability_dask.methods.search.local import Estimate, Form, LocalSearch
from reliability_dask.methods.search.requests import Arrival
from reliability_dask.methods.search.subproblem import solve
from reliability_dask.records.arrays import Vector

JUMP_REACH = 1.0  # over a longer step, curvature could explain any value
LONGEST_MOVE = 2.5  # along a boundary, which may curve away
SETTLED = 0.12  # a move this short leaves an error within the crossings' precision
MOST_MOVES = 10
WALL = 50.0  # the boundary's slope as a piece, beside g's: inverse FORM compares their values


def without_gradient(surface: Surface, search: LocalSearch, v: Vector, g: float) -> LocalSearch:
    """A start that has collapsed, or fails on a plateau, has the surface between it and the origin."""
    if surface.objective.radius is None and surface.sign * g <= 0 and v.any():
        return replace(search, boundary=Boundary.between(0 * v, v, 0.0, 0 * v))
    return replace(search, progress="blocked" if np.isnan(g) else "stuck")


def suspected_jump(surface: Surface, incumbent: int, other: Arrival) -> Boundary | None:
    """The line between the ends of a rejected step, if the slopes there cannot account for the change in g."""
    stencil, sign = surface.runs.stencils[incumbent], surface.sign
    centre, gradient = surface.centre_of(stencil), sign * surface.space.by_v(stencil.gradient)
    move = other.v - centre
    if sign * other.g == -np.inf:
        return Boundary.between(centre, other.v, 0.0, 0 * move) if sign * stencil.g > 0 else None
    rise, blur = sign * (other.g - stencil.g), length(gradient) * length(move) + 8 * surface.noise.level
    if other.stencil is None:
        expected, allowed = [gradient @ move], 3 * blur
    else:
        theirs = sign * surface.space.by_v(surface.runs.stencils[other.stencil].gradient)
        expected, allowed = [gradient @ move, theirs @ move], blur / 2
    if not (length(move) < JUMP_REACH and allowed < (jump := rise - max(expected))):
        return None
    middle = sign * stencil.g + (gradient @ move + min(jump, length(gradient) * JUMP_REACH * 4)) / 2
    return Boundary.between(other.v, centre, middle, gradient)


def along_boundary(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    assert search.boundary is not None
    boundary, section = search.boundary, Section(surface, search.boundary)
    for each in arrivals:
        if each.stencil is not None and boundary.is_low(surface.sign, each.v, each.g):
            search = replace(search, incumbent=each.stencil)
    if search.progress == "converged" or len(section.wanted(1)):
        return search
    line = section.lines[0]
    if not line.is_resolved:
        return replace(search, boundary=None, progress="stuck" if search.incumbent is None else "open", radius=SPREAD)
    stencil = None if search.incumbent is None else surface.runs.stencils[search.incumbent]
    is_low = stencil is not None and boundary.is_low(surface.sign, surface.centre_of(stencil), stencil.g)
    if boundary.is_line and not line.jumps:  # g is smooth after all, and the search goes on with differences
        resumed = replace(search, boundary=None, radius=max(SHORT, min(search.radius, boundary.reach)))
        onwards = line.base + line.low * boundary.normal
        return resumed if is_low else replace(resumed, incumbent=None, estimate=None, target=onwards, radius=1.0)
    if boundary.is_line:
        planar = replace(boundary, is_line=False, reach=SPREAD, of_crashes=bool(np.isnan(line.ends[1])))
        planar = planar.moved(section.crossing, boundary.normal, SPREAD)
        incumbent = search.incumbent if is_low else None
        return replace(search, boundary=planar, incumbent=incumbent, estimate=None, radius=LONGEST_MOVE, trials=0)
    return _moved(surface, search, section)


def _moved(surface: Surface, search: LocalSearch, section: Section) -> LocalSearch:
    """There is no merit on either side of a jump, so the trust region shrinks when the moves do not."""
    here, sign, forms, models = section.crossing, surface.sign, (), []
    slope, level = float(np.nan_to_num(abs(surface.g_at_origin), posinf=1.0)) / length(here), 0.0
    if search.incumbent is not None:
        fit = alone(surface, [surface.runs.stencils[search.incumbent]], here)
        forms, models = (Form(search.incumbent, fit.measured.coordinates, fit.rate),), [fit.measured]
        slope, level = WALL * fit.evidence.slope, surface.objective.level(float(fit.measured.value(here)))
    piece = section.piece(level, slope)
    solution = solve([*models, piece], surface.objective, here, search.radius)
    if len(models) not in solution.active:
        return replace(search, boundary=None, estimate=None, radius=1.0)
    smooth = [surface.centre_of(surface.runs.stencils[form.stencil]) for form in forms if 0 in solution.active]
    step = max(length(solution.v - v) for v in (here, *smooth))
    is_settled = solution.reached and step < SETTLED
    found = Estimate(solution, step, forms, on_boundary=True)
    if is_settled or search.trials >= MOST_MOVES:
        return replace(search, estimate=found, progress="converged" if is_settled else "stuck")
    is_shrinking = search.estimate is None or step < search.estimate.step * 0.7 or not search.estimate.solution.reached
    boundary = section.boundary.moved(solution.v, -sign * unit(solution.gradients[-1]), PRECISION + step / 10)
    radius = search.radius if is_shrinking else max(step / 2, SETTLED)
    return replace(search, estimate=found, boundary=boundary, radius=radius, trials=search.trials + 1)
