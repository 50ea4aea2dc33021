"""The keys of [report]."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from reliability_dask.core.keys import NUMBER_OR_TEXT, Table, Text, Texts, key


def _revision(value: Any) -> str:
    if isinstance(value, bool | list | dict):
        raise ValueError('give a number, a date or a text, such as 2 or "B"')
    return str(value)


class ReportTable(Table):
    """What the page says besides the results."""

    project: Text | None = None
    author: Text | None = None
    checker: Text | None = None
    revision: Annotated[Text, BeforeValidator(_revision), NUMBER_OR_TEXT] | None = None
    reference_period: Text | None = key('The period that the loads, and so the answer, refer to: "50 years"')
    assumptions: Texts = key("What the analysis takes for granted", [])
    figure: Text | None = key("A PNG, JPEG or SVG file, such as a sketch of the structure")
    listings: Annotated[Texts, Field(max_length=20)] = key("Text files to print in full, such as the model's", [])
