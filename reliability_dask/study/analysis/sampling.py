"""The keys of sampling."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.records.sampling import SamplingSettings
from reliability_dask.study.schema.common import Count, Fraction, Natural, Table, key

if TYPE_CHECKING:
    from reliability_dask.study.analysis.table import AnalysisTable


class SamplingTable(Table):
    cov: Fraction = key("Stop at this coefficient of variation", 0.1)
    max_evaluations: Count = 5000
    seed: Natural = 0


class SamplingKeys(Table):
    sampling: SamplingTable | None = key("Check the failure probability by sampling")


def settings(table: "AnalysisTable", swept: Sequence[str]) -> dict[str, Any]:
    return {"sampling": table.sampling and SamplingSettings(**table.sampling.model_dump())}
