"""Sends the models' points to free slots, hears what became of them, and gives up on runs that fall silent."""

import itertools
import logging
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from reliability_dask.clusters import ANYWHERE, Pool
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.driver.scheduling.host_health import HealthCheck
from reliability_dask.driver.scheduling.point_queue import PointQueue, Request, Run, Waiter
from reliability_dask.driver.scheduling.triage import Triage
from reliability_dask.driver.scheduling.workers import Workers
from reliability_dask.records.errors import RunStopped
from reliability_dask.records.findings.evaluation import Attempt, Origin, Value
from reliability_dask.records.findings.status import Troubles
from reliability_dask.store import Store

log = logging.getLogger(__name__)

FAILURES_LOGGED = 10  # that differ
# An outage is waited out for the time of ten runs, within these bounds in seconds. Nobody is there to start a batch
# job again, and it would lose its place in the queue, so it waits for longer.
OUTAGE_RUNS, LEAST_OUTAGE, LEAST_OUTAGE_IN_CHAIN, MOST_OUTAGE = 10, 150.0, 1800.0, 3600.0
SILENCE_WHEN_OVERDUE = 8.0  # seconds of missed heartbeats after which a run that is past its timeout is given up
SILENCE = 120.0  # the same for any run, if the model has a process of its own and so cannot be blocking its worker
OVERTIME = 120.0  # seconds past twice its timeout, for imports and copying, before a worker that answers is given up
WATCH_INTERVAL = 0.5
WIND_UP_SECONDS = 5.0


