"""What to do next: a step, a trial, the screening of choices, or nothing more."""

import math
from dataclasses import replace

import numpy as np

from reliability_dask.methods import searches
from reliability_dask.methods.design import choosing, correction, equation, readiness, trials
from reliability_dask.methods.design.actions import Action, Finish, attempt_at
from reliability_dask.methods.design.local_problem import LocalProblem, Proposal
from reliability_dask.methods.design.readiness import MOST_SETBACKS, MOST_STEPS
from reliability_dask.methods.design.state import Brief, Knowledge
from reliability_dask.methods.design.stepping import Move
from reliability_dask.methods.design.trying import Attempt

MOST_TRIALS, TRIALS_A_SIZE = 20, 8
MOST_FAILED_TRIALS = 6
WORTHWHILE = 1.5  # windows: a smaller saving, in units of size for each size, is not worth a further trial
NEAREST_ENOUGH = 0.01  # in β: no further trial is spent on a design that would fall short by only this much less


def plan(brief: Brief, knowledge: Knowledge, width: int, *, can_check: bool = False) -> tuple[LocalProblem, Action]:
    """An answer has to be checked. `can_check` says that the latest trial's searches can still go on to that."""
    local, action = _plan(brief, knowledge, width)
    best = trials.best(brief, knowledge)
    if (
        isinstance(action, Finish)
        and best is not None
        and not best.is_checked
        and not (can_check and best is knowledge.trials[-1])
    ):
        local = LocalProblem(brief, replace(knowledge, trials=tuple(t for t in knowledge.trials if t is not best)))
        return local, attempt_at(local, best.design, is_final=True)
    return local, action


def _plan(brief: Brief, knowledge: Knowledge, width: int) -> tuple[LocalProblem, Action]:
    local = LocalProblem(brief, knowledge)
    if _is_solved(brief, local):
        return local, Finish()
    if not brief.sizes.free.any():
        return local, Finish() if knowledge.trials else attempt_at(local, knowledge.design)
    if len(knowledge.trials) >= _most_trials(brief):
        return local, Finish(is_settled=False)
    if local.unmodelled and knowledge.leg.setbacks >= MOST_SETBACKS and knowledge.trial_at(knowledge.design):
        stuck = [brief.requirement_of[mode.column[0]] for mode in local.unmodelled]
        return _plan(brief, correction.given_up(brief, knowledge, np.isin(range(len(brief.targets)), stuck)), width)
    if (action := _groundwork(brief, local)) is not None:
        return local, action
    proposal = local.proposal()
    if brief.is_catalogue:
        return local, choosing.next_action(brief, local, proposal, width)
    if brief.is_equation:
        return local, _for_equation(brief, local, proposal, width)
    action = readiness.towards(brief, local, proposal, width)
    # A trial's own runs crowd the stencils out of a fit, but the models were sure of this design before it.
    is_sure = isinstance(action, Attempt) or not (knowledge.leg.steps or knowledge.has_stalled)
    if is_sure and _is_optimal(brief, local, proposal):
        return local, Finish(proposal)
    if isinstance(action, Attempt) and (tried := knowledge.trial_at(action.design)):
        # The local models ask again for a design that the searches have turned down.
        at_fault = ~(tried.betas >= brief.targets) & ~knowledge.by_searches
        if not at_fault.any():
            return local, Finish(proposal, is_settled=False)
        return _plan(brief, correction.given_up(brief, knowledge, at_fault), width)
    return local, action


def _most_trials(brief: Brief) -> float:
    """The first of a list of choices that passes has to be found, however long the list."""
    is_list = brief.is_catalogue and brief.sizes.count == 1
    return math.inf if is_list else MOST_TRIALS + TRIALS_A_SIZE * brief.sizes.count


def _is_solved(brief: Brief, local: LocalProblem) -> bool:
    best = trials.best(brief, local.knowledge)
    if not brief.is_equation or best is None:
        return False
    return trials.is_within(brief, best, local.window) or equation.is_jump(brief, local.knowledge)


