"""The variables that can move g, as a space of their own.

Here z holds those variables' standard normal values, and v their independent counterparts. ‖v‖ is the least ‖u‖ that
has this z, so the other variables can be forgotten until the end.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from reliability_dask.distributions import JointDistribution, joint_distribution
from reliability_dask.records.arrays import Mask, Matrix, Vector

FARTHEST = 37.0  # Φ(−z) underflows just beyond


class Space:
    def __init__(self, joint: JointDistribution, used: Mask) -> None:
        self.joint = joint
        self.columns = np.flatnonzero(used)
        self.size = len(self.columns)
        self._is_whole = self.size == joint.size
        self.marginals = joint if self._is_whole else joint_distribution([joint.variables[i] for i in self.columns])
        self.factor: Matrix | None = None  # z = factor @ v
        self._inverse: Matrix | None = None
        if not joint.independent:
            rows = joint.cholesky[self.columns]
            factor = rows if self._is_whole else np.linalg.cholesky(rows @ rows.T)
            self.factor, self._inverse = factor, np.linalg.inv(factor)

    def z_of(self, v: Matrix) -> Matrix:
        return v if self.factor is None else v @ self.factor.T

    def v_of(self, z: Matrix) -> Matrix:
        return z if self._inverse is None else z @ self._inverse.T

    def x_of(self, z: Matrix) -> Matrix:
        return self.marginals.z_to_x(z)

    def by_v(self, gradient_by_z: Matrix) -> Matrix:
        return gradient_by_z if self.factor is None else gradient_by_z @ self.factor

    def by_z(self, gradient_by_v: Matrix) -> Matrix:
        return gradient_by_v if self._inverse is None else gradient_by_v @ self._inverse

    def hessian_by_v(self, hessian_by_z: Matrix) -> Matrix:
        return hessian_by_z if self.factor is None else self.factor.T @ hessian_by_z @ self.factor

    def axis(self, variable: int) -> Vector:
        """The unit vector in v along which a variable grows fastest."""
        return np.eye(1, self.size, variable)[0] if self.factor is None else self.factor[variable]

    @cached_property
    def _embedding(self) -> Matrix:
        """Orthonormal rows, with u = v @ embedding."""
        rows = self.joint.cholesky[self.columns]
        return rows if self._inverse is None else self._inverse @ rows

    def to_u(self, v: Matrix) -> Matrix:
        """For points and for gradients alike."""
        return v if self._is_whole else v @ self._embedding

    def from_u(self, u: Vector) -> Vector:
        return u if self._is_whole else self._embedding @ u

    def hessian_by_u(self, hessian: Matrix) -> Matrix:
        return self.to_u(self.to_u(hessian).T)

    @cached_property
    def _medians(self) -> Vector:
        return self.joint.z_to_x(np.zeros(self.joint.size))

    def whole_x(self, x: Matrix) -> Matrix:
        if self._is_whole:
            return x
        whole = np.tile(self._medians, (*x.shape[:-1], 1))
        whole[..., self.columns] = x
        return whole


def space_of(joint: JointDistribution, used: Mask) -> Space:
    return _space(joint, used.tobytes())


@lru_cache(maxsize=16)
def _space(joint: JointDistribution, used: bytes) -> Space:
    return Space(joint, np.frombuffer(used, bool))


def length(vector: Vector) -> float:
    return math.sqrt(vector.dot(vector))


def lengths(rows: Matrix) -> Vector:
    return np.sqrt(np.einsum("...i,...i->...", rows, rows))


def unit(vector: Vector) -> Vector:
    return vector / (length(vector) or 1.0)


def along_sphere(v: Vector, ways: Matrix, distance: float) -> Matrix:
    """Points of the sphere through v, this far from it in each of those directions."""
    ways, angle = ways - np.outer(ways @ unit(v), unit(v)), min(1.0, distance / (length(v) or 1.0))
    return np.cos(angle) * v + np.sin(angle) * length(v) * ways / lengths(ways)[:, None]


def tangents_to(normal: Vector) -> Matrix:
    """Orthonormal rows that span the plane across it."""
    return np.linalg.qr(normal[:, None], mode="complete")[0].T[1:]
