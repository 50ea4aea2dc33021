"""Whether a search that has gone very far out has passed a narrow ridge of failure on its way, as of a resonance.

The sample at the answer's own radius would be too sparse to meet one. With two variables, a ring at a usual β can.
"""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.design.stepwise.checks.rescue import SAME_BASIN
from reliability_dask.methods.design.stepwise.checks.sphere import ON_CIRCLE, SAME_RAY, Sphere
from reliability_dask.methods.design.stepwise.checks.verdict import Verdict
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.surface import SAME_PLACE, SAMPLE, Surface
from reliability_dask.numerics.differences.space import length, lengths, unit

FAR = 2.0  # times the ring's radius, from where the sphere sample leaves gaps of several standard deviations
ON_RING = 2 * ON_CIRCLE  # directions: a flank shows about half a standard deviation from its peak
NEIGHBOURS = np.cos(1.5 * 2 * np.pi / ON_RING)  # the cosine within which a run has only the next one on each side
FIRST_STEP = 1.0  # from a flank, a longer one would jump the ridge


def check(surface: Surface, search: LocalSearch, searches: Sequence[LocalSearch]) -> Verdict | None:
    """A start from each local minimum of the ring that lies another way, or would fail sooner. Else None."""
    found, runs, ring = search.estimate, surface.runs, Sphere(surface, None)
    if surface.space.size != 2 or surface.objective.radius is not None or not found or search.incumbent is None:
        return None
    if found.distance < FAR * ring.near or length(runs.stencils[search.incumbent].z[0]) < ring.near:
        return None
    is_on = (runs.kinds == SAMPLE) & (np.abs(lengths(runs.v) / ring.near - 1) < 1 - SAME_RAY)
    if len(missing := ring.missing(ring.directions(0, ON_RING), ring.near, is_on)):
        return Verdict(needs=[missing])
    v, heights = runs.v[is_on], runs.g[is_on] / surface.g_at_origin
    is_lowest = ~((v @ v.T > NEIGHBOURS * ring.near**2) & (heights < heights[:, None])).any(axis=1)
    is_elsewhere = v @ unit(found.solution.v) < SAME_BASIN * ring.near
    chosen = np.flatnonzero(is_lowest & (heights < np.where(is_elsewhere, 1.0, 1 - ring.near / found.distance)))
    places = v[chosen[np.argsort(heights[chosen])]]
    new = (each for each in places if all(length(each - other.start) > SAME_PLACE for other in searches))
    starts = [LocalSearch(each, each, FIRST_STEP) for each in new]
    return Verdict.unsettled(starts=starts) if starts else None
