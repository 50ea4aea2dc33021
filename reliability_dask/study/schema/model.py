"""The keys of [model]."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from reliability_dask.study.schema.common import NUMBER_OR_TEXT, Expressions, Natural, Table, Text, Texts, Word, key
from reliability_dask.study.units import to_seconds


class OutputTable(Table):
    file: Text = Field(description='A file in the evaluation\'s folder, "stdout" or "stderr"')
    pattern: str = Field(description="A regular expression; the last match's group is the value")


class ModelTable(Table):
    """Exactly one of expression, python and command."""

    expression: Expressions = key("g itself, or a table of named limit states")
    python: Annotated[Any, WithJsonSchema({"type": "string"})] = key('"file.py:function" or "package.module:function"')
    command: Annotated[list[Text], Field(min_length=1)] | None = key("Arguments, run without a shell")
    limit_state: Expressions = key("g from outputs, variables and parameters; a table of them is a system")
    system: Annotated[Literal["series", "parallel"], Word] = key("How a table of limit states combines", "series")
    inputs: Texts | None = key("The variables and parameters that the model reads")
    templates: dict[Text, Text] = key("File to write = its Jinja template", {})
    files: Texts = key("Copied into each evaluation's folder", [])
    outputs: dict[str, OutputTable] = key("How to find each output; without it, outputs.json is read", {})
    protocol: Annotated[Literal["files", "dakota"], Word] = key("How a command gets its inputs", "files")
    responses: Texts = key("The names of a Dakota driver's functions, in order", [])
    require: Texts = key("Patterns that the log must contain", [])
    reject: Texts = key("Patterns that the log must not contain", [])
    timeout: Annotated[float, BeforeValidator(to_seconds), NUMBER_OR_TEXT] | None = key('Seconds, or "90m"')
    retries: Natural | None = key("Further tries of a failed evaluation")
    depends: Texts = key("Further files whose change means another model", [])
    version: Annotated[str, BeforeValidator(str), NUMBER_OR_TEXT] | None = key("A change means another model")
    keep: Annotated[Literal["failed", "all", "none"], Word] = key("Which evaluations' folders stay", "failed")
