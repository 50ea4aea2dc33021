"""The families, and the sets of keys that can describe each."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

from reliability_dask.distributions.marginals import parametrisations as by
from reliability_dask.distributions.marginals.hazard import hazard
from reliability_dask.distributions.marginals.marginal import Marginal
from reliability_dask.distributions.marginals.scipy_marginal import has_scale, scipy_family, shape_names
from reliability_dask.records.errors import BadKey

Forms = tuple[tuple[str, ...], ...]

EXTREMES = ("maximum_of", "minimum_of")
LISTS = ("values", "probabilities", "rates")  # each item is a key of its own, such as values[0]
STARTING_AT_LOC = ("lognormal", "weibull", "frechet", "gamma", "exponential")
LEVELS = ("mean", "median", "loc", "scale", "rate")  # `characteristic` stands in for one that begins a form


def _shifted(*forms: tuple[str, ...]) -> Forms:
    return (*forms, *((*form, "loc") for form in forms))


_MOMENTS: Forms = (("mean", "std"), ("mean", "cov"))
# Each family's builder, and its forms.
FAMILIES: dict[str, tuple[Callable[[by.Keys], Marginal], Forms]] = {
    "normal": (by.normal, _MOMENTS),
    "lognormal": (by.lognormal, _shifted(*_MOMENTS, ("median", "log_std"))),
    "gumbel": (by.gumbel_max, (*_MOMENTS, ("loc", "scale"))),
    "gumbel_min": (by.gumbel_min, (*_MOMENTS, ("loc", "scale"))),
    "gev": (by.gev, (("mean", "std", "shape"), ("mean", "cov", "shape"), ("loc", "scale", "shape"))),
    "weibull": (by.weibull, _shifted(*_MOMENTS, ("scale", "shape"))),
    "frechet": (by.frechet, _shifted(*_MOMENTS, ("scale", "shape"))),
    "gamma": (by.gamma, _shifted(*_MOMENTS, ("scale", "shape"))),
    "uniform": (by.uniform, (("lower", "upper"),)),
    "triangular": (by.triangular, (("lower", "mode", "upper"),)),
    "beta": (by.beta, (("mean", "std", "lower", "upper"), ("mean", "cov", "lower", "upper"))),
    "exponential": (by.exponential, _shifted(("rate",))),
    "discrete": (by.discrete, (("values", "probabilities"),)),
    "hazard": (hazard, (("values", "rates"),)),
}
_OTHER_KEYS = (
    "truncate",
    "characteristic_fractile",
    "unit",
    "description",
    "data",
    "column",
    "missing",
    "predictive",
    "field",
    *EXTREMES,
)
# What other tools and textbooks call the families and their keys. These are suggested, never accepted.
_OTHER_FAMILY_NAMES = {"gauss": "normal", "gaussian": "normal", "gumbel_max": "gumbel", "gumbel_r": "gumbel"}
_OTHER_FAMILY_NAMES |= {"gumbel_l": "gumbel_min", "exp": "exponential", "rectangular": "uniform"}
_OTHER_FAMILY_NAMES |= {"genextreme": "gev", "categorical": "discrete"}
_OTHER_KEY_NAMES = {"sigma": "std", "sd": "std", "stdev": "std", "std_deviation": "std", "standard_deviation": "std"}
_OTHER_KEY_NAMES |= {"variance": "std", "mu": "mean", "cv": "cov", "min": "lower", "max": "upper", "high": "upper"}
_OTHER_KEY_NAMES |= {"location": "loc", "shift": "loc", "units": "unit", "xi": "shape"}
_OTHER_KEY_NAMES |= dict.fromkeys(("name", "label", "comment", "note"), "description")


@lru_cache(maxsize=256)
def own_forms(distribution: str) -> Forms:
    """Those that the family's builder reads."""
    if distribution in FAMILIES:
        return FAMILIES[distribution][1]
    if distribution.startswith("scipy."):
        family = scipy_family(distribution.removeprefix("scipy."))
        placings = ((), ("loc",), ("scale",), ("loc", "scale")) if has_scale(family) else ((), ("loc",))
        return tuple((*shape_names(family), *more) for more in placings)
    raise BadKey("distribution", f"{distribution!r} is not a known distribution. {_family_remedy(distribution)}")


