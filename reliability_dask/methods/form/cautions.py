"""The warnings that go with a converged result."""

from collections.abc import Iterator

import numpy as np

from reliability_dask.core.problem import Problem
from reliability_dask.distributions.marginals.hazard import is_on_corner
from reliability_dask.methods.form.findings import Goal, Location, Mode
from reliability_dask.methods.form.sorm import FORMULAS
from reliability_dask.records.findings.result import CaseResult
from reliability_dask.records.spelling import listed

FORMULAS_DIFFER = 0.1  # in the generalised index
ADVICE = "Go by the sampled probability, which verify = true gives."


def warnings_for(problem: Problem, goal: Goal, location: Location, result: CaseResult) -> list[str]:
    return [*_of_searches(problem, location), *(_of_sorm(problem, location, result) if goal.hessian else ())]


def _of_searches(problem: Problem, location: Location) -> Iterator[str]:
    case = problem.case
    for name, search in zip(problem.names, location.members, strict=True):
        prefix = f"Limit state {name}: " if len(location.members) > 1 else ""
        yield from (prefix + warning for warning in search.warnings)
        if search.status != "converged":
            yield f"{prefix}it has no design point of its own. {search.message}"
    yield from location.joint.warnings if location.joint else ()
    inert = set.intersection(*(set(search.inert) for search in location.members))
    if names := case.names_within([position for position in inert if not _moves_g_elsewhere(problem, position)]):
        yield (
            f"Changing {listed(names)} never moved g in any run. If it should, check that it reaches the model "
            "with enough digits; if not, it only costs runs."
        )
    yield from _of_rounding(problem, sorted({position for search in location.members for position in search.rounded}))
    if case.has_model and any(search.hides_modes for search in location.members):
        yield (
            "The search met several failure modes. If the model returns only the worst of several checks, return them "
            "all as an array: each is then followed on shared runs, and none can hide behind another."
        )
    mode = location.governing
    is_hidden_corner = mode and mode.on_corner and len(mode.limit_states) == 1 and not mode.point.on_boundary
    if is_hidden_corner and not problem.settings.estimate:
        yield (
            "The design point lies on a corner of the limit state, where one tangent plane is a poor picture "
            f"and SORM does not apply. {ADVICE}"
        )


def _of_rounding(problem: Problem, positions: list[int]) -> Iterator[str]:
    """An input that moves any output at all has reached the model whole."""
    case, whole = problem.case, [position for position in positions if _moves_an_output(problem, position)]
    if names := case.names_within(whole):
        yield (
            f"Small changes of {listed(names)} move some outputs but leave g unchanged, so g seems to come in steps, "
            "as when it is read at discrete increments. That limits β: interpolate between them."
        )
    if names := case.names_within(set(positions) - set(whole)):
        yield (
            f"Small changes of {listed(names)} move no output, so the input seems to be rounded, unless the model "
            "works in discrete steps. Write more digits."
        )


def _moves_g_elsewhere(problem: Problem, position: int) -> bool:
    """Whether two runs that differ in this variable alone, such as the scan's, differ in g or in having one."""
    if (runs := problem.known_runs()) is None:
        return False
    x = np.nan_to_num(runs.x)
    others, g = np.delete(x, position, axis=1), problem.values_of_runs(x, np.arange(len(x))).g
    return len(set(map(bytes, np.column_stack([others, g])))) > len(set(map(bytes, others)))


def _moves_an_output(problem: Problem, position: int) -> bool:
    """Whether two runs that differ in this variable alone have the same g and different outputs."""
    if (runs := problem.known_runs()) is None:
        return False
    x = np.nan_to_num(runs.x)
    g = problem.values_of_runs(x, np.arange(len(x))).g
    first: dict[bytes, int] = {}
    for row, key in enumerate(np.column_stack([np.delete(x, position, axis=1), g])):
        if (twin := first.setdefault(key.tobytes(), row)) != row:
            pair = problem.values_of_runs(x[[twin, row]], np.array([twin, row]))
            own, other = (pair.outputs(each) or {} for each in (0, 1))
            if any(not np.array_equal(own[name], other[name]) for name in own.keys() & other.keys()):
                return True
    return False


def is_on_corner_of_curve(problem: Problem, mode: Mode) -> bool:
    return any(map(is_on_corner, problem.case.variables, problem.transform.u_to_x(mode.point.u)))


def _of_sorm(problem: Problem, location: Location, result: CaseResult) -> Iterator[str]:
    mode, curved, beta = location.governing, result.get("sorm"), result["beta"] or 0.0
    if curved is None:
        if mode and is_on_corner_of_curve(problem, mode):
            yield f"There is no SORM result: the design point lies on a corner of a hazard curve. {ADVICE}"
        elif mode and not mode.on_corner:
            yield "There is no SORM result: the curvatures could not be measured, for noise or failed runs."
        return
    if any(1 + beta * curvature < -0.01 for curvature in curved["curvatures"]):
        yield 'This point is a saddle (1 + βκ < 0), so a nearer one exists and β is too large. Use search = "auto".'
    if problem.settings.estimate:  # which shows how good the formulas are
        return
    found = {name: curved[name] for name in FORMULAS if curved[name]["beta"] is not None}  # type: ignore[literal-required]
    if missing := [name.capitalize() for name in FORMULAS if name not in found]:
        yield f"SORM by {listed(missing)} has no value: the surface curves too strongly for it. {ADVICE}"
    indices = [each["beta"] for each in found.values()]
    if indices and max(indices) - min(indices) > FORMULAS_DIFFER:
        yield f"The SORM formulas disagree, with β from {min(indices):.2f} to {max(indices):.2f}. {ADVICE}"
