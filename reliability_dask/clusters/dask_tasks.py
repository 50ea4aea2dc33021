"""Tasks on a Dask client, sent and fetched without ever blocking the driver."""

import asyncio
import secrets
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker

from reliability_dask.clusters.pool import WorkerLost
from reliability_dask.clusters.tasks import Call, Task, mark_cancelled


class DaskTasks:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._prefix = f"evaluation-{secrets.token_hex(8)}"  # a key used twice would return the old result

    def start(self, token: int, task: Task, worker: str | None = None) -> Future[Any]:
        """Cancelling the returned future gives the task up."""
        key = f"{self._prefix}-{token}"
        remote = self._client.submit(Call(key, task).on_dask, key=key, pure=False, workers=[worker] if worker else None)
        return self._in_background(_fetch(remote))

    def cancel(self, token: int, worker: str | None = None) -> None:
        self._in_background(self._mark(f"{self._prefix}-{token}", worker))

    async def _mark(self, key: str, worker: str | None) -> None:
        with suppress(Exception):  # a worker that has gone needs no telling
            await self._client.run(mark_cancelled, key, workers=[worker] if worker else None, on_error="ignore")

    def _in_background(self, coroutine: Any) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)  # type: ignore[union-attr]


async def _fetch(remote: Any) -> Any:
    try:
        return await remote
    except (KilledWorker, CancelledError) as error:
        raise WorkerLost(f"Its worker was lost ({type(error).__name__}).") from None
    finally:
        remote.release()
