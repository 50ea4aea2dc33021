"""The random variables of a case as they were written: their distributions, dependence and fields."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np

from reliability_dask.records.arrays import Matrix, Vector

CopulaFamily: TypeAlias = Literal["gaussian", "student", "clayton", "gumbel", "frank"]
TERM_MARK = "#"  # between a field's name and the number of a coefficient
TRUNCATION_KEYS = ("truncate[0]", "truncate[1]")
FRACTILE = "characteristic_fractile"
_SPREADS = {"mean": "std", "median": "log_std", "loc": "scale"}  # a location is as uncertain as its spread is wide


@dataclass(frozen=True)
class Formula:
    """An expression in place of a number."""

    text: str
    canonical: str  # without the spaces and brackets that change nothing
    names: tuple[str, ...]
    evaluate: Callable[[Mapping[str, Any]], Any] = field(compare=False, repr=False)  # NaN where it is undefined


@dataclass(frozen=True)
class Posterior:
    """The uncertainty of fitted keys: weighted nodes, as offsets from the fit so that a sweep can move them."""

    fit: tuple[tuple[str, float], ...]  # with the keys that were held
    free: tuple[str, ...]
    logarithmic: tuple[str, ...]  # the free keys whose offsets are those of a logarithm
    offsets: Matrix = field(compare=False, repr=False)  # a row a node, a column a free key
    weights: Vector = field(compare=False, repr=False)

    def nodes(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """These keys, with an array for each free one."""
        nodes, fit = dict(keys), dict(self.fit)
        for key, offsets in zip(self.free, self.offsets.T, strict=True):
            spread = _SPREADS.get(key, "")
            moves = offsets * (keys[spread] / fit[spread] if spread in fit else 1.0)
            start = keys.get("loc", 0.0) if key in ("mean", "median") else 0.0
            nodes[key] = start + (keys[key] - start) * np.exp(moves) if key in self.logarithmic else keys[key] + moves
        return nodes


@dataclass(frozen=True)
class Sample:
    """The data that a variable's keys were fitted to."""

    digest: str  # stands for the values
    source: str  # for the report
    fitted: tuple[str, ...]  # the keys that came from it
    posterior: Posterior | None  # None for a plain fit, which takes them as exact
    values: tuple[float, ...] = field(compare=False, repr=False)  # ascending
    warnings: tuple[str, ...] = ()

    @staticmethod
    def of(data: Vector, source: str, fitted: tuple[str, ...], posterior: Posterior | None) -> "Sample":
        digest = hashlib.sha256((data + 0.0).astype("<f8").tobytes()).hexdigest()
        return Sample(digest, source, fitted, posterior, tuple(data.tolist()))


@dataclass(frozen=True)
class Variable:
    name: str
    distribution: str  # lower case, as in the manual: "lognormal", "scipy.t"
    keys: tuple[tuple[str, float], ...]  # those that have one value: (("mean", 3.0), ("cov", 0.1))
    truncate: tuple[float, float] | None = None
    characteristic_fractile: float | None = None
    custom: Any = None  # a caller's distribution object that has no name and keywords to stand for it
    formulas: tuple[tuple[str, Formula], ...] = ()  # by key. One that names a variable has no entry in `keys`.
    constants: tuple[tuple[str, float], ...] = ()  # the parameters that the formulas name
    sample: Sample | None = None
    unit: str = ""
    description: str = ""

    @property
    def parents(self) -> tuple[str, ...]:
        """The variables on which it is conditional."""
        constants = dict(self.constants)
        return tuple(dict.fromkeys(name for _, f in self.formulas for name in f.names if name not in constants))

    @property
    def truncation(self) -> dict[str, float]:
        """Its ends, as keys."""
        return dict(zip(TRUNCATION_KEYS, self.truncate or (), strict=False))

    def with_key(self, key: str, value: float) -> "Variable":
        """The number takes the place of any formula."""
        formulas = tuple(each for each in self.formulas if each[0] != key)
        named = {name for _, formula in formulas for name in formula.names}
        constants = tuple(each for each in self.constants if each[0] in named)
        return replace(self, formulas=formulas, constants=constants)._holding(key, float(value))

    def given(self, values: Mapping[str, float]) -> "Variable":
        """With the formulas worked out that need nothing but these values."""
        known = {name: float(values[name]) for _, each in self.formulas for name in each.names if name in values}
        variable = replace(self, constants=tuple(sorted(known.items())))
        for key, formula in self.formulas:
            if known.keys() >= set(formula.names):
                variable = variable._holding(key, float(formula.evaluate(known)))
        return variable

    def _holding(self, key: str, value: float) -> "Variable":
        if self.truncate is not None and key in TRUNCATION_KEYS:
            low, high = self.truncate
            return replace(self, truncate=(value, high) if key == TRUNCATION_KEYS[0] else (low, value))
        if key == FRACTILE:
            return replace(self, characteristic_fractile=value)
        return replace(self, keys=tuple({**dict(self.keys), key: value}.items()))


@dataclass(frozen=True)
class Copula:
    """The second variable is conditional on the first."""

    first: int  # positions among the variables
    second: int
    family: CopulaFamily
    tau: float  # Kendall's
    df: float | None = None  # Student's alone
    formulas: tuple[tuple[str, Formula], ...] = ()  # for tau and df, over parameters

    def given(self, parameters: Mapping[str, float]) -> "Copula":
        values: dict[str, Any] = {key: float(formula.evaluate(parameters)) for key, formula in self.formulas}
        return replace(self, **values)


@dataclass(frozen=True)
class Correlation:
    """All dependence but that of conditional keys."""

    pairs: tuple[tuple[int, int, float], ...] = ()  # positions i < j among the variables; no zeros
    kind: Literal["pearson", "spearman", "normal"] = "pearson"
    copulas: tuple[Copula, ...] = ()


@dataclass(frozen=True, eq=False)
class Expansion:
    """A standard normal field on a set of points, cut off after its largest Karhunen–Loève terms."""

    modes: Matrix  # a row a term, a column a point: the field is coefficients @ modes
    variance: float  # the share that the terms keep, over all points
    least_variance: float  # and at the point where they keep least


@dataclass(frozen=True)
class Field:
    """A random field. Its coefficients are standard normal variables of the case, and the rest is arithmetic."""

    variable: Variable  # its name, and its distribution at any one point
    correlation: str
    length: tuple[float, ...]  # one for each coordinate
    variance: float  # the share to keep
    digest: str  # stands for the points
    points: Matrix = field(compare=False, repr=False)  # a row a point
    formulas: tuple[Formula | None, ...] = ()  # for the lengths, over parameters
    terms: int = 0  # the most that any case of the study needs; a case that needs fewer leaves the last ones idle
    axes: tuple[str, ...] = field(default=(), compare=False)  # the coordinates' headers, for plots

    @property
    def name(self) -> str:
        return self.variable.name

    @property
    def coefficients(self) -> tuple[str, ...]:
        """Their names, which no user can write. After those of the terms comes one for each uncertain key."""
        return tuple(f"{self.name}{TERM_MARK}{term + 1}" for term in range(self.terms + self.uncertain_keys))

    @property
    def uncertain_keys(self) -> int:
        """How many were fitted to data, and are shared by all its points."""
        sample = self.variable.sample
        return len(sample.posterior.free) if sample and sample.posterior else 0

    def given(self, parameters: Mapping[str, float]) -> "Field":
        pairs = zip(self.length, self.formulas, strict=True)
        length = tuple(float(formula.evaluate(parameters)) if formula else value for value, formula in pairs)
        return replace(self, variable=self.variable.given(parameters), length=length)
