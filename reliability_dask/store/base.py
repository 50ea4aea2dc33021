"""The store as the driver sees it."""

import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.evaluation import Evaluation, ExpressionValues
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.progress import Progress
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.findings.stored import Checkpoint, FileCopy, RunRecord, Snapshot, StudyRecord
from reliability_dask.records.packing import pack, unpack
from reliability_dask.store import entries
from reliability_dask.store.contents import Contents
from reliability_dask.store.entries import Fields, Kind
from reliability_dask.store.snapshots import snapshot_of
from reliability_dask.store.values import packed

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
        self.has_had_driver = bool(contents.runs)  # before this one
        self._contents = contents

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def study(self) -> StudyRecord | None:
        return self._contents.study

    @abstractmethod
    def declare(self, record: StudyRecord, files: Mapping[str, FileCopy] | None = None) -> None:
        """Make this the present study, and keep a copy of its files. Records of cases that it no longer has stay."""

    def keep_file(self, name: str, content: bytes) -> None:  # noqa: B027
        """Replace a plain file at the top of the store, if that is on disk."""

    def begin_run(self, record: RunRecord) -> None:
        self._record("run", vars(record))

    def record_evaluation(self, evaluation: Evaluation, *, sync: bool = True) -> Evaluation:
        """Returns it as `evaluations` will. A number that is NaN is left out, since NaN stands for an absent one."""
        number = self._contents.evaluation_rows
        self._record("evaluation", entries.evaluation_fields(evaluation))
        if sync:
            self.sync()
        return self._contents.evaluation(number, self._contents.unfolded.evaluations[number].columns)

    def record_together(self, evaluations: Iterable[Evaluation]) -> None:
        """Record all of them or, after a kill, none."""
        for evaluation in evaluations:
            self._apply(entries.entry("evaluation", entries.evaluation_fields(evaluation)))

    def record_expression_values(self, values: ExpressionValues) -> None:
        rows = len(values.inputs)
        inputs = entries.matrix_fields(values.inputs.reshape(rows, len(values.input_names)))
        outputs = entries.matrix_fields(values.outputs.reshape(rows, len(values.output_names)))
        self._record("expression", vars(values) | {"inputs": inputs, "outputs": outputs})

    def record_step(
        self, checkpoint: Checkpoint, new_iterations: Sequence[Iteration] = (), kept_turns: int = 0
    ) -> None:
        """Replace the case's checkpoint and drop its result.

        `checkpoint.iterations` counts the new ones too. Its transcript follows so many turns of the one on record.
        """
        fields = vars(checkpoint) | {"kept_turns": kept_turns}
        self._record("step", fields | self._iteration_fields(new_iterations, checkpoint.iterations))

    def record_result(
        self,
        case_id: str,
        result: CaseResult,
        memory: bytes,
        new_iterations: Sequence[Iteration],
        iterations: int,
        arrays: Mapping[str, Vector] | None = None,
        *,
        resumable: bool = False,
    ) -> None:
        """End a case. If it is `resumable` or did not converge, its last checkpoint stays, so that it can be continued.

        `arrays` are those at the design point that are too long for the result.
        """
        fields = {
            "case": case_id,
            "result": pack(result, exact=False),
            "converged": result["status"] == "converged" and not resumable,
            "memory": memory,
            "arrays": packed(arrays) if arrays else None,
        }
        self._record("result", fields | self._iteration_fields(new_iterations, iterations))

    def _iteration_fields(self, new: Sequence[Iteration], count: int) -> Fields:
        if len(new) > count:
            raise ValueError(f"{len(new)} new iterations cannot be among {count} in all")
        rows = entries.iteration_rows(new, len(self._declared().variables))
        return {"iterations": count, "new_iterations": entries.matrix_fields(rows)}

    def evaluations(self) -> Iterator[Evaluation]:
        """Every recorded model run, oldest first. An expression's values are not among them.

        Their inputs and outputs are read from the store whenever they are used, and take no memory in between.
        """
        return self._contents.evaluations()

    def fingerprints(self) -> set[str]:
        """Of the models whose runs have given an answer: outputs, or a collapse."""
        return self._contents.fingerprints()

    def has_worked(self) -> bool:
        """Whether a run that was not imported has given an answer."""
        return self._contents.has_worked()

    def case_ids(self) -> set[str]:
        """Of every case with anything on record, in the present study or not."""
        return set(self._contents.cases)

    def checkpoint(self, case_id: str) -> Checkpoint | None:
        return self._contents.case(case_id).checkpoint

    def result(self, case_id: str) -> CaseResult | None:
        return self._contents.result(case_id)

    def result_fingerprint(self, case_id: str) -> str:
        """Of the model with which the case came to its result. Empty where that is not known."""
        return self._contents.case(case_id).fingerprint

    def memory(self, case_id: str) -> bytes | None:
        return self._contents.case(case_id).memory

    def arrays(self, case_id: str) -> dict[str, Vector]:
        """Those of the case's latest result."""
        return self._contents.arrays(case_id)

    def iterations(self, case_id: str) -> list[Iteration]:
        return self._contents.iterations(case_id)

    def snapshot(self) -> Snapshot:
        """The results as they stand. This works after `close` too, and so does the snapshot."""
        return snapshot_of(self._contents, self._declared(), self.path)

    def _declared(self) -> StudyRecord:
        if self.study is None:
            raise ValueError("declare the study first")
        return self.study

    def _apply(self, entry: bytes) -> None:
        """From its bytes, so that a driver holds just what its successor will read."""
        self._contents.apply(*unpack(entry))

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
