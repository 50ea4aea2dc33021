"""Inverse FORM from start to result. The true quantile is the level of g at which the estimate meets the target."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from reliability_dask.core.asking import Asking, together
from reliability_dask.core.method import Neighbour
from reliability_dask.core.problem import Problem
from reliability_dask.methods.form import analysis
from reliability_dask.methods.form.findings import Goal, Location
from reliability_dask.methods.form.location import Locator, Starts
from reliability_dask.methods.probability.estimate import ProbabilityEstimate
from reliability_dask.methods.probability.estimator import Estimator
from reliability_dask.records.findings.result import Conclusion
from reliability_dask.records.methods.sampling import Quantile

SAME_LEVEL = 0.01  # in β: a shift of the level that no estimate could tell
NEAR = 0.15  # in β: within this, an estimate is carried to the target along the slope
SLOPE_ERROR = 0.3  # relative
MOST_LEVELS = 5


def inverse_form(
    problem: Problem, neighbours: Sequence[Neighbour] = (), starts: Starts | None = None
) -> Asking[Conclusion]:
    goal = Goal(problem.settings.target_beta)
    locator = Locator(problem, goal, neighbours)
    if problem.settings.estimate is None:
        location = yield from locator.locate(starts, are_close=bool(starts))
        return (yield from analysis.concluded(problem, goal, location))
    levels, level = Levels(problem), np.nan
    if not starts:
        starts, level = yield from analysis.first_starts(locator, levels.estimator, may_wait=False)
    if np.isfinite(level) and (yield from analysis.is_wide(problem)):
        location = (yield from together(locator.locate_from(starts), levels.estimate(level)))[0]
    else:
        location = yield from locator.locate_from(starts)
    check = None
    if location.governing is not None:
        location, check = yield from analysis.hunted(locator, location, (yield from levels.at_answer(location)))
    conclusion = yield from analysis.concluded(problem, goal, location, check)
    if location.governing is None:  # with no answer, there is no event to sample
        return conclusion
    beyond_answer = yield from levels.at_answer(location)
    quantile, last = yield from levels.quantile(location)
    result = beyond_answer.result | {"evaluations": last.result["evaluations"]}
    conclusion = analysis.with_estimate(conclusion, replace(last, result=result))  # type: ignore[arg-type]
    conclusion.result["quantile"] = quantile
    return conclusion


class Levels:
    """Estimates of the probability that g lies below one level or another. They share one budget."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.estimator = problem, Estimator(problem)
        self._estimates: dict[float, ProbabilityEstimate] = {}

    def estimate(
        self, level: float, location: Location | None = None, target: float | None = None
    ) -> Asking[ProbabilityEstimate]:
        problem = self._problem.of(self._problem.event.below(level))
        self.estimator = self.estimator.then(problem, target)
        points = analysis.design_points_of(problem, location) if location else None
        self._estimates[level] = yield from self.estimator.run(points)
        return self._estimates[level]

    def at_answer(self, location: Location) -> Asking[ProbabilityEstimate]:
        assert location.governing is not None
        point = location.governing.point
        for level, estimate in self._estimates.items():
            if abs(level - point.g) <= SAME_LEVEL * np.linalg.norm(point.gradient):
                return estimate
        return (yield from self.estimate(float(point.g), location))

    def quantile(self, location: Location) -> Asking[tuple[Quantile | None, ProbabilityEstimate]]:
        """By secant steps on β as a function of the level. None where the estimate there is not to be trusted."""
        assert location.governing is not None
        target, slope = location.governing.point.beta, float(np.linalg.norm(location.governing.point.gradient))
        estimate = yield from self.at_answer(location)
        level = next(level for level, each in self._estimates.items() if each is estimate)
        for _ in range(MOST_LEVELS):
            if (beta := estimate.result["beta"]) is None or not slope:
                break
            if abs(beta - target) <= NEAR:
                found = _carried(level, estimate, target, slope)
                is_undecided = not self._problem.case.response_sign and found["lower"] <= 0 <= found["upper"]
                if not is_undecided or level == 0:
                    return found if estimate.result["trusted"] else None, estimate
            if self.estimator.is_spent:
                break
            before, level = level, 0.0 if abs(beta - target) <= NEAR else level + (beta - target) * slope
            estimate = yield from self.estimate(level, location, None if level else target)
            if (moved := beta - (estimate.result["beta"] or beta)) * np.sign(level - before) > 2 * NEAR:
                slope = (level - before) / moved
        warning = "The true quantile was not found. Raise analysis.sampling.max_evaluations."
        return None, replace(estimate, warnings=(*estimate.warnings, warning))


def _carried(level: float, estimate: ProbabilityEstimate, target: float, slope: float) -> Quantile:
    sampled = estimate.result
    upper, value, lower = (-ndtri(sampled[key] or 0.0) - target for key in ("lower", "failure_probability", "upper"))  # type: ignore[literal-required]
    lower, upper = lower - SLOPE_ERROR * abs(value), upper + SLOPE_ERROR * abs(value)
    value, lower, upper = (float(level + slope * each) for each in (value, lower, upper))
    return Quantile(value=value, lower=lower, upper=upper, cov=sampled["cov"])
