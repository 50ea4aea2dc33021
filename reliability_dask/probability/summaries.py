"""A variable as results describe it."""

import math

import numpy as np

from reliability_dask.probability.catalogue import marginal_of
from reliability_dask.records.distributions import Variable
from reliability_dask.records.variables import VariableSummary


def summary_of(variable: Variable) -> VariableSummary:
    marginal = marginal_of(variable)
    with np.errstate(all="ignore"):
        mean, std = marginal.moments()
        median = float(marginal.x_of(np.zeros(1))[0])
    return VariableSummary(
        distribution=variable.distribution,
        keys=dict(variable.keys),
        truncate=None if variable.truncate is None else [_finite(end) for end in variable.truncate],
        mean=_finite(mean),
        std=_finite(std),
        median=median,
    )


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
