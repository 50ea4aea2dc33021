"""Slots that run tasks, as the driver sees them."""

import queue
import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Self

from reliability_dask.clusters.allocation import fits, job_deadline
from reliability_dask.clusters.tasks import Task
from reliability_dask.records.errors import RunStopped
from reliability_dask.records.findings.evaluation import Cancelled

MOST_ERRORS = 6  # in a row, from tasks that failed outside the model
ANYWHERE = "any worker"  # in place of a host, for a task that waits at the scheduler


@dataclass(frozen=True)
class Finished:
    token: int
    host: str
    value: Any = None
    lost: str | None = None  # why there is no value


class WorkerLost(Exception):
    """The task may well succeed elsewhere."""


class Pool(ABC):
    """Used from one thread. The caller names a host with room for each task.

    A host is whatever may be sick while the rest works: a node, or all of a pool whose tasks cannot be placed.
    """

    def __init__(self) -> None:
        self._running: dict[int, Future[Any]] = {}
        # No SimpleQueue: a signal that comes as its timeout ends makes it wait for ever.
        self._ended: queue.Queue[int] = queue.Queue()
        self._hosts_of: dict[int, str] = {}
        self._errors = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    @abstractmethod
    def width(self) -> int: ...

    @abstractmethod
    def _start(self, token: int, task: Task, host: str, seconds: float | None, *, pinned: bool) -> Future[Any]: ...

    @abstractmethod
    def cancel(self, token: int) -> None:
        """Ask a task to end. It keeps its slot until it has."""

    @abstractmethod
    def close(self) -> None: ...

    @property
    def _capacity(self) -> int:
        """How many tasks may be submitted at once."""
        return self.width

    @property
    def backlog(self) -> int:
        """How many submitted tasks have no slot yet."""
        return max(0, len(self._running) - self.width)

    @property
    def _linger(self) -> float:
        """Seconds to wait for more tasks once one has ended, so that they share a sync and a turn of the loop."""
        return 0.0

    def _look_after_workers(self) -> None:  # noqa: B027
        """Raises RunStopped when there are none and none will come."""

    def warm_up(self, prepare: Callable[[], None] | None, stopping: Cancelled) -> None:  # noqa: B027
        """Wait for workers that are starting, and call `prepare` once in each slot that is this run's alone."""

    def demand(self, tasks: int) -> None:  # noqa: B027
        """How many tasks are running or waiting."""

    def shun(self, sick: Collection[str], in_outage: Collection[str]) -> None:  # noqa: B027
        """Keep new workers off the sick hosts. In an outage, a worker on some other host may show that it is none."""

    def silence(self, token: int) -> float:
        """For how many seconds a task's worker has missed its heartbeats, where that is known."""
        return 0.0

    def abandon(self, token: int) -> None:
        """Give a task up without waiting for its worker. It then finishes as lost."""
        self.cancel(token)
        self._running[token].cancel()

    @property
    def hosts(self) -> Mapping[str, int]:
        """The slots of each."""
        return {socket.gethostname(): self.width}

    @property
    def expects_workers(self) -> bool:
        """Whether some are about to join, perhaps on other hosts."""
        return False

    def details(self) -> dict[str, Any]:
        """For `status`."""
        return {"deadline": job_deadline()}

    def hosts_with_room(self, seconds: float | None) -> Iterator[str]:
        """Those with a free slot in which a run of this length could end in time, the least recently used first."""
        is_full = len(self._running) >= self._capacity or self.out_of_time(seconds)
        return iter(()) if is_full else self._hosts_with_room(seconds)

    def _hosts_with_room(self, seconds: float | None) -> Iterator[str]:
        return iter(self.hosts)

    def out_of_time(self, seconds: float | None) -> bool:
        return not fits(seconds, job_deadline())

    def submit(self, token: int, task: Task, host: str, seconds: float | None, *, pinned: bool = False) -> None:
        """Somebody else's scheduler may move a task to another host, unless it is pinned."""
        try:
            self._running[token] = future = self._start(token, task, host, seconds, pinned=pinned)
        except Exception as error:
            raise RunStopped(f"The workers take no more tasks ({error!r}). Start them again.") from error
        self._hosts_of[token] = host
        future.add_done_callback(lambda _: self._ended.put(token))

    def wait(self, timeout: float) -> list[Finished]:
        self._look_after_workers()
        try:
            tokens = [self._ended.get(timeout=timeout)]
        except queue.Empty:
            return []
        if self._linger and timeout and self._ended.qsize() + 1 < len(self._running):
            time.sleep(self._linger)
        tokens += [self._ended.get() for _ in range(self._ended.qsize())]
        return [self._finish(token) for token in dict.fromkeys(tokens) if token in self._running]  # not given up before

    def _finish(self, token: int) -> Finished:
        future, host = self._running.pop(token), self._hosts_of.pop(token)
        error = WorkerLost("Its worker was lost.") if future.cancelled() else future.exception()
        if error is None:
            self._errors = 0
            return Finished(token, host, future.result())
        if isinstance(error, WorkerLost):
            return Finished(token, host, lost=str(error))
        self._errors += 1
        if self._errors < MOST_ERRORS:  # a busy cluster can drop a connection
            return Finished(token, host, lost=f"Its worker gave {error!r}.")
        raise RunStopped(
            f"A worker could not carry out its task: {error!r}. Check that the workers are alive, have this "
            "release of reliability-dask, and can import the model."
        ) from error
