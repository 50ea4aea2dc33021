"""The curves and the posterior as the surrogate or the expression gives them, from many histories."""

from dataclasses import dataclass

import numpy as np

from reliability_dask.methods.lifetime.curves import Curves, Shares, over_periods
from reliability_dask.methods.lifetime.histories import Histories, layers_of, simulated
from reliability_dask.methods.lifetime.response import Response
from reliability_dask.methods.lifetime.tempering import Cloud, Targets, fitted, log_weights, widened
from reliability_dask.methods.probability.mixture import Mixture, blend, centred
from reliability_dask.methods.probability.samples import Samples, effective_count
from reliability_dask.records.arrays import Matrix, Vector

POOL, POOL_VALUES, LARGEST_POOL = 600, 20_000, 4000  # samples: the least, and more while their values are this few
FEWEST_HITS = 20  # the effective count of failures in a pool that is not drawn again
GROUPS = 64  # of samples, whose scatter gives the sampling error
SKEW = 1.3  # on that variance: weights are skewed, so their scatter is too low just where their mean is
FEWEST_SAMPLES, MOST_SAMPLES = 32 * GROUPS, 400_000
FEWEST_VALUES, MOST_VALUES, VALUES_AT_ONCE = 60_000, 60_000_000, 3_000_000
POSTERIOR_KEPT, MOST_FITTED = 20_000, 2000


@dataclass(frozen=True, eq=False)
class Sampled:
    curves: Curves
    posterior: Samples


