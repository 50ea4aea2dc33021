"""What is known of one study's model: each point's latest outcome, and what each case has spent."""

import hashlib
import os
import re
import shutil
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from reliability_dask.models import Model
from reliability_dask.models.programs.progress import completion_file
from reliability_dask.records.findings.evaluation import Attempt, Evaluation, Failure, Job, Origin, Purpose, Value
from reliability_dask.store import Store

PROBE = "probe"  # in place of a case's id, for the runs of `check --probe`
FAILURES_SHOWN = 5
DURATIONS_KEPT = 50
CONTROLS_KEPT = 5  # they take turns, in case one of them only worked by luck
VAIN_RETRIES = 3  # after which a model that has never worked is taken to be broken

_RUN_NAME = re.compile(r"([0-9a-f]+)-(\d+)\b")  # of a run's folder or note: its point's key, and its number from 1


def point_key(inputs: Mapping[str, Value]) -> str:
    names = sorted(inputs)
    given = [inputs[name] for name in names]
    has_arrays = any(isinstance(value, np.ndarray) for value in given)
    values = np.array(np.hstack(given) if has_arrays else given, "<f8") + 0.0  # adding zero turns −0 into 0
    return hashlib.blake2b("\0".join(names).encode() + values.tobytes(), digest_size=10).hexdigest()


@dataclass(slots=True)
class _Point:
    latest: Evaluation
    runs: int = 1  # or the number of its last run, if one before that did not count
    failures: int = 0  # in a row, and since failures were last doubted


@dataclass
class Spending:
    """The model runs made for one case."""

    evaluations: int = 0
    by_purpose: Counter[Purpose] = field(default_factory=Counter)
    collapsed: int = 0
    failed: int = 0
    failures: deque[Attempt] = field(default_factory=lambda: deque(maxlen=FAILURES_SHOWN))
    folders: list[str] = field(default_factory=list)  # of the successful ones


