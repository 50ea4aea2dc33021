"""An environmental contour: the states on the sphere of the target β, the response along it, and its worst point."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from reliability_dask.methods import analysis
from reliability_dask.methods.searches import SearchTask
from reliability_dask.probability import transform_of
from reliability_dask.probability.sphere import states_on_sphere
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.case import Case
from reliability_dask.records.errors import InputError
from reliability_dask.records.plain import plain
from reliability_dask.records.result import CaseResult, Conclusion
from reliability_dask.records.steps import Ask, Batch, Done, Iteration, Neighbour, Values

MOST_NUMBERS = 100_000  # of outputs in the table; numbers come first, and what is left out stays in the store
WORSE_BY = 1e-3  # of g's range along the contour; a state that is worse than the answer by this much refutes it


@plain
class Along:
    """The contour has been run, and the search for its worst point is under way."""

    outputs: dict[str, Matrix]  # a row a state
    g: Matrix  # likewise, with a column a limit state
    warnings: tuple[str, ...]
    search: Any = None


def start(case: Case, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[Conclusion]:
    """Neighbours are of no use, since the contour itself shows where to search."""
    x, beta = _states(case), float(case.analysis.target_beta or 0.0)
    if case.has_response:
        return Ask(None, Batch(x, "contour"))
    result = CaseResult(method="contour", status="converged", message=f"The contour has {len(x)} states.", warnings=[])
    result |= CaseResult(beta=beta, failure_probability=float(ndtr(-beta)), contour=_table(case, {}))
    return Done(Conclusion(result))


def restart(case: Case, iterations: Sequence[Iteration], width: int) -> Ask | Done[Conclusion]:
    return start(case, width)


def advance(case: Case, state: Along | None, values: Values, width: int) -> Ask | Done[Conclusion]:
    inverse = replace(case, analysis=replace(case.analysis, method="inverse-form"))
    if state is None:
        state = _along(values)
        step = analysis.start(inverse, width, tasks=_tasks(case, state))
    else:
        step = analysis.advance(inverse, state.search, values, width)
    if isinstance(step, Ask):
        return replace(step, state=replace(state, search=step.state))
    return replace(step, result=replace(step.result, result=_with_contour(case, state, step.result.result)))


def _u(case: Case) -> Matrix:
    assert case.analysis.target_beta is not None
    return states_on_sphere(transform_of(case), case.analysis.target_beta, case.analysis.points)


def _states(case: Case) -> Matrix:
    x = transform_of(case).u_to_x(_u(case))
    for _, column in np.argwhere(~np.isfinite(x)):
        raise InputError(f"{case.variables[column].name} has no value in some states of the contour. Check its keys.")
    return x


def _along(values: Values) -> Along:
    count, warnings = len(values.g), []
    if failed := int(values.failed.sum()):
        warnings.append(f"{failed} of the contour's {count} states have no value, so the worst may lie among them.")
    if collapsed := int(values.collapsed.sum()):
        warnings.append(f"The structure collapsed in {collapsed} of the contour's {count} states, which are the worst.")
    return Along(_outputs([values.outputs(row) for row in range(count)]), values.g, tuple(warnings))


def _outputs(runs: Sequence[Mapping[str, Any] | None]) -> dict[str, Matrix]:
    first, columns, room = next(filter(None, runs), {}), {}, MOST_NUMBERS // len(runs)
    for name in sorted(first, key=lambda name: np.size(first[name])):
        missing = np.full(np.shape(first[name]), np.nan)
        if (room := room - missing.size) < 0:
            break
        given = (run.get(name, missing) if run else missing for run in runs)
        columns[name] = np.array([value if np.shape(value) == missing.shape else missing for value in given], float)
    return columns


def _tasks(case: Case, along: Along) -> list[SearchTask]:
    """Each limit state starts from its worst state, unless the study says where."""
    if case.analysis.start_x or case.analysis.start_u:
        return []
    u, is_ring = _u(case), len(case.variables) == 2
    return [
        SearchTask(position)
        if np.isnan(g).all()
        else SearchTask(position, _least_on_ring(u, g) if is_ring else u[np.nanargmin(g)], starts_close=is_ring)
        for position, g in enumerate(along.g.T)
    ]


def _least_on_ring(u: Matrix, g: Vector) -> Vector:
    """By a parabola in the angle, through the worst state and its neighbours."""
    worst = int(np.nanargmin(g))
    beside = np.array([worst - 1, (worst + 1) % len(g)])
    points = u[:, 0] + 1j * u[:, 1]
    turns, rises = np.angle(points[beside] / points[worst]), g[beside] - g[worst]
    if not (rises.min() > 0 and turns[0] < 0 < turns[1]):  # a neighbour has no value, or g is level
        return u[worst]
    slopes = rises / turns
    least = points[worst] * np.exp(0.5j * (slopes[1] * turns[0] - slopes[0] * turns[1]) / (slopes[1] - slopes[0]))
    return np.array([least.real, least.imag])


def _with_contour(case: Case, along: Along, found: CaseResult) -> CaseResult:
    sign, g = case.response_sign, along.g.max(axis=1) if case.system == "parallel" else along.g.min(axis=1)
    margins = {"response": sign * g} if sign else dict(zip(case.limit_states, along.g.T, strict=True))
    result = found | CaseResult(method="contour", contour=_table(case, along.outputs | margins))
    result["warnings"] = [*along.warnings, *found.get("warnings", ())]
    if np.isnan(g).all():
        return result
    least, answer = np.nanmin(g), found.get("g")
    worst = f"number {np.nanargmin(g) + 1}, with {'a response of' if sign else 'g ='} {(sign or 1) * least:.6g}"
    if answer is None:
        result["message"] += f" The worst of the contour's own states is {worst}."
    elif least < answer - WORSE_BY * (np.nanmax(g) - least):
        result["warnings"].append(f"A state of the contour is worse than the search's answer: {worst}. Go by that.")
    return result


def _table(case: Case, columns: Mapping[str, Matrix]) -> list[dict[str, Any]]:
    table = dict(zip(transform_of(case).names, _states(case).T, strict=True))
    table |= {name: column for name, column in columns.items() if name not in table}
    rows = zip(*(np.ma.masked_invalid(column).tolist() for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True)) for row in rows]
