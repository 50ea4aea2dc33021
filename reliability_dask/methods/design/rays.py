"""The sampled probability at designs near an analysed one, for failure that no design point describes.

It is directional simulation with common random numbers. Each failing sample of the estimate gives a ray from the
origin, which holds the χ² tail beyond the radius at which it meets the limit state.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaincc, ndtri

from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.sora import Approximation
from reliability_dask.methods.probability.estimate import ProbabilityEstimate
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.records.arrays import Vector

RAYS, BISECTIONS = 400, 12
BEYOND = 2.0  # in u: how far behind its sample a ray is followed
STEP = 0.2  # in units of position


def sampled_index(
    task: DesignProblem, model: Approximation, design: Vector, members: list[int], estimate: ProbabilityEstimate
) -> Callable[[Vector], Vector]:
    """Each radius is taken as linear in the design's position."""
    assert estimate.hits is not None
    space, t, weights = task.space, task.space.position(design), estimate.hits.weights
    v = estimate.hits.v[np.searchsorted(np.cumsum(weights), (np.arange(RAYS) + 0.5) / RAYS * weights.sum())]
    directions = v / lengths(v)[:, None]

    def radii(t: Vector) -> Vector:
        inner, outer = np.zeros(RAYS), lengths(v) + BEYOND
        for _ in range(BISECTIONS):
            middle = (inner + outer) / 2
            fails = model.g(space.relaxed(t), middle[:, None] * directions)[:, members].min(axis=1) <= 0
            inner, outer = np.where(fails, inner, middle), np.where(fails, middle, outer)
        return outer

    def tails(radii: Vector) -> Vector:
        return gammaincc(v.shape[1] / 2, np.maximum(radii, 0.0) ** 2 / 2)

    here, slopes = radii(t), []
    for axis in np.eye(space.size):
        ahead, behind = (np.clip(t + way * axis, space.t_low, space.t_high) for way in (STEP, -STEP))
        slopes.append((radii(ahead) - radii(behind)) / ((ahead - behind) @ axis or 1.0))
    shares = (estimate.result["failure_probability"] or 0.0) / RAYS / tails(here)

    def index(design: Vector) -> Vector:
        probability = shares @ tails(here + (space.position(design) - t) @ np.array(slopes))
        return -ndtri(np.clip([probability], 1e-300, 0.999))

    return index