class Sampler:
    """It keeps its proposals from one surrogate to the next."""

    def __init__(self) -> None:
        self.posterior: Cloud | None = None
        self.failures: dict[range, Cloud] = {}  # by the steps that they are of: all that remain, and the first
        self._refined: Mixture | None = None
        self._hits = 0.0  # the effective count behind that

    def find_posterior(self, response: Response, rng: np.random.Generator) -> Cloud:
        question = response.question
        if question.evidence or question.time.survived:
            self.posterior = Targets(response, 0.0, rng).posterior(self.posterior)
        else:
            samples = rng.standard_normal((POOL, question.size))
            self.posterior = Cloud(samples, np.full(POOL, 1 / POOL), 1.0, centred(question.size, (1.0,)), True, 0.0)
        return self.posterior

    def find_failures(self, response: Response, inflation: float, rng: np.random.Generator) -> Cloud:
        assert self.posterior is not None
        time, targets = response.question.time, Targets(response, inflation, rng)
        spans = dict.fromkeys([range(time.survived, time.end), range(time.survived, time.survived + 1)])
        self.failures = {steps: targets.failure(self.posterior, steps, self.failures.get(steps)) for steps in spans}
        return next(iter(self.failures.values()))

    def _proposal(self) -> Mixture:
        assert self.posterior is not None
        any_step, *first_step = (cloud.fit if cloud.is_reached else None for cloud in self.failures.values())
        bulk, parts = (
            self.posterior.fit,
            [(0.25, any_step), (min(0.6, self._hits / 300), self._refined), *((0.12, own) for own in first_step)],
        )
        return blend([(0.25, bulk), (0.08, widened(bulk)), (0.67, blend(parts))]) or bulk

    def _drawn(self, response: Response, count: int, rng: np.random.Generator, inflation: float | None) -> Histories:
        assert self.posterior is not None
        proposal = self._proposal()
        samples = proposal.draw(count, rng)
        scale = self.posterior.log_mass if self.posterior.power == 1 else max(self.posterior.log_mass, -200.0)
        return simulated(response, samples, log_weights(proposal, samples) - scale, rng, inflation)

    def pool(self, response: Response, rng: np.random.Generator, inflation: float | None, least: int = 0) -> Histories:
        """A few whole histories. They show which samples fail first, and so improve the proposal."""
        count = max(least, int(np.clip(POOL_VALUES / _values_in_a_sample(response), POOL, LARGEST_POOL)))
        for _ in range(3):
            pool = self._drawn(response, count, rng, inflation)
            if self._refine(pool, rng) >= FEWEST_HITS:
                break
        return pool

    def _refine(self, histories: Histories, rng: np.random.Generator) -> float:
        """Returns the effective count of the failures that it had to go by."""
        fails = histories.outcomes().fails * histories.weights[:, None]
        if not fails.any():
            return 0.0
        weights = _needed_by_curves(fails, histories.question.time.reference)
        hits = Samples(histories.samples, weights, weights).take(weights > 0).thinned(MOST_FITTED, rng)
        self._refined, self._hits = fitted(hits.v, hits.weights, rng), effective_count(weights)
        return self._hits

    def sample(self, response: Response, cov: float, rng: np.random.Generator, most: int = MOST_SAMPLES) -> Sampled:
        """Until the headline has this cov, within reason."""
        time, values = response.question.time, _values_in_a_sample(response)
        most = min(most, MOST_SAMPLES, MOST_VALUES // values)
        tally, wanted = _Tally(time.remaining, time.reference), min(max(FEWEST_SAMPLES, FEWEST_VALUES // values), most)
        while True:
            while tally.count < wanted:
                count = min(wanted - tally.count, VALUES_AT_ONCE // (values + response.question.size))
                tally.add(histories := self._drawn(response, GROUPS * -(-count // GROUPS), rng, None), rng)
            curves = tally.curves()
            if curves.defined.cov <= cov or wanted >= most:
                return Sampled(curves, tally.posterior)
            self._refine(histories, rng)
            wanted = min(int(tally.count * np.clip(1.1 * (curves.defined.cov / cov) ** 2, 1.3, 3)), most)


def _values_in_a_sample(response: Response) -> int:
    return sum(len(layer.steps) for layer in layers_of(response.question)) + len(response.question.evidence)


def _needed_by_curves(fails: Matrix, reference: int) -> Vector:
    """Half for the periods that are the worst or nearly so, and half for every point of the cumulative curve."""
    _, cumulative, windows = np.moveaxis(over_periods(fails, reference), 1, 0)
    totals = cumulative.sum(axis=0)
    along = np.sqrt(((cumulative / (totals + 0.01 * totals[-1])) ** 2).sum(axis=1))
    worst = windows.clip(min=0) @ (windows.sum(axis=0) / windows.sum(axis=0).max()) ** 4
    return along / along.sum() + worst / worst.sum()


class _Tally:
    def __init__(self, steps: int, reference: int) -> None:
        self.count, self._reference = 0, reference
        self._sums = np.zeros((3, GROUPS, steps))  # of failing, of standing, and of failing if no value means failure
        self._heavy = np.zeros(3)  # the failing samples' weights and their squares, and the surviving ones' weights
        self._posterior: list[Samples] = []

    def add(self, histories: Histories, rng: np.random.Generator) -> None:
        """The samples come in the order of the proposal's components, so each group gets its share of those."""
        weights, found = histories.weights, histories.outcomes()
        widest = histories.outcomes(undefined_fails=True) if np.isnan(histories.margins).any() else found
        for own, outcome in zip(self._sums, (found.fails, found.stands, widest.fails), strict=True):
            own += (outcome * weights[:, None]).reshape(-1, *own.shape).sum(axis=0)
        failing = weights * found.fails.any(axis=1)
        self._heavy += failing.sum(), failing @ failing, weights @ found.has_survived
        self.count += len(weights)
        alive = Samples(histories.samples, weights * found.has_survived, weights)
        self._posterior = [sum(self._posterior, alive.take(alive.weights > 0)).thinned(POSTERIOR_KEPT, rng)]

    @property
    def posterior(self) -> Samples:
        return self._posterior[0]

    def curves(self) -> Curves:
        fails, stands, widest = self._sums.sum(axis=1)
        least = max(self._heavy[2], 1e-200) / self.count / 2
        shares = Shares(fails, np.maximum(stands, least), self._reference)
        changes = shares.change(self._sums[0] - fails / GROUPS, self._sums[1] - stands / GROUPS)
        variance = (over_periods(changes, self._reference) ** 2).sum(axis=0) * SKEW
        undefined = np.abs(over_periods(shares.change(widest - fails, 0 * stands), self._reference))
        # Where no sample stands, the hazard may be anything.
        unseen = np.where(stands > 0, self._heavy[1] / (self._heavy[0] or 1.0) / (fails + shares.stands), np.inf)
        return Curves(shares.hazards, self._reference, variance, 0 * variance, undefined, unseen)
