"""Bisection over arrays, which spares the import of scipy.optimize and solves a row of problems at once."""

from collections.abc import Callable

import numpy as np

from reliability_dask.distributions.marginals.marginal import Real

HALVINGS = 62  # enough for the last digit of a bracket that spans many powers of ten


def bisect(rising: Callable[[Real], Real], low: Real, high: Real) -> Real:
    """Where a rising function passes zero between two positive ends; the nearer end if it does not."""
    for _ in range(HALVINGS):
        middle = np.sqrt(low * high)
        is_below = rising(middle) < 0
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return low
