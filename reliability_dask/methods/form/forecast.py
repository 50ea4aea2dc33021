"""What FORM is likely to cost, before it is run. The two ends span the usual smooth problems."""

import math

from reliability_dask.core.method import method_named
from reliability_dask.numerics.differences.stencil import CENTRAL, FORWARD, FULL, rows_of
from reliability_dask.records.inputs.case import Case

TEXTBOOK_STEPS = (4, 12)  # iterations on an easy problem, and on a hard one
HARD_STEPS = 26  # stencils of the default search in a narrow valley, or with several design points to follow
MOST_STENCILS = 7  # that one round can use


def batches(case: Case, width: int, *, hard: bool, with_hessian: bool) -> list[int]:
    settings, size = case.analysis, max(1, sum(variable.name in case.model_inputs for variable in case.variables))
    gradient, hessian = 1 if case.has_gradients else rows_of(FORWARD, size), rows_of(FULL, size)
    if settings.search != "auto":
        stencil = gradient if case.has_gradients or settings.differences == "forward" else rows_of(CENTRAL, size)
        search = [stencil] * TEXTBOOK_STEPS[hard] + [size * (size - 1)] * with_hessian
    else:  # idle slots are filled, as far as there is anything to fill them with
        filled = min(math.ceil((gradient + 2 * hard) / width) * width, MOST_STENCILS * hessian)
        search = [filled] * HARD_STEPS if hard else [gradient, min(gradient, 2)]
        search += [hessian] * (with_hessian and hessian > width)
    sampled = method_named("probability").forecast(case, width, hard=hard) if settings.estimate else []
    return search * len(case.limit_states) + sampled
