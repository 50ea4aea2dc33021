"""An environmental contour: the states on the sphere of the target β, the response along it, and its worst point."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from reliability_dask.methods import analysis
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
class Refining:
    """The contour has been run, and the search for its worst point is under way."""

    columns: dict[str, Matrix]  # outputs and limit states, a row a state
    worst_u: Vector | None
    warnings: tuple[str, ...]
    state: Any = None


def start(case: Case, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[Conclusion]:
    x = _states(case)
    if case.has_response:
        return Ask(None, Batch(x, "contour"))
    result = CaseResult(status="converged", message=f"The contour has {len(x)} states.", warnings=[], checks=[])
    return Done(Conclusion(result | _keys(case, {})))


def restart(case: Case, iterations: Sequence[Iteration], width: int) -> Ask | Done[Conclusion]:
    return start(case, width)


def advance(case: Case, state: Refining | None, values: Values, width: int) -> Ask | Done[Conclusion]:
    if state is None:
        state = _along(case, values)
        step = analysis.start(_inverse(case, state), width)
    else:
        step = analysis.advance(_inverse(case, state), state.state, values, width)
    if isinstance(step, Ask):
        return replace(step, state=replace(state, state=step.state))
    found = step.result.result
    warnings = [*state.warnings, *_refutation(case, state, found), *found.get("warnings", ())]
    return replace(
        step,
        result=replace(step.result, result=found | _keys(case, state.columns, found) | CaseResult(warnings=warnings)),
    )


def _u(case: Case) -> Matrix:
    assert case.analysis.target_beta is not None
    return states_on_sphere(transform_of(case), case.analysis.target_beta, case.analysis.points)


def _states(case: Case) -> Matrix:
    x = transform_of(case).u_to_x(_u(case))
    for _, column in np.argwhere(~np.isfinite(x)):
        raise InputError(
            f"{case.variables[column].name} has no finite value in some states of the contour. Check its keys."
        )
    return x


def _combined(case: Case, g: Matrix) -> Vector:
    return g.max(axis=1) if case.system == "parallel" else g.min(axis=1)


def _along(case: Case, values: Values) -> Refining:
    g, count, warnings = _combined(case, values.g), len(values.g), []
    if failed := int(values.failed.sum()):
        warnings.append(f"{failed} of the contour's {count} states have no value, so the worst may lie among them.")
    if collapsed := int(values.collapsed.sum()):
        warnings.append(
            f"The structure collapsed in {collapsed} of the contour's {count} states, which is worse than any value."
        )
    columns = _outputs([values.outputs(row) for row in range(count)]) | dict(
        zip(case.limit_states, values.g.T, strict=True)
    )
    return Refining(columns, None if np.isnan(g).all() else _u(case)[np.nanargmin(g)], tuple(warnings))


def _outputs(runs: Sequence[Mapping[str, Any] | None]) -> dict[str, Matrix]:
    first, columns, room = next(filter(None, runs), {}), {}, MOST_NUMBERS // len(runs)
    for name in sorted(first, key=lambda name: np.size(first[name])):
        missing = np.full(np.shape(first[name]), np.nan)
        if (room := room - missing.size) < 0:
            break
        given = (run.get(name, missing) if run else missing for run in runs)
        columns[name] = np.array([value if np.shape(value) == missing.shape else missing for value in given], float)
    return columns


def _inverse(case: Case, state: Refining) -> Case:
    settings = replace(case.analysis, method="inverse-form")
    if state.worst_u is not None and not (settings.start_x or settings.start_u):
        settings = replace(settings, start_u=dict(zip(transform_of(case).names, state.worst_u.tolist(), strict=True)))
    return replace(case, analysis=settings)


def _refutation(case: Case, state: Refining, found: CaseResult) -> list[str]:
    if (answer := found.get("g")) is None or state.worst_u is None:
        return []
    g = _combined(case, np.column_stack([state.columns[name] for name in case.limit_states]))
    if np.nanmin(g) >= answer - WORSE_BY * (np.nanmax(g) - np.nanmin(g)):
        return []
    return [
        f"State {np.nanargmin(g) + 1} of the contour is worse than the point that the search found. Go by that state."
    ]


def _keys(case: Case, columns: Mapping[str, Matrix], found: CaseResult | None = None) -> CaseResult:
    """Those that make a result a contour's."""
    names, beta = transform_of(case).names, float(case.analysis.target_beta or 0.0)
    table = dict(zip(names, _states(case).T, strict=True))
    table |= {name: column for name, column in columns.items() if name not in names}
    if sign := case.response_sign:
        table["response"] = sign * columns["g"]
        table = {name: column for name, column in table.items() if name != "g" or name in names}
    rows = zip(*(np.ma.masked_invalid(column).tolist() for column in table.values()), strict=True)
    keys = CaseResult(method="contour", contour=[dict(zip(table, row, strict=True)) for row in rows])
    return keys if found else keys | CaseResult(beta=beta, failure_probability=float(ndtr(-beta)))
