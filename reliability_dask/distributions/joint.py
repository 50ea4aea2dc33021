"""Nataf's transform: x (physical) ↔ z (correlated standard normal) ↔ u (independent), with z = L u."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reliability_dask.distributions.catalogue import marginal_of
from reliability_dask.distributions.marginals.families import Bounded, Normal, Scaled
from reliability_dask.distributions.marginals.marginal import Marginal
from reliability_dask.distributions.nataf import normal_space_cholesky
from reliability_dask.distributions.transform import Transform
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.inputs.case import Correlation, Variable

_UNCORRELATED = Correlation()


class JointDistribution(Transform):
    """Each x depends on its own z alone."""

    separable = True

    def __init__(self, variables: Sequence[Variable], correlation: Correlation = _UNCORRELATED) -> None:
        super().__init__(variables)
        self.independent = not correlation.pairs
        self.marginals = tuple(marginal_of(variable) for variable in variables)
        self._factor = None if self.independent else _factor_for(self.names, self.marginals, correlation)

    @property
    def base(self) -> "JointDistribution":
        return self

    def from_base(self, y: Matrix) -> Matrix:
        return y

    def to_base(self, x: Matrix) -> Matrix:
        return x

    @cached_property
    def cholesky(self) -> Matrix:
        """L, the lower Cholesky factor of the correlation in normal space."""
        return _identity(self.size) if self._factor is None else self._factor

    @cached_property
    def lower(self) -> Vector:
        return np.array([marginal.support()[0] for marginal in self.marginals], dtype=float)

    @cached_property
    def upper(self) -> Vector:
        return np.array([marginal.support()[1] for marginal in self.marginals], dtype=float)

    def z_to_x(self, z: ArrayLike) -> Matrix:
        return self._each("x_of", z)

    def x_to_z(self, x: ArrayLike) -> Matrix:
        """Infinite on and beyond the ends of a variable's support."""
        return self._each("z_of", x)

    def dx_dz(self, z: ArrayLike) -> Matrix:
        return self._each("dx_dz", z)

    def d2x_dz2(self, z: ArrayLike) -> Matrix:
        return self._each("d2x_dz2", z)

    def u_to_z(self, u: ArrayLike) -> Matrix:
        return np.array(u, dtype=float) if self._factor is None else np.asarray(u, dtype=float) @ self._factor.T

    def z_to_u(self, z: ArrayLike) -> Matrix:
        if self._factor is None:
            return np.array(z, dtype=float)
        from scipy.linalg import solve_triangular

        return solve_triangular(self._factor, np.asarray(z, dtype=float).T, lower=True, check_finite=False).T

    def u_to_x(self, u: ArrayLike) -> Matrix:
        return self.z_to_x(u if self.independent else self.u_to_z(u))

    def dz_du(self, u: Vector) -> Matrix:
        return self.cholesky

    def marginals_at(self, x: Matrix) -> tuple[Marginal, ...]:
        return self.marginals

    @cached_property
    def _groups(self) -> list[tuple[NDArray[np.intp], Marginal]]:
        """Columns that one call can map: a whole named family with its fields stacked, or equal marginals."""
        columns: dict[object, list[int]] = {}
        for i, marginal in enumerate(self.marginals):
            columns.setdefault(type(marginal) if isinstance(marginal, Scaled | Bounded) else marginal, []).append(i)
        return [(np.array(group), _stacked([self.marginals[i] for i in group])) for group in columns.values()]

    def _each(self, method: str, points: ArrayLike) -> Matrix:
        given = np.asarray(points, dtype=float)
        if given.shape[-1:] != (self.size,):
            raise ValueError(f"expected {self.size} values a point, got shape {given.shape}")
        with np.errstate(all="ignore"):
            if len(self._groups) == 1:
                return getattr(self._groups[0][1], method)(given)
            mapped = np.empty(given.shape)
            for columns, marginal in self._groups:
                mapped[..., columns] = getattr(marginal, method)(given[..., columns])
            return mapped


def _stacked(marginals: Sequence[Marginal]) -> Marginal:
    first = marginals[0]
    if not isinstance(first, Scaled | Bounded):
        return first
    return type(first)(*(np.array([getattr(each, field.name) for each in marginals]) for field in fields(first)))


class ByIdentity:
    """A cache key for a correlation, whose half a million pairs would take too long to hash at every step."""

    def __init__(self, correlation: Correlation) -> None:
        self.correlation = correlation if correlation.pairs or correlation.copulas else _UNCORRELATED

    def __hash__(self) -> int:
        return id(self.correlation)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and other.correlation is self.correlation


@lru_cache(maxsize=8)
def _identity(size: int) -> Matrix:
    identity = np.eye(size)
    identity.flags.writeable = False
    return identity


@lru_cache(maxsize=8)
def _involved(key: ByIdentity) -> frozenset[int]:
    return frozenset(i for pair in key.correlation.pairs for i in pair[:2])


def _factor_for(names: tuple[str, ...], marginals: Sequence[Marginal], correlation: Correlation) -> Matrix:
    """Cases share a factor unless they differ in the shape of a variable with a Pearson correlation."""
    key, irrelevant = ByIdentity(correlation), Normal(0.0, 1.0)
    shaped = _involved(key) if correlation.kind == "pearson" else ()
    return _factor(names, tuple(m.standard() if i in shaped else irrelevant for i, m in enumerate(marginals)), key)


@lru_cache(maxsize=8)
def _factor(names: tuple[str, ...], shapes: tuple[Marginal, ...], key: ByIdentity) -> Matrix:
    return normal_space_cholesky(names, shapes, key.correlation)


def _build(variables: tuple[Variable, ...], key: ByIdentity) -> JointDistribution:
    return JointDistribution(variables, key.correlation)


# A joint distribution of 1,000 correlated variables holds 8 MB, so few of the large ones are kept.
_cached_small, _cached_large = lru_cache(maxsize=2048)(_build), lru_cache(maxsize=8)(_build)


def joint_distribution(variables: Sequence[Variable], correlation: Correlation = _UNCORRELATED) -> JointDistribution:
    """Cached, so cheap to call at each step. Raises BadKey for an impossible variable or correlation."""
    if correlation.copulas:
        raise TypeError("Nataf's transform has no copulas: use transform_of(case)")
    cached = _cached_small if len(variables) <= 50 else _cached_large
    return cached(tuple(variables), ByIdentity(correlation))
