"""From a study file, or a mapping with its keys, to a Study. Every fault is found here, before any model run."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from reliability_dask.core.keys import plain
from reliability_dask.core.method import method_named
from reliability_dask.distributions import summaries_of
from reliability_dask.models import Model
from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.findings.stored import CaseEntry, StudyRecord
from reliability_dask.records.inputs.case import Case, Variable
from reliability_dask.records.methods.sampling import FREE_SAMPLES
from reliability_dask.records.spelling import listed
from reliability_dask.study import assessment, identity, variables
from reliability_dask.study.analysis import reading as analysis_table
from reliability_dask.study.case_table import Row
from reliability_dask.study.cluster_table import read_cluster
from reliability_dask.study.derived import read_derived
from reliability_dask.study.family import with_family
from reliability_dask.study.faults import validated
from reliability_dask.study.limit_states import LimitStates
from reliability_dask.study.model_table import doubtful_outputs
from reliability_dask.study.report_table import read_figure, read_listings
from reliability_dask.study.response import read_response
from reliability_dask.study.schema.file import StudyFile
from reliability_dask.study.study import Study, varied
from reliability_dask.study.sweep import Sweep, read_sweep
from reliability_dask.study.toml_file import read_toml
from reliability_dask.study.vectorised import check_function, function_signature
from reliability_dask.study.written import as_json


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
    tables = assessment.with_default_method(plain(content))
    if "variables" in tables:
        tables["variables"] = variables.as_tables(tables["variables"])
    file = validated(StudyFile, tables)
    variables.check_names(file.variables, file.parameters)
    study_dir = path.absolute().parent if path else Path.cwd()
    name = (file.name or "").strip() or (path.stem if path else "study")
    available = [*file.variables, *file.parameters]
    derived = read_derived(file.derived, available)
    scope = variables.scope_of(file.variables, file.parameters, derived)
    written = variables.read_variables(file.variables, scope, study_dir)
    sweep = read_sweep(file.sweep, study_dir, name, written, file.parameters)
    completed = [_completed(variable, sweep.rows[0]) for variable in written]
    # A parameter may be called return_period, and is then no target.
    swept = [key for key in sweep.keys if key != "return_period" or key not in file.parameters]
    analysis = analysis_table.read_analysis(file.analysis, swept, sweep.grid)
    cluster = read_cluster(file.cluster)
    fields = variables.read_fields(file.variables, completed, scope, study_dir, [row.inputs for row in sweep.rows])
    columns = variables.with_coefficients(completed, fields)
    correlation = variables.read_dependence(file.correlation, file.copulas, columns, scope)
    inputs = [*available, *derived.made_of(available)]
    observed = assessment.read_observed(file.evidence)
    model, limit_states = read_response(file.model, analysis, study_dir, inputs, derived, observed)
    limit_states.require_arrays(set(available).difference(scope.fields))
    has_budget = file.analysis.sampling and file.analysis.sampling.max_evaluations
    if model is None and analysis.sampling and analysis.sampling.max_evaluations and not has_budget:
        analysis = replace(analysis, sampling=replace(analysis.sampling, max_evaluations=FREE_SAMPLES))
    outside = limit_states.reads.intersection(available)
    base = Case(
        columns,
        correlation,
        file.parameters,
        analysis,
        model_inputs=frozenset(derived.behind(model.inputs)) if model else outside,
        outside_inputs=outside,
        limit_states=limit_states.names,
        system=file.model.system if file.model else "series",
        has_model=model is not None,
        fields=fields,
        has_gradients=bool(model and model.gradients),
        model_parameters=scope.fixed_parts(model.inputs) if model else (),
    )
    function = limit_states.function
    if (model or function or limit_states.expressions) and not (base.model_inputs | outside) & file.variables.keys():
        raise BadKey("model", f"it reads no variable, so nothing is uncertain. Use some of {listed(file.variables)}.")
    base = assessment.assessed(variables.with_sources(base), file, scope, limit_states, swept)
    base = with_family(base, sweep, file.sweep.weight)
    base = method_named(analysis.method).resolved(base, derived, file.model)
    analysis_table.check_against(base)
    warnings = doubtful_outputs(model, limit_states, available) + _unread(base, file, swept)
    warnings += assessment.time_warnings(base)
    warnings += (*variables.fit_warnings(base), *(model.warnings if model else ()))
    record = replace(_record(name, file, base, sweep, model, limit_states), warnings=tuple(warnings))
    image, listings = read_figure(file.report, study_dir), read_listings(file.report, study_dir)
    record = replace(record, written=as_json(tables, base), figure=image, listings=listings)
    if function:
        check_function(varied(base, sweep.rows[0].inputs), limit_states)
    warnings += variables.impossible_warnings(base)
    files = [*variables.files_of(file.variables, study_dir), *(function.files if function else ())]
    figure = study_dir / file.report.figure if file.report.figure else None
    return Study(path, record, base, model, limit_states, cluster, file.sweep.warm_start, warnings, files, figure)


def _completed(written: Variable, first: Row) -> Variable:
    """A key that the sweep sets need not be written."""
    variable = written
    for key, value in first.inputs.items():
        owner, _, own_key = key.partition(".")
        if owner == variable.name and own_key not in dict((*variable.keys, *variable.formulas)):
            variable = variable.with_key(own_key, value)
    try:
        variables.check_variable(variable)
    except BadKey as fault:
        is_swept = variable is not written and fault.key.removeprefix("variables.") in first.inputs
        raise _in_row(fault, first) if is_swept else fault from None
    return variable


def _in_row(fault: BadKey, row: Row) -> BadKey:
    return BadKey(f"{row.where}, {fault.key.removeprefix('variables.')}", fault.problem)


def _unread(case: Case, file: StudyFile, swept: Sequence[str]) -> list[str]:
    read = {
        *case.model_inputs,
        *case.outside_inputs,
        *case.analysis.cost_inputs,
        *case.distribution_parameters,
        *analysis_table.TARGETS,
    }
    read |= {field.name for field in case.fields if field.coefficients[0] in read}
    read |= file.variables.keys() if not method_named(case.analysis.method).needs_model else set()
    names = [*file.variables, *(key for key in swept if "." not in key and key != file.sweep.weight)]
    unread = [name for name in names if name not in read]
    return [f"Neither the model nor the limit state reads {listed(unread)}."] if unread else []


def _record(
    name: str, file: StudyFile, base: Case, sweep: Sweep, model: Model | None, limit_states: LimitStates
) -> StudyRecord:
    names, shared = [variable.name for variable in base.variables], identity.shared_identity(base, model, limit_states)
    changing = variables.changed_by(base, sweep.keys)
    texts = {each: expression.text for each, expression in limit_states.expressions.items()}
    code = model or limit_states.function
    summaries = variables.field_summaries(base, summaries_of(base, file.variables))
    for variable in (variable for variable, table in file.variables.items() if table.source):
        summaries[variable]["source"] = file.variables[variable].source
    return StudyRecord(
        name=name,
        description=file.description,
        method=base.analysis.method,
        search=base.analysis.search,
        target_beta=base.analysis.target_beta,
        variables=summaries,
        correlation=tuple((names[i], names[j], value) for i, j, value in base.correlation.pairs),
        correlation_kind=base.correlation.kind,
        copulas=variables.copula_summaries(base),
        parameters=dict(file.parameters),
        model=code.description if code else "; ".join(texts.values()),
        limit_states=texts,
        fingerprint=code.fingerprint if code else "",
        fingerprint_parts=code.fingerprint_parts if code else {},
        swept=sweep.keys,
        grid=sweep.grid,
        cases=tuple(_entry(base, row, shared, changing, limit_states) for row in sweep.rows),
        table=str(sweep.table) if sweep.table else None,
        settings=analysis_table.as_written(file.analysis) | ({"system": base.system} if len(texts) > 1 else {}),
        report=file.report.model_dump(exclude_defaults=True, exclude={"figure", "listings"}),
        sampling=asdict(base.sampling),
        derived=file.derived,
        assessment=assessment.described(file),
    )


def _entry(base: Case, row: Row, shared: str, changing: Sequence[str], limit_states: LimitStates) -> CaseEntry:
    try:
        if not 0 < row.inputs.get("target_probability", 0.5) < 1:
            raise BadKey("target_probability", "give a probability strictly between 0 and 1.")
        if abs(row.inputs.get("target_beta", 0.0)) > 37:
            raise BadKey("target_beta", "give a value between -37 and 37.")
        case = varied(base, row.inputs)
        assessment.check_values(case)
        summaries = summaries_of(case, changing) if changing else {}
        if changing or any(key in row.inputs for key in analysis_table.TARGETS):
            analysis_table.check_values(case)
    except BadKey as fault:
        raise _in_row(fault, row) from None
    shared += function_signature(case, limit_states)
    return CaseEntry(identity.case_id(shared, case), row.label, row.inputs, row.cells, summaries)
