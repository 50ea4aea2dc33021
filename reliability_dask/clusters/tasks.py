"""What runs on a worker around each task. Dask cannot stop a task, so the task has to ask."""

from collections.abc import Callable
from typing import Any, TypeAlias

from reliability_dask.records.evaluation import Cancelled

Task: TypeAlias = Callable[[Cancelled], Any]

_cancelled: set[str] = set()


def mark_cancelled(key: str) -> None:
    _cancelled.add(key)


class Call:
    """A task under its key. Being an object keeps Dask from looking into the task's arguments."""

    def __init__(self, key: str, task: Task) -> None:
        self.key = key
        self.task = task

    def __call__(self, is_orphan: Cancelled = lambda: False) -> Any:
        try:
            return self.task(lambda: self.key in _cancelled or is_orphan())
        finally:
            _cancelled.discard(self.key)

    def on_dask(self) -> tuple[str, Any]:
        """The address of the worker that ran it, and its value."""
        from distributed import get_worker

        worker = get_worker()
        # The scheduler cancels the tasks of a client that has gone, as when the driver is killed.
        return worker.address, self(
            lambda: getattr(worker.state.tasks.get(self.key), "state", "cancelled") == "cancelled"
        )
