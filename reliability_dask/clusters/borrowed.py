"""Workers that somebody else started: an Executor, a Dask client, or a scheduler's address."""

import asyncio
import logging
import secrets
import time
from concurrent.futures import Executor, Future, wait
from typing import Any

from reliability_dask.clusters.pool import Pool
from reliability_dask.clusters.sizes import usable_cores
from reliability_dask.clusters.tasks import Call, Task, mark_cancelled
from reliability_dask.records.errors import InputError, RunStopped

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
COUNT_INTERVAL = 1.0
NO_WORKERS_NOTICE, NO_WORKERS_LIMIT = 3.0, 60.0


def borrow(executor: Any, scheduler: str | None, workers: int | None) -> Pool:
    if isinstance(executor, Executor):
        return ExecutorPool(executor, workers)
    from distributed import Client

    if executor is None:
        try:
            asyncio.run(_knock(str(scheduler)))
            return ClientPool(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False), workers, own=True)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            remedy = "Check the address, such as tcp://HOST:8786, and that the scheduler is running."
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}. {remedy}") from None
    if not isinstance(executor, Client) or executor.status != "running":
        raise InputError(f"executor: {executor!r} will not do. Give an open distributed.Client, or an Executor.")
    return ClientPool(executor, workers, own=False)


async def _knock(address: str) -> None:
    """A Client that has failed on a malformed address hangs when it is closed, so the address is tried first."""
    from distributed import Security
    from distributed.comm import connect

    await (await connect(address, CONNECT_SECONDS, **Security().get_connection_args("client"))).close()


class ExecutorPool(Pool):
    def __init__(self, executor: Executor, workers: int | None) -> None:
        super().__init__()
        self._executor = executor
        self._width = workers or getattr(executor, "_max_workers", None) or usable_cores()
        self._prefix = secrets.token_hex(8)

    @property
    def width(self) -> int:
        return self._width

    def _start(self, token: int, task: Task, seconds: float | None) -> Future[Any]:
        return self._executor.submit(Call(f"{self._prefix}-{token}", task))

    def cancel(self, token: int) -> None:
        mark_cancelled(f"{self._prefix}-{token}")  # which reaches threads only; a process runs to its end

    def close(self) -> None:
        for token, future in self._running.items():
            if not future.cancel():
                self.cancel(token)
        wait([future for future in self._running.values() if not future.cancelled()], timeout=2)


class ClientPool(Pool):
    def __init__(self, client: Any, workers: int | None, *, own: bool) -> None:
        from reliability_dask.clusters.dask_tasks import DaskTasks

        super().__init__()
        self._client, self._own, self._cap = client, own, workers
        self._tasks = DaskTasks(client)
        self._threads, self._warned = 0, False
        self._counted = self._last_seen = time.monotonic()
        self._count()

    @property
    def width(self) -> int:
        # An adaptive cluster grows only when it is sent more than it can run.
        if getattr(self._client.cluster, "_adaptive", None) is not None:
            return self._cap or 2 * self._threads + 1
        return max(1, min(self._cap or self._threads, self._threads))

    def _start(self, token: int, task: Task, seconds: float | None) -> Future[Any]:
        return self._tasks.start(token, task)

    def cancel(self, token: int) -> None:
        self._tasks.cancel(token)

    def close(self) -> None:
        for future in self._running.values():
            future.cancel()
        if self._own:
            self._client.close()

    def _count(self) -> None:
        try:
            self._threads = sum(self._client.nthreads().values())
        except Exception as error:
            raise RunStopped(f"The Dask scheduler no longer answers ({error!r}). Start it again.") from None
        self._counted = time.monotonic()

    def _look_after_workers(self) -> None:
        if time.monotonic() - self._counted < COUNT_INTERVAL:
            return
        self._count()
        if self._threads or not self._running:
            self._last_seen, self._warned = self._counted, False
        absence, cluster = self._counted - self._last_seen, self._client.cluster
        if absence > NO_WORKERS_NOTICE and not self._warned:
            self._warned = True
            log.warning("The Dask scheduler has no workers. Waiting for one.")
        is_queueing = type(cluster).__name__ != "LocalCluster" and getattr(cluster, "requested", None)
        if absence > NO_WORKERS_LIMIT and not is_queueing:
            raise RunStopped(f"The Dask scheduler has had no workers for {NO_WORKERS_LIMIT:.0f} s. Start some.")