class Dispatcher:
    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self.evaluations = 0
        self.failures = 0
        self.has_news = False  # something may have become due since the last `send`
        self._queues: dict[Ledger, PointQueue] = {}
        self._running: dict[int, Run] = {}
        self._unawaited: dict[Run, None] = {}  # oldest first; some may be awaited again
        self._serial = itertools.count()
        self._logged: set[str] = set()
        self._watched = self._checked = time.monotonic()

    @property
    def busy(self) -> int:
        return len(self._running)

    @property
    def has_queue(self) -> bool:
        return any(queue.queued for queue in self._queues.values())

    @property
    def is_wary(self) -> bool:
        """Whether runs have lately failed on some host."""
        return any(queue.triage.is_wary for queue in self._queues.values())

    @property
    def has_slots_to_spare(self) -> bool:
        return 2 * self.busy <= self.workers.known_width and not self.has_queue

    @property
    def waits_for_user(self) -> bool:
        """Whether the requested runs come back only to a later command."""
        return False

    @property
    def typical_run(self) -> float | None:
        recent = [seconds for ledger in self._queues for seconds in ledger.durations]
        return statistics.median(recent) if recent else None

    @property
    def longest_run(self) -> float | None:
        """Of the recent runs, in seconds: what a further one must be given before a deadline."""
        return max((max(ledger.durations) for ledger in self._queues if ledger.durations), default=None)

    def is_requested(self, ledger: Ledger, key: str) -> bool:
        return ledger in self._queues and key in self._queues[ledger].requests

    def is_running(self, ledger: Ledger, key: str) -> bool:
        return self._queues[ledger].requests[key].run is not None

    def age(self, ledger: Ledger, key: str) -> float:
        """For how many seconds a requested point has been running."""
        run = self._queues[ledger].requests[key].run
        return 0.0 if run is None else time.monotonic() - run.sent

    def unawaited(self, ledger: Ledger, case: str) -> int:
        """The runs under way that a case has stopped waiting for, and will still be charged for."""
        requests = (run.request for run in self._unawaited if run.queue.ledger is ledger)
        return sum(request is not None and not request.waiters and request.origin.case == case for request in requests)

    def troubles(self, store: Store) -> Troubles:
        queue = next((queue for ledger, queue in self._queues.items() if ledger.store is store), None)
        return queue.triage.troubles() if queue else Troubles(outage=None, hosts_set_aside=[])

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
        if ledger not in self._queues:
            triage = Triage(self._outage_patience)
            self._queues[ledger] = PointQueue(ledger, self.workers.settings, triage, self._count)
        self._queues[ledger].add(key, inputs, origin, priority, to)
        self.has_news = True

    def withdraw(self, ledger: Ledger, key: str, waiter: Waiter) -> None:
        """A run that has started is cancelled only once its slot is needed."""
        request = self._queues[ledger].requests[key]
        self._queues[ledger].withdraw(key, waiter)
        if request.run and not request.waiters:
            self._unawaited[request.run] = None

    def send(self) -> bool:
        """Fill the free slots. True if something was settled without a run, so that a case may be ready."""
        queues, before = list(self._queues.values()), self.evaluations
        for queue in queues:
            queue.recover()
        if any(queue.requests for queue in queues):
            pool, seconds = self.workers.start(), self.longest_run
            for queue in queues:
                queue.triage.has_canary = queue.ledger.has_control
                queue.triage.next_wave(pool.hosts, expects_workers=pool.expects_workers)
                queue.take_attributed()
                self._send_checks(pool, queue, queue.host_checks(), seconds)
            self._send_requests(pool, queues, seconds)
            for queue in queues:  # last, since the runs just sent may make a canary needless
                self._send_checks(pool, queue, queue.canaries_due(), seconds)
            self._make_room(pool)
            sick = {host for queue in queues for host in queue.triage.sick_hosts}
            pool.shun(sick, {host for queue in queues for host in queue.triage.hosts_in_outage})
        if self.workers.pool:
            self.workers.pool.demand(sum(len(queue.requests) for queue in queues))
        self._commit()
        self.has_news = self.is_wary  # attributing a failure can put its point back in the queue
        return self.evaluations > before

    def collect(self, timeout: float, stopping: Callable[[], bool]) -> None:
        """Wait until some runs have ended, and record them. Raises RunStopped when an outage has lasted too long."""
        if (pool := self.workers.pool) is None:
            return
        for finished in pool.wait(timeout):
            self._check_stores()
            run = self._running.pop(finished.token)
            self._unawaited.pop(run, None)
            model, attempt = run.queue.ledger.model, finished.value
            if finished.lost is not None:
                attempt = model.recover(run.job) or model.lost(run.job, finished.lost)
            if attempt.failed and stopping():
                # The signal that stops the driver may have reached the model too, and that is not its failure.
                run.queue.ledger.forget_outcome(run.job)
                run.queue.end(run, finished.host, None)
            elif attempt.failure and attempt.failure.kind in ("worker-lost", "cancelled"):
                run.queue.interrupted(run, attempt)
            else:
                run.queue.end(run, finished.host, attempt)
        self._commit()
        if time.monotonic() - self._watched > WATCH_INTERVAL:
            self._watch(pool)

    def wind_up(self, *, is_late: bool) -> None:
        """End the runs that nobody waits for, so that they leave no folder. One that has just finished still counts."""
        if (pool := self.workers.pool) is None:
            return
        if is_late and not self.evaluations:  # each job of a chain would make the same failing run, and no canary
            for queue in self._queues.values():
                queue.blame_model()
            self._commit()
        spare = [run for run in self._running.values() if not (run.request and run.request.waiters)]
        for run in spare:
            self._cancel(pool, run)
        limit = time.monotonic() + WIND_UP_SECONDS
        ending = {run.token for run in spare if run.queue.ledger.model.supervised}
        while ending & self._running.keys() and time.monotonic() < limit:
            self.collect(0.05, lambda: True)

    def out_of_time(self) -> bool:
        """True once nothing runs, and no further run could end before the deadline."""
        pool = self.workers.pool
        is_waiting = any(queue.requests for queue in self._queues.values()) and not self._running
        return pool is not None and is_waiting and pool.out_of_time(self.longest_run)

    def _send_requests(self, pool: Pool, queues: list[PointQueue], seconds: float | None) -> None:
        passed_over: list[tuple[PointQueue, Request]] = []
        while heads := [(request, queue) for queue in queues if (request := queue.first())]:
            request, queue = min(heads, key=lambda head: head[0].priority)
            hosts = filter(queue.triage.admits, pool.hosts_with_room(seconds))
            if (host := next(hosts, None)) is None:
                queues = [other for other in queues if other is not queue]
                continue
            avoided = queue.avoided_by(request)
            avoided = [*avoided, ANYWHERE] if avoided else []  # the scheduler might choose one of them
            host = next((each for each in itertools.chain([host], hosts) if each not in avoided), None)
            if host is None or request.not_before > time.monotonic():
                passed_over.append((queue, queue.pass_over()))
            else:
                self._start(pool, queue, request, host, seconds, None)
        for queue, request in passed_over:
            queue.restore(request)

    def _send_checks(
        self, pool: Pool, queue: PointQueue, checks: Iterable[tuple[str, HealthCheck]], seconds: float | None
    ) -> None:
        for host, check in checks:
            if host in pool.hosts_with_room(seconds):
                request = queue.most_overdue() if check == "work" else None
                if request or check == "canary":
                    self._start(pool, queue, request, host, seconds, check)

    def _start(
        self,
        pool: Pool,
        queue: PointQueue,
        request: Request | None,
        host: str,
        seconds: float | None,
        check: HealthCheck | None,
    ) -> None:
        self._check_stores()
        run = queue.start(request, host, check)
        run.token = next(self._serial)
        self._running[run.token] = run
        pool.submit(run.token, partial(queue.evaluate, run.job), host, seconds, pinned=queue.triage.is_wary)

    def _make_room(self, pool: Pool) -> None:
        """Cancel as many unawaited runs as there are points without a slot: the youngest, which have done least."""
        if not self._unawaited or pool.out_of_time(self.longest_run):
            return
        spare = sorted(
            (run for run in self._unawaited if run.request and not run.request.waiters), key=lambda r: -r.sent
        )
        wanted = pool.backlog + sum(queue.ready() for queue in self._queues.values())
        wanted -= sum(run.is_cancelled for run in spare)
        for run in [run for run in spare if not run.is_cancelled][: max(0, wanted)]:
            self._cancel(pool, run)

    def _cancel(self, pool: Pool, run: Run) -> None:
        run.is_cancelled = True
        pool.cancel(run.token)

    def _watch(self, pool: Pool) -> None:
        self._watched = time.monotonic()
        for run in self._running.values():
            if not run.is_given_up and (why := self._why_hung(pool, run)):
                log.warning("A run on %s is given up and sent elsewhere: %s.", run.host, why)
                run.is_given_up = True
                if run.request:
                    run.request.abandoned.append(run.job)
                pool.abandon(run.token)
        reasons = [queue.triage.reason_to_stop() for queue in self._queues.values() if queue.is_awaited()]
        if reasons and all(reasons) and not self._running:  # another study, or a run that began in time, goes on
            raise RunStopped(reasons[0])

    def _why_hung(self, pool: Pool, run: Run) -> str | None:
        model, silence = run.queue.ledger.model, pool.silence(run.token)
        overdue = self._watched - run.sent - (model.time_limit or float("inf"))
        if (silence > SILENCE_WHEN_OVERDUE and overdue > 0) or (silence > SILENCE and model.supervised):
            return f"its worker has been silent for {silence:.0f} s"
        # On somebody else's cluster a task may queue for long, so each time that it is given up it gets longer.
        if overdue > ((model.time_limit or 0) + OVERTIME) * 2 ** (len(run.request.abandoned) if run.request else 0):
            return f"it is {overdue:.0f} s past model.timeout"
        return None

    def _outage_patience(self) -> float:
        least = LEAST_OUTAGE_IN_CHAIN if self.workers.in_chain else LEAST_OUTAGE
        return self.workers.settings.max_outage or min(MOST_OUTAGE, max(least, OUTAGE_RUNS * (self.typical_run or 0)))

    def _check_stores(self) -> None:
        """A driver that wakes to find its store taken over must leave the runs' folders to its successor."""
        if time.monotonic() - self._checked > WATCH_INTERVAL:
            for ledger in self._queues:
                ledger.store.sync()
            self._checked = time.monotonic()

    def _commit(self) -> None:
        for ledger in self._queues:
            ledger.commit()

    def _count(self, ledger: Ledger, attempt: Attempt) -> None:
        self.evaluations += 1
        if attempt.failure is None or attempt.collapsed:
            return
        self.failures += 1
        if len(self._logged) < FAILURES_LOGGED and attempt.failure.message not in self._logged:
            self._logged.add(attempt.failure.message)
            folder = ledger.store.runs_dir / attempt.folder if attempt.folder else None
            is_kept = folder and folder.exists() and ledger.model.settings.keep != "none"
            where = f" (see {folder})" if is_kept else ""
            log.warning("A model run failed (%s): %s%s", attempt.failure.kind, attempt.failure.message, where)
            if len(self._logged) == FAILURES_LOGGED:
                log.warning("Further failed runs are counted and recorded, but not shown here.")
