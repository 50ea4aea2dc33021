"""Cheap sampling of the surrogate: many weighted points, which give its own probability and the next runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from reliability_dask.core.asking import Asking, Running
from reliability_dask.methods.probability.adaptive import FIT_COUNT, AdaptiveSampler
from reliability_dask.methods.probability.importance import MOST_NUMBERS, ROUND
from reliability_dask.methods.probability.mixture import Mixture
from reliability_dask.methods.probability.samples import Samples, effective_count
from reliability_dask.numerics.surrogate.surrogate import LOGISTIC, Surrogate
from reliability_dask.records.arrays import Mask, Matrix, Vector

PILOT, MOST_PILOTS = 1000, 12
SMALLEST, LARGEST = 3000, 200_000  # points in a pool


@dataclass(frozen=True, eq=False)
class PredictedEvent:
    """The event as the surrogate sees it."""

    surrogate: Surrogate
    of_failure: bool

    def margins(self, v: Matrix) -> Vector:
        """How many standard deviations lie between each point and the event."""
        return self.surrogate.classify(v).margin * (1 if self.of_failure else -1)

    def g(self, v: Matrix) -> Vector:
        return np.nan_to_num(self.surrogate.event_g(v) * (1 if self.of_failure else -1), nan=np.inf)

    def hopeful_g(self, v: Matrix) -> Asking[Vector]:
        """At most zero also where the event is within one standard deviation. It asks for no run."""
        yield from ()
        g = self.g(v)
        outside = np.flatnonzero(g > 0)
        if len(outside):
            g[outside[self.margins(v[outside]) <= 1]] = 0.0
        return g


@dataclass(frozen=True, eq=False)
class CandidatePool:
    proposal: Mixture
    v: Matrix
    weights: Vector  # they add up to about 1
    margins: Vector

    @classmethod
    def drawn(cls, event: PredictedEvent, proposal: Mixture, count: int, rng: np.random.Generator) -> "CandidatePool":
        v = proposal.draw(count, rng)
        return cls(proposal, v, proposal.weights(v) / count, event.margins(v))

    @cached_property
    def inside(self) -> Mask:
        return self.margins <= 0

    @property
    def hits(self) -> Samples:
        return Samples(self.v, self.weights, self.margins).take(self.inside)

    @cached_property
    def errors(self) -> Vector:
        """The chance that a point is on the other side than predicted. Its tail is heavier than Φ's, as errors' are."""
        z = np.abs(self.margins)
        return expit(-z * np.maximum(LOGISTIC, z / 2))

    @cached_property
    def probability(self) -> float:
        return float(self.weights @ self.inside)

    @cached_property
    def variance(self) -> float:
        """Of `probability`."""
        return float(len(self.v) * np.var(self.weights * self.inside))

    @property
    def cov(self) -> float:
        return float(np.sqrt(self.variance) / self.scale)

    @cached_property
    def misclassified(self) -> float:
        """The probability that is expected to be on the wrong side."""
        return float(self.weights @ self.errors)

    @cached_property
    def scale(self) -> float:
        """What errors are relative to. It stands in for a probability of zero."""
        return max(self.probability, self.misclassified / 2, 1e-100)

    def enlarged(self, event: PredictedEvent, cov: float, rng: np.random.Generator) -> "CandidatePool":
        """With enough points for its own probability to have this cov, within reason."""
        count = len(self.v)
        wanted = int(min(count * (self.cov / cov) ** 2, LARGEST, MOST_NUMBERS / self.v.shape[1]))
        if wanted <= count:
            return self
        more = self.drawn(event, self.proposal, max(wanted - count, PILOT), rng)
        share = count / (count + len(more.v))
        weights = np.r_[share * self.weights, (1 - share) * more.weights]
        return CandidatePool(self.proposal, np.vstack([self.v, more.v]), weights, np.r_[self.margins, more.margins])


def pool_of(event: PredictedEvent, sampler: AdaptiveSampler, runs: Matrix) -> CandidatePool | None:
    """None if the surrogate sees no chance of the event. `runs` are places to look for it."""

    def locate() -> Asking[Matrix]:
        pilots = yield from sampler.locate(event.hopeful_g, PILOT, MOST_PILOTS)
        known = runs[(yield from event.hopeful_g(runs)) <= 0]
        failing = np.vstack([known, *(each.v[each.g <= 0] for each in pilots)])
        modes = yield from sampler.search_modes(event.hopeful_g, failing, 4, ROUND)
        sampler.modes = np.vstack([sampler.modes, modes])
        return failing

    (located := Running(locate())).step(None, 1)
    if not len(located.result):
        return None
    sampler.known = located.result
    sampler.adapt(sampler.hits)
    for _ in range(MOST_PILOTS // 3):
        trial = CandidatePool.drawn(event, sampler.proposal(), PILOT, sampler.rng)
        # The event and its uncertain surroundings, each as much as the correction will ask for it.
        weights = trial.weights * np.where(trial.inside, 1.0, np.sqrt(trial.errors))
        matter = np.argsort(-weights)[: max(np.count_nonzero(weights > 1e-4 * weights.max()), 2 * FIT_COUNT)]
        sampler.adapt(Samples(trial.v, weights, trial.margins).take(matter))
        if effective_count(weights) >= 2 * FIT_COUNT:
            break
    return CandidatePool.drawn(event, sampler.proposal(), SMALLEST, sampler.rng)
