"""A design from start to result: the sizes, and then what any analysis adds to its design points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from reliability_dask.methods import analysis, results
from reliability_dask.methods.design import iteration
from reliability_dask.methods.design.outcome import DesignOutcome
from reliability_dask.methods.design.sizes import Sizes
from reliability_dask.methods.design.state import Designing
from reliability_dask.methods.findings import Findings, Location
from reliability_dask.records.case import Case
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Conclusion
from reliability_dask.records.steps import Ask, Done, Iteration, Neighbour, Values, after


@plain
class AtDesign:
    outcome: DesignOutcome
    state: Any  # of the analysis there


def start(case: Case, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[Conclusion]:
    neighbours = () if analysis.is_pinned(case) else neighbours
    with np.errstate(all="ignore"):  # a local model may overflow far from its runs, and is then not believed
        step = iteration.start(case, analysis.search_width(case, width), neighbours)
    return _designing(case, step, width)


def restart(case: Case, iterations: Sequence[Iteration], width: int) -> Ask | Done[Conclusion]:
    """The iterations do not hold the sizes. The same steps from the start find their runs already made."""
    return start(case, width)


def advance(case: Case, state: Designing | AtDesign, values: Values, width: int) -> Ask | Done[Conclusion]:
    if isinstance(state, Designing):
        with np.errstate(all="ignore"):
            step = iteration.advance(case, state, values, analysis.search_width(case, width))
        return _designing(case, step, width)
    return _at_design(case, state.outcome, analysis.advance(_sized(case, state.outcome), state.state, values, width))


def _sized(case: Case, outcome: DesignOutcome) -> Case:
    return case if outcome.design is None else Sizes(case).at(outcome.design)


def _designing(case: Case, step: Ask | Done[DesignOutcome], width: int) -> Ask | Done[Conclusion]:
    if isinstance(step, Ask):
        return replace(step, batch=replace(step.batch, optional=None)) if analysis.is_pinned(case) else step
    outcome = step.result
    findings = Findings(outcome.location, warnings=outcome.warnings)
    if outcome.design is None:
        return _at_design(case, outcome, Done(results.conclusion(case, findings), step.iterations))
    refining = analysis.refine(_sized(case, outcome), findings, width)
    return after(step.iterations, _at_design(case, replace(outcome, location=Location("converged", "")), refining))


def _at_design(case: Case, outcome: DesignOutcome, step: Ask | Done[Conclusion]) -> Ask | Done[Conclusion]:
    if isinstance(step, Done):
        result = step.result.result.copy()
        result.update(outcome.keys)  # type: ignore[typeddict-item]
        return replace(step, result=replace(step.result, result=result, memory=outcome.memory))
    assert outcome.design is not None
    return replace(step, state=AtDesign(outcome, step.state), batch=Sizes(case).carried(step.batch, outcome.design))
