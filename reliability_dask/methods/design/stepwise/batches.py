"""Several batches sent as one, so that the methods behind them wait only once."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise

import numpy as np

from reliability_dask.core.batches import Batch, Values
from reliability_dask.records.arrays import Mask, Matrix, Vector


def merge(batches: Sequence[Batch], parameters: Mapping[str, float]) -> Batch:
    """The rows of all `batches` in order. Rows with no value of their own for a parameter take it from `parameters`."""
    if len(batches) == 1:
        return batches[0]
    varied = dict.fromkeys(name for batch in batches for name in batch.parameters)
    has_optional = any(batch.optional is not None for batch in batches)
    return Batch(
        np.vstack([batch.x for batch in batches]),
        batches[0].purpose,
        iterates=any(batch.iterates for batch in batches),
        optional=np.concatenate([_optional(batch) for batch in batches]) if has_optional else None,
        parameters={name: np.concatenate([_column(b, name, parameters[name]) for b in batches]) for name in varied},
        beside=np.vstack([_beside(b) for b in batches]) if any(b.beside is not None for b in batches) else None,
        purposes=tuple(purpose for batch in batches for purpose in batch.row_purposes()),
        priority=np.concatenate([np.zeros(len(b.x), int) if b.priority is None else b.priority for b in batches]),
    )


def split(values: Values, rows: Sequence[int]) -> list[Values]:
    """The answer to each of the merged batches, given how many rows each had."""
    return [values.take(slice(a, b)) for a, b in pairwise(accumulate(rows, initial=0))]


def _optional(batch: Batch) -> Mask:
    return np.zeros(len(batch.x), bool) if batch.optional is None else batch.optional


def _beside(batch: Batch) -> Matrix:
    return np.full(batch.x.shape, np.nan) if batch.beside is None else batch.beside


def _column(batch: Batch, name: str, default: float) -> Vector:
    return batch.parameters.get(name, np.full(len(batch.x), default))
