"""Groups whose rows only ever grow, each with plain columns and with sets of named numbers and arrays.

A set such as `outputs` is a matrix of numbers, with their names in `output`. Its arrays, whose lengths may differ from
row to row, lie end to end in `output_elements`, and the matrices `output_starts` and `output_lengths` say where, with
their names in `output_array`. A part that no row has needed yet does not exist.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.store.arrays import Arrays
from reliability_dask.store.contents import Rows
from reliability_dask.store.draft import Draft, text
from reliability_dask.store.entries import column_of
from reliability_dask.store.values import Block, Row


@dataclass(frozen=True)
class Table:
    group: str
    dimension: str
    columns: Mapping[str, Any]  # name: its blank value, which also gives its type
    sides: Mapping[str, str]  # a set of values: the dimension of its names

    def length(self, arrays: Arrays) -> int:
        return arrays.length(f"{self.group}/case_id")

    def append(self, draft: Draft, new: Sequence[Rows]) -> None:
        first, counts = self.length(draft), [rows.count for rows in new]
        draft.set_group(self.group, {})
        for name, blank in self.columns.items():
            column = column_of(blank, [rows.columns.get(name, blank) for rows in new])
            draft.append(f"{self.group}/{name}", (self.dimension,), np.repeat(column, counts), first)
        for side, dimension in self.sides.items():
            blocks = [rows.values.get(side) or Block({}, np.empty((rows.count, 0))) for rows in new]
            numbers = aligned(draft, f"{self.group}/{dimension}", [(each.columns, each.numbers) for each in blocks])
            draft.append(f"{self.group}/{side}", (self.dimension, dimension), numbers, first)
            if f"{self.group}/{dimension}_array" in draft or any(block.arrays for block in blocks):
                self._append_arrays(draft, dimension, blocks, first)

    def _append_arrays(self, draft: Draft, dimension: str, blocks: Sequence[Block], first: int) -> None:
        stem = f"{self.group}/{dimension}"
        end, starts, lengths = draft.length(f"{stem}_elements"), [], []
        for block in blocks:
            sizes = np.array([len(array) for array in block.arrays.values()], float)
            shape = len(block.numbers), len(sizes)
            starts.append((block.arrays, np.broadcast_to(end + np.cumsum(sizes) - sizes, shape)))
            lengths.append((block.arrays, np.broadcast_to(sizes, shape)))
            end += int(sizes.sum())
        for part, rows in (("starts", starts), ("lengths", lengths)):
            matrix = aligned(draft, f"{stem}_array", rows)
            draft.append(f"{stem}_{part}", (self.dimension, f"{dimension}_array"), matrix, first)
        elements = np.concatenate([np.empty(0), *(array for block in blocks for array in block.arrays.values())])
        draft.append(f"{stem}_elements", (f"{dimension}_element",), elements)


class SideReader:
    """Reads one set of a table's values, a row at a time."""

    def __init__(self, arrays: Arrays, table: Table, side: str) -> None:
        self._arrays = arrays
        self._numbers, self._stem = f"{table.group}/{side}", f"{table.group}/{table.sides[side]}"

    @cached_property
    def columns(self) -> dict[str, int]:
        return _positions(self._arrays, self._stem)

    @cached_property
    def _array_columns(self) -> dict[str, int]:
        return _positions(self._arrays, f"{self._stem}_array")

    def row(self, number: int) -> Row:
        numbers = self._arrays.cached(self._numbers, number, number + 1)[0] if self.columns else np.empty(0)
        spans = self._spans(number) if self._array_columns else {}

        def array(name: str) -> Vector:
            return self._arrays.cached(f"{self._stem}_elements", *spans[name])

        return Row(self.columns, numbers, list(spans), array)

    def _spans(self, number: int) -> dict[str, tuple[int, int]]:
        starts, lengths = (
            self._arrays.cached(f"{self._stem}_{part}", number, number + 1)[0].tolist()
            for part in ("starts", "lengths")
        )
        places = zip(self._array_columns, starts, lengths, strict=True)
        return {name: (int(start), int(start + length)) for name, start, length in places if start == start}


def aligned(draft: Draft, coordinate: str, blocks: Sequence[tuple[Iterable[str], Matrix]]) -> Matrix:
    """The blocks' rows under the stored names, which grow by any that are new."""
    positions = _positions(draft, coordinate)
    known = len(positions)
    places: dict[int, np.ndarray] = {}  # most blocks share their very names, which are then looked up once
    for names, _ in blocks:
        if id(names) not in places:
            places[id(names)] = np.array([positions.setdefault(name, len(positions)) for name in names], int)
    if len(positions) > known or coordinate not in draft:
        draft.append(coordinate, (coordinate.rpartition("/")[2],), text(list(positions)[known:]))
    matrix, first = np.full((sum(len(rows) for _, rows in blocks), len(positions)), np.nan), 0
    for names, rows in blocks:
        matrix[first : first + len(rows), places[id(names)]] = rows
        first += len(rows)
    return matrix


def _positions(arrays: Arrays, coordinate: str) -> dict[str, int]:
    names = arrays.read(coordinate).tolist() if coordinate in arrays else []
    return {name: position for position, name in enumerate(names)}
