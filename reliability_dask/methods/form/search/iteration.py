"""One iteration of a local search: the ratio test on what came back, then a new estimate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.search import convergence, following, intersection
from reliability_dask.methods.form.search.acceptance import judged
from reliability_dask.methods.form.search.estimating import estimate
from reliability_dask.methods.form.search.local import Estimate, LocalSearch, Progress
from reliability_dask.methods.form.search.requests import Arrival
from reliability_dask.methods.form.search.surface import Surface
from reliability_dask.numerics.differences.space import FARTHEST, length

LEAST_RADIUS = 0.004  # about a difference step
MOST_REJECTED = 14  # by then, halving has taken the first radius below that
# This far out, with zero this many slopes away, g has levelled off. Following it on would only spend runs.
LEVELLED_RADIUS, LEVELLED_REACH = 3.0, 200.0
NEARER = 0.7  # of a piece's step: another piece's stencil that is this near its answer saves it one of its own
LONG_STEP = 1.0  # beyond which a lone value changes a piece's estimate too little to pay for a fit


def iterate(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    if surface.shows_pieces:
        if search.piece is None and search.incumbent is None and search.boundary is None and arrivals:
            search = replace(search, piece=surface.runs.governing(arrivals[0].v))
        if not arrivals and _has_no_news(surface, search):
            return search
        surface = surface.of(search.piece)
        arrivals = [replace(each, g=surface.runs.value_at(each.v)) for each in arrivals]
        search = search if arrivals else _on_nearest_stencil(surface, search)
    search = _after_arrivals(surface, search, arrivals)
    if not search.is_alive or search.incumbent is None or search.boundary is not None:
        return search
    if search.progress == "converged" and not arrivals and surface.is_sharp(surface.runs.stencils[search.incumbent]):
        return search  # later runs could only confuse its model, and what would really beat it, the checks find
    found = (surface.shows_intersection and intersection.estimate(surface, search)) or estimate(surface, search)
    return replace(search, estimate=found, progress=_progress(surface, search, found), seen=len(surface.runs.stencils))


def _after_arrivals(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    if search.boundary is None and arrivals:
        if search.incumbent is None:
            search = _begun(surface, search, arrivals)
        else:
            aimed = min(arrivals, key=lambda each: length(each.v - search.target))
            search = following.after_step(surface, search, aimed) or judged(surface, search, arrivals)
    return search if search.boundary is None else following.along_boundary(surface, search, arrivals)


def _begun(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    nearest = min(arrivals, key=lambda each: (not each.has_slope(surface.runs), length(each.v - search.target)))
    if nearest.has_slope(surface.runs):
        return replace(search, incumbent=nearest.stencil)
    return following.without_gradient(surface, search, nearest.v, nearest.g)


def _has_no_news(surface: Surface, search: LocalSearch) -> bool:
    """Whether a piece waits its turn among many, with no new stencil since its last fit."""
    is_waiting = search.piece is not None and search.progress == "open" and search.boundary is None
    is_far = search.estimate is not None and search.estimate.step > LONG_STEP
    return is_waiting and is_far and search.seen == len(surface.runs.stencils)


def _on_nearest_stencil(surface: Surface, search: LocalSearch) -> LocalSearch:
    """A stencil that was run for one piece serves all the others."""
    if search.estimate is None or search.progress != "open" or search.boundary is not None or search.trials:
        return search
    aim = search.estimate.solution.v
    gaps = [length(surface.centre_of(each) - aim) if each.slope else np.inf for each in surface.runs.stencils]
    is_nearer = min(gaps) < NEARER * search.estimate.step
    return replace(search, incumbent=int(np.argmin(gaps)), stride=0.0) if is_nearer else search


def _progress(surface: Surface, search: LocalSearch, found: Estimate) -> Progress:
    if convergence.is_converged(surface, found, search.rejected):
        return "converged"
    if search.radius < LEAST_RADIUS or search.rejected >= MOST_REJECTED or not np.isfinite(found.step):
        return "stuck"
    solution, is_form = found.solution, surface.objective.radius is None
    has_levelled = is_form and solution.radius > LEVELLED_RADIUS and found.height > LEVELLED_REACH
    leads_nowhere = has_levelled or found.step < LEAST_RADIUS / 2 or solution.radius > FARTHEST - 1
    return "stuck" if leads_nowhere and not solution.reached else "open"
