"""From what an analysis found to the result that users read."""

import numpy as np
from scipy.special import ndtr

from reliability_dask.core.problem import Problem
from reliability_dask.distributions import Transform
from reliability_dask.methods.form import cautions, sorm, systems
from reliability_dask.methods.form.findings import Goal, Location, Mode
from reliability_dask.records.arrays import Vector
from reliability_dask.records.findings.iteration import BestPoint
from reliability_dask.records.findings.result import (
    BestPointResult,
    ByName,
    CaseResult,
    Check,
    Conclusion,
    DesignPointResult,
    PieceResult,
    SormResult,
    SystemResult,
)


def conclusion(problem: Problem, goal: Goal, location: Location) -> Conclusion:
    """All that the design points themselves say."""
    mode, joint = location.governing, problem.transform
    result = CaseResult(status=location.status, message=location.message or "The search converged.")
    if location.status != "converged" or mode is None:
        result |= CaseResult(beta=None, failure_probability=None, warnings=[])
        return Conclusion(result | CaseResult(best_point=best_point(joint, location.best)) if location.best else result)
    own = _point(problem, goal, mode)
    result.update({key: value for key, value in own.items() if key not in ("limit_state", "piece")})  # type: ignore[typeddict-item]
    result["gamma"] = _by_name(joint, _gamma(joint, mode))
    others = (_point(problem, goal, other) for other in location.modes[location.joint is None :])
    result["design_points"] = [own, *others]
    for point in result["design_points"]:  # once is enough for so large a matrix
        if "sorm" in point:
            point["sorm"] = {key: value for key, value in point["sorm"].items() if key != "hessian"}  # type: ignore[typeddict-item]
    if goal.target_beta is None and (system := system_of(problem, location)) is not None:
        result["system"] = system
    if mode.point.error and goal.target_beta is None:
        result["beta_error"] = float(mode.point.error)
    if pieces := _pieces(problem, goal, location):
        result["pieces"] = pieces
    result["partial_factors"] = _partial_factors(problem, mode)
    result["checks"] = _checks(problem, location)
    result["warnings"] = cautions.warnings_for(problem, goal, location, result)
    memory = [each.memory for each in location.members]
    return Conclusion(result, memory, mode.point.anchor_x, joint.u_to_x(mode.point.u))


def best_point(joint: Transform, best: BestPoint) -> BestPointResult:
    return BestPointResult(
        beta=float(best.beta), g=best.g, x=_by_name(joint, joint.u_to_x(best.u)), u=_by_name(joint, best.u)
    )


def _pieces(problem: Problem, goal: Goal, location: Location) -> list[PieceResult]:
    """The one that governs first."""
    own = [(name, point) for name, each in zip(problem.names, location.members, strict=True) for point in each.pieces]
    if goal.target_beta is None:
        found = [PieceResult(piece=p.piece or "", limit_state=name, beta=float(p.beta)) for name, p in own]
        return sorted(found, key=lambda piece: piece["beta"])
    found = [PieceResult(piece=p.piece or "", limit_state=name, beta=float(p.beta), g=float(p.g)) for name, p in own]
    return sorted(found, key=lambda piece: piece["g"])


def system_of(problem: Problem, location: Location) -> SystemResult | None:
    """The probability over all design points, where that was asked for."""
    has_pieces = location.joint is None and any(len(member.pieces) > 1 for member in location.members)
    is_wanted = len(problem.names) > 1 or has_pieces or problem.settings.design_points == "all"
    if not is_wanted:
        return None
    components = []
    for mode in location.modes:
        curved = _second_order(problem, mode)
        index = curved["hohenbichler"]["beta"] if curved else None
        components.append(systems.Component(mode.limit_states[0], mode.point, index))
    for position, member in enumerate(location.members if has_pieces else ()):
        followed = {point.piece for point in member.points}
        components += [systems.Component(position, point) for point in member.pieces if point.piece not in followed]
    if location.joint is None or location.governing is None:
        return systems.combine(problem, components)
    return systems.combine_at_joint_point(problem, components, location.governing)


def _point(problem: Problem, goal: Goal, mode: Mode) -> DesignPointResult:
    point, joint = mode.point, problem.transform
    described = DesignPointResult(
        limit_state=" & ".join(problem.names[position] for position in mode.limit_states),
        beta=float(point.beta),
        failure_probability=float(ndtr(-point.beta)),
        g=float(point.g),
        design_point_x=_by_name(joint, joint.u_to_x(point.u)),
        design_point_u=_by_name(joint, point.u),
        alpha=_by_name(joint, mode.alpha),
        importance_factors=_by_name(joint, _gamma(joint, mode) ** 2),
    )
    if point.piece:
        described["piece"] = point.piece
    if goal.hessian and (curved := _second_order(problem, mode)) is not None:
        described["sorm"] = curved
    return described


def _second_order(problem: Problem, mode: Mode) -> SormResult | None:
    return None if cautions.is_on_corner_of_curve(problem, mode) else sorm.second_order(mode.point)


def _gamma(joint: Transform, mode: Mode) -> Vector:
    if joint.independent:
        return mode.alpha
    return joint.gamma(mode.point.u, mode.alpha if mode.on_corner else -mode.point.gradient)


def _partial_factors(problem: Problem, mode: Mode) -> ByName:
    joint, fractiles = problem.transform, [variable.characteristic_fractile for variable in problem.case.variables]
    if not any(fractiles):
        return {}
    x = joint.u_to_x(mode.point.u)
    characteristic = joint.characteristic(x)
    with np.errstate(all="ignore"):
        factors = np.where(_gamma(joint, mode) > 0, x / characteristic, characteristic / x)
    named = zip(joint.names, factors.tolist(), fractiles, strict=True)
    return {name: factor for name, factor, fractile in named if fractile and np.isfinite(factor)}


def _checks(problem: Problem, location: Location) -> list[Check]:
    if len(location.members) == 1:
        return list(location.members[0].checks)
    searches = [*zip(problem.names, location.members, strict=True), ("joint point", location.joint)]
    return [check | {"name": f"{name}: {check['name']}"} for name, each in searches if each for check in each.checks]


def _by_name(joint: Transform, values: Vector) -> ByName:
    return dict(zip(joint.names, (values + 0.0).tolist(), strict=True))
