"""Works out expressions on a batch's rows, whose runs may be missing and whose arrays may differ in length."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from reliability_dask.core.batches import Formula
from reliability_dask.expressions import Derived, Expression
from reliability_dask.expressions.expression import Step
from reliability_dask.expressions.operations import reduced
from reliability_dask.expressions.pieces import pieces_of
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.findings.pieces import Pieces

Outputs: TypeAlias = Mapping[str, Value]

SOLE_OUTPUT = "(output)"  # what an output goes by that is g itself, since its own name may be anything
ECHO = 1e-3  # relative; an output this close to the input of its name only repeats it, to the digits printed


class Quantities:
    def __init__(
        self,
        limit_states: Sequence[Expression],
        derived: Derived,
        values: Mapping[str, Any],
        runs: Sequence[Outputs | None] | None,
        rows: int,
        stacked: Mapping[str, Matrix] | None = None,  # in place of `runs`: the outputs, with a row for each
    ) -> None:
        self._derived, self._rows, self._stacked = derived, rows, stacked
        self._values = {**with_sole_output(stacked), **values} if stacked else values
        self._echoes = {n: own[0] for n, own in (stacked or {}).items() if n in values or n in derived.expressions}
        self._limit_states = limit_states or [_named(SOLE_OUTPUT)]
        self._runs = runs if limit_states or runs is None else [run and with_sole_output(run) for run in runs]
        self._pieces: dict[int, Pieces | None] = {}

    def g(self) -> Matrix:
        """A column for each limit state. One that is an array fails where any element does."""
        names = [name for expression in self._limit_states for name in expression.names]
        self._refuse_clashes(names)
        g = np.full((self._rows, len(self._limit_states)), np.nan)
        for rows, values in self._groups(names):
            values = self._derived.extended(values, names, len(rows))
            g[rows] = np.column_stack([reduced("min", each.evaluate(values, len(rows))) for each in self._limit_states])
        return g

    def evaluate(self, formula: Formula) -> Matrix:
        """An array that is shorter in some rows is filled up with NaN."""
        parts = [
            (rows, formula.evaluate(self._derived.extended(values, formula.names, len(rows)), len(rows)))
            for rows, values in self._groups(formula.names)
        ]
        return _gathered(parts, self._rows)

    def pieces(self, limit_state: int) -> Pieces | None:
        if limit_state not in self._pieces:
            self._pieces[limit_state] = self._pieces_of(self._limit_states[limit_state])
        return self._pieces[limit_state]

    def outputs(self, row: int) -> Outputs | None:
        if self._stacked:
            return {name: column[row] for name, column in self._stacked.items()}
        return None if self._runs is None else self._runs[row]

    def _pieces_of(self, expression: Expression) -> Pieces | None:
        groups = list(self._groups(expression.names))
        if len(groups) != 1:
            return None
        ((rows, values),) = groups
        found = pieces_of(expression, self._derived, values, len(rows))
        return found and replace(found, values=_gathered([(rows, found.values)], self._rows))

    def _groups(self, names: Iterable[str]) -> Iterator[tuple[Vector, Mapping[str, Any]]]:
        """The rows that have all that these names need, in groups whose arrays are equally long."""
        if self._runs is None:
            yield np.arange(self._rows), self._values
            return
        read = self._derived.behind(names)
        inputs, outputs = [n for n in read if n in self._values], [n for n in read if n not in self._values]
        alike: defaultdict[tuple[Any, ...], list[tuple[int, list[Value]]]] = defaultdict(list)
        for row, run in enumerate(self._runs):
            if run is not None and all(name in run for name in outputs):
                own = [run[name] for name in outputs]
                alike[tuple(getattr(value, "shape", ()) for value in own)].append((row, own))
        for members in alike.values():
            rows = np.array([row for row, _ in members])
            values = {name: np.array([own[i] for _, own in members], float) for i, name in enumerate(outputs)}
            yield rows, values | {name: _in_rows(self._values[name], rows) for name in inputs}

    def _refuse_clashes(self, names: Sequence[str]) -> None:
        """An output may share another value's name only by echoing it."""
        row, run = next(((row, run) for row, run in enumerate(self._runs or ()) if run), (0, {}))
        run = self._echoes or run
        derived = self._derived.needed_for(names)
        for name in (*derived, *(name for name in self._derived.behind(names) if name in self._values)):
            if name not in run or np.isnan(own := self.evaluate(_named(name))[row]).any():
                continue
            if np.shape(own) != np.shape(run[name]) or not np.allclose(run[name], own, rtol=ECHO, atol=0):
                key, kind = (f"derived.{name}", "derived") if name in derived else ("model.limit_state", "an input")
                raise BadKey(key, f"{name} is both {kind} and an output of the model. Rename one.")


def _named(name: str) -> Expression:
    return Expression(name, "model", (Step(name),))


def sole_output_name(run: Outputs) -> str:
    """With no limit state, g is the model's one number, or else its one array."""
    return min(run, key=lambda name: np.ndim(run[name]))


def with_sole_output(run: Outputs) -> Outputs:
    held = dict(run.items())  # a stored run is read at each look-up
    return held | {SOLE_OUTPUT: held[sole_output_name(held)]}


def _in_rows(value: Any, rows: Vector) -> Any:
    return value[rows] if np.ndim(value) and len(value) > 1 else value


def _gathered(parts: Sequence[tuple[Vector, Matrix]], rows: int) -> Matrix:
    if len(parts) == 1 and len(parts[0][0]) == rows:
        return parts[0][1]
    lengths = [part.shape[1] for _, part in parts if part.ndim == 2]
    whole = np.full((rows, max(lengths, default=1)), np.nan)
    for own, part in parts:
        part = part.reshape(len(own), -1)
        whole[own, : part.shape[1]] = part
    return whole if lengths else whole[:, 0]
