"""How the common keys read for this method."""

from typing import Any

from reliability_dask.records.errors import BadKey
from reliability_dask.records.methods.sampling import SamplingSettings
from reliability_dask.study.analysis.sampling import sampling_settings


def settings(table: Any) -> dict[str, Any]:
    if table.sensitivities:
        remedy = "Remove this key, and sweep the parameter: the cases share their runs."
        raise BadKey("analysis.sensitivities", f"probability differentiates by the distributions' keys alone. {remedy}")
    return {"sampling": sampling_settings(table.sampling, SamplingSettings())}
