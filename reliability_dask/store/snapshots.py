"""A store's contents as its readers get them."""

from pathlib import Path

from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.findings.stored import CaseEntry, Snapshot, StudyRecord
from reliability_dask.store.contents import CaseState, Contents
from reliability_dask.store.study_copies import latest_copy


def snapshot_of(contents: Contents, study: StudyRecord, path: Path | None) -> Snapshot:
    frozen = contents.frozen()
    states = ((entry.id, contents.case(entry.id)) for entry in study.cases)
    return Snapshot(
        study=study,
        results=[shown_result(contents, study, entry) for entry in study.cases],
        estimates={case: s.checkpoint.beta for case, s in states if s.checkpoint and s.result is None},
        runs=tuple(contents.runs),
        iterations=frozen.iterations,
        timeline=frozen.timeline,
        path=path,
        arrays=frozen.arrays,
        evaluations=frozen.evaluations,
        expression_values=frozen.expression_values,
        imported=contents.imported_runs(),
        study_copy=latest_copy(path) if path else None,
    )


def shown_result(contents: Contents, study: StudyRecord, entry: CaseEntry) -> CaseResult:
    result = contents.result(entry.id) or _pending(study, contents.case(entry.id))
    if repeated := study.repeats.get(entry.id):  # they may come long after the result
        result["evaluations"] = result.get("evaluations", 0) + repeated
        if "cost" in result:
            result["cost"] = result["cost"] | {"spot_check": repeated}
    if check := study.spot_check:
        if check.get("outcome") == "passed":
            result["checks"] = [*result.get("checks", ()), check]
        else:
            result["warnings"] = [*result.get("warnings", ()), check["detail"]]
    shown: CaseResult = {"study": study.name, "case": entry.label, "inputs": dict(entry.inputs)}
    if study.warnings:
        result = result | CaseResult(warnings=[*result.get("warnings", ()), *study.warnings])
    return shown | result | shown  # first in order, and the study's present names win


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
