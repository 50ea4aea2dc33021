"""The store as the driver sees it, and the kind that keeps nothing on disk."""

import math
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from reliability_dask.records.evaluation import Evaluation, ExpressionValues
from reliability_dask.records.progress import Progress
from reliability_dask.records.result import CaseResult
from reliability_dask.records.steps import Iteration
from reliability_dask.records.stored import Checkpoint, RunRecord, Snapshot, StudyRecord
from reliability_dask.store import entries
from reliability_dask.store.contents import Contents
from reliability_dask.store.entries import Fields, Kind

JOBS = "jobs"  # the folder for job scripts and their logs


class Store(ABC):
    """One study's records, written by one driver from one thread.

    Whatever is recorded survives the death of the process at once, and that of the machine after `sync`.
    Any call that writes raises RunStopped if the disk is full or another driver has taken over.
    """

    def __init__(self, path: Path | None, runs_dir: Path, contents: Contents) -> None:
        self.path = path
        self.runs_dir = runs_dir  # absolute; whoever first needs it creates it
        self.job_dir = runs_dir.with_name(JOBS) if path else runs_dir / JOBS  # likewise
        self._contents = contents

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def study(self) -> StudyRecord | None:
        return self._contents.study

    @abstractmethod
    def declare(self, record: StudyRecord) -> None:
        """Make this the present study. Records of cases that it no longer has stay."""

    def begin_run(self, record: RunRecord) -> None:
        self._record("run", vars(record))

    def record_evaluation(self, evaluation: Evaluation) -> None:
        """Record and sync. An output that is NaN is left out, since in Zarr NaN stands for an absent one."""
        attempt = evaluation.attempt
        if attempt.outputs is not None:
            attempt = replace(attempt, outputs=_numbers(attempt.outputs))
        self._record("evaluation", vars(evaluation) | {"inputs": _numbers(evaluation.inputs), "attempt": attempt})
        self.sync()

    def record_expression_values(self, values: ExpressionValues) -> None:
        rows = len(values.inputs)
        inputs = entries.matrix_fields(values.inputs.reshape(rows, len(values.input_names)))
        outputs = entries.matrix_fields(values.outputs.reshape(rows, len(values.output_names)))
        self._record("expression", vars(values) | {"inputs": inputs, "outputs": outputs})

    def record_step(self, checkpoint: Checkpoint, new_iterations: Sequence[Iteration] = ()) -> None:
        """Replace the case's checkpoint and drop its result. `checkpoint.iterations` counts the new ones too."""
        self._record("step", vars(checkpoint) | self._iteration_fields(new_iterations, checkpoint.iterations))

    def record_result(
        self, case_id: str, result: CaseResult, memory: bytes, new_iterations: Sequence[Iteration], iterations: int
    ) -> None:
        """End a case. Unless it converged, its last checkpoint stays, so that it can be continued."""
        fields = {
            "case": case_id,
            "result": entries.encode(result),
            "converged": result["status"] == "converged",
            "memory": memory,
        }
        self._record("result", fields | self._iteration_fields(new_iterations, iterations))

    def _iteration_fields(self, new: Sequence[Iteration], count: int) -> Fields:
        if len(new) > count:
            raise ValueError(f"{len(new)} new iterations cannot be among {count} in all")
        rows = entries.iteration_rows(new, len(self._declared().variables))
        return {"iterations": count, "new_iterations": entries.matrix_fields(rows)}

    def evaluations(self) -> Iterator[Evaluation]:
        """Every recorded model run, oldest first. An expression's values are not among them."""
        return self._contents.evaluations()

    def case_ids(self) -> set[str]:
        """Of every case with anything on record, in the present study or not."""
        return set(self._contents.cases)

    def checkpoint(self, case_id: str) -> Checkpoint | None:
        return self._contents.case(case_id).checkpoint

    def result(self, case_id: str) -> CaseResult | None:
        packed = self._contents.case(case_id).result
        return None if packed is None else entries.decode(packed)

    def memory(self, case_id: str) -> bytes | None:
        return self._contents.case(case_id).memory

    def iterations(self, case_id: str) -> list[Iteration]:
        return self._contents.iterations(case_id)

    def snapshot(self) -> Snapshot:
        """The results as they stand. This works after `close` too, and so does the snapshot."""
        return self._contents.snapshot(self._declared())

    def _declared(self) -> StudyRecord:
        if self.study is None:
            raise ValueError("declare the study first")
        return self.study

    @abstractmethod
    def _record(self, kind: Kind, fields: Fields) -> None: ...

    @abstractmethod
    def sync(self) -> None:
        """Wait until all that was recorded is on the disk."""

    @abstractmethod
    def fold_if_due(self) -> None:
        """Move the journal into Zarr if it is large or old. Otherwise this costs nothing, so call it often."""

    @abstractmethod
    def publish(self, progress: Progress, details: Mapping[str, Any]) -> None:
        """Leave word for `status`."""

    @abstractmethod
    def stop_requested(self) -> bool: ...

    def erase(self) -> None:
        """Drop every record and every run's folder. Nothing but `close` may follow."""
        self._contents = Contents()
        shutil.rmtree(self.runs_dir, ignore_errors=True)

    @abstractmethod
    def close(self) -> None:
        """Fold what is left and let the next driver in. Closing twice is harmless."""


class MemoryStore(Store):
    def __init__(self) -> None:
        super().__init__(None, Path(tempfile.mkdtemp(prefix="reliability-dask-")), Contents())

    def declare(self, record: StudyRecord) -> None:
        self._contents.study = record

    def _record(self, kind: Kind, fields: Fields) -> None:
        self._contents.apply(kind, entries.decode(entries.encode(fields)))
        if kind == "expression":
            self._contents.unfolded.evaluations.pop()  # counted, but only a store on disk can show them

    def sync(self) -> None:
        pass

    def fold_if_due(self) -> None:
        pass

    def publish(self, progress: Progress, details: Mapping[str, Any]) -> None:
        pass

    def stop_requested(self) -> bool:
        return False

    def close(self) -> None:
        shutil.rmtree(self.runs_dir, ignore_errors=True)


def _numbers(values: Mapping[str, float]) -> dict[str, float]:
    return {name: float(value) for name, value in values.items() if not math.isnan(value)}
