"""One case from start to result: locate, then curvature, sensitivities and sampling, as asked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from reliability_dask.methods import curvature, location, results, sampling, sensitivities
from reliability_dask.methods.findings import Findings, Location
from reliability_dask.methods.searches import SearchTask
from reliability_dask.records.case import Case
from reliability_dask.records.plain import plain
from reliability_dask.records.result import BestPointResult, Conclusion
from reliability_dask.records.steps import Ask, Done, Iteration, Neighbour, Values, after

# Samples are drawn around the design points, so those must not depend on the workers at hand.
WIDTH_BEFORE_SAMPLING = 32

_STAGES: dict[str, Any] = {"curvature": curvature, "sensitivities": sensitivities, "sampling": sampling}
_SAMPLED_ALL_THE_SAME = ("stalled", "no-failure-found", "no-safe-point-found")  # sampling needs no design point


@plain
class Analysis:
    stage: str
    state: Any
    findings: Findings | None = None  # None until the design points are known


def start(
    case: Case, width: int, neighbours: Sequence[Neighbour] = (), tasks: Sequence[SearchTask] = ()
) -> Ask | Done[Conclusion]:
    neighbours = () if is_pinned(case) else neighbours
    return _locating(case, location.start(case, search_width(case, width), neighbours, tasks), width)


def restart(case: Case, iterations: Sequence[Iteration], width: int) -> Ask | Done[Conclusion]:
    if is_pinned(case):
        return start(case, width)
    return _locating(case, location.restart(case, iterations, width), width)


def advance(case: Case, state: Analysis, values: Values, width: int) -> Ask | Done[Conclusion]:
    if (findings := state.findings) is None:
        return _locating(case, location.advance(case, state.state, values, search_width(case, width)), width)
    step = _STAGES[state.stage].advance(case, findings, state.state, values, *_room(state.stage, width))
    return _refining(case, state.stage, findings, step, width)


def refine(case: Case, findings: Findings, width: int) -> Ask | Done[Conclusion]:
    """All that follows once the searches have ended. `advance` carries it on."""
    status = findings.location.status
    stages = list(_STAGES) if status == "converged" else ["sampling"] if status in _SAMPLED_ALL_THE_SAME else []
    return _following(case, stages, findings, width)


def best_point(case: Case, state: object) -> BestPointResult | None:
    """For a case that is held at a limit while it searches."""
    best = location.best_point(case, state.state) if isinstance(state, Analysis) and state.findings is None else None
    return results.best_point(case, best) if best else None


def is_pinned(case: Case) -> bool:
    """Without a surrogate, the estimate is to depend on the seed alone."""
    return case.analysis.sampling is not None and not case.analysis.sampling.surrogate


def search_width(case: Case, width: int) -> int:
    return WIDTH_BEFORE_SAMPLING if is_pinned(case) else width


def _room(stage: str, width: int) -> tuple[int, ...]:
    """Only sampling fits its batches to the width."""
    return (width,) if stage == "sampling" else ()


def _locating(case: Case, step: Ask | Done[Location], width: int) -> Ask | Done[Conclusion]:
    if isinstance(step, Ask):
        batch = replace(step.batch, optional=None) if is_pinned(case) else step.batch
        return Ask(Analysis("location", step.state), batch, step.iterations)
    return after(step.iterations, refine(case, Findings(step.result), width))


def _refining(
    case: Case, stage: str, findings: Findings, step: Ask | Done[Findings], width: int
) -> Ask | Done[Conclusion]:
    if isinstance(step, Ask):
        return replace(step, state=Analysis(stage, step.state, findings))
    return _following(case, list(_STAGES)[list(_STAGES).index(stage) + 1 :], step.result, width)


def _following(case: Case, stages: list[str], findings: Findings, width: int) -> Ask | Done[Conclusion]:
    if not stages:
        return Done(results.conclusion(case, findings))
    step = _STAGES[stages[0]].start(case, findings, *_room(stages[0], width))
    return _refining(case, stages[0], findings, step, width)
