"""What runs on a worker around each task. Dask cannot stop a task, so the task has to ask."""

import pickle
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

from reliability_dask.records.findings.evaluation import Cancelled

Task: TypeAlias = Callable[[Cancelled], Any]

_cancelled: set[str] = set()


def mark_cancelled(key: str) -> None:
    _cancelled.add(key)


class Packed:
    """A function that is pickled once, however many tasks call it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self._pickled,)

    @cached_property
    def _pickled(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self._function)


class Call:
    """A task with the key by which it can be cancelled."""

    def __init__(self, key: str, task: Task) -> None:
        self.key = key
        self.task = task

    def __call__(self, is_orphan: Cancelled = lambda: False) -> Any:
        try:
            return self.task(lambda: self.key in _cancelled or is_orphan())
        finally:
            _cancelled.discard(self.key)
