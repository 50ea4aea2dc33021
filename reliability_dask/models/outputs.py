"""What counts as a run's outputs, and the reason why a run has none."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from reliability_dask.models.python_host import MOST_NUMBERS, TOO_MANY
from reliability_dask.records.findings.evaluation import Failure, FailureKind, Value
from reliability_dask.records.spelling import listed

BARE_OUTPUT = "output"  # the name of a result that is just a number or an array
_MISNAMED = "The model gave"  # a store keeps only a failure's kind and words, so these must not change
SEVERAL = "There are several"


class RunFailed(Exception):
    def __init__(self, kind: FailureKind, message: str, log_tail: str = "") -> None:
        super().__init__(message)
        self.failure = Failure(kind, message, log_tail)


def checked_outputs(given: Any, needed: Sequence[str] | None, gradients: Collection[str] = ()) -> dict[str, Value]:
    """A run's finite numbers, and its arrays, with NaN for any element that is not finite.

    Only an output that the limit states need can fail the run. `gradients` come last, and are always arrays.
    """
    named = given if isinstance(given, Mapping) else {BARE_OUTPUT: given}
    if not named:
        raise RunFailed("missing-output", "The run gave no outputs.")
    values = {name: value for name, each in named.items() if (value := _as_value(each)) is not None}
    check_size(sum(1 if isinstance(value, float) else value.size for value in values.values()))
    slopes = {name: np.ravel(values.pop(name)) for name in gradients if name in values}
    if needed is None and len(candidates := _candidates_for_g(values)) > 1:
        problem = f"{_MISNAMED} several outputs ({listed(candidates)}). Say in model.limit_state how they make g."
        raise RunFailed("bad-output", problem)
    wanted = (_candidates_for_g(values) or list(named)) if needed is None else needed
    values |= slopes
    for name in wanted:
        if name not in named:
            problem = f"{_MISNAMED} {listed(named)}, but model.limit_state needs {name}."
            raise RunFailed("missing-output", f"{problem} Check that name, which is no variable or parameter either.")
        if name not in values:
            problem = f"{_called(name)} is {str(named[name])[:80]}, not a number or an array of numbers."
            raise RunFailed("bad-output", problem)
        if not np.isfinite(values[name]).all():
            raise RunFailed("not-finite", _not_finite(name, values[name]))
    return {
        name: value if isinstance(value, float) else np.where(np.isfinite(value), value, np.nan)
        for name, value in values.items()
        if not isinstance(value, float) or math.isfinite(value)
    }


def check_size(numbers: int) -> None:
    if numbers > MOST_NUMBERS:
        raise RunFailed("bad-output", TOO_MANY)


def is_lasting(failure: Failure) -> bool:
    """Whether the run gave whole outputs, under other names or too many, which a second run would not change."""
    return failure.message.startswith((_MISNAMED, SEVERAL))


def _candidates_for_g(values: Mapping[str, Value]) -> list[str]:
    """Arrays beside a number are only kept."""
    return [name for name, value in values.items() if np.ndim(value) == 0] or list(values)


def _as_value(given: Any) -> Value | None:
    """An array of several dimensions is flattened, row by row."""
    if isinstance(given, int | float) and type(given) is not bool:
        try:
            return float(given)
        except OverflowError:
            return math.inf
    if not isinstance(given, list | tuple | np.ndarray):
        return None
    try:
        array = np.asarray(given)
        if array.dtype == object:  # JSON has null for a number that is not finite
            array = np.array([math.nan if item is None else item for item in array.flat])
    except ValueError:  # rows of unequal length
        return None
    return array.astype(float, copy=False).ravel() if array.size and array.dtype.kind in "fiu" else None


def _not_finite(name: str, value: Value) -> str:
    if isinstance(value, float):
        return f"{_called(name)} is {value}."
    index = int(np.argmin(np.isfinite(value)))
    return f"{_called(name)} has {value[index]} at [{index}], of {value.size:,} numbers."


def _called(name: str) -> str:
    return "The output" if name == BARE_OUTPUT else f"The output {name}"
