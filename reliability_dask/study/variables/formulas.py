"""Expressions in place of the numbers that describe variables."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from reliability_dask.expressions import Derived, Expression, parse_expression
from reliability_dask.records.distributions import Formula
from reliability_dask.records.errors import BadKey


@dataclass(frozen=True)
class Scope:
    """The names of a study."""

    parameters: Mapping[str, float]
    variables: Collection[str]
    fields: Collection[str]
    derived: Derived

    def formula(self, text: str, key: str, earlier: Collection[str] | None = None) -> Formula:
        """Over parameters, and these variables if any are given. Derived values of those are written out."""
        try:
            expression = parse_expression(text, key)
        except BadKey as fault:
            raise BadKey(key, f"give a number with no unit, or an expression: {fault.problem}") from None
        if any(name in self.derived.expressions for name in expression.names):
            expression = parse_expression(self.derived.written_out(expression), key)
        for name in expression.names:
            if name in self.variables and (name in self.fields or name not in (earlier or ())):
                raise BadKey(key, self._why_not(name, key, earlier))
        expression.require_names([*self.parameters, *(earlier or ())], "parameter or earlier variable")
        expression.may_be_array(expression.names)
        return Formula(text.strip(), expression.canonical, expression.names, partial(_value, expression))

    def fixed_parts(self, names: Collection[str]) -> tuple[Formula, ...]:
        """The parameters, and the derived values of parameters alone, that these names come down to."""

        def value(name: str, values: Mapping[str, Any]) -> Any:
            return self.derived.extended(values, [name], max(map(np.size, values.values()), default=1))[name]

        parts = self.derived.fixed_parts(names, self.parameters)
        return tuple(Formula(name, name, self.derived.behind([name]), partial(value, name)) for name in parts)

    def _why_not(self, name: str, key: str, earlier: Collection[str] | None) -> str:
        if earlier is None:
            return f"it names the variable {name}, and may name parameters alone. Put a number or a parameter there."
        if name in self.fields:
            return f"it names the field {name}, which has many values. Name a variable of one value, or use [derived]."
        own = key.split(".")[1]
        if name == own:
            return f"it names {name} itself. Name only parameters, and variables that come before {name}."
        return f"it names {name}, which comes later. A key may name only earlier variables, so put {name} before {own}."


def _value(expression: Expression, values: Mapping[str, Any]) -> Any:
    """A number, unless some name has a value for each row."""
    rows = [len(values[name]) for name in expression.names if np.ndim(values[name])]
    return expression.evaluate(values, max(rows)) if rows else float(expression.evaluate(values, 1)[0])
