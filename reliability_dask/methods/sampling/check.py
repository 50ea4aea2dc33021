"""The sampling check after another method, which starts from that method's design points if it found any."""

from dataclasses import replace

import numpy as np

from reliability_dask.methods.findings import Findings
from reliability_dask.methods.sampling import engine
from reliability_dask.methods.sampling.direct import Leads
from reliability_dask.methods.sampling.estimate import Outcome
from reliability_dask.methods.sampling.lines import Tangent
from reliability_dask.methods.sampling.scene import Scene
from reliability_dask.records.case import Case
from reliability_dask.records.steps import Ask, Done, Values


def start(case: Case, findings: Findings, width: int = 1) -> Ask | Done[Findings]:
    # Without its answer, inverse FORM has no event to check, and a design no structure.
    has_event = findings.location.governing is not None or not case.analysis.traits.needs_target
    if case.analysis.sampling is None or not has_event:
        return Done(findings)
    scene = _scene(case, findings)
    return _noted(findings, engine.start(scene, _leads(scene, findings), width))


def advance(
    case: Case, findings: Findings, state: engine.State, values: Values, width: int = 1
) -> Ask | Done[Findings]:
    return _noted(findings, engine.advance(_scene(case, findings), state, values, width))


def _scene(case: Case, findings: Findings) -> Scene:
    mode = findings.location.governing
    return Scene(case, float(mode.point.g) if mode and case.analysis.traits.is_inverse else 0.0)


def _leads(scene: Scene, findings: Findings) -> Leads:
    location, is_system = findings.location, len(scene.case.limit_states) > 1
    if (mode := location.governing) is None:
        return Leads(True, np.empty((0, scene.size)))
    of_failure = bool(mode.point.beta >= 0)
    modes = [mode] if location.joint is not None or (is_system and not of_failure) else location.modes
    points, gradient = np.array([each.point.u[scene.columns] for each in modes]), mode.point.gradient[scene.columns]
    slope = float(np.linalg.norm(gradient))
    if len(points) > 1 or is_system or mode.on_corner or not 0 < slope < np.inf:
        return Leads(of_failure, points)
    way = (-gradient if of_failure else gradient) / slope
    return Leads(of_failure, points, tangent=Tangent(way, slope, float(points[0] @ way)))


def _noted(findings: Findings, step: Ask | Done[Outcome]) -> Ask | Done[Findings]:
    if isinstance(step, Ask):
        return step
    return Done(replace(findings, sampling=step.result.result, warnings=(*findings.warnings, *step.result.warnings)))
