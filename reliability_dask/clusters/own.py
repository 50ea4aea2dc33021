"""A cluster of our own: the scheduler in the driver, behind throw-away TLS, and each task placed in a slot."""

import importlib.util
import logging
import os
import queue
import resource
import socket
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any

import dask
from distributed import Client, LocalCluster, SchedulerPlugin

from reliability_dask.clusters import network
from reliability_dask.clusters.dask_tasks import DaskPool
from reliability_dask.clusters.members import Member
from reliability_dask.clusters.pool import Finished
from reliability_dask.clusters.tasks import Task
from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.findings.evaluation import Cancelled

log = logging.getLogger(__name__)

LOOK_INTERVAL = 0.2
GATHER_SECONDS = 120.0  # for workers that are known to be starting
FILES_A_WORKER = 5  # its connections to the scheduler, and its pipe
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


class _Arrivals(SchedulerPlugin):
    """Reports, from the scheduler's thread, who comes and goes."""

    def __init__(self) -> None:
        self.news: queue.SimpleQueue[Member | str] = queue.SimpleQueue()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        state = scheduler.workers[worker]
        name, host, pid, deadline = state.name.split("|")
        self.news.put(Member(worker, name, host, state.nthreads, float(deadline) if deadline else None, int(pid)))

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        self.news.put(worker)


class OwnPool(DaskPool):
    def __init__(self, supplier: Supplier, *, dashboard: bool) -> None:
        self._supplier = supplier
        self._arrivals = _Arrivals()
        self._demand, self._looked = 0, 0.0
        self._has_reached_one = False
        self._seconds: float | None = None  # that a run may take, as the driver last said
        if dashboard and not importlib.util.find_spec("bokeh"):
            raise InputError("cluster.dashboard: Dask's dashboard needs Bokeh. Install reliability-dask[dashboard].")
        _allow_open_files(FILES_A_WORKER * supplier.width)
        with ExitStack() as stack:
            super().__init__(self._start_cluster(stack, dashboard))
            self._stack = stack.pop_all()

    def _start_cluster(self, stack: ExitStack, dashboard: bool) -> Client:
        stack.enter_context(_quiet_dask())
        time_to_live = {"distributed.scheduler.worker-ttl": self._supplier.silence_limit}
        stack.enter_context(dask.config.set(network.dask_config(dashboard=dashboard) | time_to_live))
        credentials = network.new_credentials()
        cluster = LocalCluster(
            n_workers=0,
            host=self._supplier.host,
            protocol="tls",
            security=network.security_from(**credentials),
            dashboard_address=network.DASHBOARD,
            scheduler_kwargs={"dashboard": dashboard, "dashboard_address": network.DASHBOARD},
            silence_logs=False,
        )
        stack.enter_context(cluster)
        self._scheduler = cluster.scheduler
        self._scheduler.add_plugin(self._arrivals)
        if dashboard:
            port = cluster.scheduler_info["services"]["dashboard"]
            log.info("The dashboard is at http://%s:%d/status on %s.", network.LOOPBACK, port, socket.gethostname())
        stack.callback(self._supplier.stop)
        path = list(map(os.path.abspath, sys.path))
        self._supplier.start(
            credentials | {"scheduler": cluster.scheduler_address, "path": path, "dashboard": dashboard}
        )
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)  # `with` would make it the current client of the caller's own code
        return client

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
        """Always pinned, so that the driver alone decides whether a run is made again, and where."""
        return super()._start(token, task, host, seconds, pinned=True)

    def abandon(self, token: int) -> None:
        """Even a worker that answers has a thread stuck in this task, so it goes in either case."""
        if (member := self._placed.get(token)) and member.address in self._members:
            self._supplier.discard(member)
            # If it ever wakes, it finds its connection closed, and ends.
            self._in_background(self._scheduler.remove_worker(member.address, stimulus_id="it hangs"))
            self._leave(member.address)

    def details(self) -> dict[str, Any]:
        return super().details() | {"workers": len(self._members)} | self._supplier.details()

    def _join(self, member: Member) -> None:
        """The first worker is called back. Behind a firewall, Dask would try to fetch its results for ever."""
        try:
            if not self._has_reached_one:
                self._has_reached_one = bool(self._client.run(os.getpid, workers=[member.address]))
        except Exception as error:
            if isinstance(error, OSError) and member.address in self._scheduler.workers:
                problem = f"A worker on {member.host} has joined, but cannot be reached at {member.address}."
                raise RunStopped(f"{problem} Set cluster.interface to a network that is open both ways.") from None
        super()._join(member)

    def _look_after_workers(self) -> None:
        has_news = not self._arrivals.news.empty()  # the supplier must see a worker, however briefly, to replace it
        while not self._arrivals.news.empty():
            self._join(news) if isinstance(news := self._arrivals.news.get(), Member) else self._leave(news)
        if has_news or time.monotonic() - self._looked > LOOK_INTERVAL:
            self._listen(lambda address: getattr(self._scheduler.workers.get(address), "last_seen", None))
            # The driver watches the runs, and knows nothing of warm-ups.
            for token in [token for token in self._running if token < 0 and self.silence(token) > GATHER_SECONDS]:
                self.abandon(token)
            self._supplier.look(self._members, self._demand, self._seconds)
            self._looked = time.monotonic()

    def close(self) -> None:
        super().close()
        self._stack.close()


def _allow_open_files(count: int) -> None:
    """The usual limit of 1,024 would do for some 300 workers. `dask scheduler` raises it too."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and count > soft // 2:
        with suppress(ValueError, OSError):
            wanted = soft + count if hard == resource.RLIM_INFINITY else min(hard, soft + count)
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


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
