"""Runs as Dask tasks, on every kind of cluster. They are sent and fetched without ever blocking the driver."""

import asyncio
import pickle
import secrets
from collections.abc import Coroutine
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any

from distributed import Client, KilledWorker, Status, get_worker

from reliability_dask.clusters.members import MemberPool
from reliability_dask.clusters.pool import ANYWHERE, Finished, WorkerLost
from reliability_dask.clusters.tasks import Call, Task, mark_cancelled


class DaskPool(MemberPool):
    """Submits the tasks. A subclass says who the members are."""

    def __init__(self, client: Client) -> None:
        super().__init__()
        self._client = client
        self._loop = client.sync(_running_loop)
        self._session = secrets.token_hex(8)  # a key that is used twice would return the old result
        self._pinned: set[int] = set()

    def _key(self, token: int) -> str:
        """The dashboard groups tasks by the first word."""
        return f"{'evaluation' if token >= 0 else 'warmup'}-{self._session}-{token}"

    def _start(self, token: int, task: Task, host: str, seconds: float | None, *, pinned: bool) -> Future[Any]:
        member, key = self._place(token, host, seconds), self._key(token)
        if member is None and host != ANYWHERE:  # the slot has run out of time since it was offered
            never_sent: Future[Any] = Future()
            never_sent.cancel()
            return never_sent
        if member and pinned:
            self._pinned.add(token)
        placement: dict[str, Any] = {"workers": [member.address], "allow_other_workers": not pinned} if member else {}
        # As bytes, so that the scheduler need not unpickle the model and pickle it again.
        remote = self._client.submit(run_on_worker, pickle.dumps(Call(key, task)), key=key, **placement)
        return self._in_background(_fetch(remote))

    def _finish(self, token: int) -> Finished:
        finished = super()._finish(token)
        self._pinned.discard(token)
        if finished.lost is not None:
            return finished
        address, value = finished.value
        return Finished(token, self._members[address].host if address in self._members else finished.host, value)

    def _is_tied(self, token: int) -> bool:
        return token in self._pinned  # the scheduler sends any other to a new worker

    def cancel(self, token: int) -> None:
        """Dask's own `cancel` would leave the task running, and never say when its slot is free."""
        workers = [self._placed[token].address] if token in self._pinned else None
        self._in_background(self._mark(self._key(token), workers))

    def close(self) -> None:
        for future in self._running.values():
            future.cancel()

    async def _mark(self, key: str, workers: list[str] | None) -> None:
        with suppress(Exception):  # a worker that has gone needs no telling
            await self._client.run(mark_cancelled, key, workers=workers, on_error="ignore")

    def _in_background(self, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
        """On the client's event loop, where its methods can be awaited."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop)


def run_on_worker(pickled: bytes) -> tuple[str, Any]:
    """The worker's address, and the task's value."""
    worker, call = get_worker(), pickle.loads(pickled)

    def is_orphan() -> bool:
        """A scheduler cancels the tasks of a client that has gone, and a worker closes when its scheduler has."""
        task = worker.state.tasks.get(call.key)
        return task is None or task.state == "cancelled" or worker.status in (Status.closing, Status.closed)

    try:
        return worker.address, call(is_orphan)
    except BaseException as error:  # a SystemExit would end the worker, or the event loop that fetches it
        raise RuntimeError(f"{type(error).__name__}: {error}") from None


async def _running_loop() -> asyncio.AbstractEventLoop:
    return asyncio.get_running_loop()


async def _fetch(remote: Any) -> Any:
    """Cancelling this gives the task up."""
    try:
        return await remote
    except (KilledWorker, CancelledError) as error:
        raise WorkerLost(f"Its worker was lost ({type(error).__name__}).") from None
    finally:
        remote.release()
