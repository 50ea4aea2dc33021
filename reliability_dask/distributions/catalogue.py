"""From a variable's written keys to its marginal, refusing what is impossible."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from reliability_dask.distributions.marginals import parametrisations as by
from reliability_dask.distributions.marginals.characteristic import level_for
from reliability_dask.distributions.marginals.discrete import ScipyDiscrete, Stepped
from reliability_dask.distributions.marginals.extreme import Extreme
from reliability_dask.distributions.marginals.forms import (
    EXTREMES,
    FAMILIES,
    characteristic_forms,
    check_keys,
    forms_of,
)
from reliability_dask.distributions.marginals.marginal import Marginal, Real
from reliability_dask.distributions.marginals.periods import RandomPeriods
from reliability_dask.distributions.marginals.predictive import Predictive
from reliability_dask.distributions.marginals.scipy_marginal import NamedScipy, ScipyMarginal, has_scale
from reliability_dask.distributions.marginals.truncated import Truncated
from reliability_dask.records.distributions import FRACTILE, TRUNCATION_KEYS, Variable
from reliability_dask.records.errors import BadKey

__all__ = ["FAMILIES", "characteristic_of", "forms_of", "keys_given", "marginal_from", "marginal_given", "marginal_of"]


@lru_cache(maxsize=16384)
def marginal_of(variable: Variable) -> Marginal:
    """Of a variable that is not conditional. Raises BadKey, naming the key within the study file."""
    if variable.parents:
        raise TypeError(f"{variable.name} is conditional: use transform_of(case)")
    return marginal_from(variable, keys_given(variable, {}))


def marginal_given(variable: Variable, values: Mapping[str, Real]) -> Marginal:
    """At these values of its parents, and of any parameters. Arrays give NaN wherever numbers would raise BadKey."""
    return marginal_from(variable, keys_given(variable, values)) if variable.formulas else marginal_of(variable)


def keys_given(variable: Variable, values: Mapping[str, Real]) -> dict[str, Real]:
    """Every number that describes it, with the ends of any truncation."""
    keys: dict[str, Real] = dict(variable.keys) | variable.truncation
    known = {**dict(variable.constants), **values} if variable.formulas else {}
    for key, formula in variable.formulas:
        if any(name in values for name in formula.names):
            keys[key] = formula.evaluate(known)
    return keys


def marginal_from(variable: Variable, keys: by.Keys) -> Marginal:
    try:
        with np.errstate(all="ignore"):
            if not (variable.sample and variable.sample.posterior):
                return _extreme(_within_one_period(variable, keys), keys)
            plain, one = replace(variable, formulas=(), constants=()), _one_period(keys)
            if variable.parents and isinstance(extreme := _extreme(_predictive(plain, one), keys), Extreme):
                key = EXTREMES[extreme.side > 0]
                return RandomPeriods(lambda n: _predictive(plain, (*one, (key, n))), extreme.count, extreme.side)
            return _predictive(plain, tuple(keys.items()))
    except BadKey as fault:
        raise BadKey(f"variables.{variable.name}.{fault.key}".rstrip("."), fault.problem) from None
    except (OverflowError, ZeroDivisionError):
        problem = "its numbers are too large or too small to compute with. Check them, or change the unit."
        raise BadKey(f"variables.{variable.name}", problem) from None


def characteristic_of(variable: Variable, values: Mapping[str, float]) -> float:
    """As written, or else the fractile before any change of reference period. NaN for a variable that has none."""
    if variable.characteristic_fractile is None:
        return math.nan
    keys = keys_given(variable, values)
    if "characteristic" in keys:
        return float(keys["characteristic"])
    marginal = marginal_from(replace(variable, formulas=(), constants=()), dict(_one_period(keys)))
    with np.errstate(all="ignore"):
        return float(marginal.x_of(ndtri([variable.characteristic_fractile]))[0])


def _one_period(keys: by.Keys) -> tuple[tuple[str, Real], ...]:
    return tuple(item for item in keys.items() if item[0] not in EXTREMES)


@lru_cache(maxsize=256)
def _predictive(variable: Variable, given: tuple[tuple[str, float], ...]) -> Marginal:
    """The extreme is taken at each node, since all periods share the same uncertain keys."""
    assert variable.sample is not None and variable.sample.posterior is not None
    keys, posterior = dict(given), variable.sample.posterior
    fit, components = (_extreme(_within_one_period(variable, each), each) for each in (keys, posterior.nodes(keys)))
    low, high = (keys.get(key, end) for key, end in zip(TRUNCATION_KEYS, (-math.inf, math.inf), strict=True))
    return Predictive(fit, components, posterior.weights, (low, high))


def _within_one_period(variable: Variable, keys: by.Keys) -> Marginal:
    fractile = keys.get(FRACTILE, variable.characteristic_fractile)
    if fractile is not None and not 0 < fractile < 1:
        raise BadKey(FRACTILE, f"{fractile:g} is not strictly between 0 and 1. Give a fraction, such as 0.05 for 5%.")
    own = {key: value for key, value in keys.items() if key not in (FRACTILE, *TRUNCATION_KEYS)}
    if variable.custom is None:
        check_keys(variable.distribution, tuple(own))
    for key, formula in variable.formulas:
        if key != FRACTILE and np.ndim(keys[key]) == 0 and math.isnan(keys[key]):
            raise BadKey(key, f"{formula.text} has no finite value. Check its roots, logarithms and divisors.")
    marginal = _of_family(variable, {key: value for key, value in own.items() if key not in EXTREMES}, fractile)
    if isinstance(marginal, Stepped):
        for key in (key for key in (*EXTREMES, *TRUNCATION_KEYS) if key in keys):
            problem = 'a discrete distribution cannot have it. List the values with distribution = "discrete".'
            raise BadKey(key.partition("[")[0], problem)
    return marginal if variable.truncate is None else _truncated(marginal, *(keys[key] for key in TRUNCATION_KEYS))


def _of_family(variable: Variable, keys: dict[str, Real], fractile: float | None) -> Marginal:
    if variable.custom is not None:
        for key in keys:
            raise BadKey(key, "a distribution object has its own parameters. Remove this key.")
        return _of_scipy(variable.custom, variable.custom)
    if variable.distribution not in FAMILIES:
        name = variable.distribution.removeprefix("scipy.")
        if closed_form := by.closed_form_of_scipy(name, keys):
            return closed_form
        named = NamedScipy.checked(name, keys)
        return _of_scipy(named, named.dist)
    build = FAMILIES[variable.distribution][0]
    if "characteristic" in keys:
        level = characteristic_forms(variable.distribution)[frozenset(keys)]
        keys[level] = level_for(build, level, keys, fractile)
    marginal = build(keys)
    numbers = {name: value for name, value in vars(marginal).items() if isinstance(value, float)}
    if not all(map(math.isfinite, numbers.values())) or numbers.get("scale") == 0:
        raise OverflowError
    return marginal


def _of_scipy(distribution: Any, family: Any) -> Marginal:
    is_continuous = has_scale(family) or hasattr(distribution, "icdf")
    marginal = ScipyMarginal(distribution) if is_continuous else ScipyDiscrete(distribution)
    low, high = marginal.support()
    remedy = "Give each one number in the range that scipy.stats documents."
    by.checked(
        low, low < high if is_continuous else low <= high, "", lambda: f"scipy rejects these parameters. {remedy}"
    )
    return marginal


def _truncated(marginal: Marginal, start: Real, end: Real) -> Marginal:
    end = by.checked(end, start < end, "truncate", lambda: f"{start:g} is not below {end:g}. Write [low, high].")
    lowest, highest = marginal.support()
    low, high = np.maximum(start, lowest), np.minimum(end, highest)
    if np.all(low == lowest) and np.all(high == highest):
        return marginal

    def problem() -> str:
        return (
            f"the distribution has no probability between {start:g} and {end:g}; its median is "
            f"{marginal.x_of(np.zeros(1))[0]:g}. Move the limits, which are values of the variable itself."
        )

    truncated = Truncated(marginal, low, high)
    has_mass = (low < high) & truncated.is_computable
    high = by.checked(high, has_mass, "truncate", problem)
    return truncated if np.all(has_mass) else Truncated(marginal, low, high)


def _extreme(marginal: Marginal, keys: by.Keys) -> Marginal:
    if all(key in keys for key in EXTREMES):
        raise BadKey("minimum_of", "maximum_of is given too. Keep one of them.")
    for key, side in zip(EXTREMES, (-1.0, 1.0), strict=True):
        if key in keys:
            return Extreme(marginal, by.positive(keys, key, " It is the new reference period over the old one."), side)
    return marginal
