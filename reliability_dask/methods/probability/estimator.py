"""The one way in to sampling, for every method."""

from dataclasses import replace

from reliability_dask.core.asking import Asking
from reliability_dask.core.problem import Problem
from reliability_dask.methods.probability.assisted import AssistedSampling, NoSurrogate, why_unsuitable
from reliability_dask.methods.probability.budget import Budget
from reliability_dask.methods.probability.estimate import DesignPoints, ProbabilityEstimate
from reliability_dask.methods.probability.importance import ImportanceSampling
from reliability_dask.methods.probability.scan import Scan
from reliability_dask.methods.probability.uncorrected import uncorrected
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.methods.sampling import DECISIVE_COV, SamplingResult, is_undecided

__all__ = ["DesignPoints", "Estimator"]


class Estimator:
    """With a target, it samples on, within its budget, until the interval is on one side of that."""

    def __init__(self, problem: Problem, target_beta: float | None = None, earlier: Budget | None = None) -> None:
        self._space = space = SampleSpace(problem)
        self._target, self._cov, self._budget = target_beta, space.settings.cov, Budget(space, earlier)
        reason = why_unsuitable(space)
        self._refusal = NoSurrogate(reason) if reason else None
        self._scan = Scan(space, self._budget, space.used if reason else space.costly)
        self._assisted = AssistedSampling(space, self._budget, self._scan)
        self._direct: ImportanceSampling | None = None

    def then(self, problem: Problem, target_beta: float | None = None) -> "Estimator":
        """For another event, on what is left of the budget."""
        return Estimator(problem, target_beta, self._budget)

    @property
    def uses_surrogate(self) -> bool:
        return self._refusal is None

    @property
    def is_spent(self) -> bool:
        return self._budget.left <= 0

    def explore(self) -> Asking[Surrogate | None]:
        """Only the runs that a first surrogate needs. None if no surrogate serves."""
        if self._refusal is None and self._space.settings.max_evaluations:
            try:
                return Surrogate(self._space, (yield from self._assisted.first_runs()))
            except NoSurrogate as refusal:
                self._refusal = refusal
        return None

    def learn(self) -> Asking[Surrogate | None]:
        """All but the last of the estimate's runs, which `run` then makes. None if no surrogate serves."""
        if self._refusal is None and self._space.settings.max_evaluations:
            try:
                return (yield from self._assisted.learn(self._cov))
            except NoSurrogate as refusal:
                self._refusal = refusal
        return None

    def run(self, design_points: DesignPoints | None = None) -> Asking[ProbabilityEstimate]:
        """May be called again, and then goes on with what the archive has gained."""
        if not self._space.settings.max_evaluations:
            unsuitable = self._refusal.reason if self._refusal else None
            return uncorrected(self._space, design_points or DesignPoints(), unsuitable)
        while True:
            found = yield from self._sample(design_points or DesignPoints())
            can_go_on = found.result["trusted"] and self._budget.left and self._cov > DECISIVE_COV
            if not (can_go_on and is_undecided(found.result, self._target)):
                return replace(found, result=found.result | SamplingResult(target_beta=self._target))
            self._cov = max(DECISIVE_COV, min(self._cov, found.result["cov"] or self._cov) / 1.4)

    def _sample(self, given: DesignPoints) -> Asking[ProbabilityEstimate]:
        if self._refusal is None:
            try:
                return (yield from self._assisted.run(self._cov, given))
            except NoSurrogate as refusal:
                self._refusal = refusal
        if self._direct is None:
            self._direct = ImportanceSampling(self._space, self._budget, self._scan, self._refusal.proposal)
            yield from self._direct.begin(given, of_failure=self._refusal.of_failure)
        found = yield from self._direct.run(self._cov, given)
        return replace(found, result=found.result | SamplingResult(no_surrogate=self._refusal.reason))
