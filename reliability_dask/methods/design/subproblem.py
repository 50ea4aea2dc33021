"""The cheapest design on approximations that cost no run: SLSQP, inside branch and bound for choices."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize, nnls

from reliability_dask.methods.design.problem import DesignProblem
from reliability_dask.records.arrays import Mask, Matrix, Vector

Margins = Callable[[Vector], list[Vector]]  # from a design, for each requirement: how far each index is above its aim

STEP = 1e-4  # of the differences, in units of position
PENALTY = 300.0  # the price of a shortfall, so that there is always a solution: the one that falls short by least
SLACK = 1e-3  # a margin as small as this is zero
CLEARANCE = 1e-6  # that a constraint keeps from rounding
MOST_NODES = 200


@dataclass(frozen=True, eq=False)
class Optimum:
    design: Vector
    cost: float  # with none, the least margin, which is then to be zero
    shortfall: float
    change: float  # of those two since the centre, in units like those of β
    active: Mask  # by requirement
    marginal_costs: Vector  # likewise

    def beats(self, other: "Optimum | None", by: float = 0.0) -> bool:
        if other is None or abs(self.shortfall - other.shortfall) > SLACK:
            return other is None or self.shortfall < other.shortfall
        return self.cost < other.cost - by


def cost_scales(task: DesignProblem, design: Vector) -> Vector:
    """How far the cost and each constraint move for one unit of position."""
    space, t, here = task.space, task.space.position(design), task.costs.at(design)
    steps = np.diag(np.where(t + STEP > space.t_high, -STEP, STEP))
    slopes = np.linalg.norm([task.costs.at(space.relaxed(t + step)) - here for step in steps], axis=0) / STEP
    scales = np.fmax(slopes, SLACK * np.abs(here))
    return np.where(scales > 0, scales, 1.0)


class Subproblem:
    def __init__(self, task: DesignProblem, margins: Margins, centre: Vector) -> None:
        self._task, self._space, self._margins = task, task.space, margins
        self._centre, self._scales = task.space.position(centre), cost_scales(task, centre)
        counts = [*map(len, margins(centre)), *[1] * (len(self._scales) - 1)]
        self._owners = np.repeat(np.eye(len(counts)), counts, axis=0)  # a column a requirement, then a constraint
        self._values = lru_cache(maxsize=256)(self._values)  # type: ignore[method-assign]

    def _values(self, t: tuple[float, ...]) -> Vector:
        """The cost, and then every margin."""
        design = self._space.relaxed(np.array(t))
        margins, costs = np.concatenate(self._margins(design)), self._task.costs.at(design) / self._scales
        cost = costs[0] if self._task.has_cost else margins.min(initial=PENALTY)
        clearances = np.where(self._task.costs.need_runs, SLACK / 2, CLEARANCE)
        return np.nan_to_num(np.r_[cost, margins, (costs - clearances)[1:]], nan=0.0)

    def _slopes(self, t: Vector) -> Matrix:
        steps = np.where(t + STEP > self._space.t_high, -STEP, STEP)
        return (np.array([self._values(tuple(t + step)) for step in np.diag(steps)]) - self._values(tuple(t))).T / steps

    def _shortfalls(self, t: Vector) -> Vector:
        return (-self._values(tuple(t))[1:, None] * self._owners).max(axis=0, initial=0.0)

    def solve(self, low: Vector, high: Vector, excluded: Collection[tuple[float, ...]] = ()) -> Optimum:
        """Between these positions. An excluded choice is returned only if there is no other."""
        space, best = self._space, None
        root = self._relaxation(self._centre, low, high)
        nodes = [(root.design, low, high)]
        for count in range(MOST_NODES if space.discrete.any() else 0):
            if not nodes:
                break
            start, low, high = nodes.pop()
            found = self._relaxation(space.position(start), low, high) if count else root
            if not found.beats(best):
                continue
            t, design = space.position(found.design), space.design(space.position(found.design))
            undecided = space.discrete & (low < high)
            if not undecided.any():
                best = best if tuple(design) in excluded else replace(found, design=design)
                continue
            # The nearest choice is taken first, and then those above it and those below.
            nearest = space.position(design)
            i = np.where(undecided, np.abs(nearest - t), -1.0).argmax()
            own = space.t_choices[i][(low[i] <= space.t_choices[i]) & (space.t_choices[i] <= high[i])]
            place, is_own = np.abs(own - t[i]).argmin(), np.arange(space.size) == i
            parts = filter(len, (own[:place], own[place + 1 :], own[place : place + 1]))
            nodes += [(found.design, np.where(is_own, p[0], low), np.where(is_own, p[-1], high)) for p in parts]
        if best is None:
            return replace(root, design=space.design(space.position(root.design))) if space.discrete.any() else root
        # A choice is held by what would hold it if it could take any value.
        return replace(best, active=root.active) if self._task.is_discrete else best

    def _relaxation(self, t: Vector, low: Vector, high: Vector) -> Optimum:
        """With a slack variable for each requirement and each constraint."""
        t, size, owners = np.clip(t, low, high), len(t), self._owners
        if (low < high).any():
            offset, prices = self._values(tuple(t))[0], np.full(owners.shape[1], PENALTY)
            margins = {
                "type": "ineq",
                "fun": lambda z: self._values(tuple(z[:size]))[1:] + owners @ z[size:],
                "jac": lambda z: np.hstack([self._slopes(z[:size])[1:], owners]),
            }
            found = minimize(
                lambda z: self._values(tuple(z[:size]))[0] - offset + prices @ z[size:],
                np.r_[t, self._shortfalls(t)],
                jac=lambda z: np.r_[self._slopes(z[:size])[0], prices],
                method="SLSQP",
                bounds=[*zip(low, high, strict=True), *[(0, None)] * len(prices)],
                constraints=[margins] * bool(len(owners)),
                options={"ftol": 1e-6, "maxiter": 40},
            )
            t = np.clip(found.x[:size], low, high) if np.isfinite(found.x).all() else t
        return self._described(t, low, high)

    def _described(self, t: Vector, low: Vector, high: Vector) -> Optimum:
        """The marginal costs are the Lagrange multipliers: ∇c = Σ λ ∇margin, over the active margins and bounds."""
        values, count, axes = self._values(tuple(t)), len(self._task.requirements), np.eye(len(t))
        is_active, multipliers = values[1:] < 10 * SLACK, np.zeros(len(self._owners))
        if is_active.any() and (low < high).any():
            slopes = self._slopes(t)
            normals = np.vstack([slopes[1:][is_active], axes[t < low + SLACK], -axes[t > high - SLACK]])
            multipliers[is_active] = nnls(normals.T, slopes[0])[0][: is_active.sum()]
        shortfall, before = self._shortfalls(t).sum(), self._shortfalls(self._centre).sum()
        return Optimum(
            self._space.relaxed(t),
            float(values[0] * (self._scales[0] if self._task.has_cost else 1.0)),
            float(shortfall),
            float(max(abs(values[0] - self._values(tuple(self._centre))[0]), abs(shortfall - before))),
            (is_active @ self._owners)[:count] > 0,
            (multipliers @ self._owners)[:count] * self._scales[0],
        )
