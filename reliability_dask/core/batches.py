"""What passes between a method and the driver: a batch of points goes out, and their values come back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any, Protocol

import numpy as np

from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.findings.evaluation import PURPOSES, Purpose
from reliability_dask.records.findings.iteration import BestPoint, Iteration
from reliability_dask.records.findings.pieces import Pieces
from reliability_dask.records.methods.sampling import EstimateSoFar


@dataclass(frozen=True, eq=False)
class Batch:
    """Points to evaluate side by side. Rows that agree in all that the model reads cost one run, or none if known."""

    x: Matrix  # a row a point, a column a variable, in physical space
    purpose: str  # for progress lines: "search", "verify", "hessian", "sampling", ...
    iterates: bool = False  # it begins a further iteration, so max_iterations may hold it back
    optional: Mask | None = None  # rows that the method can do without: they go last, and are skipped if late
    parameters: dict[str, Vector] = field(default_factory=dict)  # a value a row in place of the case's, or NaN
    purposes: tuple[Purpose, ...] | None = None  # what each row is for, if not all for `purpose`
    priority: Vector | None = None  # a whole number a row; the lower goes first
    # For a row that only serves a first difference, the point that it is taken from; NaN in other rows. The solver's
    # gradient at that point may then stand in for the row's own run.
    beside: Matrix | None = None
    # For the records and for progress lines
    iterations: tuple[Iteration, ...] = ()  # completed since the last batch
    best_point: BestPoint | None = None
    estimate: EstimateSoFar | None = None

    def take(self, rows: Vector) -> "Batch":
        own = {name: getattr(self, name) for name in ("x", "optional", "priority", "beside")}
        purposes = self.row_purposes()
        return replace(
            self,
            **{name: column[rows] for name, column in own.items() if column is not None},
            parameters={name: column[rows] for name, column in self.parameters.items()},
            purposes=tuple(purposes[row] for row in rows),
        )

    def row_purposes(self) -> tuple[Purpose, ...]:
        return self.purposes or (_PURPOSE_OF_LABEL.get(self.purpose, "search"),) * len(self.x)


_PURPOSE_OF_LABEL: dict[str, Purpose] = {"verify": "checks", "hessian": "curvature", **{p: p for p in PURPOSES}}


class Formula(Protocol):
    """An expression, as far as records need to know it."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def evaluate(self, values: Mapping[str, Any], rows: int) -> Matrix: ...


class Quantities(Protocol):
    """All that is known of a batch's rows: variables, parameters, outputs and derived values."""

    def evaluate(self, formula: Formula) -> Matrix: ...

    def pieces(self, limit_state: int) -> Pieces | None: ...

    def outputs(self, row: int) -> Mapping[str, Any] | None: ...


@dataclass(frozen=True, eq=False)
class Values:
    """A batch's answer: g is NaN where the run failed, collapsed or was skipped."""

    g: Matrix  # a row a point, a column a limit state; a vector once a single limit state is picked
    skipped: Mask
    collapsed: Mask = field(default_factory=lambda: np.zeros(0, bool))  # left out where none did
    quantities: Quantities | None = None  # None for a black box
    rows: Vector | None = None  # which rows of `quantities` these are, if not all
    width: int = 1  # how many runs the next batch can have side by side

    def __post_init__(self) -> None:
        if not len(self.collapsed):
            object.__setattr__(self, "collapsed", np.zeros(len(self.skipped), bool))

    @property
    def failed(self) -> Mask:
        undefined = np.isnan(self.g) if self.g.ndim == 1 else np.isnan(self.g).any(axis=1)
        return undefined & ~self.skipped & ~self.collapsed

    def take(self, rows: slice | Vector) -> "Values":
        own = np.arange(len(self.skipped)) if self.rows is None else self.rows
        return replace(self, g=self.g[rows], skipped=self.skipped[rows], collapsed=self.collapsed[rows], rows=own[rows])

    def pieces(self, limit_state: int) -> Pieces | None:
        """None where the limit state shows none, or its arrays differ in length from row to row."""
        found = self.quantities.pieces(limit_state) if self.quantities else None
        return found if found is None or self.rows is None else replace(found, values=found.values[self.rows])

    def of(self, formula: Formula) -> Matrix:
        """A value a row, or a row of them for an array. It is NaN where an output that it reads is missing."""
        assert self.quantities is not None
        found = self.quantities.evaluate(formula)
        return found if self.rows is None else found[self.rows]

    def outputs(self, row: int) -> Mapping[str, Any] | None:
        return self.quantities.outputs(row if self.rows is None else self.rows[row]) if self.quantities else None


def merge(batches: Sequence[Batch]) -> Batch:
    """The rows of all `batches` in order, so that their methods wait only once."""
    if len(batches) == 1:
        return batches[0]

    def stacked(columns: Sequence[Any], absent: float | bool) -> Any:
        given = next((column for column in columns if column is not None), None)
        if given is None:
            return None
        filled = (np.full((len(batch.x), *given.shape[1:]), absent) for batch in batches)
        return np.concatenate([blank if own is None else own for own, blank in zip(columns, filled, strict=True)])

    varied = dict.fromkeys(name for batch in batches for name in batch.parameters)
    return Batch(
        np.vstack([batch.x for batch in batches]),
        batches[0].purpose,
        iterates=any(batch.iterates for batch in batches),
        optional=stacked([batch.optional for batch in batches], False),
        parameters={name: stacked([batch.parameters.get(name) for batch in batches], np.nan) for name in varied},
        purposes=tuple(purpose for batch in batches for purpose in batch.row_purposes()),
        priority=stacked([batch.priority for batch in batches], 0),
        beside=stacked([batch.beside for batch in batches], np.nan),
        iterations=tuple(row for batch in batches for row in batch.iterations),
        best_point=next((batch.best_point for batch in batches if batch.best_point), None),
        estimate=next((batch.estimate for batch in batches if batch.estimate), None),
    )


def split(values: Values, batches: Sequence[Batch]) -> list[Values]:
    """The answer to each of the batches that were merged."""
    ends = accumulate((len(batch.x) for batch in batches), initial=0)
    return [values] if len(batches) == 1 else [values.take(slice(a, b)) for a, b in pairwise(ends)]
