"""The keys of [variables], [correlation] and [[copulas]]."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, WithJsonSchema

from reliability_dask.core.keys import NUMBER_OR_TEXT, Encoding, Positive, Table, Text, Word, key
from reliability_dask.distributions.marginals.forms import EXTREMES, FAMILIES, LISTS
from reliability_dask.records.distributions import CopulaFamily

_NUMBER_OR_LIST = WithJsonSchema({"type": ["number", "string", "array"]})
_FILE_OR_LIST = WithJsonSchema({"type": ["string", "array"]})
_NUMBERS = WithJsonSchema({"type": ["number", "array"], "items": {"type": "number"}})
_Listed = BeforeValidator(lambda given: given if isinstance(given, list) else [given])
_OTHER_WORDS = {"normal": "gaussian", "t": "student", "student-t": "student", "matérn": "matern"}
_Named = BeforeValidator(lambda word: _OTHER_WORDS.get(word, word) if isinstance(word, str) else word)


def _with_family_keys(schema: dict[str, Any]) -> None:
    """So that an editor offers them. Which of them go together is for the family to say."""
    keys = (*(name for _, forms in FAMILIES.values() for form in forms for name in form), "characteristic", *EXTREMES)
    schema["properties"] |= {name: {"type": "array" if name in LISTS else ["number", "string"]} for name in keys}


def _number_or_expression(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError("give a finite number, or an expression in quotes")
    return float(value)


def _end(value: Any) -> Any:
    return value if value in (math.inf, -math.inf) else _number_or_expression(value)


def _one_or_several(value: Any) -> Any:
    return [*map(_number_or_expression, value)] if isinstance(value, list) and value else _number_or_expression(value)


Number = Annotated[Any, AfterValidator(_number_or_expression), NUMBER_OR_TEXT]
Numbers = Annotated[Any, AfterValidator(_one_or_several), _NUMBER_OR_LIST]
Ends = Annotated[list[Annotated[Any, AfterValidator(_end), NUMBER_OR_TEXT]], Field(min_length=2, max_length=2)]


class FileKeys(Table):
    """How a table is read."""

    sheet: str | None = key("Of a workbook with several tables")
    decimal: Literal[".", ","] | None = key("Settles numbers such as 1,250")
    encoding: Encoding | None = key('Of a CSV file in a code page: "cp1251"')


class FieldTable(FileKeys):
    points: Annotated[Any, _FILE_OR_LIST] = Field(description="A table, or a list of coordinates or of rows of them")
    correlation: Annotated[Literal["exponential", "gaussian", "matern"], _Named, Word] = key(
        "Of the underlying normal field", "exponential"
    )
    length: Numbers = Field(description="The correlation length, or one for each coordinate")
    variance: Annotated[float, Field(gt=0, le=1)] = key("The share that the Karhunen–Loève terms keep", 0.95)
    columns: Annotated[list[str], Field(min_length=1, max_length=3)] | None = key("The table's coordinates")


class VariableTable(FileKeys):
    """A distribution and its keys, such as mean with std or cov. A key may be an expression."""

    model_config = ConfigDict(extra="allow", json_schema_extra=_with_family_keys)
    __pydantic_extra__: dict[str, Numbers]
    distribution: Annotated[Any, WithJsonSchema({"type": "string"})] = Field(
        description=f"{', '.join(FAMILIES)} or scipy.NAME", examples=list(FAMILIES)
    )
    truncate: Ends | None = key("[low, high]; the other keys describe it before truncation")
    characteristic_fractile: Number = key("Of its characteristic value, and for its partial factor")
    unit: Text = key("Shown beside it", "")
    description: Text = key("Shown beside it", "")
    source: Text = key("Where its distribution comes from, for the report", "")
    data: Annotated[Any, _FILE_OR_LIST] = key("A table or a list of values to fit it to, or a hazard curve")
    column: Annotated[Any, WithJsonSchema({"type": ["string", "integer"]})] = key("Of the data: a header, or from 1")
    missing: Annotated[list[float], _Listed, _NUMBERS] = key("Values that mark a gap in the data: [99, -999]", [])
    predictive: bool = key("Allow for the size of the sample", True)
    renewed: Positive | None = key("With [time]: it takes a new, independent value after each such period")
    field: FieldTable | None = key("Makes it a random field, with a value at each point")


class CorrelationTable(Table):
    pairs: list[list[Any]] | None = key('[["A", "B", 0.3], ...]')
    matrix: list[list[float]] | None = key("In the variables' order")
    kind: Annotated[Literal["pearson", "spearman", "normal"], Word] = key(
        '"normal" is already in normal space', "pearson"
    )


class CopulaTable(Table):
    variables: list[str] = Field(description="Two names; the second is conditional on the first")
    family: Annotated[CopulaFamily, _Named, Word]
    tau: Number = Field(description="Kendall's")
    df: Number = key("The degrees of freedom of Student's copula")
