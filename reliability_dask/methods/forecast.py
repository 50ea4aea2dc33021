"""What a study is likely to cost, before it is run. The ranges span the usual smooth problems."""

import math
from dataclasses import dataclass

from reliability_dask.methods.derivatives.stencil import CENTRAL, FORWARD, FULL, rows_of
from reliability_dask.methods.sampling import forecast as sampling
from reliability_dask.records.case import Case

TEXTBOOK_STEPS = (4, 12)  # iterations on an easy problem, and on a hard one
HARD_STEPS = 26  # stencils of the default search in a narrow valley, or with several design points to follow
MOST_STENCILS, MOST_RIDERS = 7, 100  # that one round can use


@dataclass(frozen=True)
class Forecast:
    rounds: tuple[int, int]
    evaluations: tuple[int, int]


def forecast(case: Case, cases: int, width: int, *, warm_start: bool) -> Forecast:
    if not case.has_response:
        return Forecast((0, 0), (0, 0))
    share = max(1, width // cases) if case.analysis.speculate else 1
    ranges = [_batches(case, share, hard=hard) for hard in (False, True)]
    low, high = (cases * sum(batches) for batches in ranges)
    if (
        warm_start
        and case.analysis.search == "auto"
        and not (case.analysis.sampling or case.analysis.traits.is_sampled)
    ):
        low = min(low, sum(ranges[0]) + (cases - 1) * rows_of(FORWARD, _size(case)))  # one gradient may do for a case
    alone = [sum(math.ceil(batch / width) for batch in batches) for batches in ranges]
    return Forecast((max(alone[0], math.ceil(low / width)), max(alone[1], math.ceil(high / width))), (low, high))


def _size(case: Case) -> int:
    return max(1, sum(variable.name in case.model_inputs for variable in case.variables))


def _batches(case: Case, share: int, *, hard: bool) -> list[int]:
    settings = case.analysis
    sampled = sampling.batches(case, share, hard=hard) if settings.sampling or settings.traits.is_sampled else []
    if settings.traits.is_sampled:
        return sampled
    search = _default_search(case, share, hard=hard) if settings.search == "auto" else _textbook(case, hard=hard)
    repeats = len(case.limit_states) * (2 if settings.traits.has_sizes else 1)
    return [settings.points] * (settings.traits.has_states) + search * repeats + sampled


def _textbook(case: Case, *, hard: bool) -> list[int]:
    settings, size = case.analysis, _size(case)
    stencil = 1 if case.has_gradients else rows_of(FORWARD if settings.differences == "forward" else CENTRAL, size)
    return [stencil] * TEXTBOOK_STEPS[hard] + [size * (size - 1)] * (settings.traits.is_second_order)


def _default_search(case: Case, share: int, *, hard: bool) -> list[int]:
    """Idle slots are filled, as far as there is anything to fill them with."""
    settings, size = case.analysis, _size(case)
    gradient, hessian = 1 if case.has_gradients else rows_of(FORWARD, size), rows_of(FULL, size)
    filled = min(math.ceil((gradient + 2 * hard) / share) * share, MOST_STENCILS * hessian + MOST_RIDERS)
    batches = [filled] * HARD_STEPS if hard else [filled, min(gradient, 2)]
    idle = sum(batches) - len(batches) * gradient
    batches += [max(0, 5 * size + 30 if hard else size + 4 - idle)] * settings.verify
    return batches + [hessian] * (settings.traits.is_second_order and hessian > share)
