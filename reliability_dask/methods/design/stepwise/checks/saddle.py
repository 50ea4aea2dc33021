"""Whether an answer is a minimum along the surface.

The whole Hessian settles it. Where that is dear, probes on the sphere bound the curvature that the model lacks.
Only if that could hide a saddle does a gradient to one side show in which direction, as a step of the power method.
"""

from dataclasses import replace

import numpy as np

from reliability_dask.methods.design.stepwise.checks.confirmation import BRACKET, slack_of
from reliability_dask.methods.design.stepwise.checks.verdict import Verdict
from reliability_dask.methods.form.search.convergence import AT_HAND, PROBE_DISTANCE
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.requests import Packer, RunRequest
from reliability_dask.methods.form.search.surface import PROBE, SAME_PLACE, SPARE, Surface
from reliability_dask.numerics.differences.noise import curvature_error
from reliability_dask.numerics.differences.space import along_sphere, length, lengths, unit
from reliability_dask.numerics.differences.stencil import FORWARD, FULL
from reliability_dask.records.arrays import Mask, Matrix, Vector

MOST_PROBES = 8
CAUTION = 1.8  # a few probes may all but miss the one direction that matters
CHEAP_HESSIAN = 3  # gradients: up to this, the Hessian is the better buy


def check(surface: Surface, found: Estimate, packer: Packer, owner: int) -> Verdict:
    solution, runs, size = found.solution, surface.runs, surface.space.size
    if size == 1 or solution.radius < AT_HAND:
        return Verdict("passed", "There can be none here.")
    if not found.is_smooth:
        if len(solution.active) >= size:
            return Verdict("passed", "The corner holds the point in every direction.")
        return Verdict("skipped", "Not looked for along a corner's edge, a jump or the edge of collapse.")
    if found.is_full:
        return Verdict("passed", "The full Hessian shows a minimum.")
    if not surface.settings.verify:
        return Verdict("skipped", "Not looked for, since verify = false.")
    if len(more := wanted_probes(surface, solution.v)):
        return Verdict(needs=[more])
    asked = _probes_of(surface, solution.v)
    back = asked & ~np.isnan(runs.g)
    if starts := _downhill(surface, found, back):
        return Verdict(starts=starts)
    if back.sum() >= probe_count(size) and _is_cleared(surface, found, back):
        return Verdict("passed", "Probes along the surface show that it bends too little for a saddle.")
    has_tried = any(
        each.order == FULL and length(surface.centre_of(each) - solution.v) < BRACKET for each in runs.stencils
    )
    if not has_tried and packer.cost(FULL) <= max(2 * packer.width, (CHEAP_HESSIAN + 1) * packer.cost(FORWARD)):
        return Verdict(needs=[replace(_hessian(surface, found), purpose="checks", owner=owner)])
    return _along_steepest(surface, found, int(asked.sum() - back.sum()))


def least_margin(surface: Surface, found: Estimate) -> float:
    """The Lagrangian's least curvature, or failing that what the probes show of it. It is 0 where all points tie."""
    solution, runs = found.solution, surface.runs
    which = _probes_of(surface, solution.v) & np.isfinite(runs.g)
    if found.is_full or not which.any():
        return solution.margin if found.is_full else np.inf
    heights = surface.sign * runs.g[which] / solution.slope + lengths(runs.v[which]) - solution.radius
    return float(np.median(np.abs(heights) * 2 * solution.radius / lengths(runs.v[which] - solution.v) ** 2))


def wanted_probes(surface: Surface, v: Vector) -> RunRequest:
    count = max(0, probe_count(len(v)) - _probes_of(surface, v).sum())
    return RunRequest(_probes(v, count, seed=len(surface.runs.g)), PROBE, "checks")


def probe_count(size: int) -> int:
    return min(MOST_PROBES, max(0, 2 * size - 3))


def _probes(v: Vector, count: int, seed: int) -> Matrix:
    return along_sphere(v, np.random.default_rng(seed).standard_normal((count, len(v))), PROBE_DISTANCE)


