"""Why there is no design, and how near one came."""

import math

import numpy as np

from reliability_dask.methods.design.analysis import Analysis
from reliability_dask.methods.design.optimiser import Optimiser
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.records.findings.result import Status
from reliability_dask.records.spelling import listed


def refusal(optimiser: Optimiser) -> tuple[Status, str] | None:
    task, best = optimiser.task, optimiser.best
    if best.has_failed:
        return _failure(task, best)
    if task.is_sizing and not optimiser.is_on_target(best):
        return _unsolved(optimiser)
    if best.shortfall:
        return _infeasible(optimiser)
    if best.location.governing is None and not all(own.meets_target for own in best.parts):
        found = f"{task.space.described(best.design)} is the cheapest design not seen to miss a target, but has no β."
        return "no-failure-found", f"{found} {best.location.message}"
    return None


def _failure(task: DesignProblem, analysis: Analysis) -> tuple[Status, str]:
    where = f"With {task.space.described(analysis.design)}"
    if np.isnan(analysis.betas).any():
        return analysis.location.status, f"{where}: {analysis.location.message}"
    text = task.costs.texts[int(np.isnan(analysis.costs).argmax())]
    remedy = "Check that it is one number, that the model gives the outputs that it names, and that it runs there."
    return "model-failed", f"{where}, {text!r} has no value at the median point. {remedy}"


def _unsolved(optimiser: Optimiser) -> tuple[Status, str]:
    task, space, best = optimiser.task, optimiser.task.space, optimiser.best
    failed = [analysis for analysis in optimiser.analyses if analysis.has_failed]
    if (pair := optimiser.bracket()) and not optimiser.analyses[-1].has_failed:
        return "stalled", f"β jumps across the target near {space.described(pair[0].design)}. Give choices instead."
    if failed:
        return _failure(task, failed[-1])
    target = f"The target β = {task.targets[best.excess.argmin()]:.4g}"
    if best.design[0] in (space.low[0], space.high[0]):
        return "target-unreachable", f"{target} lies outside the bounds: {_at_ends(optimiser)}. Widen them."
    between = f"It comes nearest between them, with {_described(task, best)}."
    return "target-unreachable", f"{target} was not reached: {_at_ends(optimiser)}. {between}"


def _at_ends(optimiser: Optimiser) -> str:
    space, analyses = optimiser.task.space, {analysis.design[0]: analysis for analysis in optimiser.analyses}
    return " and ".join(_described(optimiser.task, analyses[end]) for end in dict.fromkeys([*space.low, *space.high]))


def _described(task: DesignProblem, analysis: Analysis) -> str:
    i, where = int(analysis.excess.argmin()), task.space.described(analysis.design)
    whose = f" for {task.case.limit_states[i]}" if len(task.targets) > 1 else ""
    if not math.isfinite(analysis.betas[i]):
        return f"no β{whose} at {where} ({analysis.location.message.partition(':')[0].lower()})"
    return f"β = {_beta(task, analysis.betas[i])}{whose} at {where}"


def _beta(task: DesignProblem, beta: float) -> str:
    return f"{beta:.2f}" if task.is_sampled else f"{beta:.4f}"


def _infeasible(optimiser: Optimiser) -> tuple[Status, str]:
    task, best = optimiser.task, optimiser.best
    if not task.has_cost and len(task.targets) == 1 and not task.case.analysis.subject_to:
        reason = f"No choice reaches β = {task.targets[0]:.4g}: {_at_ends(optimiser)}."
        return "target-unreachable", f"{reason} Add stronger ones."
    names = task.case.limit_states if len(task.targets) == len(task.case.limit_states) else ("the system",)
    missed = [
        f"{name} has {f'β = {_beta(task, beta)}' if beta > -np.inf else 'always failed'} for a target of {aim:.4g}"
        for name, beta, aim, excess in zip(names, best.betas, task.targets, best.excess, strict=True)
        if excess < 0
    ]
    missed += [f"{task.costs.texts[1 + i]} does not hold" for i in np.flatnonzero(best.broken)]
    nearest = f"The nearest is {task.space.described(best.design)}, where {listed(dict.fromkeys(missed))}."
    if optimiser.is_proved:
        return "target-unreachable", f"No choice meets every target. {nearest} Add stronger ones."
    if not optimiser.is_settled:
        stopped = "The optimiser stopped before it had found a design that is safe enough."
        return "stalled", f"{stopped} {nearest} Start nearer to one."
    remedy = "Widen the bounds or choices or, since the search is local, start from another design."
    return "target-unreachable", f"No design was found that meets every target. {nearest} {remedy}"
