"""A case with a model behind it: its batches go to the workers, and every step is saved first."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import numpy as np

from reliability_dask.core.archive import Archive
from reliability_dask.core.batches import Batch, Values
from reliability_dask.driver.cases.backups import Backups
from reliability_dask.driver.cases.batches import ModelBatch, keys_of
from reliability_dask.driver.cases.case_run import CaseRun, DepartedError
from reliability_dask.driver.cases.open_study import OpenStudy
from reliability_dask.driver.cases.transcript import FROM_GRADIENT, NO_RUN, Turn, are_same_points
from reliability_dask.driver.known.archive import ModelArchive, values_from
from reliability_dask.driver.known.ledger import PROBE
from reliability_dask.driver.known.points import Point
from reliability_dask.driver.scheduling.dispatch import Dispatcher
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.evaluation import Attempt, Purpose
from reliability_dask.records.findings.result import CaseResult, Conclusion, FailedRun
from reliability_dask.records.findings.stored import Checkpoint
from reliability_dask.records.inputs.case import Case
from reliability_dask.study.quantities import Outputs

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
        self._stand_ins: dict[str, str] = {}  # backups, and the recorded runs that differ from a replay's by rounding
        self._backups = Backups(self.case, case_id, study, dispatcher, self._stand_ins)
        self._asked: set[str] = set()
        self._failed_points = 0  # in the batches before this one
        self._failures = {id(attempt): attempt for attempt in self._spending.failures}

    @property
    def cost(self) -> Counter[Purpose]:
        return self._spending.by_purpose

    @property
    def outstanding(self) -> int:
        return self._runs.outstanding if self._runs else 0

    @property
    def budget(self) -> float:
        return super().budget - self._dispatcher.unawaited(self._ledger, self.id)

    @property
    def _slots_held(self) -> int:
        return 0 if self._ledger.model.supervised else self._dispatcher.unawaited(self._ledger, self.id)

    @property
    def _known(self) -> int:
        return self._ledger.size

    def _new_archive(self) -> Archive:
        if self.study.study.warm_start:
            return self.study.archive
        # A cold case is solved as if the study had no other.
        return ModelArchive(
            self.study.study,
            self._ledger,
            lambda key, case: case == self.id or key in self._asked or not self.study.has_case(case),
        )

    def _archive_as_it_was(self, known: int) -> AbstractContextManager[None]:
        return self._ledger.as_it_was(known)

    def send_backups(self) -> None:
        if self._runs is not None and self._runs.outstanding and self.batch is not None:
            self._backups.send_for(self._runs, self.batch, lambda: self.budget)

    def is_ready(self) -> bool:
        return self._runs is not None and (self._runs.is_complete() or self._is_hopeless(self._runs))

    def _step(self) -> None:
        assert self._runs is not None
        self._backups.withdraw()
        self._failures.update({id(attempt): attempt for attempt in self._runs.outcomes.values() if attempt.failed})
        if self._is_hopeless(self._runs):
            self._runs.abandon()
            self._give_up("model-failed", "Every run of the model has failed. Mend it and repeat the command.")
            return
        self._failed_points += self._runs.failures
        assert self.batch is not None
        if self.case.has_gradients and self._lacks_runs(self.batch, self._runs):
            self._is_counted = False
            self._pursue()
            return
        samples = self._runs.outcomes_for("sampling")
        super()._step()
        # Thousands of a solver's folders would fill the disk before the case ends.
        self._prune([sample.folder for sample in samples if sample.folder and not sample.failure])

    def _runs_for(self, batch: Batch) -> ModelBatch:
        to_run = self.study.gradients.to_run(self.case, batch)
        return ModelBatch(self.case, to_run, self.study, self._dispatcher, self._stand_ins)

    def _lacks_runs(self, batch: Batch, runs: ModelBatch) -> bool:
        """Only a run shows which slopes the solver leaves out, or that they are wrong."""
        again = self._runs_for(batch)
        return bool(again.outstanding) and not set(again.keys) <= set(runs.keys)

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
        # A search that has met nothing but failures has nothing to go on from, unless its other runs are still out.
        is_vain = self._spending.failed and not (self._ledger.has_success or self.study.study.is_offline)
        return None if is_vain else super()._usable_checkpoint()

    def _send(self, batch: Batch) -> bool:
        runs = self._runs_for(batch)
        if not runs.fit(self.budget):
            return False
        found = runs.found(self.id) - self._asked
        self._asked.update(runs.keys)
        if runs.outstanding:
            self._dispatcher.workers.start()
        if not self._is_counted:
            self.reused += len(found)
            self.rounds += math.ceil(runs.outstanding / self._dispatcher.workers.known_width)
            self._is_counted = True
            self._note_runs(keys_of(self._points(batch)) if self.case.has_gradients else runs.keys)
            if runs.outstanding:
                self.save()
        self.study.begin(self._dispatcher.workers)
        self._runs = runs
        runs.send(self.id, self._rank)
        return True

    def _points(self, batch: Batch) -> list[Point | None]:
        return self.study.archive.points(self.case, batch)

    def _note_runs(self, keys: Sequence[str | None]) -> None:
        self._turns[-1] = replace(self._turns[-1], runs=[key and self._stand_ins.get(key, key) for key in keys])

    def _values(self, batch: Batch) -> Values:
        assert self._runs is not None
        from_gradients, outcomes = self.study.gradients.attempts(self.case, batch), self._runs.outcomes
        keys = self._runs.keys
        if self.case.has_gradients:  # then other rows were run than the batch's own
            keys = keys_of(self._points(batch))
            outcomes = {key: run for key in keys if (run := self._ledger.outcome(self._stand_ins.get(key, key)))}
        attempts = [from_gradients.get(row) or outcomes.get(key) for row, key in enumerate(keys)]
        self._note_runs(
            [
                FROM_GRADIENT if from_gradients.get(row) else key if attempts[row] or key == NO_RUN else None
                for row, key in enumerate(keys)
            ]
        )
        return self._values_of(batch, attempts)

    def _values_of(self, batch: Batch, attempts: Sequence[Attempt | None]) -> Values:
        skipped = np.array([key is None for key in self._turns[-1].runs], bool)
        return values_from(self.study.study, self.case, batch, attempts, skipped)

    def _recognise(self, batch: Batch, turn: Turn) -> None:
        points, names = self._points(batch), self._ledger.model.inputs
        self._asked.update(keys_of(points))
        others = [
            (point, key, inputs)
            for point, key in zip(points, turn.runs, strict=False)  # a batch that was held back has no runs yet
            if point and key and key != point.key and (inputs := self._ledger.inputs(key))
        ]
        now, recorded = (
            [np.hstack([inputs[name] for name in names]) for inputs in side]
            for side in ([point.inputs for point, _, _ in others], [inputs for _, _, inputs in others])
        )
        if not are_same_points(now, recorded):
            raise DepartedError
        self._stand_ins.update({point.key: key for point, key, _ in others})
        self._asked.update(key for _, key, _ in others)

    def _recorded_values(self, batch: Batch, turn: Turn) -> Values | None:
        self._recognise(batch, turn)
        from_gradients = self.study.gradients.attempts(self.case, batch) if FROM_GRADIENT in turn.runs else {}
        attempts = [
            from_gradients.get(row) if key == FROM_GRADIENT else self._ledger.outcome(key) if key else None
            for row, key in enumerate(turn.runs)
        ]
        if any(key and attempt is None for key, attempt in zip(turn.runs, attempts, strict=True)):
            return None
        return self._values_of(batch, attempts)

    def _conclude(self, conclusion: Conclusion) -> None:
        super()._conclude(conclusion)
        if conclusion.result["status"] != "limit-reached":
            for spending in (self._spending, self._ledger.spending[PROBE]):
                self._prune(spending.folders)
                spending.folders.clear()

    def _describe_runs(self, result: CaseResult, case: Case, anchor_x: Vector | None) -> Outputs | None:
        result["collapsed_evaluations"] = self._spending.collapsed
        result["failed_evaluations"] = self._spending.failed
        result["failed_runs"] = [self._failed_run(attempt) for attempt in list(self._failures.values())[-5:]]
        if result["status"] == "model-failed" and result["failed_runs"]:
            last = result["failed_runs"][-1]
            result["message"] += f" The last failure ({last['kind']}): {last['message']}"
            if self._ledger.has_success:
                result["message"] += " Once that is mended, --retry-failed tries the case again."
        anchor = None if anchor_x is None else self.study.archive.points(case, Batch(anchor_x[None], ""))[0]
        if anchor is None or (nearest := self._ledger.outcome(self._stand_ins.get(anchor.key, anchor.key))) is None:
            return None
        result["folder"] = self._in_store(nearest.folder)
        self.study.kept_folders.add(result["folder"] or "")
        return nearest.outputs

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
