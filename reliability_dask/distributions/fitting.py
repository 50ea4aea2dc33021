"""Maximum likelihood fits of a family to data, and how well they fit."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from reliability_dask.distributions.catalogue import marginal_from
from reliability_dask.distributions.marginals.forms import (
    EXTREMES,
    FAMILIES,
    STARTING_AT_LOC,
    check_keys,
    is_discrete_family,
    own_forms,
)
from reliability_dask.distributions.marginals.marginal import Marginal
from reliability_dask.distributions.marginals.scipy_marginal import scipy_family
from reliability_dask.records.arrays import Vector
from reliability_dask.records.distributions import Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.variables import FitSummary

FEWEST_VALUES = 3  # and always more than the keys to fit
DIGITS = 9  # of a fitted key; the optimiser leaves the further ones to chance, and to the machine
MOST_PLOTTED = 500  # values in a probability plot
EDGE = 1e-5  # in standard deviations: a step that shows whether a fit lies at the edge of what is possible
FLATTEST_GEV = -1.0  # below this shape the likelihood has no maximum, and likewise for a gamma or Weibull shape under 1


def fitted_keys(variable: Variable, data: Vector) -> dict[str, float]:
    """Those that it is not written with. The written ones are held. Raises BadKey."""
    where, held = f"variables.{variable.name}", {k: v for k, v in variable.keys if k not in EXTREMES}
    free = _free_keys(variable, held)
    if len(data) < (fewest := max(FEWEST_VALUES, len(free) + 1)):
        raise BadKey(
            f"{where}.data", f"{len(data)} values are too few to fit {' and '.join(free)}. Give at least {fewest}."
        )
    if data.min() == data.max():
        raise BadKey(f"{where}.data", f"every value is {data[0]:g}. Put a quantity with no scatter under [parameters].")
    _check_range(variable, held, data)
    plain = replace(variable, formulas=(), constants=(), sample=None)

    def minus_log_likelihood(keys: Mapping[str, float]) -> float:
        try:
            marginal = marginal_from(plain, {**held, **keys, **plain.truncation})
        except BadKey:
            return math.inf
        z = marginal.z_of(data)
        is_regular = np.isfinite(z).all() and (
            variable.distribution != "gev" or {**held, **keys}["shape"] > FLATTEST_GEV
        )
        return (
            float(np.nan_to_num(-marginal.density(z)[0].sum(), nan=np.inf, posinf=np.inf)) if is_regular else math.inf
        )

    with np.errstate(all="ignore"):
        try:
            guess, is_exact = _first_guess(variable.distribution, held, data)
        except (ValueError, RuntimeError):  # scipy's own fit
            remedy = "Check that the values lie in its range, and any key that is held, or choose another distribution."
            raise BadKey(f"{where}.data", f"{variable.distribution} cannot be fitted to them. {remedy}") from None
        found = {key: float(guess[key]) for key in free}
        _check_held(plain, held, found)
        if not (is_exact and variable.truncate is None):
            may_touch = variable.distribution not in FAMILIES
            found = _minimised(minus_log_likelihood, found, float(data.std()), where, may_touch=may_touch)
    return {key: float(f"{value:.{14 if is_exact else DIGITS}g}") for key, value in found.items()}


def _check_held(variable: Variable, held: Mapping[str, float], guess: Mapping[str, float]) -> None:
    """No fit can mend a written key, and the data should not be blamed for it."""
    try:
        marginal_from(variable, {**held, **guess, **variable.truncation})
    except BadKey as fault:
        if fault.key.rpartition(".")[2] in held:
            raise


def _free_keys(variable: Variable, held: Mapping[str, float]) -> list[str]:
    """Of the form that has the written keys. A family's own parameters come before its moments."""
    where, family = f"variables.{variable.name}", variable.distribution
    try:
        forms = own_forms(family)
        if is_discrete_family(family):
            raise BadKey("data", "only a continuous distribution can be fitted. Give this one's own keys.")
        if "characteristic" in held:
            raise BadKey("characteristic", "the data set the distribution. Keep characteristic_fractile alone.")
        if family.startswith("scipy."):
            forms = forms[-1:]
        fitting = [form for form in forms if held.keys() <= set(form) and (form[-1] != "loc" or "loc" in held)]
        if not fitting:
            check_keys(family, tuple(held))
        form = min(fitting, key=lambda form: "mean" in form)
    except BadKey as fault:
        raise BadKey(f"{where}.{fault.key}".rstrip("."), fault.problem) from None
    if family in ("beta", "triangular") and not {"lower", "upper"} <= held.keys():
        raise BadKey(
            f"{where}.{'upper' if 'lower' in held else 'lower'}", "missing. Give both ends, which are not fitted."
        )
    if not (free := [key for key in form if key not in held]):
        raise BadKey(f"{where}.data", "every key is given, so nothing is left to fit. Remove the data, or some keys.")
    return free


