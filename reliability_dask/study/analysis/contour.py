"""The keys of contours and extreme responses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.study.schema.common import Table

if TYPE_CHECKING:
    from reliability_dask.study.analysis.table import AnalysisTable


class ContourKeys(Table):
    pass


def settings(table: "AnalysisTable", swept: Sequence[str]) -> dict[str, Any]:
    return {}
