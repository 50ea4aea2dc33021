"""Each family's own parameters from the keys that users write.

A key is a number, or for a conditional variable an array with a value for each point. An impossible number raises
BadKey, which names the key within the variable. An impossible element of an array becomes NaN.
"""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from reliability_dask.distributions.marginals import families
from reliability_dask.distributions.marginals.discrete import Listed
from reliability_dask.distributions.marginals.marginal import Marginal, Real
from reliability_dask.distributions.marginals.roots import bisect
from reliability_dask.records.errors import BadKey

Keys: TypeAlias = Mapping[str, Real]

SUM_TOLERANCE = 1e-5  # admits thirds written to six digits


def checked(value: Real, holds: Any, key: str, problem: Callable[[], str]) -> Real:
    if np.ndim(holds):
        return np.where(holds, value, np.nan)
    if not holds:
        raise BadKey(key, problem())
    return value


def _maths(value: Real) -> Any:
    """NumPy's functions differ from math's in the last digit, and stored runs are found again by their exact inputs."""
    return np if np.ndim(value) else math


def positive(keys: Keys, key: str, remedy: str = "") -> Real:
    def problem() -> str:
        has_no_scatter = key in ("std", "cov", "log_std", "scale") and keys[key] == 0
        advice = " Put a quantity with no scatter under [parameters]." if has_no_scatter else remedy
        return f"must be greater than 0, not {keys[key]:g}.{advice}"

    return checked(keys[key], keys[key] > 0, key, problem)


def _std(keys: Keys) -> Real:
    if "std" in keys:
        return positive(keys, "std")
    mean = checked(
        keys["mean"], keys["mean"] != 0, "cov", lambda: "has no meaning when the mean is 0. Give std instead."
    )
    return positive(keys, "cov") * abs(mean)


def above_loc(keys: Keys, key: str) -> Real:
    """For the families that start at loc, or at zero."""
    if "loc" not in keys:
        return positive(keys, key, f" This distribution starts at zero, and {key} is that of the variable itself.")
    value, loc = keys[key], keys["loc"]
    remedy = f"The distribution starts at loc, and {key} is that of the variable itself, with the shift."
    return checked(
        value - loc, value > loc, key, lambda: f"must be greater than loc ({loc:g}), not {value:g}. {remedy}"
    )


def _mean_and_cov(keys: Keys) -> tuple[Real, Real]:
    """Of the part above loc."""
    mean = above_loc(keys, "mean")
    return mean, positive(keys, "cov") if "cov" in keys and "loc" not in keys else _std(keys) / mean


def _ends(keys: Keys) -> tuple[Real, Real]:
    lower, upper = keys["lower"], keys["upper"]
    upper = checked(upper, lower < upper, "upper", lambda: f"must be greater than lower ({lower:g}), not {upper:g}.")
    if np.ndim(upper - lower) == 0 and math.isinf(upper - lower):
        raise OverflowError
    return lower, upper


def normal(keys: Keys) -> Marginal:
    return families.Normal(keys["mean"], _std(keys))


def lognormal(keys: Keys) -> Marginal:
    loc = keys.get("loc", 0.0)
    if "median" in keys:
        return families.Lognormal(loc, above_loc(keys, "median"), positive(keys, "log_std"))
    mean, cov = _mean_and_cov(keys)
    maths = _maths(cov)
    log_std = maths.sqrt(maths.log1p(cov**2))
    return families.Lognormal(loc, mean / maths.hypot(1, cov), log_std + cov * (log_std == 0))


def _gumbel(keys: Keys, side: float) -> Marginal:
    if "loc" in keys:
        return families.Gumbel(keys["loc"], positive(keys, "scale"), side)
    scale = _std(keys) / families.GUMBEL_STD
    return families.Gumbel(keys["mean"] + side * np.euler_gamma * scale, scale, side)


def gumbel_max(keys: Keys) -> Marginal:
    return _gumbel(keys, -1.0)


def gumbel_min(keys: Keys) -> Marginal:
    return _gumbel(keys, 1.0)


def gev(keys: Keys) -> Marginal:
    shape = keys["shape"]
    if "loc" in keys:
        return families.GeneralisedExtreme(keys["loc"], positive(keys, "scale"), shape)
    remedy = "from there on the variance is infinite. Lower it, or give loc and scale."
    shape = checked(shape, shape < 0.5, "shape", lambda: f"must be below 0.5, not {shape:g}: {remedy}")
    mean, std = families.gev_moments(shape)
    scale = _std(keys) / std
    return families.GeneralisedExtreme(keys["mean"] - scale * mean, scale, shape)


def _powers_for(cov: Real, sign: int) -> Real:
    """The power of an exponential variable that has this cov; NaN if there is none."""
    target = _maths(cov).log1p(cov**2)
    low, high = 1e-3 * np.minimum(cov, 1.0), 100.0 if sign > 0 else 0.5
    power = sign * bisect(lambda size: families.log_moment_ratio(sign * size) - target, low, high)
    return np.where(np.abs(families.log_moment_ratio(power) - target) < 1e-6 * target, power, np.nan)


@lru_cache(maxsize=1024)
def _power_for(cov: float, sign: int) -> float:
    power = float(_powers_for(cov, sign))
    if math.isnan(power):
        raise OverflowError
    return power


