"""What is sampled: the space of the variables that can move g, and the event in it."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.core.problem import Problem
from reliability_dask.distributions import Transform
from reliability_dask.distributions.fields import with_remainder
from reliability_dask.distributions.karhunen_loeve import expansion_of
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.inputs.case import Case
from reliability_dask.records.methods.sampling import SamplingSettings


@dataclass(frozen=True, eq=False)
class SampleSpace:
    """A point v holds those coordinates of u that can move g. They are independent and standard normal."""

    problem: Problem

    @property
    def case(self) -> Case:
        return self.problem.case

    @cached_property
    def settings(self) -> SamplingSettings:
        return self.case.sampling

    @property
    def transform(self) -> Transform:
        return self.problem.transform

    @property
    def costly(self) -> Mask:
        return self.problem.costly

    @property
    def used(self) -> Mask:
        return self.problem.used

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

    @cached_property
    def cut_fields(self) -> list[int]:
        """For each random field that has dropped terms, the column of its first coefficient."""
        cut = (field for field in self.case.fields if expansion_of(field).variance < 1)
        columns = (self.transform.names.index(field.coefficients[0]) for field in cut)
        return [column for column in columns if self.used[column]]

    def samples_at(self, v: Matrix) -> Matrix:
        """As `x_of`, but a field also has a random draw of the terms that were dropped."""
        x = self.x_of(v)
        if self.cut_fields:
            x = x.copy()
            x[:, self.cut_fields] = with_remainder(x[:, self.cut_fields])
        return x

    def points(self, u: Sequence[Vector]) -> Matrix:
        return np.reshape([each[self.columns] for each in u], (-1, self.size))

    def axes(self, variables: Mask) -> Matrix:
        """A row for each of these: the way to its tail, on which the others are at their conditional medians."""
        base = self.transform.base
        return (np.eye(len(variables)) if base.independent else base.cholesky)[variables][:, self.columns]

    def of_system(self, each: Matrix) -> Vector:
        """From a column for each limit state, whose sign says whether it fails."""
        return self.problem.event.join(each)

    def event_g(self, values: Values, scales: Vector | float = 1.0) -> Vector:
        """At most zero where the structure fails, and NaN where the run crashed."""
        return np.where(values.collapsed, -np.inf, self.of_system(values.g / scales))

    @cached_property
    def stream(self) -> int:
        """For `rng`: it differs from case to case. In single precision, so that no processor's rounding changes it."""
        parameters = [value for _, value in sorted(self.case.parameters.items())]
        return zlib.crc32(np.r_[parameters, self.x_of(np.ones((1, self.size)))[0]].astype(np.float32).tobytes())

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *stream])


def toward(heights: Vector, of_failure: bool) -> Vector:
    """At most zero in the event whose probability is estimated, which is the rarer of failure and survival."""
    return heights if of_failure else np.where(heights == 0, np.finfo(float).tiny, -heights)


def spreads_of(g: Matrix) -> Vector:
    """What brings the limit states of a system to one unit, so that none hides another."""
    known = (column[np.isfinite(column)] for column in g.T)
    return np.array([np.median(np.abs(own - np.median(own))) or own.std() or 1.0 if len(own) else 1.0 for own in known])
