"""One iteration of a local search: the ratio test on what came back, then a new estimate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.derivatives.space import FARTHEST, length
from reliability_dask.methods.search import convergence, following
from reliability_dask.methods.search.archive import SAME_PLACE, Surface
from reliability_dask.methods.search.estimating import SHORT, estimate
from reliability_dask.methods.search.local import Estimate, LocalSearch, Progress
from reliability_dask.methods.search.merit import NARROW, Merit
from reliability_dask.methods.search.requests import Arrival

POOR, GOOD, SHRINK = 0.25, 0.7, 0.5  # the usual bounds on the ratio of actual to predicted gain, and the usual factor
LEAST_RADIUS = 0.004  # about a difference step
MOST_REJECTED = 14
LEVELLED_RADIUS, LEVELLED_REACH = 3.0, 200.0  # this far out, with zero this many slopes away, g has levelled off


def iterate(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    if surface.shows_pieces:
        if search.piece is None and search.incumbent is None and search.boundary is None and arrivals:
            search = replace(search, piece=surface.runs.governing(arrivals[0].v))
        surface = surface.of(search.piece)
        arrivals = [replace(each, g=surface.runs.value_at(each.v)) for each in arrivals]
        if (
            search.estimate
            and not (arrivals or search.boundary)
            and search.seen == len(surface.runs.stencils)
            and search.piece is not None
            and search.progress == "open"
            and search.estimate.step > 1
        ):
            return search  # it waits its turn among many, and a lone value has told it too little to pay for a fit
        search = search if arrivals else _on_nearest_stencil(surface, search)
    if search.boundary is None and arrivals and search.incumbent is None:
        search = _begun(surface, search, arrivals)
    elif search.boundary is None and arrivals:
        aimed = min(arrivals, key=lambda each: length(each.v - search.target))
        search = following.after_step(surface, search, aimed)
        if search.boundary is None:  # a shorter step beside it may have come near enough to show a jump
            search = following.after_step(surface, _judged(surface, search, arrivals), aimed)
    if search.boundary is not None:
        search = following.along_boundary(surface, search, arrivals)
    if not search.is_alive or search.incumbent is None or search.boundary is not None:
        return search
    stencil = surface.runs.stencils[search.incumbent]
    if search.progress == "converged" and not arrivals and surface.is_sharp(stencil):
        return search  # later runs could only confuse its model, and what would really beat it, the checks find
    found = estimate(surface, search)
    search = replace(search, radius=max(search.radius, found.step)) if found.unit is None else search
    progress: Progress = "converged" if convergence.is_converged(surface, found, search.rejected) else "open"
    if progress == "open" and _is_stuck(surface, search, found):
        progress = "stuck"
    return replace(search, estimate=found, progress=progress, seen=len(surface.runs.stencils))


def _on_nearest_stencil(surface: Surface, search: LocalSearch) -> LocalSearch:
    """A stencil that was run for one piece serves all the others."""
    if search.estimate is None or search.progress != "open" or search.boundary is not None or search.trials:
        return search
    aim = search.estimate.solution.v
    gaps = [length(surface.centre_of(each) - aim) if each.slope else np.inf for each in surface.runs.stencils]
    is_nearer = min(gaps) < GOOD * search.estimate.step
    return replace(search, incumbent=int(np.argmin(gaps)), stride=0.0) if is_nearer else search


def _is_stuck(surface: Surface, search: LocalSearch, found: Estimate) -> bool:
    if search.radius < LEAST_RADIUS or search.rejected >= MOST_REJECTED or not np.isfinite(found.step):
        return True
    solution = found.solution
    has_levelled = (
        surface.objective.radius is None and solution.radius > LEVELLED_RADIUS and found.height > LEVELLED_REACH
    )
    return not solution.reached and (has_levelled or found.step < LEAST_RADIUS / 2 or solution.radius > FARTHEST - 1)


def _begun(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    nearest = min(arrivals, key=lambda each: (not each.has_slope(surface.runs), length(each.v - search.target)))
    if nearest.has_slope(surface.runs):
        return replace(search, incumbent=nearest.stencil)
    return following.without_gradient(surface, search, nearest.v, nearest.g)


def _judged(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    assert search.incumbent is not None and search.estimate is not None
    found, stencil = search.estimate, surface.runs.stencils[search.incumbent]
    centre, aim = surface.centre_of(stencil), found.solution
    merit = Merit(surface, found, centre)
    sloping = [each for each in arrivals if each.has_slope(surface.runs)]
    if sloping and found.unit is None:
        best = min(sloping, key=lambda each: length(each.v - search.target))
        after = merit.of(search.target, max(merit.own_height(each, search.target) for each in sloping))
    else:
        best = min(sloping or arrivals, key=merit.of_arrival)
        after = merit.of_arrival(best)
    stride, before = length(best.v - centre), merit.of_incumbent(search.incumbent)
    gain = before - after if before < np.inf else np.inf
    # So short a step to a model's answer changes the merit by less than it is known to.
    is_level = aim.reached and stride < max(SHORT, 4 * stencil.steps.mean()) and gain > -merit.slack
    if not (gain > 0 or is_level or stride < SAME_PLACE) or not (sloping or search.trials):
        # A lone value is cheap and says less than a stencil, so it only raises the suspicion of a kink.
        is_trial = search.trials and not sloping and not np.isnan(best.g)
        rejected = max(search.rejected, int(stride < 1)) if is_trial else search.rejected + 1
        radius = SHRINK * min(stride, search.radius)
        line = np.array([centre, best.v]) if sloping and search.line is None and stride > 2 * NARROW else None
        return replace(search, radius=radius, rejected=rejected, trials=search.trials if is_trial else 0, line=line)
    if not sloping:
        return search
    ratio = (
        np.divide(gain, (before - merit.of(aim.v, found.predicted)) * min(1.0, np.divide(stride, found.step)))
        if gain < np.inf
        else GOOD
    )
    radius = max(search.radius, 2 * stride) if ratio > GOOD else stride if ratio > POOR else SHRINK * stride
    radius = max(radius, min(search.radius, SHORT)) if is_level or stride < SAME_PLACE else radius
    radius = max(NARROW, min(search.radius, stride)) if search.line is not None else radius
    is_idle = not gain > 0 or (is_level and stride > GOOD * search.stride > 0)
    rejected = search.rejected + (is_idle and search.progress == "open")
    return replace(search, incumbent=best.stencil, stride=stride, radius=radius, trials=0, rejected=rejected, line=None)
