"""The keys of [report]."""

from typing import Annotated

from pydantic import BeforeValidator

from reliability_dask.study.schema.common import NUMBER_OR_TEXT, Table, Text


class ReportTable(Table):
    """Shown in the block that a report is signed in."""

    project: Text | None = None
    author: Text | None = None
    checker: Text | None = None
    revision: Annotated[Text, BeforeValidator(str), NUMBER_OR_TEXT] | None = None
