"""The things that a design can do next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from reliability_dask.core.batches import Batch
from reliability_dask.methods.design.local_problem import LocalProblem, Proposal
from reliability_dask.methods.design.modes import FollowedMode, ModelledMode, WorstPoint
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain


@dataclass(frozen=True, eq=False)
class Step:
    """Stencils at a design, which improve the local models."""

    design: Vector
    modes: tuple[FollowedMode, ...]  # all of them, at their new points
    measured: Sequence[FollowedMode] = ()  # where they are, with nothing expected. With no modes, the study's start is.
    expected: Sequence[tuple[ModelledMode, WorstPoint]] = ()
    noise: float = 0.0  # in β
    error: float = math.inf  # of the local models there, over that allowed
    is_slow: bool = False  # that error has not fallen as it should
    values_only: bool = False  # the stencils are their centres alone


@dataclass(frozen=True, eq=False)
class Trial:
    """Whole searches at a design, which give the β that is reported."""

    design: Vector
    local: LocalProblem
    worst_points: list[WorstPoint]
    follows_stall: bool = False  # the steps have not settled
    is_final: bool = False


@plain
class Screening:
    """One run for each of some choices, to rule it out."""

    designs: Matrix
    radii: Vector  # of each one's run, in u
    priced: Matrix  # designs that are run at the median point instead, to show that they cost more


@dataclass(frozen=True, eq=False)
class Finish:
    proposal: Proposal | None = None  # the last, if the local models gave one
    is_settled: bool = True  # and not merely out of trials


Plan: TypeAlias = Step | Trial | tuple[Screening, Batch] | Finish


def planned_trial(local: LocalProblem, design: Vector, *, follows_stall: bool = False, is_final: bool = False) -> Trial:
    return Trial(design, local, local.worst_points(design), follows_stall, is_final)
