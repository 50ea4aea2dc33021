"""A design from start to result: the sizes, and then what any analysis adds to its design points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.core.method import Neighbour
from reliability_dask.core.problem import Problem
from reliability_dask.methods.design import iteration
from reliability_dask.methods.design.sizes import Sizes
from reliability_dask.methods.form import analysis
from reliability_dask.methods.form.findings import Goal
from reliability_dask.methods.probability.estimator import Estimator
from reliability_dask.methods.steps import stepped
from reliability_dask.records.result import Conclusion


def design(problem: Problem, neighbours: Sequence[Neighbour]) -> Asking[Conclusion]:
    case, quiet = problem.case, np.errstate(all="ignore")
    outcome = yield from stepped(
        quiet(lambda width: iteration.start(case, width, neighbours)),
        quiet(lambda state, values, width: iteration.advance(case, state, values, width)),
    )
    sized = problem if outcome.design is None else problem.at(Sizes(case).by_name(outcome.design))
    conclusion = yield from analysis.concluded(sized, Goal(), outcome.location)
    if outcome.design is not None and problem.settings.sampling:
        estimate = yield from Estimator(sized).run(analysis.design_points_of(sized, outcome.location))
        conclusion = analysis.with_estimate(conclusion, estimate)
    conclusion.result["warnings"] += outcome.warnings
    return replace(conclusion, result=conclusion.result | outcome.keys, memory=outcome.memory)
