"""Named numbers and arrays, such as a run's outputs: packed for the journal, and as a mapping that reads on demand."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.packing import pack, unpack

_ARRAYS = (np.ndarray, list, tuple)


@dataclass(frozen=True, eq=False)
class Block:
    """The values of some rows that are not yet in Zarr. Only a single row can have arrays."""

    columns: Mapping[str, int]  # name: position
    numbers: Matrix
    arrays: Mapping[str, Vector] = field(default_factory=dict)

    def row(self, index: int) -> "Row":
        return Row(self.columns, self.numbers[index], list(self.arrays), lambda name: self.arrays[name].copy())


def packed(values: Mapping[str, Value] | None) -> list[Any]:
    """[the numbers' names, the numbers, {name: array}]. Thousands of names then decode as one cached piece."""
    values = values or {}
    arrays = {name: _bytes(value) for name, value in values.items() if isinstance(value, _ARRAYS)}
    numbers = {name: value for name, value in values.items() if name not in arrays} if arrays else values
    return [_packed_names(tuple(numbers)), _bytes(list(numbers.values())), arrays]


def block_from(fields: Sequence[Any] | Mapping[str, float] | None) -> Block:
    """From what `packed` gave, or from the plain mapping that format 1 has in its place."""
    names, numbers, arrays = fields if isinstance(fields, Sequence) else packed(fields)
    vectors = {name: np.frombuffer(content, "<f8") for name, content in arrays.items()}
    return Block(_columns_named(names), np.frombuffer(numbers, "<f8")[None], vectors)


@lru_cache(maxsize=16)
def _packed_names(names: tuple[str, ...]) -> bytes:
    return pack(list(names))


@lru_cache(maxsize=16)
def _columns_named(packed_names: bytes) -> Mapping[str, int]:
    return {name: position for position, name in enumerate(unpack(packed_names))}


def _bytes(values: Any) -> bytes:
    return np.asarray(values, "<f8").tobytes()


@dataclass(frozen=True, eq=False)
class Row:
    """One row's values, wherever it lies. NaN stands for a number that it lacks."""

    columns: Mapping[str, int]
    numbers: Vector
    array_names: Sequence[str]
    array: Callable[[str], Vector]  # raises KeyError

    def names(self) -> list[str]:
        present = (~np.isnan(self.numbers)).tolist()
        return [*(name for name, is_there in zip(self.columns, present, strict=True) if is_there), *self.array_names]

    def value(self, name: str) -> Value:
        number = self.numbers.item(self.columns[name]) if name in self.columns else math.nan
        return self.array(name) if math.isnan(number) else number

    def as_dict(self) -> dict[str, Value]:
        pairs = zip(self.columns, self.numbers.tolist(), strict=True)
        numbers: dict[str, Value] = {name: number for name, number in pairs if number == number}
        return numbers | {name: self.array(name) for name in self.array_names}


class StoredValues(Mapping[str, Value]):
    """It holds only its place in the store, so that a driver can remember every run without their outputs."""

    __slots__ = ("_find", "_number", "_side")

    def __init__(self, find: Callable[[int, str], Row], number: int, side: str) -> None:
        self._find, self._number, self._side = find, number, side

    @property
    def _row(self) -> Row:
        return self._find(self._number, self._side)

    def __getitem__(self, name: str) -> Value:
        return self._row.value(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._row.names())

    def __len__(self) -> int:
        row = self._row
        return int(np.count_nonzero(~np.isnan(row.numbers))) + len(row.array_names)

    def items(self) -> Any:
        return self._row.as_dict().items()

    def values(self) -> Any:
        return self._row.as_dict().values()

    def __repr__(self) -> str:
        return repr(self._row.as_dict())

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, or a worker, gets the values and not the store."""
        return dict, (self._row.as_dict(),)
