"""Backup runs for stragglers: a run that is late is started again just beside its point, and the first back counts.

That helps where a run is slow by its host, or by the chance of a solver's cutbacks. Where all runs around a point are
slow, as near collapse, the round still waits, so no check ever passes on a value that it did not get.
"""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reliability_dask.core.batches import Batch
from reliability_dask.driver.cases.batches import INSTANT, INSTANT_GRACE, ModelBatch
from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.known.points import points_of
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.records.findings.evaluation import Attempt, Origin
from reliability_dask.records.inputs.case import Case

LEAST_WIDTH = 16  # fewer workers are mostly licences or a laptop's cores, where an idle one is not free
USUAL, FEWEST_KNOWN = 0.8, 8  # the quantile of the recent runs' times that counts as usual, and how many show it
LATE, LEEWAY = 1.25, 0.05  # a run is late after this many usual times, and these seconds for the machinery
MOST_BACKUPS = 3  # of one run; if they are all late, so is their whole neighbourhood
NUDGE = 1e-10  # relative: it shows in a deck's thirteen digits, and is far below any difference step


class Backups:
    """Those of one case."""

    def __init__(
        self, case: Case, case_id: str, study: OpenStudy, dispatcher: Dispatcher, stand_ins: dict[str, str]
    ) -> None:
        self._stand_ins = stand_ins  # by a run's key, that of the one which answered in its place
        self._case, self._id, self._study, self._dispatcher = case, case_id, study, dispatcher
        self._runs: ModelBatch | None = None
        self._stands_for: dict[str, str] = {}  # the backups under way
        self._sent: Counter[str] = Counter()
        self._looked = 0.0

    def send_for(self, runs: ModelBatch, batch: Batch, budget: Callable[[], float]) -> None:
        """A backup is at its run's point to ten digits, so it biases no sample, however slow failing runs are."""
        dispatcher, ledger, width = self._dispatcher, self._study.ledger, self._dispatcher.workers.known_width
        if not (width >= LEAST_WIDTH and self._case.analysis.speculate and len(ledger.durations) >= FEWEST_KNOWN):
            return
        if self._case.has_gradients or time.monotonic() < self._looked + LEEWAY / 2:
            return
        usual, self._looked = float(np.quantile(ledger.durations, USUAL)), time.monotonic()
        late = INSTANT_GRACE if usual < INSTANT else LATE * usual + LEEWAY
        room, self._runs = min(budget() - runs.outstanding - len(self._stands_for), width - dispatcher.busy), runs
        for key, row in runs.awaited().items():
            is_late = self._sent[key] < MOST_BACKUPS and dispatcher.age(ledger, key) > late * (1 + self._sent[key])
            if is_late and room >= 1:
                self._sent[key] += 1
                self._send(key, _nudged(batch, row, self._sent[key]), runs)
                runs.wait_longer(late)
                room -= 1

    def receive(self, key: str, attempt: Attempt) -> None:
        late = self._stands_for.pop(key)
        if self._runs is not None and late in self._runs.awaited() and not attempt.failed:
            self._stand_ins[late] = key
            self._runs.answer(late, attempt)

    def withdraw(self) -> None:
        while self._stands_for:
            self._dispatcher.withdraw(self._study.ledger, self._stands_for.popitem()[0], self)
        self._sent.clear()

    def _send(self, late: str, beside: Batch, runs: ModelBatch) -> None:
        point, ledger = points_of(self._study.study, self._case, beside)[0], self._study.ledger
        if point is None or point.key in self._stands_for or point.key in runs.keys:
            return
        self._stands_for[point.key] = late
        if (known := ledger.outcome(point.key)) is not None:  # from before a kill
            self.receive(point.key, known)
        else:
            origin = Origin(self._id, beside.row_purposes()[0], point.behind)
            self._dispatcher.request(ledger, point.key, point.inputs, origin, (True,), self)


def _nudged(batch: Batch, row: int, count: int) -> Batch:
    own = batch.take(np.array([row]))
    return replace(own, x=own.x + count * NUDGE * np.where(own.x == 0, np.abs(batch.x).max(axis=0), np.abs(own.x)))
