"""From an estimate and its spread to an interval, and to whether either is to be believed."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from reliability_dask.core.batches import Values
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Check
from reliability_dask.records.sampling import SamplingHistory, SamplingResult, SamplingSettings

if TYPE_CHECKING:
    from reliability_dask.methods.probability.estimator import DesignPoints
    from reliability_dask.numerics.surrogate.sample_space import SampleSpace
    from reliability_dask.numerics.surrogate.surrogate import Surrogate

NORMAL_QUANTILE = 1.96  # for a 95% interval
BEYOND = 1.05  # times a design point: the surrogate has to fail there
LARGEST_COV = 0.3  # beyond it the interval's shape is a guess
HOPELESS_COV = 3.0  # the interval already spans five powers of ten
LARGEST_CRASH_SHARE = 0.5  # of the estimate
LONGEST_HISTORY = 40
RAISE_BUDGET = "Raise analysis.sampling.max_evaluations"


@dataclass(frozen=True)
class Interval:
    """Of the rarer of failure and survival."""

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
        low, high = self.mean / interval_factor(self.cov), min(1.0, self.widest * interval_factor(self.widest_cov))
        cov = min(cov, HOPELESS_COV)
        return SamplingResult(
            failure_probability=rare if self.of_failure else 1 - rare,
            beta=float(-ndtri(rare) if self.of_failure else ndtri(rare)),
            cov=cov if self.of_failure else cov * rare / (1 - rare),
            lower=low if self.of_failure else 1 - high,
            upper=high if self.of_failure else 1 - low,
        )

    def doubt(self, target_cov: float) -> str | None:
        if self.widest - self.mean > LARGEST_CRASH_SHARE * self.mean:
            return "the runs that crashed could change it greatly. Go by its lower and upper bounds."
        if not self.is_steady or not 0 < self.mean < 1:
            return f"it rests on too few samples, and the cov of {target_cov:g} was not reached. {RAISE_BUDGET}."
        if self.cov > max(LARGEST_COV, target_cov):
            return f"its cov is still {self.cov:.2g}, so that of {target_cov:g} was not reached. {RAISE_BUDGET}."
        return None


def interval_factor(cov: float) -> float:
    """The interval is symmetric in the logarithm, since weights are skewed to the right."""
    return float(np.exp(NORMAL_QUANTILE * min(cov, HOPELESS_COV)))


@plain
class Spent:
    """The account of a case's sampling, whichever way it goes."""

    evaluations: int = 0
    crashed: int = 0
    collapsed: int = 0
    failing: int = 0
    history: tuple[tuple[int, float, float, float], ...] = ()  # runs, the estimate and its bounds

    def plus(self, values: Values, heights: Vector) -> "Spent":
        return Spent(
            self.evaluations + len(values.g),
            self.crashed + int(values.failed.sum()),
            self.collapsed + int(values.collapsed.sum()),
            self.failing + int((heights <= 0).sum()),
            self.history,
        )

    def left(self, settings: SamplingSettings) -> int:
        return settings.max_evaluations - self.evaluations

    def noting(self, estimate: Interval) -> "Spent":
        numbers = estimate.numbers()
        probability, lower, upper = numbers["failure_probability"], numbers["lower"], numbers["upper"]
        if not (probability and lower and upper):
            return self
        earlier = self.history if len(self.history) < LONGEST_HISTORY else self.history[::2]
        return replace(self, history=(*earlier, (self.evaluations, probability, lower, upper)))

    def numbers(self) -> SamplingResult:
        runs, probabilities, lower, upper = ([row[i] for row in self.history] for i in range(4))
        history = SamplingHistory(
            runs=list(map(int, runs)), failure_probability=probabilities, lower=lower, upper=upper
        )
        return SamplingResult(
            evaluations=self.evaluations, crashed=self.crashed, collapsed=self.collapsed, history=history
        )


