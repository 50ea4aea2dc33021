"""What is known of one study's model: each point's latest outcome, and what each case has spent."""

import hashlib
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from reliability_dask.models import Model
from reliability_dask.records.evaluation import Attempt, Evaluation, Job
from reliability_dask.store import Store

PROBE = "probe"  # in place of a case's id, for the runs of `check --probe`
FAILURES_SHOWN = 5
DURATIONS_KEPT = 50
VAIN_RETRIES = 3  # after which a model that has never worked is taken to be broken


def point_key(inputs: Mapping[str, float]) -> str:
    names = sorted(inputs)
    values = np.array([inputs[name] for name in names], "<f8") + 0.0  # adding zero turns −0 into 0
    return hashlib.blake2b("\0".join(names).encode() + values.tobytes(), digest_size=10).hexdigest()


@dataclass(slots=True)
class _Point:
    latest: Attempt
    reader: str
    case: str
    runs: int = 1
    failures: int = 0  # in a row, and since failures were last doubted


@dataclass
class Spending:
    """The model runs made for one case."""

    evaluations: int = 0
    failed: int = 0
    failures: deque[Attempt] = field(default_factory=lambda: deque(maxlen=FAILURES_SHOWN))
    folders: list[str] = field(default_factory=list)  # of the successful ones


class Ledger:
    def __init__(self, model: Model, store: Store) -> None:
        self.model = model
        self.store = store
        self.spending: defaultdict[str, Spending] = defaultdict(Spending)
        self.has_success = False
        self.durations: deque[float] = deque(maxlen=DURATIONS_KEPT)
        self._points: dict[str, _Point] = {}
        self._vain_retries = 0
        for evaluation in store.evaluations():
            self._note(point_key(evaluation.inputs), evaluation)

    def doubt_failures(self) -> None:
        """Have every point that has failed so far run again when it is next asked for."""
        for point in self._points.values():
            point.failures = 0
        self._vain_retries = 0

    def outcome(self, key: str, inputs: Mapping[str, float]) -> Attempt | None:
        """The point's outputs, or its failure once no retry is left. None if it needs a run."""
        point = self._points.get(key)
        if point is None:
            return None
        if point.reader != self.model.reader:
            reread = self.model.reread(self.store.runs_dir, point.latest, point.reader)
            if reread is None:
                return None
            self._keep(key, Evaluation(point.case, self.model.reader, inputs, reread))
        if (failure := point.latest.failure) is None:
            return point.latest
        seems_broken = not self.has_success and self._vain_retries >= VAIN_RETRIES
        return point.latest if point.failures > self.model.retries(failure, seems_broken=seems_broken) else None

    def made_for(self, key: str) -> str | None:
        return self._points[key].case if key in self._points else None

    def folder(self, key: str) -> str | None:
        return self._points[key].latest.folder if key in self._points else None

    def runs(self, key: str) -> int:
        return self._points[key].runs if key in self._points else 0

    def record(self, case: str, job: Job, attempt: Attempt) -> None:
        self._keep(job.key, Evaluation(case, self.model.reader, job.inputs, attempt))
        self.model.recorded(job, attempt)

    def _keep(self, key: str, evaluation: Evaluation) -> None:
        self.store.record_evaluation(evaluation)
        self._note(key, evaluation)

    def _note(self, key: str, evaluation: Evaluation) -> None:
        attempt, point = evaluation.attempt, self._points.get(key)
        read_again = point is not None and point.reader != evaluation.reader and point.latest.started == attempt.started
        if point is None:
            point = self._points[key] = _Point(attempt, evaluation.reader, evaluation.case, runs=0)
        point.latest, point.reader, point.case = attempt, evaluation.reader, evaluation.case
        point.failures = point.failures + 1 if attempt.failure else 0
        self._vain_retries += point.failures > 1
        self.has_success |= attempt.failure is None
        if not read_again:
            point.runs += 1
            self._charge(self.spending[evaluation.case], attempt)

    def _charge(self, spending: Spending, attempt: Attempt) -> None:
        spending.evaluations += 1
        if attempt.failure:
            spending.failed += 1
            spending.failures.append(attempt)
            return
        self.durations.append(attempt.seconds)
        if attempt.folder:
            spending.folders.append(attempt.folder)
