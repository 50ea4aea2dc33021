"""What to do next where every size has choices: try the best on the local models, then rule out the cheaper."""

import math
from dataclasses import replace

from reliability_dask.core.batches import Batch
from reliability_dask.methods.design import convergence, discrete, proof, trials
from reliability_dask.methods.design.local_problem import LocalProblem, Proposal
from reliability_dask.methods.design.plans import Finish, Plan, Screening, Trial, planned_trial
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.state import DesignState


def next_plan(problem: DesignProblem, local: LocalProblem, proposal: Proposal, width: int) -> Plan:
    state, best = local.state, trials.best(problem, local.state)
    bound = trials.cost(problem, best) if best and not trials.shortfall(problem, best) else math.inf
    is_list = problem.sizes.count == 1
    if is_list and (_has_failed_first(problem, state, bound) or not local.modes):
        return in_listed_order(problem, local, bound)
    if is_list and not problem.costs.has_objective and not proposal.shortfall:
        design = discrete.first_listed(problem.sizes, proposal.design, local.slope())
        proposal = replace(proposal, design=design, worst_points=local.worst_points(design, proposal.worst_points))
    design = proposal.design
    is_new = state.trial_at(design) is None and not (state.ruled_out == design).all(axis=1).any()
    if is_new and (best is None or (not proposal.shortfall and proof.cost_of(problem, local, design) < bound)):
        return convergence.step_or_trial(problem, local, proposal, width)
    plan = in_listed_order(problem, local, bound)
    return Finish(proposal) if isinstance(plan, Finish) else plan


def _has_failed_first(problem: DesignProblem, state: DesignState, bound: float) -> bool:
    return any(trial.has_failed and trials.cost(problem, trial) < bound for trial in state.trials)


def in_listed_order(problem: DesignProblem, local: LocalProblem, bound: float) -> Plan:
    """Every choice cheaper than `bound` gets one run, and a trial unless that rules it out."""
    state, best = local.state, trials.best(problem, local.state)
    around = state.design if best is None else best.design
    is_list = problem.sizes.count == 1
    candidates = proof.worth_a_run(problem, state, proof.cheaper_choices(problem, state, local, around, bound), around)
    if screening := proof.screening(problem, state, local, candidates, bound):
        return screening
    if is_list and len(candidates):
        bound = proof.cost_of(problem, local, candidates[0])
    if len(candidates) and not (is_list and _has_failed_first(problem, state, bound)):
        return planned_trial(local, candidates[0])
    if is_list and math.isinf(bound) and not any(trial.has_failed for trial in state.trials):
        for end in discrete.ends(problem.sizes):  # the refusal gives β at both
            if state.trial_at(end) is None:
                return planned_trial(local, end)
    return Finish()


def screening_beside(problem: DesignProblem, plan: Trial, width: int) -> tuple[Screening, Batch] | None:
    """The screening of the choices that cost less than the one on trial, if it fits beside the searches."""
    if not problem.is_discrete or plan.local.state.trials:
        return None
    local, design = plan.local, plan.design
    bound = proof.cost_of(problem, local, design)
    candidates = proof.cheaper_choices(problem, local.state, local, design, bound)
    candidates = proof.worth_a_run(problem, local.state, candidates[(candidates != design).any(axis=1)], design)
    return proof.screening(problem, local.state, local, candidates, bound) if len(candidates) <= width / 2 else None
