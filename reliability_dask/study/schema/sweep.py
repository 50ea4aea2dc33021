"""The keys of [sweep]."""

from typing import Annotated, Any, Literal

from pydantic import WithJsonSchema

from reliability_dask.core.keys import Count, Encoding, Table, Text, Texts, Word, key


class Range(Table):
    start: float
    stop: float
    num: Count
    spacing: Annotated[Literal["linear", "log"], Word] = "linear"


class SweepTable(Table):
    table: Text | None = key("A .csv or .xlsx file with one case a row")
    sheet: str | None = key("Of a workbook with several tables")
    decimal: Literal[".", ","] | None = key("Settles numbers such as 1,250")
    encoding: Encoding | None = key('Of a CSV file in a code page: "cp1251"')
    carry: Texts = key("Columns to pass through to the results", [])
    grid: dict[str, Annotated[Any, WithJsonSchema({"type": ["array", "object"]})]] = key(
        "Key = a list, or { start, stop, num }", {}
    )
    weight: Text | None = key("For calibration: the column or parameter that weighs the cases")
    warm_start: bool = key("Start from solved neighbours", True)
