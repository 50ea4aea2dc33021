"""Safeguards for one size with no cost, whose β is to equal its target: a bracket, and the ends of its range."""

from itertools import pairwise

import numpy as np

from reliability_dask.methods.design import trials
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.state import DesignState, TrialResult
from reliability_dask.records.arrays import Vector

JUMP = 1e-7  # in units of size: across a narrower bracket, β is not continuous
BISECTION_EVERY = 5  # trials: a secant may creep up on a kink from one side
MOST_UNBRACKETED = 14  # trials, before the target is called unreachable
NO_PROGRESS = 0.01  # in units of size


def bracket(problem: DesignProblem, state: DesignState) -> tuple[TrialResult, TrialResult] | None:
    """Neighbouring trials on either side of the target. Of several such, those nearest to the latest."""
    answered = sorted((trial for trial in state.trials if not trial.has_failed), key=lambda trial: trial.design[0])
    pairs = [
        pair
        for pair in pairwise(answered)
        if (trials.excess(problem, pair[0]) < 0) != (trials.excess(problem, pair[1]) < 0)
    ]
    return min(pairs, key=lambda pair: min(problem.sizes.distance(t.design, state.design) for t in pair), default=None)


def has_only_ends(problem: DesignProblem, state: DesignState) -> bool:
    """Whether both bounds have been tried, and every trial so far lies on one side of the target."""
    return all(map(state.trial_at, (problem.sizes.low, problem.sizes.high))) and not bracket(problem, state)


def is_jump(problem: DesignProblem, state: DesignState) -> bool:
    pair = bracket(problem, state)
    return pair is not None and problem.sizes.distance(pair[0].design, pair[1].design) < JUMP


def safeguarded(
    problem: DesignProblem, state: DesignState, proposed: Vector | None, *, falls_short: bool
) -> Vector | None:
    """`proposed` itself, or a size to try in its place, or None where none is left."""
    sizes = problem.sizes
    is_new = proposed is not None and state.trial_at(proposed) is None
    if pair := bracket(problem, state):
        low, high = (trial.design for trial in pair)
        if proposed is not None and is_new and low < proposed < high and len(state.trials) % BISECTION_EVERY:
            return proposed
        middle = sizes.between(low, high)
        return middle if state.trial_at(middle) is None else None
    if proposed is not None and is_new and len(state.trials) < MOST_UNBRACKETED:
        gap = min(sizes.distance(proposed, trial.design) for trial in state.trials)
        if not falls_short or gap > NO_PROGRESS:
            return proposed
    untried = [end for end in (sizes.low, sizes.high) if state.trial_at(end) is None]
    return untried[0] if untried else _towards_failed(problem, state)


def _towards_failed(problem: DesignProblem, state: DesignState) -> Vector | None:
    """A bound such as zero may have no β, and the answer still lie between it and the nearest size so far."""
    answered = [trial for trial in state.trials if not trial.has_failed]
    if not answered or len(state.trials) >= MOST_UNBRACKETED:
        return None
    nearest = min(answered, key=lambda trial: abs(trials.excess(problem, trial)))
    for pair in pairwise(sorted(state.trials, key=lambda trial: trial.design[0])):
        if nearest in pair and any(trial.has_failed for trial in pair):
            middle = problem.sizes.between(pair[0].design, pair[1].design)
            return middle if not np.array_equal(middle, nearest.design) else None
    return None
