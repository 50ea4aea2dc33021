"""A case with a model behind it: its batches go to the workers, and every step is saved first."""

import itertools
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from reliability_dask.driver.batches import ModelBatch, columns_of
from reliability_dask.driver.case_run import CaseRun
from reliability_dask.driver.dispatch import Dispatcher
from reliability_dask.driver.ledger import PROBE
from reliability_dask.driver.open_study import OpenStudy
from reliability_dask.records.arrays import Vector
from reliability_dask.records.evaluation import Attempt
from reliability_dask.records.result import CaseResult, Conclusion, FailedRun
from reliability_dask.records.steps import Batch, Values
from reliability_dask.records.stored import Checkpoint

HOPELESS = 16  # failed points of one batch, where the model has never succeeded
HOPELESS_AGAIN = 8  # failed points of a case, where another case has found the same

_ranks = itertools.count()


class ModelCase(CaseRun):
    def __init__(self, study: OpenStudy, case_id: str, dispatcher: Dispatcher, share: Callable[[], int]) -> None:
        super().__init__(study, case_id, dispatcher, share)
        self._ledger = study.ledger
        self._spending = self._ledger.spending[case_id]
        self._rank = next(_ranks)  # the earlier case goes first, so that cases finish early
        self._runs: ModelBatch | None = None
        self._found: set[str] = set()
        self._failed_points = 0  # in the batches before this one
        self._failures = {id(attempt): attempt for attempt in self._spending.failures}
        self._anchors: dict[bytes, str] = {}  # each row's key: only the batch knows the parameters that went with it

    @property
    def evaluations(self) -> int:
        return self._spending.evaluations

    @property
    def outstanding(self) -> int:
        return self._runs.outstanding if self._runs else 0

    def is_ready(self) -> bool:
        return self._runs is not None and (self._runs.is_complete() or self._is_hopeless(self._runs))

    def step(self) -> None:
        assert self._runs is not None
        self._failures.update({id(attempt): attempt for attempt in self._runs.outcomes.values() if attempt.failure})
        if self._is_hopeless(self._runs):
            self._runs.abandon()
            self._give_up("model-failed", "Every run of the model has failed. Mend it and repeat the command.")
            return
        self._failed_points += self._runs.failures
        is_sample = self.ask is not None and self.ask.batch.purpose == "sampling"
        folders = [attempt.folder for attempt in self._runs.outcomes.values() if attempt.folder and not attempt.failure]
        super().step()
        if is_sample:  # thousands of a solver's folders would fill the disk before the case ends
            self._prune(folders)

    def _prune(self, folders: list[str]) -> None:
        spent = [folder for folder in folders if self._in_store(folder) not in self.study.kept_folders]
        self._ledger.model.prune(self.study.store.runs_dir, spent)

    def _is_hopeless(self, runs: ModelBatch) -> bool:
        if self._ledger.has_success:
            return False
        if self.study.failed and self._failed_points + runs.failures >= HOPELESS_AGAIN:
            return True
        return runs.failures >= max(HOPELESS, self._dispatcher.workers.known_width)

    def _usable_checkpoint(self) -> Checkpoint | None:
        # A search that has met nothing but failures has nothing to go on from.
        return None if self._spending.failed and not self._ledger.has_success else super()._usable_checkpoint()

    def _send(self, batch: Batch) -> bool:
        runs = ModelBatch(self.case, batch, self._ledger, self._dispatcher)
        if not runs.fit(self.budget):
            return False
        found = runs.found(self.id) - self._found
        self._found |= found
        if runs.outstanding:
            self._dispatcher.workers.start()
        if not self._sent:
            self.reused += len(found)
            self.rounds += math.ceil(runs.outstanding / self._dispatcher.workers.known_width)
            self._sent = True
            if runs.outstanding:
                self.save()
        self.study.begin(self._dispatcher.workers)
        self._runs = runs
        self._anchors.update({row.tobytes(): key for row, key in zip(batch.x, runs.keys, strict=True)})
        runs.send(self.id, self._rank)
        return True

    def _values(self, batch: Batch) -> Values:
        assert self._runs is not None
        attempts = [self._runs.outcomes.get(key) for key in self._runs.keys]
        skipped = np.array([attempt is None for attempt in attempts], bool)
        outputs = [attempt.outputs if attempt else None for attempt in attempts]
        g = self.study.study.limit_states.evaluate(columns_of(self.case, batch), outputs, len(outputs))
        return Values(g, skipped)

    def _conclude(self, conclusion: Conclusion) -> None:
        super()._conclude(conclusion)
        if conclusion.result["status"] != "limit-reached":
            for spending in (self._spending, self._ledger.spending[PROBE]):
                self._prune(spending.folders)
                spending.folders.clear()

    def _describe_runs(self, result: CaseResult, anchor_x: Vector | None) -> None:
        result["failed_evaluations"] = self._spending.failed
        result["failed_runs"] = [self._failed_run(attempt) for attempt in list(self._failures.values())[-5:]]
        if result["status"] == "model-failed" and result["failed_runs"]:
            last = result["failed_runs"][-1]
            result["message"] += f" The last failure ({last['kind']}): {last['message']}"
            if self._ledger.has_success:
                result["message"] += " Once that is mended, --retry-failed tries the case again."
        if anchor_x is not None:
            nearest = self._ledger.outcome(self._key_at(anchor_x))
            result["folder"] = self._in_store(nearest.folder if nearest else None)
            self.study.kept_folders.add(result["folder"] or "")

    def _key_at(self, x: Vector) -> str:
        known = self._anchors.get(x.tobytes())
        return known or ModelBatch(self.case, Batch(x[None], "anchor"), self._ledger, self._dispatcher).keys[0]

    def _failed_run(self, attempt: Attempt) -> FailedRun:
        assert attempt.failure is not None
        failure = attempt.failure
        return FailedRun(
            kind=failure.kind, message=failure.message, folder=self._in_store(attempt.folder), log_tail=failure.log_tail
        )

    def _in_store(self, folder: str | None) -> str | None:
        """A run's folder relative to the store, if it is still there."""
        store = self.study.store
        if folder is None or store.path is None or not (store.runs_dir / folder).exists():
            return None
        return Path(store.runs_dir.name, folder).as_posix()
