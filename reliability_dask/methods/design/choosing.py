"""What to do next where every size has choices: try the best on the local models, then rule out the cheaper."""

import math
from dataclasses import replace

from reliability_dask.methods.design import catalogue, proof, readiness, trials
from reliability_dask.methods.design.actions import Action, Finish, attempt_at
from reliability_dask.methods.design.local_problem import LocalProblem, Proposal
from reliability_dask.methods.design.proof import Screening
from reliability_dask.methods.design.state import Brief, Knowledge
from reliability_dask.methods.design.trying import Attempt
from reliability_dask.records.steps import Batch


def next_action(brief: Brief, local: LocalProblem, proposal: Proposal, width: int) -> Action:
    knowledge, best = local.knowledge, trials.best(brief, local.knowledge)
    bound = trials.cost(brief, best) if best and not trials.shortfall(brief, best) else math.inf
    is_list = brief.sizes.count == 1
    if is_list and (_has_failed_first(brief, knowledge, bound) or not local.modes):
        return in_listed_order(brief, local, bound)
    if is_list and not brief.costs.has_objective and not proposal.shortfall:
        design = catalogue.first_listed(brief.sizes, proposal.design, local.slope())
        proposal = replace(proposal, design=design, readings=local.readings(design, proposal.readings))
    design = proposal.design
    is_new = knowledge.trial_at(design) is None and not (knowledge.ruled_out == design).all(axis=1).any()
    if is_new and (best is None or (not proposal.shortfall and proof.cost_of(brief, local, design) < bound)):
        return readiness.towards(brief, local, proposal, width)
    action = in_listed_order(brief, local, bound)
    return Finish(proposal) if isinstance(action, Finish) else action


def _has_failed_first(brief: Brief, knowledge: Knowledge, bound: float) -> bool:
    return any(trial.has_failed and trials.cost(brief, trial) < bound for trial in knowledge.trials)


def in_listed_order(brief: Brief, local: LocalProblem, bound: float) -> Action:
    """Every choice cheaper than `bound` gets one run, and a trial unless that rules it out."""
    knowledge, best = local.knowledge, trials.best(brief, local.knowledge)
    around = knowledge.design if best is None else best.design
    is_list = brief.sizes.count == 1
    open_rivals = proof.worth_a_run(brief, knowledge, proof.rivals(brief, knowledge, local, around, bound), around)
    if screening := proof.screening(brief, knowledge, local, open_rivals, bound):
        return screening
    if is_list and len(open_rivals):
        bound = proof.cost_of(brief, local, open_rivals[0])
    if len(open_rivals) and not (is_list and _has_failed_first(brief, knowledge, bound)):
        return attempt_at(local, open_rivals[0])
    if is_list and math.isinf(bound) and not any(trial.has_failed for trial in knowledge.trials):
        for end in catalogue.ends(brief.sizes):  # the refusal gives β at both
            if knowledge.trial_at(end) is None:
                return attempt_at(local, end)
    return Finish()


def riders(brief: Brief, attempt: Attempt, width: int) -> tuple[Screening, Batch] | None:
    """The screening of the choices that cost less than the one on trial, if it fits beside the searches."""
    if not brief.is_catalogue or attempt.local.knowledge.trials:
        return None
    local, design = attempt.local, attempt.design
    bound = proof.cost_of(brief, local, design)
    open_rivals = proof.rivals(brief, local.knowledge, local, design, bound)
    open_rivals = proof.worth_a_run(brief, local.knowledge, open_rivals[(open_rivals != design).any(axis=1)], design)
    return proof.screening(brief, local.knowledge, local, open_rivals, bound) if len(open_rivals) <= width / 2 else None
