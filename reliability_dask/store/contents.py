"""What a store holds, as built up by applying entries one after another."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeAlias

import numpy as np

from reliability_dask.records.arrays import Matrix
from reliability_dask.records.findings.evaluation import Evaluation, Value
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.stored import IMPORTED, Checkpoint, RunRecord, StudyRecord, Timeline
from reliability_dask.records.packing import unpack
from reliability_dask.store import entries
from reliability_dask.store.entries import ANSWERS, EXPRESSION, RUN_COLUMNS, Fields, Kind
from reliability_dask.store.migration import upgraded_entry
from reliability_dask.store.values import Block, Row, StoredValues, block_from

Columns: TypeAlias = dict[str, np.ndarray]

ROWS_CACHED = 1024  # so that reading a batch name by name finds each of its rows at hand


@dataclass(frozen=True)
class CaseState:
    checkpoint: Checkpoint | None = None
    result: bytes | None = None  # packed, which takes a fifth of the memory
    memory: bytes | None = None
    iterations: int = 0
    evaluations: int = 0
    failed_evaluations: int = 0
    fingerprint: str = ""  # of the model when the result was recorded; format 1 has none
    design_point: int | None = None  # the row that holds the result's long arrays


_UNSTARTED = CaseState()


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows on their way into a table: one model run or design point, or an expression's whole batch."""

    columns: Mapping[str, Any]  # the same for each row
    values: Mapping[str, Block]  # by side, such as "outputs"
    count: int = 1


class Folded(Protocol):
    """The rows that are already in Zarr, and so no longer in memory."""

    def row(self, number: int, side: str) -> Row: ...

    def model_runs(self, names: Sequence[str]) -> Iterator[Columns]:
        """Those columns and "number", some thousand rows at a time."""

    def expression_rows(self) -> Iterator[tuple[int, str]]:
        """The number and the case of each."""

    def iterations(self, case: str, variables: Sequence[str]) -> dict[int, Iteration]: ...


@dataclass
class Unfolded:
    """What has been recorded since the last fold."""

    evaluations: dict[int, Rows] = field(default_factory=dict)  # by the number of the first row
    design_points: dict[int, Rows] = field(default_factory=dict)
    iterations: dict[str, dict[int, Matrix]] = field(default_factory=dict)  # case: {its number: row}
    cases: dict[str, bool] = field(default_factory=dict)  # those that changed: whether in more than their counts
    runs: list[RunRecord] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.cases or self.runs)

    def copy(self) -> "Unfolded":
        iterations = {case: dict(rows) for case, rows in self.iterations.items()}
        return Unfolded(dict(self.evaluations), dict(self.design_points), iterations, dict(self.cases), list(self.runs))


