"""What to do next: a step, a trial, the screening of choices, or nothing more."""

import math
from dataclasses import replace

import numpy as np

from reliability_dask.methods.design import bracketing, branches, choices, convergence, correction, trials
from reliability_dask.methods.design.convergence import MOST_POOR_STEPS, MOST_STEPS
from reliability_dask.methods.design.local_problem import LocalProblem, Proposal
from reliability_dask.methods.design.plans import Finish, Plan, Step, Trial, planned_trial
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.state import DesignState

MOST_TRIALS, TRIALS_A_SIZE = 20, 8
MOST_FAILED_TRIALS = 6
WORTHWHILE = 1.5  # windows: a smaller saving, in units of size for each size, is not worth a further trial
NEAREST_ENOUGH = 0.01  # in β: no further trial is spent on a design that would fall short by only this much less


def next_plan(
    problem: DesignProblem, state: DesignState, width: int, *, can_check: bool = False
) -> tuple[LocalProblem, Plan]:
    """An answer has to be checked. `can_check` says that the latest trial's searches can still go on to that."""
    local, plan = _next_plan(problem, state, width)
    best = trials.best(problem, state)
    if (
        isinstance(plan, Finish)
        and best is not None
        and not best.is_checked
        and not (can_check and best is state.trials[-1])
    ):
        local = LocalProblem(problem, replace(state, trials=tuple(t for t in state.trials if t is not best)))
        return local, planned_trial(local, best.design, is_final=True)
    return local, plan


def _next_plan(problem: DesignProblem, state: DesignState, width: int) -> tuple[LocalProblem, Plan]:
    local = LocalProblem(problem, state)
    if _is_solved(problem, local):
        return local, Finish()
    if not problem.sizes.free.any():
        return local, Finish() if state.trials else planned_trial(local, state.design)
    if len(state.trials) >= _most_trials(problem):
        return local, Finish(is_settled=False)
    if local.unmodelled and state.recent.poor >= MOST_POOR_STEPS and state.trial_at(state.design):
        stuck = [problem.requirement_of[mode.column[0]] for mode in local.unmodelled]
        return _next_plan(
            problem, correction.handed_to_trials(problem, state, np.isin(range(len(problem.targets)), stuck)), width
        )
    if (plan := _preparation(problem, local)) is not None:
        return local, plan
    proposal = local.proposal()
    if problem.is_discrete:
        return local, choices.next_plan(problem, local, proposal, width)
    if problem.is_sizing:
        return local, _for_sizing(problem, local, proposal, width)
    plan = convergence.step_or_trial(problem, local, proposal, width)
    if isinstance(plan, Trial) and plan.follows_stall and branches.can_separate(problem, state):
        return _next_plan(problem, branches.separated(state), width)
    # A trial's own runs crowd the stencils out of a fit, but the models were sure of this design before it.
    is_sure = isinstance(plan, Trial) or not (state.recent.steps or state.has_stalled)
    if is_sure and _is_optimal(problem, local, proposal):
        return local, Finish(proposal, not state.has_branches or convergence.is_known(problem, local, proposal))
    if isinstance(plan, Trial) and (tried := state.trial_at(plan.design)):
        # The local models ask again for a design that the searches have turned down.
        at_fault = ~(tried.betas >= problem.targets) & ~state.by_trials
        if not at_fault.any():
            return local, Finish(proposal, is_settled=False)
        return _next_plan(problem, correction.handed_to_trials(problem, state, at_fault), width)
    return local, plan


def _most_trials(problem: DesignProblem) -> float:
    """The first of a list of choices that passes has to be found, however long the list."""
    is_list = problem.is_discrete and problem.sizes.count == 1
    return math.inf if is_list else MOST_TRIALS + TRIALS_A_SIZE * problem.sizes.count


def _is_solved(problem: DesignProblem, local: LocalProblem) -> bool:
    best = trials.best(problem, local.state)
    if not problem.is_sizing or best is None:
        return False
    return trials.is_within(problem, best, local.window) or bracketing.is_jump(problem, local.state)


def _preparation(problem: DesignProblem, local: LocalProblem) -> Plan | None:
    """What has to be done before there is a problem to solve: a model for every mode, requirement and cost."""
    state, design = local.state, local.state.design
    if not state.modes and trials.best(problem, state) is None:
        return _first(problem, local)
    can_step = state.recent.poor < MOST_POOR_STEPS and state.recent.steps < MOST_STEPS
    if local.unmodelled or not local.costs.is_complete:
        if can_step:
            is_again = state.recent.steps > 0 and all(mode.column in state.log.columns for mode in local.unmodelled)
            return Step(design, state.modes, local.unmodelled, is_slow=is_again)
        return Finish(is_settled=False) if state.trial_at(design) else planned_trial(local, design, follows_stall=True)
    if not state.trials and not any(point.is_random for point in local.here):
        return planned_trial(local, design)  # g is flat here, and a whole search knows what to do about that
    if sum(trial.has_failed for trial in state.trials) >= MOST_FAILED_TRIALS and not problem.is_sizing:
        return Finish(is_settled=False)
    if problem.is_discrete and problem.sizes.count == 1:
        return None
    for requirement in np.flatnonzero(state.rests_on_trials):
        if (probe := trials.probe(problem, state, int(requirement))) is not None:
            return planned_trial(local, probe)
    return None


def _first(problem: DesignProblem, local: LocalProblem) -> Plan:
    """Where the model does not run at the start, as when it collapses there, other designs are tried in turn."""
    state, sizes = local.state, problem.sizes
    starts = [state.design, sizes.written(), sizes.between(sizes.low, sizes.high), sizes.high, sizes.low]
    starts = list({start.tobytes(): start for start in starts}.values())
    if not state.trials:
        untried = [start for start in starts if not any(step["design"] == sizes.by_name(start) for step in state.path)]
        if untried:
            return Step(untried[0], ())
    if problem.is_discrete and sizes.count == 1:
        return choices.in_listed_order(problem, local, math.inf)
    untried = [start for start in starts[1:] or starts if state.trial_at(start) is None]
    return planned_trial(local, untried[0]) if untried else Finish()


def _is_optimal(problem: DesignProblem, local: LocalProblem, proposal: Proposal) -> bool:
    """Whether the local models promise nothing worth a trial over the best so far."""
    if (best := trials.best(problem, local.state)) is None:
        return False
    if shortfall := trials.shortfall(problem, best):
        is_there = problem.sizes.distance(best.design, proposal.design) < NEAREST_ENOUGH
        return proposal.shortfall > 0 and (is_there or shortfall < proposal.shortfall + NEAREST_ENOUGH)
    saving = (best.costs[0] - local.costs.values(proposal.design[None])[0, 0]) / local.costs.scales[0]
    return bool(proposal.shortfall > 0 or saving <= WORTHWHILE * local.window.max() * math.sqrt(problem.sizes.count))


def _for_sizing(problem: DesignProblem, local: LocalProblem, proposal: Proposal, width: int) -> Plan:
    state = local.state
    if not state.trials:
        return convergence.step_or_trial(problem, local, proposal, width)
    proposed = proposal.design if local.modes or local.of_trials else None
    plan = convergence.step_or_trial(problem, local, proposal, width)
    if isinstance(plan, Step) and not bracketing.has_only_ends(problem, state):
        return plan
    design = bracketing.safeguarded(problem, state, proposed, falls_short=proposal.shortfall > 0)
    if design is None:
        return Finish(proposal)
    return plan if isinstance(plan, Trial) and design is plan.design else planned_trial(local, design)
