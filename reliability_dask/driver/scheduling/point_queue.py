"""One model's queue of points: each runs once, however many cases want it, and again until its outcome is settled."""

import heapq
import itertools
import logging
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from reliability_dask.clusters.tasks import Packed
from reliability_dask.driver.known.ledger import Ledger
from reliability_dask.driver.scheduling.host_health import HealthCheck, Incident, pause_after
from reliability_dask.driver.scheduling.triage import Triage
from reliability_dask.records.errors import RunStopped
from reliability_dask.records.findings.evaluation import Attempt, Failure, Job, Origin, Value
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

log = logging.getLogger(__name__)

MAX_INTERRUPTIONS = 8  # of one point, by lost workers
HOSTS_TRIED = 3  # for one point, before a model that has not yet worked anywhere is blamed


class Waiter(Protocol):
    def receive(self, key: str, attempt: Attempt) -> None: ...


@dataclass(eq=False)
class Request:
    key: str
    inputs: Mapping[str, Value]
    origin: Origin
    priority: tuple[int, ...]
    waiters: list[Waiter] = field(default_factory=list)
    run: "Run | None" = None
    is_queued: bool = False
    not_before: float = 0.0
    first_attempt: int = 0
    unattributed: dict[Incident, tuple[Job, Attempt]] = field(default_factory=dict)  # failures not yet on record
    failed_on: list[str] = field(default_factory=list)  # hosts
    abandoned: list[Job] = field(default_factory=list)  # a hung worker may yet write to their folders
    setbacks: int = 0  # transient failures and false starts
    interruptions: int = 0
    had_unknown_cause: bool = False  # it has failed on a host that left before there was evidence


@dataclass(eq=False)
class Run:
    queue: "PointQueue"
    request: Request | None  # None for a canary
    job: Job
    host: str
    wave: int
    check: HealthCheck | None
    sent: float = field(default_factory=time.monotonic)
    token: int = 0
    is_cancelled: bool = False
    is_given_up: bool = False


