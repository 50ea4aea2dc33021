"""What a search has to show while it runs."""

from dataclasses import dataclass

from reliability_dask.records.arrays import Vector


@dataclass(frozen=True, eq=False)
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


@dataclass(frozen=True, eq=False)
class BestPoint:
    """The run that came nearest to being an answer."""

    u: Vector
    beta: float  # its distance, with the sign that an answer would have
    g: float | None  # None where the structure collapsed
