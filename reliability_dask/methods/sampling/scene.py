"""What is sampled: the space of the variables that can move g, and the event in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reliability_dask.probability import Transform, transform_of
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.case import Case
from reliability_dask.records.sampling import SamplingSettings
from reliability_dask.records.steps import Batch, Values


@dataclass(frozen=True, eq=False)
class Scene:
    """A point v holds those coordinates of u that can move g. They are independent and standard normal."""

    case: Case
    threshold: float = 0.0  # failure is g ≤ this. Inverse FORM's check asks for a response beyond its answer.

    @property
    def settings(self) -> SamplingSettings:
        return self.case.analysis.sampling or SamplingSettings()

    @cached_property
    def transform(self) -> Transform:
        return transform_of(self.case)

    @cached_property
    def costly(self) -> Mask:
        """The variables that the model reads."""
        return np.array([name in self.case.model_inputs for name in self.transform.names])

    @cached_property
    def used(self) -> Mask:
        return self.costly | np.array([name in self.case.outside_inputs for name in self.transform.names])

    @cached_property
    def columns(self) -> Vector:
        base, used = self.transform.base, self.used if self.used.any() else ~self.used
        return np.flatnonzero(used if base.independent else base.cholesky[used].any(axis=0))

    @property
    def size(self) -> int:
        return len(self.columns)

    @cached_property
    def median(self) -> Vector:
        return self.transform.u_to_x(np.zeros(self.transform.size))

    def u_of(self, v: Matrix) -> Matrix:
        if self.size == self.transform.size:
            return v
        u = np.zeros((len(v), self.transform.size))
        u[:, self.columns] = v
        return u

    def x_of(self, v: Matrix) -> Matrix:
        return self.transform.u_to_x(self.u_of(v))

    def v_of(self, x: Matrix) -> Matrix:
        """Not finite for a point beyond a variable's range."""
        with np.errstate(all="ignore"):
            return self.transform.x_to_u(x)[:, self.columns]

    def batch(self, v: Matrix) -> Batch:
        return Batch(self.x_of(v), "sampling")

    def of_system(self, each: Matrix) -> Vector:
        """From a column for each limit state, whose sign says whether it fails."""
        return each.max(axis=1) if self.case.system == "parallel" else each.min(axis=1)

    def heights(self, values: Values, scales: Vector | float = 1.0) -> Vector:
        """At most zero where the structure fails, and NaN where the run crashed."""
        return np.where(values.collapsed, -np.inf, self.of_system((values.g - self.threshold) / scales))

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *stream])


def toward(heights: Vector, of_failure: bool) -> Vector:
    """At most zero in the event whose probability is estimated, which is the rarer of failure and survival."""
    return heights if of_failure else np.where(heights == 0, np.finfo(float).tiny, -heights)


def spreads_of(g: Matrix) -> Vector:
    """What brings the limit states of a system to one unit, so that none hides another."""
    known = (column[np.isfinite(column)] for column in g.T)
    return np.array([np.median(np.abs(own - np.median(own))) or own.std() or 1.0 if len(own) else 1.0 for own in known])
