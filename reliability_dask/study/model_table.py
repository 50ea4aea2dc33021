"""The [model] table."""

import codecs
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from reliability_dask.expressions import NAME, Derived, Expression
from reliability_dask.models import Model, build_model
from reliability_dask.models.base import UnknownInput
from reliability_dask.models.functions.vectorised import VectorisedFunction
from reliability_dask.models.programs.dakota import DEFAULT_RESPONSE
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.model_settings import ModelSettings, OutputSource, Sign, Step
from reliability_dask.records.spelling import closest, listed, suggestion
from reliability_dask.study.limit_states import LimitStates, read_limit_states
from reliability_dask.study.schema.model import ModelTable, OutputTable, SignTable

_KINDS = ("expression", "python", "command", "steps", "offline")
_FOR_COMMANDS = (
    *("templates", "delimiters", "files", "outputs", "decimal", "encoding"),
    *("protocol", "responses", "require", "reject"),
)
_FOR_MODELS = (
    "limit_state",
    "inputs",
    "gradients",
    "collapse",
    "transient",
    "timeout",
    "retries",
    "depends",
    "version",
    "keep",
)
_FOR_SINGLE_RUNS = ("gradients", "collapse", "transient", "timeout", "retries", "keep")
_MEANINGLESS = {
    "expression": _FOR_COMMANDS + _FOR_MODELS,
    "python": _FOR_COMMANDS,
    "offline": ("protocol", "responses", "gradients", "timeout", "retries", "keep"),
    "vectorised": _FOR_COMMANDS + _FOR_SINGLE_RUNS,
}


def read_model(
    table: ModelTable,
    study_dir: Path,
    available: Sequence[str],
    derived: Derived,
    observed: tuple[Expression, ...] = (),
) -> tuple[Model | None, LimitStates]:
    kinds = [kind for kind in _KINDS if getattr(table, kind) is not None]
    if not kinds and table.limit_state is not None:
        raise BadKey("model.limit_state", "it needs python or command. With no model behind g, call it expression.")
    if len(kinds) != 1:
        raise BadKey("model", f"it has {' and '.join(kinds) or 'none'}. Give exactly one of {', '.join(_KINDS)}.")
    if table.vectorised and table.python is None:
        raise BadKey("model.vectorised", f"it has no meaning with model.{kinds[0]}. Remove it.")
    kind = "vectorised" if table.vectorised else kinds[0]
    for key in _MEANINGLESS.get(kind, ()):
        if key in table.model_fields_set:
            raise BadKey(f"model.{key}", f"it has no meaning with model.{kind}. Remove it.")
    if table.expression is not None:
        limit_states = read_limit_states(table.expression, "model.expression", available, derived, observed)
        limit_states.require_names(())
        return None, limit_states
    if table.python is not None and not (isinstance(table.python, str) or callable(table.python)):
        raise BadKey("model.python", f'{table.python!r} will not do. Write "file.py:function".')
    limit_states = read_limit_states(table.limit_state, "model.limit_state", available, derived, observed)
    _check_command_keys(table)
    gradients = _gradients(table, limit_states, available)
    _check_outputs(tuple(table.outputs) or tuple(table.responses), gradients.values(), limit_states, available)
    settings = ModelSettings(
        study_dir,
        python=table.python,
        steps=_steps(table),
        offline=table.offline,
        inputs=None if table.inputs is None else tuple(table.inputs),
        outputs={name: _source(output, f"model.outputs.{name}") for name, output in table.outputs.items()},
        needed=limit_states.outputs if limit_states.expressions else None,
        templates=table.templates,
        delimiters=(table.delimiters[0], table.delimiters[1]) if table.delimiters else None,
        files=tuple(table.files),
        decimal=table.decimal,
        encoding=table.encoding and codecs.lookup(table.encoding).name,
        protocol=table.protocol,
        responses=tuple(table.responses),
        gradients=gradients,
        require=_signs(table.require, "model.require"),
        reject=_signs(table.reject, "model.reject"),
        collapse=_signs(table.collapse, "model.collapse", is_verdict=True),
        transient=_signs(table.transient, "model.transient", is_verdict=True),
        timeout=table.timeout,
        retries=table.retries,
        depends=tuple(table.depends),
        version=table.version,
        keep=table.keep,
    )
    try:
        if table.vectorised:
            return None, replace(limit_states, function=VectorisedFunction(settings, available))
        return build_model(settings, available), limit_states
    except UnknownInput as error:
        if error.name not in derived.expressions:
            raise
        lacking = next(name for name in derived.behind([error.name]) if name not in available)
        problem = f"the model reads it, but it needs {lacking}, which is no variable or parameter and so has no value"
        raise BadKey(f"derived.{error.name}", f"{problem} before a run. {suggestion(lacking, available)}") from None


def _check_command_keys(table: ModelTable) -> None:
    if table.protocol == "dakota" and table.outputs:
        raise BadKey("model.outputs", "a Dakota driver's outputs are in its results file. Use model.responses.")
    if table.responses and table.protocol != "dakota":
        raise BadKey("model.responses", 'it names a Dakota driver\'s functions. Add protocol = "dakota", or remove it.')
    if table.delimiters and not table.templates:
        raise BadKey("model.delimiters", "it is for templates, and there are none. Add model.templates, or remove it.")
    for key in ("collapse", "transient") if table.python is not None else ():
        if any(sign.file for sign in getattr(table, key)):
            raise BadKey(f"model.{key}", "a Python model has no files of its own. Give a pattern for what it prints.")


