"""One question: fit the surrogate, sample it, correct it by real runs, and fit again until the cov is met."""

from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.core.batches import Values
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
SAMPLES_PER_RUN = 6  # in the pool that runs are drawn from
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


@dataclass(eq=False)
class NotFound(NoAnswer):
    """With the samples that came nearest, and the moments in which real runs could show otherwise."""

    nearest: Cloud
    moments: Vector

    def runs(self, question: Question, count: int, rng: np.random.Generator) -> tuple[Matrix, Vector]:
        centre = self.nearest.centre
        inward = 1 - FARTHEST_RUN / max(float(np.linalg.norm(centre)), FARTHEST_RUN)
        samples = self.nearest.pick(count, rng) - inward * centre
        v, moments = samples[:, : question.space.size].copy(), np.resize(rng.permutation(self.moments), len(samples))
        for row in np.flatnonzero(moments >= question.time.end):
            v[row] = question.seen_by_evidence(samples[[row]], moments[row] - question.time.end)[0]
        return v, moments


class Estimator:
    """Its methods raise NoAnswer. Its question may be changed for one at other sizes."""

    def __init__(self, question: Question, learner: Learner, most_runs: float = np.inf) -> None:
        self.question, self._learner, self._sampler = question, learner, Sampler()
        self._inflation, self._most_runs, self._runs = np.ones(1 + len(question.evidence)), most_runs, 0

    @property
    def _left(self) -> int:
        return int(min(self._learner.budget.left, self._most_runs - self._runs))

    def run(self, cov: float, target: float | None = None, *, is_shown: bool = False) -> Asking[Estimated]:
        """With a target, it goes on within its budget until the interval is on one side of that."""
        is_exact = self._learner.is_exact
        while True:
            found = self._exact(cov) if is_exact else (yield from self._corrected(cov, is_shown))
            if is_shown:
                self._learner.budget.note(found.numbers())
            can_go_on = cov > DECISIVE_COV and found.curves.cov <= cov and (is_exact or self._left)
            if not (can_go_on and is_undecided(found.numbers(), target)):
                return found
            cov = max(DECISIVE_COV, min(cov, found.curves.cov) / 1.4)

    def predicted(self, cov: float) -> float:
        """The headline's probability on the surrogate, for no run."""
        response, rng = self._learner.response(self.question), self._learner.rng(self.question)
        self._pool(response, rng, None)
        return self._sampler.sample(response, cov, rng, MOST_SAMPLES // 10).curves.headline[0]

    def _exact(self, cov: float) -> Estimated:
        response, rng = self._learner.response(self.question), self._learner.rng(self.question)
        self._pool(response, rng, None)
        return self._estimated(response, EXACT_SHARE * cov, rng, None, self.question.space.settings.max_evaluations)

    def _corrected(self, cov: float, is_shown: bool) -> Asking[Estimated]:
        learner, question, tries, runs, first = self._learner, self.question, 0, 0, self._runs
        while True:
            response, rng = learner.response(question), learner.rng(question)
            try:
                pool = self._pool(response, rng, float(self._inflation[0]), SAMPLES_PER_RUN * runs)
            except NotFound as lack:
                if (tries := tries + 1) > MOST_TRIES or not self._left:
                    raise
                yield from self._run(*lack.runs(question, (yield from learner.filled(FEWEST_RUNS)), rng))
                continue
            if len(steps := learner.untried_steps(question)):
                count = min((yield from learner.filled(len(steps))), self._left)
                v = next(iter(self._sampler.failures.values())).pick(count, rng)[:, : question.space.size]
                yield from self._run(v, np.resize(steps, len(v)))
                first = self._runs
                continue
            correction = Correction(pool, self._inflation)
            needed = correction.runs_needed(0.9 * RUNS_SHARE * cov, FEWEST_RUNS)
            # With many more needed, a better surrogate saves more than it costs.
            teaching = max(FEWEST_RUNS + 4, int(GROWTH * (self._runs - first)))
            runs = yield from learner.filled(needed if needed <= 1.5 * teaching else teaching)
            runs = min(runs if self._left >= runs + FEWEST_RUNS else self._left, len(pool.samples) // 2)
            if not runs:
                return replace(self._estimated(response, cov, rng, None), is_corrected=False)
            v, moments = correction.places(drawn := correction.draw(runs, rng))
            values = yield from self._run(v, moments)
            found = correction.observed(drawn, *response.errors(values, v, moments))
            self._inflation, so_far = found.inflation.clip(max=LARGEST_ERROR), found.applied_to(correction.curves)
            if so_far.defined.cov <= RUNS_SHARE * cov or not self._left:
                estimated = self._estimated(response, SAMPLING_SHARE * cov, rng, found)
                whole = estimated.curves.defined
                of_runs = replace(whole, sampling_variance=0 * found.variance)
                if whole.cov <= cov or of_runs.cov <= RUNS_SHARE * cov or not self._left:
                    return estimated
            if is_shown:
                probability, lower, upper = so_far.headline
                learner.budget.note(SamplingResult(failure_probability=probability, lower=lower, upper=upper))

    def _run(self, v: Matrix, moments: Vector) -> Asking[Values]:
        count = min(len(v), self._left)
        self._runs += count
        return self._learner.run(self.question, v[:count], moments[:count])

    def _pool(self, response: Response, rng: np.random.Generator, inflation: float | None, least: int = 0) -> Histories:
        """Raises NotFound."""
        question, sampler, time = self.question, self._sampler, self.question.time
        posterior, remaining = sampler.find_posterior(response, rng), np.arange(time.survived, time.end)
        if surprise.plausibility(response, posterior) < surprise.IMPOSSIBLE:
            seen = [time.end + number for number, each in enumerate(question.evidence) if each.outputs]
            moments, self._sampler = np.array(seen + [time.survived - 1] * bool(time.survived) or [0]), Sampler()
            raise NotFound("evidence-impossible", surprise.refusal(response), posterior, moments)
        failure = sampler.find_failures(response, inflation or 0.0, rng)
        pool = sampler.pool(response, rng, inflation, least)
        found, given = pool.outcomes(), ", given what is known" * bool(question.evidence or time.survived)
        if pool.weights @ found.stands[:, 0] and (pool.weights @ found.fails).any():
            return pool
        self._sampler, advice = Sampler(), "If that is not as it should be, check the sign of g and the distributions."
        if np.isnan(pool.margins).any():
            advice = "At some of them g has no value. Write it so that it has one there, below zero if that is failure."
        if pool.weights @ found.stands[:, 0]:
            raise NotFound("no-failure-found", f"No sample fails{given}. {advice}", failure, remaining)
        raise NotFound("no-safe-point-found", f"Every sample fails at once{given}. {advice}", posterior, remaining[:1])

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
