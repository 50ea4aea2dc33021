"""Requests for runs, the packer that fills the width with them, and the way of their values into the archive."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.methods.derivatives.space import Space
from reliability_dask.methods.derivatives.stencil import CENTRAL, FORWARD, FULL, Stencil, rows_of
from reliability_dask.methods.search.archive import ARM, CENTRE, COLLAPSED, LINE, TRIAL, WIDENING, SearchArchive
from reliability_dask.methods.search.branches import straddles
from reliability_dask.methods.search.pieces import PieceTable, tangent_planes
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.evaluation import Purpose
from reliability_dask.records.pieces import Pieces
from reliability_dask.records.plain import plain
from reliability_dask.records.steps import Values

MOST_RETRIES = 2  # of a stencil with holes: the other side, then a shorter step
NOBODY = -1
RIDERS_SHARE = (
    8  # a Hessian saves more rounds than checks that ride along, so it leaves them only this part of the width
)


@plain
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

    def cost_of(self, request: RunRequest) -> int:
        if not isinstance(request.wanted, Stencil):
            return len(request)
        order = request.wanted.order if self.has_gradients else FORWARD
        return math.ceil(self.cost(order) / rows_of(order, self.size) * len(request))

    def richest_order(self, stencils: int, least: int, riders: int) -> int:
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


def absorb(
    space: Space, runs: SearchArchive, requests: Sequence[RunRequest], values: Values, shown: Pieces | None = None
) -> tuple[SearchArchive, dict[int, list[Arrival]], list[RunRequest]]:
    """The new archive, what came for each owner, and the stencils that have to be repaired."""
    g = np.where(values.collapsed, COLLAPSED, np.where(np.isfinite(values.g), values.g, np.nan))
    parts = np.split(np.arange(len(g)), np.cumsum([len(request) for request in requests])[:-1])
    before = len(runs.pieces.values) if runs.pieces else 0
    if runs.pieces or (shown and not len(runs.g) and len(shown.names) > 1):
        runs = replace(runs, pieces=_with_pieces(space, runs.pieces, requests, parts, shown))
    arrivals: dict[int, list[Arrival]] = {}
    repairs = []
    for request, rows in zip(requests, parts, strict=True):
        own, came = g[rows], ~values.skipped[rows]
        if not isinstance(request.wanted, Stencil):
            runs = _with_noise(space, runs, request, own) if came.all() else runs
            runs = runs.with_runs(request.wanted[came], own[came], request.kind, before + rows[came])
            if request.kind == TRIAL and came[0]:
                arrivals.setdefault(request.owner, []).append(Arrival(request.wanted[0], float(own[0])))
            continue
        if (lost := ~np.isfinite(own) & came & (np.flatnonzero(np.isnan(request.wanted.values)) > 0)).any():
            places = space.v_of(space.marginals.x_to_z(request.x(space)[lost]))
            runs = runs.with_runs(places, own[lost], ARM, before + rows[lost])
        stencil = replace(request.wanted.answered(np.where(np.isfinite(own), own, np.nan)), first_row=before + rows[0])
        if stencil.holes.any() and np.isfinite(stencil.g) and not request.optional and stencil.retries < MOST_RETRIES:
            repairs.append(replace(request, wanted=stencil.repaired(space)))
        elif came.all() or not stencil.holes.any():
            arrival = Arrival(space.v_of(stencil.z[0]), request.wanted.answered(own).g)
            runs, arrival = _with_stencil(space, runs, stencil, arrival, request.about)
            arrivals.setdefault(request.owner, []).append(arrival)
    return runs, arrivals, repairs


def _with_pieces(
    space: Space,
    table: PieceTable | None,
    requests: Sequence[RunRequest],
    parts: Sequence[Vector],
    shown: Pieces | None,
) -> PieceTable:
    """Any stencil's tangent planes estimate the β of every piece."""
    promise = np.full(len(shown.names) if shown else 0, np.inf)
    for request, rows in zip(requests, parts, strict=True):
        if shown and isinstance(request.wanted, Stencil):
            promise = np.fmin(promise, np.divide(*tangent_planes(space, request.wanted, shown.values[rows])))
    return (table or PieceTable((), (), np.empty((0, 0)))).extended(shown, sum(map(len, parts)), promise)


def _with_stencil(
    space: Space, runs: SearchArchive, stencil: Stencil, arrival: Arrival, completes: int | None
) -> tuple[SearchArchive, Arrival]:
    if runs.run_at(arrival.v) is None:
        runs = runs.with_runs(arrival.v[None], np.array([arrival.g]), CENTRE, np.array([stencil.first_row]))
    if stencil.holes.any():
        return runs, arrival
    noise = runs.noise.after_stencil(stencil)
    if runs.pieces:  # a variable that moves any piece is neither rounded nor inert
        values = runs.pieces.of_stencil(stencil)
        moves = (np.nan_to_num(values[1 : 1 + stencil.size] - values[0]) != 0).any(axis=1)
        noise = replace(noise, moved=noise.moved | moves, widened=noise.widened | moves)
    stencil = replace(stencil, straddles=straddles(stencil, space.z_of(runs.v), runs.g, noise.level))
    place = len(runs.stencils) if completes is None else completes
    stencils = (*runs.stencils[:place], stencil, *runs.stencils[place + 1 :])
    return replace(runs, stencils=stencils, noise=noise), replace(arrival, stencil=place)


def _with_noise(space: Space, runs: SearchArchive, request: RunRequest, g: Vector) -> SearchArchive:
    if request.about is None or request.about >= len(runs.stencils):
        return runs
    stencil, g = runs.stencils[request.about], np.where(np.isfinite(g), g, np.nan)
    if request.kind == WIDENING:
        return replace(runs, noise=runs.noise.after_widening(stencil, space.z_of(request.v), g))
    return replace(runs, noise=runs.noise.after_line(stencil.g, g))
