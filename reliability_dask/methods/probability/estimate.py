"""From an estimate and its spread to an interval, and to whether either is to be believed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from reliability_dask.methods.probability.budget import Budget
from reliability_dask.methods.probability.samples import Samples
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.result import Check
from reliability_dask.records.methods.sampling import SamplingResult

TRUSTED_COV = 0.2  # an estimate that the budget has stopped short of this is too often too low
HOPELESS_COV = 3.0  # the interval already spans five powers of ten
LARGEST_CRASH_SHARE = 0.5  # of the estimate
_RAISE_BUDGET = "Raise analysis.sampling.max_evaluations"


@dataclass(frozen=True, eq=False)
class DesignPoints:
    """What searches have found of the event."""

    u: Sequence[Vector] = ()
    median_is_safe: bool = True
    gradient: Vector | None = None  # where there is only one, on a smooth surface


@dataclass(frozen=True)
class Interval:
    """Of the rarer of failure and survival, which is called the event."""

    of_failure: bool
    mean: float  # with no crashed run in the event
    cov: float
    widest: float  # with every crashed run in it
    widest_cov: float
    is_steady: bool  # enough runs stand behind it for its cov to mean something

    def numbers(self) -> SamplingResult:
        """The estimate itself counts a crashed run as safe."""
        rare, cov = (self.mean, self.cov) if self.of_failure else (self.widest, self.widest_cov)
        if not 0 < rare < 1:
            return SamplingResult(failure_probability=None, beta=None, cov=None, lower=None, upper=None)
        low, high = self.mean / _factor(self.cov), min(1.0, self.widest * _factor(self.widest_cov))
        cov = min(cov, HOPELESS_COV)
        return SamplingResult(
            failure_probability=rare if self.of_failure else 1 - rare,
            beta=float(-ndtri(rare) if self.of_failure else ndtri(rare)),
            cov=cov if self.of_failure else cov * rare / (1 - rare),
            lower=low if self.of_failure else 1 - high,
            upper=high if self.of_failure else 1 - low,
        )

    def why_untrusted(self, asked_cov: float) -> str | None:
        if self.widest - self.mean > LARGEST_CRASH_SHARE * self.mean:
            return "the runs that crashed could change it greatly. Go by its lower and upper bounds."
        if not self.is_steady or not 0 < self.mean < 1:
            return f"it rests on too few samples, and the cov of {asked_cov:g} was not reached. {_RAISE_BUDGET}."
        if self.cov > max(TRUSTED_COV, asked_cov):
            return f"its cov is still {self.cov:.2g}, so that of {asked_cov:g} was not reached. {_RAISE_BUDGET}."
        return None


def _factor(cov: float) -> float:
    """Of a 95% interval. It is symmetric in the logarithm, since weights are skewed to the right."""
    return float(np.exp(1.96 * min(cov, HOPELESS_COV)))


@dataclass(frozen=True, eq=False)
class ProbabilityEstimate:
    space: SampleSpace
    result: SamplingResult
    warnings: tuple[str, ...]
    of_failure: bool
    hits: Samples | None = None  # of the event
    surrogate: Surrogate | None = None
    checks: tuple[Check, ...] = ()
    bias: float = 0.0  # in standard deviations: how far the surrogate's error may have moved the hits

    @property
    def failures(self) -> tuple[Matrix, Vector] | None:
        """For `Conclusion.failures`."""
        if self.hits is None or not (self.of_failure and self.result["trusted"]):
            return None
        return self.space.x_of(self.hits.v), self.hits.weights

    def has_seen(self, design_points: DesignPoints) -> bool:
        """Whether the estimate has allowed for the failure just beyond the first of these."""
        if not len(design_points.u):
            return True
        v = design_points.u[0][self.space.columns]
        if self.surrogate is not None:
            return bool(self.surrogate.event_g(1.05 * v[None])[0] <= 0) == self.of_failure
        return self.hits is not None and bool((self.hits.v @ v >= v @ v).any())


def estimate_of(
    space: SampleSpace, budget: Budget, interval: Interval, hits: Samples, method: str
) -> ProbabilityEstimate:
    cov = space.settings.cov
    why, reached = interval.why_untrusted(cov), interval.is_steady and interval.cov <= cov
    warnings = [f"The sampled probability is not to be trusted: {why}"] if why else []
    if not why and not reached:
        warnings.append(
            f"Sampling stopped at a cov of {interval.cov:.2g}: that of {cov:g} was not reached. {_RAISE_BUDGET}."
        )
    budget.note(numbers := interval.numbers())
    result = numbers | budget.numbers() | SamplingResult(method=method, trusted=why is None, cov_reached=reached)
    return ProbabilityEstimate(space, result, (*warnings, *_of_crashes(budget)), interval.of_failure, hits)


def estimate_without_hits(
    space: SampleSpace, budget: Budget, bound: float, *, of_failure: bool, is_exhausted: bool
) -> ProbabilityEstimate:
    """`bound` is the most that the probability of the event can be, at 95%."""
    bound = min(1.0, bound)
    lower, upper = (0.0, bound) if of_failure else (1 - bound, 1.0)
    result = SamplingResult(failure_probability=None, beta=None, cov=None, lower=lower, upper=upper) | budget.numbers()
    result |= SamplingResult(method="importance", trusted=False, cov_reached=False)
    seen, event = ("failed", "failure") if of_failure else ("stayed safe", "survival")
    hits = budget.failing if of_failure else budget.evaluations - budget.crashed - budget.failing
    said = f"No sample of {budget.evaluations:,} {seen}"
    if hits:
        said = f"Of {budget.evaluations:,} runs, {hits:,} {seen}, but none that can be counted toward an estimate"
    said += f". The probability of {event} is below {bound:.1e}, at 95%." if bound < 1 else "."
    advice = f"Check the sign of g and the variables' ranges, if {event} should be possible."
    if is_exhausted or hits:
        advice = f"{advice} " * (not hits) + f"The cov was not reached. {_RAISE_BUDGET} to look further."
    return ProbabilityEstimate(space, result, (f"{said} {advice}", *_of_crashes(budget)), of_failure)


def _of_crashes(budget: Budget) -> list[str]:
    if not budget.crashed:
        return []
    return [
        f"{budget.crashed} samples crashed. The bounds take those that count as all safe and all failed. "
        "If a crash means that the structure has failed, say so with model.collapse or rd.Collapse."
    ]
