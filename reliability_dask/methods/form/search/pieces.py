"""The pieces of a limit state that is the least of several, or the greatest. Every run gives a value for each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.numerics.differences.space import Space, lengths
from reliability_dask.numerics.differences.stencil import Stencil
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.pieces import Pieces

# The state has to stay small with 100,000 pieces.
MOST_NEAREST, MOST_DISTINCT = 64, 32  # that one round's stencils add: the nearest, and the nearest of each direction
MOST_PROMISING, MOST_KEPT = 192, 512  # in all: for their tangent planes, and with those that governed a run
SAME_DIRECTION = 0.99  # the cosine between near-duplicates, such as neighbouring elements of a mesh


@dataclass(frozen=True, eq=False)
class PieceTable:
    """Those that could govern. A piece that was added late is NaN in the rows before."""

    columns: tuple[int, ...]  # among all the limit state's pieces
    names: tuple[str, ...]
    values: Matrix  # a row for each run that was asked for, in order
    sense: float = 1.0  # 1 where g is the least of them, and -1 where it is the greatest
    count: int = 0  # of all the limit state's pieces

    @staticmethod
    def empty(shown: Pieces) -> "PieceTable":
        return PieceTable((), (), np.empty((0, 0)), -1.0 if shown.kind == "max" else 1.0, len(shown.names))

    def extended(self, shown: Pieces | None, rows: int, planes: Sequence[tuple[Vector, Matrix]]) -> "PieceTable":
        """By a round's rows. `planes` are the tangent planes of its stencils."""
        if shown is None or max(self.columns, default=0) >= len(shown.names):
            return replace(self, values=np.vstack([self.values, np.full((rows, len(self.columns)), np.nan)]))
        governing = np.where(np.isnan(shown.values), np.inf, self.sense * shown.values).argmin(axis=1)
        columns = tuple(dict.fromkeys([*self.columns, *governing.tolist()]))[:MOST_KEPT]
        columns = tuple(dict.fromkeys([*columns, *self._promising(planes)]))[: max(MOST_PROMISING, len(columns))]
        before = np.pad(self.values, ((0, 0), (0, len(columns) - len(self.columns))), constant_values=np.nan)
        names = tuple(shown.names[column] for column in columns)
        return replace(self, columns=columns, names=names, values=np.vstack([before, shown.values[:, columns]]))

    def _promising(self, planes: Sequence[tuple[Vector, Matrix]]) -> list[int]:
        """Many near-duplicates of one piece must not crowd out another way of failing."""
        if not planes:
            return []
        betas = np.fmin.reduce([self.sense * at_origin / lengths(gradients) for at_origin, gradients in planes])
        ranked = np.argsort(betas, kind="stable")
        ways, left, distinct = planes[0][1] / lengths(planes[0][1])[:, None], ranked, list[int]()
        while len(ranked) > MOST_NEAREST and len(left) and len(distinct) < MOST_DISTINCT:
            distinct.append(int(left[0]))
            left = left[1:][~((ways @ ways[left[0]])[left[1:]] > SAME_DIRECTION)]
        return [*distinct, *ranked[:MOST_NEAREST].tolist()]

    def of_stencil(self, stencil: Stencil) -> Matrix:
        return self.values[stencil.first_row : stencil.first_row + len(stencil.values)]


def tangent_planes(space: Space, stencil: Stencil, values: Matrix) -> tuple[Vector, Matrix]:
    """For each column of a stencil's values: its tangent plane's value at the origin, and its gradient by v."""
    by_z = ((values[1 : 1 + stencil.size] - values[0]) / (stencil.z[1] - stencil.z[0])[:, None]).T
    return values[0] - by_z @ stencil.z[0], space.by_v(by_z)
