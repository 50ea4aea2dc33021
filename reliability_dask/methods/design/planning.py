"""What to do next: a step, a trial, the screening of choices, or nothing more."""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import TypeAlias

import numpy as np

from reliability_dask.methods import searches
from reliability_dask.methods.design import catalogue, correction, equation, proof, trials, trying
from reliability_dask.methods.design.local_problem import LocalProblem, Proposal
from reliability_dask.methods.design.proof import Screening
from reliability_dask.methods.design.state import Brief, Knowledge
from reliability_dask.methods.design.stepping import Move
from reliability_dask.methods.design.trying import Attempt
from reliability_dask.records.arrays import Vector
from reliability_dask.records.steps import Batch

MOST_SETBACKS = 3  # then whole searches take over, which know about corners, valleys and edges
CONTRACTION = 0.5  # of the error, from one step to the next
MOST_STEPS, STEPS_A_SIZE = 8, 2  # between two trials
MOST_TRIALS, TRIALS_A_SIZE = 20, 8
MOST_FAILED_TRIALS = 6
HASTE = 3.0  # on many workers a trial that misses costs no more than a step, so its error may be this much greater
SLOPES_SUFFICE = 8.0  # times the error allowed: below it, the slopes need no further stencil
CHOICE_ERROR = 0.01  # in β: a choice seldom lies nearer to its target
ROUGH_ERROR = 0.01  # in β: the lowest mode has to be known so well, even where it is far from its aim
WORTHWHILE = 1.5  # windows: a smaller saving, in units of size for each size, is not worth a further trial
NEAREST_ENOUGH = 0.01  # in β: no further trial is spent on a design that would fall short by only this much less


@dataclass(frozen=True, eq=False)
class Finish:
    proposal: Proposal | None = None  # the last, if the local models gave one
    is_settled: bool = True  # and not merely out of trials


Action: TypeAlias = Move | Attempt | tuple[Screening, Batch] | Finish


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
        return local, replace(_attempt(local, best.design), is_final=True)
    return local, action


def _plan(brief: Brief, knowledge: Knowledge, width: int) -> tuple[LocalProblem, Action]:
    local = LocalProblem(brief, knowledge)
    if _is_solved(brief, local):
        return local, Finish()
    if not brief.sizes.free.any():
        return local, Finish() if knowledge.trials else _attempt(local, knowledge.design)
    if len(knowledge.trials) >= _most_trials(brief):
        return local, Finish(is_settled=False)
    if local.unmodelled and knowledge.leg.setbacks >= MOST_SETBACKS and knowledge.trial_at(knowledge.design):
        stuck = [brief.requirement_of[mode.column[0]] for mode in local.unmodelled]
        return _plan(brief, correction.given_up(brief, knowledge, np.isin(range(len(brief.targets)), stuck)), width)
    if (action := _groundwork(brief, local)) is not None:
        return local, action
    proposal = local.proposal()
    if brief.is_catalogue:
        return local, _among_choices(brief, local, proposal, width)
    if brief.is_equation:
        return local, _for_equation(brief, local, proposal, width)
    action = _towards(brief, local, proposal, width)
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


def _attempt(local: LocalProblem, design: Vector) -> Attempt:
    return Attempt(design, local, local.readings(design))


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
            Finish(is_settled=False)
            if knowledge.trial_at(design)
            else replace(_attempt(local, design), is_last_resort=True)
        )
    if not knowledge.trials and not any(reading.is_random for reading in local.here):
        return _attempt(local, design)  # g is flat here, and a whole search knows what to do about that
    if sum(trial.has_failed for trial in knowledge.trials) >= MOST_FAILED_TRIALS and not brief.is_equation:
        return Finish(is_settled=False)
    if brief.is_catalogue and brief.sizes.count == 1:
        return None
    for requirement in np.flatnonzero(knowledge.rests_on_trials):
        if (probe := trials.probe(brief, knowledge, int(requirement))) is not None:
            return _attempt(local, probe)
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
        return _in_listed_order(brief, local, math.inf)
    untried = [start for start in starts[1:] or starts if knowledge.trial_at(start) is None]
    return _attempt(local, untried[0]) if untried else Finish()