def _groundwork(brief: Brief, local: LocalProblem) -> Action | None:
    """What has to be done before there is a problem to solve: a model for every mode, requirement and cost."""
    knowledge, design = local.knowledge, local.knowledge.design
    if not knowledge.modes and trials.best(brief, knowledge) is None:
        return _first(brief, local)
    has_patience = knowledge.leg.setbacks < MOST_SETBACKS and knowledge.leg.steps < MOST_STEPS
    if local.unmodelled or not local.costs.is_complete:
        if has_patience:
            is_again = knowledge.leg.steps > 0 and all(
                mode.column in knowledge.log.columns for mode in local.unmodelled
            )
            return Move(design, knowledge.modes, [mode.u for mode in local.unmodelled], is_slow=is_again)
        return (
            Finish(is_settled=False) if knowledge.trial_at(design) else attempt_at(local, design, is_last_resort=True)
        )
    if not knowledge.trials and not any(reading.is_random for reading in local.here):
        return attempt_at(local, design)  # g is flat here, and a whole search knows what to do about that
    if sum(trial.has_failed for trial in knowledge.trials) >= MOST_FAILED_TRIALS and not brief.is_equation:
        return Finish(is_settled=False)
    if brief.is_catalogue and brief.sizes.count == 1:
        return None
    for requirement in np.flatnonzero(knowledge.rests_on_trials):
        if (probe := trials.probe(brief, knowledge, int(requirement))) is not None:
            return attempt_at(local, probe)
    return None


def _first(brief: Brief, local: LocalProblem) -> Action:
    """Where the model does not run at the start, as when it collapses there, other designs are tried in turn."""
    knowledge, sizes = local.knowledge, brief.sizes
    starts = [knowledge.design, sizes.written(), sizes.between(sizes.low, sizes.high), sizes.high, sizes.low]
    starts = list({start.tobytes(): start for start in starts}.values())
    if not knowledge.trials:
        untried = [
            start for start in starts if not any(step["design"] == sizes.by_name(start) for step in knowledge.path)
        ]
        if untried:
            return Move(untried[0], (), [searches.problem_of(sizes.at(untried[0])).start_u()])
    if brief.is_catalogue and sizes.count == 1:
        return choosing.in_listed_order(brief, local, math.inf)
    untried = [start for start in starts[1:] or starts if knowledge.trial_at(start) is None]
    return attempt_at(local, untried[0]) if untried else Finish()


def _is_optimal(brief: Brief, local: LocalProblem, proposal: Proposal) -> bool:
    """Whether the local models promise nothing worth a trial over the best so far."""
    if (best := trials.best(brief, local.knowledge)) is None:
        return False
    if shortfall := trials.shortfall(brief, best):
        is_there = brief.sizes.distance(best.design, proposal.design) < NEAREST_ENOUGH
        return proposal.shortfall > 0 and (is_there or shortfall < proposal.shortfall + NEAREST_ENOUGH)
    saving = (best.costs[0] - local.costs.values(proposal.design[None])[0, 0]) / local.costs.scales[0]
    return bool(proposal.shortfall > 0 or saving <= WORTHWHILE * local.window.max() * math.sqrt(brief.sizes.count))


def _for_equation(brief: Brief, local: LocalProblem, proposal: Proposal, width: int) -> Action:
    knowledge = local.knowledge
    if not knowledge.trials:
        return readiness.towards(brief, local, proposal, width)
    proposed = proposal.design if local.modes or local.of_trials else None
    action = readiness.towards(brief, local, proposal, width)
    if isinstance(action, Move) and not equation.has_only_ends(brief, knowledge):
        return action
    design = equation.safeguarded(brief, knowledge, proposed, falls_short=proposal.shortfall > 0)
    if design is None:
        return Finish(proposal)
    return action if isinstance(action, Attempt) and design is action.design else attempt_at(local, design)
