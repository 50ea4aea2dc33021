"""g as arithmetic over a model's outputs, the variables, the parameters and what is derived from them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from reliability_dask.expressions import Derived, Expression, parse_expression
from reliability_dask.models.functions.vectorised import VectorisedFunction
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.errors import BadKey
from reliability_dask.study.quantities import Outputs, Quantities

MAX_LIMIT_STATES = 200


@dataclass(frozen=True)
class LimitStates:
    expressions: Mapping[str, Expression]  # none where the model's one output is g
    derived: Derived
    inputs: frozenset[str]  # the names that are known before a run
    function: VectorisedFunction | None = None  # it gives the outputs at once, and so counts as a part of g
    observed: tuple[Expression, ...] = ()  # by the evidence, whose outputs a run has to give as well

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.expressions) or ("g",)

    @property
    def written(self) -> tuple[str, ...]:
        """The names in them, derived ones too."""
        return tuple(name for expression in (*self.expressions.values(), *self.observed) for name in expression.names)

    @cached_property
    def reads(self) -> frozenset[str]:
        """The variables, parameters and outputs that they come down to."""
        return frozenset(self.derived.behind([*self.written, *(self.function.inputs if self.function else ())]))

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return tuple(name for name in self.derived.behind(self.written) if name not in self.inputs)

    def require_names(self, outputs: Collection[str]) -> None:
        """Where all the model's outputs are known beforehand, any other name is a slip."""
        known = {*self.inputs, *self.derived.expressions, *outputs}
        for expression in (*self.derived.expressions.values(), *self.expressions.values(), *self.observed):
            expression.require_names(known, "variable, parameter or output" if outputs else "variable or parameter")
        for name in self.derived.expressions.keys() & set(outputs):
            raise BadKey(f"derived.{name}", "an output of the model has the same name. Rename one.")

    def require_arrays(self, numbers: Collection[str]) -> None:
        """`numbers` are the variables and parameters that are no arrays."""
        numbers = set(numbers)
        for name, expression in self.derived.needed_for(self.derived.expressions).items():
            if not expression.may_be_array(numbers):
                numbers.add(name)
        for expression in (*self.expressions.values(), *self.observed):
            expression.may_be_array(numbers)

    def at(self, values: Mapping[str, Any], runs: Sequence[Outputs | None] | None, rows: int) -> Quantities:
        """`runs` holds each row's outputs, unless `values` has them or there is no model."""
        given = None
        if self.function and runs is None and rows:
            given = self.function(self.derived.extended(values, self.function.inputs, rows), rows)
        return Quantities(tuple(self.expressions.values()), self.derived, values, runs, rows, given)

    def evaluate(self, values: Mapping[str, Any], runs: Sequence[Outputs | None] | None, rows: int) -> Matrix:
        return self.at(values, runs, rows).g()


def read_limit_states(
    given: Any, key: str, inputs: Collection[str], derived: Derived, observed: tuple[Expression, ...] = ()
) -> LimitStates:
    if given is None:
        expressions = {}
    elif isinstance(given, str):
        expressions = {"g": _margin(given, key)}
    elif isinstance(given, Mapping) and given and all(isinstance(text, str) for text in given.values()):
        if len(given) > MAX_LIMIT_STATES:
            raise BadKey(key, f"it has {len(given):,} limit states, and the limit is {MAX_LIMIT_STATES}. Use fewer.")
        expressions = {str(name): _margin(text, f"{key}.{name}") for name, text in given.items()}
    else:
        raise BadKey(key, 'give an expression in quotes, such as "R - S", or a table of named ones.')
    return LimitStates(expressions, derived, frozenset(inputs), observed=observed)


def _margin(text: str, key: str) -> Expression:
    expression = parse_expression(text, key)
    if expression.steps[-1].compares:
        raise BadKey(
            key,
            "it is a comparison, which is only ever 0 or 1 and has no slope to follow. Write the margin itself, "
            'such as "R - S". Failure is g <= 0.',
        )
    return expression
