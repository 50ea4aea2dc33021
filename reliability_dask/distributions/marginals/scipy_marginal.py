"""Distributions from scipy.stats: those named in a study, and callers' own objects."""

import difflib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, owens_t

from reliability_dask.distributions.marginals.marginal import Marginal, Real, tail_of, z_from_tails
from reliability_dask.records.errors import BadKey


def scipy_family(name: str) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    kinds = (stats.rv_continuous, stats.rv_discrete)
    if isinstance(family, kinds):
        return family
    names = [known for known in dir(stats) if isinstance(getattr(stats, known), kinds)]
    close = difflib.get_close_matches(name, names, n=1)
    remedy = f'Did you mean "scipy.{close[0]}"?' if close else 'Use a name such as "scipy.t".'
    raise BadKey("distribution", f"scipy.stats has no distribution {name!r} of one variable. {remedy}")


def has_scale(family: Any) -> bool:
    """A discrete family has none."""
    return not hasattr(family, "pmf")


def shape_names(family: Any) -> list[str]:
    return [name.strip() for name in family.shapes.split(",")] if family.shapes else []


def named_form(distribution: Any) -> tuple[str, dict[str, Any]] | None:
    """The name and keywords that stand for a frozen distribution, if it is one of scipy's own, unaltered."""
    from scipy import stats

    family = getattr(distribution, "dist", None)
    own: Any = getattr(stats, str(getattr(family, "name", "")), None)
    if not isinstance(own, stats.rv_continuous | stats.rv_discrete) or type(own) is not type(family):
        return None
    positional = zip([*shape_names(own), "loc", "scale"], distribution.args, strict=False)
    return f"scipy.{distribution.dist.name}", {**dict(positional), **distribution.kwds}


def is_continuous(distribution: Any) -> bool:
    """Whether it is a continuous distribution with all its parameters given, of either scipy interface."""
    if isinstance(distribution, type) or not all(hasattr(distribution, name) for name in ("cdf", "logpdf", "support")):
        return False
    if hasattr(distribution, "icdf"):
        return not any(base.__name__ == "DiscreteDistribution" for base in type(distribution).__mro__)
    from scipy import stats

    if isinstance(distribution, stats.rv_continuous):
        return not distribution.shapes
    return isinstance(getattr(distribution, "dist", None), stats.rv_continuous)


def is_discrete(distribution: Any) -> bool:
    """Whether it is a discrete distribution of scipy's classic interface, with all its parameters given."""
    from scipy import stats

    if isinstance(distribution, stats.rv_discrete):
        return not distribution.shapes or hasattr(distribution, "xk")
    return isinstance(getattr(distribution, "dist", None), stats.rv_discrete)


@dataclass(frozen=True)
class NamedScipy:
    """A scipy family with its keywords. Unlike a frozen distribution it is cheap to make and equal to its like."""

    dist: Any
    keywords: tuple[tuple[str, Real], ...]

    @classmethod
    def checked(cls, name: str, keys: Mapping[str, Real]) -> "NamedScipy":
        return cls(scipy_family(name), tuple(sorted(keys.items())))

    def __getattr__(self, method: str) -> Callable[..., Any]:
        if method not in ("cdf", "sf", "ppf", "isf", "logpdf", "pmf", "mean", "std", "support"):
            raise AttributeError(method)
        return lambda *arguments: getattr(self.dist, method)(*arguments, **dict(self.keywords))


@dataclass(frozen=True)
class ScipyMarginal(Marginal):
    distribution: Any

    @property
    def _varies(self) -> bool:
        """Whether its keywords have a value for each point, so that it cannot map a selection of them."""
        return isinstance(self.distribution, NamedScipy) and any(np.ndim(v) for _, v in self.distribution.keywords)

    def _call(self, classic: str, modern: str, *arguments: Real) -> Real:
        return getattr(self.distribution, modern if hasattr(self.distribution, "icdf") else classic)(*arguments)

    def x_of(self, z: Real) -> Real:
        z = np.asarray(z, dtype=float)
        tail, left = np.asarray(tail_of(z)), z < 0
        if self._varies:
            return np.where(left, self.distribution.ppf(tail), self.distribution.isf(tail))
        x = np.empty(z.shape)
        if left.any():
            x[left] = self._call("ppf", "icdf", tail[left])
        if not left.all():
            x[~left] = self._call("isf", "iccdf", tail[~left])
        return x

    def z_of(self, x: Real) -> Real:
        if self._varies and self.distribution.dist.name == "skewnorm":  # scipy integrates each value in a tail
            keys = {"loc": 0.0, "scale": 1.0, **dict(self.distribution.keywords)}
            y = (x - keys["loc"]) / keys["scale"]
            skew = 2 * owens_t(y, keys["a"])
            return z_from_tails(np.maximum(ndtr(y) - skew, 0), np.maximum(ndtr(-y) + skew, 0))
        return z_from_tails(self.distribution.cdf(x), self._call("sf", "ccdf", x))

    def density(self, z: Real) -> tuple[Real, Real]:
        x = self.x_of(np.stack([z - 1e-4, z, z + 1e-4]))
        before, here, after = self.distribution.logpdf(x)
        return here, np.nan_to_num((after - before) / (x[2] - x[0]), nan=0.0, posinf=0.0, neginf=0.0)

    def log_pdf(self, x: Real) -> Real:
        return self.distribution.logpdf(x)

    def moments(self) -> tuple[float, float]:
        return float(self.distribution.mean()), float(self._call("std", "standard_deviation"))

    @cached_property
    def _support(self) -> tuple[float, float]:
        low, high = self.distribution.support()
        if self._varies:
            return low, high
        return (float(low), float(high)) if np.ndim(low) == np.ndim(high) == 0 else (math.nan, math.nan)

    def support(self) -> tuple[float, float]:
        return self._support
