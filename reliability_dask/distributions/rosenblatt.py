"""Rosenblatt's transform, for conditional variables and copulas: Nataf's, followed by a triangular map."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from reliability_dask.distributions.catalogue import marginal_given, marginal_of
from reliability_dask.distributions.copulas import PairCopula, pair_copula
from reliability_dask.distributions.joint import JointDistribution, joint_distribution
from reliability_dask.distributions.marginals.marginal import Marginal
from reliability_dask.distributions.transform import Transform
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.distributions import Correlation, Variable
from reliability_dask.records.errors import BadKey

STEP = 1e-5  # in normal space, where the truncation and rounding errors of a central difference are equal
FAR_TAIL = 12.0  # in normal space: well beyond any β, since a copula may send a score farther than u
STANDARD_NORMAL = (("mean", 0.0), ("std", 1.0))


class Rosenblatt(Transform):
    """Copulas act first, each after the one that gives it its first variable. Distributions follow in file order."""

    separable = independent = False

    def __init__(self, variables: Sequence[Variable], correlation: Correlation) -> None:
        super().__init__(variables)
        self.copulas = _in_order(correlation)
        self._positions = {name: i for i, name in enumerate(self.names)}
        firsts, seconds = {c.first for c in correlation.copulas}, {c.second for c in correlation.copulas}
        # A search does best on physical values, so a variable that only leads a copula keeps its own where it can.
        self._leading = {i: marginal_of(variables[i]) for i in firsts - seconds if _keeps_its_score(variables[i])}
        coupled = (firsts | seconds).difference(self._leading)
        self._linked = [i for i, variable in enumerate(variables) if i in coupled or variable.parents]
        plain = [
            Variable(v.name, "normal", STANDARD_NORMAL) if i in self._linked else v for i, v in enumerate(variables)
        ]
        self._base = joint_distribution(plain, replace(correlation, copulas=()) if correlation.copulas else correlation)
        if fault := self.fault_at(np.zeros(self.size)):
            raise BadKey(fault.key, f"{fault.problem} That is the median point. Check the expressions of its keys.")

    @property
    def base(self) -> JointDistribution:
        return self._base

    def from_base(self, y: Matrix) -> Matrix:
        return self._distributed(self._by_scores(self._coupled, y))

    def to_base(self, x: Matrix) -> Matrix:
        return self._by_scores(self._uncoupled, self._scored(x))

    def u_to_x(self, u: ArrayLike) -> Matrix:
        return self.from_base(self._base.u_to_x(u))

    def u_to_z(self, u: ArrayLike) -> Matrix:
        return self._coupled(self._base.u_to_z(u))

    def z_to_u(self, z: ArrayLike) -> Matrix:
        return self._base.z_to_u(self._uncoupled(z))

    def z_to_x(self, z: ArrayLike) -> Matrix:
        return self._distributed(self._base.z_to_x(z))

    def x_to_z(self, x: ArrayLike) -> Matrix:
        return self._base.x_to_z(self._scored(x))

    def dx_dz(self, z: ArrayLike) -> Matrix:
        rows = _rows(z)
        slopes, x = self._base.dx_dz(rows), self.z_to_x(rows)
        with np.errstate(all="ignore"):
            for i in self._linked:
                slopes[:, i] = self._marginal(i, x).dx_dz(rows[:, i])
        return slopes.reshape(np.shape(z))

    def dz_du(self, u: Vector) -> Matrix:
        slopes, before, z = np.array(self._base.cholesky), self._base.u_to_z(u), self.u_to_z(u)
        steps = STEP * np.array([[1, -1, 0, 0], [0, 0, 1, -1]])
        for first, second, copula in self.copulas:
            with np.errstate(all="ignore"):
                beside = copula.z2_of(z[first] + steps[0], before[second] + steps[1])
            by_first, by_own = (beside[::2] - beside[1::2]) / (2 * STEP)
            slopes[second] = by_first * slopes[first] + by_own * slopes[second]
        return slopes

    def marginals_at(self, x: Matrix) -> tuple[Marginal, ...]:
        return tuple(self._marginal(i, x) for i in range(self.size))

    def _scaled_jacobian(self, u: Vector) -> Matrix:
        z, dz_du = self.u_to_z(u), self.dz_du(u)
        parents = sorted({self._positions[name] for variable in self.variables for name in variable.parents})
        steps = STEP * np.eye(self.size)[parents]
        with np.errstate(all="ignore"):
            carried = (self.z_to_x(z + steps) - self.z_to_x(z - steps)) / (2 * STEP * self.dx_dz(z))
        carried[steps != 0] = 0.0
        return dz_du + np.nan_to_num(carried, posinf=0.0, neginf=0.0).T @ dz_du[parents]

    def _marginal(self, i: int, x: Matrix) -> Marginal:
        variable = self.variables[i]
        if not variable.parents:
            return marginal_of(variable)
        # Contiguous columns, since NumPy's last digit may otherwise depend on how many rows there are.
        return marginal_given(variable, {name: x[:, self._positions[name]].copy() for name in variable.parents})

    def _by_scores(self, change: Callable[[Matrix], Matrix], points: Matrix) -> Matrix:
        """Apply a change that reads the leading variables' scores, to points that hold their values."""
        values, rows, leading = _rows(points), _rows(points), list(self._leading)
        with np.errstate(all="ignore"):
            for i, marginal in self._leading.items():
                rows[:, i] = marginal.z_of(values[:, i].copy())
        rows = change(rows)
        rows[:, leading] = values[:, leading]
        return rows.reshape(np.shape(points))

    def _coupled(self, points: ArrayLike) -> Matrix:
        rows = _rows(points)
        with np.errstate(all="ignore"):
            for first, second, copula in self.copulas:
                rows[:, second] = copula.z2_of(rows[:, first].copy(), rows[:, second].copy())
        return rows.reshape(np.shape(points))

    def _uncoupled(self, points: ArrayLike) -> Matrix:
        rows = _rows(points)
        with np.errstate(all="ignore"):
            for first, second, copula in reversed(self.copulas):
                rows[:, second] = copula.u2_of(rows[:, first], rows[:, second])
        return rows.reshape(np.shape(points))

    def _distributed(self, points: ArrayLike) -> Matrix:
        """Turns the linked columns from scores into values. The others hold values already."""
        rows = _rows(points)
        with np.errstate(all="ignore"):
            for i in self._linked:
                rows[:, i] = self._marginal(i, rows).x_of(rows[:, i].copy())
        return rows.reshape(np.shape(points))

    def _scored(self, points: ArrayLike) -> Matrix:
        x, rows = _rows(points), _rows(points)
        with np.errstate(all="ignore"):
            for i in self._linked:
                rows[:, i] = self._marginal(i, x).z_of(x[:, i])
        return rows.reshape(np.shape(points))

    def fault_at(self, u: Vector) -> BadKey | None:
        """Why a conditional variable has no value at this point, if one has none. It lacks a remedy."""
        x = self.u_to_x(u)
        for i in np.flatnonzero(np.isnan(x)):
            variable = self.variables[i]
            given = {name: float(x[self._positions[name]]) for name in variable.parents}
            where = "at " + ", ".join(f"{name} = {value:.6g}" for name, value in given.items())
            try:
                marginal_given(variable, given)
            except BadKey as fault:
                problem = fault.problem.split(". ")[0].removesuffix(".")  # its own remedy is for a plain number
                return BadKey(fault.key, f"{where}, {'it ' * problem.startswith('must')}{problem}.")
            return BadKey(f"variables.{variable.name}", f"{where}, it has no value.")
        return None


def _keeps_its_score(variable: Variable) -> bool:
    """Whether z can be had back from x in both tails, which it cannot near the end of a range."""
    marginal, z = marginal_of(variable), np.array([-FAR_TAIL, FAR_TAIL])
    with np.errstate(all="ignore"):
        return bool(np.allclose(marginal.z_of(marginal.x_of(z)), z, rtol=1e-12, atol=0))


def _rows(points: ArrayLike) -> Matrix:
    """A copy with two dimensions."""
    copy = np.array(points, dtype=float)
    return copy.reshape(-1, copy.shape[-1])


def _in_order(correlation: Correlation) -> list[tuple[int, int, PairCopula]]:
    waiting: dict[int, tuple[int, int, PairCopula]] = {}
    for place, copula in enumerate(correlation.copulas, 1):
        try:
            waiting[copula.second] = (copula.first, copula.second, pair_copula(copula))
        except BadKey as fault:
            raise BadKey(f"copulas[{place}].{fault.key}", fault.problem) from None
    ordered = []
    while waiting:
        ordered.append(waiting.pop(next(second for first, second, _ in waiting.values() if first not in waiting)))
    return ordered
