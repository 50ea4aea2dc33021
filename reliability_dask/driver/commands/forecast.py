"""What a study is likely to cost, before it is run."""

import math
from dataclasses import dataclass

from reliability_dask.core.method import method_of
from reliability_dask.records.inputs.case import Case


@dataclass(frozen=True)
class Forecast:
    rounds: tuple[int, int]
    evaluations: tuple[int, int]


def forecast(case: Case, cases: int, width: int, *, warm_start: bool) -> Forecast:
    if not case.has_response or case.analysis.makes_no_runs:
        return Forecast((0, 0), (0, 0))
    cases = 1 if case.analysis.family else cases
    share, method = max(1, width // cases) if case.analysis.speculate else 1, method_of(case)
    easy, hard = (method.forecast(case, share, hard=hard) for hard in (False, True))
    low, high = cases * sum(easy), cases * sum(hard)
    if warm_start and case.analysis.search == "auto":  # one batch may do for each further case
        low = sum(easy) + (cases - 1) * min(easy)
    alone = [sum(math.ceil(batch / width) for batch in batches) for batches in (easy, hard)]
    return Forecast((max(alone[0], math.ceil(low / width)), max(alone[1], math.ceil(high / width))), (low, high))