def _steps(table: ModelTable) -> tuple[Step, ...]:
    steps = [Step(tuple(table.command))] if table.command else []
    for number, step in enumerate(table.steps or (), 1):
        key = f"model.steps[{number}]"
        require, reject = _signs(step.require, f"{key}.require"), _signs(step.reject, f"{key}.reject")
        steps.append(Step(tuple(step.command), key, step.timeout, require, reject, tuple(step.depends)))
    for each in steps:
        if not each.command[0]:
            raise BadKey(f"{each.key}.command", "its first item is empty. Put the program's name there.")
    return tuple(steps)


def _signs(tables: Sequence[SignTable], key: str, *, is_verdict: bool = False) -> tuple[Sign, ...]:
    for sign in tables:
        if _compiled(sign.pattern, key).search("") and is_verdict and not sign.file:
            raise BadKey(key, f"{sign.pattern!r} matches an empty log, and so every run. Give the solver's words.")
        if sign.file is not None:
            _check_in_folder(sign.file, key)
            if "*" in sign.file:
                raise BadKey(key, f"{sign.file} has a wildcard, so no file would be read. Give an item for each file.")
    return tuple(Sign(sign.pattern, sign.file) for sign in tables)


def _gradients(table: ModelTable, limit_states: LimitStates, available: Sequence[str]) -> dict[str, str]:
    if not table.gradients:
        return {}
    if (table.gradients is True) != (table.protocol == "dakota"):
        remedy = "Write true." if table.protocol == "dakota" else 'Name their arrays, as in { tip = "dtip" }.'
        raise BadKey("model.gradients", f"true is for a Dakota driver, and a table for any other model. {remedy}")
    if table.gradients is True:
        if not table.responses and len(limit_states.outputs) > 1:
            raise BadKey("model.responses", "missing. With gradients, name the driver's functions in their order.")
        return {name: f"{name}_gradient" for name in table.responses or limit_states.outputs or [DEFAULT_RESPONSE]}
    for name, array in table.gradients.items():
        key = f"model.gradients.{name}"
        for output in (name, array):
            if output in available or (table.outputs and output not in table.outputs):
                remedy = suggestion(output, table.outputs) if table.outputs else 'Write output = "its derivatives".'
                raise BadKey(key, f"{output} is not an output of the model. {remedy}")
        if array in table.gradients or list(table.gradients.values()).count(array) > 1:
            raise BadKey(key, f"{array} is named twice here. Give each output's derivatives an array of their own.")
    return dict(table.gradients)


def _source(output: OutputTable, key: str) -> OutputSource:
    _check_in_folder(output.file, f"{key}.file")
    if output.pattern is not None and output.column:
        raise BadKey(key, "it has both pattern and column. Keep one of them.")
    if output.after is not None and not (output.column or output.pattern):
        raise BadKey(f"{key}.column", "missing. Say which column of the table to read, counting from 1.")
    if not output.pattern and not output.column:
        raise BadKey(f"{key}.pattern", "missing. Give a pattern, or for a table its column.")
    if output.all and output.last and not (output.pattern and output.after):
        raise BadKey(key, "it has both all and last. Keep one of them.")
    for name in ("until", "empty") if output.pattern and output.after is None else ():
        if getattr(output, name) is not None:
            raise BadKey(f"{key}.{name}", "it describes a table. Add after, for the table's title, or remove this.")
    for name, place in (("after", "above"), ("until", "below")):
        if (pattern := getattr(output, name)) is not None and _compiled(pattern, f"{key}.{name}").search(""):
            raise BadKey(f"{key}.{name}", f"it matches an empty line. Give words from the line {place} the table.")
    if output.pattern and _compiled(output.pattern, f"{key}.pattern").groups > 1:
        remedy = "Keep one group, around the number, and write the others as (?:...)."
        raise BadKey(f"{key}.pattern", f"it has several groups. {remedy}")
    return OutputSource(**output.model_dump())


def _check_in_folder(file: str, key: str) -> None:
    if not file or Path(file).is_absolute() or ".." in Path(file).parts:
        raise BadKey(key, "runs go on side by side, so name a file in the run's own folder.")


def _compiled(pattern: str, key: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        remedy = r"Put \ before a character such as * or ( that stands for itself."
        raise BadKey(key, f"{pattern!r} is not a regular expression: {error}. {remedy}") from None


def _check_outputs(
    declared: Sequence[str], slopes: Collection[str], limit_states: LimitStates, available: Sequence[str]
) -> None:
    for name in declared:
        if name in available or (limit_states.expressions and not NAME.fullmatch(name)):
            problem = "an output needs a name of letters, digits and _ that no variable or parameter has. Rename it."
            raise BadKey(f"model.outputs.{name}", problem)
    if declared:
        limit_states.require_names(declared)
    if not limit_states.expressions:
        if len(set(declared) - set(slopes)) > 1:
            raise BadKey("model.limit_state", f"missing. Say how the outputs {listed(declared)} make g.")
        return
    if not limit_states.outputs:
        remedy = "Name one (a bare number is called output), or write g as model.expression."
        raise BadKey("model.limit_state", f"it uses no output of the model. {remedy}")


def doubtful_outputs(model: Model | None, limit_states: LimitStates, available: Sequence[str]) -> list[str]:
    """Names that only a run can confirm as outputs, and that look like a slip of the pen."""
    unconfirmed = limit_states.outputs if model is not None and model.outputs is None else ()
    unread = [name for name in available if model and name not in model.inputs and name not in limit_states.reads]
    return [
        f"model.limit_state takes {name} for an output of the model. Did you mean {close}?"
        for name in unconfirmed
        if (close := closest(name, unread, cutoff=0.75))
    ]
