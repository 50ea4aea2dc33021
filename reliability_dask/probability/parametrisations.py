"""Each family's own parameters from the keys that users write. A BadKey names the key within the variable."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from reliability_dask.probability import families
from reliability_dask.probability.marginal import Marginal
from reliability_dask.records.errors import BadKey

Keys: TypeAlias = Mapping[str, float]


def _positive(keys: Keys, key: str, remedy: str = "") -> float:
    if keys[key] > 0:
        return keys[key]
    if key in ("std", "cov", "log_std", "scale") and keys[key] == 0:
        remedy = " Put a quantity with no scatter under [parameters]."
    raise BadKey(key, f"must be greater than 0, not {keys[key]:g}.{remedy}")


def _std(keys: Keys) -> float:
    if "std" in keys:
        return _positive(keys, "std")
    if keys["mean"] == 0:
        raise BadKey("cov", "has no meaning when the mean is 0. Give std instead.")
    return _positive(keys, "cov") * abs(keys["mean"])


def _mean_and_cov(keys: Keys) -> tuple[float, float]:
    """For the families that start at zero."""
    mean = _positive(keys, "mean", " This distribution starts at zero, and mean is that of the variable itself.")
    return mean, _positive(keys, "cov") if "cov" in keys else _std(keys) / mean


def _ends(keys: Keys) -> tuple[float, float]:
    if not keys["lower"] < keys["upper"]:
        raise BadKey("upper", f"must be greater than lower ({keys['lower']:g}), not {keys['upper']:g}.")
    if math.isinf(keys["upper"] - keys["lower"]):
        raise OverflowError
    return keys["lower"], keys["upper"]


def normal(keys: Keys) -> Marginal:
    return families.Normal(keys["mean"], _std(keys))


def lognormal(keys: Keys) -> Marginal:
    if "median" in keys:
        return families.Lognormal(0.0, _positive(keys, "median"), _positive(keys, "log_std"))
    mean, cov = _mean_and_cov(keys)
    return families.Lognormal(0.0, mean / math.hypot(1, cov), math.sqrt(math.log1p(cov**2)) or cov)


def _gumbel(keys: Keys, side: float) -> Marginal:
    if "loc" in keys:
        return families.Gumbel(keys["loc"], _positive(keys, "scale"), side)
    scale = _std(keys) / families.GUMBEL_STD
    return families.Gumbel(keys["mean"] + side * np.euler_gamma * scale, scale, side)


def gumbel_max(keys: Keys) -> Marginal:
    return _gumbel(keys, -1.0)


def gumbel_min(keys: Keys) -> Marginal:
    return _gumbel(keys, 1.0)


@lru_cache(maxsize=1024)
def _power_for(cov: float, sign: int) -> float:
    """The power of an exponential variable that has this cov. Bisection spares the import of scipy.optimize."""
    target = math.log1p(cov**2)
    low, high = 1e-3 * min(cov, 1.0), 100.0 if sign > 0 else 0.5
    for _ in range(62):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if families.log_moment_ratio(sign * middle) < target else (low, middle)
    if not target or not math.isclose(families.log_moment_ratio(sign * low), target, rel_tol=1e-6):
        raise OverflowError
    return sign * low


def _power_of_exponential(keys: Keys, sign: int) -> Marginal:
    mean, cov = _mean_and_cov(keys)
    power = _power_for(cov, sign)
    return families.PowerOfExponential(0.0, mean / math.gamma(1 + power), power)


def weibull(keys: Keys) -> Marginal:
    return _power_of_exponential(keys, 1)


def frechet(keys: Keys) -> Marginal:
    return _power_of_exponential(keys, -1)


def exponential(keys: Keys) -> Marginal:
    return families.PowerOfExponential(keys.get("loc", 0.0), 1 / _positive(keys, "rate"), 1.0)


def gamma(keys: Keys) -> Marginal:
    mean, cov = _mean_and_cov(keys)
    return families.Gamma(0.0, mean * cov**2, cov**-2)


def uniform(keys: Keys) -> Marginal:
    return families.Uniform(*_ends(keys))


def triangular(keys: Keys) -> Marginal:
    lower, upper = _ends(keys)
    if not lower <= keys["mode"] <= upper:
        raise BadKey("mode", f"must lie between lower ({lower:g}) and upper ({upper:g}), not at {keys['mode']:g}.")
    return families.Triangular(lower, upper, (keys["mode"] - lower) / (upper - lower))


def beta(keys: Keys) -> Marginal:
    lower, upper = _ends(keys)
    mean = keys["mean"]
    if not lower < mean < upper:
        raise BadKey("mean", f"must lie between lower ({lower:g}) and upper ({upper:g}), not at {mean:g}.")
    largest, std = math.sqrt(mean - lower) * math.sqrt(upper - mean), _std(keys)
    total = (largest / std) ** 2 - 1
    if total <= 1e-12:
        key, limit = ("std", largest) if "std" in keys else ("cov", largest / abs(mean))
        raise BadKey(key, f"must be below {limit:.6g} with this mean and these bounds. Lower it, or widen the bounds.")
    width = upper - lower
    return families.Beta(lower, upper, total * (mean - lower) / width, total * (upper - mean) / width)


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
    _positive(keys, "scale")
    if name not in _SCIPY_CLOSED_FORMS:
        return None
    if name != "triang":
        for shape in keys.keys() - {"loc"}:
            _positive(keys, shape)
    elif not 0 <= keys["c"] <= 1:
        raise BadKey("c", f"must lie between 0 and 1, not at {keys['c']:g}.")
    return _SCIPY_CLOSED_FORMS[name](**keys)
