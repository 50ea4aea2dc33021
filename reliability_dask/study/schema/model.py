"""The keys of [model]."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from reliability_dask.core.keys import (
    NUMBER_OR_TEXT,
    Encoding,
    Expressions,
    Natural,
    Table,
    Text,
    Texts,
    Word,
    key,
    respelt,
)
from reliability_dask.study.schema.units import to_seconds


def _column(value: Any) -> int | str:
    if type(value) in (int, float) and value >= 1 and float(value).is_integer():
        return int(value)
    if isinstance(value, str) and value.strip():
        return value.strip()
    raise ValueError("give the column's number, which counts from 1, or its header in quotes")


def _delimiters(value: Any) -> list[str]:
    if isinstance(value, list) and len(value) == 2 and all(isinstance(v, str) and v.split() == [v] for v in value):
        return value
    raise ValueError('give what opens and what closes a placeholder, without spaces, as in ["<<", ">>"]')


def _gradients(value: Any) -> bool | dict[str, str]:
    if isinstance(value, bool) or (isinstance(value, dict) and all(isinstance(v, str) for v in value.values())):
        return value
    raise ValueError('name the output that holds each one\'s derivatives, as in { tip = "dtip" }')


def _sign_tables(value: Any) -> Any:
    """One item needs no list around it, and a bare pattern no table."""
    items = [value] if isinstance(value, str | dict) else value
    return (
        [{"pattern": item} if isinstance(item, str) else item for item in items] if isinstance(items, list) else items
    )


class OutputTable(Table):
    """Either pattern or column."""

    file: Text = Field(description='A file in the evaluation\'s folder, "stdout" or "stderr"')
    pattern: str | None = key("A regular expression, whose group is the value")
    all: bool = key("Every match, or every table, as one array", False)
    last: bool = key("The last of several matches or tables", False)
    after: str | None = key("A regular expression for the line above a table")
    until: str | None = key("A regular expression for the line below a table, where its end is in doubt")
    empty: float | None = key("The value of a table that has no rows")
    column: Annotated[Any, BeforeValidator(_column), NUMBER_OR_TEXT] = key("Its number, from 1, or its header")


class SignTable(Table):
    file: Text | None = key("A file in the evaluation's folder; by default, the log")
    pattern: str = Field(description="A regular expression")


_SIGN = {"anyOf": [{"type": "string"}, SignTable.model_json_schema()]}
Signs = Annotated[
    list[SignTable],
    BeforeValidator(_sign_tables),
    WithJsonSchema({"anyOf": [{"type": "array", "items": _SIGN}, *_SIGN["anyOf"]]}),
]
Gradients = Annotated[
    Any,
    BeforeValidator(_gradients),
    WithJsonSchema({"type": ["boolean", "object"], "additionalProperties": {"type": "string"}}),
]
Command = Annotated[list[Text], Field(min_length=1)]
Seconds = Annotated[float, BeforeValidator(to_seconds), NUMBER_OR_TEXT]


class StepTable(Table):
    command: Command = Field(description="Arguments, run without a shell")
    timeout: Seconds | None = key("In place of the model's")
    require: Signs = key("What this step's log, or a file after it, must contain", [])
    reject: Signs = key("What this step's log, or a file after it, must not contain", [])
    depends: Texts = key("Further files whose change means another step", [])


class ModelTable(Table):
    """Exactly one of expression, python, command, steps and offline."""

    expression: Expressions = key("g itself, or a table of named limit states")
    python: Annotated[Any, WithJsonSchema({"type": "string"})] = key('"file.py:function" or "package.module:function"')
    command: Command | None = key("Arguments, run without a shell")
    steps: Annotated[list[StepTable], Field(min_length=1)] | None = key("Several commands, run in order in one folder")
    offline: Annotated[Text, Field(min_length=1)] | None = key("A folder, through which somebody else gets the runs")
    vectorised: bool = key("The Python function is cheap and takes arrays, a value a point", False)
    limit_state: Expressions = key("g from outputs, variables and parameters; a table of them is a system")
    system: Annotated[Literal["series", "parallel"], Word] = key("How a table of limit states combines", "series")
    inputs: Texts | None = key("The variables and parameters that the model reads")
    templates: dict[Text, Text] = key("File to write = its Jinja template", {})
    delimiters: Annotated[list[str], BeforeValidator(_delimiters)] | None = key('In place of ["{{", "}}"]')
    files: Texts = key("Copied into each evaluation's folder", [])
    outputs: dict[str, OutputTable] = key("How to find each output; without it, outputs.json is read", {})
    decimal: Literal[".", ","] | None = key("The solver's decimal mark, which settles numbers such as 1,250")
    encoding: Encoding | None = key('Of a solver that writes in another encoding than UTF-8: "cp1252"')
    protocol: Annotated[Literal["files", "dakota"], Word] = key("How a command gets its inputs", "files")
    responses: Texts = key("The names of a Dakota driver's functions, in order", [])
    gradients: Gradients = key("Output = the array of its derivatives; true asks a Dakota driver for them", False)
    require: Signs = key("What the log, or a file, must contain", [])
    reject: Signs = key("What the log, or a file, must not contain", [])
    collapse: Signs = key("What says that the structure has failed, with no value for g", [])
    transient: Signs = key("What says that the run should be tried again later, such as a licence message", [])
    timeout: Seconds | None = key('Seconds, or "90m"')
    retries: Natural | None = key("Further tries of a failed evaluation")
    depends: Texts = key("Further files whose change means another model", [])
    version: Annotated[str, BeforeValidator(str), NUMBER_OR_TEXT] | None = key("A change means another model")
    keep: Annotated[Literal["failed", "all", "none"], Word] = key("Which evaluations' folders stay", "failed")

    @model_validator(mode="before")
    @classmethod
    def _in_british_spelling(cls, given: Any) -> Any:
        return respelt(given, {"vectorized": "vectorised"})
