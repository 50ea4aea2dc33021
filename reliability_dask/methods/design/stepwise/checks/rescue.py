"""With no answer in sight, the claim to refute is that there is no failure. Rings of runs look for it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.design.stepwise.checks.sphere import INSIDE, Sphere
from reliability_dask.methods.design.stepwise.checks.verdict import Verdict
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.surface import SAMPLE, Surface
from reliability_dask.numerics.differences.space import length, lengths, unit

RADII = (3.5, 7.0, 1.5, 14.0)  # the likeliest first
MOST_BLIND = 4  # searches, after which only a run that fails is worth one
SAME_BASIN = 0.85  # a cosine
FEWEST_RUNS = 4  # at a time


def check(surface: Surface, searches: Sequence[LocalSearch], width: int) -> Verdict:
    runs, sphere, origin = surface.runs, Sphere(surface, None), np.zeros(surface.space.size)
    alive, best = [each for each in searches if each.is_alive], surface.best_run()
    places = [] if best is None or len(searches) >= 2 * MOST_BLIND else [runs.v[best]]
    proofs = [LocalSearch(v, v) for v in places if all(each.is_hopeless(surface, length(v)) for each in alive)]
    if alive:
        return Verdict(starts=proofs)
    radii, heights = lengths(runs.v), surface.sign * runs.g
    tried = np.array([unit(each.start) for each in searches])
    is_start = (runs.kinds == SAMPLE) & ~np.isnan(heights) & ((runs.v @ tried.T).max(axis=1) < SAME_BASIN * radii)
    if surface.objective.radius is None and runs.stencils:
        progress = 1 - np.maximum(heights / abs(surface.g_at_origin), -1.0)
        is_start &= progress > (0 if len(searches) < MOST_BLIND else 1)
        heights = radii / progress
    elif len(searches) >= MOST_BLIND:
        is_start[:] = False
    starts = [*proofs, *(LocalSearch(v, v) for v in runs.v[is_start][np.argsort(heights[is_start])[:1]])]
    if np.isfinite(runs.value_at(origin)):
        starts.insert(len(proofs), LocalSearch(origin, origin))
    for radius in RADII[: len(RADII) if runs.stencils else 1] if surface.objective.radius is None else [sphere.beta]:
        ring = sphere.directions(0, sphere.count * (1 + (len(origin) == 2)))
        wanted = replace(sphere, v=radius * unit(ring[0])).missing(ring, radius, INSIDE * radii < radius)
        if len(wanted) and surface.objective.radius != 0:
            return Verdict(
                starts=starts,
                needs=[replace(wanted, wanted=wanted.v[: max(width, FEWEST_RUNS)], purpose="search")],
            )
    return Verdict(starts=starts)