@lru_cache(maxsize=256)
def characteristic_forms(distribution: str) -> dict[frozenset[str], str]:
    """The forms with a characteristic value, each with the key that it stands in for."""
    forms: dict[frozenset[str], str] = {}
    for form in own_forms(distribution) if distribution in FAMILIES else ():
        if form[0] in LEVELS:
            forms[frozenset(("characteristic", *form[1:]))] = form[0]
    return forms


@lru_cache(maxsize=256)
def forms_of(distribution: str) -> Forms:
    """Every set of keys that are single numbers."""
    forms = tuple(tuple(key for key in form if key not in LISTS) for form in _written_forms(distribution))
    if is_discrete_family(distribution):
        return tuple(filter(None, forms))
    return (*forms, *((*form, extreme) for extreme in EXTREMES for form in forms))


@lru_cache(maxsize=256)
def is_discrete_family(distribution: str) -> bool:
    if distribution.startswith("scipy."):
        return not has_scale(scipy_family(distribution.removeprefix("scipy.")))
    return distribution == "discrete"


def _family_remedy(distribution: str) -> str:
    close = _closest(distribution, list(FAMILIES), _OTHER_FAMILY_NAMES)
    if distribution in ("constant", "deterministic", "fixed"):
        return "Put a constant under [parameters]."
    if close:
        return f'Did you mean "{close}"?'
    return f'Use one of {", ".join(FAMILIES)}, or "scipy.NAME" for a distribution of scipy.stats.'


def _closest(word: str, known: Sequence[str], other_names: Mapping[str, str]) -> str | None:
    if other_names.get(word.lower()) in known:
        return other_names[word.lower()]
    return next(iter(difflib.get_close_matches(word.lower(), known, n=1)), None)


def _written_forms(distribution: str) -> Forms:
    return (*own_forms(distribution), *(tuple(sorted(form)) for form in characteristic_forms(distribution)))


@lru_cache(maxsize=256)
def check_known(distribution: str, written: tuple[str, ...]) -> None:
    """Raises BadKey for a key that is in none of the family's forms."""
    known = list(dict.fromkeys(key for form in _written_forms(distribution) for key in form))
    for key in (key for key in written if key not in (*known, *EXTREMES)):
        close, takes = _closest(key, [*known, *_OTHER_KEYS], _OTHER_KEY_NAMES), _what_it_takes(distribution)
        raise BadKey(key, f"unknown key. Did you mean {close}? ({takes})" if close else f"unknown key: {takes}")


@lru_cache(maxsize=256)
def check_keys(distribution: str, written: tuple[str, ...]) -> None:
    """Raises BadKey unless these keys, apart from maximum_of and minimum_of, are one of the family's forms."""
    given = tuple(key for key in dict.fromkeys(key.partition("[")[0] for key in written) if key not in EXTREMES)
    forms, takes = _written_forms(distribution), _what_it_takes(distribution)
    if any(set(given) == set(form) for form in forms):
        return
    check_known(distribution, given)
    for form in forms:
        if set(given) < set(form):
            raise BadKey(next(key for key in form if key not in given), f"missing: {takes}")
    raise BadKey("", f"{', '.join(given)} cannot be given together: {takes}")


def _what_it_takes(distribution: str) -> str:
    forms = own_forms(distribution)
    if distribution not in FAMILIES:
        optional = "optional loc" if is_discrete_family(distribution) else "optional loc and scale"
        return f"{distribution} takes {', '.join([*forms[0], optional])}."
    unshifted = [form for form in forms if form[-1] != "loc"]
    takes = f"{distribution} takes " + "; or ".join(", ".join(form) for form in unshifted)
    takes += "; or data, a table of both" * (distribution == "hazard")
    takes += "; with an optional loc." if len(unshifted) < len(forms) else "."
    return takes + (" characteristic may stand in for the first key." if characteristic_forms(distribution) else "")
