"""A cluster of our own: the scheduler in the driver, behind throw-away TLS, and each task placed in a slot."""

import logging
import os
import queue
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import dask
from distributed import LocalCluster, SchedulerPlugin

from reliability_dask.clusters import network
from reliability_dask.clusters.channel import Channel
from reliability_dask.clusters.members import Member, MemberPool
from reliability_dask.clusters.pool import Finished
from reliability_dask.clusters.tasks import Task
from reliability_dask.records.evaluation import Cancelled

LOOK_INTERVAL = 0.2
GATHER_SECONDS = 120.0  # for workers that are known to be starting
LINGER_SHARE, LEAST_LINGER, MOST_LINGER = 0.001, 0.003, 0.05  # of a run's time, and its bounds in seconds


class Supplier(ABC):
    """Starts workers and replaces them."""

    width: int
    host = network.LOOPBACK
    starts_at_once = True  # as opposed to waiting in a queue
    silence_limit: str | None = None  # after which a worker counts as lost, whatever it runs
    sick: Collection[str] = ()  # hosts, as in Pool.shun
    in_outage: Collection[str] = ()
    expects_workers = False

    @abstractmethod
    def start(self, invitation: dict[str, Any]) -> None: ...

    @abstractmethod
    def look(self, members: Mapping[str, Member], demand: int, seconds: float | None) -> None:
        """Raises RunStopped when no worker can be had."""

    @abstractmethod
    def stop(self) -> None: ...

    def discard(self, member: Member) -> None:  # noqa: B027
        """End a worker that hangs, so that it is replaced."""

    def details(self) -> dict[str, Any]:
        return {}


class _Door(SchedulerPlugin):
    """Reports, from the scheduler's thread, who comes and goes."""

    def __init__(self) -> None:
        self.news: queue.SimpleQueue[Member | str] = queue.SimpleQueue()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        state = scheduler.workers[worker]
        name, host, pid, deadline = state.name.split("|")
        self.news.put(Member(worker, name, host, state.nthreads, float(deadline) if deadline else None, int(pid)))

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self.news.put(worker)


class OwnPool(MemberPool):
    def __init__(self, supplier: Supplier) -> None:
        super().__init__()
        self._supplier = supplier
        self._door = _Door()
        self._demand, self._looked = 0, 0.0
        self._seconds: float | None = None  # that a run may take, as the driver last said
        with ExitStack() as stack:
            self._start_cluster(stack)
            self._stack = stack.pop_all()

    def _start_cluster(self, stack: ExitStack) -> None:
        stack.enter_context(_quiet_dask())
        stack.enter_context(
            dask.config.set(network.DASK_CONFIG | {"distributed.scheduler.worker-ttl": self._supplier.silence_limit})
        )
        credentials = network.new_credentials()
        cluster = LocalCluster(
            n_workers=0,
            host=self._supplier.host,
            protocol="tls",
            security=network.security_from(**credentials),
            dashboard_address=network.DASHBOARD,
            scheduler_kwargs={"dashboard": False, "dashboard_address": network.DASHBOARD},
            silence_logs=False,
        )
        stack.enter_context(cluster)
        self._scheduler, self._channel = cluster.scheduler, Channel(cluster.scheduler)
        cluster.scheduler.add_plugin(self._door)
        stack.callback(self._supplier.stop)
        self._supplier.start(
            credentials | {"scheduler": cluster.scheduler_address, "path": list(map(os.path.abspath, sys.path))}
        )

    @property
    def width(self) -> int:
        return self._supplier.width

    @property
    def expects_workers(self) -> bool:
        return self._supplier.expects_workers

    @property
    def _linger(self) -> float:
        return min(max(LINGER_SHARE * (self._seconds or 0.0), LEAST_LINGER), MOST_LINGER)

    def warm_up(self, prepare: Callable[[], None] | None, stopping: Cancelled) -> None:
        """A first round on half of the workers would be two rounds."""

        def wait_while(is_unready: Callable[[], bool]) -> None:
            while is_unready() and not (stopping() or self.out_of_time(None)):
                self.wait(0.02)

        if not self._supplier.starts_at_once:
            return
        limit = time.monotonic() + GATHER_SECONDS
        wait_while(lambda: sum(self.hosts.values()) < self.width and time.monotonic() < limit)
        if prepare is None:
            return
        while host := next(self.hosts_with_room(None), None):
            self.submit(-1 - len(self._running), partial(_prepare, prepare), host, None)
        # A node that hangs in the model's import must not hold up those that are ready.
        started, slots = time.monotonic(), len(self._running)
        wait_while(lambda: len(self._running) == slots > 0)
        limit = time.monotonic() + max(GATHER_SECONDS, time.monotonic() - started)
        wait_while(lambda: bool(self._running) and time.monotonic() < limit)

    def wait(self, timeout: float) -> list[Finished]:
        return [finished for finished in super().wait(timeout) if finished.token >= 0]  # the others are warm-ups

    def demand(self, tasks: int) -> None:
        self._demand = tasks

    def shun(self, sick: Collection[str], in_outage: Collection[str]) -> None:
        self._supplier.sick, self._supplier.in_outage = sick, in_outage

    def hosts_with_room(self, seconds: float | None) -> Iterator[str]:
        self._seconds = seconds
        return super().hosts_with_room(seconds)

    def _start(self, token: int, task: Task, host: str, seconds: float | None, *, pinned: bool) -> Future[Any]:
        if member := self._place(token, host, seconds):
            return self._channel.start(token, task, member.address)
        never_sent: Future[Any] = Future()  # the clock has moved, and the slot has just run out of time
        never_sent.cancel()
        return never_sent

    def cancel(self, token: int) -> None:
        if token in self._placed:
            self._channel.cancel(token, self._placed[token].address)

    def abandon(self, token: int) -> None:
        """Even a worker that answers has a thread stuck in this task, so it goes in either case."""
        if (member := self._placed.get(token)) and member.address in self._members:
            self._supplier.discard(member)
            self._channel.dismiss(member.address)
            self._leave(member.address)

    def details(self) -> dict[str, Any]:
        return super().details() | {"workers": len(self._members)} | self._supplier.details()

    def _look_after_workers(self) -> None:
        has_news = not self._door.news.empty()  # the supplier must see a worker, however briefly, to replace it
        while not self._door.news.empty():
            self._join(news) if isinstance(news := self._door.news.get(), Member) else self._leave(news)
        if has_news or time.monotonic() - self._looked > LOOK_INTERVAL:
            self._listen(lambda address: getattr(self._scheduler.workers.get(address), "last_seen", None))
            # The driver watches the runs, and knows nothing of warm-ups.
            for token in [token for token in self._running if token < 0 and self.silence(token) > GATHER_SECONDS]:
                self.abandon(token)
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
