"""From a variable's written keys to its marginal, refusing what is impossible."""

import difflib
import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from reliability_dask.probability import parametrisations as by
from reliability_dask.probability.marginal import Marginal
from reliability_dask.probability.scipy_marginal import NamedScipy, ScipyMarginal, scipy_family, shape_names
from reliability_dask.probability.truncated import Truncated
from reliability_dask.records.case import Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.variables import VariableSummary

Forms = tuple[tuple[str, ...], ...]

_MOMENTS: Forms = (("mean", "std"), ("mean", "cov"))
# Each family's builder, and the sets of keys that can describe it.
FAMILIES: dict[str, tuple[Callable[[Mapping[str, float]], Marginal], Forms]] = {
    "normal": (by.normal, _MOMENTS),
    "lognormal": (by.lognormal, (*_MOMENTS, ("median", "log_std"))),
    "gumbel": (by.gumbel_max, (*_MOMENTS, ("loc", "scale"))),
    "gumbel_min": (by.gumbel_min, (*_MOMENTS, ("loc", "scale"))),
    "weibull": (by.weibull, _MOMENTS),
    "frechet": (by.frechet, _MOMENTS),
    "gamma": (by.gamma, _MOMENTS),
    "uniform": (by.uniform, (("lower", "upper"),)),
    "triangular": (by.triangular, (("lower", "mode", "upper"),)),
    "beta": (by.beta, (("mean", "std", "lower", "upper"), ("mean", "cov", "lower", "upper"))),
    "exponential": (by.exponential, (("rate",), ("rate", "loc"))),
}
# What other tools and textbooks call the families and their keys. These are suggested, never accepted.
_OTHER_FAMILY_NAMES = {"gauss": "normal", "gaussian": "normal", "gumbel_max": "gumbel", "gumbel_r": "gumbel"}
_OTHER_FAMILY_NAMES |= {"gumbel_l": "gumbel_min", "exp": "exponential", "rectangular": "uniform"}
_OTHER_KEY_NAMES = {"sigma": "std", "sd": "std", "stdev": "std", "std_deviation": "std", "standard_deviation": "std"}
_OTHER_KEY_NAMES |= {"variance": "std", "mu": "mean", "cv": "cov", "min": "lower", "max": "upper", "high": "upper"}


@lru_cache(maxsize=16384)
def marginal_of(variable: Variable) -> Marginal:
    """Raises BadKey, naming the key within the study file."""
    try:
        with np.errstate(all="ignore"):
            return _truncate(_untruncated(variable), variable.truncate)
    except BadKey as fault:
        raise BadKey(f"variables.{variable.name}.{fault.key}".rstrip("."), fault.problem) from None
    except (OverflowError, ZeroDivisionError):
        problem = "its numbers are too large or too small to compute with. Check them, or change the unit."
        raise BadKey(f"variables.{variable.name}", problem) from None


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


@lru_cache(maxsize=256)
def forms_of(distribution: str) -> Forms:
    if distribution in FAMILIES:
        return FAMILIES[distribution][1]
    if distribution.startswith("scipy."):
        shapes = shape_names(scipy_family(distribution.removeprefix("scipy.")))
        return tuple((*shapes, *more) for more in ((), ("loc",), ("scale",), ("loc", "scale")))
    raise BadKey("distribution", f"{distribution!r} is not a known distribution. {_family_remedy(distribution)}")


def _family_remedy(distribution: str) -> str:
    close = _closest(distribution, list(FAMILIES), _OTHER_FAMILY_NAMES)
    if distribution in ("constant", "deterministic", "fixed"):
        return "Put a constant under [parameters]."
    if close:
        return f'Did you mean "{close}"?'
    return f'Use one of {", ".join(FAMILIES)}, or "scipy.NAME" for a continuous distribution of scipy.stats.'


def _closest(word: str, known: Sequence[str], other_names: Mapping[str, str]) -> str | None:
    if other_names.get(word.lower()) in known:
        return other_names[word.lower()]
    return next(iter(difflib.get_close_matches(word.lower(), known, n=1)), None)


@lru_cache(maxsize=256)
def _check_keys(distribution: str, given: tuple[str, ...]) -> None:
    forms = forms_of(distribution)
    if any(set(given) == set(form) for form in forms):
        return
    if distribution in FAMILIES:
        takes = f"{distribution} takes " + "; or ".join(", ".join(form) for form in forms) + "."
    else:
        takes = f"{distribution} takes " + ", ".join([*forms[0], "optional loc and scale."])
    known = list(dict.fromkeys(key for form in forms for key in form))
    for key in given:
        if key not in known:
            close = _closest(key, [*known, "truncate", "characteristic_fractile"], _OTHER_KEY_NAMES)
            raise BadKey(key, f"unknown key. Did you mean {close}? ({takes})" if close else f"unknown key: {takes}")
    for form in forms:
        if set(given) < set(form):
            raise BadKey(next(key for key in form if key not in given), f"missing: {takes}")
    raise BadKey("", f"{', '.join(given)} cannot be given together: {takes}")


def _untruncated(variable: Variable) -> Marginal:
    if variable.custom is not None:
        return _checked_scipy(ScipyMarginal(variable.custom))
    keys = dict(variable.keys)
    _check_keys(variable.distribution, tuple(keys))
    if variable.distribution in FAMILIES:
        marginal = FAMILIES[variable.distribution][0](keys)
        if not all(math.isfinite(field) for field in vars(marginal).values()) or vars(marginal).get("scale") == 0:
            raise OverflowError
        return marginal
    name = variable.distribution.removeprefix("scipy.")
    return by.closed_form_of_scipy(name, keys) or _checked_scipy(ScipyMarginal(NamedScipy.checked(name, keys)))


def _checked_scipy(marginal: ScipyMarginal) -> Marginal:
    low, high = marginal.support()
    if not low < high:
        raise BadKey(
            "", "scipy rejects these parameters. Give each one number in the range that scipy.stats documents."
        )
    return marginal


def _truncate(marginal: Marginal, truncate: tuple[float, float] | None) -> Marginal:
    if truncate is None:
        return marginal
    if not truncate[0] < truncate[1]:
        raise BadKey("truncate", f"{truncate[0]:g} is not below {truncate[1]:g}. Write [low, high].")
    lowest, highest = marginal.support()
    low, high = max(truncate[0], lowest), min(truncate[1], highest)
    if (low, high) == (lowest, highest):
        return marginal
    truncated = Truncated(marginal, low, high)
    if not (low < high and truncated.log_mass > -650):
        raise BadKey(
            "truncate",
            f"the distribution has no probability between {truncate[0]:g} and {truncate[1]:g}; its median is "
            f"{marginal.x_of(np.zeros(1))[0]:g}. Move the limits, which are values of the variable itself.",
        )
    return truncated


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
