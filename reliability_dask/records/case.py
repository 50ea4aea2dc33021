"""One reliability problem, fully resolved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from reliability_dask.records.archive import Archive
from reliability_dask.records.settings import AnalysisSettings


@dataclass(frozen=True)
class Variable:
    name: str
    distribution: str  # lower case, as in the manual: "lognormal", "scipy.t"
    keys: tuple[tuple[str, float], ...]  # as written: (("mean", 3.0), ("cov", 0.1))
    truncate: tuple[float, float] | None = None
    characteristic_fractile: float | None = None
    custom: Any = None  # a caller's distribution object that has no name and keywords to stand for it

    def with_key(self, key: str, value: float) -> "Variable":
        return replace(self, keys=tuple({**dict(self.keys), key: float(value)}.items()))


@dataclass(frozen=True)
class Correlation:
    pairs: tuple[tuple[int, int, float], ...] = ()  # positions i < j among the variables; no zeros
    kind: Literal["pearson", "spearman", "normal"] = "pearson"


@dataclass(frozen=True)
class Case:
    variables: tuple[Variable, ...]
    correlation: Correlation
    parameters: Mapping[str, float]
    analysis: AnalysisSettings
    model_inputs: frozenset[str]  # names whose change costs an evaluation (for an expression, all that it names)
    outside_inputs: frozenset[str] = frozenset()  # names that the limit states read directly, an expression's too
    limit_states: tuple[str, ...] = ("g",)
    system: Literal["series", "parallel"] = "series"
    has_model: bool = True  # False for an expression, whose values cost no waiting
    archive: Archive | None = field(default=None, compare=False, repr=False)  # given by the driver

    def value_of(self, name: str) -> float:
        """The value of a parameter, or of VARIABLE.key."""
        if name in self.parameters:
            return self.parameters[name]
        variable_name, key = name.split(".", 1)
        return next(dict(variable.keys)[key] for variable in self.variables if variable.name == variable_name)

    def with_value(self, name: str, value: float) -> "Case":
        """This case with a parameter or VARIABLE.key changed, and every other written key held fixed."""
        if name in self.parameters:
            return replace(self, parameters={**self.parameters, name: float(value)})
        variable_name, key = name.split(".", 1)
        variables = tuple(v.with_key(key, value) if v.name == variable_name else v for v in self.variables)
        return replace(self, variables=variables)
