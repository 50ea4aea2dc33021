"""g as arithmetic over a model's outputs, the variables and the parameters."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from reliability_dask.models.expression import Expression, parse_expression
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey

MAX_LIMIT_STATES = 200


@dataclass(frozen=True)
class LimitStates:
    expressions: Mapping[str, Expression]  # none where the model's one output is g
    outputs: tuple[str, ...]  # the names in them that are neither variables nor parameters

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.expressions) or ("g",)

    @property
    def reads(self) -> frozenset[str]:
        return frozenset(name for expression in self.expressions.values() for name in expression.names)

    def evaluate(
        self, values: Mapping[str, Vector | float], runs: Sequence[Mapping[str, float] | None] | None, rows: int
    ) -> Matrix:
        """A column for each limit state. `runs` holds each row's outputs; a row without them is NaN."""
        if runs is None:
            return np.column_stack([expression.evaluate(values, rows) for expression in self.expressions.values()])
        if not self.expressions:
            return np.array([[next(iter(run.values())) if run else np.nan] for run in runs]).reshape(rows, 1)
        self._refuse_clashes(values, runs)
        outputs = {name: np.array([run[name] if run else np.nan for run in runs]) for name in self.outputs}
        g = self.evaluate({**values, **outputs}, None, rows)
        g[[run is None for run in runs]] = np.nan
        return g

    def _refuse_clashes(self, values: Mapping[str, Any], runs: Sequence[Mapping[str, float] | None]) -> None:
        """An output may share an input's name only by echoing it."""
        row, run = next(((row, run) for row, run in enumerate(runs) if run), (0, {}))
        for name in self.reads & run.keys() & values.keys():
            if not np.isclose(run[name], np.broadcast_to(values[name], len(runs))[row], rtol=1e-3, atol=0):
                raise BadKey("model.limit_state", f"{name} is both an input and an output of the model. Rename one.")


def read_limit_states(given: Any, key: str, inputs: Collection[str]) -> LimitStates:
    if given is None:
        return LimitStates({}, ())
    if isinstance(given, str):
        expressions = {"g": parse_expression(given, key)}
    elif isinstance(given, Mapping) and given and all(isinstance(text, str) for text in given.values()):
        if len(given) > MAX_LIMIT_STATES:
            raise BadKey(key, f"it has {len(given):,} limit states, and the limit is {MAX_LIMIT_STATES}. Use fewer.")
        expressions = {str(name): parse_expression(text, f"{key}.{name}") for name, text in given.items()}
    else:
        raise BadKey(key, 'give an expression in quotes, such as "R - S", or a table of named ones.')
    names = (name for expression in expressions.values() for name in expression.names)
    return LimitStates(expressions, tuple(dict.fromkeys(name for name in names if name not in inputs)))
