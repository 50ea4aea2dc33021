"""The keys of [variables] and [correlation]."""

from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, WithJsonSchema

from reliability_dask.probability.catalogue import FAMILIES
from reliability_dask.study.schema.common import Ends, Fraction, Table, Word, key


def _with_family_keys(schema: dict[str, Any]) -> None:
    """So that an editor offers them. Which of them go together is for the family to say."""
    keys = (name for _, forms in FAMILIES.values() for form in forms for name in form)
    schema["properties"] |= {name: {"type": "number"} for name in keys}


class VariableTable(Table):
    """A distribution and its keys, such as mean with std or cov."""

    model_config = ConfigDict(extra="allow", json_schema_extra=_with_family_keys)
    __pydantic_extra__: dict[str, float]
    distribution: Annotated[Any, WithJsonSchema({"type": "string"})] = Field(
        description=f"{', '.join(FAMILIES)} or scipy.NAME", examples=list(FAMILIES)
    )
    truncate: Ends | None = key("[low, high]; the other keys describe it before truncation")
    characteristic_fractile: Fraction | None = key("For its partial factor")


class CorrelationTable(Table):
    pairs: list[list[Any]] | None = key('[["A", "B", 0.3], ...]')
    matrix: list[list[float]] | None = key("In the variables' order")
    kind: Annotated[Literal["pearson", "spearman", "normal"], Word] = key(
        '"normal" is already in normal space', "pearson"
    )
