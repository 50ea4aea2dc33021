"""Further local searches that the search's own runs call for. The hunt for other modes is the surrogate's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.findings import reach_of
from reliability_dask.methods.form.search.confirmation import slack_of
from reliability_dask.methods.form.search.iteration import iterate
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.pieces import MOST_NEAREST, tangent_planes
from reliability_dask.methods.form.search.requests import Arrival, RunRequest
from reliability_dask.methods.form.search.surface import SAME_PLACE, SAMPLE, Surface
from reliability_dask.numerics.differences.space import length, lengths
from reliability_dask.records.arrays import Vector

TANGENT_ERROR = 1.4  # a distant tangent plane can overstate a β by this factor
FIRST_STEP = 0.25  # of a start's distance, plus one: it lies near the surface, and a longer step could leave its mode
RING_RADII, RING_RUNS = (3.5, 7.0, 14.0), 12


def at(surface: Surface, v: Vector) -> LocalSearch:
    v = surface.objective.onto(v) if v.any() else v
    return begun(surface, LocalSearch(v, v, 1 + FIRST_STEP * length(v)))


def begun(surface: Surface, search: LocalSearch) -> LocalSearch:
    """What is already known at its start costs it no round."""
    for number, stencil in enumerate(surface.runs.stencils):
        if length(surface.centre_of(stencil) - search.start) < SAME_PLACE:
            return iterate(surface, search, [Arrival(search.start, stencil.g, number)])
    if np.isinf(g := surface.runs.value_at(search.start)):
        return iterate(surface, search, [Arrival(search.start, g)])
    return search


def of_pieces(surface: Surface, lead: Estimate | None, searches: Sequence[LocalSearch]) -> list[LocalSearch]:
    """For each piece that could come near the answer and has no search, from the stencil that makes it look nearest.

    The first few are followed for what they add to the probability. Any more must be able to beat the answer.
    """
    table, stencils = surface.runs.pieces, surface.runs.stencils
    if table is None or not surface.shows_pieces or not stencils or lead is None:
        return []
    level, radius = surface.objective.level(lead.solution.g), lead.solution.radius
    planes = (tangent_planes(surface.space, each, table.of_stencil(each)) for each in stencils)
    betas = np.array([(surface.sign * at_origin - level) / lengths(gradients) for at_origin, gradients in planes])
    betas[~np.isfinite(betas)] = np.inf
    nearest, followed = betas.min(axis=0), {each.piece for each in searches}
    ranked = np.argsort(nearest)
    reaches = TANGENT_ERROR * np.where(np.arange(len(ranked)) < MOST_NEAREST, reach_of(radius), radius)
    pieces = [piece for piece in ranked[nearest[ranked] < reaches].tolist() if piece not in followed]
    places = [surface.centre_of(stencils[betas[:, piece].argmin()]) for piece in pieces]
    return [begun(surface, LocalSearch(v, v, piece=piece)) for piece, v in zip(pieces, places, strict=True)]


def refuting_run(surface: Surface, lead: Estimate) -> Vector | None:
    """The best run, if it is a better answer than the search's."""
    if (run := surface.best_run()) is None:
        return None
    v, answer, level = surface.runs.v[run], lead.solution, surface.objective.level
    gain = answer.radius - length(v) + (level(answer.g) - level(surface.runs.g[run])) / answer.slope
    return v if gain > slack_of(surface, lead) else None


def from_best_run(surface: Surface, lead: Estimate | None, searches: Sequence[LocalSearch]) -> LocalSearch | None:
    """Once no search is open: from a run that refutes the answer or, with no answer, from the most promising."""
    if any(each.progress == "open" for each in searches):
        return None
    runs, best = surface.runs, surface.best_run()
    if lead is not None:
        places = [refuting_run(surface, lead)]
    else:
        origin, heights = np.zeros(surface.space.size), surface.sign * runs.g
        is_lower = (runs.kinds == SAMPLE) & ~(heights >= surface.sign * surface.g_at_origin) & ~np.isnan(heights)
        places = [None if best is None else runs.v[best], origin if np.isfinite(runs.value_at(origin)) else None]
        places += list(runs.v[is_lower][np.argsort(heights[is_lower])[:2]])
    new = (v for v in places if v is not None and all(length(v - each.start) > SAME_PLACE for each in searches))
    return next((LocalSearch(v, v, 1 + FIRST_STEP * length(v)) if v.any() else LocalSearch(v, v) for v in new), None)


def ring(surface: Surface, width: int) -> list[RunRequest]:
    """Where g is level or has no value, runs in opposite pairs of directions look for a start, ever farther out."""
    ways = np.random.default_rng(0).standard_normal((RING_RUNS // 2, surface.space.size))
    ways = np.unique(np.vstack([ways, -ways]) / np.tile(lengths(ways), 2)[:, None], axis=0)
    radii = RING_RADII[: None if surface.runs.stencils else 1] if surface.objective.radius is None else [0.0]
    for radius in (surface.objective.radius or each for each in radii):
        missing = [v for v in radius * ways if surface.runs.run_at(v) is None]
        if missing and radius:
            return [replace(RunRequest(np.array(missing[: max(width, RING_RUNS // 3)])), kind=SAMPLE)]
    return []
