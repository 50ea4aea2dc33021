"""The model and its limit states, where a response stands in for those or a contour needs neither."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from reliability_dask.core.method import method_named
from reliability_dask.expressions import Derived, Expression, parse_expression
from reliability_dask.models import Model
from reliability_dask.records.errors import BadKey
from reliability_dask.records.inputs.settings import AnalysisSettings
from reliability_dask.study.limit_states import LimitStates
from reliability_dask.study.model_table import read_model
from reliability_dask.study.schema.model import ModelTable

NAMES_OF_AN_EXPRESSION = ("output", "response", "g")  # by which a response may call a model that is one expression


def read_response(
    table: ModelTable | None,
    analysis: AnalysisSettings,
    study_dir: Path,
    available: Sequence[str],
    derived: Derived,
    observed: tuple[Expression, ...],
) -> tuple[Model | None, LimitStates]:
    """Inverse FORM finds the least g, so g is a minimised response, or the negative of a maximised one."""
    named = (("maximise", analysis.maximise), ("minimise", None if analysis.sizes else analysis.minimise))
    response = next(((name, text) for name, text in named if text is not None), None)
    if response is None:
        if not method_named(analysis.method).needs_model and not (table and table.model_fields_set):
            nothing = LimitStates({}, derived, frozenset(available))
            nothing.require_names(())
            return None, nothing
        if table is None:
            raise BadKey("model", "missing. Add a [model] table with one of expression, python and command.")
        return read_model(table, study_dir, available, derived, observed)
    table, key = table or ModelTable(), f"analysis.{response[0]}"
    text, written = response[1], parse_expression(response[1], key)
    if table.limit_state is not None:
        raise BadKey(key, "it stands in place of model.limit_state, which is given too. Keep one of them.")
    if table.expression is not None:
        text = _over_expressions(table.expression, text, key, available)
    if response[0] == "maximise" and not written.steps[-1].compares:
        text = f"-({text}\n)" if "#" in text else f"-({text})"
    has_run = any(getattr(table, kind, None) for kind in ("python", "command", "steps", "offline"))
    place = "limit_state" if has_run else "expression"
    try:
        model, limit_states = read_model(table.model_copy(update={place: text}), study_dir, available, derived)
    except BadKey as fault:
        problem = fault.problem.replace("write g as model.expression", "remove [model]")
        raise BadKey(key, problem) if fault.key == f"model.{place}" else fault from None
    return model, replace(limit_states, expressions={"g": replace(limit_states.expressions["g"], key=key)})


def _over_expressions(given: object, text: str, key: str, available: Sequence[str]) -> str:
    """A model that is an expression, or a table of them, gives the response its outputs."""
    texts = dict.fromkeys(NAMES_OF_AN_EXPRESSION, given) if isinstance(given, str) else given
    if not isinstance(texts, Mapping) or not all(isinstance(each, str) for each in texts.values()):
        raise BadKey("model.expression", 'give an expression in quotes, such as "R - S", or a table of named ones.')
    outputs = {
        name: parse_expression(each, "model.expression") for name, each in texts.items() if name not in available
    }
    response = parse_expression(text, key)
    if not any(name in response.names or each.canonical == response.canonical for name, each in outputs.items()):
        name = next(iter(outputs), "output")
        remedy = (
            f'Remove [model], or write {key.removeprefix("analysis.")} = "{name}" for the extreme of that expression.'
        )
        raise BadKey(key, f"it stands in place of a limit state, and model.expression gives one too. {remedy}")
    return Derived(outputs).written_out(response)
