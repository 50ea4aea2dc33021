"""The sample of directions in which other design points are looked for, and how far out its runs go.

A near run lies just outside the answer's sphere. With three or more variables those would miss a steep mode that lies
along no axis, since it shows only where it fails. So the runs go farther out first, where each sees a wider cone.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from reliability_dask.methods.form.search.requests import RunRequest
from reliability_dask.methods.form.search.surface import SAMPLE, Surface
from reliability_dask.numerics.differences.space import FARTHEST, Space, lengths, unit
from reliability_dask.records.arrays import Mask, Matrix, Vector

USUAL_BETA = 3.0  # while nothing is known of it
NEAR, NEAR_OFFSET = 1.15, 0.1  # a little beyond β, which also shows the points that are nearly as close
FAR, MOST_BEYOND = 1.5, 3.0  # a far run beside a near one: as a factor, and at most as a distance
STILL_NEAR = 1.3  # times the near radius
SHORTEST = 0.82  # of the radius that was wanted: a run sent for an earlier estimate of β still counts
NEARLY_AS_CLOSE = 1.1  # times β
NEGLIGIBLE = 12.0  # in β² beyond the nearest point's, which is a four-hundredth of its probability
ON_CIRCLE, MIRRORS, AT_RANDOM = 8, 3, 4  # directions: for two variables; and for more, beside the axes
AT_RANDOM_FOR_ALL = 32  # a design point that is not the nearest shows in a narrower cone
OFF_AXES = 0.05  # radians by which the circle is turned, since a kink often lies along an axis or a diagonal
MOST_FOR_AXES = 20  # variables: with more, a far run moves two of them, each as far as a near run would
MOST_FURTHER = 64  # directions for idle slots; twice as many found no more modes
SAME_DIRECTION, SAME_RAY, AT_ANSWER = 0.9, 0.999, 0.95  # cosines; the first with three or more variables
INSIDE = 0.99  # times β: clearly inside the sphere
DECIMALS = 12  # mirror images agree exactly in the variables that they share, and may then share a run


@dataclass(frozen=True, eq=False)
class Sphere:
    surface: Surface
    v: Vector | None  # the answer
    wants_all: bool = False

    @property
    def beta(self) -> float:
        return self.surface.objective.radius or (USUAL_BETA if self.v is None else math.sqrt(self.v @ self.v))

    @property
    def cutoff(self) -> float:
        """The radius within which another design point matters."""
        return math.sqrt(self.beta**2 + NEGLIGIBLE) if self.wants_all else NEARLY_AS_CLOSE * self.beta

    @property
    def near(self) -> float:
        outside = math.sqrt(self.beta**2 + NEGLIGIBLE / 2) if self.wants_all else NEAR * self.beta + NEAR_OFFSET
        return self.surface.objective.radius or min(outside, FARTHEST)

    @property
    def outer(self) -> float:
        """Where each direction's first run goes."""
        is_far = self.surface.space.size > 2 and self.surface.objective.radius is None
        return min(FAR * self.near, self.near + MOST_BEYOND, FARTHEST) if is_far else self.near

    @property
    def count(self) -> int:
        """Of the directions that are always looked in."""
        size = self.surface.space.size
        if size <= 2:
            return 2 if size == 1 else ON_CIRCLE * (1 + self.wants_all)
        axes = 2 * size if size <= MOST_FOR_AXES or self.outer == self.near else size
        return axes + (AT_RANDOM_FOR_ALL if self.wants_all else AT_RANDOM)

    def directions(self, first: int, last: int) -> Matrix:
        return _sequence(self.surface.space, self.outer > self.near)[first:last]

    def required(self) -> Matrix:
        """With the answer's opposite and its mirror images in the leading variables, where symmetry puts a rival."""
        ways, space = self.directions(0, self.count), self.surface.space
        if self.v is None or not self.v.any():
            return ways
        if space.size > 2:
            z = space.z_of(self.v)
            shares = np.round(np.abs(z) / np.abs(z).max(), 1)  # rounded, so that near-ties keep their order
            leading = np.argsort(-shares, kind="stable")[: MIRRORS - 1]
            flips = np.vstack([np.ones(len(z)), np.arange(len(z)) == leading[:, None]])
            mirrors = space.v_of(z * (1 - 2 * flips))
            ways = np.vstack([mirrors / lengths(mirrors)[:, None], ways])
        return self.off_answer(ways) if space.size > 1 else ways

    def off_answer(self, ways: Matrix) -> Matrix:
        return ways if self.v is None else ways[ways @ unit(self.v) < AT_ANSWER]

    def matters(self, gap: float) -> bool:
        return gap < self.cutoff - self.beta

    def missing(self, ways: Matrix, radius: float, counts: Mask | None = None) -> RunRequest:
        """Runs in those directions that have none yet so far out, among the sample's runs or those in `counts`."""
        runs = self.surface.runs
        radii = lengths(runs.v)
        least = max(SHORTEST * radius, min(radius, self.beta) * INSIDE)
        seen = (runs.kinds == SAMPLE) & (radii >= least) & (True if counts is None else counts)
        same = SAME_DIRECTION if self.surface.space.size > 2 and counts is None else SAME_RAY
        is_seen = (ways @ (runs.v[seen] / radii[seen, None]).T > same).any(axis=1)
        return RunRequest(np.round(radius * ways[~is_seen], DECIMALS) + 0.0, SAMPLE, "checks")

    def further(self, count: int = MOST_FURTHER) -> RunRequest:
        """For idle slots. Runs that were sent for a much larger β do not count."""
        counts = lengths(self.surface.runs.v) < (STILL_NEAR * self.near if self.outer == self.near else np.inf)
        return self.missing(self.directions(self.count, self.count + count), self.outer, counts)


@lru_cache(maxsize=8)
def _sequence(space: Space, in_pairs: bool) -> Matrix:
    """Ever more finely round a circle for two variables. For more: each axis, then opposite pairs at random."""
    size = space.size
    if size == 1:
        return np.array([[1.0], [-1.0]])
    if size == 2:
        angles = 2 * np.pi * np.array([int(f"{n:08b}"[::-1], 2) for n in range(2**7)]) / 2**8 + OFF_AXES
        return np.column_stack([np.cos(angles), np.sin(angles)])
    axes = np.eye(size) if space.factor is None else space.factor
    drawn = np.random.default_rng(0).standard_normal((MOST_FURTHER, size))
    fixed = axes - np.roll(axes, size // 2, axis=0) if in_pairs and size > MOST_FOR_AXES else np.vstack([axes, -axes])
    ways = np.vstack([fixed, np.stack([drawn, -drawn], axis=1).reshape(-1, size)])
    return ways / lengths(ways)[:, None]
