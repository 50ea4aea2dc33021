"""Safeguards for one size with no cost, whose β is to equal its target: a bracket, and the ends of its range."""

from itertools import pairwise

import numpy as np

from reliability_dask.methods.design import trials
from reliability_dask.methods.design.state import Brief, Knowledge, TriedDesign
from reliability_dask.records.arrays import Vector

JUMP = 1e-7  # in units of size: across a narrower bracket, β is not continuous
BISECTION_EVERY = 5  # trials: a secant may creep up on a kink from one side
MOST_UNBRACKETED = 14  # trials, before the target is called unreachable
NO_PROGRESS = 0.01  # in units of size


def bracket(brief: Brief, knowledge: Knowledge) -> tuple[TriedDesign, TriedDesign] | None:
    """Neighbouring trials on either side of the target. Of several such, those nearest to the latest."""
    answered = sorted((trial for trial in knowledge.trials if not trial.has_failed), key=lambda trial: trial.design[0])
    pairs = [
        pair
        for pair in pairwise(answered)
        if (trials.excess(brief, pair[0]) < 0) != (trials.excess(brief, pair[1]) < 0)
    ]
    return min(
        pairs, key=lambda pair: min(brief.sizes.distance(t.design, knowledge.design) for t in pair), default=None
    )


def has_only_ends(brief: Brief, knowledge: Knowledge) -> bool:
    """Whether both bounds have been tried, and every trial so far lies on one side of the target."""
    return all(map(knowledge.trial_at, (brief.sizes.low, brief.sizes.high))) and not bracket(brief, knowledge)


def is_jump(brief: Brief, knowledge: Knowledge) -> bool:
    pair = bracket(brief, knowledge)
    return pair is not None and brief.sizes.distance(pair[0].design, pair[1].design) < JUMP


def safeguarded(brief: Brief, knowledge: Knowledge, proposed: Vector | None, *, falls_short: bool) -> Vector | None:
    """`proposed` itself, or a size to try in its place, or None where none is left."""
    sizes = brief.sizes
    is_new = proposed is not None and knowledge.trial_at(proposed) is None
    if pair := bracket(brief, knowledge):
        low, high = (trial.design for trial in pair)
        if proposed is not None and is_new and low < proposed < high and len(knowledge.trials) % BISECTION_EVERY:
            return proposed
        middle = sizes.between(low, high)
        return middle if knowledge.trial_at(middle) is None else None
    if proposed is not None and is_new and len(knowledge.trials) < MOST_UNBRACKETED:
        gap = min(sizes.distance(proposed, trial.design) for trial in knowledge.trials)
        if not falls_short or gap > NO_PROGRESS:
            return proposed
    untried = [end for end in (sizes.low, sizes.high) if knowledge.trial_at(end) is None]
    return untried[0] if untried else _towards_failed(brief, knowledge)


def _towards_failed(brief: Brief, knowledge: Knowledge) -> Vector | None:
    """A bound such as zero may have no β, and the answer still lie between it and the nearest size so far."""
    answered = [trial for trial in knowledge.trials if not trial.has_failed]
    if not answered or len(knowledge.trials) >= MOST_UNBRACKETED:
        return None
    nearest = min(answered, key=lambda trial: abs(trials.excess(brief, trial)))
    for pair in pairwise(sorted(knowledge.trials, key=lambda trial: trial.design[0])):
        if nearest in pair and any(trial.has_failed for trial in pair):
            middle = brief.sizes.between(pair[0].design, pair[1].design)
            return middle if not np.array_equal(middle, nearest.design) else None
    return None
