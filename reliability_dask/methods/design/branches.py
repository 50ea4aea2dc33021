"""Modes that one number hides, as when a model returns the greatest utilisation of its members.

Such a g is the least of several smooth branches, and one model of all its runs fits none. But a stencil lies on one
branch as a rule, and its gradient says which. So each branch is a mode of its own, fitted to its own stencils. As with
cutting planes, it stays a constraint where another governs. A run that lies above its model raises that.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.methods.design.runs import WHOLE, Column, column_of
from reliability_dask.methods.design.state import FIRST_RADIUS, DesignState, RecentSteps
from reliability_dask.methods.design.stencils import DesignStencil

SAME_BRANCH = 0.9  # the cosine between a stencil's gradient and a model's, by the variables and the sizes
STENCILS_KEPT = 4  # of a branch
APART = 0.01  # in β: a run this far from a model does not lie on it


def can_separate(problem: DesignProblem, state: DesignState) -> bool:
    """One size needs no branches: its β has a bracket."""
    if state.has_edge.any():  # steps that stall at the edge of collapse are no sign of hidden modes
        return False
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
    found, cosines, gaps = list(modes), {}, {}
    for i, mode in enumerate(state.modes):
        if mode.column != column or found[i] is None:
            continue
        if model := problem.local_model(state.log, mode, state.design, linear=False):
            expected, gradient = model.at(w[0])
            cosines[i], gaps[i] = _cosine(gradient * scale, by_w * scale), (expected - g[0]) / slope
        elif i in askers:
            found[i] = None  # it only said where to look
    owner = max((i for i in cosines if cosines[i] > SAME_BRANCH), key=cosines.__getitem__, default=None)
    for i, gap in gaps.items():
        own = found[i]
        assert own is not None
        if i == owner:
            found[i] = replace(own, stencils=(*(own.stencils or ()), number)[-STENCILS_KEPT:], floors=())
        elif i in askers and gap < -APART:
            found[i] = replace(own, floors=(*own.floors, number)[-STENCILS_KEPT:])
    # On a tie, the differences may straddle the kink, and are then the gradient of no branch.
    if owner is None and not any(abs(gaps[i]) < APART for i in askers if i in gaps):
        found.append(FollowedMode(column, stencil.u, stencils=(number,)))
    return found


def _cosine(one: np.ndarray, other: np.ndarray) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) or 1.0))
