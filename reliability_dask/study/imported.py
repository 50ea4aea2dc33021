"""From a table's rows to runs of the study's model. Every fault is found here, before the store is opened."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from reliability_dask.models import Model
from reliability_dask.models.outputs import RunFailed
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import NOT_THE_MODELS, Attempt, Evaluation, Failure, Value
from reliability_dask.records.findings.run_table import DESCRIPTIONS, ROLES, SUCCEEDED, Role
from reliability_dask.records.findings.stored import IMPORTED
from reliability_dask.records.spelling import closest, listed, suggestion
from reliability_dask.study.run_json import read_json_runs
from reliability_dask.study.run_table import STATUSES, Expected, RunTable, TableOptions, TableRun, read_runs
from reliability_dask.study.study import Study
from reliability_dask.tables.table import without_unit

SAME_INPUT = 1e-6  # relative; a table may have rounded a derived input, or what it was derived from


@dataclass
class Campaign:
    runs: list[tuple[str, Evaluation]] = field(default_factory=list)  # each with where it stands; they have no keys yet
    outputs: Sequence[str] = ()
    ignored: Sequence[str] = ()  # columns
    left_out: Counter[str] = field(default_factory=Counter)  # rows, by the reason
    unplaced: Sequence[str] = ()  # what the model's inputs are derived from, and the table lacks
    units: Mapping[str, str] = field(default_factory=dict)  # in its headers


def read_campaign(study: Study, path: Path, options: TableOptions) -> Campaign:
    """Raises InputError."""
    model = study.model
    if model is None:
        problem = "it is an expression or a vectorised function, so there are no runs to save"
        raise InputError(f"{study.source}: model: {problem}. Import into a study that has a command or a function.")
    behind = sorted(study.base.model_inputs.difference(model.inputs))
    outputs = model.outputs or model.settings.needed or ()
    unread = [*study.record.variables, *study.record.parameters, *study.record.derived]
    expected = Expected(model.inputs, behind, list(outputs), model.outputs is None, unread, units_of(study))
    _check_renaming(path, expected, options)
    table = read_json_runs(path, options) if path.suffix.lower() == ".json" else read_runs(path, expected, options)
    table = _with_constants(path, table, expected, options.constants)
    unplaced = [name for name in behind if name not in table.names["behind"]]
    derivable = [name for name in model.inputs if name in study.record.derived and _can_derive(study, name, table)]
    _check_columns(path, study, model, table, derivable)
    campaign = Campaign(outputs=list(table.names["output"]), ignored=table.ignored, unplaced=unplaced)
    campaign.units = table.units
    for run in table.runs:
        if str(run.description.get("outdated")).lower() == "true":
            campaign.left_out["they are marked as outdated"] += 1
            continue
        try:
            inputs = _inputs(study, model, run, derivable)
            attempt = attempt_of(model, run)
        except Incomplete as error:
            if "fingerprint" not in run.description:
                raise InputError(f"{run.where}: {error}") from None
            campaign.left_out["they lack an input or output that the study has now"] += 1  # a store's earlier runs
            continue
        if attempt.failure and attempt.failure.kind in NOT_THE_MODELS:
            campaign.left_out["their failure was not the model's"] += 1
            continue
        sources = {name: float(value) for name, value in run.values["behind"].items() if np.ndim(value) == 0}
        fingerprint = str(run.description.get("fingerprint", model.fingerprint))
        made = Evaluation(IMPORTED, model.reader, inputs, attempt, fingerprint, imported=True, behind=sources)
        campaign.runs.append((run.where, made))
    return campaign


def units_of(study: Study) -> dict[str, str]:
    return {name: unit for name, variable in study.record.variables.items() if (unit := variable.get("unit"))}


def _check_renaming(path: Path, expected: Expected, options: TableOptions) -> None:
    if options.renamed and path.suffix.lower() == ".json":
        raise InputError(f"--map: {path} is JSON, and has no headers. Rename its keys.")
    names = [*expected.inputs, *expected.behind, *expected.outputs, *DESCRIPTIONS]
    for name in () if expected.has_other_outputs and not expected.outputs else options.renamed.values():
        if name.partition("[")[0] not in names:
            raise InputError(f"--map: {name} is no input or output of the model. {suggestion(name, names)}")


def _with_constants(path: Path, table: RunTable, expected: Expected, constants: Mapping[str, float]) -> RunTable:
    own: dict[Role, dict[str, Value]] = {role: {} for role in ROLES}
    for name, value in constants.items():
        if name not in (names := [*expected.inputs, *expected.behind]):
            raise InputError(f"--set: the model does not read {name}. {suggestion(name, names)}")
        role: Role = "input" if name in expected.inputs else "behind"
        if name in table.names[role]:
            raise InputError(f"--set: {path} has a column for {name}. Drop this option, or add --ignore {name}.")
        own[role][name] = float(value)
    runs = (replace(run, values={role: given | own[role] for role, given in run.values.items()}) for run in table.runs)
    return replace(table, runs=runs, names={role: [*names, *own[role]] for role, names in table.names.items()})


class Incomplete(Exception):
    """A row lacks a value."""


def _can_derive(study: Study, name: str, table: RunTable) -> bool:
    needed = study.limit_states.derived.needed_for([name])
    sources = {source for expression in needed.values() for source in expression.names} - needed.keys()
    return sources <= {*table.names["input"], *table.names["behind"]}


def _check_columns(path: Path, study: Study, model: Model, table: RunTable, derivable: Sequence[str]) -> None:
    others = [*table.names["output"], *table.ignored]
    for name in table.names["input"]:
        if name not in model.inputs:
            raise InputError(f"{path}: the model has no input {name}. {suggestion(name, model.inputs)}")
    for kind, names, present in (
        ("reads", model.inputs, {*table.names["input"], *derivable}),
        ("has to give", model.settings.needed or (), set(table.names["output"])),
    ):
        for name in (name for name in names if name not in present):
            stems = {without_unit(title): title for title in others}
            if close := closest(name, stems):
                remedy = f'If it is the column {stems[close]}, check its unit and give --map "{stems[close]}={name}".'
            elif name in study.record.parameters:
                now = f"{study.record.parameters[name]:g} now"
                remedy = f"Add one, or give --set {name}=VALUE with the value that it had in these runs ({now})."
            else:
                remedy = f"Add one, or name it with --map HEADER={name}."
            raise InputError(f"{path} has no column for {name}, which the model {kind}. {remedy}")


def _inputs(study: Study, model: Model, run: TableRun, derivable: Sequence[str]) -> dict[str, Value]:
    given = run.values["input"]
    inputs = given | _derived(study, run, derivable)
    for name in model.inputs:
        if name not in inputs:
            raise Incomplete(f"the input {name} is empty. Give it, or remove the row.")
        if not np.isfinite(inputs[name]).all():
            raise InputError(f"{run.where}: the input {name} is not finite. Correct it, or remove the row.")
        if name in study.base.model_inputs and np.ndim(inputs[name]):
            raise InputError(f"{run.where}: the input {name} is a number, and this row has an array. Give one number.")
    return {name: inputs[name] for name in model.inputs}


def _derived(study: Study, run: TableRun, names: Sequence[str]) -> dict[str, Value]:
    """Worked out as the driver does, so that a method which asks for this point finds it."""
    given = run.values["behind"] | run.values["input"]
    sources = {name: np.asarray(value)[None] for name, value in given.items() if name not in study.record.derived}
    derived = {}
    for name in names:
        try:
            value = np.asarray(study.limit_states.derived.extended(sources, [name], 1)[name], float)
        except KeyError:  # an empty cell
            continue
        derived[name] = value[0] if value.ndim == 2 else value.item()
        if name in given and not is_close(given[name], derived[name], SAME_INPUT):
            problem = f"{name} is {shown(given[name])}, but derived.{name} gives {shown(derived[name])} from this row"
            raise InputError(f"{run.where}: {problem}. Check both, or leave out one side's columns with --ignore.")
    return derived


def attempt_of(model: Model, run: TableRun) -> Attempt:
    described = run.description
    status = str(described.get("status", SUCCEEDED)).lower()
    if status not in STATUSES:
        raise InputError(f"{run.where}: the status {status[:60]!r} is not known. Write ok, collapse or failed.")
    seconds = float(described.get("seconds", math.nan))
    if seconds < 0 or math.isinf(seconds):
        raise InputError(f"{run.where}: a run cannot take {seconds:g} seconds. Correct it, or leave the cell empty.")
    place = _started(run), seconds, None, str(described.get("host", ""))
    if kind := STATUSES[status]:
        message = str(described.get("message", f"Its status in the imported table was {status!r}."))
        return Attempt(None, Failure(kind, message), *place)
    return Attempt(_outputs(model, run), None, *place)


def _outputs(model: Model, run: TableRun) -> Mapping[str, Value]:
    given, needed = run.values["output"], model.settings.needed
    remedy = 'Give it, or say "failed" or "collapse" for this row in a column headed status.'
    for name in given if needed is None else needed:
        if name not in given:
            raise Incomplete(f"the output {name} is empty. {remedy}")
    if not given:
        raise Incomplete(f"there is no output. {remedy}")
    try:
        return model.checked(given)
    except RunFailed as failed:
        if failed.failure.kind == "not-finite":
            raise InputError(f"{run.where}: {failed.failure.message} {remedy}") from None
        hint = f" Or keep only one of {listed(given)}; `import` has --ignore for that." if needed is None else ""
        raise InputError(f"{run.where}: {failed.failure.message}{hint}") from None


def _started(run: TableRun) -> float:
    if (text := run.description.get("started")) is None:
        return math.nan
    try:
        time = datetime.fromisoformat(str(text))
        return time.replace(tzinfo=time.tzinfo or UTC).astimezone(UTC).timestamp()
    except (ValueError, OverflowError):
        remedy = "Write it as 2025-03-31T14:05:00, or give --ignore started."
        raise InputError(f"{run.where}: started is {str(text)[:60]!r}, which is not a time. {remedy}") from None


def is_close(one: Value, other: Value, tolerance: float) -> bool:
    """Relative to the largest element."""
    if np.size(one) != np.size(other):
        return False
    sizes = np.abs(np.nan_to_num([np.ravel(one), np.ravel(other)]))
    return np.allclose(one, other, rtol=0, atol=tolerance * sizes.max(initial=0), equal_nan=True)


def shown(value: Value) -> str:
    return f"{value:.10g}" if isinstance(value, float) else np.array2string(value, threshold=6, precision=10)
