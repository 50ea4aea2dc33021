"""One question: fit the surrogate, sample it, correct it by real runs, and fit again until the cov is met."""

from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.methods.lifetime import surprise
from reliability_dask.methods.lifetime.correction import LARGEST_ERROR, Correction, Round
from reliability_dask.methods.lifetime.curves import Curves
from reliability_dask.methods.lifetime.histories import Histories
from reliability_dask.methods.lifetime.learning import Learner, NoAnswer
from reliability_dask.methods.lifetime.question import Question
from reliability_dask.methods.lifetime.response import Response
from reliability_dask.methods.lifetime.sampling import MOST_SAMPLES, Sampler
from reliability_dask.methods.lifetime.tempering import Cloud
from reliability_dask.methods.probability.samples import Samples
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.methods.sampling import DECISIVE_COV, SamplingResult, is_undecided

SAMPLING_SHARE, RUNS_SHARE = 0.45, 0.85  # of the cov: for sampling the surrogate, and for the correction
EXACT_SHARE = 0.3  # of the cov, which an expression gives for next to nothing
FEWEST_RUNS, GROWTH = 12, 0.4  # a round: its least runs, and their share of those so far while the surrogate is poor
MOST_TRIES = 3  # rounds that look for what the surrogate cannot find
FARTHEST_RUN = 6.0  # in u, for those


@dataclass(frozen=True, eq=False)
class Estimated:
    question: Question
    curves: Curves
    posterior: Samples
    warnings: list[str]  # of the evidence
    is_corrected: bool  # real runs stand behind it
    evaluations: int  # of an expression

    def numbers(self) -> SamplingResult:
        probability, lower, upper = self.curves.headline
        return SamplingResult(failure_probability=probability, lower=lower, upper=upper, cov=self.curves.cov)


