"""Every known run of a study's model, as methods read it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from reliability_dask.core.batches import Values
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.inputs.case import Case


@dataclass(frozen=True, eq=False)
class Runs:
    """A row a run, whoever asked for it. Their number and order may change from one step to the next."""

    x: Matrix  # a column a variable; NaN for those that the model does not read
    parameters: Mapping[str, Vector]  # those that the model reads, which may differ from the case's
    # Those that the limit states read, NaN where there are none: a vector, or for an array a column an element.
    # None where an array's length differs between runs, or where they are too many to hold in memory.
    outputs: Mapping[str, Matrix] | None
    failed: Mask
    collapsed: Mask


class Archive(Protocol):
    """Nothing here costs a run."""

    def runs(self, case: Case) -> Runs: ...

    def values(self, case: Case, x: Matrix, outputs: Mapping[str, Matrix]) -> Values:
        """The limit states at `x`, from outputs in the shape of `Runs.outputs`, such as a surrogate's.

        A parameter that differs from row to row, such as the time, is given among the outputs.
        """

    def values_of_runs(self, case: Case, x: Matrix, runs: Vector) -> Values:
        """The limit states from these rows of `runs(case)`. `x` is theirs, with the unread variables filled in.

        Of many runs with very many outputs, only g is kept.
        """
