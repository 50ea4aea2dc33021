"""The conversation between a method and the driver: points go out, values come back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.evaluation import PURPOSES, Purpose
from reliability_dask.records.pieces import Pieces
from reliability_dask.records.plain import plain

S = TypeVar("S", covariant=True)
R = TypeVar("R", covariant=True)
Step = TypeVar("Step", bound="Ask | Done")


@plain
class Batch:
    """Points to evaluate side by side. Rows that agree in all that the model reads cost one run, or none if known."""

    x: Matrix  # a row a point, a column a variable, in physical space
    purpose: str  # for progress lines: "search", "verify", "hessian", "sampling", ...
    iterates: bool = False  # it begins a further iteration, so max_iterations may hold it back
    optional: Mask | None = None  # rows that the method can do without: they go last, and are skipped if late
    parameters: dict[str, Vector] = field(default_factory=dict)  # a value a row, in place of the case's
    purposes: tuple[Purpose, ...] | None = None  # what each row is for, if not all for `purpose`
    priority: Vector | None = None  # a whole number a row; the lower goes first
    # For a row that only serves a first difference, the point that it is taken from; NaN in other rows. The solver's
    # gradient at that point may then stand in for the row's own run.
    beside: Matrix | None = None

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

    def __post_init__(self) -> None:
        if not len(self.collapsed):
            object.__setattr__(self, "collapsed", np.zeros(len(self.skipped), bool))

    @property
    def failed(self) -> Mask:
        undefined = np.isnan(self.g) if self.g.ndim == 1 else np.isnan(self.g).any(axis=1)
        return undefined & ~self.skipped & ~self.collapsed

    def take(self, rows: slice | Vector) -> "Values":
        own = np.arange(len(self.skipped)) if self.rows is None else self.rows
        return Values(self.g[rows], self.skipped[rows], self.collapsed[rows], self.quantities, own[rows])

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


@plain
class Iteration:
    """One row of the iteration records. The changes are NaN where there is nothing to compare with."""

    u: Vector
    x: Vector
    g: float
    gradient: Vector  # of G, by u
    alpha: Vector
    beta: float
    change_u: float
    change_beta: float
    change_gradient: float
    limit_state: int = 0  # which of a system's limit states was searched


@dataclass(frozen=True)
class Ask(Generic[S]):
    """The method needs `batch`, and will be called again with `state` (plain data) and the values."""

    state: S
    batch: Batch
    iterations: tuple[Iteration, ...] = ()  # only those completed since the last step


@dataclass(frozen=True)
class Done(Generic[R]):
    result: R
    iterations: tuple[Iteration, ...] = ()


def after(iterations: Sequence[Iteration], step: Step) -> Step:
    """`step`, with iterations that were completed before it in the same turn."""
    return replace(step, iterations=(*iterations, *step.iterations))


@dataclass(frozen=True, eq=False)
class Neighbour:
    """A solved case of the same sweep."""

    offset: Vector  # its swept values minus this case's, each divided by that key's range
    memory: Any  # what its analysis left for others to start from
    same_model: bool  # it differs only outside the model, so asking for its points again costs no run
