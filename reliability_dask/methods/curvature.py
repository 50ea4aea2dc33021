"""The Hessian for SORM after a textbook search, by central differences in u. The default search brings its own."""

from dataclasses import replace

import numpy as np

from reliability_dask.methods import batches
from reliability_dask.methods.findings import Findings, Mode
from reliability_dask.methods.textbook import DEFAULT_STEP
from reliability_dask.probability import transform_of
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.case import Case
from reliability_dask.records.steps import Ask, Batch, Done, Values


def start(case: Case, findings: Findings) -> Ask | Done[Findings]:
    if not case.analysis.traits.is_second_order or case.analysis.search == "auto":
        return Done(findings)
    joint, step = transform_of(case), case.analysis.step or DEFAULT_STEP
    axes, (i, j) = step * np.eye(joint.size), np.triu_indices(joint.size, 1)
    offsets = np.vstack([np.zeros(joint.size), axes, -axes, axes[i] + axes[j], -axes[i] - axes[j]])
    # Around the last iterate, whose own stencil has been run already.
    centres = [mode.point.u if mode.point.anchor_u is None else mode.point.anchor_u for mode in findings.location.modes]
    wanted = [Batch(joint.u_to_x(centre + offsets), "hessian") for centre in centres]
    return Ask(None, batches.merge(wanted, case.parameters)) if wanted else Done(findings)


def advance(case: Case, findings: Findings, state: None, values: Values) -> Done[Findings]:
    location, step = findings.location, case.analysis.step or DEFAULT_STEP

    def curved(mode: Mode, g: Matrix) -> Mode:
        hessian = _hessian(g[:, mode.limit_states[0]], len(case.variables), step)
        return replace(mode, point=replace(mode.point, hessian=hessian if np.isfinite(hessian).all() else None))

    modes = tuple(map(curved, location.modes, np.split(values.g, len(location.modes))))
    governing = modes[0] if location.joint is None else location.governing
    return Done(replace(findings, location=replace(location, modes=modes, governing=governing)))


def _hessian(g: Vector, size: int, step: float) -> Matrix:
    (i, j), rises = np.triu_indices(size, 1), g[1:] - g[0]
    own = rises[: 2 * size].reshape(2, size).sum(axis=0)
    hessian = np.diag(own)
    hessian[i, j] = hessian[j, i] = (rises[2 * size :].reshape(2, len(i)).sum(axis=0) - own[i] - own[j]) / 2
    return hessian / step**2
