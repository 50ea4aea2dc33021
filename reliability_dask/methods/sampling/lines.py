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


def new_lines(count: int, way: Vector, start: float, slope: float, rng: np.random.Generator) -> Lines:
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
    if np.isnan(heights).any() or (slope <= 0).any() or lines.values >= MOST_VALUES:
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
