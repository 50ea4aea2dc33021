"""Whether a proposed design is known well enough for a trial, or needs a further step."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from reliability_dask.methods.design import trial_searches, trials
from reliability_dask.methods.design.local_problem import LocalProblem, Proposal
from reliability_dask.methods.design.plans import Step, Trial, planned_trial
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.state import DesignState
from reliability_dask.records.arrays import Mask, Vector

MOST_POOR_STEPS = 3  # then whole searches take over, which know about corners, valleys and edges
SIZES_A_POOR_STEP = 3  # one more is allowed for so many
CONTRACTION = 0.5  # of the error, from one step to the next
LONG_STRIDE = 1.0  # in units of size: beyond it, a greater error is only to be expected
STANDING_STILL = 0.002  # likewise
MOST_STEPS, STEPS_A_SIZE = 8, 2  # between two trials
WIDE_ALLOWANCE = 3.0  # times the error: on many workers, a trial that misses costs no more than a step
SLOPES_SUFFICE = 8.0  # times the error allowed: below it, the slopes need no further stencil
CHOICE_ERROR = 0.01  # in β: a choice seldom lies nearer to its target
ROUGH_ERROR = 0.01  # in β: the lowest mode has to be known so well, even where it is far from its aim


@dataclass(frozen=True, eq=False)
class _Errors:
    """By mode, at the proposal."""

    allowed: Vector  # the error that its index may have
    errors: Vector  # over that
    is_held: Mask  # it may govern, and a trust region stopped it short

    @property
    def greatest(self) -> float:
        return float(self.errors.max(initial=0.0))


def step_or_trial(problem: DesignProblem, local: LocalProblem, proposal: Proposal, width: int) -> Step | Trial:
    state, design, found = local.state, proposal.design, _errors(problem, local, proposal)
    is_narrow, is_slow = trial_searches.is_narrow(problem, width), _is_slow(problem, state, proposal, found)
    unsure = (found.errors > (1.0 if is_narrow else WIDE_ALLOWANCE)) | found.is_held
    is_near = found.greatest < WIDE_ALLOWANCE * SLOPES_SUFFICE
    if state.has_branches and state.recent.steps and problem.sizes.distance(design, state.design) < STANDING_STILL:
        return Trial(design, local, proposal.worst_points)  # where branches tie, a stencil shows only one of them
    if _has_stalled(problem, state, state.recent.poor + is_slow if unsure.any() else 0):
        is_best_guess = is_near or state.trial_at(state.design)
        return planned_trial(local, design if is_best_guess else state.design, follows_stall=True)
    if state.has_stalled and unsure.any():
        if state.recent.steps or is_near:
            return Trial(design, local, proposal.worst_points)
        # The searches have found the points, and only the slopes by the sizes are missing there.
        return Step(state.design, state.modes, [mode.mode for mode in compress(local.modes, unsure)])
    needs_costs = local.costs.error(design) > local.window.min() / 2
    if (
        is_narrow
        and not state.has_branches
        and not needs_costs
        and not found.is_held.any()
        and found.greatest < SLOPES_SUFFICE
    ):
        # An error in a slope counts only by its square, so one run at each point is enough.
        errors = [
            mode.error(worst, design, span=0.0) for mode, worst in zip(local.modes, proposal.worst_points, strict=True)
        ]
        if (unsure := errors > found.allowed / WIDE_ALLOWANCE).any() and not state.recent.has_settled:
            return replace(_step(local, proposal, unsure), values_only=True)
    elif unsure.any() or needs_costs:
        return replace(_step(local, proposal, unsure), error=found.greatest, is_slow=is_slow)
    return Trial(design, local, proposal.worst_points)


def is_known(problem: DesignProblem, local: LocalProblem, proposal: Proposal) -> bool:
    """Whether the modes that hold this design have been measured near it."""
    return _errors(problem, local, proposal).greatest < WIDE_ALLOWANCE * SLOPES_SUFFICE


def _errors(problem: DesignProblem, local: LocalProblem, proposal: Proposal) -> _Errors:
    state, worst_points = local.state, proposal.worst_points
    least = max(CHOICE_ERROR * problem.is_discrete, trials.NOISE_WINDOW * state.noise)
    closest = np.maximum(local.window / 2, least)
    allowed, excesses = local.allowed_errors(worst_points, closest), local.excesses(worst_points)
    may_govern = excesses < max(excesses.min(initial=math.inf), 0.0) + ROUGH_ERROR
    if not local.of_trials:
        allowed = np.where(may_govern, np.minimum(allowed, max(ROUGH_ERROR, closest.max())), allowed)
    errors = np.array([mode.error(each, proposal.design) for mode, each in zip(local.modes, worst_points, strict=True)])
    is_held = np.array([proposal.is_held or (each.is_held and not state.has_stalled) for each in worst_points], bool)
    return _Errors(allowed, errors / allowed, is_held & may_govern)


def _is_slow(problem: DesignProblem, state: DesignState, proposal: Proposal, found: _Errors) -> bool:
    """Where g is smooth the error falls fast, except while the sizes are still on their way."""
    if proposal.is_held:
        return False
    if problem.sizes.count == 1:
        return found.greatest > CONTRACTION * state.recent.error
    return found.greatest > state.recent.error and problem.sizes.distance(proposal.design, state.design) < LONG_STRIDE


def _has_stalled(problem: DesignProblem, state: DesignState, poor: int) -> bool:
    """One size gives up sooner, since whole searches alone serve it nearly as well. Many have farther to go."""
    count = problem.sizes.count
    most_poor = MOST_POOR_STEPS + count // SIZES_A_POOR_STEP if count > 1 else MOST_POOR_STEPS - 1
    return poor >= most_poor or state.recent.steps >= MOST_STEPS + STEPS_A_SIZE * count


def _step(local: LocalProblem, proposal: Proposal, unsure: Mask) -> Step:
    pairs = list(zip(local.modes, proposal.worst_points, strict=True))
    noise = max((mode.model.noise / worst.slope for mode, worst in pairs if worst.is_random), default=0.0)
    modes = tuple(replace(mode.mode, u=worst.u) for mode, worst in pairs)
    return Step(proposal.design, modes, expected=list(compress(pairs, unsure)), noise=noise)
