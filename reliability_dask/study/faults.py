"""Validation against the schema, with pydantic's findings put in words that say what to do."""

import typing
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from reliability_dask.records.errors import BadKey
from reliability_dask.records.spelling import closest
from reliability_dask.study.analysis.sampling import SamplingTable
from reliability_dask.study.analysis.table import AnalysisTable
from reliability_dask.study.schema.cluster import ClusterTable
from reliability_dask.study.schema.file import StudyFile
from reliability_dask.study.schema.model import ModelTable
from reliability_dask.study.schema.sweep import Range, SweepTable
from reliability_dask.study.schema.variables import VariableTable

T = TypeVar("T", bound=BaseModel)

_HOMES: dict[str, type[BaseModel]] = {
    "model": ModelTable,
    "analysis": AnalysisTable,
    "analysis.sampling": SamplingTable,
    "sweep": SweepTable,
    "cluster": ClusterTable,
}
_EXPECTED = {
    "float_type": "a number, without quotes or a unit",
    "finite_number": "a finite number",
    "int_type": "a whole number, without quotes",
    "bool_type": "true or false, without quotes",
    "string_type": "text in quotes",
    "list_type": "a list in square brackets",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
}
_EXAMPLES = {
    "variables": 'Add a table such as [variables.R] with distribution = "normal", mean and std.',
    "evidence": "Head each one with [[evidence]], in two brackets.",
    "copulas": "Head each one with [[copulas]], in two brackets.",
    "distribution": 'Add one, such as distribution = "normal".',
    "command": 'Give each argument apart, as in ["ccx", "job"]; for a shell, ["sh", "-c", "..."].',
    "pairs": 'Write pairs = [["A", "B", 0.3]], with two brackets.',
    "truncate": "Write [low, high], with inf for an open end.",
    "sampling": "Write [analysis.sampling] on a line of its own, or sampling = {}.",
    "sensitivities": 'Name the parameters, as in ["depth"]. Distribution keys need no request.',
    "start_x": "Give each value by its variable's name, as in { R = 180 }.",
    "start_u": "Give each value by its variable's name, as in { R = -1 }.",
}
# Words of other tools, where the nearest spelling would mislead.
_OTHER_WORDS = {
    "iform": 'Did you mean "inverse-form"?',
    "inverse": 'Did you mean "inverse-form"?',
    "sizing": 'Did you mean "design"?',
    "sampling": 'Use "probability", or add a table [analysis.sampling] as a check.',
    "monte-carlo": 'Use "probability", or add a table [analysis.sampling] as a check.',
}


def validated(table: type[T], content: Any, prefix: Sequence[str] = ()) -> T:
    try:
        return table.model_validate(content)
    except ValidationError as error:
        faults = error.errors()
    # A misspelt key is also a missing one, and the spelling is the more useful news.
    fault = next((fault for fault in faults if fault["type"] == "extra_forbidden"), faults[0])
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in (*prefix, *fault["loc"]))
    raise BadKey(key[1:], _problem(table, fault))


def _problem(table: type[BaseModel], fault: Mapping[str, Any]) -> str:
    kind, place, given = fault["type"], fault["loc"], fault["input"]
    name = next((part for part in reversed(place) if isinstance(part, str)), "")
    if kind == "extra_forbidden":
        return f"unknown key. {_key_remedy(name, given, _table_at(table, place[:-1]))}"
    if kind == "missing" or (kind == "too_short" and name == "variables"):
        close = closest(name, given, cutoff=0.5) if name == "distribution" else None
        return f"missing. Is {close} a misspelling of it?" if close else f"missing. {_EXAMPLES.get(name, 'Add it.')}"
    shown = str(given).lower() if isinstance(given, bool) else repr(given)
    shown = shown if len(shown) < 60 else f"{shown[:60]}…"
    own_keys = VariableTable.model_fields
    if (
        place[:1] == ("variables",)
        and len(place) == 3
        and name not in own_keys
        and (close := closest(name, own_keys, cutoff=0.75))
    ):
        return f"unknown key. Did you mean {close}?"
    if kind == "literal_error":
        words = fault["ctx"]["expected"].replace("'", '"')
        close = closest(str(given), words.split('"')[1::2])
        hint = _OTHER_WORDS.get(str(given)) if name == "method" else None
        hint = hint or (close and f'Did you mean "{close}"?')
        return " ".join(filter(None, (f"{shown} is not known.", hint, f"Use {words}.")))
    if kind in _EXPECTED:
        return f"{shown} will not do. Give {_EXPECTED[kind]}. {_example(place, name, given)}".strip()
    reason = (
        fault["msg"].removeprefix("Value error, ").replace("Input should", "it must").replace(" after validation", "")
    )
    return f"{shown} will not do: {reason[0].lower()}{reason[1:]}."


def _example(place: Sequence[Any], name: str, given: Any) -> str:
    if len(place) == 2 and place[0] in ("variables", "derived"):
        return "Put a constant under [parameters]."
    if len(place) == 2 and place[0] == "parameters":
        return "To vary it, list its values under [sweep.grid]." if isinstance(given, list) else ""
    return _EXAMPLES.get(name, "")


def _key_remedy(name: str, given: Any, table: type[BaseModel]) -> str:
    known = list(table.model_fields)
    if table is Range and name == "step":
        return "Give num, the number of values, in its place."
    if longer := [key for key in known if name in key.split("_")]:
        return f"Did you mean {' or '.join(longer)}?"
    if close := closest(name, known, cutoff=0.75):
        return f"Did you mean {close}?"
    if table is SweepTable and isinstance(given, list | Mapping):
        return "Values to sweep belong under [sweep.grid]."
    for home, other in _HOMES.items():
        if name in other.model_fields:
            return f"It belongs under [{home}]."
    if name in StudyFile.model_fields:
        return "It belongs at the top of the file, before the first table."
    close = closest(name, known)
    return f"Did you mean {close}?" if close else f"The keys here are {', '.join(known)}."


def _table_at(table: type[BaseModel], place: Sequence[Any]) -> type[BaseModel]:
    for part in place:
        if part in table.model_fields:
            table = _table_in(table.model_fields[part].annotation) or table
    return table


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
