"""How a local search meets a boundary that is known by sign alone, and follows it as one more piece."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.search.boundary import PRECISION, SPREAD, Boundary, Section
from reliability_dask.methods.form.search.branches import jump_between
from reliability_dask.methods.form.search.estimating import alone, form_of
from reliability_dask.methods.form.search.local import Estimate, Form, LocalSearch
from reliability_dask.methods.form.search.requests import Arrival
from reliability_dask.methods.form.search.surface import COLLAPSED, TOLERANCE_BETA, Surface
from reliability_dask.numerics.differences.space import length, unit
from reliability_dask.numerics.differences.stencil import Stencil
from reliability_dask.numerics.subproblem import HUGE, solve
from reliability_dask.records.arrays import Vector

LONGEST_MOVE = 2.5  # along a boundary, which may curve away
SETTLED = 0.12  # a move this short leaves an error within the crossings' precision
MOST_MOVES, SHRINKING = 10, 0.7  # each move is to be within this share of the last
MOVE_ERROR = 0.1  # of a move: how far from where it is expected the boundary is first looked for
AFRESH = 1.0  # the radius of a search that leaves a boundary, and has no step behind it to go by
WALL = 50.0  # the boundary's slope as a piece, beside g's: inverse FORM compares their values


def without_gradient(surface: Surface, search: LocalSearch, v: Vector, g: float) -> LocalSearch:
    """A start that has collapsed, or fails on a plateau, has the surface between it and the origin."""
    if surface.objective.radius is None and surface.sign * g <= 0 and v.any():
        return replace(search, boundary=Boundary.between(0 * v, v, 0.0, 0 * v))
    return replace(search, progress="stuck")


def after_step(surface: Surface, search: LocalSearch, other: Arrival) -> LocalSearch | None:
    """If the step ended in collapse, or higher than the slopes at its ends can account for, its line is sectioned."""
    assert search.incumbent is not None
    stencil, sign = surface.runs.stencils[search.incumbent], surface.sign
    centre = surface.centre_of(stencil)
    boundary: Boundary | None
    if sign * other.g == -np.inf and sign * stencil.g > 0 and surface.objective.radius is None:
        boundary = Boundary.between(centre, other.v, 0.0, 0 * centre)
    elif sign * other.g == np.inf:  # the median point has collapsed, and the nearest point that stands is sought
        boundary = Boundary.between(other.v, centre, HUGE, 0 * centre)
    else:
        boundary = None if other.stencil is None else jump_from(surface, stencil, surface.runs.stencils[other.stencil])
    if boundary is None or Section(surface, boundary).has_shown_none:
        return None
    return replace(search, boundary=boundary, estimate=None, trials=0, progress="open")


def jump_from(surface: Surface, low: Stencil, high: Stencil) -> Boundary | None:
    """Its low side is told by the low stencil's tangent plane, raised by half the jump."""
    if not (jump := jump_between(surface, low, high)) > TOLERANCE_BETA * low.slope:  # less may be unmeasured noise
        return None
    start, end, gradient = (
        surface.centre_of(low),
        surface.centre_of(high),
        surface.sign * surface.space.by_v(low.gradient),
    )
    middle = surface.sign * low.g + (gradient @ (end - start) + min(jump, WALL * length(gradient))) / 2
    return Boundary.between(end, start, middle, gradient)


def along_boundary(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    """Until it has an answer, has left the boundary, or needs more runs."""
    assert search.boundary is not None
    boundary = search.boundary
    for each in () if boundary.is_line else arrivals:
        if each.stencil is not None and boundary.is_low(surface.sign, each.v, each.g):
            search = replace(search, incumbent=each.stencil)
    while search.progress == "open" and search.boundary:
        if len((section := Section(surface, search.boundary)).wanted(1)):
            break
        search = _after_section(surface, search, section)
    return search


def _after_section(surface: Surface, search: LocalSearch, section: Section) -> LocalSearch:
    boundary, sign = section.boundary, surface.sign
    line = section.lines[0]
    if not line.is_resolved:
        is_lost = search.incumbent is None
        return replace(search, progress="stuck") if is_lost else replace(search, boundary=None, radius=SPREAD)
    stencil = None if search.incumbent is None else surface.runs.stencils[search.incumbent]
    is_low = stencil is not None and boundary.is_low(surface.sign, surface.centre_of(stencil), stencil.g)
    if boundary.is_line and not line.jumps:  # g is smooth after all, and the search goes on with differences
        resumed = replace(
            search, boundary=None, rejected=search.rejected + 1, radius=min(search.radius, boundary.reach)
        )
        onwards = line.base + line.low * boundary.normal
        return resumed if is_low else replace(resumed, incumbent=None, estimate=None, target=onwards, radius=AFRESH)
    if boundary.is_line:
        planar = replace(boundary, level=COLLAPSED) if sign * line.ends[1] == -np.inf else boundary
        planar = planar.moved(section.crossing, boundary.normal, SPREAD)
        incumbent = search.incumbent if is_low else None
        return replace(search, boundary=planar, incumbent=incumbent, estimate=None, radius=LONGEST_MOVE, trials=0)
    return _moved(surface, search, section)


def _moved(surface: Surface, search: LocalSearch, section: Section) -> LocalSearch:
    """There is no merit on either side of a jump, so the trust region shrinks when the moves do not."""
    here, sign, models = section.crossing, surface.sign, []
    forms: tuple[Form, ...] = ()
    slope, level = float(np.nan_to_num(abs(surface.g_at_origin), posinf=1.0)) / length(here), 0.0
    if search.incumbent is not None:
        fit = alone(surface, [surface.runs.stencils[search.incumbent]], here)
        forms, models = (form_of(surface, fit),), [fit.measured]
        slope, level = WALL * fit.evidence.slope, surface.objective.level(float(fit.measured.value(here)))
    piece = section.piece(level, slope)
    solution = solve([*models, piece], surface.objective, here, search.radius)
    if len(models) not in solution.active:
        return replace(search, boundary=None, estimate=None, radius=AFRESH, rejected=search.rejected + 1)
    smooth = [surface.centre_of(surface.runs.stencils[form.stencil]) for form in forms if 0 in solution.active]
    step = max(length(solution.v - v) for v in (here, *smooth))
    is_settled = solution.reached and step < SETTLED
    found = Estimate(solution, step, forms, on_boundary=True)
    if is_settled or search.trials >= MOST_MOVES:
        return replace(search, estimate=found, progress="converged" if is_settled else "stuck")
    is_shrinking = (
        search.estimate is None or step < SHRINKING * search.estimate.step or not search.estimate.solution.reached
    )
    boundary = section.boundary.moved(solution.v, -sign * unit(solution.gradients[-1]), PRECISION + MOVE_ERROR * step)
    radius = search.radius if is_shrinking else max(step / 2, SETTLED)
    return replace(search, estimate=found, boundary=boundary, radius=radius, trials=search.trials + 1)
