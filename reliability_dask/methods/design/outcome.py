"""From the trials to what is reported: the design, and what holds it there."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from reliability_dask.methods.design import proof, refusals, trials
from reliability_dask.methods.design.local_problem import LocalProblem
from reliability_dask.methods.design.modes import WorstPoint
from reliability_dask.methods.design.plans import Finish
from reliability_dask.methods.design.problem import DesignProblem, is_for_system, is_parallel
from reliability_dask.methods.design.runs import WHOLE, Column
from reliability_dask.methods.design.state import DesignState, TrialResult
from reliability_dask.methods.form.findings import Location
from reliability_dask.records.arrays import Mask, Vector
from reliability_dask.records.design import DesignKeys, DesignStep, LimitStateResult, Optimality
from reliability_dask.records.plain import plain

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


def step_at(
    problem: DesignProblem, local: LocalProblem, design: Vector, worst_points: Sequence[WorstPoint]
) -> DesignStep:
    betas = np.full(len(problem.case.limit_states), np.inf)
    for mode, worst in zip(local.modes, worst_points, strict=False):
        if (own := mode.mode.column[0]) != WHOLE and worst.is_random:
            betas[own] = min(betas[own], worst.index)
    return _step(problem, design, problem.costs.at(design, local.state.medians), betas, checked=False)


def step_of(problem: DesignProblem, trial: TrialResult) -> DesignStep:
    return _step(problem, trial.design, trial.costs, trial.own_betas, checked=True)


def _step(problem: DesignProblem, design: Vector, costs: Vector, betas: Vector, *, checked: bool) -> DesignStep:
    return DesignStep(
        design=problem.sizes.by_name(design),
        objective=_number(costs[0]) if problem.costs.has_objective else None,
        betas=dict(zip(problem.case.limit_states, map(_number, betas), strict=True)),
        checked=checked,
    )


def _number(value: float) -> float | None:
    return float(value) + 0.0 if math.isfinite(value) else None


def outcome(problem: DesignProblem, state: DesignState, local: LocalProblem, finish: Finish) -> DesignOutcome:
    best, keys = trials.best(problem, state), DesignKeys(design_path=list(state.path))
    keys["target_of"] = "system" if is_for_system(problem.case) else "each"
    if (refusal := refusals.refusal(problem, state, local, best, finish)) is not None:
        if (nearest := refusals.nearest_trial(problem, state)) is not None:
            keys["nearest_design"] = problem.sizes.by_name(nearest.design)
            keys["limit_states"] = _limit_states(problem, nearest, nearest.betas < problem.targets, None)
        return DesignOutcome(Location(*refusal), None, keys)
    assert best is not None
    marginal_costs, is_active = _multipliers(problem, local, best, finish)
    optimality = _optimality(problem, state, local, best)
    keys |= DesignKeys(
        design=problem.sizes.by_name(best.design),
        objective=float(best.costs[0]) if problem.costs.has_objective else None,
        limit_states=_limit_states(problem, best, is_active, marginal_costs),
        marginal_cost=float(marginal_costs[0]) if marginal_costs is not None and len(marginal_costs) == 1 else None,
        active_constraints=_active_constraints(problem, local, best),
        optimality=optimality,
    )
    found = best.location
    message = _OPTIMALITY[optimality] if optimality and problem.costs.has_objective else found.message
    unsettled = (
        "The design is safe enough, but a cheaper one may lie close by: the optimiser stopped before it had settled, "
        "as it may where β jumps, runs fail, or one number hides several modes. Start it again from this design."
    )
    warnings = () if finish.is_settled or problem.is_sizing else (unsettled,)
    location = Location(found.status, message, found.members, found.governing, found.modes, found.joint)
    return DesignOutcome(location, best.design, keys, warnings, _memory(problem, local, best))


def _memory(problem: DesignProblem, local: LocalProblem, best: TrialResult) -> DesignMemory:
    near = zip(local.modes, local.here, local.excesses(local.here) if local.modes else (), strict=True)
    modes = tuple((mode.mode.column, worst.alpha) for mode, worst, excess in near if excess < REMEMBERED)
    return DesignMemory(problem.sizes.by_name(best.design), modes)


def _multipliers(
    problem: DesignProblem, local: LocalProblem, best: TrialResult, finish: Finish
) -> tuple[Vector | None, Mask]:
    """By requirement: the cost of one more unit of β, and whether it is active."""
    sizes, proposal = problem.sizes, finish.proposal
    is_active = best.betas < problem.targets + np.maximum(ACTIVE, local.window)
    if proposal is None or proposal.shortfall:
        return None, is_active | (len(is_active) == 1 and not problem.costs.has_objective)
    if problem.is_discrete:  # a choice is held by those that would hold it if it could be any value
        relaxed = local.worst_points(sizes.design(proposal.relaxed))
        return None, is_active | (local.betas(sizes.design(proposal.relaxed), relaxed) < local.aims + ACTIVE)
    if not problem.costs.has_objective:
        return None, is_active
    t = sizes.position(proposal.design)
    low, high = (np.where(sizes.discrete, t, end) for end in (sizes.t_low, sizes.t_high))
    marginal_costs = proposal.subproblem.marginal_costs(t, low, high) * local.costs.scales[0]
    return marginal_costs, is_active | (marginal_costs > 0)


def _limit_states(
    problem: DesignProblem, trial: TrialResult, is_active: Mask, marginal_costs: Vector | None
) -> dict[str, LimitStateResult]:
    found = {}
    for own, (name, beta) in enumerate(zip(problem.case.limit_states, trial.own_betas, strict=True)):
        i = problem.requirement_of.get(own, 0)
        is_alone = len(problem.requirements[i].limit_states) == 1
        counts = is_parallel(problem.case) or log_ndtr(-beta) >= log_ndtr(-trial.betas[i]) + math.log(LEAST_SHARE)
        found[name] = LimitStateResult(
            beta=_number(beta),
            target_beta=float(problem.targets[i]),
            active=bool(is_active[i] and counts),
            marginal_cost=float(marginal_costs[i]) if marginal_costs is not None and is_alone else None,
        )
    return found


def _active_constraints(problem: DesignProblem, local: LocalProblem, best: TrialResult) -> list[str]:
    sizes, margins = problem.sizes, best.costs / local.costs.scales
    rules = [text for text, margin in zip(problem.costs.texts[1:], margins[1:], strict=True) if margin < ACTIVE]
    ends = [
        f"{name} at its {'lower' if value == low else 'upper'} bound"
        for name, value, low, high, is_choice in zip(
            sizes.names, best.design, sizes.low, sizes.high, sizes.discrete, strict=True
        )
        if value in (low, high) and not is_choice
    ]
    return [*dict.fromkeys(rules), *ends]


def _optimality(
    problem: DesignProblem, state: DesignState, local: LocalProblem, best: TrialResult
) -> Optimality | None:
    if not problem.sizes.discrete.any():
        return "local" if problem.costs.has_objective else None
    return "proved" if proof.is_complete(problem, state, local, best, trials.cost(problem, best)) else "unproved"
