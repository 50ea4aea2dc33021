"""The keys of sampling."""

from dataclasses import replace

from reliability_dask.core.keys import Fraction, Natural, Table, key
from reliability_dask.records.methods.sampling import SamplingSettings


class SamplingTable(Table):
    cov: Fraction | None = key('Stop at this coefficient of variation: 0.15, or 0.1 for method = "probability"')
    max_evaluations: Natural | None = key('1,000, or 5,000 where cov is given or method = "probability"; may be 0')
    seed: Natural = 0
    surrogate: bool = key("Whether a surrogate may assist", True)


def sampling_settings(table: SamplingTable | None, defaults: SamplingSettings) -> SamplingSettings:
    given = (table or SamplingTable()).model_dump(exclude_none=True)
    return replace(SamplingSettings() if "cov" in given else defaults, **given)
