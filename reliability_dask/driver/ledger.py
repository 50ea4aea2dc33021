"""What is known of one study's model: each point's latest outcome, and what each case has spent."""

import hashlib
from collections import Counter, defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from reliability_dask.models import Model
from reliability_dask.records.evaluation import Attempt, Evaluation, Job, Origin, Purpose, Value
from reliability_dask.store import Store

PROBE = "probe"  # in place of a case's id, for the runs of `check --probe`
FAILURES_SHOWN = 5
DURATIONS_KEPT = 50
VAIN_RETRIES = 3  # after which a model that has never worked is taken to be broken


def point_key(inputs: Mapping[str, Value]) -> str:
    names = sorted(inputs)
    given = [inputs[name] for name in names]
    has_arrays = any(isinstance(value, np.ndarray) for value in given)
    values = np.array(np.hstack(given) if has_arrays else given, "<f8") + 0.0  # adding zero turns −0 into 0
    return hashlib.blake2b("\0".join(names).encode() + values.tobytes(), digest_size=10).hexdigest()


@dataclass(slots=True)
class _Point:
    latest: Evaluation
    runs: int = 1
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
        self.has_success = False
        self.version = 0  # rises whenever an outcome may have changed
        self.durations: deque[float] = deque(maxlen=DURATIONS_KEPT)
        self._points: dict[str, _Point] = {}
        self._vain_retries = 0
        for evaluation in store.evaluations():
            self._note(evaluation.key or point_key(evaluation.inputs), evaluation)

    def doubt_failures(self) -> None:
        """Have every point that has failed so far run again when it is next asked for."""
        for point in self._points.values():
            point.failures = 0
        self._vain_retries = 0
        self.version += 1

    def settled(self) -> Iterator[tuple[str, Evaluation]]:
        """Every point that needs no further run, by its key."""
        for key, point in self._points.items():
            if self.outcome(key) is not None:
                yield key, point.latest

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
        seems_broken = not self.has_success and self._vain_retries >= VAIN_RETRIES
        return attempt if point.failures > self.model.retries(attempt.failure, seems_broken=seems_broken) else None

    def made_for(self, key: str) -> str | None:
        return self._points[key].latest.case if key in self._points else None

    def runs(self, key: str) -> int:
        return self._points[key].runs if key in self._points else 0

    def record(self, origin: Origin, job: Job, attempt: Attempt) -> None:
        model = self.model
        made = Evaluation(origin.case, model.reader, job.inputs, attempt, model.fingerprint, origin.purpose)
        self._keep(job.key, replace(made, behind=origin.behind, key=job.key))
        self.model.recorded(job, attempt)

    def _keep(self, key: str, evaluation: Evaluation) -> None:
        self.store.record_evaluation(evaluation)
        self._note(key, evaluation)

    def _note(self, key: str, evaluation: Evaluation) -> None:
        attempt, point = evaluation.attempt, self._points.get(key)
        before = evaluation if point is None else point.latest
        read_again = before.reader != evaluation.reader and before.attempt.started == attempt.started
        if point is None:
            point = self._points[key] = _Point(evaluation, runs=0)
        point.latest = evaluation
        point.failures = point.failures + 1 if attempt.failed else 0
        self._vain_retries += point.failures > 1
        self.has_success |= not attempt.failed
        self.version += 1
        if not read_again:
            point.runs += 1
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
        self.durations.append(attempt.seconds)
        if attempt.folder:
            spending.folders.append(attempt.folder)
