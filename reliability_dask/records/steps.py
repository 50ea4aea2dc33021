"""The conversation between a method and the driver: points go out, values come back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np

from reliability_dask.records.arrays import Mask, Matrix, Vector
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
    optional: Mask | None = None  # rows that the method can do without: they go last and may be skipped
    parameters: dict[str, Vector] = field(default_factory=dict)  # a value a row, in place of the case's


@dataclass(frozen=True, eq=False)
class Values:
    """A batch's answer: g is NaN where the run failed or was skipped."""

    g: Matrix  # a row a point, a column a limit state; a vector once a single limit state is picked
    skipped: Mask

    @property
    def failed(self) -> Mask:
        return np.isnan(self.g.reshape(len(self.skipped), -1)).any(axis=1) & ~self.skipped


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
