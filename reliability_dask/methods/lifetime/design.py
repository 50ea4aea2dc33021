"""A design with time or evidence: one size, such as a strengthening or a proof load, that just meets the target.

The size is found on the surrogate. Real runs then correct the estimate there, and teach the surrogate for the next try.
"""

from itertools import pairwise

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.core.problem import Problem
from reliability_dask.methods.lifetime.estimator import Estimated, Estimator
from reliability_dask.methods.lifetime.learning import Learner, NoAnswer
from reliability_dask.methods.lifetime.method import side_questions, unanswered
from reliability_dask.methods.lifetime.question import Question
from reliability_dask.methods.lifetime.results import beta_of, result_of, why_untrusted
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.methods.sampling import DECISIVE_COV, is_undecided

FAR = 15.0  # the β of a size at which nothing fails
AIM, TOO_SAFE = 1.0, 3.0  # above the target, in standard deviations of an estimate that decides
ROUGH_COV, FINE_COV = 0.2, 0.025  # of the surrogate's own probability: far from the answer, and near it
NEAR = 0.15  # in β
SCAN = 5  # sizes that are tried between two bounds that both miss the target
MOST_TRIES, MOST_STEPS = 10, 12


def design(problem: Problem) -> Asking[Conclusion]:
    try:
        return (yield from _Sizing(problem).solve())
    except NoAnswer as ending:
        return unanswered(ending)


