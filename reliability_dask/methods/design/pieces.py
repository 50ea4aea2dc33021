"""Which pieces to follow. Every stencil gives a first-order β for all of them, be they thousands."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.methods.design.modes import FollowedMode
from reliability_dask.methods.design.runs import WHOLE, Column, Inputs, column_of, pieces_of
from reliability_dask.methods.design.stencils import DesignStencil
from reliability_dask.records.arrays import Vector

FEW_PIECES = 24  # of a limit state: these are all followed, since a mode that is far from active takes no run
NEW_PIECES = 4  # of a limit state with more, for each size and stencil
NEARLY_ACTIVE = 0.3  # in β
ALIKE = 1e-6  # in β and its slopes: the mirror image of a member is no further mode


@dataclass(frozen=True, eq=False)
class _Estimate:
    column: Column
    beta: float
    slopes: Vector  # of β, by the inputs in their units


def new_modes(
    inputs: Inputs,
    stencil: DesignStencil,
    w: Vector,
    values: Values,
    targets: dict[int, float],
    followed: Sequence[FollowedMode],
) -> list[FollowedMode]:
    """`w` and `values` are the stencil's rows, and `targets` is by limit state."""
    found: list[FollowedMode] = []
    for limit_state, target in targets.items():
        own = {mode.column for mode in followed if mode.column[0] == limit_state}
        estimates = _estimates(inputs, stencil, w, values, limit_state)
        if len(estimates) > FEW_PIECES:
            # Once some are followed, another has to be nearly active, or worse than they are, to be worth a model.
            known = [each.beta for each in estimates if each.column in own]
            limit = min(max(min(known), target) + NEARLY_ACTIVE, target + NEARLY_ACTIVE) if known else np.inf
            estimates = _spread_over_sizes(inputs, [each for each in estimates if each.beta < limit])
        from_median = not stencil.u.any()
        found += [FollowedMode(e.column, stencil.u, from_median=from_median) for e in _distinct(estimates, own)]
    return found


def _estimates(inputs: Inputs, stencil: DesignStencil, w: Vector, values: Values, limit_state: int) -> list[_Estimate]:
    """Lowest β first. A slope whose run failed counts as zero."""
    pieces, rows = pieces_of(values, limit_state), inputs.count + 1
    g = (column_of(values, (limit_state, WHOLE))[:, None] if pieces is None else pieces)[:rows]
    scale = inputs.scale(stencil.u, stencil.design)
    with np.errstate(all="ignore"):
        by_w = np.nan_to_num((g[1:] - g[0]).T / np.diag(w[1:rows] - w[0]), posinf=0.0, neginf=0.0)
        by_u = by_w[:, ~inputs.is_size] @ inputs.jacobian(stencil.u, stencil.design)
        slopes = np.linalg.norm(by_u, axis=1) + 1e-150
        betas = (g[0] - by_u @ stencil.u) / slopes
    return [
        _Estimate((limit_state, WHOLE if pieces is None else int(i)), float(betas[i]), by_w[i] * scale / slopes[i])
        for i in np.argsort(betas, kind="stable")
        if np.isfinite(g[0, i])
    ]


def _spread_over_sizes(inputs: Inputs, estimates: list[_Estimate]) -> list[_Estimate]:
    """The worst few among those that each input governs, since the worst of all are mostly neighbours."""
    groups: dict[int, list[_Estimate]] = {}
    for each in estimates:
        slopes = each.slopes[inputs.is_size] if inputs.is_size.any() else each.slopes
        groups.setdefault(int(np.abs(slopes).argmax()), []).append(each)
    return [each for group in groups.values() for each in group[:NEW_PIECES]]


def _distinct(estimates: list[_Estimate], followed: set[Column]) -> list[_Estimate]:
    kept = [each for each in estimates if each.column in followed]
    known = len(kept)
    for each in (each for each in estimates if each.column not in followed):
        if not any(
            abs(each.beta - other.beta) < ALIKE and np.abs(each.slopes - other.slopes).max() < ALIKE for other in kept
        ):
            kept.append(each)
    return kept[known:]
