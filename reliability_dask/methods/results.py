"""From what an analysis found to the result that users read."""

import numpy as np
from scipy.special import ndtr

from reliability_dask.methods import cautions, sorm, systems
from reliability_dask.methods.findings import Findings, Location, Mode
from reliability_dask.methods.problem import BestPoint
from reliability_dask.probability import Transform, transform_of
from reliability_dask.records.arrays import Vector
from reliability_dask.records.case import Case
from reliability_dask.records.result import (
    BestPointResult,
    ByName,
    CaseResult,
    Check,
    Conclusion,
    DesignPointResult,
    PieceResult,
    SystemResult,
)


def conclusion(case: Case, findings: Findings) -> Conclusion:
    location, mode = findings.location, findings.location.governing
    result = CaseResult(method=case.analysis.method, status=location.status, message=location.message)
    if location.status != "converged" or mode is None:
        return Conclusion(_unanswered(case, result, findings))
    joint = transform_of(case)
    own = _point(case, joint, mode)
    result.update({key: value for key, value in own.items() if key not in ("limit_state", "piece")})  # type: ignore[typeddict-item]
    result["message"] = result["message"] or "The search converged."
    result["gamma"] = _by_name(joint, _gamma(joint, mode))
    others = (_point(case, joint, other) for other in location.modes[location.joint is None :])
    result["design_points"] = [own, *others]
    for point in result["design_points"]:  # once is enough for so large a matrix
        if "sorm" in point:
            point["sorm"] = {key: value for key, value in point["sorm"].items() if key != "hessian"}  # type: ignore[typeddict-item]
    if (system := system_of(case, location)) is not None:
        result["system"] = system
    if findings.sampling is not None:
        result["sampling"] = findings.sampling
    if mode.point.error and not case.analysis.traits.is_inverse:
        result["beta_error"] = float(mode.point.error)
    if pieces := _pieces(case, location):
        result["pieces"] = pieces
    result["sensitivities"] = findings.sensitivities
    result["partial_factors"] = _partial_factors(case, joint, mode)
    result["checks"] = _checks(case, location)
    result["warnings"] = cautions.warnings_for(case, findings, result)
    memory = tuple(m.memory for m in location.members)
    return Conclusion(result, memory, mode.point.anchor_x, joint.u_to_x(mode.point.u))


def _unanswered(case: Case, result: CaseResult, findings: Findings) -> CaseResult:
    result = result | CaseResult(beta=None, failure_probability=None, warnings=list(findings.warnings))
    if findings.location.best is not None:
        result["best_point"] = best_point(case, findings.location.best)
    if findings.sampling is not None:
        result["sampling"] = findings.sampling
        if probability := findings.sampling.get("failure_probability"):
            result["message"] += f" Sampling needs no design point, and gives P_f = {probability:.2e}."
    return result


def best_point(case: Case, best: BestPoint) -> BestPointResult:
    joint = transform_of(case)
    return BestPointResult(
        beta=float(best.beta), g=best.g, x=_by_name(joint, joint.u_to_x(best.u)), u=_by_name(joint, best.u)
    )


def _pieces(case: Case, location: Location) -> list[PieceResult]:
    """The one that governs first."""
    own = [
        (name, point) for name, each in zip(case.limit_states, location.members, strict=True) for point in each.pieces
    ]
    if not case.analysis.traits.is_inverse:
        found = [PieceResult(piece=p.piece or "", limit_state=name, beta=float(p.beta)) for name, p in own]
        return sorted(found, key=lambda piece: piece["beta"])
    found = [PieceResult(piece=p.piece or "", limit_state=name, beta=float(p.beta), g=float(p.g)) for name, p in own]
    return sorted(found, key=lambda piece: piece["g"])


def system_of(case: Case, location: Location) -> SystemResult | None:
    """The probability over all design points, where that was asked for."""
    has_pieces = location.joint is None and any(len(member.pieces) > 1 for member in location.members)
    is_wanted = len(case.limit_states) > 1 or has_pieces or case.analysis.design_points == "all"
    if not is_wanted or case.analysis.traits.is_inverse:
        return None
    components = []
    for mode in location.modes:
        curved = sorm.second_order(mode.point)
        index = curved["hohenbichler"]["beta"] if curved else None
        components.append(systems.Component(mode.limit_states[0], mode.point, index))
    for position, member in enumerate(location.members if has_pieces else ()):
        followed = {point.piece for point in member.points}
        components += [systems.Component(position, point) for point in member.pieces if point.piece not in followed]
    if location.joint is None or location.governing is None:
        return systems.combine(case, components)
    return systems.combine_at_joint_point(case, components, location.governing)


def _point(case: Case, joint: Transform, mode: Mode) -> DesignPointResult:
    point = mode.point
    described = DesignPointResult(
        limit_state=" & ".join(case.limit_states[position] for position in mode.limit_states),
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
    if case.analysis.traits.is_second_order and (curved := sorm.second_order(point)) is not None:
        described["sorm"] = curved
    return described


def _gamma(joint: Transform, mode: Mode) -> Vector:
    if joint.independent:
        return mode.alpha
    return joint.gamma(mode.point.u, mode.alpha if mode.on_corner else -mode.point.gradient)


def _partial_factors(case: Case, joint: Transform, mode: Mode) -> ByName:
    fractiles = [variable.characteristic_fractile for variable in case.variables]
    if not any(fractiles):
        return {}
    x = joint.u_to_x(mode.point.u)
    characteristic = joint.characteristic(x)
    with np.errstate(all="ignore"):
        factors = np.where(_gamma(joint, mode) > 0, x / characteristic, characteristic / x)
    named = zip(joint.names, factors.tolist(), fractiles, strict=True)
    return {name: factor for name, factor, fractile in named if fractile and np.isfinite(factor)}


def _checks(case: Case, location: Location) -> list[Check]:
    if len(location.members) == 1:
        return list(location.members[0].checks)
    searches = [*zip(case.limit_states, location.members, strict=True), ("joint point", location.joint)]
    return [check | {"name": f"{name}: {check['name']}"} for name, each in searches if each for check in each.checks]


def _by_name(joint: Transform, values: Vector) -> ByName:
    return dict(zip(joint.names, (values + 0.0).tolist(), strict=True))