def _power_of_exponential(keys: Keys, sign: int) -> Marginal:
    loc = keys.get("loc", 0.0)
    if "shape" in keys:
        return families.PowerOfExponential(loc, positive(keys, "scale"), sign / positive(keys, "shape"))
    mean, cov = _mean_and_cov(keys)
    power, gamma_of = (_powers_for(cov, sign), special.gamma) if np.ndim(cov) else (_power_for(cov, sign), math.gamma)
    return families.PowerOfExponential(loc, mean / gamma_of(1 + power), power)


def weibull(keys: Keys) -> Marginal:
    return _power_of_exponential(keys, 1)


def frechet(keys: Keys) -> Marginal:
    return _power_of_exponential(keys, -1)


def exponential(keys: Keys) -> Marginal:
    return families.PowerOfExponential(keys.get("loc", 0.0), 1 / positive(keys, "rate"), 1.0)


def gamma(keys: Keys) -> Marginal:
    loc = keys.get("loc", 0.0)
    if "shape" in keys:
        return families.Gamma(loc, positive(keys, "scale"), positive(keys, "shape"))
    mean, cov = _mean_and_cov(keys)
    return families.Gamma(loc, mean * cov**2, cov**-2)


def uniform(keys: Keys) -> Marginal:
    return families.Uniform(*_ends(keys))


def _between(keys: Keys, key: str, holds: Any) -> Real:
    def problem() -> str:
        return f"must lie between lower ({keys['lower']:g}) and upper ({keys['upper']:g}), not at {keys[key]:g}."

    return checked(keys[key], holds, key, problem)


def triangular(keys: Keys) -> Marginal:
    lower, upper = _ends(keys)
    mode = _between(keys, "mode", (lower <= keys["mode"]) & (keys["mode"] <= upper))
    return families.Triangular(lower, upper, (mode - lower) / (upper - lower))


def beta(keys: Keys) -> Marginal:
    lower, upper = _ends(keys)
    mean = _between(keys, "mean", (lower < keys["mean"]) & (keys["mean"] < upper))
    largest, std = _maths(mean).sqrt(mean - lower) * _maths(mean).sqrt(upper - mean), _std(keys)
    key, limit = ("std", largest) if "std" in keys else ("cov", largest / abs(mean))
    remedy = "with this mean and these bounds. Lower it, or widen the bounds."
    total = (largest / std) ** 2 - 1
    total = checked(total, total > 1e-12, key, lambda: f"must be below {limit:.6g} {remedy}")
    width = upper - lower
    return families.Beta(lower, upper, total * (mean - lower) / width, total * (upper - mean) / width)


def discrete(keys: Keys) -> Marginal:
    """Its two lists come as values[0], values[1], ..."""
    values, given = ([v for key, v in sorted_items(keys) if key == name] for name in ("values", "probabilities"))
    if len(values) != len(given):
        raise BadKey("probabilities", f"there are {len(given)} for {len(values)} values. Give one for each.")
    given = [checked(p, p >= 0, "probabilities", lambda: "none can be negative. Give from 0 to 1.") for p in given]
    total = sum(given)
    total = checked(
        total, abs(total - 1) < SUM_TOLERANCE, "probabilities", lambda: f"they add up to {total:.6g}. Make that 1."
    )
    return Listed(tuple(values), tuple(p / total for p in given))


def sorted_items(keys: Keys) -> list[tuple[str, Real]]:
    """The items of lists, each under its list's name, in their order."""
    places = {key: int(key[key.index("[") + 1 : -1]) for key in keys if key.endswith("]")}
    return [(key.partition("[")[0], keys[key]) for key in sorted(places, key=places.__getitem__)]


_SCIPY_CLOSED_FORMS: dict[str, Callable[..., Marginal]] = {
    "norm": families.Normal,
    "lognorm": lambda loc, scale, s: families.Lognormal(loc, scale, s),
    "gumbel_r": lambda loc, scale: families.Gumbel(loc, scale, -1.0),
    "gumbel_l": lambda loc, scale: families.Gumbel(loc, scale, 1.0),
    "expon": lambda loc, scale: families.PowerOfExponential(loc, scale, 1.0),
    "weibull_min": lambda loc, scale, c: families.PowerOfExponential(loc, scale, 1 / c),
    "invweibull": lambda loc, scale, c: families.PowerOfExponential(loc, scale, -1 / c),
    "gamma": lambda loc, scale, a: families.Gamma(loc, scale, a),
    "uniform": lambda loc, scale: families.Uniform(loc, loc + scale),
    "beta": lambda loc, scale, a, b: families.Beta(loc, loc + scale, a, b),
    "triang": lambda loc, scale, c: families.Triangular(loc, loc + scale, c),
}


def closed_form_of_scipy(name: str, keys: Keys) -> Marginal | None:
    """One of our own families for a scipy distribution, where there is one: scipy's calls cost 50 times as much."""
    keys = {"loc": 0.0, "scale": 1.0, **keys}
    keys["scale"] = positive(keys, "scale")
    if name not in _SCIPY_CLOSED_FORMS:
        return None
    if name != "triang":
        keys |= {shape: positive(keys, shape) for shape in keys.keys() - {"loc"}}
    else:
        c = keys["c"]
        keys["c"] = checked(c, (c >= 0) & (c <= 1), "c", lambda: f"must lie between 0 and 1, not at {c:g}.")
    return _SCIPY_CLOSED_FORMS[name](**keys)