class Estimator:
    """Its methods raise NoAnswer."""

    def __init__(self, question: Question, learner: Learner, most_runs: float = np.inf) -> None:
        self.question, self._learner, self._sampler = question, learner, Sampler()
        self._inflation, self._most_runs, self._runs = np.ones(1 + len(question.evidence)), most_runs, 0

    @property
    def _left(self) -> int:
        return int(min(self._learner.budget.left, self._most_runs - self._runs))

    def run(self, cov: float, target: float | None = None, *, is_shown: bool = False) -> Asking[Estimated]:
        """With a target, it goes on within its budget until the interval is on one side of that."""
        while True:
            found = yield from (self._exact(cov) if self._learner.is_exact else self._corrected(cov, is_shown))
            numbers = found.numbers()
            if is_shown:
                self._learner.budget.note(numbers)
            can_go_on = cov > DECISIVE_COV and found.curves.cov <= cov and (self._learner.is_exact or self._left)
            if not (can_go_on and is_undecided(numbers, target)):
                return found
            cov = max(DECISIVE_COV, min(cov, found.curves.cov) / 1.4)

    def predicted(self, cov: float) -> float:
        """The headline's probability on the surrogate, for no run."""
        response, rng = self._learner.response(self.question), self._learner.rng(self.question)
        if isinstance(pool := self._pool(response, rng, None), tuple):
            raise pool[0]
        return self._sampler.sample(response, cov, rng, most=MOST_SAMPLES // 10).curves.headline[0]

    def _exact(self, cov: float) -> Asking[Estimated]:
        yield from ()
        response, rng = self._learner.response(self.question), self._learner.rng(self.question)
        if isinstance(pool := self._pool(response, rng, None), tuple):
            raise pool[0]
        return self._estimated(response, EXACT_SHARE * cov, rng, None, self.question.space.settings.max_evaluations)

    def _corrected(self, cov: float, is_shown: bool) -> Asking[Estimated]:
        learner, question, tries, runs, first = self._learner, self.question, 0, 0, self._runs
        while True:
            response, rng = learner.response(question), learner.rng(question)
            pool = self._pool(response, rng, float(self._inflation[0]), 6 * runs)
            if isinstance(pool, tuple):
                if (tries := tries + 1) > MOST_TRIES or not self._left:
                    raise pool[0]
                count = min((yield from learner.filled(FEWEST_RUNS)), self._left)
                self._runs += count
                yield from learner.run(question, *self._nearest(*pool[1:], count, rng))
                continue
            if not self._left:
                return replace(self._estimated(response, cov, rng, None), is_corrected=False)
            correction = Correction(pool, self._inflation)
            needed = correction.runs_needed(0.9 * RUNS_SHARE * cov, FEWEST_RUNS)
            # With many more needed, a better surrogate saves more than it costs.
            teaching = max(FEWEST_RUNS + 4, int(GROWTH * (self._runs - first)))
            runs = yield from learner.filled(needed if needed <= 1.5 * teaching else teaching)
            runs = min(runs if self._left >= runs + FEWEST_RUNS else self._left, self._left, len(pool.samples) // 2)
            self._runs += runs
            v, moments = correction.places(drawn := correction.draw(runs, rng))
            values = yield from learner.run(question, v, moments)
            found = correction.observed(drawn, *response.errors(values, v, moments))
            self._inflation, so_far = found.inflation.clip(max=LARGEST_ERROR), found.applied_to(correction.curves)
            if so_far.defined.cov <= RUNS_SHARE * cov or not self._left:
                estimated = self._estimated(response, SAMPLING_SHARE * cov, rng, found)
                is_short_of_runs = (
                    replace(estimated.curves.defined, sampling_variance=0 * found.variance).cov > RUNS_SHARE * cov
                )
                if estimated.curves.defined.cov <= cov or not (is_short_of_runs and self._left):
                    return estimated
            if is_shown:
                probability, lower, upper = so_far.headline
                learner.budget.note(SamplingResult(failure_probability=probability, lower=lower, upper=upper))

    def _pool(
        self, response: Response, rng: np.random.Generator, inflation: float | None, least: int = 0
    ) -> Histories | tuple[NoAnswer, Cloud, Vector]:
        """Or else why there is none, with the samples that came nearest and the moments that could show otherwise."""
        question, sampler, time = self.question, self._sampler, self.question.time
        posterior, remaining = sampler.find_posterior(response, rng), np.arange(time.survived, time.end)
        if surprise.plausibility(response, posterior) < surprise.IMPOSSIBLE:
            seen = [time.end + number for number, each in enumerate(question.evidence) if each.outputs]
            moments = np.array(seen + [time.survived - 1] * bool(time.survived) or [0])
            sampler.posterior = None
            return NoAnswer("evidence-impossible", surprise.refusal(response)), posterior, moments
        failure = sampler.find_failures(response, inflation or 0.0, rng)
        pool = sampler.pool(response, rng, inflation, least)
        found, given = pool.outcomes(), ", given what is known of it" if question.evidence or time.survived else ""
        if not (pool.weights @ found.stands[:, 0]):
            said = f"No sample stood the first step{given}. Check the sign of g and the variables' ranges."
            return NoAnswer("no-safe-point-found", said), posterior, remaining[:1]
        if not (pool.weights @ found.fails).any():
            said = f"No sample failed{given}. Check the sign of g and the variables' ranges, if failure should be possible."
            sampler.failures = {}
            return NoAnswer("no-failure-found", said), failure, remaining
        return pool

    def _nearest(self, cloud: Cloud, moments: Vector, count: int, rng: np.random.Generator) -> tuple[Matrix, Vector]:
        question, samples = self.question, cloud.pick(count, rng)
        samples = samples - cloud.centre * max(0.0, 1 - FARTHEST_RUN / (float(np.linalg.norm(cloud.centre)) or 1.0))
        v, moments = samples[:, : question.space.size].copy(), np.resize(rng.permutation(moments), len(samples))
        for row in np.flatnonzero(moments >= question.time.end):
            v[row] = question.seen_by_evidence(samples[[row]], moments[row] - question.time.end)[0]
        return v, moments

    def _estimated(
        self,
        response: Response,
        cov: float,
        rng: np.random.Generator,
        correction: Round | None,
        most: int = MOST_SAMPLES,
    ) -> Estimated:
        assert self._sampler.posterior is not None
        sampled = self._sampler.sample(response, cov, rng, most)
        curves = correction.applied_to(sampled.curves) if correction else sampled.curves
        warnings = surprise.warnings(response, self._sampler.posterior)
        return Estimated(self.question, curves, sampled.posterior, warnings, True, response.evaluations)