def _check_range(variable: Variable, held: Mapping[str, float], data: Vector) -> None:
    low = held.get("loc", 0.0) if variable.distribution in STARTING_AT_LOC else held.get("lower", -math.inf)
    high, (start, end) = held.get("upper", math.inf), variable.truncate or (-math.inf, math.inf)
    ends_count = variable.distribution in ("uniform", "exponential")
    outside = (data < low) | (data > high) if ends_count else (data <= low) | (data >= high)
    for value in data[outside | (data <= start) | (data >= end)]:
        raise BadKey(
            f"variables.{variable.name}.data",
            f"{value:g} is not inside the distribution's range, from {max(low, start):g} to {min(high, end):g}. "
            f"If it marks a gap, add missing = [{value:.12g}]. Otherwise check it, or widen the range with loc or "
            "another distribution.",
        )


def _first_guess(family: str, held: Mapping[str, float], data: Vector) -> tuple[dict[str, float], bool]:
    """For every key of every form, mostly by moments, and whether it is already the answer."""
    if family not in FAMILIES:
        return _fit_of_scipy(family, held, data), False
    mean, loc = held.get("mean", data.mean()), held.get("loc", 0.0)
    std = math.sqrt(np.mean((data - mean) ** 2))
    guess = {"mean": mean, "std": std, "cov": std / abs(mean or 1), "lower": data.min(), "upper": data.max()}
    guess |= {"mode": float(np.median(data)), "rate": 1 / (data.mean() - loc)}
    if family in ("gumbel", "gumbel_min", "gev"):
        scale = std * math.sqrt(6) / math.pi
        guess |= {
            "scale": scale,
            "loc": mean + (1 if family == "gumbel_min" else -1) * np.euler_gamma * scale,
            "shape": 0,
        }
        if shape := held.get("shape"):  # wide enough for every value to lie within the range
            guess["scale"] = max(scale, 2 * abs(shape) * np.abs(data - guess["loc"]).max())
    elif family == "gamma":
        guess |= {"shape": ((mean - loc) / std) ** 2, "scale": std**2 / (mean - loc)}
    elif family in ("lognormal", "weibull", "frechet"):
        logs = np.log(data - loc)
        centre = math.log(held["median"] - loc) if held.get("median", loc) > loc else logs.mean()
        log_std = math.sqrt(np.mean((logs - centre) ** 2))
        guess |= {"median": loc + math.exp(centre), "log_std": log_std}
        guess |= {"scale": math.exp(centre), "shape": math.pi / math.sqrt(6) / log_std}
    by_moments = {"cov"} if family == "normal" else {"mean", "std", "cov"}
    return guess, family in ("normal", "lognormal", "uniform", "exponential") and not by_moments & held.keys()


def _fit_of_scipy(family: str, held: Mapping[str, float], data: Vector) -> dict[str, float]:
    """In standard units, since its optimiser starts and stops as if the data were near 1."""
    origin, unit = held.get("loc", data.mean()), data.std()
    fixed = {f"f{key}": {"loc": 0.0, "scale": value / unit}.get(key, value) for key, value in held.items()}
    *shapes, loc, scale = scipy_family(family.removeprefix("scipy.")).fit((data - origin) / unit, **fixed)
    loc, scale = loc - EDGE, scale + 3 * EDGE  # it may put an end of the range on a value, as of scipy.expon
    return dict(zip(own_forms(family)[-1], (*shapes, origin + unit * loc, unit * scale), strict=True))


