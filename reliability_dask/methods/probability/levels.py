"""The way to an event that few samples have shown: through ever lower levels of g, as in the cross-entropy method."""

import numpy as np

from reliability_dask.methods.probability.adaptation import effective_count
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain

TRIED_SHARES = np.linspace(0.02, 0.7, 35)  # of a batch, below a level; more would be no progress
HEAVIEST_CAPPED = 3  # so that one chance weight does not send the level back up
NEGLIGIBLE, IMPOSSIBLE = 1e-9, 1e-30  # the probability of a level: where a slow fall of g, or any, is given up
SLOW_FALL = 0.05  # of what remains of the height, in one batch
MOST_IDLE = 4  # batches that bring the level no lower


@plain
class Level:
    height: float = np.inf
    bound: float = 1.0  # on the probability of a height up to that, and so of the event, at 95%
    idle: int = 0
    is_settled: bool = False  # g has stopped falling, far short of the event

    def after(self, height: float | None, bound: float) -> "Level":
        if height is None or height >= self.height:
            return Level(self.height, self.bound, self.idle + 1, self.idle + 1 >= MOST_IDLE)
        is_slow = self.height - height < SLOW_FALL * height
        return Level(height, min(bound, self.bound), 0, bound < (NEGLIGIBLE if is_slow else IMPOSSIBLE))


@plain
class Low:
    """The pilots' samples below the latest level."""

    v: Matrix
    weights: Vector
    heights: Vector

    def plus(self, other: "Low") -> "Low":
        return Low(np.vstack([self.v, other.v]), np.r_[self.weights, other.weights], np.r_[self.heights, other.heights])

    def below(self, height: float) -> "Low":
        kept = self.heights <= height
        return Low(self.v[kept], self.weights[kept], self.heights[kept])


def has_weight(weights: Vector, count: float) -> bool:
    """Whether these samples are enough to fit a density to."""
    if len(weights) < max(count, HEAVIEST_CAPPED + 1):
        return False
    return effective_count(np.minimum(weights, np.sort(weights)[-HEAVIEST_CAPPED])) >= count


def lowest_level(samples: Low, count: float) -> float | None:
    """The least height, not below 0, under which the samples have this effective count. None on a plateau of g."""
    heights, weights = samples.heights, samples.weights
    if has_weight(weights[heights <= 0], count):
        return 0.0
    known = np.sort(heights[~np.isnan(heights)])
    for level in np.unique(known[(TRIED_SHARES * len(known)).astype(int)]) if len(known) else ():
        below = heights <= level
        if level > 0 and below.sum() <= TRIED_SHARES[-1] * len(known) + 1 and has_weight(weights[below], count):
            return float(level)
    return None
