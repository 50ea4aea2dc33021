"""One iteration of a local search: the ratio test on what came back, then a new estimate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.derivatives.space import FARTHEST, length
from reliability_dask.methods.search import convergence, following
from reliability_dask.methods.search.archive import SAME_PLACE, TOLERANCE_BETA, Surface
from reliability_dask.methods.search.estimating import SHORT, estimate
from reliability_dask.methods.search.local import Estimate, LocalSearch, Progress
from reliability_dask.methods.search.requests import Arrival
from reliability_dask.records.arrays import Vector

POOR, GOOD, SHRINK = 0.25, 0.7, 0.5  # the usual bounds on the ratio of actual to predicted gain, and the usual factor
LEAST_RADIUS = 0.004  # about a difference step
MOST_REJECTED = 14
LEAST_PENALTY, MOST_PENALTY = 1.5, 100.0  # times the multiplier of a plane, which is β
LEVELLED_RADIUS, LEVELLED_REACH = 3.0, 200.0  # this far out, with zero this many slopes away, g has levelled off


def iterate(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    if search.boundary is None and arrivals and search.incumbent is None:
        search = _begun(surface, search, arrivals)
    elif search.boundary is None and arrivals:
        aimed = min(arrivals, key=lambda each: length(each.v - search.target))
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
    return replace(search, estimate=found, progress=progress)


def _is_stuck(surface: Surface, search: LocalSearch, found: Estimate) -> bool:
    if search.radius < LEAST_RADIUS or search.rejected >= MOST_REJECTED or not np.isfinite(found.step):
        return True
    solution = found.solution
    has_levelled = (
        surface.objective.radius is None and solution.radius > LEVELLED_RADIUS and found.height > LEVELLED_REACH
    )
    return not solution.reached and (has_levelled or found.step < LEAST_RADIUS / 2 or solution.radius > FARTHEST - 1)


def _has_slope(surface: Surface, arrival: Arrival) -> bool:
    return arrival.stencil is not None and surface.runs.stencils[arrival.stencil].slope > 0


def _begun(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    nearest = min(arrivals, key=lambda each: (not _has_slope(surface, each), length(each.v - search.target)))
    if _has_slope(surface, nearest):
        return replace(search, incumbent=nearest.stencil)
    return following.without_gradient(surface, search, nearest.v, nearest.g)


def _judged(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    assert search.incumbent is not None and search.estimate is not None
    found, stencil = search.estimate, surface.runs.stencils[search.incumbent]
    centre, aim = surface.centre_of(stencil), found.solution
    merit = _Merit(surface, found, centre)
    sloping = [each for each in arrivals if _has_slope(surface, each)]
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
        return replace(search, radius=radius, rejected=rejected, trials=search.trials if is_trial else 0)
    if not sloping:
        return search
    ratio = np.divide(gain, before - merit.of(aim.v, found.predicted)) if gain < np.inf else GOOD
    radius = max(search.radius, 2 * stride) if ratio > GOOD else stride if ratio > POOR else SHRINK * stride
    radius = max(radius, min(search.radius, SHORT)) if is_level or stride < SAME_PLACE else radius
    is_idle = not gain > 0 or (is_level and stride > GOOD * search.stride > 0)
    rejected = search.rejected + (is_idle and search.progress == "open")
    return replace(search, incumbent=best.stencil, stride=stride, radius=radius, trials=0, rejected=rejected)


class _Merit:
    """The objective with an exact penalty on the height, which is taken as a distance."""

    def __init__(self, surface: Surface, found: Estimate, centre: Vector) -> None:
        self.surface, self.found, self.centre = surface, found, centre
        aim, is_form = found.solution, surface.objective.radius is None
        self.scale = aim.slope if is_form else 1.0
        reach, needed = (
            max(length(centre), aim.radius),
            (aim.v @ aim.v - centre @ centre) / max(found.height - max(found.predicted, 0.0), SAME_PLACE),
        )
        # Large enough that reaching the surface pays, and that the origin is never the better point
        at_origin = centre @ centre * (found.unit or 0.0) / (abs(surface.g_at_origin) or np.inf)
        self.penalty = max(LEAST_PENALTY * reach, min(needed, MOST_PENALTY * reach) * (found.height > 0), at_origin)
        blur = TOLERANCE_BETA + 3 * surface.noise.level / aim.slope
        self.slack = blur * (self.penalty if is_form else aim.slope / (found.unit or 1.0))

    def of(self, v: Vector, height: float) -> float:
        return float(np.nan_to_num(self.surface.objective.merit(v, height, self.penalty), nan=np.inf, posinf=np.inf))

    def own_height(self, arrival: Arrival, v: Vector) -> float:
        gradient = self.surface.space.by_v(self.surface.runs.stencils[arrival.stencil or 0].gradient)
        unit = length(gradient) if self.surface.objective.radius is None else 1.0
        return self.surface.sign * (arrival.g + gradient @ (v - arrival.v)) / unit

    def of_incumbent(self, stencil: int) -> float:
        if self.found.unit is None:
            return self.of(self.centre, self.found.height)
        return self.of_arrival(Arrival(self.centre, self.surface.runs.stencils[stencil].g, stencil))

    def of_arrival(self, arrival: Arrival) -> float:
        """A stencil just beside the surface is as good as the point of the surface beside it."""
        surface = self.surface
        if surface.objective.radius is None and _has_slope(surface, arrival):
            gradient = surface.space.by_v(surface.runs.stencils[arrival.stencil or 0].gradient)
            move = -arrival.g * gradient / (gradient @ gradient)
            if length(move) < SHORT:
                return self.of(arrival.v + move, length(move) ** 2)
        height = surface.sign * arrival.g / (self.found.unit or self.scale)
        return self.of(arrival.v, height) if np.isfinite(height) else np.inf
