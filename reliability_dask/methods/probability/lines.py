"""Line sampling: along random lines parallel to α, find where the event begins. The rest of each line is exact."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain

PRECISION = 0.03  # of a secant step, after which the error is far smaller
LONGEST_STEP = 2.5
MOST_VALUES = 7  # on one line
REACH = 5.0  # beyond the start, where a line's probability no longer counts
FEWEST_LINES, VALUES_PER_LINE = 64, 2.5
BIAS = 0.004  # in the place of a root, for each unit of β
FEWEST_NEAR, FEWEST_ON_A_SIDE = 30, 8  # pilot samples, to judge the surface by


@plain
class Tangent:
    """The tangent plane at the one smooth design point. The height falls along `way`."""

    way: Vector
    slope: float
    distance: float

    @property
    def bias(self) -> float:
        return BIAS * max(1.0, abs(self.distance))

    def prospect(self, v: Matrix, heights: Vector, cov: float) -> tuple[float, float] | None:
        """Where to start each line and the runs that lines would take, if these samples show one smooth surface."""
        along = v @ self.way
        if not np.isfinite(heights).all() or (along[heights <= 0] < 0.6 * self.distance - 0.3).any():
            return None  # the event reaches well inside the plane
        roots, beyond = along + heights / self.slope, along - self.distance
        near = roots[np.abs(beyond) < 1.0]
        if len(near) < FEWEST_NEAR or not (chances := ndtr(-near)).any() or not _falls_steadily(beyond, roots):
            return None
        if np.quantile(near, 0.05) <= self.distance - 0.25:
            return None  # the lines' probabilities would be too skewed for a short run
        lines = max(FEWEST_LINES, chances.var() / chances.mean() ** 2 / cov**2)
        return float(np.median(near).clip(self.distance, self.distance + 2)), VALUES_PER_LINE * lines


def _falls_steadily(beyond: Vector, roots: Vector) -> bool:
    """Whether samples on both sides of the surface point to the same root. Lines would jump over an island."""
    before, after = roots[(beyond > -1.5) & (beyond < -0.3)], roots[(beyond > 0.5) & (beyond < 2.5)]
    if min(len(before), len(after)) < FEWEST_ON_A_SIDE:
        return False
    return bool(abs(np.median(before) - np.median(after)) < 0.3 + before.std() / 2 < 1.0)


@plain
class Lines:
    """The event is height ≤ 0, and the height falls along `way`."""

    feet: Matrix  # where each line crosses the plane through the origin
    way: Vector
    place: Vector  # along each line: the next to be tried, or the root
    slope: Vector
    farthest: float
    open: Mask
    last: Matrix  # the place and height before
    values: int = 0

    def points(self) -> Matrix:
        return self.feet[self.open] + self.place[self.open, None] * self.way

    def probabilities(self) -> Vector:
        return ndtr(-self.place)


def new_lines(count: int, tangent: Tangent, start: float, rng: np.random.Generator) -> Lines:
    way, slope = tangent.way, tangent.slope
    feet = rng.standard_normal((count, len(way)))
    feet -= np.outer(feet @ way, way)
    unknown = np.full((count, 2), np.nan)
    return Lines(feet, way, np.full(count, start), np.full(count, slope), start + REACH, np.ones(count, bool), unknown)


def advanced(lines: Lines, heights: Vector) -> Lines | None:
    """One secant step on each open line. None if some line does not behave as the method assumes."""
    here, (before, height_before) = lines.place[lines.open], lines.last[lines.open].T
    with np.errstate(all="ignore"):
        slope = np.where(np.isnan(before), lines.slope[lines.open], (height_before - heights) / (here - before))
        step = heights / slope
    if not np.isfinite(heights).all() or (slope <= 0).any() or lines.values >= MOST_VALUES:
        return None
    following = np.clip(here + np.clip(step, -LONGEST_STEP, LONGEST_STEP), -REACH, lines.farthest)
    place, still_open, last = lines.place.copy(), lines.open.copy(), lines.last.copy()
    is_settled = np.abs(following - here) < PRECISION * (1.0 if lines.values else 0.3)
    place[lines.open], still_open[lines.open], last[lines.open] = (
        following,
        ~is_settled,
        np.column_stack([here, heights]),
    )
    return replace(lines, place=place, open=still_open, last=last, values=lines.values + 1)
