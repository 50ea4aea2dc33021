"""Requests for runs, the packer that fills the width with them, and what comes of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.methods.form.search.surface import CENTRE, LINE, SearchArchive
from reliability_dask.numerics.differences.space import Space
from reliability_dask.numerics.differences.stencil import CENTRAL, FORWARD, FULL, Stencil, rows_of
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.evaluation import Purpose

NOBODY = -1
RIDERS_SHARE = 8  # a Hessian saves more rounds than checks that ride along, so it leaves them an eighth of the width


@dataclass(frozen=True, eq=False)
class RunRequest:
    wanted: Matrix | Stencil  # points in v, or the rows that a stencil lacks
    kind: int = CENTRE
    purpose: Purpose = "search"
    owner: int = NOBODY  # the local search that waits for it
    about: int | None = None  # the stencil that it completes, or whose noise it measures
    optional: bool = False

    @property
    def v(self) -> Matrix:
        assert not isinstance(self.wanted, Stencil)
        return self.wanted

    def __len__(self) -> int:
        return int(np.isnan(self.wanted.values).sum()) if isinstance(self.wanted, Stencil) else len(self.wanted)

    def x(self, space: Space) -> Matrix:
        return self.wanted.missing_x() if isinstance(self.wanted, Stencil) else space.x_of(space.z_of(self.wanted))

    def whole(self) -> "RunRequest":
        """With the rows that are known too, which cost no run."""
        if not isinstance(self.wanted, Stencil):
            return self
        return replace(self, wanted=replace(self.wanted, values=np.full(len(self.wanted.values), np.nan)))

    def beside(self, space: Space) -> Matrix:
        """For each row, the point whose gradient from the solver can stand in for it; NaN for none."""
        stencil = self.wanted if isinstance(self.wanted, Stencil) and self.wanted.order == FORWARD else None
        return np.tile(np.full(space.size, np.nan) if stencil is None else stencil.x[0], (len(self), 1))


@dataclass(frozen=True)
class Packer:
    width: int
    size: int  # variables
    costly: int  # those whose change costs a run
    has_gradients: bool = False  # from the solver, so that a run stands for a forward stencil

    def cost(self, order: int) -> int:
        return 1 if self.has_gradients and order == FORWARD else rows_of(order, self.costly)

    @property
    def side_by_side(self) -> int:
        """How many searches can move in one round."""
        return max(1, self.width // self.cost(FORWARD))

    def cost_of(self, request: RunRequest) -> int:
        if not isinstance(request.wanted, Stencil):
            return len(request)
        order = request.wanted.order if self.has_gradients else FORWARD
        return math.ceil(self.cost(order) / rows_of(order, self.size) * len(request))

    def richest_order(self, stencils: int, least: int, riders: int = 0) -> int:
        """The richest that costs no further round. `riders` are runs that would otherwise need one."""
        capacity = math.ceil(stencils * self.cost(least) / self.width) * self.width
        if stencils * self.cost(FULL) + min(riders, self.width // RIDERS_SHARE) <= capacity:
            return FULL
        return CENTRAL if stencils * self.cost(CENTRAL) + riders <= capacity else least

    def pack(self, needed: Sequence[RunRequest], offered: Iterable[RunRequest]) -> list[RunRequest]:
        """All that is needed; and in the slots that its last round leaves idle, what is offered, first come first."""
        packed, offered = [request for request in needed if len(request)], iter(offered)
        room = -sum(map(self.cost_of, packed)) % self.width
        while room and (request := next(offered, None)) is not None:
            if not isinstance(request.wanted, Stencil) and request.kind != LINE:
                sent = {v.tobytes() for each in packed if each.kind == request.kind for v in each.v}
                request = replace(request, wanted=request.v[[v.tobytes() not in sent for v in request.v]][:room])
            if 0 < self.cost_of(request) <= room:
                packed.append(replace(request, optional=True))
                room -= self.cost_of(request)
        return packed


@dataclass(frozen=True, eq=False)
class Arrival:
    """What came of a search's request: a value, and unless it was a lone point or lacks a difference, a stencil."""

    v: Vector
    g: float
    stencil: int | None = None

    def has_slope(self, runs: SearchArchive) -> bool:
        return self.stencil is not None and runs.stencils[self.stencil].slope > 0