def _minimised(
    cost: Callable[[Mapping[str, float]], float], start: dict[str, float], spread: float, where: str, *, may_touch: bool
) -> dict[str, float]:
    """With `may_touch`, the best point may lie on the edge of what is possible, if the likelihood is bounded there."""
    from scipy.optimize import minimize

    remedy = "Give more values, hold a key by writing it, or choose another distribution."
    no_maximum = BadKey(f"{where}.data", f"the likelihood of these values has no maximum in this family. {remedy}")
    first = np.array([*start.values()])
    is_place = np.array([key in ("mean", "median", "loc", "mode", "lower", "upper") for key in start])
    units = np.where(is_place, spread, np.where(first == 0, 1.0, np.abs(first)))
    steps, options = np.zeros(len(first)), {"xatol": 1e-9, "fatol": 1e-9, "maxiter": 3000}

    def keys_at(steps: Vector) -> dict[str, float]:
        return dict(zip(start, (first + units * steps).tolist(), strict=True))

    for size in (0.2, 0.01):  # a simplex may collapse too early, and a second one would move on
        simplex = steps + size * np.eye(len(first) + 1, len(first), -1)
        if not any(math.isfinite(cost(keys_at(corner))) for corner in simplex):  # so it would not know where to go
            raise no_maximum
        found = minimize(
            lambda s: cost(keys_at(s)), steps, method="Nelder-Mead", options=options | {"initial_simplex": simplex}
        )
        steps = found.x
    keys = keys_at(steps)
    # Where the likelihood only grows towards the edge of what is possible, a step beside the best point is impossible.
    beside = [cost(keys_at(steps + EDGE * way)) for way in np.vstack([np.eye(len(first)), -np.eye(len(first))])]
    rises = np.array(beside) - found.fun
    is_bounded = may_touch and np.isfinite(rises).any() and (rises[np.isfinite(rises)] < 0.05).all()
    if not (found.success and (is_bounded or np.isfinite(rises).all())):
        raise no_maximum
    return keys


def fit_summary(variable: Variable) -> FitSummary:
    """Of the fitted distribution itself: before any allowance for the sample's size or change of period."""
    from scipy.stats import kstwo

    sample = variable.sample
    assert sample is not None
    keys = {key: value for key, value in variable.keys if key not in EXTREMES}
    marginal: Marginal = marginal_from(replace(variable, formulas=(), sample=None), keys | variable.truncation)
    data, count = np.array(sample.values), len(sample.values)
    ranks = np.arange(1, count + 1)
    # Evenly in normal space, so that a long sample keeps its tails.
    spread = np.rint(ndtr(np.linspace(-1, 1, MOST_PLOTTED) * ndtri(1 - 0.5 / count)) * count + 0.5).astype(int)
    plotted = ranks if count <= MOST_PLOTTED else np.unique(np.clip(spread, 1, count))
    with np.errstate(all="ignore"):
        z = marginal.z_of(data)
        anderson = -count - np.mean((2 * ranks - 1) * (log_ndtr(z) + log_ndtr(-z[::-1])))
        quantiles = marginal.x_of(ndtri((plotted - 0.5) / count))
    distance = float(np.maximum(ranks / count - ndtr(z), ndtr(z) - (ranks - 1) / count).max())
    return FitSummary(
        count=count,
        source=sample.source,
        fitted=list(sample.fitted),
        predictive=sample.posterior is not None,
        data=data[plotted - 1].tolist(),
        quantiles=quantiles.tolist(),
        ks_statistic=distance,
        p_value=float(kstwo.sf(distance, count)),
        anderson_darling=float(anderson) if np.isfinite(anderson) else None,
    )