class PointQueue:
    def __init__(
        self, ledger: Ledger, settings: ClusterSettings, triage: Triage, on_record: Callable[[Ledger, Attempt], None]
    ) -> None:
        self.ledger = ledger
        self.triage = triage
        self.evaluate = Packed(ledger.model.evaluate)
        self.requests: dict[str, Request] = {}
        self.queued = 0
        self._settings, self._on_record = settings, on_record
        self._heap: list[tuple[tuple[int, ...], int, Request]] = []  # which may hold outdated entries
        self._new: list[Request] = []  # an earlier driver may have left their outcomes behind
        self._request_of: dict[Incident, Request] = {}
        self._parked: dict[Request, None] = {}  # their last failure is unattributed
        self._serial = itertools.count()
        self._setbacks_logged: set[str] = set()  # their kinds

    def add(self, key: str, inputs: Mapping[str, Value], origin: Origin, priority: tuple[int, ...], to: Waiter) -> None:
        request = self.requests.get(key)
        if request is None:
            request = self.requests[key] = Request(key, inputs, origin, priority)
            self._new.append(request)
        is_raised, request.priority = priority < request.priority, min(priority, request.priority)
        request.waiters.append(to)
        if is_raised and request.is_queued:
            self._enqueue(request)
        elif not (request.run or request.is_queued):
            self._review(request)

    def withdraw(self, key: str, waiter: Waiter) -> None:
        """A run that has started goes on, since its outcome may serve a later step or another case."""
        request = self.requests[key]
        request.waiters.remove(waiter)
        if not (request.waiters or request.run):
            self._review(request)

    def recover(self) -> None:
        """Take in the runs that ended while no driver could hear.

        One that failed is made again, since nothing can now show whether its host was working then.
        """
        new, self._new = self._new, []
        for request in new:
            numbers = self.ledger.unheard_attempts(request.key) if request.is_queued else []
            for number in numbers:
                job = self._job(request.key, request.inputs, number)
                attempt = self.ledger.model.recover(job)
                if attempt is not None and not attempt.failed and self.ledger.outcome(request.key) is None:
                    self._record(request, job, attempt)
                elif number != numbers[-1] or self.ledger.outcome(request.key) is not None:
                    self.ledger.discard(job)
                else:
                    request.first_attempt = number  # whose finished steps can be used
                    if attempt is not None:
                        self.ledger.forget_outcome(job)
            self._review(request)

    def blame_model(self) -> None:
        """Attribute all open failures to the model, when no time is left to find their cause."""
        for incident in list(self._request_of):
            self.triage.blame_model(incident)
        self.take_attributed()

    def first(self) -> Request | None:
        while self._heap and not self._heap[0][2].is_queued:
            heapq.heappop(self._heap)
        return self._heap[0][2] if self._heap else None

    def pass_over(self) -> Request:
        """Take the first out of the order, until `restore`."""
        return heapq.heappop(self._heap)[2]

    def restore(self, request: Request) -> None:
        if request.is_queued:
            self._enqueue(request)

    def avoided_by(self, request: Request) -> list[str]:
        """A point is tried again on another host, if there is one."""
        return request.failed_on if request.failed_on and self.triage.has_other_host(request.failed_on) else []

    def is_awaited(self) -> bool:
        return any(request.waiters for request in self.requests.values())

    def ready(self) -> int:
        """How many points lack nothing but a slot."""
        if not self.triage.is_wary:
            return self.queued
        is_open, now = self.triage.has_other_host(()), time.monotonic()
        return sum(is_open and each.is_queued and each.not_before <= now for each in self.requests.values())

    def most_overdue(self) -> Request | None:
        """For a host's check. The points take turns, so that one that always fails cannot prolong an outage."""
        queued = (request for request in self.requests.values() if request.is_queued)
        return min(queued, key=lambda request: (len(request.failed_on), request.priority), default=None)

    def host_checks(self) -> Iterator[tuple[str, HealthCheck]]:
        return self.triage.checks_due() if self.triage.is_wary and self.is_awaited() else iter(())

    def canaries_due(self) -> Iterator[tuple[str, HealthCheck]]:
        """For the failures that cases wait on. Those that need no canary are attributed on the way."""
        for request in list(self._parked):
            incident = next(reversed(request.unattributed))
            if incident.cause is not None or not request.waiters:
                continue
            if not self.ledger.has_control:
                self._try_elsewhere(request, incident)
            elif self.triage.needs_canary(incident, is_idle=not self.queued):
                yield incident.host, "canary"
        self.take_attributed()

    def start(self, request: Request | None, host: str, check: HealthCheck | None) -> Run:
        """Without a request, a canary."""
        self.triage.sent(host, is_check=check is not None)
        if request is None:
            job = self._job(f"canary-{secrets.token_hex(6)}", self.ledger.control(), 0)
            return Run(self, None, job, host, self.triage.wave, check)
        self._dequeue(request)
        taken = {job.attempt for job in (*request.abandoned, *(job for job, _ in request.unattributed.values()))}
        numbers = itertools.count(max(request.first_attempt, self.ledger.runs(request.key)))
        number = next(number for number in numbers if number not in taken)
        request.run = Run(self, request, self._job(request.key, request.inputs, number), host, self.triage.wave, check)
        return request.run

    def end(self, run: Run, host: str, attempt: Attempt | None) -> None:
        """`host` is where it really ran. With no attempt, the run says nothing of the model or the host."""
        self.triage.ended(run.host, run.wave, is_check=run.check is not None)
        if run.request:
            run.request.run = None
        if attempt is not None:
            if run.request and run.is_given_up:  # its solver had finished, though its worker could not say so
                run.request.abandoned.pop()
            self._take(run, host, attempt)
        elif run.request:
            self._review(run.request)
        if run.request is None or (attempt is None and not run.request.waiters):
            self.ledger.discard(run.job)

    def interrupted(self, run: Run, attempt: Attempt) -> None:
        """The run was cancelled, or lost its worker or its supervisor."""
        assert attempt.failure is not None
        if run.request and not (run.is_cancelled or run.is_given_up) and self._gives_up(run.request, attempt.failure):
            self._close(run.request, attempt)
        self.end(run, run.host, None)

    def take_attributed(self) -> None:
        while self.triage.attributed:
            incident = self.triage.attributed.pop(0)
            if request := self._request_of.get(incident):
                self._settle(request, incident)
                self._review(request)

    def _take(self, run: Run, host: str, attempt: Attempt) -> None:
        request = run.request
        if attempt.failure and attempt.failed:
            self._hold_failure(run, self.triage.failed(host, run.wave, attempt.failure, run.check), attempt)
        else:
            self.triage.worked(host, run.wave, run.check, request.failed_on if request else ())
            if request:
                for incident in [incident for incident in request.unattributed if incident.cause]:
                    self._settle(request, incident)  # first, since the last on record holds
                self._record(request, run.job, attempt)
        if request:
            self._review(request)
        self.take_attributed()

    def _hold_failure(self, run: Run, incident: Incident, attempt: Attempt) -> None:
        if (request := run.request) is None:
            return
        request.failed_on.append(incident.host)
        request.unattributed[incident], self._request_of[incident] = (run.job, attempt), request
        if incident.failure.kind in ("transient", "not-started"):
            request.setbacks += 1
            request.not_before = time.monotonic() + pause_after(request.setbacks) / 2
            if incident.failure.kind not in self._setbacks_logged:
                self._setbacks_logged.add(incident.failure.kind)
                log.warning("A run will be tried again, at no case's cost: %s", incident.failure.message)
        if incident.cause:
            self._settle(request, incident)

    def _settle(self, request: Request, incident: Incident) -> None:
        # A job may end after each run, before there is evidence. A second such failure then counts as the model's.
        is_models = incident.cause == "model" or (incident.cause == "unknown" and request.had_unknown_cause)
        request.had_unknown_cause |= incident.cause == "unknown"
        earlier = list(itertools.takewhile(lambda other: other is not incident, request.unattributed))
        for each in (*earlier, incident):  # an earlier failure of the same point in the same way shares the cause
            job, attempt = self._release(request, each)
            if is_models and each.symptom == incident.symptom and each.cause != "machine":
                self._record(request, job, attempt)
            else:
                self.ledger.discard(job)

    def _release(self, request: Request, incident: Incident) -> tuple[Job, Attempt]:
        self.triage.forget(incident)
        del self._request_of[incident]
        return request.unattributed.pop(incident)

    def _try_elsewhere(self, request: Request, incident: Incident) -> None:
        """With no point that is known to work, the only evidence is how this one fares on other hosts."""
        if len(set(request.failed_on)) >= HOSTS_TRIED:
            self.triage.blame_model(incident)
        elif self.triage.has_other_host(request.failed_on):
            self._enqueue(request)

    def _review(self, request: Request) -> None:
        """Close it, queue it, or park it until its failure is attributed."""
        if request.run or self.requests.get(request.key) is not request:
            return
        outcome, unattributed = self.ledger.outcome(request.key), list(request.unattributed)
        if outcome is not None or not (request.waiters or unattributed):
            self._close(request, outcome)
        elif unattributed and not (
            request.waiters and self.ledger.may_retry(request.key, unattributed[-1].failure, len(unattributed))
        ):
            self._dequeue(request)
            self._parked[request] = None
        elif not request.is_queued:
            self._enqueue(request)

    def _close(self, request: Request, outcome: Attempt | None) -> None:
        self._dequeue(request)
        del self.requests[request.key]
        for job in (
            *request.abandoned,
            *(self._release(request, incident)[0] for incident in list(request.unattributed)),
        ):
            self.ledger.discard(job)
        if outcome is not None:
            for waiter in request.waiters:
                waiter.receive(request.key, outcome)

    def _enqueue(self, request: Request) -> None:
        self._dequeue(request)
        request.is_queued, self.queued = True, self.queued + 1
        heapq.heappush(self._heap, (request.priority, next(self._serial), request))

    def _dequeue(self, request: Request) -> None:
        request.is_queued, self.queued = False, self.queued - request.is_queued
        self._parked.pop(request, None)

    def _job(self, key: str, inputs: Mapping[str, Value], attempt: int) -> Job:
        settings = self._settings
        return Job(key, inputs, attempt, self.ledger.store.runs_dir, settings.cores, settings.scratch, settings.ranks)

    def _record(self, request: Request, job: Job, attempt: Attempt) -> None:
        self.ledger.record(request.origin, job, attempt)
        self._on_record(self.ledger, attempt)

    def _gives_up(self, request: Request, failure: Failure) -> bool:
        request.interruptions += 1
        if request.interruptions < MAX_INTERRUPTIONS:
            if request.interruptions == 1:
                log.warning("A run was interrupted (%s) and will be repeated: %s", failure.kind, failure.message)
            return False
        # Only a callable, which has no process of its own, can be the reason why its workers die.
        if failure.kind == "worker-lost" and not self.ledger.model.supervised:
            return True
        raise RunStopped(
            f"One model run was interrupted {MAX_INTERRUPTIONS} times, last by this: {failure.message}\n"
            "Check the workers' software, memory and disk space."
        )
