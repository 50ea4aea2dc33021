"""The derivatives of β by distribution keys, correlations and parameters."""

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.core.batches import Batch, merge, split
from reliability_dask.core.problem import Problem
from reliability_dask.distributions import transform_of
from reliability_dask.distributions.changes import CopulaChange, CorrelationChange, changes_of
from reliability_dask.distributions.fields import coefficient_rates
from reliability_dask.methods.form.findings import Mode
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.result import ByName
from reliability_dask.records.inputs.case import Case

EXACT_STEP, MODEL_STEP = 1e-6, 1e-2  # relative; a model's has to rise above its noise
MOST_EXTRAPOLATED = 100  # variables


def sensitivities(problem: Problem, mode: Mode) -> Asking[tuple[ByName, list[str]]]:
    """With a warning for each that could not be had."""
    case, warnings = problem.case, []
    names = _parameters(case, mode)
    slopes, batches = _through_keys(case, mode, names), [_batch(case, mode, name) for name in names]
    if not names:
        return slopes, []
    answers = split((yield from problem.ask(merge(batches))), batches)
    # α = −Σ λ ∇G over the limit states that hold the point, and so dβ = Σ λ dG.
    multipliers = np.linalg.lstsq(-mode.side_gradients.T, mode.alpha)[0] if mode.on_corner else None
    for name, answer in zip(names, answers, strict=True):
        above, below = np.split(np.where(answer.collapsed[:, None], np.nan, answer.g)[:, list(mode.limit_states)], 2)
        rates = _at_design_point(case, mode, (above - below) / (2 * _step(case, name)))
        slope = rates[0] / np.linalg.norm(mode.point.gradient) if multipliers is None else multipliers @ rates
        if np.isfinite(slope):
            slopes[name] = slopes.get(name, 0.0) + float(slope)
        else:
            slopes.pop(name, None)
            warnings.append(f"There is no sensitivity to {name}: g has no value when it is changed.")
    return slopes, warnings


def _through_keys(case: Case, mode: Mode, differenced: list[str]) -> ByName:
    """All that takes no value of g. A parameter that g also reads is left out, unless it is differenced too."""
    partial = (case.model_inputs | case.outside_inputs).difference(differenced)
    slopes = {name: slope for name, slope in by_keys(case, mode).items() if name not in partial}
    transform = transform_of(case)
    for field in case.fields:
        x = dict(zip(transform.names, transform.u_to_x(mode.point.u).tolist(), strict=True))
        alpha = mode.alpha[transform.names.index(field.coefficients[0]) :]
        rates = coefficient_rates(field, x).items()
        slopes |= {name: float(alpha[: len(rate)] @ rate) for name, rate in rates if name not in differenced}
    return slopes


def _needs_runs(case: Case, name: str) -> bool:
    return case.has_model and name in case.model_inputs


def _parameters(case: Case, mode: Mode) -> list[str]:
    """With the keys of fields. On a corner within one limit state, a difference of g would mix the two sides."""
    if len(mode.side_gradients) != len(mode.limit_states):
        return []
    names = [*case.parameters, *sorted(case.field_keys)]
    free = (name for name in names if name in case.outside_inputs and not _needs_runs(case, name))
    read = case.model_inputs | case.outside_inputs
    asked = (name for name in case.analysis.sensitivities if name in read or name not in case.distribution_parameters)
    return [name for name in dict.fromkeys((*free, *asked)) if name not in case.length_parameters]


def _step(case: Case, name: str) -> float:
    return (MODEL_STEP if _needs_runs(case, name) else EXACT_STEP) * (abs(case.value_of(name)) or 1.0)


def _places(case: Case, mode: Mode, name: str) -> Matrix:
    """The design point itself may never have been run, so what must be free is taken at a stencil beside it."""
    point = mode.point
    if _needs_runs(case, name) or not case.has_model:
        return transform_of(case).u_to_x(point.u)[None]
    if point.ahead_x is None or len(point.u) > MOST_EXTRAPOLATED or not transform_of(case).separable:
        return point.anchor_x[None]
    return np.vstack([point.anchor_x, np.where(np.eye(len(point.u), dtype=bool), point.ahead_x, point.anchor_x)])


def _batch(case: Case, mode: Mode, name: str) -> Batch:
    places = _places(case, mode, name)
    changed = np.repeat(case.value_of(name) + np.array([1, -1]) * _step(case, name), len(places))
    return Batch(np.vstack([places, places]), "sensitivities", parameters={name: changed})


def _at_design_point(case: Case, mode: Mode, rates: Matrix) -> Vector:
    point = mode.point
    if len(rates) == 1 or point.ahead_x is None:
        return rates[0]
    steps = point.ahead_x - point.anchor_x
    way = transform_of(case).u_to_x(point.u) - point.anchor_x
    return rates[0] + np.divide(way, steps, out=np.zeros(len(way)), where=steps != 0) @ np.nan_to_num(
        rates[1:] - rates[0]
    )


def by_keys(case: Case, mode: Mode) -> ByName:
    """By every number that describes the variables, and by parameters as far as those numbers carry them.

    With x* held still, dβ = α·du = w·dz − ½ β wᵀ dR w, where w = (∂z/∂u)⁻ᵀα and R is the correlation in normal space.
    """
    transform, u, beta = transform_of(case), mode.point.u, mode.point.beta
    pull = mode.alpha if transform.independent else np.linalg.solve(transform.dz_du(u).T, mode.alpha)
    z = transform.u_to_z(u)
    rates = transform.dx_dz(z)
    slopes: ByName = {}
    with np.errstate(all="ignore"):
        for change in changes_of(case, transform.u_to_x(u)[None]):
            if isinstance(change, CorrelationChange):
                slope = -beta * pull[change.first] * pull[change.second] * change.slope
            elif isinstance(change, CopulaChange):
                above, below = (c.u2_of(z[change.first], z[change.second]) for c in (change.above, change.below))
                slope = mode.alpha[change.second] * (above - below) / change.span
            else:
                i = change.position
                moved = (change.above.x_of(z[i : i + 1]) - change.below.x_of(z[i : i + 1]))[0] / rates[i]
                slope = -pull[i] * (moved + beta * pull[change.partners] @ change.correlations) / change.span
            slopes[change.name] = slopes.get(change.name, 0.0) + float(slope)
    return {name: slope for name, slope in slopes.items() if np.isfinite(slope)}
