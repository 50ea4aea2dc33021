"""Entries: what the journal and the `state` array hold. Each is the MessagePack pair [kind, fields].

Fields go by name, and unknown ones are ignored, so a release may add one without a new format version.
"""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypeVar

import msgpack
import numpy as np

from reliability_dask.records.arrays import Matrix
from reliability_dask.records.evaluation import Attempt, Evaluation, Failure
from reliability_dask.records.steps import Iteration
from reliability_dask.records.stored import CaseEntry, StudyRecord

T = TypeVar("T")

Kind: TypeAlias = Literal["study", "run", "case", "evaluation", "expression", "step", "result"]
Fields: TypeAlias = dict[str, Any]

# An iteration is one row of floats: these scalars, then each of these vectors.
ITERATION_SCALARS = ("limit_state", "g", "beta", "change_u", "change_beta", "change_gradient")
ITERATION_VECTORS = ("u", "x", "gradient", "alpha")


def encode(value: Any) -> bytes:
    # A solver's log or a file name may hold bytes that are not text. They must not cost the record.
    return msgpack.packb(value, default=_plain, unicode_errors="backslashreplace")


def decode(packed: bytes) -> Any:
    return msgpack.unpackb(packed, strict_map_key=False)


def decode_all(packed: bytes) -> Iterator[tuple[Kind, Fields]]:
    unpacker = msgpack.Unpacker(strict_map_key=False, max_buffer_size=max(len(packed), 1))
    unpacker.feed(packed)
    return unpacker


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return vars(value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Sequence):
        return list(value)
    raise TypeError(f"a store cannot hold a {type(value).__name__}")


def build(cls: type[T], fields: Fields, **replaced: Any) -> T:
    """The dataclass `cls`, from those of `fields` that it has."""
    known = cls.__dataclass_fields__  # type: ignore[attr-defined]
    return cls(**{name: value for name, value in fields.items() if name in known} | replaced)


def study_from(fields: Fields) -> StudyRecord:
    return build(
        StudyRecord,
        fields,
        correlation=tuple(map(tuple, fields["correlation"])),
        swept=tuple(fields["swept"]),
        grid=tuple(fields["grid"]),
        cases=tuple(build(CaseEntry, case) for case in fields["cases"]),
    )


def evaluation_from(fields: Fields) -> Evaluation:
    attempt = fields["attempt"]
    failure = attempt["failure"] and build(Failure, attempt["failure"])
    return build(Evaluation, fields, attempt=build(Attempt, attempt, failure=failure))


def matrix_fields(matrix: Matrix) -> Fields:
    return {"shape": matrix.shape, "data": np.asarray(matrix, "<f8").tobytes()}


def matrix_from(fields: Fields) -> Matrix:
    return np.frombuffer(fields["data"], "<f8").reshape(fields["shape"])


def iteration_rows(iterations: Sequence[Iteration], variables: int) -> Matrix:
    scalars = len(ITERATION_SCALARS)
    rows = np.empty((len(iterations), scalars + len(ITERATION_VECTORS) * variables))
    for row, iteration in zip(rows, iterations, strict=True):
        row[:scalars] = [getattr(iteration, name) for name in ITERATION_SCALARS]
        row[scalars:] = np.concatenate([getattr(iteration, name) for name in ITERATION_VECTORS])
    return rows


def split_iteration_rows(rows: Matrix) -> dict[str, np.ndarray]:
    """Each field's part of the rows, or of a single row."""
    scalars = {name: rows[..., index] for index, name in enumerate(ITERATION_SCALARS)}
    vectors = np.split(rows[..., len(scalars) :], len(ITERATION_VECTORS), axis=-1)
    return scalars | dict(zip(ITERATION_VECTORS, vectors, strict=True))


def iteration_from(parts: Mapping[str, Any]) -> Iteration:
    fields: Fields = {name: float(parts[name]) for name in ITERATION_SCALARS}
    fields |= {name: np.array(parts[name]) for name in ITERATION_VECTORS}
    return build(Iteration, fields, limit_state=int(parts["limit_state"]))
