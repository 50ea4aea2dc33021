"""Ruling out the choices that are cheaper than the best one found."""

import itertools
import math

import numpy as np

from reliability_dask.core.asking import Asking, together
from reliability_dask.methods.design.analysis import Analysis
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.records.arrays import Vector

MOST_COMBINATIONS = 20_000
MOST_RULED_OUT, NEAREST = 500, 32  # of more, only the nearest are run
MOST_ANALYSES = 12
CLEARANCE = 0.15  # in β: what the gap between a first-order index and a sampled one may change by between choices


def price(task: DesignProblem, design: Vector) -> float:
    """With no cost, a choice's place in its list."""
    if task.has_cost:
        return float(np.where(np.isnan(cost := task.costs.exact(design)[0]), task.costs.at(design)[0], cost))
    return task.case.analysis.choices_of(task.space.names[0]).index(design[0])


def rule_out(task: DesignProblem, analyses: list[Analysis]) -> Asking[bool]:
    """A choice is out if a run fails inside the target's sphere. Any other gets an analysis, which joins `analyses`.

    Returns whether every cheaper choice is out, or with no safe one, every choice.
    """
    space = task.space
    if math.prod(map(len, space.choices)) > MOST_COMBINATIONS:
        return False
    left = [np.array(design) for design in itertools.product(*space.choices)]
    left = [design for design in left if not (task.costs.exact(design)[1:] < 0).any()]
    last = min(analyses, key=lambda analysis: (analysis.shortfall, price(task, analysis.design)))
    is_whole = len(left) <= MOST_RULED_OUT or not task.costs.need_runs.any()
    if is_whole and left:
        yield from task.costs.measure(np.array([last.design, *left]))
    for _ in range(MOST_ANALYSES):
        least = min((price(task, analysis.design) for analysis in analyses if analysis.is_safe), default=np.inf)
        tried = {tuple(analysis.design) for analysis in analyses}
        left = [d for d in left if tuple(d) not in tried and price(task, d) < least]
        left = [d for d in left if not (task.costs.exact(d)[1:] < 0).any()]
        if len(left) > MOST_RULED_OUT:
            is_whole, left = False, sorted(left, key=lambda d: space.distance(d, last.design))[:NEAREST]
        for i in np.argsort(last.excess):
            own, target = last.parts[i], task.targets[i]
            if (mode := own.location.governing) is None or not np.isfinite(last.excess[i]):
                continue
            radius = min(target, mode.point.beta - last.excess[i]) - (CLEARANCE if task.is_sampled else task.tolerance)
            runs = (space.at(design).of(own.problem.event).evaluate(radius * mode.alpha[None]) for design in left)
            left = [design for design, g in zip(left, (yield from together(*runs)), strict=True) if not g[0] <= 0]
        if not left:
            return is_whole and all(t.is_ruled_out for t in analyses if price(task, t.design) < least)
        analyses.append(last := Analysis(task, min(left, key=lambda design: price(task, design)), last.starts))
        yield from last.run(np.zeros(len(task.targets), bool))
    return False