def _towards(brief: Brief, local: LocalProblem, proposal: Proposal, width: int) -> Move | Attempt:
    """A step to the proposal while any model is too unsure of it, and then a trial."""
    knowledge, design = local.knowledge, proposal.design
    pairs = list(zip(local.modes, proposal.readings, strict=True))
    noise = max((mode.model.noise / reading.slope for mode, reading in pairs if reading.is_random), default=0.0)
    closest = np.maximum(
        local.window / 2, max(CHOICE_ERROR * brief.is_catalogue, trials.NOISE_WINDOW * knowledge.noise)
    )
    allowed, excesses = local.allowed_errors(proposal.readings, closest), local.excesses(proposal.readings)
    may_govern = excesses < max(excesses.min(initial=math.inf), 0.0) + ROUGH_ERROR
    if not local.of_trials:
        allowed = np.where(may_govern, np.minimum(allowed, max(ROUGH_ERROR, closest.max())), allowed)
    is_held = [proposal.is_held or (reading.is_held and not knowledge.has_stalled) for _, reading in pairs]
    errors = np.array([mode.error(reading, design) for mode, reading in pairs]) / allowed
    unsure = (errors > (1 if trying.is_narrow(brief, width) else HASTE)) | (np.array(is_held, bool) & may_govern)
    # Where g is smooth the error falls fast, except while the design is still on its way.
    error = float(errors.max(initial=0.0))
    is_slow = (
        error > CONTRACTION * knowledge.leg.error
        and (brief.sizes.count == 1 or error > knowledge.leg.error)
        and not proposal.is_held
    )
    is_stalled = knowledge.leg.setbacks + is_slow >= MOST_SETBACKS - (brief.sizes.count == 1)
    if (is_stalled and unsure.any()) or knowledge.leg.steps >= MOST_STEPS + STEPS_A_SIZE * brief.sizes.count:
        return replace(
            _attempt(
                local,
                design if knowledge.trial_at(knowledge.design) or error < SLOPES_SUFFICE * HASTE else knowledge.design,
            ),
            is_last_resort=True,
        )
    modes = tuple(replace(mode.mode, u=reading.u) for mode, reading in pairs)
    if knowledge.has_stalled and unsure.any():
        if knowledge.leg.steps or (errors < HASTE * SLOPES_SUFFICE).all():
            return Attempt(design, local, proposal.readings)
        # The searches have found the points, and only the slopes by the sizes are missing there.
        return Move(knowledge.design, knowledge.modes, [mode.mode.u for mode in compress(local.modes, unsure)])
    if local.costs.error(design) > closest.min():
        return Move(design, modes, expected=list(compress(pairs, unsure)), noise=noise, error=error, is_slow=is_slow)
    if trying.is_narrow(brief, width) and not any(is_held) and (errors < SLOPES_SUFFICE).all():
        # An error in a slope counts only by its square, so one run at each point is enough.
        unsure = np.array([mode.error(reading, design, span=0.0) for mode, reading in pairs]) > allowed / HASTE
        if unsure.any() and not knowledge.leg.has_settled:
            return Move(design, modes, expected=list(compress(pairs, unsure)), noise=noise, values_only=True)
    elif unsure.any():
        return Move(design, modes, expected=list(compress(pairs, unsure)), noise=noise, error=error, is_slow=is_slow)
    return Attempt(design, local, proposal.readings)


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
        return _towards(brief, local, proposal, width)
    proposed = proposal.design if local.modes or local.of_trials else None
    action = _towards(brief, local, proposal, width)
    if isinstance(action, Move) and not equation.has_only_ends(brief, knowledge):
        return action
    design = equation.safeguarded(brief, knowledge, proposed, falls_short=proposal.shortfall > 0)
    if design is None:
        return Finish(proposal)
    return action if isinstance(action, Attempt) and design is action.design else _attempt(local, design)


def _among_choices(brief: Brief, local: LocalProblem, proposal: Proposal, width: int) -> Action:
    knowledge, best = local.knowledge, trials.best(brief, local.knowledge)
    bound = trials.cost(brief, best) if best and not trials.shortfall(brief, best) else math.inf
    is_list = brief.sizes.count == 1
    if is_list and (_has_failed_first(brief, knowledge, bound) or not local.modes):
        return _in_listed_order(brief, local, bound)
    if is_list and not brief.costs.has_objective and not proposal.shortfall:
        design = catalogue.first_listed(brief.sizes, proposal.design, local.slope())
        proposal = replace(proposal, design=design, readings=local.readings(design, proposal.readings))
    design = proposal.design
    is_new = knowledge.trial_at(design) is None and not (knowledge.ruled_out == design).all(axis=1).any()
    if is_new and (best is None or (not proposal.shortfall and proof.cost_of(brief, local, design) < bound)):
        return _towards(brief, local, proposal, width)
    action = _in_listed_order(brief, local, bound)
    return Finish(proposal) if isinstance(action, Finish) else action


def _has_failed_first(brief: Brief, knowledge: Knowledge, bound: float) -> bool:
    return any(trial.has_failed and trials.cost(brief, trial) < bound for trial in knowledge.trials)


def _in_listed_order(brief: Brief, local: LocalProblem, bound: float) -> Action:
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
        return _attempt(local, open_rivals[0])
    if is_list and math.isinf(bound) and not any(trial.has_failed for trial in knowledge.trials):
        for end in catalogue.ends(brief.sizes):  # the refusal gives β at both
            if knowledge.trial_at(end) is None:
                return _attempt(local, end)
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