@plain
class Hits:
    """Weighted samples of the event."""

    v: Matrix
    weights: Vector

    def plus(self, v: Matrix, weights: Vector) -> "Hits":
        return Hits(np.vstack([self.v, v]), np.r_[self.weights, weights])

    def thinned(self, most: int, rng: np.random.Generator) -> "Hits":
        """By priority sampling (Duffield, Lund and Thorup 2007), which leaves every weighted sum unbiased."""
        if len(self.v) <= most:
            return self
        priorities = self.weights / (1 - rng.random(len(self.v)))
        order = np.argsort(-priorities, kind="stable")
        return Hits(self.v[order[:most]], np.maximum(self.weights[order[:most]], priorities[order[most]]))


@dataclass(frozen=True, eq=False)
class ProbabilityEstimate:
    result: SamplingResult
    warnings: tuple[str, ...]
    of_failure: bool
    hits: Hits | None = None
    surrogate: "Surrogate | None" = None
    checks: tuple[Check, ...] = ()
    space: "SampleSpace | None" = None

    def has_seen(self, design_points: "DesignPoints") -> bool:
        """Whether the estimate has allowed for the failure at each of these."""
        if not len(design_points.u) or self.space is None:
            return True
        v = np.array([u[self.space.columns] for u in design_points.u])
        if self.surrogate is not None:
            return bool((self.surrogate.event_g(v[:1] * BEYOND) <= 0).all() == self.of_failure)
        return self.hits is not None and bool(len(self.hits.v)) and bool((self.hits.v @ v[0]).max() >= v[0] @ v[0])


def outcome(estimate: Interval, spent: Spent, method: str, target_cov: float) -> ProbabilityEstimate:
    doubt = estimate.doubt(target_cov)
    reached = estimate.is_steady and estimate.cov <= target_cov
    warnings = [f"The sampled probability is not to be trusted: {doubt}"] if doubt else []
    if not doubt and not reached:
        warnings.append(
            f"Sampling stopped at a cov of {estimate.cov:.2g}: that of {target_cov:g} was not reached. {RAISE_BUDGET}."
        )
    result = estimate.numbers() | spent.numbers()
    result |= SamplingResult(method=method, trusted=doubt is None, cov_reached=reached)
    return ProbabilityEstimate(result, (*warnings, *_of_crashes(spent)), estimate.of_failure)


def outcome_without_hits(bound: float, of_failure: bool, spent: Spent, *, is_exhausted: bool) -> ProbabilityEstimate:
    """`bound` is the most that the probability of the event can be, at 95%."""
    bound = min(1.0, bound)
    lower, upper = (0.0, bound) if of_failure else (1 - bound, 1.0)
    result = SamplingResult(failure_probability=None, beta=None, cov=None, lower=lower, upper=upper) | spent.numbers()
    result |= SamplingResult(method="importance", trusted=False, cov_reached=False)
    seen, event = ("failed", "failure") if of_failure else ("stayed safe", "survival")
    hits = spent.failing if of_failure else spent.evaluations - spent.crashed - spent.failing
    said = f"No sample of {spent.evaluations:,} {seen}"
    if hits:
        said = f"Of {spent.evaluations:,} runs, {hits:,} {seen}, but none that can be counted toward an estimate"
    said += f". The probability of {event} is below {bound:.1e}, at 95%." if bound < 1 else "."
    remedy = f"The cov was not reached. {RAISE_BUDGET} to look further."
    advice = (
        remedy
        if is_exhausted or hits
        else f"Check the sign of g and the variables' ranges, if {event} should be possible."
    )
    return ProbabilityEstimate(result, (f"{said} {advice}", *_of_crashes(spent)), of_failure)


def _of_crashes(spent: Spent) -> list[str]:
    if not spent.crashed:
        return []
    return [
        f"{spent.crashed} samples crashed. The bounds take those that count as all safe and all failed. "
        "If a crash means that the structure has failed, say so with model.collapse or rd.Collapse."
    ]
