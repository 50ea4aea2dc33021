"""An answer lies on a model, beside the last stencil. A kink between the two would make it false.

That is the rule, not the exception, where g is the larger of two margins in different units: the large one governs
right up to its own zero, and hides that the other has yet to fail. So a run on the answer's far side has to agree.
"""

import numpy as np

from reliability_dask.methods.form.search.convergence import AT_HAND, noise_errors
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.requests import RunRequest
from reliability_dask.methods.form.search.surface import (
    CENTRE,
    CONFIRMATION,
    SAME_PLACE,
    SPARE,
    TOLERANCE_BETA,
    Surface,
)
from reliability_dask.numerics.differences.noise import SURE
from reliability_dask.numerics.differences.space import length, lengths, tangents_to, unit
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.result import Check, reported

BRACKET = 0.15  # from a new stencil to the runs around it; also the longest leap that needs no run beyond its end
FARTHEST_AGREEMENT = 0.6  # a run farther from the answer says nothing of it
MOST_FOR_TANGENTS = 8  # variables
DEEPEST = 2.5  # a run one slack beyond the answer that fails by this many shows that the surface lies nearer
SHARPEST_WEDGE = 5.0  # slacks from a corner to where every side fails by one
ONWARDS, ONWARDS_RADIUS = 0.08, 1.5  # beyond a kink, for a stencil to see that side alone; and that search's radius
AGREEMENT = 0.25  # of a run's depth beyond the surface: an error within this leaves the crossing where it was thought
PAST = 0.75  # of a leap: a run so far along it would have met any kink that matters
ROUGH, ROUGH_LEAP = 0.3, 10.0  # with this misfit a kink may be near, and a leap of so many slacks needs a run beyond it
LOOSEST = 0.1  # in β: a looser tolerance, or none, is no licence for a false answer


def wanted(surface: Surface, found: Estimate) -> list[RunRequest]:
    is_confirmed = _own_run(surface, found) is not None or _is_shown_by_others(surface, found)
    return [] if is_confirmed else [run_for(surface, found)]


def refutation(surface: Surface, search: LocalSearch) -> LocalSearch | None:
    """If the confirming run disagrees with the answer: a search from just beyond the kink."""
    if (found := search.estimate) is None or not _is_due(search, found) or (run := _own_run(surface, found)) is None:
        return None
    solution, slack, runs = found.solution, slack_of(surface, found), surface.runs
    v, excess = runs.v[run], (surface.sign * runs.g[run] - surface.objective.level(solution.g)) / solution.slope
    if surface.objective.radius is None:  # more than the leap could have missed by is a jump at failure, and no error
        is_false = excess > 0 or (found.is_smooth and DEEPEST * slack < -excess < found.step / 2)
        is_false = is_false and (found.is_smooth or not _fails_beside(surface, found, slack))
    else:  # the run may stand a little way up the valley's side
        rise = (surface.sign * solution.gradients[solution.active] @ (v - solution.v)).max() / solution.slope
        is_false = excess > slack + rise + max(solution.margin, 0.0) * length(v - solution.v) ** 2 / solution.radius
    if not is_false:
        return None
    behind = surface.centre_of(runs.stencils[found.forms[0].stencil]) if found.is_smooth else solution.v
    onwards = surface.objective.onto(v + ONWARDS * unit(v - behind))
    return LocalSearch(onwards, onwards, ONWARDS_RADIUS, rejected=search.rejected + 1)


def check(surface: Surface, found: Estimate) -> Check:
    run = _own_run(surface, found)
    if run is not None and np.isnan(surface.runs.g[run]):
        detail = "The run that was to confirm the design point gave no value, so it rests on the local model alone."
        return reported("confirming run", "inconclusive", detail)
    return reported("confirming run", "passed", "The runs at the design point, or around it, agree with it.")


def _is_due(search: LocalSearch, found: Estimate) -> bool:
    """A corner's confirming run goes out with its stencils, before the search has converged."""
    if search.progress == "open":
        return found.is_hidden_corner and length(search.target - found.solution.v) < AT_HAND
    return search.progress == "converged"


def _own_run(surface: Surface, found: Estimate) -> int | None:
    solution, runs = found.solution, surface.runs
    if not (is_own := runs.kinds == CONFIRMATION).any():
        return None
    offsets = runs.v - run_for(surface, found).v[0]
    is_own &= lengths(offsets) < AT_HAND
    if surface.objective.radius is None:
        normals = solution.gradients[solution.active] / lengths(solution.gradients[solution.active])[:, None]
        is_own &= (np.abs(offsets @ normals.T) < slack_of(surface, found) / 2).all(axis=1)
    return int(np.flatnonzero(is_own)[-1]) if is_own.any() else None