def _probes_of(surface: Surface, v: Vector) -> Mask:
    distances = lengths(surface.runs.v - v) / min(PROBE_DISTANCE, length(v))
    return (surface.runs.kinds == PROBE) & (np.abs(distances - 1) < 0.5)


def _is_cleared(surface: Surface, found: Estimate, which: Mask) -> bool:
    """Over random directions, the spread of curvatures is about ‖H‖/n, and no eigenvalue is larger than ‖H‖."""
    solution, v = found.solution, surface.runs.v[which]
    errors = surface.sign * (surface.runs.g[which] - found.forms[0].model(surface).value(v))
    curvatures = 2 * errors / (lengths(v - solution.v) ** 2 * solution.slope)
    spread = np.sqrt(np.mean((curvatures - max(0.0, curvatures.min())) ** 2))
    return bool(solution.margin > solution.radius * CAUTION * (surface.space.size - 1) * spread)


def _downhill(surface: Surface, found: Estimate, which: Mask) -> list[LocalSearch]:
    """A start beyond the run that lies lowest, if that is below the answer's level when brought onto its sphere."""
    solution, which = found.solution, which & (np.abs(lengths(surface.runs.v) - found.solution.radius) < AT_HAND)
    v, model = surface.runs.v[which], found.forms[0].model(surface)
    g = surface.runs.g[which] - model.value(v) + model.value(v * (solution.radius / lengths(v))[:, None])
    heights = (surface.sign * g - surface.objective.level(solution.g)) / solution.slope
    if not heights.min(initial=0.0) < -slack_of(surface, found):
        return []
    start = along_sphere(solution.v, v[[heights.argmin()]], 2 * PROBE_DISTANCE)[0]
    return [LocalSearch(start, start, solution.radius)]


def _hessian(surface: Surface, found: Estimate) -> RunRequest:
    """The last stencil is filled in, where it is near enough and its steps are long enough for the noise."""
    stencil = surface.runs.stencils[found.forms[0].stencil]
    if found.step < BRACKET and curvature_error(stencil.steps, surface.noise.level).max() < AT_HAND * stencil.slope:
        return RunRequest(stencil.raised(FULL), about=found.forms[0].stencil)
    return RunRequest(surface.stencil_at(found.solution.v, FULL, stencil.slope))


def _along_steepest(surface: Surface, found: Estimate, crashed: int) -> Verdict:
    solution, runs = found.solution, surface.runs
    place = _probes(solution.v, 1, seed=0)[0] + AT_HAND * unit(solution.v)
    if runs.run_at(place) is None:
        stencil = surface.stencil_at(place, surface.least_order(solution.slope), solution.slope)
        return Verdict(needs=[RunRequest(stencil, purpose="checks")])
    beside = min(runs.stencils, key=lambda each: length(surface.centre_of(each) - place))
    if length(surface.centre_of(beside) - place) < AT_HAND:
        error = surface.space.by_v(beside.gradient) - found.forms[0].model(surface).expansion(place)[1]
        error += AT_HAND**2 * solution.slope * (place - solution.v)  # a direction, should the model be exact
        ends = along_sphere(solution.v, np.array([error, -error]), PROBE_DISTANCE)
        if runs.run_at(ends[0]) is None:
            return Verdict(needs=[RunRequest(ends, SPARE, "checks")])
        which = (lengths(runs.v - ends[:, None]).min(axis=0) < SAME_PLACE) & ~np.isnan(runs.g)
        if starts := _downhill(surface, found, which):
            return Verdict(starts=starts)
        if which.any():
            return Verdict(
                "passed", "Probes, and runs along the direction in which the surface bends most, found none."
            )
    detail = f"The runs that were to look for one gave no value, among them {crashed} of the probes."
    warning = "Runs beside the design point failed, so it may be a saddle and β too large. Make the model run there."
    return Verdict("inconclusive", detail, warning)
