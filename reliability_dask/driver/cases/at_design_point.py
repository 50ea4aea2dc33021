"""The outputs and derived values that a result shows at its design point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from reliability_dask.core.batches import Batch
from reliability_dask.records.arrays import Vector
from reliability_dask.records.errors import BadKey
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.findings.result import CaseResult, LongArray, governing_elements
from reliability_dask.records.inputs.case import Case
from reliability_dask.study.columns import columns_of
from reliability_dask.study.limit_states import LimitStates

# Every case of a sweep holds its result in memory, so what is larger stays in the store's arrays.
LONGEST_ARRAY = 200
MOST_OUTPUTS = 200  # beside those that the limit states read


def describe(
    result: CaseResult, case: Case, limit_states: LimitStates, x: Vector, outputs: Mapping[str, Value] | None
) -> dict[str, Vector]:
    """Add them to the result, and return the arrays that are too long for it."""
    outputs = dict((outputs or {}).items())
    inputs = columns_of(case, Batch(x[None], ""), every_field=True)
    known = {name: np.array([value]) for name, value in outputs.items()} | inputs
    derived = _derived(limit_states, known, result)
    shown = {*limit_states.outputs, *list(outputs)[:MOST_OUTPUTS]}
    long: dict[str, Vector] = {}
    for key, values in (("outputs", {n: v for n, v in outputs.items() if n in shown}), ("derived", derived)):
        long |= {name: np.asarray(value) for name, value in values.items() if np.size(value) > LONGEST_ARRAY}
        if values:
            result[key] = {name: as_json(value) for name, value in values.items() if name not in long}  # type: ignore[literal-required]
    if summaries := {name: _summary(array) for name, array in long.items() if np.isfinite(array).any()}:
        result["long_arrays"] = summaries
    for name, position in governing_elements(result, {name: np.size(value) for name, value in known.items()}).items():
        if name in summaries:
            summaries[name]["governing"] = as_json(long[name][position])
    return long


def _derived(limit_states: LimitStates, known: dict[str, Vector], result: CaseResult) -> dict[str, Value]:
    """One that no limit state reads may be faulty. That deserves a warning, but must not cost the result."""
    derived = limit_states.derived
    for name, expression in derived.needed_for(derived.expressions).items():
        try:
            expression.require_names(known, "variable, parameter or output")
            known[name] = expression.evaluate(known, 1)
        except BadKey as fault:
            if not any(read in derived.expressions and read not in known for read in expression.names):
                result["warnings"].append(f"There is no value for {fault}")
    return {name: known[name][0] for name in derived.expressions if name in known}


def as_json(value: Value) -> Any:
    """With None for what is not finite."""
    return np.where(np.isfinite(value), value, None).tolist()  # type: ignore[call-overload]


def _summary(array: Vector) -> LongArray:
    finite = np.where(np.isfinite(array), array, np.nan)
    least, greatest = int(np.nanargmin(finite)), int(np.nanargmax(finite))
    return LongArray(
        size=len(array), min=float(array[least]), max=float(array[greatest]), argmin=least, argmax=greatest
    )