def _is_shown_by_others(surface: Surface, found: Estimate) -> bool:
    if found.is_smooth:
        return _is_agreed(surface, found, slack_of(surface, found))
    return surface.objective.radius is None and _fails_beside(surface, found, slack_of(surface, found))


def slack_of(surface: Surface, found: Estimate) -> float:
    """In units of β."""
    return min(max(surface.tolerance_beta, TOLERANCE_BETA), LOOSEST) + SURE * noise_errors(surface, found)[1]


def run_for(surface: Surface, found: Estimate) -> RunRequest:
    """Just beyond every active piece, where g has to fail."""
    gradients = found.solution.gradients[found.solution.active]
    normals = gradients / lengths(gradients)[:, None]
    inwards = -surface.sign * (normals[0] if len(normals) == 1 else np.linalg.pinv(normals).sum(axis=1))
    move = slack_of(surface, found) * min(length(inwards), SHARPEST_WEDGE) * unit(inwards)
    return RunRequest(surface.objective.onto(found.solution.v + move)[None], CONFIRMATION, "checks")


def brackets(surface: Surface, v: Vector, outwards: Vector) -> tuple[RunRequest, RunRequest]:
    """Runs around the next stencil, which confirm its answer in the same round: the two most useful, and the rest."""
    tangents = 2 * tangents_to(outwards)[: None if len(v) <= MOST_FOR_TANGENTS else 0]
    ways = np.vstack([outwards, 3 * outwards, tangents]) if surface.objective.radius is None else tangents
    places = surface.objective.onto(v + BRACKET * np.stack([ways, -ways], axis=1).reshape(-1, len(v)))
    return RunRequest(places[:2], SPARE, "checks"), RunRequest(places[2:], SPARE, "checks")


def misses_around(surface: Surface, found: Estimate) -> tuple[np.ndarray, Vector, Vector]:
    """The other runs near the answer, nearest first; the heights that its stencil predicts there; and their errors."""
    runs, solution, stencil = surface.runs, found.solution, surface.runs.stencils[found.forms[0].stencil]
    distances, reach = lengths(runs.v - solution.v), lengths(runs.v - surface.centre_of(stencil))
    near = np.flatnonzero(
        (distances < FARTHEST_AGREEMENT) & (runs.kinds <= CENTRE) & (reach > SAME_PLACE) & np.isfinite(runs.g)
    )
    if not len(near):
        return runs.v[near], distances[near], distances[near]
    near = near[np.argsort(distances[near])]
    predicted = found.forms[0].model(surface).value(runs.v[near])
    blur = SURE * surface.noise.level * (1 + reach[near] / stencil.steps.min())
    misses = np.maximum(np.abs(runs.g[near] - predicted) - blur, 0.0)
    return runs.v[near], surface.sign * predicted / solution.slope, misses / solution.slope


def _fails_beside(surface: Surface, found: Estimate, slack: float) -> bool:
    runs, solution = surface.runs, found.solution
    is_near = (lengths(runs.v - solution.v) < AT_HAND + slack) & (lengths(runs.v) < solution.radius + 3 * slack)
    return bool((surface.sign * runs.g[is_near] <= 0).any())


def _is_agreed(surface: Surface, found: Estimate, slack: float) -> bool:
    """Whether known runs show that g fails next to the answer, and that no kink lies within a long leap."""
    solution, stencil, verifies = found.solution, surface.runs.stencils[found.forms[0].stencil], surface.settings.verify
    v, heights, misses = misses_around(surface, found)
    # However little a run is short of failing, that may be a long way in another margin's units.
    short = SAME_PLACE + SURE * noise_errors(surface, found)[1] if verifies else slack / 2
    if surface.objective.radius is None and surface.sign * stencil.g / solution.slope >= short:
        beyond = np.flatnonzero(heights < short)[:1]
        if not (misses[beyond] < np.maximum(-AGREEMENT * heights[beyond], short * (heights[beyond] > -short))).any():
            return False
    if found.step < (ROUGH_LEAP * slack if found.misfit > ROUGH and verifies else BRACKET):
        return True
    centre = surface.centre_of(stencil)
    distances, along = lengths(v - centre), (v - centre) @ unit(solution.v - centre)
    past = np.flatnonzero(along > PAST * np.maximum(found.step, distances))[:1]
    # What a kink adds grows in proportion beyond it, so it is no more than this share at the answer.
    return bool((lengths(v - solution.v) < AT_HAND).any() or (misses * found.step / distances < slack)[past].any())
