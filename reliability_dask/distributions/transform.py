"""What every method knows of the variables: the map between independent standard normal u and physical x.

It goes by way of z, each variable's normal score Φ⁻¹(F(x)), where F is conditional on any parents. Correlations and
copulas act between u and z, and distributions between z and x.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from reliability_dask.distributions.catalogue import characteristic_of
from reliability_dask.distributions.marginals.discrete import Stepped
from reliability_dask.distributions.marginals.marginal import Marginal
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.distributions import Variable

if TYPE_CHECKING:
    from reliability_dask.distributions.joint import JointDistribution


class Transform(ABC):
    """Every map takes a vector, or a matrix with a row a point, and returns an array of the same shape.

    A column of x is NaN where a conditional key is impossible. The maps back are not finite outside the support.
    """

    separable: bool  # z is linear in u, and each x depends on its own z alone
    independent: bool  # and z is u

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = tuple(variables)
        self.names = tuple(variable.name for variable in variables)
        self.size = len(self.names)

    @property
    @abstractmethod
    def base(self) -> "JointDistribution":
        """The separable part, over the same u. In it a variable that is conditional on others is standard normal."""

    @abstractmethod
    def from_base(self, y: Matrix) -> Matrix:
        """x, from the base's values. Each column depends only on itself and on what that variable is conditional on."""

    @abstractmethod
    def to_base(self, x: Matrix) -> Matrix: ...

    @abstractmethod
    def u_to_x(self, u: ArrayLike) -> Matrix: ...

    @abstractmethod
    def u_to_z(self, u: ArrayLike) -> Matrix: ...

    @abstractmethod
    def z_to_u(self, z: ArrayLike) -> Matrix: ...

    @abstractmethod
    def z_to_x(self, z: ArrayLike) -> Matrix: ...

    @abstractmethod
    def x_to_z(self, x: ArrayLike) -> Matrix: ...

    @abstractmethod
    def dx_dz(self, z: ArrayLike) -> Matrix:
        """Of each variable by its own score."""

    @abstractmethod
    def dz_du(self, u: Vector) -> Matrix: ...

    @abstractmethod
    def marginals_at(self, x: Matrix) -> tuple[Marginal, ...]:
        """Each variable's distribution, given its parents' values in these rows."""

    def x_to_u(self, x: ArrayLike) -> Matrix:
        return self.z_to_u(self.x_to_z(x))

    @cached_property
    def discrete(self) -> Mask:
        marginals = self.marginals_at(self.u_to_x(np.zeros((1, self.size))))
        return np.array([isinstance(marginal, Stepped) for marginal in marginals])

    def jacobian(self, u: Vector) -> Matrix:
        """∂x/∂u at a point, with a row for each x."""
        return self.dx_dz(self.u_to_z(u))[:, None] * self._scaled_jacobian(u)

    def _scaled_jacobian(self, u: Vector) -> Matrix:
        """With each row over that variable's dx/dz, so that it is regular even at the end of a range."""
        return self.dz_du(u)

    def gamma(self, u: Vector, alpha: Vector) -> Vector:
        """Der Kiureghian's importance vector: −∂G/∂x times the standard deviation of x linearised at u, to unit length.

        `alpha` lies along −∂G/∂u.
        """
        if self.independent:
            gamma = alpha
        else:
            jacobian = self._scaled_jacobian(u)
            gamma = np.linalg.lstsq(jacobian.T, alpha)[0] if self.discrete.any() else np.linalg.solve(jacobian.T, alpha)
            gamma *= np.linalg.norm(jacobian, axis=1)
        return gamma / (np.linalg.norm(gamma) or 1.0)

    def start_u(self, start_x: Mapping[str, float]) -> Vector:
        """A variable that is left out, or whose value is outside its range, is at its median given its parents."""
        given, z = np.array([start_x.get(name, np.nan) for name in self.names]), np.zeros(self.size)
        for _ in range(1 + sum(bool(variable.parents) for variable in self.variables)):
            scores = self.x_to_z(np.where(np.isnan(given), self.z_to_x(z), given))
            z = np.where(np.isfinite(scores) & ~np.isnan(given), scores, 0.0)
        return self.z_to_u(z)

    def characteristic(self, x: Vector) -> Vector:
        """Each variable's characteristic value, given its parents' values in x; NaN where it has none."""
        values = dict(zip(self.names, x.tolist(), strict=True))
        return np.array([characteristic_of(variable, values) for variable in self.variables])
