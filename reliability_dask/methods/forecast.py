"""What a study is likely to cost, before it is run. The ranges span the usual smooth problems."""

import math
from dataclasses import dataclass

from reliability_dask.methods.auto.stencil import CENTRAL, FORWARD, FULL, rows_of
from reliability_dask.records.case import Case


@dataclass(frozen=True)
class Forecast:
    rounds: tuple[int, int]
    evaluations: tuple[int, int]


def forecast(case: Case, cases: int, width: int, *, warm_start: bool) -> Forecast:
    share = max(1, width // cases) if case.analysis.speculate else 1
    ranges = [_batches(case, share, hard=hard) for hard in (False, True)]
    low, high = (cases * sum(batches) for batches in ranges)
    if warm_start and case.analysis.search == "auto" and not case.analysis.sampling:
        low = min(low, sum(ranges[0]) + (cases - 1) * rows_of(FORWARD, _size(case)))  # one gradient may do for a case
    alone = [sum(math.ceil(batch / width) for batch in batches) for batches in ranges]
    return Forecast((max(alone[0], math.ceil(low / width)), max(alone[1], math.ceil(high / width))), (low, high))


def _size(case: Case) -> int:
    return max(1, sum(variable.name in case.model_inputs for variable in case.variables))


def _batches(case: Case, share: int, *, hard: bool) -> list[int]:
    settings, size = case.analysis, _size(case)
    repeats = len(case.limit_states) * (2 if settings.method == "design" else 1)
    if settings.search != "auto":
        stencil = rows_of(FORWARD if settings.differences == "forward" else CENTRAL, size)
        batches = [stencil] * (12 if hard else 4) + [size * (size - 1)] * (settings.method == "sorm")
    else:
        stencil = math.ceil(rows_of(FORWARD, size) / share) * share
        filled = min(stencil, 7 * rows_of(FULL, size) + 24)
        batches = [filled] * 6 if hard else [filled, rows_of(FORWARD, size)]
        idle = sum(batches) - len(batches) * rows_of(FORWARD, size)
        batches += [max(0, (4 * size + 30 if hard else 2 * size + 17) - idle)] * settings.verify
        batches += [rows_of(FULL, size)] * (settings.method == "sorm" and rows_of(FULL, size) > share)
    sampled = (
        [min(settings.sampling.max_evaluations, round((30 if hard else 4) / settings.sampling.cov**2))]
        if settings.sampling
        else []
    )
    return batches * repeats + sampled
