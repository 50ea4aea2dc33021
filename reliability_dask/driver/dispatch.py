"""The queue of points: each runs once, however many cases want it, and is retried until its outcome is settled."""

import heapq
import itertools
import logging
import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from reliability_dask.driver.ledger import Ledger
from reliability_dask.driver.workers import Workers
from reliability_dask.records.errors import RunStopped
from reliability_dask.records.evaluation import NOT_THE_MODELS, Attempt, Failure, Job, Origin, Value

log = logging.getLogger(__name__)

MAX_INTERRUPTIONS = 8  # of one point, by lost workers and the like
FAILURES_LOGGED = 10  # that differ


class Waiter(Protocol):
    def receive(self, key: str, attempt: Attempt) -> None: ...


@dataclass(eq=False)
class _Request:
    ledger: Ledger
    key: str
    inputs: Mapping[str, Value]
    origin: Origin
    priority: tuple[int, ...]
    waiters: list[Waiter] = field(default_factory=list)
    token: int | None = None  # while it runs
    cancelled: bool = False
    interruptions: int = 0


class Dispatcher:
    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self.evaluations = 0
        self.failures = 0
        self._requests: dict[tuple[Ledger, str], _Request] = {}
        self._queue: list[tuple[tuple[int, ...], int, _Request]] = []  # a heap, which may hold outdated entries
        self._running: dict[int, tuple[_Request, Job]] = {}
        self._serial = itertools.count()
        self._logged: set[str] = set()
        self._ledgers: set[Ledger] = set()

    @property
    def busy(self) -> int:
        return len(self._running)

    @property
    def has_queue(self) -> bool:
        return len(self._requests) > len(self._running)

    @property
    def typical_run(self) -> float | None:
        recent = [seconds for ledger in self._ledgers for seconds in ledger.durations]
        return statistics.median(recent) if recent else None

    @property
    def longest_run(self) -> float | None:
        """Of the recent runs, in seconds: what a further one must be given before a deadline."""
        return max((seconds for ledger in self._ledgers for seconds in ledger.durations), default=None)

    def is_requested(self, ledger: Ledger, key: str) -> bool:
        return (ledger, key) in self._requests

    def is_running(self, ledger: Ledger, key: str) -> bool:
        return self._requests[ledger, key].token is not None

    def request(
        self,
        ledger: Ledger,
        key: str,
        inputs: Mapping[str, Value],
        origin: Origin,
        priority: tuple[int, ...],
        to: Waiter,
    ) -> None:
        """Have a point's outcome sent to a waiter. A lower priority goes first."""
        self._ledgers.add(ledger)
        request = self._requests.get((ledger, key))
        if request is None:
            request = self._requests[ledger, key] = _Request(ledger, key, inputs, origin, priority)
            self._enqueue(request)
        elif priority < request.priority:
            request.priority = priority
            self._enqueue(request)
        request.waiters.append(to)

    def withdraw(self, ledger: Ledger, key: str, waiter: Waiter) -> None:
        request = self._requests[ledger, key]
        request.waiters.remove(waiter)
        if request.waiters:
            return
        if request.token is None:
            del self._requests[ledger, key]
        else:
            request.cancelled = True
            self.workers.start().cancel(request.token)

    def send(self) -> bool:
        """Fill the free slots. True if a point was settled without a run, from the file that an earlier one left."""
        recovered, free, seconds = False, None, self.longest_run if self._queue else None
        while self._queue:
            request = self._queue[0][2]
            if request.token is not None or self._requests.get((request.ledger, request.key)) is not request:
                heapq.heappop(self._queue)
                continue
            if free == 0:
                break
            job = self._job(request)
            if (left_behind := request.ledger.model.recover(job)) is not None:
                heapq.heappop(self._queue)
                self._settle(request, job, left_behind)
                recovered = True
                continue
            pool = self.workers.start()
            free = pool.free_slots(seconds) if free is None else free
            if free > 0:
                heapq.heappop(self._queue)
                request.token, request.cancelled, free = next(self._serial), False, free - 1
                self._running[request.token] = request, job
                pool.submit(request.token, partial(request.ledger.model.evaluate, job), seconds)
        if self.workers.pool:
            self.workers.pool.demand(len(self._requests))
        return recovered

    def collect(self, timeout: float, stopping: Callable[[], bool]) -> None:
        """Wait until some runs have ended, and record them."""
        for finished in self.workers.pool.wait(timeout) if self.workers.pool else ():
            request, job = self._running.pop(finished.token)
            request.token = None
            attempt = finished.value
            if finished.lost is not None:
                attempt = request.ledger.model.recover(job) or request.ledger.model.lost(job, finished.lost)
            # The signal that stops the driver may have reached the model too, and that is not its failure.
            if attempt.failure is None or not stopping():
                self._settle(request, job, attempt)

    def out_of_time(self) -> bool:
        """True once nothing runs, and no further run could end before the deadline."""
        pool = self.workers.pool
        return pool is not None and bool(self._requests) and not self._running and pool.out_of_time(self.longest_run)

    def _job(self, request: _Request) -> Job:
        ledger, settings = request.ledger, self.workers.settings
        attempt = ledger.runs(request.key)
        return Job(request.key, request.inputs, attempt, ledger.store.runs_dir, settings.cores, settings.scratch)

    def _enqueue(self, request: _Request) -> None:
        heapq.heappush(self._queue, (request.priority, next(self._serial), request))

    def _settle(self, request: _Request, job: Job, attempt: Attempt) -> None:
        outcome: Attempt | None
        if attempt.failure and attempt.failure.kind in NOT_THE_MODELS:
            outcome = attempt if self._gives_up(request, attempt.failure) else None
        else:
            request.ledger.record(request.origin, job, attempt)
            self._count(request.ledger, attempt)
            outcome = request.ledger.outcome(request.key)
        if outcome is None and request.waiters:
            self._enqueue(request)
            return
        del self._requests[request.ledger, request.key]
        if outcome is not None:
            for waiter in request.waiters:
                waiter.receive(request.key, outcome)

    def _gives_up(self, request: _Request, failure: Failure) -> bool:
        if request.cancelled:
            return False
        request.interruptions += 1
        if request.interruptions < MAX_INTERRUPTIONS:
            if request.interruptions == 1:
                log.warning("A run was interrupted (%s) and will be repeated: %s", failure.kind, failure.message)
            return False
        # Only a callable, which has no process of its own, can be the reason why its workers die.
        if failure.kind == "worker-lost" and not request.ledger.model.supervised:
            return True
        raise RunStopped(
            f"One model run was interrupted {MAX_INTERRUPTIONS} times, last by this: {failure.message}\n"
            "Check the workers' software, memory and disk space."
        )

    def _count(self, ledger: Ledger, attempt: Attempt) -> None:
        self.evaluations += 1
        if attempt.failure is None or attempt.collapsed:
            return
        self.failures += 1
        if len(self._logged) < FAILURES_LOGGED and attempt.failure.message not in self._logged:
            self._logged.add(attempt.failure.message)
            folder = ledger.store.runs_dir / attempt.folder if attempt.folder else None
            where = f" (see {folder})" if folder and folder.exists() else ""
            log.warning("A model run failed (%s): %s%s", attempt.failure.kind, attempt.failure.message, where)
            if len(self._logged) == FAILURES_LOGGED:
                log.warning("Further failed runs are counted and recorded, but not shown here.")
