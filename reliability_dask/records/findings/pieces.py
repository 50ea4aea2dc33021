"""A limit state taken apart."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from reliability_dask.records.arrays import Matrix


@dataclass(frozen=True, eq=False)
class Pieces:
    """In every row, g is the least of the pieces, or the greatest. A piece is NaN where it cannot govern."""

    kind: Literal["min", "max"]
    values: Matrix  # a row a point, a column a piece
    names: Sequence[str]  # such as "use[17]"; the two signs of an abs share theirs
