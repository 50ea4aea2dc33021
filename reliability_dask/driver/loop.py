"""The driver's loop: admit cases, step those whose values are in, keep the slots full, and watch for a stop."""

import itertools
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from reliability_dask.clusters import time_left
from reliability_dask.driver.cases.case_run import CaseRun
from reliability_dask.driver.cases.expression_case import ExpressionCase
from reliability_dask.driver.cases.kept_runs import KeptRuns
from reliability_dask.driver.cases.model_case import ModelCase
from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.cases.spot_check import SpotCheck
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.driver.signals import StopSignals
from reliability_dask.records.errors import RunStopped
from reliability_dask.records.findings.progress import ActiveCase, Progress

CHORE_INTERVAL = 0.2  # seconds; also the longest wait for the workers
SYNC_INTERVAL = 1.0
CASES_SHOWN = 8
OFFLINE = "offline"
LOOKS = (1, 4, 16)  # the numbers of runs after which the driver looks at what they write in the study's folder
ONE_CASE_FILLS = 64  # slots, while it teaches a surrogate


class Loop:
    def __init__(
        self,
        studies: Sequence[OpenStudy],
        dispatcher: Dispatcher,
        signals: StopSignals,
        on_progress: Callable[[Progress], None],
    ) -> None:
        self._studies = studies
        self._dispatcher = dispatcher
        self._signals = signals
        self._on_progress = on_progress
        self._active: list[CaseRun] = []
        self._kept = [KeptRuns(study, dispatcher) for study in studies]
        self._checks = {study: SpotCheck(study, dispatcher) for study in studies}
        self._working = [study for study in studies if study.has_work and study.surroundings]
        self._looks_due = {study: list(LOOKS) for study in self._working}
        self._expression_evaluations = 0
        self._started = self._chores_done = self._synced = time.monotonic()

    def run(self) -> str | None:
        """Go on until every case has ended, or else return why not: "stop", "deadline", OFFLINE or a signal's name."""
        try:
            reason = self._work()
        except RunStopped:
            with suppress(RunStopped):
                self._look_around()
            raise
        self._look_around()
        for study in self._working if reason is None else ():  # a file may have been edited meanwhile
            self._checks[study].begin()
        if reason is None and self._unfinished():
            reason = self._work()
            self._look_around()
        self._dispatcher.wind_up(is_late=reason == "deadline")
        for case in self._active:
            case.save()
        self._show_progress()
        outages = (self._dispatcher.troubles(study.store)["outage"] for study in self._studies)
        if reason == "deadline" and (outage := next(filter(None, outages), None)):
            raise RunStopped(f"The job's time ran out in an outage. The last failure: {outage['reason']}")
        return reason if self._unfinished() else None

    def _work(self) -> str | None:
        reason = self._reason_to_stop()
        while reason is None and self._unfinished():
            busy = self._dispatcher.send()  # a free slot should not wait for the methods' arithmetic
            busy |= self._advance_checks() | self._step_cases() | self._admit_cases()
            if self._dispatcher.has_news:
                self._sync()  # a batch is on disk before its first point goes out
                busy |= self._dispatcher.send()
            reason = self._do_chores() or self._signals.received
            reason = reason or (OFFLINE if self._dispatcher.waits_for_user and not busy else None)
            self._dispatcher.collect(0.0 if busy or reason else CHORE_INTERVAL, lambda: bool(self._signals.received))
        return reason

    def _advance_checks(self) -> bool:
        """True if one has passed."""
        due = [self._checks[kept.study] for kept in self._kept if kept.are_up_to_date()]
        passed = [check for check in due if check.is_pending and not check.advance()]
        for study, counts in self._looks_due.items():
            if counts and study.ledger.new_runs >= counts[0] and not self._is_on_trial(study):
                counts[:] = [count for count in counts if count > study.ledger.new_runs]
                study.look_around()
        return bool(passed)

    def _is_on_trial(self, study: OpenStudy) -> bool:
        """Its cases may send their first batches, but learn nothing from them yet."""
        return self._checks[study].is_pending

    def _look_around(self) -> None:
        for study in self._working:
            if not self._is_on_trial(study):
                study.look_around()

    def _step_cases(self) -> bool:
        if self._dispatcher.has_slots_to_spare:
            for case in self._active:
                case.send_backups()
        ready = [case for case in self._active if not self._is_on_trial(case.study) and case.is_ready()]
        for case in ready:
            case.step()
        for case in ready:
            if case.ended:
                self._retire(case)
        return bool(ready)

    def _admit_cases(self) -> bool:
        """Start few more cases than it takes to fill the slots, so that later ones have solved neighbours."""
        if not any(study.waiting for study in self._studies):
            return False
        # A case that waits for nothing is about to ask for more, and counts as filling the cluster.
        width = self._dispatcher.workers.known_width * 3 // 2  # a few more, to be ready when a slot comes free
        wanted = sum(case.outstanding or width for case in self._active)
        admitted, pause = False, time.monotonic() + CHORE_INTERVAL
        for study in [kept.study for kept in self._kept if kept.are_up_to_date()]:
            while wanted < width and time.monotonic() < pause and (case_id := self._next_case(study)) is not None:
                kind = ExpressionCase if study.study.model is None else ModelCase
                case = kind(study, case_id, self._dispatcher, self._share)
                self._active.append(case)
                case.begin()
                if case.ended:
                    self._retire(case)
                wanted, admitted = wanted + (case.outstanding or width), True
        return admitted

    def _next_case(self, study: OpenStudy) -> str | None:
        is_held = self._goes_alone(study) and any(case.study is study for case in self._active)
        is_held |= self._is_on_trial(study) and study.ledger.new_runs > 0
        return None if is_held else study.next_case()

    def _goes_alone(self, study: OpenStudy) -> bool:
        """One case teaches a shared surrogate in fewer runs than many do. It must not hold them up in any trouble."""
        dispatcher = self._dispatcher
        return study.lacks_surrogate and dispatcher.workers.width <= ONE_CASE_FILLS and not dispatcher.is_wary

    def _retire(self, case: CaseRun) -> None:
        self._active.remove(case)
        if isinstance(case, ExpressionCase):
            self._expression_evaluations += case.evaluations

    def _unfinished(self) -> int:
        return len(self._active) + sum(len(study.waiting) + self._is_on_trial(study) for study in self._studies)

    def _share(self) -> int:
        held = sum(len(study.waiting) for study in self._studies if self._goes_alone(study))
        held += sum(map(self._is_on_trial, self._studies))  # so that a spot check changes no batch
        return self._dispatcher.workers.width // max(1, self._unfinished() - held)

    def _sync(self) -> None:
        self._synced = time.monotonic()
        for study in self._studies:
            study.store.sync()

    def _do_chores(self) -> str | None:
        now = time.monotonic()
        if now - self._chores_done < CHORE_INTERVAL:
            return None
        self._chores_done = now
        if now - self._synced > SYNC_INTERVAL:
            self._sync()
        for study in self._studies:
            study.store.fold_if_due()
        self._show_progress()
        return self._reason_to_stop()

    def _reason_to_stop(self) -> str | None:
        if any(study.store.stop_requested() for study in self._studies):
            return "stop"
        left = time_left()
        if self._dispatcher.out_of_time() or (left is not None and left <= 0):
            return "deadline"
        return self._signals.received

    def _show_progress(self) -> None:
        pool = self._dispatcher.workers.pool
        details = pool.details() if pool else {}
        for study in self._studies:
            study.store.publish(self._progress([study]), details | self._dispatcher.troubles(study.store))
        self._on_progress(self._progress(self._studies))

    def _progress(self, studies: Sequence[OpenStudy]) -> Progress:
        dispatcher = self._dispatcher
        active = [case for case in self._active if case.study in studies]
        return Progress(
            cases=sum(study.cases for study in studies),
            converged=sum(study.converged for study in studies),
            failed=sum(study.failed for study in studies),
            running=len(active),
            active=[_describe(case) for case in itertools.islice(active, CASES_SHOWN)],
            evaluations=dispatcher.evaluations + self._expression_evaluations,
            failed_evaluations=dispatcher.failures,
            busy=dispatcher.busy,
            slots=dispatcher.workers.known_width,
            elapsed=time.monotonic() - self._started,
            run_seconds=dispatcher.typical_run,
        )


def _describe(case: CaseRun) -> ActiveCase:
    record, latest = case.study.study.record, case.iterations[-1] if case.iterations else None
    size = len(case.batch.x) if case.batch else 0
    return ActiveCase(
        study=record.name,
        label=record.cases[case.study.position(case.id)].label,
        purpose=case.batch.purpose if case.batch else "",
        iterations=len(case.iterations),
        beta=case.beta_so_far,
        g=latest.g if latest else None,
        batch_size=size,
        batch_done=size - case.outstanding,
        sampled=case.sampled,
    )
