"""From a batch's rows to the inputs that the model is given."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from reliability_dask.core.batches import Batch
from reliability_dask.driver.known.ledger import point_key
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.inputs.case import Case
from reliability_dask.study import Study
from reliability_dask.study.columns import columns_of


@dataclass(frozen=True)
class Point:
    key: str
    inputs: Mapping[str, Value]
    behind: Mapping[str, float]  # what its derived inputs were made from


def table_of(columns: Mapping[str, Any], names: Iterable[str], rows: int) -> Matrix:
    names = list(names)
    table = np.empty((rows, len(names)))
    for i, name in enumerate(names):
        table[:, i] = columns[name]
    return table


def input_columns(study: Study, case: Case, batch: Batch) -> dict[str, Any]:
    """`columns_of`, with the fields and the derived values that the model reads."""
    assert study.model is not None
    columns = columns_of(case, batch, every_field=True)
    return study.limit_states.derived.extended(columns, study.model.inputs, len(batch.x))


def points_of(study: Study, case: Case, batch: Batch) -> list[Point | None]:
    """None for a row where an input has no value, which no model should be given."""
    assert study.model is not None
    columns, rows, names = input_columns(study, case, batch), len(batch.x), study.model.inputs
    arrays = [name for name in names if np.ndim(columns[name]) == 2]
    numbers = [name for name in names if name not in arrays] if arrays else names
    behind = sorted(name for name in case.model_inputs.difference(names) if np.ndim(columns[name]) < 2)
    table = table_of(columns, numbers, rows)
    defined = np.all([np.isfinite(each).all(axis=1) for each in (table, *(columns[name] for name in arrays))], axis=0)
    points: list[Point | None] = []
    for row, (own, sources) in enumerate(zip(table.tolist(), table_of(columns, behind, rows).tolist(), strict=True)):
        inputs = dict(zip(numbers, own, strict=True))
        if arrays:
            inputs = {name: inputs[name] if name in inputs else columns[name][row].copy() for name in names}
        points.append(
            Point(point_key(inputs), inputs, dict(zip(behind, sources, strict=True))) if defined[row] else None
        )
    return points
