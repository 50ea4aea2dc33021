"""A design from start to result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from reliability_dask.core.asking import Asking, record, together
from reliability_dask.core.events import LimitState
from reliability_dask.core.problem import Problem
from reliability_dask.methods.design.analysis import FAR, Analysis
from reliability_dask.methods.design.optimiser import Optimiser
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.refusals import refusal
from reliability_dask.methods.design.subproblem import SLACK
from reliability_dask.methods.form import analysis as form
from reliability_dask.methods.form.findings import Goal, Location, Mode
from reliability_dask.methods.probability.estimator import Estimator
from reliability_dask.records.arrays import Mask, Vector
from reliability_dask.records.findings.result import Conclusion
from reliability_dask.records.methods.design import DesignKeys, DesignStep, LimitStateResult, Optimality

LEAST_SHARE = 0.01  # of a system's probability, for a member to be active
OPTIMALITY: dict[Optimality, str] = {
    "local": "The optimum is local: no design close by is cheaper, but one far away may be.",
    "proved": "This choice is proved cheapest: a run or an analysis rules out every cheaper one.",
    "unproved": "This choice is not proved cheapest: it is so on the approximations, but not every other was run.",
}
UNSETTLED = (
    "The design is safe enough, but a cheaper one may lie close by: the optimiser stopped before it had settled, "
    "as it may where β jumps, runs fail, or one number hides several modes. Start it again from this design."
)


def design(problem: Problem, start: Mapping[str, float] | None = None) -> Asking[Conclusion]:
    """From a solved design close by, or else from the declared values."""
    task = DesignProblem(problem)
    optimiser = Optimiser(task)
    yield from optimiser.run(task.space.start(start), is_warm=start is not None)
    best = optimiser.best
    keys = DesignKeys(target_of="system" if task.is_for_system else "each")
    keys["design_path"] = [_step(task, step) for step in optimiser.path]
    yield from record(*best.iterations)
    if refused := refusal(optimiser):
        if not best.has_failed:
            keys["nearest_design"] = task.space.by_name(best.design)
            keys["limit_states"] = _limit_states(task, best, (yield from _betas(task, best)), best.excess < 0, None)
        conclusion = yield from form.concluded(problem, Goal(), Location(*refused))
        return replace(conclusion, result=conclusion.result | keys)
    conclusion = yield from _conclusion(best)
    keys |= _answer(optimiser, best, (yield from _betas(task, best)))
    result = conclusion.result | keys
    if task.has_cost and (optimality := keys["optimality"]):
        result["message"] = OPTIMALITY[optimality]
    result["warnings"] += [UNSETTLED] * (task.has_cost and not optimiser.is_settled)
    return replace(conclusion, result=result, memory={"design": keys["design"]})


def _conclusion(analysis: Analysis) -> Asking[Conclusion]:
    """The design's own FORM result, with the estimate of the requirement whose β is least."""
    least, location = min(analysis.parts, key=lambda own: (own.level > 0, own.beta)), analysis.location
    conclusion = yield from form.concluded(analysis.problem, Goal(), location, least.check)
    if location.governing is None:  # the estimates alone stand behind it
        conclusion.result["warnings"].append(f"The design has no design point. {location.message}")
        conclusion.result.update({"status": "converged", "message": "The estimate meets the target."})
    for own in analysis.parts:
        if own is not least and own.estimate and own.meets_target is None:
            conclusion.result["warnings"] += [f"Limit state {own.problem.names[0]}: {w}" for w in own.estimate.warnings]
    return form.with_estimate(conclusion, least.estimate) if least.estimate else conclusion


def _betas(task: DesignProblem, analysis: Analysis) -> Asking[Sequence[float | None]]:
    """By limit state: the sampled index, or the first-order one of a design that is not sampled."""
    if not task.is_sampled:
        return analysis.form_betas.tolist()
    if len(analysis.parts) == len(analysis.form_betas):
        return [None if own.level else own.sampled_beta for own in analysis.parts]

    def sampled(j: int) -> Asking[float | None]:
        problem, found = analysis.problem.of(LimitState(j)), analysis.location.members[j]
        if not abs(analysis.form_betas[j]) < task.targets[0] + FAR:
            return None
        modes = tuple(Mode((0,), point) for point in found.points)
        points = form.design_points_of(problem, Location("converged", "", (found,), modes[0], modes))
        result = (yield from Estimator(problem).run(points)).result
        return result["beta"] if result["trusted"] else None

    return (yield from together(*map(sampled, range(len(analysis.form_betas)))))


def _answer(optimiser: Optimiser, best: Analysis, betas: Sequence[float | None]) -> DesignKeys:
    task, space, optimum = optimiser.task, optimiser.task.space, optimiser.optima.get(best)
    active = optimum.active if optimum and task.has_cost else best.excess == best.excess.min()
    marginal_costs = optimum.marginal_costs if optimum and task.has_cost and not task.is_discrete else None
    holding = [text for text, margin in zip(task.costs.texts[1:], best.constraints, strict=True) if margin < 10 * SLACK]
    for side, ends in (("lower", space.low), ("upper", space.high)):
        holding += [
            f"{space.names[i]} at its {side} bound" for i in np.flatnonzero((best.design == ends) & ~space.discrete)
        ]
    optimality: Optimality | None = "local" if task.has_cost else None
    if space.discrete.any():
        optimality = "proved" if optimiser.is_proved and (task.is_sampled or space.size == 1) else "unproved"
    return DesignKeys(
        design=space.by_name(best.design),
        objective=float(best.costs[0]) if task.has_cost else None,
        limit_states=_limit_states(task, best, betas, active, marginal_costs),
        marginal_cost=float(marginal_costs[0]) if marginal_costs is not None and len(marginal_costs) == 1 else None,
        active_constraints=list(dict.fromkeys(holding)),
        optimality=optimality,
    )


def _limit_states(
    task: DesignProblem, analysis: Analysis, betas: Sequence[float | None], active: Mask, marginal_costs: Vector | None
) -> dict[str, LimitStateResult]:
    found = {}
    for i, requirement in enumerate(task.requirements):
        is_alone, least = len(requirement.members) == 1, np.nanmin([np.inf, *analysis.form_betas[requirement.members]])
        for j in requirement.members:
            counts = task.is_parallel or log_ndtr(-analysis.form_betas[j]) >= log_ndtr(-least) + math.log(LEAST_SHARE)
            found[task.case.limit_states[j]] = LimitStateResult(
                beta=_number(betas[j]),
                form_beta=_number(analysis.form_betas[j]),
                target_beta=requirement.target,
                meets_target=analysis.parts[i].meets_target,
                active=bool(active[i] and (is_alone or counts)),
                marginal_cost=float(marginal_costs[i]) if marginal_costs is not None and is_alone else None,
            )
    return found


def _step(task: DesignProblem, step: Analysis | tuple[Vector, Vector]) -> DesignStep:
    names = task.case.limit_states
    if isinstance(step, Analysis):
        design, cost = step.design, step.costs[0]
        betas = step.betas if len(step.betas) == len(names) else step.form_betas
    else:
        design, cost = step[0], task.costs.at(step[0])[0]
        betas = step[1] if len(step[1]) == len(names) else np.full(len(names), np.nan)
    return DesignStep(
        design=task.space.by_name(design),
        objective=_number(cost) if task.has_cost else None,
        betas=dict(zip(names, map(_number, betas), strict=True)),
        checked=isinstance(step, Analysis),
    )


def _number(value: float | None) -> float | None:
    return float(value) + 0.0 if value is not None and math.isfinite(value) else None
