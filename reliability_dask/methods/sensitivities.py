"""The derivatives of β by distribution keys and parameters."""

from dataclasses import replace

import numpy as np

from reliability_dask.methods import batches
from reliability_dask.methods.findings import Findings, Mode
from reliability_dask.probability import JointDistribution, joint_distribution, marginal_of
from reliability_dask.probability.marginal import Marginal
from reliability_dask.probability.nataf import normal_space_row
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.case import Case, Variable
from reliability_dask.records.errors import BadKey
from reliability_dask.records.result import ByName
from reliability_dask.records.steps import Ask, Batch, Done, Values

EXACT_STEP, MODEL_STEP = 1e-6, 1e-2  # relative; a model's has to rise above its noise
MOST_EXTRAPOLATED = 100  # variables


def start(case: Case, findings: Findings) -> Ask | Done[Findings]:
    mode = findings.location.governing
    assert mode is not None
    names = _parameters(case, mode)
    if not names:
        return Done(replace(findings, sensitivities=by_keys(case, mode)))
    return Ask(None, batches.merge([_batch(case, mode, name) for name in names], case.parameters))


def advance(case: Case, findings: Findings, state: None, values: Values) -> Done[Findings]:
    mode = findings.location.governing
    assert mode is not None
    names, slopes, warnings = _parameters(case, mode), by_keys(case, mode), findings.warnings
    # α = −Σ λ ∇G over the limit states that hold the point, and so dβ = Σ λ dG.
    multipliers = np.linalg.lstsq(-mode.side_gradients.T, mode.alpha)[0] if mode.on_corner else None
    for name, answer in zip(
        names, batches.split(values, [2 * len(_places(case, mode, n)) for n in names]), strict=True
    ):
        above, below = np.split(answer.g[:, list(mode.limit_states)], 2)
        rates = _at_design_point(case, mode, (above - below) / (2 * _step(case, name)))
        slope = rates[0] / np.linalg.norm(mode.point.gradient) if multipliers is None else multipliers @ rates
        if np.isfinite(slope):
            slopes[name] = float(slope)
        else:
            warnings += (f"There is no sensitivity to {name}: g has no value when it is changed.",)
    return Done(replace(findings, sensitivities=slopes, warnings=warnings))


def _needs_runs(case: Case, name: str) -> bool:
    return case.has_model and name in case.model_inputs


def _parameters(case: Case, mode: Mode) -> list[str]:
    """On a corner within one limit state, a difference of g would mix the two sides."""
    if len(mode.side_gradients) != len(mode.limit_states):
        return []
    free = (name for name in case.parameters if name in case.outside_inputs and not _needs_runs(case, name))
    return list(dict.fromkeys((*free, *case.analysis.sensitivities)))


def _step(case: Case, name: str) -> float:
    return (MODEL_STEP if _needs_runs(case, name) else EXACT_STEP) * (abs(case.parameters[name]) or 1.0)


def _places(case: Case, mode: Mode, name: str) -> Matrix:
    """The design point itself may never have been run, so what must be free is taken at a stencil beside it."""
    point = mode.point
    if _needs_runs(case, name) or not case.has_model:
        return joint_distribution(case.variables, case.correlation).u_to_x(point.u)[None]
    if point.ahead_x is None or len(point.u) > MOST_EXTRAPOLATED:
        return point.anchor_x[None]
    return np.vstack([point.anchor_x, np.where(np.eye(len(point.u), dtype=bool), point.ahead_x, point.anchor_x)])


def _batch(case: Case, mode: Mode, name: str) -> Batch:
    places = _places(case, mode, name)
    changed = np.repeat(case.parameters[name] + np.array([1, -1]) * _step(case, name), len(places))
    return Batch(np.vstack([places, places]), "sensitivities", parameters={name: changed})


def _at_design_point(case: Case, mode: Mode, rates: Matrix) -> Vector:
    point = mode.point
    if len(rates) == 1 or point.ahead_x is None:
        return rates[0]
    steps = point.ahead_x - point.anchor_x
    way = joint_distribution(case.variables, case.correlation).u_to_x(point.u) - point.anchor_x
    return rates[0] + np.divide(way, steps, out=np.zeros(len(way)), where=steps != 0) @ np.nan_to_num(
        rates[1:] - rates[0]
    )


def by_keys(case: Case, mode: Mode) -> ByName:
    """With x* held still, dβ = w·dz − ½ β wᵀ dR w, where w = L⁻ᵀα and R is the correlation in normal space."""
    joint = joint_distribution(case.variables, case.correlation)
    pull = mode.alpha if joint.independent else np.linalg.solve(joint.cholesky.T, mode.alpha)
    z = joint.u_to_z(mode.point.u)
    partners: dict[int, list[tuple[int, float]]] = {}
    for i, j, value in case.correlation.pairs if case.correlation.kind == "pearson" else ():
        partners.setdefault(i, []).append((j, value))
        partners.setdefault(j, []).append((i, value))
    slopes = {}
    with np.errstate(all="ignore"):
        for i, (variable, rate) in enumerate(zip(case.variables, joint.dx_dz(z), strict=True)):
            for key, value in variable.keys:
                if (changed := _changed(variable, key, value, joint.marginals[i])) is None:
                    continue
                above, below, span = changed
                change = -pull[i] * float(above.x_of(z[i : i + 1])[0] - below.x_of(z[i : i + 1])[0]) / rate
                if i in partners and above.standard() != below.standard():
                    change -= mode.point.beta * pull[i] * _coupling(joint, pull, partners[i], above, below)
                if np.isfinite(change):
                    slopes[f"{variable.name}.{key}"] = float(change / span) + 0.0
    return slopes


def _changed(variable: Variable, key: str, value: float, own: Marginal) -> tuple[Marginal, Marginal, float] | None:
    """The marginal with the key a little higher and lower, as far as it may go, and the span between the two."""
    step = EXACT_STEP * (abs(value) or max(abs(other) for _, other in variable.keys) or 1.0)
    sides = []
    for change in (step, -step):
        try:
            sides.append((marginal_of(variable.with_key(key, value + change)), change))
        except BadKey:
            sides.append((own, 0.0))
    (above, up), (below, down) = sides
    return (above, below, up - down) if up != down else None


def _coupling(
    joint: JointDistribution, pull: Vector, partners: list[tuple[int, float]], above: Marginal, below: Marginal
) -> float:
    positions, values = [j for j, _ in partners], np.array([value for _, value in partners])
    others = [joint.marginals[j] for j in positions]
    return float(pull[positions] @ (normal_space_row(above, others, values) - normal_space_row(below, others, values)))
