"""The design variables: their ranges, and the coordinates in which they move."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from reliability_dask.core.problem import Problem
from reliability_dask.records.arrays import Matrix, Vector

RELATIVE_UNIT = 0.15  # a design variable that changes by this share moves β by about one
FEWEST_UNITS = 8  # across a range that is narrow, or has negative values
LEAST_SHARE = 0.01  # of a range from zero: below it, steps no longer shrink with the value
SNAP = 1e-6  # in units: a design this near a bound or a choice is on it


class DesignSpace:
    """A design holds a value for each variable. Its position t is in units like those of u: logarithmic if ≥ 0."""

    def __init__(self, problem: Problem) -> None:
        settings = problem.settings
        self.names, self.size, self._problem = settings.sizes, len(settings.sizes), problem
        self.choices = [np.unique(settings.choices_of(name)) for name in self.names]
        self.discrete = np.array([len(choices) > 0 for choices in self.choices])
        ranges = [settings.bounds_of(name) or settings.choices_of(name) for name in self.names]
        self.low, self.high = np.array([[min(each), max(each)] for each in ranges], float).T
        self._logarithmic = (self.low >= 0) & (self.low < self.high)
        self._offset = np.where(self.low == 0, LEAST_SHARE * self.high, 0.0)
        unit = (self._scaled(self.high) - self._scaled(self.low)) / FEWEST_UNITS
        self._unit = np.where(self._logarithmic, np.minimum(RELATIVE_UNIT, unit), np.where(unit > 0, unit, 1.0))
        self.t_low, self.t_high = self.position(self.low), self.position(self.high)
        self.t_choices = [self.position(each[:, None] + 0 * self.low)[:, i] for i, each in enumerate(self.choices)]
        self._at = lru_cache(maxsize=64)(lambda design: problem.at(dict(zip(self.names, design, strict=True))))

    @np.errstate(all="ignore")
    def _scaled(self, design: Matrix) -> Matrix:
        return np.where(self._logarithmic, np.log(design + self._offset), design)

    def position(self, design: Matrix) -> Matrix:
        return self._scaled(design) / self._unit

    def relaxed(self, t: Vector) -> Vector:
        """The design at t, as if every variable had bounds. A bound is given exactly as it was written."""
        scaled = t * self._unit
        design = np.where(self._logarithmic, np.exp(scaled * self._logarithmic) - self._offset, scaled)
        return np.where(t < self.t_low + SNAP, self.low, np.where(t > self.t_high - SNAP, self.high, design))

    def design(self, t: Vector) -> Vector:
        """The nearest that the bounds and the choices allow."""
        design = self.relaxed(t)
        for i in np.flatnonzero(self.discrete):
            design[i] = self.choices[i][np.abs(self.t_choices[i] - t[i]).argmin()]
        return design

    def start(self, values: Mapping[str, float] | None = None) -> Vector:
        """These values or the declared ones, with the middle of its range for one that lies outside it."""
        given = np.array([(values or {}).get(name, self._problem.case.value_of(name)) for name in self.names], float)
        middle = self.design((self.t_low + self.t_high) / 2)
        design = np.where((self.low <= given) & (given <= self.high), given, middle)
        return np.where(self.discrete, self.design(self.position(design)), design)

    def box(self, design: Vector, reach: Vector | float) -> tuple[Vector, Vector]:
        """The positions within a move limit, and for a variable with choices out to the next of those."""
        t = self.position(design)
        low, high = np.maximum(t - reach, self.t_low), np.minimum(t + reach, self.t_high)
        for i in np.flatnonzero(self.discrete):
            own = self.t_choices[i]
            low[i], high[i] = own[own <= low[i]].max(initial=own[0]), own[own >= high[i]].min(initial=own[-1])
        return low, high

    def neighbours(self, design: Vector, step: float) -> Matrix:
        """A row for each variable, which alone is changed: towards the farther bound, and at least to a choice."""
        (low, high), t = self.box(design, step), self.position(design)
        moved = self.design(np.where(self.t_high - t >= t - self.t_low, high, low))
        return np.where(np.eye(self.size, dtype=bool), moved, design)

    def scattered(self, design: Vector, reach: float, count: int, rng: np.random.Generator) -> Matrix:
        """A Latin hypercube in the box."""
        low, high = self.box(design, reach)
        shares = (rng.permuted(np.tile(np.arange(count), (self.size, 1)), axis=1).T + rng.random((count, 1))) / count
        return np.array([self.design(low + share * (high - low)) for share in shares])

    def distance(self, one: Vector, other: Vector) -> float:
        return float(np.abs(self.position(one) - self.position(other)).max())

    def at(self, design: Vector) -> Problem:
        return self._at(tuple(design.tolist()))

    def by_name(self, design: Vector) -> dict[str, float]:
        return dict(zip(self.names, (design + 0.0).tolist(), strict=True))

    def described(self, design: Vector) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.by_name(design).items())
