"""The cheapest design on the local models, with every worst point held where it is. It is solved by SLSQP.

The unknowns are the sizes' position t, an index b for each member of a series system, and a shortfall s for each
requirement and rule. The shortfalls are minimised first, and the cost only where they can all be zero.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, nnls

from reliability_dask.methods.design.series import Union
from reliability_dask.records.arrays import Matrix, Vector

Slopes = Callable[[Vector], tuple[Vector, Matrix]]  # from t to values, and a row of slopes for each

RULE_WEIGHT = 100.0  # a rule of subject_to gives way only after the targets have
NO_SHORTFALL = 1e-6
BINDING = 1e-4  # in β or in units of size: a constraint with less to spare may have a multiplier
MOST_ITERATIONS, PRECISION = 60, 1e-9


@dataclass(frozen=True, eq=False)
class Solution:
    t: Vector
    cost: float
    shortfalls: Vector  # by requirement, and last of the rules

    @property
    def shortfall(self) -> float:
        total = float(self.shortfalls.sum())
        return total if total > NO_SHORTFALL else 0.0


@dataclass(frozen=True, eq=False)
class Subproblem:
    costs: Slopes  # the cost, then the margins of the rules, each with a slope of about one
    indices: Slopes
    requirements: Sequence[int]  # the one that each index has to meet
    aims: Vector  # by requirement
    union: Union | None = None  # for the only requirement, if it is a series system's
    members: Sequence[int] = ()  # the one that each of the first indices belongs to

    def solve(self, t: Vector, low: Vector, high: Vector) -> Solution:
        z = self._completed(np.clip(t, low, high))
        first_shortfall = len(z) - len(self.aims) - 1
        bounds = [*zip(low, high, strict=True), *[(None, None)] * (first_shortfall - len(t))]
        weights = np.r_[np.zeros(first_shortfall), np.ones(len(self.aims)), RULE_WEIGHT]
        if weights @ z > NO_SHORTFALL:
            elastic = [*bounds, *[(0.0, None)] * (len(z) - first_shortfall)]
            z = self._minimised(lambda z: (weights @ z, weights), z, elastic, weights)
        if z[first_shortfall:].sum() <= NO_SHORTFALL:
            z = self._minimised(self._cost(len(t)), z, [*bounds, *((s, s) for s in z[first_shortfall:])], weights)
        return Solution(z[: len(t)], float(self.costs(z[: len(t)])[0][0]), z[first_shortfall:])

    def marginal_costs(self, t: Vector, low: Vector, high: Vector) -> Vector:
        """By requirement: the cost of one more unit of its aim, which is its Lagrange multiplier."""
        z = self._completed(t)
        margins, slopes = self._constraints(z)
        moving, binding = len(z) - len(self.aims) - 1, slopes[margins < BINDING]
        walls = np.eye(len(t), moving)
        normals = np.vstack([binding[:, :moving], walls[t < low + BINDING], -walls[t > high - BINDING]])
        if not len(binding):
            return np.zeros(len(self.aims))
        multipliers = nnls(normals.T, self._cost(len(t))(z)[1][:moving], maxiter=100 * len(normals))[0]
        return multipliers[: len(binding)] @ binding[:, moving:-1]

    def _cost(self, sizes: int) -> Callable[[Vector], tuple[float, Vector]]:
        def cost(z: Vector) -> tuple[float, Vector]:
            values, slopes = self.costs(z[:sizes])
            return values[0], np.r_[slopes[0], np.zeros(len(z) - sizes)]

        return cost

    def _minimised(
        self, objective: Callable[[Vector], tuple[float, Vector]], z: Vector, bounds: list, weights: Vector
    ) -> Vector:
        """The start is kept if SLSQP ends somewhere worse, as it may on a model that has no value there."""
        latest: dict[bytes, tuple[Vector, Matrix]] = {}

        def constraints(z: Vector) -> tuple[Vector, Matrix]:
            if z.tobytes() not in latest:
                latest.clear()
                latest[z.tobytes()] = self._constraints(z)
            return latest[z.tobytes()]

        rows = {"type": "ineq", "fun": lambda z: constraints(z)[0], "jac": lambda z: constraints(z)[1]}
        options = {"maxiter": MOST_ITERATIONS, "ftol": PRECISION}
        found = minimize(objective, z, jac=True, method="SLSQP", bounds=bounds, constraints=rows, options=options).x
        sizes = sum(low is not None for low, _ in bounds) - len(self.aims) - 1
        if not np.isfinite(found).all():
            return z
        found = self._completed(np.clip(found[:sizes], *np.array(bounds[:sizes]).T))
        is_better = objective(found)[0] + RULE_WEIGHT * weights @ found <= objective(z)[0] + RULE_WEIGHT * weights @ z
        return found if is_better else z

    def _completed(self, t: Vector) -> Vector:
        """With the indices of the members and the shortfalls that go with t."""
        indices, shortfalls = self.indices(t)[0], np.zeros(len(self.aims) + 1)
        np.maximum.at(shortfalls, self.requirements, self.aims[list(self.requirements)] - indices)
        shortfalls[-1] = np.nan_to_num(-self.costs(t)[0][1:], nan=1.0).max(initial=0.0)
        if self.union is None:
            return np.r_[t, shortfalls]
        members = np.full(len(self.union.betas), np.inf)
        np.minimum.at(members, self.members, indices[: len(self.members)])
        shortfalls[0] = max(shortfalls[0], self.aims[0] - self.union.at(members)[0])
        return np.r_[t, members, shortfalls]

    def _constraints(self, z: Vector) -> tuple[Vector, Matrix]:
        """Margins that must not be negative, and their slopes."""
        members = 0 if self.union is None else len(self.union.betas)
        sizes = len(z) - members - len(self.aims) - 1
        t, b, s = z[:sizes], z[sizes : sizes + members], z[sizes + members :]
        (indices, by_t), (costs, costs_by_t), shortfall = self.indices(t), self.costs(t), np.eye(len(s))
        own = list(self.requirements)
        blocks = [
            (indices + s[own] - self.aims[own], by_t, np.zeros((len(own), members)), shortfall[own]),
            (
                costs[1:] + s[-1],
                costs_by_t[1:],
                np.zeros((len(costs) - 1, members)),
                shortfall[[-1] * (len(costs) - 1)],
            ),
        ]
        if self.union is not None:
            beta, shares = self.union.at(b)
            member = np.eye(members)[list(self.members)]
            count = len(member)
            blocks.append((indices[:count] - member @ b, by_t[:count], -member, np.zeros((count, len(s)))))
            blocks.append((np.array([beta + s[0] - self.aims[0]]), np.zeros((1, sizes)), shares[None], shortfall[:1]))
        margins = np.concatenate([block[0] for block in blocks])
        return np.nan_to_num(margins, nan=-1.0), np.nan_to_num(np.vstack([np.hstack(block[1:]) for block in blocks]))
