"""The mean, or whichever key sets a distribution's level, that puts a fractile at a characteristic value."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from reliability_dask.distributions.marginals import parametrisations as by
from reliability_dask.distributions.marginals.marginal import Marginal, Real
from reliability_dask.distributions.marginals.roots import bisect
from reliability_dask.records.errors import BadKey

# Levels tried in turn for a bracket, as multiples of the characteristic value's own distance from the lower end.
RATIOS = np.geomspace(1e3, 1e-3, 97)


def level_for(build: Callable[[by.Keys], Marginal], level: str, keys: by.Keys, fractile: float | None) -> Real:
    if fractile is None:
        raise BadKey(
            "characteristic_fractile", "missing. Say which fractile the characteristic value is, such as 0.05."
        )
    wanted, z = keys["characteristic"], ndtri([fractile])
    is_scalar = not any(map(np.ndim, keys.values()))

    def value_at(tried: Real) -> Real:
        return build({**keys, level: tried}).x_of(z)

    def problem() -> str:
        return f"no {level} puts the {fractile:g} fractile at {wanted:g} with this scatter. Check the other keys."

    # With an array for a level, only faults in the other keys are raised.
    has_lower_end = build in (by.lognormal, by.weibull, by.frechet, by.gamma, by.beta)
    if has_lower_end:
        found = _solved(value_at, wanted, keys.get("lower", keys.get("loc", 0.0)), keys.get("upper"))
    elif level == "rate":
        loc = keys.get("loc", 0.0)
        found = np.where(wanted > loc, (value_at(np.ones(1)) - loc) / (wanted - loc), np.nan)
    elif "cov" in keys:
        sign = np.atleast_1d(np.sign(wanted))
        ratio = wanted / value_at(sign)
        found = np.where(ratio > 0, sign * ratio, np.nan)
    else:
        found = wanted - value_at(np.zeros(1))
    found = float(found[0]) if is_scalar else found
    return by.checked(found, np.isfinite(found), "characteristic", problem)


def _solved(value_at: Callable[[Real], Real], wanted: Real, lower: Real, upper: Real | None) -> Real:
    """The largest such level, which has the least relative scatter. Between two ends it goes by odds."""

    def excess(ratio: Real) -> Real:
        return value_at(np.atleast_1d(level_at(ratio))) - wanted

    def level_at(ratio: Real) -> Real:
        if upper is None:
            return lower + ratio * (wanted - lower)
        odds = ratio * (wanted - lower) / (upper - wanted)
        return lower + (upper - lower) * odds / (1 + odds)

    low: Real = np.nan
    previous: Real = np.nan
    for ratio in RATIOS:
        here = excess(ratio)
        low = np.where(np.isnan(low) & (here <= 0) & (previous > 0), ratio, low)
        if not np.isnan(low).any():
            break
        previous = here
    high = low * RATIOS[0] / RATIOS[1]
    return level_at(bisect(excess, low, high))
