"""A cluster of our own: the scheduler in the driver, behind throw-away TLS, and each task placed in a slot."""

import logging
import os
import queue
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask
from distributed import Client, LocalCluster, SchedulerPlugin, Security

from reliability_dask.clusters import network
from reliability_dask.clusters.allocation import fits
from reliability_dask.clusters.dask_tasks import DaskTasks
from reliability_dask.clusters.pool import Finished, Pool
from reliability_dask.clusters.tasks import Task
from reliability_dask.records.evaluation import Cancelled

LOOK_INTERVAL = 0.2
GATHER_SECONDS = 120.0  # for workers that are known to be starting


@dataclass(eq=False)
class Member:
    """A worker that has joined."""

    address: str
    name: str  # as its supplier gave it, or else that of its node in a Slurm job
    threads: int
    deadline: float | None  # of its own job
    tokens: set[int] = field(default_factory=set)
    runs: int = 0
    idle_since: float = field(default_factory=time.monotonic)
    leaving: bool = False

    def room(self, seconds: float | None) -> int:
        return self.threads - len(self.tokens) if not self.leaving and fits(seconds, self.deadline) else 0


class Supplier(ABC):
    """Starts workers and replaces them."""

    width: int
    host = network.LOOPBACK
    starts_at_once = True  # as opposed to waiting in a queue
    silence_limit: str | None = None  # after which a worker counts as lost

    @abstractmethod
    def start(self, invitation: dict[str, Any]) -> None: ...

    @abstractmethod
    def look(self, members: Mapping[str, Member], demand: int, seconds: float | None) -> None:
        """Raises RunStopped when no worker can be had."""

    @abstractmethod
    def stop(self) -> None: ...

    def details(self) -> dict[str, Any]:
        return {}


class _Door(SchedulerPlugin):
    """Reports, from the scheduler's thread, who comes and goes."""

    def __init__(self) -> None:
        self.news: queue.SimpleQueue[Member | str] = queue.SimpleQueue()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        state = scheduler.workers[worker]
        name, deadline, _ = state.name.split("|")
        self.news.put(Member(worker, name, state.nthreads, float(deadline) if deadline else None))

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self.news.put(worker)


class OwnPool(Pool):
    def __init__(self, supplier: Supplier) -> None:
        super().__init__()
        self._supplier = supplier
        self._members: dict[str, Member] = {}
        self._with_room: dict[Member, None] = {}  # so that placing a task does not scan thousands of workers
        self._placed: dict[int, Member] = {}
        self._door = _Door()
        self._demand, self._seconds, self._looked = 0, None, 0.0  # type: int, float | None, float
        with ExitStack() as stack:
            self._tasks = DaskTasks(self._start_cluster(stack))
            self._stack = stack.pop_all()

    def _start_cluster(self, stack: ExitStack) -> Client:
        stack.enter_context(_quiet_dask())
        stack.enter_context(
            dask.config.set(network.DASK_CONFIG | {"distributed.scheduler.worker-ttl": self._supplier.silence_limit})
        )
        security = Security.temporary()
        cluster = LocalCluster(
            n_workers=0,
            host=self._supplier.host,
            protocol="tls",
            security=security,
            dashboard_address=network.DASHBOARD,
            scheduler_kwargs={"dashboard": False, "dashboard_address": network.DASHBOARD},
            silence_logs=False,
        )
        stack.enter_context(cluster)
        cluster.scheduler.add_plugin(self._door)
        invitation = {"certificate": security.tls_worker_cert, "key": security.tls_worker_key}  # type: ignore[attr-defined]
        stack.callback(self._supplier.stop)
        self._supplier.start(
            invitation | {"scheduler": cluster.scheduler_address, "path": list(map(os.path.abspath, sys.path))}
        )
        return stack.enter_context(Client(cluster, security=security, set_as_default=False))

    @property
    def width(self) -> int:
        return self._supplier.width

    def warm_up(self, prepare: Callable[[], None] | None, stopping: Cancelled) -> None:
        """A first round on half of the workers would be two rounds."""

        def wait_while(is_unready: Callable[[], bool]) -> None:
            while is_unready() and not (stopping() or self.out_of_time(None)):
                self.wait(0.02)

        if not self._supplier.starts_at_once:
            return
        limit = time.monotonic() + GATHER_SECONDS
        wait_while(lambda: self.free_slots(None) < self.width and time.monotonic() < limit)
        if prepare is not None:
            for slot in range(self.free_slots(None)):
                self.submit(-1 - slot, partial(_prepare, prepare), None)
            wait_while(lambda: bool(self._running))

    def wait(self, timeout: float) -> list[Finished]:
        return [finished for finished in super().wait(timeout) if finished.token >= 0]  # the others are warm-ups

    def demand(self, tasks: int) -> None:
        self._demand = tasks

    def free_slots(self, seconds: float | None) -> int:
        self._seconds = seconds
        return min(super().free_slots(seconds), sum(member.room(seconds) for member in self._with_room))

    def _start(self, token: int, task: Task, seconds: float | None) -> Future[Any]:
        # The clock has moved since the slots were counted, so the last of them may just have run out of time.
        member = next((member for member in self._with_room if member.room(seconds)), None)
        if member is None:
            never_sent: Future[Any] = Future()
            never_sent.cancel()
            return never_sent
        member.tokens.add(token)
        member.runs += token >= 0
        self._placed[token] = member
        del self._with_room[member]
        if len(member.tokens) < member.threads:
            self._with_room[member] = None  # at the back, which spreads the load
        return self._tasks.start(token, task, member.address)

    def _finish(self, token: int) -> Any:
        if member := self._placed.pop(token, None):
            member.tokens.remove(token)
            member.idle_since = time.monotonic()
            if self._members.get(member.address) is member:
                self._with_room[member] = None
        return super()._finish(token)

    def cancel(self, token: int) -> None:
        if token in self._placed:
            self._tasks.cancel(token, self._placed[token].address)

    def details(self) -> dict[str, Any]:
        return super().details() | {"workers": len(self._members)} | self._supplier.details()

    def _look_after_workers(self) -> None:
        while not self._door.news.empty():
            if isinstance(news := self._door.news.get(), Member):
                self._members[news.address], self._with_room[news] = news, None
            elif gone := self._members.pop(news, None):
                self._with_room.pop(gone, None)
                for token in gone.tokens:  # they are tied to that worker, and would wait for it for ever
                    self._running[token].cancel()
        if time.monotonic() - self._looked > LOOK_INTERVAL:
            self._supplier.look(self._members, self._demand, self._seconds)
            self._looked = time.monotonic()

    def close(self) -> None:
        for future in self._running.values():
            future.cancel()
        self._stack.close()


def _prepare(prepare: Callable[[], None], _: Cancelled) -> None:
    prepare()


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """The driver says what a lost worker means. Dask's own account is a traceback."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
