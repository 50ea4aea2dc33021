"""Validation against the schema, with pydantic's findings put in words that say what to do."""

import typing
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from reliability_dask.records.errors import BadKey
from reliability_dask.records.spelling import closest, listed
from reliability_dask.study import schema

T = TypeVar("T", bound=BaseModel)

_HOMES: dict[str, type[BaseModel]] = {
    "model": schema.ModelTable,
    "analysis": schema.AnalysisTable,
    "sweep": schema.SweepTable,
    "cluster": schema.ClusterTable,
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
    "model": "Add a [model] table with one of expression, python and command.",
    "distribution": 'Add one, such as distribution = "normal".',
    "command": 'Give each argument apart, as in ["ccx", "job"]; for a shell, ["sh", "-c", "..."].',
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
    name = str(place[-1]) if place else ""
    if kind == "extra_forbidden":
        return f"unknown key. {_key_remedy(name, list(_table_at(table, place[:-1]).model_fields))}"
    if kind == "missing" or (kind == "too_short" and name == "variables"):
        close = closest(name, given) if name == "distribution" else None
        return f"missing. Is {close} a misspelling of it?" if close else f"missing. {_EXAMPLES.get(name, 'Add it.')}"
    shown = str(given).lower() if isinstance(given, bool) else repr(given)
    shown = shown if len(shown) < 60 else f"{shown[:60]}…"
    own_keys = schema.VariableTable.model_fields
    if place[:1] == ("variables",) and len(place) == 3 and name not in own_keys and (close := closest(name, own_keys)):
        return f"unknown key. Did you mean {close}?"
    if kind == "literal_error":
        words = fault["ctx"]["expected"].replace("'", '"')
        close = closest(str(given), words.split('"')[1::2])
        return f"{shown} is not known. " + (f'Did you mean "{close}"? ' if close else "") + f"Use {words}."
    if kind in _EXPECTED:
        is_constant = place[:1] == ("variables",) and len(place) == 2
        example = "Put a constant under [parameters]." if is_constant else _EXAMPLES.get(name, "")
        return f"{shown} will not do. Give {_EXPECTED[kind]}. {example}".strip()
    reason = (
        fault["msg"].removeprefix("Value error, ").replace("Input should", "it must").replace(" after validation", "")
    )
    return f"{shown} will not do: {reason[0].lower()}{reason[1:]}."


def _key_remedy(name: str, known: Sequence[str]) -> str:
    if close := closest(name, known, cutoff=0.75):
        return f"Did you mean {close}?"
    for home, table in _HOMES.items():
        if name in table.model_fields:
            return f"It belongs under [{home}]."
    if name in schema.StudyFile.model_fields:
        return "It belongs at the top of the file, before the first table."
    close = closest(name, known)
    return f"Did you mean {close}?" if close else f"The keys here are {listed(known)}."


def _table_at(table: type[BaseModel], place: Sequence[Any]) -> type[BaseModel]:
    for part in place:
        if part in table.model_fields:
            table = _table_in(table.model_fields[part].annotation) or table
    return table


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
