"""What sampling is likely to cost, before it is run. The two ends span the usual problems."""

import math

from reliability_dask.core.method import method_named
from reliability_dask.core.problem import Problem
from reliability_dask.methods.probability import assisted
from reliability_dask.methods.probability.importance import FREE_PER_VARIABLE, ROUND
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.records.inputs.case import Case

DIRECT, DIRECT_WITH_DESIGN_POINT = (7.0, 40.0), (3.0, 20.0)  # runs times cov², for an easy and a hard problem
CORRECTION = (0.8, 20.0)  # runs times cov, since the surrogate learns from them too
EXPLORATION, EXPLORATION_PER_VARIABLE = 12, 3.5
HARD_ROUNDS = 4


def batches(case: Case, share: int, *, hard: bool) -> list[int]:
    """The runs in each batch, for a case that has `share` workers."""
    space = SampleSpace(Problem.of_case(case))
    cov = space.settings.cov
    if assisted.why_unsuitable(space):
        costs = DIRECT_WITH_DESIGN_POINT if method_named(case.analysis.method).needs_gradient else DIRECT
        sizes = [costs[hard] / cov**2, *[FREE_PER_VARIABLE * space.size] * (3 * hard * (not case.has_model))]
    else:
        first = max(EXPLORATION + EXPLORATION_PER_VARIABLE * space.costly.sum(), min(share, ROUND))
        rounds = HARD_ROUNDS if hard else 1
        sizes = [first, *[CORRECTION[hard] / cov / rounds] * rounds]
    within = min(1.0, space.settings.max_evaluations / sum(sizes))
    return [max(1, math.floor(within * size)) for size in sizes]
