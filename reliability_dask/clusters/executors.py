"""The threads or processes of a caller's concurrent.futures.Executor."""

import secrets
from concurrent.futures import Executor, Future, wait
from typing import Any

from reliability_dask.clusters.pool import Pool
from reliability_dask.clusters.sizes import usable_cores
from reliability_dask.clusters.tasks import Call, Task, mark_cancelled


class ExecutorPool(Pool):
    def __init__(self, executor: Executor, workers: int | None) -> None:
        super().__init__()
        self._executor = executor
        self._width = workers or getattr(executor, "_max_workers", None) or usable_cores()
        self._prefix = secrets.token_hex(8)
        self._asked_to_end: set[int] = set()

    @property
    def width(self) -> int:
        return self._width

    def _start(self, token: int, task: Task, host: str, seconds: float | None, *, pinned: bool) -> Future[Any]:
        return self._executor.submit(Call(f"{self._prefix}-{token}", task))

    def cancel(self, token: int) -> None:
        self._asked_to_end.add(token)
        mark_cancelled(f"{self._prefix}-{token}")  # which reaches threads only; a process runs to its end

    def abandon(self, token: int) -> None:
        self.cancel(token)
        if not self._running[token].cancel() and not self._running[token].done():  # it is running
            self._running[token] = given_up = Future[Any]()
            given_up.cancel()
            self._ended.put(token)

    def close(self) -> None:
        """Waits briefly, and not for tasks that were cancelled earlier: a straggler must not hold up the result."""
        ending = [future for token, future in self._running.items() if token not in self._asked_to_end]
        for token, future in self._running.items():
            if not future.cancel():
                self.cancel(token)
        wait([future for future in ending if not future.cancelled()], timeout=2)
