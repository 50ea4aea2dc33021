"""The things that a design can do next."""

from dataclasses import dataclass
from typing import TypeAlias

from reliability_dask.methods.design.local_problem import LocalProblem, Proposal
from reliability_dask.methods.design.proof import Screening
from reliability_dask.methods.design.stepping import Move
from reliability_dask.methods.design.trying import Attempt
from reliability_dask.records.arrays import Vector
from reliability_dask.records.steps import Batch


@dataclass(frozen=True, eq=False)
class Finish:
    proposal: Proposal | None = None  # the last, if the local models gave one
    is_settled: bool = True  # and not merely out of trials


Action: TypeAlias = Move | Attempt | tuple[Screening, Batch] | Finish


def attempt_at(local: LocalProblem, design: Vector, *, is_last_resort: bool = False, is_final: bool = False) -> Attempt:
    return Attempt(design, local, local.readings(design), is_last_resort, is_final)
