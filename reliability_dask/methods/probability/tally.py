"""The running sums of importance sampling and of line sampling."""

import numpy as np

from reliability_dask.methods.probability.estimate import Interval, interval_factor
from reliability_dask.records.arrays import Vector
from reliability_dask.records.plain import plain

FEWEST_HITS = 30
LARGEST_SHARE = 0.15  # of the estimate, for one sample
# Weights have a long tail, and a run of samples that misses it has too low a mean and too low a spread together. So the
# spread allows for one further sample that lies this many times as far above the mean as the heaviest.
UNSEEN = 1.5


@plain
class Tally:
    """Each sample contributes its weight if it lies in the event, and otherwise nothing."""

    count: int
    hits: Vector
    crashes: Vector  # the weights of the samples with no value

    def plus(self, count: int, hits: Vector, crashes: Vector) -> "Tally":
        return Tally(self.count + count, np.r_[self.hits, hits], np.r_[self.crashes, crashes])

    @property
    def mean(self) -> float:
        return float(self.hits.sum() / self.count) if self.count else 0.0

    @property
    def cov(self) -> float:
        if not self.mean or self.count < 2:
            return np.inf
        relative = self.hits / self.mean
        seen = max(0.0, (relative**2).sum() / self.count - 1) / (self.count - 1)
        return float(np.hypot(np.sqrt(seen), UNSEEN * (relative.max() - 1) / self.count))

    @property
    def is_steady(self) -> bool:
        """Whether enough samples share the estimate for its own spread to mean something."""
        return len(self.hits) >= FEWEST_HITS and bool(self.hits.max() <= LARGEST_SHARE * self.hits.sum())

    @property
    def upper(self) -> float:
        """Of the 95% interval; 0 with no hit."""
        return min(1.0, self.mean * interval_factor(self.cov))

    def with_crashes_as_hits(self) -> "Tally":
        return Tally(self.count, np.r_[self.hits, self.crashes], np.empty(0))

    def estimate(self, of_failure: bool, bias: float = 0.0) -> Interval:
        """`bias` is the relative error that no number of samples would remove."""
        widest = self.with_crashes_as_hits()
        cov, widest_cov = float(np.hypot(self.cov, bias)), float(np.hypot(widest.cov, bias))
        return Interval(of_failure, self.mean, cov, widest.mean, widest_cov, self.is_steady)


def empty_tally() -> Tally:
    return Tally(0, np.empty(0), np.empty(0))
