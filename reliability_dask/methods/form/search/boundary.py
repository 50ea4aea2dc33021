"""A surface that is known by sign alone: a jump in g, or the edge of a region of collapse.

Multisection along a line finds a point on it, and parallel lines on either side give its plane and its curvature.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliability_dask.methods.form.search.surface import SAME_PLACE, Surface
from reliability_dask.numerics.differences.noise import GOLDEN
from reliability_dask.numerics.differences.space import length, lengths, tangents_to, unit
from reliability_dask.numerics.quadratic.quadratic import Quadratic
from reliability_dask.records.arrays import Mask, Matrix, Vector

PRECISION = 0.01  # of a crossing, in v
FINE = 0.001  # on the middle line, whose error is the answer's
SPREAD = 0.4  # from the middle line to the others: PRECISION then leaves the plane's tilt within 0.01
FARTHEST_CROSSING = 2.0  # along a line, from where the boundary was expected
MOST_CUTS = 15  # of one line in one round: more would waste runs to save no round
MOST_CRASHES = 3  # on one line, before it is given up
JUMP = 5.0  # g changes this much faster across a jump than on either side


@dataclass(frozen=True, eq=False)
class Boundary:
    """Where to look, and how to tell the sides. The low side is where sign·g < level + tilt·(v − origin)."""

    origin: Vector
    normal: Vector  # towards the low side
    level: float
    tilt: Vector
    reach: float = SPREAD  # how far off the origin the first runs go
    is_line: bool = False  # only the middle line is wanted
    of_crashes: bool = False  # runs that fail count as low

    @staticmethod
    def between(high: Vector, low: Vector, level: float, tilt: Vector, *, of_crashes: bool = False) -> "Boundary":
        return Boundary((high + low) / 2, unit(low - high), level, tilt, length(low - high) / 2, True, of_crashes)

    def moved(self, origin: Vector, normal: Vector, reach: float) -> "Boundary":
        level = self.level + float(self.tilt @ (origin - self.origin))
        return replace(self, origin=origin, normal=normal, level=level, reach=reach, is_line=False)

    def is_low(self, sign: float, v: Matrix, g: Vector | float) -> Mask:
        return (sign * g <= self.level + (v - self.origin) @ self.tilt) | (np.isnan(g) & self.of_crashes)


@dataclass(frozen=True, eq=False)
class Line:
    base: Vector
    t: Vector  # of its runs that told their side, in order
    g: Vector
    high: float  # the crossing lies between these, which are infinite until a run has been on that side
    low: float
    crashes: int
    precision: float

    @property
    def is_resolved(self) -> bool:
        return self.low - self.high <= self.precision

    @property
    def is_open(self) -> bool:
        is_lost = (self.high >= FARTHEST_CROSSING and self.low == np.inf) or (
            self.low <= -FARTHEST_CROSSING and self.high == -np.inf
        )
        return not (self.is_resolved or is_lost or self.crashes >= MOST_CRASHES)

    def cuts(self, count: int, reach: float) -> Vector:
        """Evenly between the two sides, or ever farther out until both are known. A crash shifts them a little."""
        shift = GOLDEN**self.crashes
        if np.isfinite(self.low - self.high):
            count = min(count, int((self.low - self.high) / self.precision))
            return self.high + (self.low - self.high) * (np.arange(count) + shift) / (count + 1)
        if not len(self.t):
            return shift * reach * np.linspace(-1, 1, max(count, 2))
        known = self.high if self.low == np.inf else self.low
        far = np.copysign(2 * shift * max(reach, abs(known)), 1 if self.low == np.inf else -1)
        return known + far * np.arange(1, count + 1) / count

    @property
    def ends(self) -> Vector:
        """g on the high side of the crossing, and on the low."""
        return self.g[np.searchsorted(self.t, [self.high, self.low])]

    @property
    def jumps(self) -> bool:
        rates, crossing = np.abs(np.diff(self.g) / np.diff(self.t)), int(np.searchsorted(self.t, self.high))
        sides = np.delete(rates, crossing)[max(crossing - 1, 0) : crossing + 1]
        return not rates[crossing] <= JUMP * np.nan_to_num(sides).max(initial=0.0)


@dataclass(frozen=True, eq=False)
class Section:
    """A boundary's lines, as far as the archive knows them."""

    surface: Surface
    boundary: Boundary

    @cached_property
    def _tangents(self) -> Matrix:
        return tangents_to(self.boundary.normal)[: 0 if self.boundary.is_line else None]

    @cached_property
    def lines(self) -> list[Line]:
        offsets = SPREAD * np.vstack([0 * self.boundary.origin, self._tangents, -self._tangents])
        return [
            self._line(self.boundary.origin + each, PRECISION if each.any() or self.boundary.is_line else FINE)
            for each in offsets
        ]

    def _line(self, base: Vector, precision: float) -> Line:
        boundary, runs = self.boundary, self.surface.runs
        t = (runs.v - base) @ boundary.normal
        is_on = lengths(runs.v - base - np.outer(t, boundary.normal)) < SAME_PLACE
        is_on &= np.abs(t) < (boundary.reach + SAME_PLACE if boundary.is_line else np.inf)
        crashed = is_on & np.isnan(runs.g) & (not boundary.of_crashes)
        told = np.flatnonzero(is_on & ~crashed)
        told = told[np.unique(t[told], return_index=True)[1]]
        is_low = boundary.is_low(self.surface.sign, runs.v[told], runs.g[told])
        low = t[told][is_low].min(initial=np.inf)
        high = t[told][t[told] < low].max(initial=-np.inf)
        if boundary.is_line and not np.isfinite(low - high):  # its ends were to lie on either side, and do not
            high, low = FARTHEST_CROSSING, np.inf
        return Line(base, t[told], runs.g[told], high, low, int(crashed.sum()), precision)

    def wanted(self, width: int) -> Matrix:
        """No point once every line is resolved or lost."""
        lines, boundary = [line for line in self.lines if line.is_open], self.boundary
        if not (self.lines[0].is_open or self.lines[0].is_resolved) or not lines:
            return np.empty((0, len(boundary.origin)))
        count = int(np.clip(width // len(lines), 1, MOST_CUTS))
        return np.vstack([line.base + np.outer(line.cuts(count, boundary.reach), boundary.normal) for line in lines])

    @property
    def has_shown_none(self) -> bool:
        """Whether the middle line has been sectioned to the end, and g does not jump on it."""
        middle = self.lines[0]
        return not middle.is_open and not (middle.is_resolved and middle.jumps)

    @property
    def crossing(self) -> Vector:
        middle = self.lines[0]
        return middle.base + (middle.high + middle.low) / 2 * self.boundary.normal

    def piece(self, level: float, slope: float) -> Quadratic:
        """A model whose height is `level` on the boundary, and falls by `slope` towards the low side."""
        heights = np.array([(line.high + line.low) / 2 if line.is_resolved else np.nan for line in self.lines])
        ahead, behind = (heights[1:] - heights[0]).reshape(2, -1) / SPREAD
        tilts = np.nan_to_num(
            np.where(np.isnan(ahead), -behind, np.where(np.isnan(behind), ahead, (ahead - behind) / 2))
        )
        # Curvature within the crossings' precision is none, and one that bends towards the origin is not relied on.
        bends = np.maximum(np.nan_to_num(ahead + behind) / SPREAD - PRECISION / SPREAD**2, 0.0)
        scale, tangents = self.surface.sign * slope, self._tangents
        gradient, hessian = scale * (tilts @ tangents - self.boundary.normal), scale * (tangents.T * bends) @ tangents
        return Quadratic.in_v(self.surface.space, self.crossing, self.surface.sign * level, gradient, hessian)
