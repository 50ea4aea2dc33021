"""Whether a proposed design is known well enough for a trial, or needs a further step."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from reliability_dask.methods.design import trials, trying
from reliability_dask.methods.design.actions import attempt_at
from reliability_dask.methods.design.local_problem import LocalProblem, Proposal
from reliability_dask.methods.design.state import Brief, Knowledge
from reliability_dask.methods.design.stepping import Move
from reliability_dask.methods.design.trying import Attempt
from reliability_dask.records.arrays import Mask, Vector

MOST_SETBACKS = 3  # then whole searches take over, which know about corners, valleys and edges
CONTRACTION = 0.5  # of the error, from one step to the next
MOST_STEPS, STEPS_A_SIZE = 8, 2  # between two trials
HASTE = 3.0  # on many workers a trial that misses costs no more than a step, so its error may be this much greater
SLOPES_SUFFICE = 8.0  # times the error allowed: below it, the slopes need no further stencil
CHOICE_ERROR = 0.01  # in β: a choice seldom lies nearer to its target
ROUGH_ERROR = 0.01  # in β: the lowest mode has to be known so well, even where it is far from its aim


@dataclass(frozen=True, eq=False)
class _Doubts:
    """By mode, at the proposal."""

    allowed: Vector  # the error that its index may have
    errors: Vector  # over that
    is_held: Mask  # it may govern, and a trust region stopped it short

    @property
    def greatest(self) -> float:
        return float(self.errors.max(initial=0.0))


def towards(brief: Brief, local: LocalProblem, proposal: Proposal, width: int) -> Move | Attempt:
    knowledge, design, doubts = local.knowledge, proposal.design, _doubts(brief, local, proposal)
    is_narrow, is_slow = trying.is_narrow(brief, width), _is_slow(brief, knowledge, proposal, doubts)
    unsure = (doubts.errors > (1.0 if is_narrow else HASTE)) | doubts.is_held
    is_near = doubts.greatest < HASTE * SLOPES_SUFFICE
    if _has_stalled(brief, knowledge, knowledge.leg.setbacks + is_slow if unsure.any() else 0):
        is_best_guess = is_near or knowledge.trial_at(knowledge.design)
        return attempt_at(local, design if is_best_guess else knowledge.design, is_last_resort=True)
    if knowledge.has_stalled and unsure.any():
        if knowledge.leg.steps or is_near:
            return Attempt(design, local, proposal.readings)
        # The searches have found the points, and only the slopes by the sizes are missing there.
        return Move(knowledge.design, knowledge.modes, [mode.mode.u for mode in compress(local.modes, unsure)])
    needs_costs = local.costs.error(design) > local.window.min() / 2
    if is_narrow and not needs_costs and not doubts.is_held.any() and doubts.greatest < SLOPES_SUFFICE:
        # An error in a slope counts only by its square, so one run at each point is enough.
        errors = [
            mode.error(reading, design, span=0.0) for mode, reading in zip(local.modes, proposal.readings, strict=True)
        ]
        if (unsure := errors > doubts.allowed / HASTE).any() and not knowledge.leg.has_settled:
            return replace(_move(local, proposal, unsure), values_only=True)
    elif unsure.any() or needs_costs:
        return replace(_move(local, proposal, unsure), error=doubts.greatest, is_slow=is_slow)
    return Attempt(design, local, proposal.readings)


def _doubts(brief: Brief, local: LocalProblem, proposal: Proposal) -> _Doubts:
    knowledge, readings = local.knowledge, proposal.readings
    least = max(CHOICE_ERROR * brief.is_catalogue, trials.NOISE_WINDOW * knowledge.noise)
    closest = np.maximum(local.window / 2, least)
    allowed, excesses = local.allowed_errors(readings, closest), local.excesses(readings)
    may_govern = excesses < max(excesses.min(initial=math.inf), 0.0) + ROUGH_ERROR
    if not local.of_trials:
        allowed = np.where(may_govern, np.minimum(allowed, max(ROUGH_ERROR, closest.max())), allowed)
    errors = np.array([mode.error(each, proposal.design) for mode, each in zip(local.modes, readings, strict=True)])
    is_held = np.array([proposal.is_held or (each.is_held and not knowledge.has_stalled) for each in readings], bool)
    return _Doubts(allowed, errors / allowed, is_held & may_govern)


def _is_slow(brief: Brief, knowledge: Knowledge, proposal: Proposal, doubts: _Doubts) -> bool:
    """Where g is smooth the error falls fast, except while the sizes are still on their way."""
    return not proposal.is_held and doubts.greatest > knowledge.leg.error * (
        CONTRACTION if brief.sizes.count == 1 else 1
    )


def _has_stalled(brief: Brief, knowledge: Knowledge, setbacks: int) -> bool:
    """One size gives up sooner, since whole searches alone serve it nearly as well."""
    count = brief.sizes.count
    return (
        setbacks >= (MOST_SETBACKS + count // 3 if count > 1 else MOST_SETBACKS - 1)
        or knowledge.leg.steps >= MOST_STEPS + STEPS_A_SIZE * count
    )


def _move(local: LocalProblem, proposal: Proposal, unsure: Mask) -> Move:
    pairs = list(zip(local.modes, proposal.readings, strict=True))
    noise = max((mode.model.noise / reading.slope for mode, reading in pairs if reading.is_random), default=0.0)
    modes = tuple(replace(mode.mode, u=reading.u) for mode, reading in pairs)
    return Move(proposal.design, modes, expected=list(compress(pairs, unsure)), noise=noise)
