"""The keys of [report]."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from reliability_dask.core.keys import NUMBER_OR_TEXT, Table, Text


def _revision(value: Any) -> str:
    if isinstance(value, bool | list | dict):
        raise ValueError('give a number, a date or a text, such as 2 or "B"')
    return str(value)


class ReportTable(Table):
    """Shown in the block that a report is signed in."""

    project: Text | None = None
    author: Text | None = None
    checker: Text | None = None
    revision: Annotated[Text, BeforeValidator(_revision), NUMBER_OR_TEXT] | None = None
