"""Why there is no design, and how near one came."""

import math
from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.design import bracketing, discrete, proof, trials
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.plans import Finish
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.state import DesignState, TrialResult
from reliability_dask.records.arrays import Vector
from reliability_dask.records.result import Status
from reliability_dask.records.spelling import listed


def nearest_trial(problem: DesignProblem, state: DesignState) -> TrialResult | None:
    if not problem.is_sizing:
        return trials.best(problem, state)
    answered = (trial for trial in state.trials if not trial.has_failed)
    return min(answered, key=lambda trial: abs(trials.excess(problem, trial)), default=None)


def refusal(
    problem: DesignProblem, state: DesignState, local: LocalProblem, best: TrialResult | None, finish: Finish
) -> tuple[Status, str] | None:
    failed = [trial for trial in state.trials if trial.has_failed]
    if best is None:
        return _failure(problem, failed[-1])
    is_safe = not trials.shortfall(problem, best)
    if problem.is_sizing and not trials.is_within(problem, best, local.window):
        return _unsolved(problem, state, failed)
    if problem.is_discrete and problem.sizes.count == 1:
        earlier = [trial for trial in failed if not is_safe or trials.cost(problem, trial) < trials.cost(problem, best)]
        if earlier:
            return _failure(problem, earlier[0])
        if not is_safe and len(problem.targets) == 1 and not problem.case.analysis.subject_to:
            ends = _described_ends(problem, state, discrete.ends(problem.sizes))
            return "target-unreachable", f"No choice reaches β = {problem.targets[0]:.4g}: {ends}. Add stronger ones."
    if not is_safe:
        return _infeasible(problem, state, local, best, finish)
    if best.location.status != "converged":
        found = (
            f"{problem.sizes.described(best.design)} is the cheapest design not seen to miss a target, but has no β."
        )
        return best.location.status, f"{found} {best.location.message}"
    return None


def _failure(problem: DesignProblem, trial: TrialResult) -> tuple[Status, str]:
    where = f"With {problem.sizes.described(trial.design)}"
    if trial.location.status != "converged":
        return trial.location.status, f"{where}: {trial.location.message}"
    text = problem.costs.texts[int(np.isnan(trial.costs).argmax())]
    remedy = "Check that it is one number, that the model gives the outputs that it names, and that it runs there."
    return "model-failed", f"{where}, {text!r} has no value at the median point. {remedy}"


def _unsolved(problem: DesignProblem, state: DesignState, failed: Sequence[TrialResult]) -> tuple[Status, str]:
    sizes, nearest = problem.sizes, nearest_trial(problem, state)
    if pair := bracketing.bracket(problem, state):
        return "stalled", f"β jumps across the target near {sizes.described(pair[0].design)}. Give choices instead."
    if failed:
        return _failure(problem, failed[-1])
    assert nearest is not None
    ends = [trial for end in (sizes.low, sizes.high) if (trial := state.trial_at(end))]
    target = f"The target β = {problem.targets[(nearest.betas - problem.targets).argmin()]:.4g}"
    described = _described_ends(problem, state, (sizes.low, sizes.high))
    if any(
        not abs(trials.excess(problem, end) - trials.excess(problem, nearest)) > 10 * problem.tolerance for end in ends
    ):
        return "target-unreachable", f"{target} lies outside the bounds: {described}. Widen them."
    between = f"It comes nearest between them, with {_described(problem, nearest)}."
    return "target-unreachable", f"{target} was not reached: {described}. {between}"


def _described_ends(problem: DesignProblem, state: DesignState, ends: Sequence[Vector]) -> str:
    return " and ".join(dict.fromkeys(_described(problem, trial) for end in ends if (trial := state.trial_at(end))))


def _described(problem: DesignProblem, trial: TrialResult) -> str:
    i, where = int((trial.betas - problem.targets).argmin()), problem.sizes.described(trial.design)
    whose = f" for {problem.case.limit_states[i]}" if len(problem.targets) > 1 else ""
    if math.isinf(trial.betas[i]):
        return f"no β{whose} at {where} ({trial.location.message.partition(':')[0].lower()})"
    return f"β = {trial.betas[i]:.4f}{whose} at {where}"


def _infeasible(
    problem: DesignProblem, state: DesignState, local: LocalProblem, best: TrialResult, finish: Finish
) -> tuple[Status, str]:
    case, where = problem.case, problem.sizes.described(best.design)
    names = case.limit_states if len(problem.targets) == len(case.limit_states) else ("the system",)
    missed = [
        f"{name} has {f'β = {beta:.4f}' if math.isfinite(beta) else 'failed in every run'} for a target of {target:.4g}"
        for name, beta, target in zip(names, best.betas, problem.targets, strict=True)
        if beta < target
    ]
    missed += [
        f"{text} does not hold"
        for text, is_kept in zip(problem.costs.texts[1:], best.is_kept, strict=True)
        if not is_kept
    ]
    nearest = f"The nearest is {where}, where {listed(dict.fromkeys(missed))}."
    if not finish.is_settled:
        return (
            "stalled",
            f"The optimiser stopped before it had found a design that is safe enough. {nearest} Start nearer to one.",
        )
    if proof.is_complete(problem, state, local, best, math.inf):
        return "target-unreachable", f"No choice meets every target. {nearest} Add stronger ones."
    remedy = "Widen the bounds or choices or, since the search is local, start from another design."
    return "target-unreachable", f"No design was found that meets every target. {nearest} {remedy}"
