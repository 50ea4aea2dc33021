"""From a batch's rows to the values that expressions read."""

from typing import Any

from reliability_dask.core.batches import Batch
from reliability_dask.distributions.fields import values_of
from reliability_dask.records.inputs.case import Case


def columns_of(case: Case, batch: Batch, *, every_field: bool = False) -> dict[str, Any]:
    """Every variable and parameter by name, with a value a row or one for all rows, and the fields that g reads."""
    variables = {variable.name: batch.x[:, i] for i, variable in enumerate(case.variables)}
    field_keys = {name: case.value_of(name) for name in sorted(case.field_keys)}
    columns: dict[str, Any] = {**case.parameters, **field_keys, **batch.parameters, **variables}
    return columns | {
        f.name: values_of(f, columns) for f in case.fields if every_field or f.name in case.outside_inputs
    }
