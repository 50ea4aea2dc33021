"""Workers that somebody else started: an Executor, a Dask client, or a scheduler's address."""

import asyncio
import logging
import secrets
import time
from collections.abc import Collection, Iterator
from concurrent.futures import Executor, Future, wait
from typing import Any

from reliability_dask.clusters.members import Member, MemberPool
from reliability_dask.clusters.pool import Finished, Pool
from reliability_dask.clusters.sizes import usable_cores
from reliability_dask.clusters.tasks import Call, Task, mark_cancelled
from reliability_dask.records.errors import InputError, RunStopped

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
SURVEY_INTERVAL = 1.0
SCHEDULER_SILENCE = 60.0
ANYWHERE = "any worker"  # in place of a host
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
        if not self._running[token].cancel() and not self._running[token].done():  # it has started, and cannot be
            self._running[token] = given_up = Future[Any]()
            given_up.cancel()
            self._ended.put(token)

    def close(self) -> None:
        """A task that was asked to end before has had its time. A straggler on a thread would hold up the result."""
        ending = [future for token, future in self._running.items() if token not in self._asked_to_end]
        for token, future in self._running.items():
            if not future.cancel():
                self.cancel(token)
        wait([future for future in ending if not future.cancelled()], timeout=2)


class ClientPool(MemberPool):
    def __init__(self, client: Any, workers: int | None, *, own: bool) -> None:
        from reliability_dask.clusters.dask_tasks import DaskTasks

        super().__init__()
        self._client, self._own, self._cap = client, own, workers
        self._tasks = DaskTasks(client)
        self._pinned: set[int] = set()
        self._hostnames: set[str] = set()
        self._threads, self._warned, self._shunning = 0, False, False
        self._surveyed = self._last_seen = time.monotonic()
        self._survey: Future[Any] | None = None
        self._take_in(self._tasks.survey(()))

    @property
    def width(self) -> int:
        if self._is_adaptive:
            return self._cap or 2 * self._threads + 1
        return max(1, min(self._cap or self._threads, self._threads))

    @property
    def _is_adaptive(self) -> bool:
        return getattr(self._client.cluster, "_adaptive", None) is not None

    def _hosts_with_room(self, seconds: float | None) -> Iterator[str]:
        yield from super()._hosts_with_room(seconds)
        # An adaptive cluster grows only when it is sent more than it can run.
        if not self._members or (self._is_adaptive and not self._shunning and len(self._running) >= self._threads):
            yield ANYWHERE

    def shun(self, sick: Collection[str], in_outage: Collection[str]) -> None:
        self._shunning = bool(sick)

    def _start(self, token: int, task: Task, host: str, seconds: float | None, *, pinned: bool) -> Future[Any]:
        member = self._place(token, host, seconds)
        if pinned:
            self._pinned.add(token)
        return self._tasks.start(token, task, member.address if member else None, pinned=pinned)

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
        self._tasks.cancel(token)

    def close(self) -> None:
        for future in (*self._running.values(), *filter(None, [self._survey])):
            future.cancel()
        if self._own:
            self._client.close()

    def _take_in(self, survey: Future[Any]) -> None:
        try:
            workers = survey.result(SCHEDULER_SILENCE)
        except Exception as error:
            raise RunStopped(f"The Dask scheduler no longer answers ({error!r}). Start it again.") from None
        for address in self._members.keys() - workers.keys():
            self._leave(address)
        new = {address: worker for address, worker in workers.items() if address not in self._members}
        self._hostnames.update(filter(None, (worker.get("hostname") for worker in new.values())))
        for address, worker in new.items():
            host = worker.get("hostname") or worker["host"]
            if len(self._hostnames) == 1:  # its workers may still differ, as containers and environments do
                host = f"{host} (worker {worker['name']})"
            self._join(Member(address, str(worker["name"]), host, worker["nthreads"]))
        self._threads = sum(member.threads for member in self._members.values())
        self._listen(lambda address: workers[address]["last_seen"])

    def _look_after_workers(self) -> None:
        now = time.monotonic()
        if self._survey is None and now - self._surveyed > SURVEY_INTERVAL:
            self._survey, self._surveyed = self._tasks.survey(set(self._members)), now
        if self._survey is None or not (self._survey.done() or now - self._surveyed > SCHEDULER_SILENCE):
            return
        survey, self._survey = self._survey, None
        self._take_in(survey)
        if self._threads or not self._running:
            self._last_seen, self._warned = now, False
        absence, cluster = now - self._last_seen, self._client.cluster
        if absence > NO_WORKERS_NOTICE and not self._warned:
            self._warned = True
            log.warning("The Dask scheduler has no workers. Waiting for one.")
        is_queueing = type(cluster).__name__ != "LocalCluster" and getattr(cluster, "requested", None)
        if absence > NO_WORKERS_LIMIT and not is_queueing:
            raise RunStopped(f"The Dask scheduler has had no workers for {NO_WORKERS_LIMIT:.0f} s. Start some.")
