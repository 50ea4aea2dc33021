"""The contour's states are run, and inverse FORM then starts from the worst of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from reliability_dask.core.asking import Asking
from reliability_dask.core.batches import Batch, Values
from reliability_dask.core.problem import Problem
from reliability_dask.distributions.sphere import states_on_sphere
from reliability_dask.methods.form.location import Starts
from reliability_dask.methods.inverse_form.analysis import inverse_form
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.result import CaseResult, Conclusion

MOST_NUMBERS = 100_000  # of outputs in the table; numbers come first, and what is left out stays in the store
WORSE_BY = 1e-3  # of g's range along the contour; a state that is worse than the answer by this much refutes it


def contour(problem: Problem) -> Asking[Conclusion]:
    settings, names = problem.settings, problem.transform.names
    beta = float(settings.target_beta or 0.0)
    u = states_on_sphere(problem.transform, beta, (settings.own or {})["points"])
    x = problem.transform.u_to_x(u)
    for _, column in np.argwhere(~np.isfinite(x)):
        raise InputError(f"{names[column]} has no value in some states of the contour. Check its keys.")
    states = dict(zip(names, x.T, strict=True))
    if not problem.case.has_response:
        result = CaseResult(status="converged", message=f"The contour has {len(x)} states.", contour=_table(states, {}))
        return Conclusion(result | CaseResult(beta=beta, failure_probability=float(ndtr(-beta))))
    values = yield from problem.ask(Batch(x, "contour"))
    g = np.where(values.collapsed[:, None], np.nan, values.g)
    conclusion = yield from inverse_form(problem, starts={} if settings.start_x or settings.start_u else _starts(u, g))
    sign, whole = problem.case.response_sign, problem.event.join(g)
    margins = {"response": sign * whole} if sign else dict(zip(problem.names, g.T, strict=True))
    outputs = _outputs([values.outputs(row) for row in range(len(x))])
    result = conclusion.result | CaseResult(contour=_table(states, outputs | margins))
    result["warnings"] = [*_warnings(values), *result["warnings"]]
    return replace(conclusion, result=result if np.isnan(whole).all() else _beside_worst_state(result, whole, sign))


def _warnings(values: Values) -> list[str]:
    count, warnings = len(values.g), []
    if failed := int(values.failed.sum()):
        warnings.append(f"{failed} of the contour's {count} states have no value, so the worst may lie among them.")
    if collapsed := int(values.collapsed.sum()):
        warnings.append(f"The structure collapsed in {collapsed} of the contour's {count} states, which are the worst.")
    return warnings


def _outputs(runs: Sequence[Mapping[str, Any] | None]) -> dict[str, Matrix]:
    first, columns, room = next(filter(None, runs), {}), {}, MOST_NUMBERS // len(runs)
    for name in sorted(first, key=lambda name: np.size(first[name])):
        missing = np.full(np.shape(first[name]), np.nan)
        if (room := room - missing.size) < 0:
            break
        given = (run.get(name, missing) if run else missing for run in runs)
        columns[name] = np.array([value if np.shape(value) == missing.shape else missing for value in given], float)
    return columns


def _starts(u: Matrix, g: Matrix) -> Starts:
    """Each limit state's worst state."""
    return {
        position: [_least_on_ring(u, own) if u.shape[1] == 2 else u[np.nanargmin(own)]]
        for position, own in enumerate(g.T)
        if not np.isnan(own).all()
    }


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


def _beside_worst_state(result: CaseResult, g: Vector, sign: int) -> CaseResult:
    least, answer = np.nanmin(g), result.get("g")
    worst = f"number {np.nanargmin(g) + 1}, with {'a response of' if sign else 'g ='} {(sign or 1) * least:.6g}"
    if answer is None:
        result["message"] += f" The worst of the contour's own states is {worst}."
    elif least < answer - WORSE_BY * (np.nanmax(g) - least):
        result["warnings"].append(f"A state of the contour is worse than the search's answer: {worst}. Go by that.")
    return result


def _table(states: dict[str, Vector], columns: Mapping[str, Matrix]) -> list[dict[str, Any]]:
    table = states | {name: column for name, column in columns.items() if name not in states}
    rows = zip(*(np.ma.masked_invalid(column).tolist() for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True)) for row in rows]