class Ledger:
    def __init__(self, model: Model, store: Store) -> None:
        self.model = model
        self.store = store
        self.spending: defaultdict[str, Spending] = defaultdict(Spending)
        self.has_success = False  # here, and not in an imported run
        self.new_runs = 0  # since it was opened
        self.version = 0  # rises whenever an outcome may have changed
        self.durations: deque[float] = deque(maxlen=DURATIONS_KEPT)
        self._points: dict[str, _Point] = {}
        self._horizon: int | None = None
        self._vain_retries = 0
        self._controls: deque[Evaluation] = deque(maxlen=CONTROLS_KEPT)
        self._uncommitted: list[tuple[Job, Attempt]] = []
        self._held: list[Evaluation] | None = None
        for evaluation in store.evaluations():
            self._note(evaluation.key or point_key(evaluation.inputs), evaluation)
        self._left_behind = self._find_left_behind()
        self._is_first_driver = not (store.has_had_driver or self._left_behind)

    @property
    def has_control(self) -> bool:
        return bool(self._controls)

    def control(self) -> dict[str, Value]:
        """The inputs of a point that is known to work."""
        self._controls.rotate()
        inputs = self._controls[0].inputs
        return {name: inputs[name] for name in self.model.inputs}

    def doubt_failures(self) -> None:
        """Have every point that has failed so far run again when it is next asked for."""
        for point in self._points.values():
            point.failures = 0
        self._vain_retries = 0
        self.version += 1

    def settled(self) -> Iterator[tuple[str, Evaluation]]:
        """Every point that needs no further run, by its key."""
        for key, point in islice(self._points.items(), self._horizon):
            if self.outcome(key) is not None:
                yield key, point.latest

    @property
    def size(self) -> int:
        return len(self._points)

    @contextmanager
    def as_it_was(self, size: int) -> Iterator[None]:
        """For a replay: only so many points count as settled."""
        self._horizon, self.version = size, self.version + 1
        try:
            yield
        finally:
            self._horizon, self.version = None, self.version + 1

    def inputs(self, key: str) -> Mapping[str, Value] | None:
        return self._points[key].latest.inputs if key in self._points else None

    def outdated(self) -> list[tuple[str, Evaluation]]:
        """Every point that was last read in another way, by its key."""
        return [(key, point.latest) for key, point in self._points.items() if point.latest.reader != self.model.reader]

    def rename_reading(self, former: str) -> None:
        """Take the runs whose reader begins like this for runs that were read as the model reads now."""
        for key, run in self.outdated():
            reading, _, needed = run.reader.partition(":")
            if reading == former:
                self._keep(key, replace(run, reader=f"{self.model.reader.partition(':')[0]}:{needed}"))

    def outcome(self, key: str) -> Attempt | None:
        """The point's outputs, or its failure once no retry is left. None if it needs a run."""
        point = self._points.get(key)
        if point is None:
            return None
        if point.latest.reader != self.model.reader:
            reread = self.model.reread(self.store.runs_dir, point.latest.attempt, point.latest.reader)
            if reread is None:
                return None
            self._keep(key, replace(point.latest, reader=self.model.reader, attempt=reread))
        attempt = point.latest.attempt
        if attempt.failure is None or attempt.collapsed:
            return attempt
        return None if self.may_retry(key, attempt.failure) else attempt

    def may_retry(self, key: str, failure: Failure, unrecorded: int = 0) -> bool:
        """After this failure, and some that may yet prove to be the model's."""
        failures = unrecorded + (self._points[key].failures if key in self._points else 0)
        seems_broken = not self.has_success and self._vain_retries >= VAIN_RETRIES
        return failures <= self.model.retries(failure, seems_broken=seems_broken)

    def made_for(self, key: str) -> str | None:
        return self._points[key].latest.case if key in self._points else None

    def runs(self, key: str) -> int:
        return self._points[key].runs if key in self._points else 0

    def unheard_attempts(self, key: str) -> list[int]:
        """Those of a point that an earlier driver may have started."""
        if self._is_first_driver:
            return []
        runs = self.runs(key)
        return sorted(number for number in {runs, *self._left_behind.get(key, ())} if number >= runs)

    def record(self, origin: Origin, job: Job, attempt: Attempt) -> None:
        """It is safe from a kill at once, and from a power cut after `commit`."""
        model = self.model
        self.new_runs += 1
        made = Evaluation(
            origin.case,
            model.reader,
            job.inputs,
            attempt,
            model.fingerprint,
            origin.purpose,
            False,
            origin.behind,
            job.key,
        )
        if self._held is None:
            self._keep(job.key, made)
        else:
            self._held.append(made)
            self._note(job.key, made)
        self._points[job.key].runs = max(self.runs(job.key), job.attempt + 1)
        self._uncommitted.append((job, attempt))

    def commit(self) -> None:
        """One sync for all that was recorded. Only then can the workers' own notes of it go."""
        if self._held is not None:
            return
        if self._uncommitted:
            self.store.sync()
        while self._uncommitted:
            self.model.recorded(*self._uncommitted.pop())

    def hold(self) -> None:
        """Keep new runs out of the store, since they may be another model's. The workers' notes outlive a kill."""
        self._held = []

    def release(self) -> None:
        held, self._held = self._held or [], None
        for evaluation in held:
            self.store.record_evaluation(evaluation, sync=False)
        self.commit()

    def forget_unfinished(self, *, kept_steps: bool = False) -> None:
        """Remove the runs that are not on record. With `kept_steps`, no chain goes on from a recorded run either."""
        for key, numbers in self._left_behind.items():
            for number in numbers:
                self.discard(Job(key, {}, number, self.store.runs_dir))
        for folder in self.store.runs_dir.glob("*-unfinished"):
            shutil.rmtree(folder, ignore_errors=True)
        for path in self.store.runs_dir.glob(f"*/{completion_file(0)}") if kept_steps else ():
            path.unlink()

    def discard(self, job: Job) -> None:
        """Remove what is left of a run that does not count."""
        self.forget_outcome(job)
        self.model.discard(job)

    def forget_outcome(self, job: Job) -> None:
        """The next try of this job may still go on from its finished steps."""
        self.model.recorded(job, self.model.lost(job, "It does not count."))

    def _find_left_behind(self) -> dict[str, set[int]]:
        """By key, the attempts that have a folder or a note and are not on record."""
        found: defaultdict[str, set[int]] = defaultdict(set)
        with suppress(OSError):
            for name in os.listdir(self.store.runs_dir):
                if (run := _RUN_NAME.match(name)) and int(run[2]) > self.runs(run[1]):
                    found[run[1]].add(int(run[2]) - 1)
        return dict(found)

    def _keep(self, key: str, evaluation: Evaluation) -> None:
        self._note(key, self.store.record_evaluation(evaluation, sync=False))

    def _note(self, key: str, evaluation: Evaluation) -> None:
        attempt, point = evaluation.attempt, self._points.get(key)
        before = evaluation if point is None else point.latest
        read_again = before.reader != evaluation.reader and before.attempt.started == attempt.started
        if point is None:
            point = self._points[key] = _Point(evaluation, runs=0)
        point.latest = evaluation
        is_this_models = evaluation.fingerprint in ("", self.model.fingerprint)  # format 1 kept none
        point.failures = point.failures + 1 if attempt.failed and is_this_models else 0
        self._vain_retries += point.failures > 1
        if not (attempt.failed or evaluation.imported):
            self.has_success = True
            if is_this_models and evaluation.reader == self.model.reader:
                self._controls.append(evaluation)
        self.version += 1
        if not read_again:
            named = _RUN_NAME.match(attempt.folder or "")
            point.runs = max(point.runs + 1, int(named[2]) if named else 0)
            self._charge(self.spending[evaluation.case], evaluation)

    def _charge(self, spending: Spending, evaluation: Evaluation) -> None:
        attempt = evaluation.attempt
        spending.evaluations += 1
        spending.by_purpose[evaluation.purpose] += 1
        if attempt.failed:
            spending.failed += 1
            spending.failures.append(attempt)
            return
        if attempt.collapsed:  # its folder stays, like a failed run's
            spending.collapsed += 1
            return
        if not evaluation.imported:
            self.durations.append(attempt.seconds)
        if attempt.folder:
            spending.folders.append(attempt.folder)
