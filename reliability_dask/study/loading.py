"""From a study file, or a mapping with its keys, to a Study. Every fault is found here, before any model run."""

import os
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from reliability_dask.models import Model
from reliability_dask.probability import joint_distribution, marginal_of, summary_of
from reliability_dask.records.case import Case, Variable
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.spelling import listed
from reliability_dask.records.stored import CaseEntry, StudyRecord
from reliability_dask.records.variables import VariableSummary
from reliability_dask.study import identity, variables
from reliability_dask.study.analysis import reading as analysis_table
from reliability_dask.study.case_table import Row
from reliability_dask.study.cluster_table import read_cluster
from reliability_dask.study.derived import read_derived
from reliability_dask.study.faults import validated
from reliability_dask.study.limit_states import LimitStates
from reliability_dask.study.model_table import doubtful_outputs, read_model
from reliability_dask.study.schema.common import plain
from reliability_dask.study.schema.file import StudyFile
from reliability_dask.study.study import Study, varied
from reliability_dask.study.sweep import Sweep, read_sweep
from reliability_dask.study.text_files import read_toml


def load_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Study:
    """Raises InputError. A mapping's paths are relative to the working folder."""
    if isinstance(source, Mapping):
        return _study(source, None)
    path = Path(source)
    try:
        return _study(read_toml(path), path)
    except BadKey as fault:
        raise InputError(f"{path}: {fault}") from None
    except RecursionError:
        raise InputError(f"{path}: its lists or tables are nested too deeply. Check that it is a study file.") from None


def _study(content: Mapping[str, Any], path: Path | None) -> Study:
    tables = plain(content)
    if "variables" in tables:
        tables["variables"] = variables.as_tables(tables["variables"])
    file = validated(StudyFile, tables)
    variables.check_names(file.variables, file.parameters)
    study_dir = path.absolute().parent if path else Path.cwd()
    name = (file.name or "").strip() or (path.stem if path else "study")
    written = [variables.read_variable(each, table) for each, table in file.variables.items()]
    correlation = variables.read_correlation(file.correlation, list(file.variables))
    sweep = read_sweep(file.sweep, study_dir, name, written, file.parameters)
    completed = tuple(_completed(variable, sweep.rows[0]) for variable in written)
    joint_distribution(completed, correlation)
    analysis = analysis_table.read_analysis(file.analysis, sweep.keys, sweep.grid)
    cluster = read_cluster(file.cluster)
    available = [*file.variables, *file.parameters]
    derived = read_derived(file.derived, available)
    model, limit_states = read_model(file.model, study_dir, [*available, *derived.made_of(available)], derived)
    limit_states.require_arrays(available)
    outside = limit_states.reads.intersection(available)
    base = Case(
        completed,
        correlation,
        file.parameters,
        analysis,
        model_inputs=frozenset(derived.behind(model.inputs)) if model else outside,
        outside_inputs=outside,
        limit_states=limit_states.names,
        system=file.model.system,
        has_model=model is not None,
        has_gradients=bool(model and model.gradients),
    )
    if not (base.model_inputs | outside) & file.variables.keys():
        raise BadKey("model", f"it reads no variable, so nothing is uncertain. Use some of {listed(file.variables)}.")
    analysis_table.check_against(base)
    record = _record(name, file, base, sweep, model, limit_states)
    warnings = doubtful_outputs(model, limit_states, available) + _unread(base, sweep.keys)
    warnings += model.warnings if model else ()
    return Study(path, record, base, model, limit_states, cluster, file.sweep.warm_start, warnings)


def _completed(written: Variable, first: Row) -> Variable:
    """A key that the sweep sets need not be written."""
    variable = written
    for key, value in first.inputs.items():
        owner, _, own_key = key.partition(".")
        if owner == variable.name and own_key not in dict(variable.keys):
            variable = variable.with_key(own_key, value)
    try:
        marginal_of(variable)
    except BadKey as fault:
        is_swept = variable is not written and fault.key.removeprefix("variables.") in first.inputs
        raise _in_row(fault, first) if is_swept else fault from None
    return variable


def _in_row(fault: BadKey, row: Row) -> BadKey:
    return BadKey(f"{row.where}, {fault.key.removeprefix('variables.')}", fault.problem)


def _unread(case: Case, swept: Sequence[str]) -> list[str]:
    read = {*case.model_inputs, *case.outside_inputs, *analysis_table.TARGETS}
    names = [*(variable.name for variable in case.variables), *(key for key in swept if "." not in key)]
    unread = [name for name in names if name not in read]
    return [f"Neither the model nor the limit state reads {listed(unread)}."] if unread else []


def _record(
    name: str, file: StudyFile, base: Case, sweep: Sweep, model: Model | None, limit_states: LimitStates
) -> StudyRecord:
    names, shared = list(file.variables), identity.shared_identity(base, model, limit_states)
    changing = [i for i, each in enumerate(names) if any(key.startswith(f"{each}.") for key in sweep.keys)]
    texts = {each: expression.text for each, expression in limit_states.expressions.items()}
    return StudyRecord(
        name=name,
        description=file.description,
        method=base.analysis.method,
        search=base.analysis.search,
        target_beta=base.analysis.target_beta,
        variables={variable.name: _summary(variable) for variable in base.variables},
        correlation=tuple((names[i], names[j], value) for i, j, value in base.correlation.pairs),
        correlation_kind=base.correlation.kind,
        parameters=dict(file.parameters),
        model=model.description if model else "; ".join(texts.values()),
        limit_states=texts,
        fingerprint=model.fingerprint if model else "",
        fingerprint_parts=model.fingerprint_parts if model else {},
        swept=sweep.keys,
        grid=sweep.grid,
        cases=tuple(_entry(base, row, shared, changing) for row in sweep.rows),
        table=str(sweep.table) if sweep.table else None,
        settings=analysis_table.as_written(file.analysis),
        report=file.report.model_dump(exclude_none=True),
        derived=file.derived,
    )


def _entry(base: Case, row: Row, shared: str, changing: Sequence[int]) -> CaseEntry:
    try:
        if not 0 < row.inputs.get("target_probability", 0.5) < 1:
            raise BadKey("target_probability", "give a probability strictly between 0 and 1.")
        if abs(row.inputs.get("target_beta", 0.0)) > 37:
            raise BadKey("target_beta", "give a value between -37 and 37.")
        case = varied(base, row.inputs)
        summaries = {case.variables[i].name: _summary(case.variables[i]) for i in changing}
        if changing and case.correlation.pairs:
            joint_distribution(case.variables, case.correlation)
        if changing:
            analysis_table.check_values(case)
    except BadKey as fault:
        raise _in_row(fault, row) from None
    return CaseEntry(identity.case_id(shared, case), row.label, row.inputs, row.cells, summaries)


@lru_cache(maxsize=8192)
def _summary(variable: Variable) -> VariableSummary:
    summary = summary_of(variable)
    if variable.characteristic_fractile is not None:
        summary["characteristic_fractile"] = variable.characteristic_fractile
    return summary
