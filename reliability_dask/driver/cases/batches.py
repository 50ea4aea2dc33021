"""A batch on its way through the model."""

import math
import statistics
import time
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from reliability_dask.core.batches import Batch
from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.cases.transcript import NO_RUN
from reliability_dask.driver.known.points import Point
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.records.findings.evaluation import Attempt, Origin, Purpose
from reliability_dask.records.inputs.case import Case

# Runs shorter than this come back late for the machine's reasons and not the model's, so they get a fixed grace.
INSTANT, INSTANT_GRACE = 0.02, 2.0  # seconds


def keys_of(points: Iterable[Point | None]) -> list[str]:
    return [point.key if point else NO_RUN for point in points]


class _Wanted(NamedTuple):
    point: Point
    purpose: Purpose
    priority: int
    row: int


class ModelBatch:
    """The model runs behind a batch's rows. Making one looks up what is known; `send` asks for the rest."""

    def __init__(
        self,
        case: Case,
        batch: Batch,
        study: OpenStudy,
        dispatcher: Dispatcher,
        stand_ins: Mapping[str, str] = MappingProxyType({}),
    ) -> None:
        self._ledger = study.ledger
        self._dispatcher = dispatcher
        points, rows = study.archive.points(case, batch), len(batch.x)
        self.keys = keys_of(points)
        optional = np.zeros(rows, bool) if batch.optional is None else batch.optional
        if optional.all() and rows > dispatcher.workers.known_width:  # some would be given up before they had begun
            optional = ~optional
        priority = np.zeros(rows, int) if batch.priority is None else batch.priority
        self._required = {key for key, spare in zip(self.keys, optional, strict=True) if not spare}
        self.outcomes: dict[str, Attempt] = {}
        self._missing: dict[str, _Wanted] = {}
        self._purposes = purposes = batch.row_purposes()
        for row in np.lexsort((priority, optional)):  # of rows that share a run, the most pressing speaks for it
            if (point := points[row]) is None or point.key in self._missing:
                continue
            if (outcome := self._ledger.outcome(stand_ins.get(point.key, point.key))) is None:
                self._missing[point.key] = _Wanted(point, purposes[row], int(priority[row]), int(row))
            else:
                self.outcomes[point.key] = outcome
        self._required &= self._missing.keys()
        self._quorum = math.ceil(len(self._missing) / 2) if optional.all() else 0
        if not self._required and not self._quorum:  # no round is spent on spare rows alone
            self._missing.clear()
        self.failures = sum(outcome.failed for outcome in self.outcomes.values())
        self._made = time.monotonic()
        self._returned: list[tuple[float, float]] = []  # for each run: how long it took, and how long it was waited for
        self._patient_until = math.inf

    @property
    def outstanding(self) -> int:
        return len(self._missing)

    def outcomes_for(self, purpose: Purpose) -> list[Attempt]:
        rows = zip(self.keys, self._purposes, strict=True)
        return [self.outcomes[key] for key, own in rows if own == purpose and key in self.outcomes]

    def found(self, case_id: str) -> set[str]:
        """The points that were run, or are being run, for some other case."""
        known = {key for key in self.outcomes if self._ledger.made_for(key) != case_id}
        return known | {key for key in self._missing if self._dispatcher.is_requested(self._ledger, key)}

    def fit(self, budget: float) -> bool:
        """Drop the optional rows that would take more runs than the budget. False if the required ones would."""
        new = [key for key in self._missing if not self._dispatcher.is_requested(self._ledger, key)]
        spare = [key for key in new if key not in self._required]
        room = min(budget - (len(new) - len(spare)), len(spare))
        for key in spare[max(0, int(room)) :]:
            del self._missing[key]
        self._quorum = min(self._quorum, len(self._missing))
        return (room >= 0 and (bool(self._missing) or bool(self.outcomes))) or not new

    def send(self, case_id: str, rank: int) -> None:
        for key, (point, purpose, priority, _) in self._missing.items():
            origin, order = Origin(case_id, purpose, point.behind), (key not in self._required, rank, priority)
            self._dispatcher.request(self._ledger, key, point.inputs, origin, order, self)

    def receive(self, key: str, attempt: Attempt) -> None:
        del self._missing[key]
        self.outcomes[key] = attempt
        self.failures += attempt.failed
        self._required.discard(key)
        self._returned.append((attempt.seconds, time.monotonic() - self._made))
        if self._patient_until == math.inf and not self._required and len(self._returned) >= self._quorum:
            run, wait = map(statistics.median, zip(*self._returned, strict=True))
            self._patient_until = time.monotonic() + (INSTANT_GRACE if run < INSTANT else wait)

    def awaited(self) -> dict[str, int]:
        """The row of each key that has no outcome yet."""
        return {key: wanted.row for key, wanted in self._missing.items()}

    def answer(self, key: str, attempt: Attempt) -> None:
        """With another run's outcome. Its own run goes on, and reaches the archive."""
        self._dispatcher.withdraw(self._ledger, key, self)
        self.receive(key, attempt)

    def wait_longer(self, seconds: float) -> None:
        self._patient_until = max(self._patient_until, time.monotonic() + seconds)

    def is_complete(self) -> bool:
        """Once the required rows are in, or half of the rows if none is, those that run get one more usual wait."""
        if self._missing and self._patient_until < math.inf:
            patient = time.monotonic() < self._patient_until
            self._withdraw([k for k in self._missing if not (patient and self._dispatcher.is_running(self._ledger, k))])
        return not self._missing

    def abandon(self) -> None:
        self._withdraw(list(self._missing))

    def _withdraw(self, keys: list[str]) -> None:
        for key in keys:
            del self._missing[key]
            self._dispatcher.withdraw(self._ledger, key, self)
