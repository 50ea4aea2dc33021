"""From the trials to what is reported: the design and what holds it there, or why there is none."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from reliability_dask.methods.design import catalogue, equation, proof, requirements, trials
from reliability_dask.methods.design.actions import Finish
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.modes import Reading
from reliability_dask.methods.design.runs import WHOLE, Column
from reliability_dask.methods.design.state import Brief, Knowledge, TriedDesign
from reliability_dask.methods.findings import Location
from reliability_dask.records.arrays import Mask, Vector
from reliability_dask.records.design import DesignKeys, DesignStep, LimitStateResult, Optimality
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Status
from reliability_dask.records.spelling import listed

ACTIVE = 0.02  # in β above its aim, or in units of size from a rule
LEAST_SHARE = 0.01  # of a system's probability, for a member to be active
REMEMBERED = 0.5  # in β above its aim: a mode that a neighbouring case may well need

_OPTIMALITY: dict[Optimality, str] = {
    "local": "The optimum is local: no design close by is cheaper, but one far away may be.",
    "proved": "This choice is proved cheapest: a run or a search rules out every cheaper one.",
    "unproved": "This choice is not proved cheapest: it is so on the local models, but not every other was run.",
}


@plain
class DesignMemory:
    design: dict[str, float]
    modes: tuple[tuple[Column, Vector], ...]  # each with its α


@plain
class DesignOutcome:
    location: Location  # at the design, or a refusal
    design: Vector | None
    keys: DesignKeys
    warnings: tuple[str, ...] = ()
    memory: DesignMemory | None = None


def step_at(brief: Brief, local: LocalProblem, design: Vector, readings: Sequence[Reading]) -> DesignStep:
    betas = np.full(len(brief.case.limit_states), np.inf)
    for mode, reading in zip(local.modes, readings, strict=False):
        if (own := mode.mode.column[0]) != WHOLE and reading.is_random:
            betas[own] = min(betas[own], reading.index)
    return _step(brief, design, brief.costs.at(design, local.knowledge.medians), betas, checked=False)


def step_of(brief: Brief, trial: TriedDesign) -> DesignStep:
    return _step(brief, trial.design, trial.costs, trial.own_betas, checked=True)


def _step(brief: Brief, design: Vector, costs: Vector, betas: Vector, *, checked: bool) -> DesignStep:
    return DesignStep(
        design=brief.sizes.by_name(design),
        objective=_number(costs[0]) if brief.costs.has_objective else None,
        betas=dict(zip(brief.case.limit_states, map(_number, betas), strict=True)),
        checked=checked,
    )


def _number(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None


def outcome(brief: Brief, knowledge: Knowledge, local: LocalProblem, finish: Finish) -> DesignOutcome:
    best, keys = trials.best(brief, knowledge), DesignKeys(design_path=list(knowledge.path))
    keys["target_of"] = "system" if requirements.is_for_system(brief.case) else "each"
    if (refusal := _refusal(brief, knowledge, local, best, finish)) is not None:
        if (nearest := _nearest(brief, knowledge)) is not None:
            keys["nearest_design"] = brief.sizes.by_name(nearest.design)
            keys["limit_states"] = _limit_states(brief, nearest, nearest.betas < brief.targets, None)
        return DesignOutcome(Location(*refusal), None, keys)
    assert best is not None
    marginal_costs, is_active = _multipliers(brief, local, best, finish)
    optimality = _optimality(brief, knowledge, local, best)
    keys |= DesignKeys(
        design=brief.sizes.by_name(best.design),
        objective=float(best.costs[0]) if brief.costs.has_objective else None,
        limit_states=_limit_states(brief, best, is_active, marginal_costs),
        marginal_cost=float(marginal_costs[0]) if marginal_costs is not None and len(marginal_costs) == 1 else None,
        active_constraints=_active_constraints(brief, local, best),
        optimality=optimality,
    )
    found = best.location
    message = _OPTIMALITY[optimality] if optimality and brief.costs.has_objective else found.message
    unsettled = (
        "The design is safe enough, but a cheaper one may lie close by: the optimiser stopped before it had settled, "
        "as it may where β jumps or runs fail. Start it again from this design to go on."
    )
    warnings = () if finish.is_settled or brief.is_equation else (unsettled,)
    location = Location(found.status, message, found.members, found.governing, found.modes, found.joint)
    return DesignOutcome(location, best.design, keys, warnings, _memory(brief, local, best))


def _memory(brief: Brief, local: LocalProblem, best: TriedDesign) -> DesignMemory:
    near = zip(local.modes, local.here, local.excesses(local.here) if local.modes else (), strict=True)
    modes = tuple((mode.mode.column, reading.alpha) for mode, reading, excess in near if excess < REMEMBERED)
    return DesignMemory(brief.sizes.by_name(best.design), modes)


def _multipliers(brief: Brief, local: LocalProblem, best: TriedDesign, finish: Finish) -> tuple[Vector | None, Mask]:
    """By requirement: the cost of one more unit of β, and whether it is active."""
    sizes, proposal = brief.sizes, finish.proposal
    is_active = best.betas < brief.targets + np.maximum(ACTIVE, local.window)
    if proposal is None or proposal.shortfall:
        return None, is_active | (len(is_active) == 1 and not brief.costs.has_objective)
    if brief.is_catalogue:  # a choice is held by those that would hold it if it could be any value
        relaxed = local.readings(sizes.design(proposal.relaxed))
        return None, is_active | (local.betas(sizes.design(proposal.relaxed), relaxed) < local.aims + ACTIVE)
    if not brief.costs.has_objective:
        return None, is_active
    t = sizes.position(proposal.design)
    low, high = (np.where(sizes.discrete, t, end) for end in (sizes.t_low, sizes.t_high))
    marginal_costs = proposal.problem.marginal_costs(t, low, high) * local.costs.scales[0]
    return marginal_costs, is_active | (marginal_costs > 0)


def _limit_states(
    brief: Brief, trial: TriedDesign, is_active: Mask, marginal_costs: Vector | None
) -> dict[str, LimitStateResult]:
    found = {}
    for own, (name, beta) in enumerate(zip(brief.case.limit_states, trial.own_betas, strict=True)):
        i = brief.requirement_of.get(own, 0)
        is_alone = len(brief.requirements[i].limit_states) == 1
        counts = requirements.is_parallel(brief.case) or log_ndtr(-beta) >= log_ndtr(-trial.betas[i]) + math.log(
            LEAST_SHARE
        )
        found[name] = LimitStateResult(
            beta=_number(beta),
            target_beta=float(brief.targets[i]),
            active=bool(is_active[i] and counts),
            marginal_cost=float(marginal_costs[i]) if marginal_costs is not None and is_alone else None,
        )
    return found


def _active_constraints(brief: Brief, local: LocalProblem, best: TriedDesign) -> list[str]:
    sizes, margins = brief.sizes, best.costs / local.costs.scales
    rules = [text for text, margin in zip(brief.costs.texts[1:], margins[1:], strict=True) if margin < ACTIVE]
    ends = [
        f"{name} at its {'lower' if value == low else 'upper'} bound"
        for name, value, low, high, is_choice in zip(
            sizes.names, best.design, sizes.low, sizes.high, sizes.discrete, strict=True
        )
        if value in (low, high) and not is_choice
    ]
    return [*dict.fromkeys(rules), *ends]


def _optimality(brief: Brief, knowledge: Knowledge, local: LocalProblem, best: TriedDesign) -> Optimality | None:
    if not brief.sizes.discrete.any():
        return "local" if brief.costs.has_objective else None
    return "proved" if _is_proved(brief, knowledge, local, best, trials.cost(brief, best)) else "unproved"


def _is_proved(brief: Brief, knowledge: Knowledge, local: LocalProblem, best: TriedDesign, bound: float) -> bool:
    """That no choice below this cost is safe enough."""
    if not brief.is_catalogue or not catalogue.is_listable(brief.sizes):
        return False
    has_gap = any(trial.has_failed and not trials.cost(brief, trial) >= bound for trial in knowledge.trials)
    return not has_gap and not len(proof.rivals(brief, knowledge, local, best.design, bound))


def _nearest(brief: Brief, knowledge: Knowledge) -> TriedDesign | None:
    if not brief.is_equation:
        return trials.best(brief, knowledge)
    answered = (trial for trial in knowledge.trials if not trial.has_failed)
    return min(answered, key=lambda trial: abs(trials.excess(brief, trial)), default=None)


def _refusal(
    brief: Brief, knowledge: Knowledge, local: LocalProblem, best: TriedDesign | None, finish: Finish
) -> tuple[Status, str] | None:
    failed = [trial for trial in knowledge.trials if trial.has_failed]
    if best is None:
        return _failure(brief, failed[-1])
    is_safe = not trials.shortfall(brief, best)
    if brief.is_equation and not trials.is_within(brief, best, local.window):
        return _unsolved(brief, knowledge, failed)
    if brief.is_catalogue and brief.sizes.count == 1:
        earlier = [trial for trial in failed if not is_safe or trials.cost(brief, trial) < trials.cost(brief, best)]
        if earlier:
            return _failure(brief, earlier[0])
        if not is_safe and len(brief.targets) == 1 and not brief.case.analysis.subject_to:
            ends = _described_ends(brief, knowledge, catalogue.ends(brief.sizes))
            return "target-unreachable", f"No choice reaches β = {brief.targets[0]:.4g}: {ends}. Add stronger ones."
    if not is_safe:
        return _infeasible(brief, knowledge, local, best, finish)
    if best.location.status != "converged":
        found = f"{brief.sizes.described(best.design)} is the cheapest design not seen to miss a target, but has no β."
        return best.location.status, f"{found} {best.location.message}"
    return None


def _failure(brief: Brief, trial: TriedDesign) -> tuple[Status, str]:
    where = f"With {brief.sizes.described(trial.design)}"
    if trial.location.status != "converged":
        return trial.location.status, f"{where}: {trial.location.message}"
    text = brief.costs.texts[int(np.isnan(trial.costs).argmax())]
    remedy = "Check that it is one number, that the model gives the outputs that it names, and that it runs there."
    return "model-failed", f"{where}, {text!r} has no value at the median point. {remedy}"


def _unsolved(brief: Brief, knowledge: Knowledge, failed: Sequence[TriedDesign]) -> tuple[Status, str]:
    sizes, nearest = brief.sizes, _nearest(brief, knowledge)
    if pair := equation.bracket(brief, knowledge):
        return "stalled", f"β jumps across the target near {sizes.described(pair[0].design)}. Give choices instead."
    if failed:
        return _failure(brief, failed[-1])
    assert nearest is not None
    ends = [trial for end in (sizes.low, sizes.high) if (trial := knowledge.trial_at(end))]
    target = f"The target β = {brief.targets[(nearest.betas - brief.targets).argmin()]:.4g}"
    described = _described_ends(brief, knowledge, (sizes.low, sizes.high))
    if any(not abs(trials.excess(brief, end) - trials.excess(brief, nearest)) > 10 * brief.tolerance for end in ends):
        return "target-unreachable", f"{target} lies outside the bounds: {described}. Widen them."
    between = f"It comes nearest between them, with {_described(brief, nearest)}."
    return "target-unreachable", f"{target} was not reached: {described}. {between}"


def _described_ends(brief: Brief, knowledge: Knowledge, ends: Sequence[Vector]) -> str:
    return " and ".join(dict.fromkeys(_described(brief, trial) for end in ends if (trial := knowledge.trial_at(end))))


def _described(brief: Brief, trial: TriedDesign) -> str:
    i, where = int((trial.betas - brief.targets).argmin()), brief.sizes.described(trial.design)
    whose = f" for {brief.case.limit_states[i]}" if len(brief.targets) > 1 else ""
    if math.isinf(trial.betas[i]):
        return f"no β{whose} at {where} ({trial.location.message.partition(':')[0].lower()})"
    return f"β = {trial.betas[i]:.4f}{whose} at {where}"


def _infeasible(
    brief: Brief, knowledge: Knowledge, local: LocalProblem, best: TriedDesign, finish: Finish
) -> tuple[Status, str]:
    case, where = brief.case, brief.sizes.described(best.design)
    names = case.limit_states if len(brief.targets) == len(case.limit_states) else ("the system",)
    missed = [
        f"{name} has {f'β = {beta:.4f}' if math.isfinite(beta) else 'failed in every run'} for a target of {target:.4g}"
        for name, beta, target in zip(names, best.betas, brief.targets, strict=True)
        if beta < target
    ]
    missed += [
        f"{text} does not hold"
        for text, is_kept in zip(brief.costs.texts[1:], best.is_kept, strict=True)
        if not is_kept
    ]
    nearest = f"The nearest is {where}, where {listed(dict.fromkeys(missed))}."
    if not finish.is_settled:
        return (
            "stalled",
            f"The optimiser stopped before it had found a design that is safe enough. {nearest} Start nearer to one.",
        )
    if _is_proved(brief, knowledge, local, best, math.inf):
        return "target-unreachable", f"No choice meets every target. {nearest} Add stronger ones."
    remedy = "Widen the bounds or choices or, since the search is local, start from another design."
    return "target-unreachable", f"No design was found that meets every target. {nearest} {remedy}"
