"""The pieces of a limit state that is the least of several. Every run gives a value for each."""

from dataclasses import replace

import numpy as np

from reliability_dask.methods.derivatives.space import Space, lengths
from reliability_dask.methods.derivatives.stencil import Stencil
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.pieces import Pieces
from reliability_dask.records.plain import plain

MOST_ADDED, MOST_KEPT = 64, 192  # pieces, in one round and in all: the state must stay small with 100,000 of them


@plain
class PieceTable:
    """Those that could govern. A piece that was added late is NaN in the rows before."""

    columns: tuple[int, ...]  # among all the limit state's pieces
    names: tuple[str, ...]
    values: Matrix  # a row for each run that was asked for, in order

    def extended(self, shown: Pieces | None, rows: int, promise: Vector) -> "PieceTable":
        """`promise` ranks all the pieces, the lowest first."""
        if shown is None or max(self.columns, default=0) >= len(shown.names):
            return replace(self, values=np.vstack([self.values, np.full((rows, len(self.columns)), np.nan)]))
        governing = np.where(np.isnan(shown.values), np.inf, shown.values).argmin(axis=1)
        wanted = dict.fromkeys([*self.columns, *governing.tolist(), *np.argsort(promise)[:MOST_ADDED].tolist()])
        columns = tuple(wanted)[:MOST_KEPT]
        before = np.pad(self.values, ((0, 0), (0, len(columns) - len(self.columns))), constant_values=np.nan)
        names = tuple(shown.names[column] for column in columns)
        return PieceTable(columns, names, np.vstack([before, shown.values[:, columns]]))

    def of_stencil(self, stencil: Stencil) -> Matrix:
        return self.values[stencil.first_row : stencil.first_row + len(stencil.values)]


def tangent_planes(space: Space, stencil: Stencil, values: Matrix) -> tuple[Vector, Vector]:
    """For each column of a stencil's values: its tangent plane's value at the origin, and its slope."""
    by_z = ((values[1 : 1 + stencil.size] - values[0]) / (stencil.z[1] - stencil.z[0])[:, None]).T
    return values[0] - by_z @ stencil.z[0], lengths(space.by_v(by_z))
