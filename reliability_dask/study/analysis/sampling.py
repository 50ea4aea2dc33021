"""The keys of sampling."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from reliability_dask.records.errors import BadKey
from reliability_dask.records.sampling import SamplingSettings
from reliability_dask.study.schema.common import Count, Fraction, Natural, Table, key

if TYPE_CHECKING:
    from reliability_dask.study.analysis.table import AnalysisTable


class SamplingTable(Table):
    cov: Fraction = key("Stop at this coefficient of variation", 0.1)
    max_evaluations: Count = 5000
    seed: Natural = 0
    surrogate: bool | None = key('Whether a surrogate may assist; by default only for method = "probability"')


class SamplingKeys(Table):
    sampling: SamplingTable | None = key('The aim of method = "probability", or a check after another method')


def settings(table: "AnalysisTable", swept: Sequence[str]) -> dict[str, Any]:
    is_method = table.traits.is_sampled
    if is_method and table.sensitivities:
        remedy = "Remove this key, and sweep the parameter: the cases share their runs."
        raise BadKey("analysis.sensitivities", f"probability differentiates by the distributions' keys alone. {remedy}")
    if table.sampling is None and not is_method:
        return {"sampling": None}
    given = (table.sampling or SamplingTable()).model_dump(exclude_none=True)
    return {"sampling": SamplingSettings(**{"surrogate": is_method, **given})}
