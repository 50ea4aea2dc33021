"""One reliability problem, fully resolved."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from reliability_dask.records.distributions import TERM_MARK, Correlation, Field, Formula, Variable
from reliability_dask.records.inputs.settings import AnalysisSettings
from reliability_dask.records.methods.assessment import Assessment
from reliability_dask.records.methods.sampling import DEFAULT_CHECK, FREE_SAMPLES, SamplingSettings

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
    fields: tuple[Field, ...] = ()
    has_gradients: bool = False  # the solver gives them, so rows that are `beside` a point mostly cost no run
    assessment: Assessment | None = None  # its time and evidence
    model_parameters: tuple[Formula, ...] = ()  # all that the model reads of the parameters, such as a derived size

    @property
    def has_response(self) -> bool:
        """Only a contour can do without one."""
        return self.has_model or bool(self.outside_inputs)

    @property
    def sampling(self) -> SamplingSettings:
        """How its probability is sampled, wherever it is."""
        own = self.analysis.estimate or DEFAULT_CHECK
        return own if self.has_model or self.analysis.sampling else replace(own, max_evaluations=FREE_SAMPLES)

    @property
    def response_sign(self) -> int:
        """The response whose extreme is wanted is g times this; 0 if g is a limit state."""
        if self.analysis.sizes:
            return 0
        return (self.analysis.minimise is not None) - (self.analysis.maximise is not None)

    @property
    def distribution_parameters(self) -> frozenset[str]:
        """The parameters whose change moves the transform between u and x."""
        of_copulas = (name for copula in self.correlation.copulas for _, f in copula.formulas for name in f.names)
        return frozenset((*(name for variable in self.variables for name, _ in variable.constants), *of_copulas))

    @property
    def field_keys(self) -> frozenset[str]:
        """Each FIELD.key. Like a parameter, it changes what the model reads and leaves the transform as it is."""
        return frozenset(f"{each.name}.{key}" for each in self.fields for key, _ in each.variable.keys)

    @property
    def length_parameters(self) -> frozenset[str]:
        """Those in a field's lengths. They change what its coefficients mean, so only a sweep may vary them."""
        return frozenset(name for each in self.fields for formula in each.formulas if formula for name in formula.names)

    def names_within(self, columns: Collection[int]) -> list[str]:
        """The variables in these columns of x, and the fields that have all their coefficients there."""
        owners = [variable.name.partition(TERM_MARK)[0] for variable in self.variables]
        outside = {owner for column, owner in enumerate(owners) if column not in columns}
        return [owner for owner in dict.fromkeys(owners) if owner not in outside]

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
            variables = tuple(v.with_key(key, value) if v.name == owner else v for v in self.variables)
            fields = (
                replace(f, variable=f.variable.with_key(key, value)) if f.name == owner else f for f in self.fields
            )
            return replace(self, variables=variables, fields=tuple(fields))
        parameters, correlation = {**self.parameters, name: float(value)}, self.correlation
        copulas = tuple(copula.given(parameters) for copula in correlation.copulas)
        return replace(
            self,
            parameters=parameters,
            variables=tuple(v.given(parameters) if v.constants else v for v in self.variables),
            # Transforms are cached by the correlation's identity.
            correlation=correlation if copulas == correlation.copulas else replace(correlation, copulas=copulas),
            fields=tuple(each.given(parameters) for each in self.fields),
        )
