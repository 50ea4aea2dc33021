"""The ratio test: whether a step has paid, and what becomes of the trust region."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.search.branches import is_steep
from reliability_dask.methods.form.search.local import SHORT, Estimate, LocalSearch
from reliability_dask.methods.form.search.requests import Arrival
from reliability_dask.methods.form.search.surface import SAME_PLACE, TOLERANCE_BETA, Surface
from reliability_dask.numerics.differences.noise import SURE
from reliability_dask.numerics.differences.space import length
from reliability_dask.records.arrays import Vector

POOR, GOOD = 0.25, 0.7  # the usual bounds on the ratio of actual to predicted gain
SHRINK, GROW = 0.5, 2.0  # the usual factors
VALLEY_GROW, VALLEY_RADIUS = 3.0, 0.3  # a step across a narrow valley is short, and says nothing of one along it
PENALTY, MOST_PENALTY = 1.5, 100.0  # times the multiplier of a plane, which is β
ABOVE_FLOOR, BELOW_FLOOR = 2.0, 0.5  # either side of 1, so that a valley's merit is least where its floor is zero
FALL = 0.1  # of the slope: along a wedge towards its corner, g falls far more slowly than across it
STENCIL_SPAN = 4  # steps: a move within this is lost in the stencil's own errors
KINK_REACH = 1.0  # a lone value that goes wrong within this raises the suspicion of a kink, and not of curvature


class Merit:
    """The objective with an exact penalty on the height, which for FORM is taken as a distance."""

    def __init__(self, surface: Surface, found: Estimate, centre: Vector) -> None:
        self.surface, self.found, self.is_form = surface, found, surface.objective.radius is None
        aim = found.solution
        self.unit = found.unit or (aim.slope if self.is_form else 1.0)
        # Where a steep margin hides a flat one, a smaller penalty would make the origin the better point.
        at_origin = centre @ centre * (found.unit or 0.0) / (abs(surface.g_at_origin) or np.inf)
        # Where g levels off, a smaller one would favour a short step over the one that the model asks for.
        to_pay = (aim.v @ aim.v - centre @ centre) / max(found.height - max(found.predicted, 0.0), SAME_PLACE)
        reach = max(length(centre), aim.radius)
        self.penalty = max(PENALTY * reach, at_origin, min(to_pay, MOST_PENALTY * reach) * (found.height > 0))
        blur = TOLERANCE_BETA + SURE * surface.noise.level / aim.slope
        self.slack = blur * (self.penalty if self.is_form else aim.slope / self.unit)

    def of(self, v: Vector, height: float) -> float:
        if not np.isfinite(height):
            return np.inf
        if self.found.in_valley:  # a lower point of the same sphere is progress, even where both fail
            return length(v) + height * (ABOVE_FLOOR if height > 0 else BELOW_FLOOR)
        return float(self.surface.objective.merit(v, height, self.penalty))

    def of_run(self, run: Arrival) -> float:
        """A stencil just off the surface counts as the point beside it, or no step along a flat valley would pay."""
        runs, scales, v, g = self.surface.runs, self.found.scales, run.v, run.g
        if scales and runs.pieces and np.isfinite(g):
            values = runs.pieces.values[runs.rows[runs.run_at(v)], list(scales)]
            return self.of(v, np.nanmax(self.surface.sign * values / list(scales.values())))
        if self.is_form and run.has_slope(runs) and not self.found.in_valley:
            stencil = runs.stencils[run.stencil or 0]
            gradient = self.surface.space.by_v(stencil.gradient)
            reach = SHORT * (1 + is_steep(self.surface, stencil))  # a steep mode's stencil is put off the surface
            if length(move := -g * gradient / (gradient @ gradient)) < reach:
                return self.of(v + move, length(move) ** 2 * (1 + stencil.bend))
        return self.of(v, self.surface.sign * g / self.unit)

    def on_corner(self, v: Vector, sides: Sequence[Arrival]) -> float:
        """From the stencils beside it, each in its own units."""
        stencils = (self.surface.runs.stencils[each.stencil or 0] for each in sides)
        gradients = (self.surface.space.by_v(each.gradient) for each in stencils)
        heights = (
            self.surface.sign * (each.g + gradient @ (v - each.v)) / (length(gradient) if self.is_form else 1.0)
            for each, gradient in zip(sides, gradients, strict=True)
        )
        return self.of(v, max(heights))


def judged(surface: Surface, search: LocalSearch, arrivals: Sequence[Arrival]) -> LocalSearch:
    """The best stencil that came back becomes the incumbent, if it gains. A lone value can only reject the step."""
    assert search.incumbent is not None and search.estimate is not None
    found, stencil = search.estimate, surface.runs.stencils[search.incumbent]
    centre, among_sides = surface.centre_of(stencil), found.unit is None
    merit, sloping = Merit(surface, found, centre), [each for each in arrivals if each.has_slope(surface.runs)]
    incumbent = Arrival(centre, stencil.g, search.incumbent)
    before = merit.of(centre, found.height) if among_sides and merit.is_form else merit.of_run(incumbent)
    if sloping and among_sides:
        best = min(sloping, key=lambda each: length(each.v - search.target))
        after = merit.on_corner(search.target, sloping)
    else:
        best = min(sloping or arrivals, key=merit.of_run)
        after = merit.of_run(best)
    stride, gain = length(best.v - centre), before - after if before < np.inf else np.inf
    # Far from their corner, the sides' models misjudge the heights. A plain fall of g towards failure is progress.
    is_under_way = among_sides and merit.is_form and sloping and length(found.solution.v - best.v) > stride > SHORT
    if is_under_way and 0 < surface.sign * best.g < surface.sign * stencil.g - FALL * stencil.slope * stride:
        return replace(search, incumbent=best.stencil, stride=stride, radius=GROW * stride, trials=0)
    # So short a step to a model's answer changes the merit by less than it is known to.
    is_short = found.solution.reached and stride < max(SHORT, STENCIL_SPAN * stencil.steps.mean())
    is_level = stride < SAME_PLACE or (is_short and gain > -merit.slack)
    is_trial = bool(search.trials and not sloping)
    if not (gain > 0 or is_level) or not (sloping or is_trial):
        return _rejected(search, stride, is_trial=is_trial and not np.isnan(best.g))
    if is_trial:
        return search

    predicted = (before - merit.of(found.solution.v, found.predicted)) * min(1.0, np.divide(stride, found.step))
    radius = _radius(search, stride, np.divide(gain, predicted) if gain < np.inf else GOOD)
    radius = max(radius, min(search.radius, SHORT)) if is_level else radius
    # Level steps that do not shorten count as rejected, or they could go on for ever.
    is_idle = search.progress == "open" and (not gain > 0 or (is_level and stride > GOOD * search.stride > 0))
    return replace(
        search, incumbent=best.stencil, stride=stride, radius=radius, trials=0, rejected=search.rejected + is_idle
    )


def _rejected(search: LocalSearch, stride: float, *, is_trial: bool) -> LocalSearch:
    """A lone value is cheap and says less than a stencil, so it does not count in full."""
    search = replace(search, radius=SHRINK * min(stride, search.radius))
    if is_trial:
        return replace(search, rejected=max(search.rejected, int(stride < KINK_REACH)))
    return replace(search, rejected=search.rejected + 1, trials=0)


def _radius(search: LocalSearch, stride: float, ratio: float) -> float:
    if not ratio > GOOD:
        return stride if ratio > POOR else SHRINK * stride
    if search.estimate and search.estimate.in_valley:
        return max(search.radius, VALLEY_GROW * stride, VALLEY_RADIUS)
    return max(search.radius, GROW * stride)
