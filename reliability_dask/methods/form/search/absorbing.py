"""The way of a round's values into the archive."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.methods.form.search.branches import straddles
from reliability_dask.methods.form.search.pieces import PieceTable, tangent_planes
from reliability_dask.methods.form.search.requests import Arrival, RunRequest
from reliability_dask.methods.form.search.surface import ARM, CENTRE, COLLAPSED, TRIAL, WIDENING, SearchArchive
from reliability_dask.numerics.differences.space import Space
from reliability_dask.numerics.differences.stencil import Stencil
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.pieces import Pieces

MOST_RETRIES = 2  # of a stencil with holes: the other side, then a shorter step


def absorb(
    space: Space, runs: SearchArchive, requests: Sequence[RunRequest], values: Values, shown: Pieces | None = None
) -> tuple[SearchArchive, dict[int, list[Arrival]], list[RunRequest]]:
    """The new archive, what came for each owner, and the stencils that have to be repaired."""
    g = np.where(values.collapsed, COLLAPSED, np.where(np.isfinite(values.g), values.g, np.nan))
    parts = np.split(np.arange(len(g)), np.cumsum([len(request) for request in requests])[:-1])
    before = len(runs.pieces.values) if runs.pieces else 0
    if table := runs.pieces or (PieceTable.empty(shown) if shown and not len(runs.g) else None):
        stencils = [
            (each.wanted, rows) for each, rows in zip(requests, parts, strict=True) if isinstance(each.wanted, Stencil)
        ]
        planes = [tangent_planes(space, stencil, shown.values[rows]) for stencil, rows in stencils] if shown else []
        runs = replace(runs, pieces=table.extended(shown, len(g), planes))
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
    stencil = replace(stencil, straddles=straddles(stencil, runs.stencils, space.z_of(runs.v), runs.g, noise.level))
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
