"""The keys of a study file. The JSON Schema for editors is generated from these classes."""

import math
import os
import sys
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from reliability_dask.probability.catalogue import FAMILIES
from reliability_dask.study.units import to_bytes, to_seconds, walltime_seconds


def plain(value: Any) -> Any:
    """A mapping from Python may hold tuples, paths, arrays and NumPy's numbers."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        return math.inf  # which is refused as any other number that is not finite
    return value.tolist() if hasattr(value, "tolist") else value


def _no_null(text: str) -> str:
    if "\0" in text:
        raise ValueError("it has a null character. Remove that")
    return text


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('give the name of a text encoding, such as "cp1251" or "shift_jis"') from None
    return name


def _tolerance(value: Any) -> Any:
    if value is False or (type(value) in (int, float) and 0 < value < math.inf):
        return value if value is False else float(value)
    raise ValueError("give a positive number, or false to drop this test")


_NUMBER_OR_TEXT = WithJsonSchema({"type": ["number", "string"]})
Word = BeforeValidator(lambda value: value.strip().lower().replace("_", "-") if isinstance(value, str) else value)
Whole = BeforeValidator(lambda value: int(value) if isinstance(value, float) and value.is_integer() else value)
Positive = Annotated[float, Field(gt=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1), Whole]
Natural = Annotated[int, Field(ge=0), Whole]
Text = Annotated[str, AfterValidator(_no_null)]
Texts = Annotated[
    list[Text],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    WithJsonSchema({"type": ["array", "string"], "items": {"type": "string"}}),
]
Tolerance = Annotated[
    Any, BeforeValidator(_tolerance), WithJsonSchema({"anyOf": [{"type": "number"}, {"const": False}]})
]
Ends = Annotated[list[Annotated[float, Field(allow_inf_nan=True)]], Field(min_length=2, max_length=2)]
Expressions = Annotated[Any, WithJsonSchema({"type": ["string", "object"], "additionalProperties": {"type": "string"}})]


def _key(description: str, default: Any = None) -> Any:
    return Field(default, description=description)


def _with_family_keys(schema: dict[str, Any]) -> None:
    """So that an editor offers them. Which of them go together is for the family to say."""
    keys = (key for _, forms in FAMILIES.values() for form in forms for key in form)
    schema["properties"] |= {key: {"type": "number"} for key in keys}


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


class VariableTable(Table):
    """A distribution and its keys, such as mean with std or cov."""

    model_config = ConfigDict(extra="allow", json_schema_extra=_with_family_keys)
    __pydantic_extra__: dict[str, float]
    distribution: Annotated[Any, WithJsonSchema({"type": "string"})] = Field(
        description=f"{', '.join(FAMILIES)} or scipy.NAME", examples=list(FAMILIES)
    )
    truncate: Ends | None = _key("[low, high]; the other keys describe it before truncation")
    characteristic_fractile: Fraction | None = _key("For its partial factor")


class CorrelationTable(Table):
    pairs: list[list[Any]] | None = _key('[["A", "B", 0.3], ...]')
    matrix: list[list[float]] | None = _key("In the variables' order")
    kind: Annotated[Literal["pearson", "spearman", "normal"], Word] = _key(
        '"normal" is already in normal space', "pearson"
    )


class OutputTable(Table):
    file: Text = Field(description='A file in the evaluation\'s folder, "stdout" or "stderr"')
    pattern: str = Field(description="A regular expression; the last match's group is the value")


class ModelTable(Table):
    """Exactly one of expression, python and command."""

    expression: Expressions = _key("g itself, or a table of named limit states")
    python: Annotated[Any, WithJsonSchema({"type": "string"})] = _key('"file.py:function" or "package.module:function"')
    command: Annotated[list[Text], Field(min_length=1)] | None = _key("Arguments, run without a shell")
    limit_state: Expressions = _key("g from outputs, variables and parameters; a table of them is a system")
    system: Annotated[Literal["series", "parallel"], Word] = _key("How a table of limit states combines", "series")
    inputs: Texts | None = _key("The variables and parameters that the model reads")
    templates: dict[Text, Text] = _key("File to write = its Jinja template", {})
    files: Texts = _key("Copied into each evaluation's folder", [])
    outputs: dict[str, OutputTable] = _key("How to find each output; without it, outputs.json is read", {})
    protocol: Annotated[Literal["files", "dakota"], Word] = _key("How a command gets its inputs", "files")
    responses: Texts = _key("The names of a Dakota driver's functions, in order", [])
    require: Texts = _key("Patterns that the log must contain", [])
    reject: Texts = _key("Patterns that the log must not contain", [])
    timeout: Annotated[float, BeforeValidator(to_seconds), _NUMBER_OR_TEXT] | None = _key('Seconds, or "90m"')
    retries: Natural | None = _key("Further tries of a failed evaluation")
    depends: Texts = _key("Further files whose change means another model", [])
    version: Annotated[str, BeforeValidator(str), _NUMBER_OR_TEXT] | None = _key("A change means another model")
    keep: Annotated[Literal["failed", "all", "none"], Word] = _key("Which evaluations' folders stay", "failed")


class SamplingTable(Table):
    cov: Fraction = _key("Stop at this coefficient of variation", 0.1)
    max_evaluations: Count = 5000
    seed: Natural = 0


class AnalysisTable(Table):
    method: Annotated[Literal["form", "sorm", "inverse-form", "design"], Word] = "form"
    search: Annotated[Literal["auto", "hlrf", "amv"], Word] = _key("The last two are the textbook iterations", "auto")
    target_beta: Annotated[float, Field(ge=-37, le=37)] | None = _key("For inverse-form and design")
    target_probability: Fraction | None = _key("In place of target_beta")
    solve_for: str | None = _key("For design: a parameter, or VARIABLE.key")
    bounds: Annotated[list[float], Field(min_length=2, max_length=2)] | None = _key("For design: [low, high]")
    choices: Annotated[list[float], Field(min_length=1)] | None = _key("For design: the first that passes is chosen")
    tolerance_u: Tolerance = _key("In standard normal space; false drops it")
    tolerance_beta: Tolerance = _key("false drops it")
    tolerance_gradient: Tolerance = _key("false drops it")
    step: Annotated[float, Field(gt=0, le=2)] | None = _key("Of the differences, in standard normal space")
    differences: Annotated[Literal["forward", "central"], Word] | None = None
    start_x: dict[str, float] | None = _key("By variable name; the others start at their medians")
    start_u: dict[str, Annotated[float, Field(ge=-37, le=37)]] | None = _key("As start_x, in standard normal space")
    max_iterations: Count = _key("For one case; raising it continues a stopped one", 100)
    max_evaluations: Count | None = _key("For one case; raising it continues a stopped one")
    speculate: bool = _key("false spends no evaluation only to save time", True)
    verify: bool = _key("Look for a saddle and for a nearer design point", True)
    design_points: Annotated[Literal["nearest", "all"], Word] = "nearest"
    sensitivities: Texts = _key("Parameters inside the model to differentiate β by, at one more round", [])
    sampling: SamplingTable | None = _key("Check the failure probability by sampling")


class Range(Table):
    start: float
    stop: float
    num: Count
    spacing: Annotated[Literal["linear", "log"], Word] = "linear"


class SweepTable(Table):
    table: Text | None = _key("A .csv or .xlsx file with one case a row")
    sheet: str | None = _key("Of a workbook with several tables")
    decimal: Literal[".", ","] | None = _key("Settles numbers such as 1,250")
    encoding: Annotated[str, AfterValidator(_encoding)] | None = _key('Of a CSV file in a code page: "cp1251"')
    carry: Texts = _key("Columns to pass through to the results", [])
    grid: dict[str, Annotated[Any, WithJsonSchema({"type": ["array", "object"]})]] = _key(
        "Key = a list, or { start, stop, num }", {}
    )
    warm_start: bool = _key("Start from solved neighbours", True)


class ClusterTable(Table):
    kind: Annotated[Literal["local", "slurm", "pbs", "sge", "lsf"], Word] = "local"
    mode: Annotated[Literal["allocation", "jobs"], Word] | None = _key("One job for all, or a job for each worker")
    workers: Annotated[int, Field(ge=1, le=100_000), Whole] | None = _key("Evaluations at once")
    cores: Count = _key("For one evaluation", 1)
    memory: Annotated[int, BeforeValidator(to_bytes), _NUMBER_OR_TEXT] | None = _key('For one evaluation: "8GB"')
    walltime: Annotated[float, BeforeValidator(walltime_seconds), _NUMBER_OR_TEXT] | None = _key('"24:00:00"')
    queue: str | None = None
    account: str | None = None
    setup: Texts = _key("Shell lines to run first in each job", [])
    directives: Texts = _key("Further options for the batch system", [])
    interface: str | None = _key('The network between nodes, such as "ib0"')
    scratch: str | None = _key('A node-local folder for evaluations, such as "$TMPDIR"')
    max_jobs: Count = _key("How many jobs one submit may lead to", 100)


class StudyFile(Table):
    """A reliability-dask study."""

    model_config = ConfigDict(json_schema_extra={"$schema": "https://json-schema.org/draft/2020-12/schema"})

    name: str | None = _key("The store is NAME.zarr; by default, the file's own name")
    description: str = _key("Shown in the report", "")
    variables: Annotated[dict[str, VariableTable], Field(min_length=1)]
    parameters: dict[str, float] = _key("Constants, which a sweep can vary", {})
    correlation: CorrelationTable | None = None
    model: ModelTable
    analysis: AnalysisTable = AnalysisTable()
    sweep: SweepTable = SweepTable()
    cluster: ClusterTable = ClusterTable()
