"""A Dask cluster that somebody else started, given as a client or as its scheduler's address."""

import asyncio
import logging
import math
import socket
import time
from collections.abc import Collection, Iterator
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from distributed import Client, LocalCluster, Security
from distributed.comm import connect

from reliability_dask.clusters.dask_tasks import DaskPool
from reliability_dask.clusters.members import Member
from reliability_dask.clusters.pool import ANYWHERE
from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

log = logging.getLogger(__name__)

CONNECT_SECONDS = 10
SURVEY_INTERVAL = 1.0
SCHEDULER_SILENCE = 60.0
ANSWER_SECONDS = 5.0
NO_WORKERS_NOTICE, NO_WORKERS_LIMIT = 3.0, 1800.0  # seconds; the first worker may be in a queue that we cannot see
LEAST_BACKLOG = 2


def borrow(executor: Any, scheduler: str | None, settings: ClusterSettings) -> "ClientPool":
    if executor is None:
        try:
            asyncio.run(_knock(str(scheduler)))
            return ClientPool(Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False), settings, own=True)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            remedy = "Check the address, such as tcp://HOST:8786, and that the scheduler is running."
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}. {remedy}") from None
    if not isinstance(executor, Client) or executor.status != "running":
        raise InputError(f"executor: {executor!r} will not do. Give an open distributed.Client, or an Executor.")
    return ClientPool(executor, settings, own=False)


async def _knock(address: str) -> None:
    """A Client that has failed on a malformed address hangs when it is closed, so the address is tried first."""
    await (await connect(address, CONNECT_SECONDS, **Security().get_connection_args("client"))).close()


class ClientPool(DaskPool):
    def __init__(self, client: Client, settings: ClusterSettings, *, own: bool) -> None:
        super().__init__(client)
        self._own, self._cap = own, settings.workers
        self._patience = settings.max_outage or NO_WORKERS_LIMIT
        self._hostnames: set[str] = set()
        self._threads, self._fewest_threads, self._warned = 0, math.inf, False
        self._surveyed = self._last_seen = time.monotonic()
        self._survey: Future[Any] | None = None
        self._take_in(self._in_background(self._workers(())))

    @property
    def width(self) -> int:
        return max(1, min(self._cap or self._threads, self._threads))

    @property
    def _capacity(self) -> int:
        """An adaptive cluster grows only when it is sent more than it can run, and no client can tell if it is one.

        So any cluster gets a small backlog, and one that has grown is asked to grow by as much again.
        """
        wanted = self._threads + int(max(LEAST_BACKLOG, self._threads - self._fewest_threads))
        return min(self._cap or wanted, wanted)

    def _hosts_with_room(self, seconds: float | None) -> Iterator[str]:
        # While the driver leaves a slot empty, as on a sick host, a backlog would be run in just that slot.
        return super()._hosts_with_room(seconds) if self._free else iter([ANYWHERE])

    def close(self) -> None:
        super().close()
        if self._survey:
            self._survey.cancel()
        if self._own:
            self._client.close()

    async def _workers(self, known: Collection[str]) -> dict[str, dict[str, Any]]:
        """What the scheduler knows of each worker, by address, with the `hostname` of those that are new."""
        workers: dict[str, dict[str, Any]] = (await self._client.scheduler.identity())["workers"]  # type: ignore[union-attr]
        new = [address for address in workers if address not in known]
        names = await asyncio.gather(*(self._hostname(address) for address in new))
        for address, name in zip(new, names, strict=True):
            workers[address]["hostname"] = name
        return workers

    async def _hostname(self, address: str) -> str | None:
        """None from a worker that does not answer."""
        with suppress(Exception):
            answer = self._client.run(socket.gethostname, workers=[address], on_error="ignore")
            return (await asyncio.wait_for(answer, ANSWER_SECONDS))[address]
        return None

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
        self._fewest_threads = min(self._fewest_threads, self._threads)
        self._listen(lambda address: workers[address]["last_seen"])

    def _look_after_workers(self) -> None:
        now = time.monotonic()
        if self._survey is None and now - self._surveyed > SURVEY_INTERVAL:
            self._survey, self._surveyed = self._in_background(self._workers(set(self._members))), now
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
        is_queueing = not isinstance(cluster, LocalCluster) and getattr(cluster, "requested", None)
        if absence > self._patience and not is_queueing:
            remedy = "Start some, or raise cluster.max_outage."
            raise RunStopped(f"The Dask scheduler has had no workers for {self._patience:.0f} s. {remedy}")
