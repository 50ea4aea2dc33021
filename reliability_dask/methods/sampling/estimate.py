"""From weighted samples to a probability, its interval, and whether to believe either."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from reliability_dask.records.arrays import Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.sampling import SamplingResult

NORMAL_QUANTILE = 1.96  # for a 95% interval
FEWEST_HITS = 30
LARGEST_SHARE = 0.15  # of the estimate, for one sample
LARGEST_COV = 0.3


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
        return float(np.sqrt(max(0.0, ((self.hits / self.mean) ** 2).sum() / self.count - 1) / (self.count - 1)))

    @property
    def is_steady(self) -> bool:
        """Whether enough samples share the estimate for its own spread to mean something."""
        return len(self.hits) >= FEWEST_HITS and bool(self.hits.max() <= LARGEST_SHARE * self.hits.sum())

    def with_crashes_as_hits(self) -> "Tally":
        return replace(self, hits=np.r_[self.hits, self.crashes])


def empty_tally() -> Tally:
    return Tally(0, np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Estimate:
    result: SamplingResult
    warnings: tuple[str, ...]


def estimate(tally: Tally, *, of_failure: bool, bias: float, target_cov: float) -> Estimate:
    """`bias` is the relative error that no number of samples would remove."""
    widest = tally.with_crashes_as_hits()
    low, high = _interval(tally, bias)[0], _interval(widest, bias)[1]
    taken = tally if of_failure else widest  # the estimate itself counts a crashed sample as safe
    rare, cov = min(taken.mean, 1.0), float(np.hypot(taken.cov, bias))
    doubt = _doubt(tally, cov, target_cov)
    warnings = [f"The sampling check is not to be trusted: {doubt}"] if doubt else []
    if not doubt and cov > target_cov:
        warnings.append(f"Sampling stopped at a cov of {cov:.2g}. Raise analysis.sampling.max_evaluations for less.")
    if not 0 < rare < 1:
        return Estimate(
            SamplingResult(failure_probability=None, beta=None, cov=None, lower=None, upper=None, trusted=False),
            tuple(warnings),
        )
    result = SamplingResult(
        failure_probability=rare if of_failure else 1 - rare,
        beta=float(-ndtri(rare) if of_failure else ndtri(rare)),
        cov=cov if of_failure else cov * rare / (1 - rare),
        lower=low if of_failure else 1 - high,
        upper=high if of_failure else 1 - low,
        trusted=doubt is None,
    )
    return Estimate(result, tuple(warnings))


def _interval(tally: Tally, bias: float) -> tuple[float, float]:
    """Symmetric in the logarithm, since weights are skewed to the right."""
    if not tally.mean:
        return 0.0, 1.0
    factor = float(np.exp(NORMAL_QUANTILE * np.hypot(min(tally.cov, 10.0), bias)))
    return min(1.0, tally.mean / factor), min(1.0, tally.mean * factor)


def _doubt(tally: Tally, cov: float, target_cov: float) -> str | None:
    if tally.crashes.sum() > 0.5 * tally.hits.sum():
        return "the runs that crashed could change it greatly. Go by its lower and upper bounds."
    if not tally.is_steady or tally.mean >= 1:
        return "it rests on too few samples. Raise analysis.sampling.max_evaluations."
    if cov > max(LARGEST_COV, target_cov):
        return f"its cov is still {cov:.2g}. Raise analysis.sampling.max_evaluations."
    return None
