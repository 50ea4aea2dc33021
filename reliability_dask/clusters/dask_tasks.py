"""Tasks on a Dask client, sent and fetched without ever blocking the driver."""

import asyncio
import secrets
import socket
from collections.abc import Collection
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker

from reliability_dask.clusters.pool import WorkerLost
from reliability_dask.clusters.tasks import Call, Task, mark_cancelled

ANSWER_SECONDS = 5.0


class DaskTasks:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._prefix = f"evaluation-{secrets.token_hex(8)}"  # a key used twice would return the old result

    def start(self, token: int, task: Task, worker: str | None, *, pinned: bool) -> Future[Any]:
        """Cancelling the returned future gives the task up. Its result is that of `Call.on_dask`."""
        key = f"{self._prefix}-{token}"
        placement: dict[str, Any] = {"workers": [worker], "allow_other_workers": not pinned} if worker else {}
        remote = self._client.submit(Call(key, task).on_dask, key=key, pure=False, **placement)
        return self._in_background(_fetch(remote))

    def cancel(self, token: int) -> None:
        self._in_background(self._mark(f"{self._prefix}-{token}"))

    def survey(self, known: Collection[str]) -> Future[dict[str, dict[str, Any]]]:
        """What the scheduler knows of each worker, by address, with the `hostname` of those that are new."""
        return self._in_background(self._survey(known))

    async def _survey(self, known: Collection[str]) -> dict[str, dict[str, Any]]:
        workers: dict[str, dict[str, Any]] = (await self._client.scheduler.identity())["workers"]  # type: ignore[union-attr]
        new = [address for address in workers if address not in known]
        names = await asyncio.gather(*(self._hostname(address) for address in new))
        for address, name in zip(new, names, strict=True):
            workers[address]["hostname"] = name
        return workers

    async def _mark(self, key: str) -> None:
        with suppress(Exception):  # a worker that has gone needs no telling
            await self._client.run(mark_cancelled, key, on_error="ignore")

    async def _hostname(self, address: str) -> str | None:
        """None from a worker that does not answer."""
        with suppress(Exception):
            answer = self._client.run(socket.gethostname, workers=[address], on_error="ignore")
            return (await asyncio.wait_for(answer, ANSWER_SECONDS))[address]
        return None

    def _in_background(self, coroutine: Any) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)  # type: ignore[union-attr]


async def _fetch(remote: Any) -> Any:
    try:
        return await remote
    except (KilledWorker, CancelledError) as error:
        raise WorkerLost(f"Its worker was lost ({type(error).__name__}).") from None
    finally:
        remote.release()
