"""One case from start to result: locate (or size), then curvature, sensitivities and sampling, as asked."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from reliability_dask.methods import curvature, location, results, sampling, sensitivities, sizing
from reliability_dask.methods.findings import Findings, Location
from reliability_dask.records.case import Case
from reliability_dask.records.plain import plain
from reliability_dask.records.result import Conclusion
from reliability_dask.records.steps import Ask, Done, Iteration, Neighbour, Values, after

# Samples are drawn around the design points, so those must not depend on the workers at hand.
WIDTH_BEFORE_SAMPLING = 32

_STAGES: dict[str, Any] = {"curvature": curvature, "sensitivities": sensitivities, "sampling": sampling}


@plain
class Analysis:
    stage: str
    state: Any
    findings: Findings | None = None  # None until the design points are known


def start(case: Case, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[Conclusion]:
    neighbours = () if case.analysis.sampling else neighbours
    return _locating(case, _locator(case).start(case, _width(case, width), neighbours))


def restart(case: Case, iterations: Sequence[Iteration], width: int) -> Ask | Done[Conclusion]:
    """Go on from the recorded iterations, when the state that went with them cannot be read."""
    if case.analysis.method == "design" or case.analysis.sampling:
        return start(case, width)
    return _locating(case, location.restart(case, iterations, width))


def advance(case: Case, state: Analysis, values: Values, width: int) -> Ask | Done[Conclusion]:
    if state.findings is None:
        return _locating(case, _locator(case).advance(case, state.state, values, _width(case, width)))
    stage, findings = _STAGES[state.stage], state.findings
    return _refining(case, state.stage, findings, stage.advance(findings.sized(case), findings, state.state, values))


def _locator(case: Case) -> Any:
    return sizing if case.analysis.method == "design" else location


def _width(case: Case, width: int) -> int:
    return WIDTH_BEFORE_SAMPLING if case.analysis.sampling else width


def _locating(case: Case, step: Ask | Done[Location | Findings]) -> Ask | Done[Conclusion]:
    if isinstance(step, Ask):
        batch = replace(step.batch, optional=None) if case.analysis.sampling else step.batch
        return Ask(Analysis("location", step.state), batch, step.iterations)
    findings = step.result if isinstance(step.result, Findings) else Findings(step.result)
    return after(step.iterations, _following(case, list(_STAGES), findings))


def _refining(case: Case, stage: str, findings: Findings, step: Ask | Done[Findings]) -> Ask | Done[Conclusion]:
    if isinstance(step, Ask):
        batch = step.batch if findings.size is None else sizing.at_size(case, step.batch, findings.size)
        return replace(step, state=Analysis(stage, step.state, findings), batch=batch)
    return _following(case, list(_STAGES)[list(_STAGES).index(stage) + 1 :], step.result)


def _following(case: Case, stages: list[str], findings: Findings) -> Ask | Done[Conclusion]:
    if not stages or findings.location.status != "converged":
        return Done(results.conclusion(findings.sized(case), findings))
    begin: Callable[[Case, Findings], Ask | Done[Findings]] = _STAGES[stages[0]].start
    return _refining(case, stages[0], findings, begin(findings.sized(case), findings))