@dataclass(eq=False)
class Contents:
    study: StudyRecord | None = None
    runs: list[RunRecord] = field(default_factory=list)
    cases: dict[str, CaseState] = field(default_factory=dict)
    folded: Folded | None = None
    unfolded: Unfolded = field(default_factory=Unfolded)
    evaluation_rows: int = 0
    design_point_rows: int = 0
    _rows: dict[tuple[int, str], Row] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": {}}

    def case(self, case: str) -> CaseState:
        return self.cases.get(case, _UNSTARTED)

    def frozen(self) -> "Contents":
        return replace(self, runs=list(self.runs), cases=dict(self.cases), unfolded=self.unfolded.copy())

    def note_fold(self, folded: Folded) -> None:
        self.folded, self.unfolded, self._rows = folded, Unfolded(), {}

    def apply(self, kind: Kind, fields: Fields) -> None:
        fields = upgraded_entry(kind, fields, self.study)
        if kind == "study":
            self.study = entries.study_from(fields)
        elif kind == "run":
            self.runs.append(entries.build(RunRecord, fields))
            self.unfolded.runs.append(self.runs[-1])
        elif kind == "case":
            checkpoint = fields["checkpoint"] and entries.build(Checkpoint, fields["checkpoint"])
            self.cases[fields["case"]] = entries.build(CaseState, fields, checkpoint=checkpoint)
        elif kind == "counts":
            counts = {name: fields[name] for name in entries.COUNTS}
            self.cases[fields["case"]] = replace(self.case(fields["case"]), **counts)
        elif kind in ("evaluation", "expression"):
            self._evaluated(self._run_row(fields) if kind == "evaluation" else _expression_rows(fields))
        else:
            self.cases[fields["case"]] = self._advanced(self.case(fields["case"]), kind, fields)
            self.unfolded.cases[fields["case"]] = True

    def _run_row(self, fields: Fields) -> Rows:
        columns = entries.run_columns(fields)
        sides = {"inputs": fields["inputs"], "outputs": fields["attempt"]["outputs"], "behind": fields.get("behind")}
        return Rows(columns, {side: block_from(values) for side, values in sides.items()})

    def _evaluated(self, rows: Rows) -> None:
        self.unfolded.evaluations[self.evaluation_rows] = rows
        self.evaluation_rows += rows.count
        case, state = rows.columns["case_id"], self.case(rows.columns["case_id"])
        failed = state.failed_evaluations + (rows.columns["status"] not in (*ANSWERS, EXPRESSION))
        self.cases[case] = replace(state, evaluations=state.evaluations + rows.count, failed_evaluations=failed)
        self.unfolded.cases.setdefault(case, False)

    def _advanced(self, state: CaseState, kind: Kind, fields: Fields) -> CaseState:
        count, rows = fields["iterations"], entries.matrix_from(fields["new_iterations"])
        if len(rows):
            self.unfolded.iterations.setdefault(fields["case"], {}).update(enumerate(rows, count - len(rows)))
        state = replace(state, iterations=count, design_point=state.design_point if kind == "step" else None)
        if kind == "step":
            kept = state.checkpoint.transcript[: fields["kept_turns"]] if state.checkpoint else ()
            checkpoint = entries.build(Checkpoint, fields, transcript=[*kept, *fields["transcript"]])
            return replace(state, checkpoint=checkpoint, result=None, memory=None)
        if fields.get("arrays"):
            row = Rows({"case_id": fields["case"]}, {"quantities": block_from(fields["arrays"])})
            self.unfolded.design_points[self.design_point_rows] = row
            state = replace(state, design_point=self.design_point_rows)
            self.design_point_rows += 1
        return replace(
            state,
            checkpoint=None if fields["converged"] else state.checkpoint,
            result=fields["result"],
            memory=fields["memory"],
            fingerprint=self.study.fingerprint if self.study else "",
        )

    def result(self, case: str) -> Any:
        packed = self.case(case).result
        return None if packed is None else unpack(packed)

    def row(self, number: int, side: str) -> Row:
        if (row := self._rows.get((number, side))) is None:
            if len(self._rows) >= ROWS_CACHED:
                self._rows.clear()
            new = (self.unfolded.design_points if side == "quantities" else self.unfolded.evaluations).get(number)
            if new is None:
                assert self.folded is not None
                row = self.folded.row(number, side)
            else:
                row = new.values[side].row(0)
            self._rows[number, side] = row
        return row

    def model_runs(self, *names: str) -> Iterator[Columns]:
        """Those columns of every model run, and "number", some thousand rows at a time."""
        folded = self.folded
        new = {n: rows.columns for n, rows in self.unfolded.evaluations.items() if rows.columns["status"] != EXPRESSION}
        if folded:
            yield from folded.model_runs(names)
        columns = {name: entries.column_of(RUN_COLUMNS[name], [row[name] for row in new.values()]) for name in names}
        yield columns | {"number": np.array(list(new), int)}

    def evaluations(self) -> Iterator[Evaluation]:
        for columns in self.model_runs(*RUN_COLUMNS):
            for values in zip(*(column.tolist() for column in columns.values()), strict=True):
                row = dict(zip(columns, values, strict=True))
                yield self.evaluation(row["number"], row)

    def evaluation(self, number: int, columns: Mapping[str, Any]) -> Evaluation:
        find = self.row
        inputs, outputs, behind = (StoredValues(find, number, side) for side in ("inputs", "outputs", "behind"))
        return entries.evaluation_from(columns, inputs, outputs, behind)

    def expression_values(self) -> Iterator[tuple[str, Mapping[str, Value], Mapping[str, Value]]]:
        folded, new = self.folded, list(self.unfolded.evaluations.values())
        for number, case in folded.expression_rows() if folded else ():
            yield case, StoredValues(self.row, number, "inputs"), StoredValues(self.row, number, "outputs")
        for rows in new:
            for index in range(rows.count) if rows.columns["status"] == EXPRESSION else ():
                inputs, outputs = (rows.values[side].row(index).as_dict() for side in ("inputs", "outputs"))
                yield rows.columns["case_id"], inputs, outputs

    def fingerprints(self) -> set[str]:
        found: set[str] = set()
        for columns in self.model_runs("status", "fingerprint"):
            pairs = zip(columns["status"].tolist(), columns["fingerprint"].tolist(), strict=True)
            found.update(fingerprint for status, fingerprint in pairs if status in ANSWERS)
        return found

    def has_worked(self) -> bool:
        own = (part["status"][~part["imported"]].tolist() for part in self.model_runs("status", "imported"))
        return any(status in ANSWERS for statuses in own for status in statuses)

    def imported_runs(self) -> int:
        """Each once, though it may have been read again for another limit state."""
        parts = self.model_runs("imported", "key", "started") if IMPORTED in self.cases else ()
        own = ((part["key"][part["imported"]], part["started"][part["imported"]].view(np.int64)) for part in parts)
        return len({run for keys, started in own for run in zip(keys.tolist(), started.tolist(), strict=True)})

    def arrays(self, case: str) -> dict[str, Any]:
        number = self.case(case).design_point
        return {} if number is None else self.row(number, "quantities").as_dict()

    def iterations(self, case: str) -> list[Iteration]:
        count = self.case(case).iterations
        if not count or self.study is None:
            return []
        found = self.folded.iterations(case, list(self.study.variables)) if self.folded else {}
        for number, row in self.unfolded.iterations.get(case, {}).items():
            found[number] = entries.iteration_from(entries.split_iteration_rows(row))
        return [found[number] for number in sorted(found) if number < count]

    def timeline(self) -> Timeline:
        parts = list(self.model_runs("started", "seconds", "status", "imported"))
        columns = {
            name: np.concatenate([part[name].astype(parts[-1][name].dtype) for part in parts]) for name in parts[-1]
        }
        own = ~columns["imported"]
        failed = np.array([status not in ANSWERS for status in columns["status"][own]], bool)
        return Timeline(columns["started"][own], columns["seconds"][own], failed)


def _expression_rows(fields: Fields) -> Rows:
    values = {
        f"{side}s": Block(entries.positions(tuple(fields[f"{side}_names"])), entries.matrix_from(fields[f"{side}s"]))
        for side in ("input", "output")
    }
    return Rows({"case_id": fields["case"], "status": EXPRESSION}, values, len(values["inputs"].numbers))
