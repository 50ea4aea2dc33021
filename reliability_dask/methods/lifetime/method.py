"""A probability with time or evidence: the answer, and beside it the prior and the risk of each proof load."""

from reliability_dask.core.asking import Asking, together
from reliability_dask.core.problem import Problem
from reliability_dask.methods.lifetime.estimator import FEWEST_RUNS, Estimator
from reliability_dask.methods.lifetime.learning import (
    FIRST_RUNS,
    FIRST_RUNS_PER_INPUT,
    MOST_STEPS_TRIED,
    Learner,
    NoAnswer,
)
from reliability_dask.methods.lifetime.question import Question
from reliability_dask.methods.lifetime.results import interval_of, result_of
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.findings.result import CaseResult, Conclusion
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.methods.assessment import Interval

MOST_TRIALS = 3  # inequalities whose chance of being violated is found: the last few
SIDE_SHARE, SIDE_RUNS = 0.15, 192  # the most that a question beside the answer takes: of the budget, and in all
RUNS_TIMES_COV, HARD_ROUNDS = 1.6, 8  # for the forecast: a round, and how many a rough model takes


def assess(problem: Problem) -> Asking[Conclusion]:
    question, learner, target = Question.of(problem), Learner(problem), problem.settings.target_beta
    try:
        yield from learner.explore(question, {})
        beside = yield from side_questions(question, learner)  # first, so that the answer has all their runs
        found = yield from Estimator(question, learner).run(question.space.settings.cov, target, is_shown=True)
    except NoAnswer as ending:
        return unanswered(ending)
    return Conclusion(result_of(found, learner, target) | beside)


def unanswered(ending: NoAnswer) -> Conclusion:
    return Conclusion(CaseResult(status=ending.status, message=ending.message, beta=None, failure_probability=None))


def side_questions(question: Question, learner: Learner) -> Asking[CaseResult]:
    if not question.evidence:
        return CaseResult()
    trials = [number for number, each in enumerate(question.evidence) if each.kind == "holds" and each.at]
    trials = trials[-MOST_TRIALS:]
    others = [question.without_evidence(), *map(question.violation_of, trials)]
    prior, *violations = yield from together(*(_interval(each, learner) for each in others))
    names = [question.evidence[number].name for number in trials]
    found = {name: own for name, own in zip(names, violations, strict=True) if own}
    return CaseResult(prior=prior, violation=found) if found else CaseResult(prior=prior)


def _interval(question: Question, learner: Learner) -> Asking[Interval | None]:
    settings = question.space.settings
    estimator = Estimator(question, learner, min(SIDE_RUNS, int(SIDE_SHARE * settings.max_evaluations)))
    try:
        return interval_of((yield from estimator.run(settings.cov)))
    except NoAnswer:
        return None


def forecast(case: Case, width: int, *, hard: bool) -> list[int]:
    """The runs in each batch: the first, the questions beside the answer, and the answer's own."""
    assert case.assessment is not None
    space, evidence = SampleSpace(Problem.of_case(case)), case.assessment.evidence
    first = FIRST_RUNS + (2 + FIRST_RUNS_PER_INPUT) * int(space.costly.sum())
    each = round(max(FEWEST_RUNS, RUNS_TIMES_COV / space.settings.cov))
    sides = 1 + min(MOST_TRIALS, sum(own.kind == "holds" for own in evidence)) if evidence else 0
    own = [each] * (HARD_ROUNDS if hard else 1) * (3 if case.analysis.sizes else 1)
    time = case.assessment.time
    steps = [min(time.remaining, MOST_STEPS_TRIED)] * (time.parameter in case.model_inputs and time.remaining > 1)
    sizes = [max(first, min(width, 4 * first)), *steps, *[sides * each] * (1 + hard) * bool(sides), *own]
    within = min(1.0, space.settings.max_evaluations / sum(sizes))
    return [max(1, int(within * size)) for size in sizes]
