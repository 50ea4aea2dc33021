"""Modes that one number hides, as when a model returns the greatest utilisation of its members.

Such a g is the least of several smooth branches, and one model of all its runs fits none. But a stencil lies on one
branch as a rule, and its gradient says which. So each branch is a mode of its own, fitted to its own stencils. As with
cutting planes, it stays a constraint where another governs, until a run lies above it.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.runs import WHOLE, Column, column_of
from reliability_dask.methods.design.state import FIRST_RADIUS, DesignState, RecentSteps
from reliability_dask.methods.design.stencils import DesignStencil
from reliability_dask.records.steps import Values

SAME_BRANCH = 0.9  # the cosine between a stencil's gradient and a model's, by the variables and the sizes
STENCILS_KEPT = 4  # of a branch
APART = 0.01  # in β: a run this far from a model does not lie on it


def can_separate(problem: DesignProblem, state: DesignState) -> bool:
    """One size needs no branches: its β has a bracket."""
    return problem.sizes.count > 1 and not state.has_branches and any(map(may_hide_modes, state.modes))


def may_hide_modes(mode: FollowedMode) -> bool:
    limit_state, piece = mode.column
    return piece == WHOLE and limit_state != WHOLE


def separated(state: DesignState) -> DesignState:
    """From now on. The earlier runs are not known to lie on any one branch, so these modes begin again."""
    modes = (FollowedMode(m.column, m.u, stencils=()) if may_hide_modes(m) else m for m in state.modes)
    return replace(state, modes=tuple(modes), has_branches=True, radius=FIRST_RADIUS / 2, recent=RecentSteps())


def assigned(
    problem: DesignProblem,
    state: DesignState,
    modes: Sequence[FollowedMode | None],
    column: Column,
    stencil: DesignStencil,
    number: int,
    values: Values,
    askers: Collection[int],
) -> list[FollowedMode | None]:
    """With this stencil given to its branch, which may be a new one. None takes the place of a mode that is dropped.

    `askers` are the places of the modes that it was run for, and `state` is that before the step.
    """
    inputs, rows = problem.inputs, problem.inputs.count + 1
    w, g = inputs.of(stencil.x, stencil.designs)[:rows], column_of(values, column)[:rows]
    scale, by_w = inputs.model_scale(stencil.u, stencil.design), (g[1:] - g[0]) / np.diag(w[1:] - w[0])
    if not np.isfinite(by_w).all():
        return list(modes)
    slope = np.linalg.norm(by_w[~inputs.is_size] @ inputs.jacobian(stencil.u, stencil.design))
    found, cosines, is_lowest = list(modes), {}, True
    for i, mode in enumerate(state.modes):
        if mode.column != column or found[i] is None:
            continue
        if model := problem.local_model(state.log, mode, state.design, linear=False):
            expected, gradient = model.at(w[0])
            cosines[i] = _cosine(gradient * scale, by_w * scale)
            is_refuted = i in askers and cosines[i] <= SAME_BRANCH and expected < g[0] - APART * slope
            is_lowest &= is_refuted or i not in askers or g[0] < expected - APART * slope
        if i in askers and (model is None or is_refuted):
            found[i] = None
    owner = max(cosines, key=cosines.__getitem__, default=None)
    if owner is not None and cosines[owner] > SAME_BRANCH and (own := found[owner]):
        found[owner] = replace(own, stencils=(*(own.stencils or ()), number)[-STENCILS_KEPT:])
    elif is_lowest:
        found.append(FollowedMode(column, stencil.u, stencils=(number,)))
    return found


def _cosine(one: np.ndarray, other: np.ndarray) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) or 1.0))
