"""What a store holds, as built up by applying entries one after another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from reliability_dask.records.arrays import Matrix
from reliability_dask.records.evaluation import Evaluation
from reliability_dask.records.result import CaseResult
from reliability_dask.records.steps import Iteration
from reliability_dask.records.stored import CaseEntry, Checkpoint, RunRecord, Snapshot, StudyRecord, Timeline
from reliability_dask.store import entries
from reliability_dask.store.entries import Fields, Kind


@dataclass(frozen=True)
class CaseState:
    checkpoint: Checkpoint | None = None
    result: bytes | None = None  # encoded, which takes a fifth of the memory
    memory: bytes | None = None
    iterations: int = 0
    evaluations: int = 0
    failed_evaluations: int = 0


_UNSTARTED = CaseState()


class Folded(Protocol):
    """The rows that are already in Zarr, and so no longer in memory."""

    def evaluations(self) -> Iterator[Evaluation]: ...

    def iterations(self, case: str, variables: Sequence[str]) -> dict[int, Iteration]: ...

    def timeline(self) -> Timeline: ...


@dataclass
class Unfolded:
    """What has been recorded since the last fold."""

    evaluations: list[tuple[Kind, Fields]] = field(default_factory=list)
    iterations: dict[str, dict[int, Matrix]] = field(default_factory=dict)  # case: {its number: row}
    cases: dict[str, None] = field(default_factory=dict)  # those that changed, in order
    runs: list[RunRecord] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.cases or self.runs)

    def copy(self) -> "Unfolded":
        iterations = {case: dict(rows) for case, rows in self.iterations.items()}
        return Unfolded(list(self.evaluations), iterations, dict(self.cases), list(self.runs))


@dataclass
class Contents:
    study: StudyRecord | None = None
    runs: list[RunRecord] = field(default_factory=list)
    cases: dict[str, CaseState] = field(default_factory=dict)
    folded: Folded | None = None
    unfolded: Unfolded = field(default_factory=Unfolded)

    def case(self, case: str) -> CaseState:
        return self.cases.get(case, _UNSTARTED)

    def apply(self, kind: Kind, fields: Fields) -> None:
        if kind == "study":
            self.study = entries.study_from(fields)
        elif kind == "run":
            self.runs.append(entries.build(RunRecord, fields))
            self.unfolded.runs.append(self.runs[-1])
        elif kind == "case":
            checkpoint = fields["checkpoint"] and entries.build(Checkpoint, fields["checkpoint"])
            self.cases[fields["case"]] = entries.build(CaseState, fields, checkpoint=checkpoint)
        else:
            case = fields["case"]
            change = self._evaluated if kind in ("evaluation", "expression") else self._advanced
            self.cases[case] = change(self.case(case), kind, fields)
            self.unfolded.cases[case] = None

    def _evaluated(self, state: CaseState, kind: Kind, fields: Fields) -> CaseState:
        self.unfolded.evaluations.append((kind, fields))
        if kind == "expression":
            return replace(state, evaluations=state.evaluations + fields["inputs"]["shape"][0])
        failed = state.failed_evaluations + (fields["attempt"]["failure"] is not None)
        return replace(state, evaluations=state.evaluations + 1, failed_evaluations=failed)

    def _advanced(self, state: CaseState, kind: Kind, fields: Fields) -> CaseState:
        count, rows = fields["iterations"], entries.matrix_from(fields["new_iterations"])
        if len(rows):
            self.unfolded.iterations.setdefault(fields["case"], {}).update(enumerate(rows, count - len(rows)))
        if kind == "step":
            checkpoint = entries.build(Checkpoint, fields)
            return replace(state, checkpoint=checkpoint, result=None, memory=None, iterations=count)
        kept = None if fields["converged"] else state.checkpoint
        return replace(state, checkpoint=kept, result=fields["result"], memory=fields["memory"], iterations=count)

    def evaluations(self) -> Iterator[Evaluation]:
        folded, unfolded = self.folded, list(self.unfolded.evaluations)
        if folded:
            yield from folded.evaluations()
        yield from (entries.evaluation_from(fields) for kind, fields in unfolded if kind == "evaluation")

    def iterations(self, case: str) -> list[Iteration]:
        count = self.case(case).iterations
        if not count or self.study is None:
            return []
        found = self.folded.iterations(case, list(self.study.variables)) if self.folded else {}
        for number, row in self.unfolded.iterations.get(case, {}).items():
            found[number] = entries.iteration_from(entries.split_iteration_rows(row))
        return [found[number] for number in sorted(found) if number < count]

    def timeline(self) -> Timeline:
        attempts = [fields["attempt"] for kind, fields in self.unfolded.evaluations if kind == "evaluation"]
        started, seconds = (np.array([attempt[name] for attempt in attempts], float) for name in ("started", "seconds"))
        failed = np.array([attempt["failure"] is not None for attempt in attempts], bool)
        if self.folded is None:
            return Timeline(started, seconds, failed)
        old = self.folded.timeline()
        return Timeline(np.r_[old.started, started], np.r_[old.seconds, seconds], np.r_[old.failed, failed])

    def shown_result(self, study: StudyRecord, entry: CaseEntry) -> CaseResult:
        state = self.case(entry.id)
        result = _pending(study, state) if state.result is None else entries.decode(state.result)
        shown: CaseResult = {"study": study.name, "case": entry.label, "inputs": dict(entry.inputs)}
        return shown | result | shown  # first in order, and the study's present names win

    def snapshot(self, study: StudyRecord) -> Snapshot:
        frozen = Contents(study, [], dict(self.cases), self.folded, self.unfolded.copy())
        states = ((entry.id, self.case(entry.id)) for entry in study.cases)
        return Snapshot(
            study=study,
            results=list(map(partial(self.shown_result, study), study.cases)),
            estimates={case: s.checkpoint.beta for case, s in states if s.checkpoint and s.result is None},
            runs=tuple(self.runs),
            iterations=frozen.iterations,
            timeline=frozen.timeline,
        )


def _pending(study: StudyRecord, state: CaseState) -> CaseResult:
    checkpoint = state.checkpoint
    return {
        "method": study.method,
        "status": "pending",
        "message": f"Not {'finished' if checkpoint else 'started'} yet. Unless it is running, run the study again.",
        "warnings": [],
        "beta": None,
        "failure_probability": None,
        "iterations": state.iterations,
        "rounds": checkpoint.rounds if checkpoint else 0,
        "evaluations": state.evaluations,
        "reused": checkpoint.reused if checkpoint else 0,
        "failed_evaluations": state.failed_evaluations,
    }
