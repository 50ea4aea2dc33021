"""The [model] table."""

import re
from collections.abc import Sequence
from pathlib import Path

from reliability_dask.expressions import NAME, Derived
from reliability_dask.models import Model, build_model
from reliability_dask.records.errors import BadKey
from reliability_dask.records.model_settings import ModelSettings, OutputPattern
from reliability_dask.records.spelling import closest, listed
from reliability_dask.study.limit_states import LimitStates, read_limit_states
from reliability_dask.study.schema.model import ModelTable

_FOR_COMMANDS = ("templates", "files", "outputs", "protocol", "responses", "require", "reject")
_FOR_MODELS = ("limit_state", "inputs", "timeout", "retries", "depends", "version", "keep")


def read_model(
    table: ModelTable, study_dir: Path, available: Sequence[str], derived: Derived
) -> tuple[Model | None, LimitStates]:
    kinds = [kind for kind in ("expression", "python", "command") if getattr(table, kind) is not None]
    if not kinds and table.limit_state is not None:
        raise BadKey("model.limit_state", "it needs python or command. With no model behind g, call it expression.")
    if len(kinds) != 1:
        raise BadKey(
            "model", f"it has {' and '.join(kinds) or 'none'}. Give exactly one of expression, python, command."
        )
    for key in {"expression": _FOR_COMMANDS + _FOR_MODELS, "python": _FOR_COMMANDS, "command": ()}[kinds[0]]:
        if key in table.model_fields_set:
            raise BadKey(f"model.{key}", f"it has no meaning with model.{kinds[0]}. Remove it.")
    if table.expression is not None:
        limit_states = read_limit_states(table.expression, "model.expression", available, derived)
        limit_states.require_names(())
        return None, limit_states
    if table.python is not None and not (isinstance(table.python, str) or callable(table.python)):
        raise BadKey("model.python", f'{table.python!r} will not do. Write "file.py:function".')
    limit_states = read_limit_states(table.limit_state, "model.limit_state", available, derived)
    _check_command_keys(table)
    _check_outputs(tuple(table.outputs) or tuple(table.responses), limit_states, available)
    settings = ModelSettings(
        study_dir,
        python=table.python,
        command=tuple(table.command) if table.command else None,
        inputs=None if table.inputs is None else tuple(table.inputs),
        outputs={name: OutputPattern(output.file, output.pattern) for name, output in table.outputs.items()},
        needed=limit_states.outputs if limit_states.expressions else None,
        templates=table.templates,
        files=tuple(table.files),
        protocol=table.protocol,
        responses=tuple(table.responses),
        require=tuple(table.require),
        reject=tuple(table.reject),
        timeout=table.timeout,
        retries=table.retries,
        depends=tuple(table.depends),
        version=table.version,
        keep=table.keep,
    )
    return build_model(settings, available), limit_states


def _check_command_keys(table: ModelTable) -> None:
    if table.command and not table.command[0]:
        raise BadKey("model.command", "its first item is empty. Put the program's name there.")
    if table.protocol == "dakota" and table.outputs:
        raise BadKey("model.outputs", "a Dakota driver's outputs are in its results file. Use model.responses.")
    if table.responses and table.protocol != "dakota":
        raise BadKey("model.responses", 'it names a Dakota driver\'s functions. Add protocol = "dakota", or remove it.')
    for key in ("require", "reject"):
        for pattern in getattr(table, key):
            _compiled(pattern, f"model.{key}")
    for name, output in table.outputs.items():
        if _compiled(output.pattern, f"model.outputs.{name}.pattern").groups > 1:
            remedy = "Keep one group, around the number, and write the others as (?:...)."
            raise BadKey(f"model.outputs.{name}.pattern", f"it has several groups. {remedy}")
        if not output.file or Path(output.file).is_absolute() or ".." in Path(output.file).parts:
            raise BadKey(
                f"model.outputs.{name}.file", "runs go on side by side, so name a file in the run's own folder."
            )


def _compiled(pattern: str, key: str) -> re.Pattern[str]:
    try:
        return re.compile(pattern, re.MULTILINE)
    except (re.error, RecursionError, OverflowError) as error:
        remedy = r"Put \ before a character such as * or ( that stands for itself."
        raise BadKey(key, f"{pattern!r} is not a regular expression: {error}. {remedy}") from None


def _check_outputs(declared: Sequence[str], limit_states: LimitStates, available: Sequence[str]) -> None:
    for name in declared:
        if name in available or (limit_states.expressions and not NAME.fullmatch(name)):
            problem = "an output needs a name of letters, digits and _ that no variable or parameter has. Rename it."
            raise BadKey(f"model.outputs.{name}", problem)
    if declared:
        limit_states.require_names(declared)
    if not limit_states.expressions:
        if len(declared) > 1:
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
