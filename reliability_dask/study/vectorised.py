"""Trying a vectorised function at a few points of a case, which costs next to nothing."""

from functools import cache
from typing import Any

import numpy as np

from reliability_dask.core.batches import Batch
from reliability_dask.distributions import transform_of
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.inputs.case import Case
from reliability_dask.study.columns import columns_of
from reliability_dask.study.limit_states import LimitStates

POINTS = 23  # a prime, so that a result which has its points along the wrong axis seldom fits by chance
FARTHEST = 4.0  # in u


def check_function(case: Case, limit_states: LimitStates) -> None:
    """Raises BadKey."""
    assert limit_states.function is not None
    limit_states.function.require_separate_points(_trial_inputs(case, limit_states), POINTS)


def function_signature(case: Case, limit_states: LimitStates) -> str:
    """A part of the case's id. A changed function thus makes new cases, and there are no runs to lose."""
    function = limit_states.function
    return function.signature(_trial_inputs(case, limit_states), POINTS) if function else ""


def _trial_inputs(case: Case, limit_states: LimitStates) -> dict[str, Any]:
    assert limit_states.function is not None
    columns = columns_of(case, Batch(transform_of(case).u_to_x(_trial_points(len(case.variables))), ""))
    return limit_states.derived.extended(columns, limit_states.function.inputs, POINTS)


@cache
def _trial_points(size: int) -> Matrix:
    """From the median out to the tails."""
    spread = np.linspace(0, FARTHEST, POINTS)[:, None]
    return spread * np.random.default_rng(0).uniform(-1, 1, (POINTS, size))
