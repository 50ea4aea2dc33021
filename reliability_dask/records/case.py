"""One reliability problem, fully resolved."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from reliability_dask.records.archive import Archive
from reliability_dask.records.distributions import Correlation, Field, Variable
from reliability_dask.records.settings import AnalysisSettings

__all__ = ["Case", "Correlation", "Variable"]


@dataclass(frozen=True)
class Case:
    variables: tuple[Variable, ...]  # the columns of x, with each field's coefficients in its place
    correlation: Correlation
    parameters: Mapping[str, float]
    analysis: AnalysisSettings
    model_inputs: frozenset[str]  # names whose change costs an evaluation (for an expression, all that it names)
    outside_inputs: frozenset[str] = frozenset()  # names that the limit states read directly, an expression's too
    limit_states: tuple[str, ...] = ("g",)
    system: Literal["series", "parallel"] = "series"
    has_model: bool = True  # False for an expression, whose values cost no waiting
    archive: Archive | None = field(default=None, compare=False, repr=False)  # given by the driver
    fields: tuple[Field, ...] = ()
    has_gradients: bool = False  # the solver gives them, so rows that are `beside` a point mostly cost no run

    @property
    def distribution_parameters(self) -> frozenset[str]:
        """The parameters whose change moves the transform between u and x."""
        of_copulas = (name for copula in self.correlation.copulas for _, f in copula.formulas for name in f.names)
        return frozenset((*(name for variable in self.variables for name, _ in variable.constants), *of_copulas))

    @property
    def field_keys(self) -> frozenset[str]:
        """Each FIELD.key. Like a parameter, it changes what the model reads and leaves the transform as it is."""
        return frozenset(f"{each.name}.{key}" for each in self.fields for key, _ in each.variable.keys)

    def value_of(self, name: str) -> float:
        """The value of a parameter, or of VARIABLE.key."""
        if name in self.parameters:
            return self.parameters[name]
        owner, key = name.split(".", 1)
        described = (*self.variables, *(each.variable for each in self.fields))
        return next(dict(variable.keys)[key] for variable in described if variable.name == owner)

    def with_value(self, name: str, value: float) -> "Case":
        """This case with a parameter or VARIABLE.key changed. Keys that are expressions follow, and the rest stay."""
        if name not in self.parameters:
            owner, key = name.split(".", 1)
            return self._with_each(lambda v: v.with_key(key, value) if v.name == owner else v)
        parameters = {**self.parameters, name: float(value)}
        case = replace(self, parameters=parameters)._with_each(lambda v: v.given({name: value}) if v.constants else v)
        copulas = tuple(copula.given(parameters) for copula in self.correlation.copulas)
        if copulas == self.correlation.copulas:  # transforms are cached by the correlation's identity
            return case
        return replace(case, correlation=replace(self.correlation, copulas=copulas))

    def _with_each(self, change: Callable[[Variable], Variable]) -> "Case":
        fields = tuple(replace(each, variable=change(each.variable)) for each in self.fields)
        return replace(self, variables=tuple(map(change, self.variables)), fields=fields)