class _Sizing:
    def __init__(self, problem: Problem) -> None:
        settings = problem.settings
        assert settings.target_beta is not None
        self._problem, self._learner, self._target = problem, Learner(problem), settings.target_beta
        (self._name,) = settings.sizes
        self._choices = settings.choices_of(self._name)
        self._range = self._choices or settings.bounds_of(self._name)
        self._error = DECISIVE_COV / max(1.0, self._target + 0.3)  # of β, since P_f changes about β times as much
        self._estimator = Estimator(Question.of(problem), self._learner)
        self._found: dict[float, Estimated | NoAnswer] = {}  # by size, with real runs

    def solve(self) -> Asking[Conclusion]:
        learner, question, offset = self._learner, Question.of(self._problem), 0.0
        yield from learner.explore(question, {self._name: self._range})
        cov = question.space.settings.cov if self._choices else min(question.space.settings.cov, DECISIVE_COV)
        for _ in range(MOST_TRIES):
            size = self._choice() if self._choices else self._between_bounds(self._target + AIM * self._error - offset)
            if size in self._found or (self._found and not (learner.budget.left or learner.is_exact)):
                break
            try:
                self._found[size] = yield from self._at(size).run(cov, self._target, is_shown=True)
            except NoAnswer as ending:
                self._found[size] = ending
            if not self._choices and self._meets(size) and self._beta(size) <= self._target + TOO_SAFE * self._error:
                break
            if isinstance(self._found[size], Estimated) and not self._choices:  # half of it may be chance
                offset = (self._beta(size) - self._predicted(size, FINE_COV)) / 2
        return (yield from self._conclusion(size))

    def _at(self, size: float) -> Estimator:
        self._estimator.question = Question.of(self._problem.at({self._name: size}))
        return self._estimator

    def _predicted(self, size: float, cov: float) -> float:
        try:
            return beta_of(self._at(size).predicted(cov))
        except NoAnswer as ending:
            return _beta_without_answer(ending)

    def _beta(self, size: float) -> float:
        found = self._found[size]
        return _beta_without_answer(found) if isinstance(found, NoAnswer) else beta_of(found.curves.headline[0])

    def _meets(self, size: float) -> bool:
        found = self._found[size]
        if isinstance(found, NoAnswer) or why_untrusted(found) or is_undecided(found.numbers(), self._target):
            return False
        return self._beta(size) >= self._target

    def _choice(self) -> float:
        """The first that may meet the target, or else the safest."""
        betas = {}
        for size in self._choices:
            betas[size] = self._beta(size) if size in self._found else self._predicted(size, ROUGH_COV)
            if self._meets(size) if size in self._found else betas[size] > self._target - NEAR:
                return size
        return max(betas, key=betas.__getitem__)

    def _between_bounds(self, aim: float) -> float:
        """By false position on the surrogate. With no size at the aim, the one that comes nearest."""
        gaps = {size: self._predicted(size, ROUGH_COV) - aim for size in self._range}
        if max(gaps.values()) < 0:
            inner = np.linspace(min(gaps), max(gaps), SCAN + 2)[1:-1].tolist()
            gaps |= {size: self._predicted(size, ROUGH_COV) - aim for size in inner}
        for step in range(MOST_STEPS):
            sizes = sorted(gaps)
            crossings = [(a, b) for a, b in pairwise(sizes) if (gaps[a] < 0) != (gaps[b] < 0)]
            if not crossings:
                break
            (a, b), is_near = crossings[0], min(map(abs, gaps.values())) < NEAR
            share = gaps[a] / (gaps[a] - gaps[b])
            if max(abs(gaps[a]), abs(gaps[b])) > FAR / 2:
                share = 0.5
            size = a + (b - a) * (min(max(share, 0.2), 0.8) if step % 3 == 2 else share)  # so that neither end sticks
            gaps[size] = self._predicted(size, FINE_COV if is_near else ROUGH_COV) - aim
            if is_near and abs(gaps[size]) < self._error:
                return float(np.clip(size - gaps[size] * self._run_over_rise(gaps, size), sizes[0], sizes[-1]))
        return min(gaps, key=lambda size: abs(gaps[size]))

    @staticmethod
    def _run_over_rise(gaps: dict[float, float], size: float) -> float:
        """To the nearest size whose β differs by more than sampling can explain."""
        others = [other for other in gaps if NEAR < abs(gaps[other] - gaps[size]) < FAR / 2]
        other = min(others, key=lambda own: abs(own - size), default=None)
        return 0.0 if other is None else (other - size) / (gaps[other] - gaps[size])

    def _conclusion(self, last: float) -> Asking[Conclusion]:
        rank = self._choices.index if self._choices else self._beta
        size = min(filter(self._meets, self._found), key=rank, default=last)
        found, beta, at = self._found[size], self._beta(size), f"{self._name} = {size:g}"
        is_too_safe = not self._choices and size in self._range and beta > self._target + TOO_SAFE * self._error
        if isinstance(found, Estimated) and self._meets(size) and not is_too_safe:
            beside = yield from side_questions(found.question, self._learner)
            result = result_of(found, self._learner, self._target) | beside
            return Conclusion(result | CaseResult(design={self._name: size}))
        if isinstance(found, NoAnswer) and found.status == "evidence-impossible":
            ending = NoAnswer(found.status, f"With {at}: {found.message}")
        elif isinstance(found, NoAnswer) and beta > 0 and not is_too_safe:
            ending = NoAnswer(found.status, f"{at} may suffice, but has no β to show it. {found.message}")
        elif isinstance(found, Estimated) and (why_untrusted(found) or is_undecided(found.numbers(), self._target)):
            why = (
                why_untrusted(found) or "the target lies within its interval. Raise analysis.sampling.max_evaluations."
            )
            ending = NoAnswer("stalled", f"{at} comes nearest, but its estimate decides nothing: {why}")
        else:
            said = "every size is safer than that" if is_too_safe else "no size was found to meet it"
            there = "is too far out to sample" if abs(beta) == FAR else f"= {beta:.3f}"
            remedy = f"Widen analysis.{'choices' if self._choices else 'bounds'}."
            message = f"The target is β = {self._target:.5g}, and {said}. At {at}, the nearest, β {there}. {remedy}"
            ending = NoAnswer("target-unreachable", message)
        return Conclusion(unanswered(ending).result | CaseResult(nearest_design={self._name: size}))


def _beta_without_answer(ending: NoAnswer) -> float:
    """A proof load that no structure can carry is more than enough."""
    return -FAR if ending.status == "no-safe-point-found" else FAR
