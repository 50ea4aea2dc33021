"""Design points of a function that costs nothing, such as a surrogate, from many starts at once."""

from collections.abc import Callable

import numpy as np

from reliability_dask.numerics.differences.space import FARTHEST, lengths
from reliability_dask.records.arrays import Matrix, Vector

STEP = 1e-4  # of the differences
LENGTHS = np.array([1.0, 0.5, 0.25, 0.1, 0.03])  # of a step, all tried at once in place of a line search
MOST_STEPS, SETTLED = 30, 2e-3
AT_KNOWN = 0.05  # in u


@np.errstate(all="ignore")
def descend(
    g: Callable[[Matrix], Vector], v: Matrix, radius: float | None = None, known: Matrix | None = None
) -> tuple[Matrix, Vector, Matrix]:
    """From each row of `v` to the nearest point of g = 0, or with a radius to the least g on that sphere.

    The steps are HLRF's or AMV's, shortened until a merit falls. Returns the points, g there, and its gradients.
    A descent that aims at one of the `known` design points would only find it again, so it ends, with NaN for g.
    """
    size = v.shape[1]
    stencil = STEP * np.eye(size + 1, size, -1)
    v = v.copy() if radius is None else radius * v / lengths(v)[:, None]
    values, gradients = np.empty(len(v)), np.empty(v.shape)
    moving: np.ndarray = np.arange(len(v))
    for steps_left in range(MOST_STEPS, -1, -1):
        here = v[moving]
        around = g((here[:, None] + stencil).reshape(-1, size)).reshape(len(here), -1)
        values[moving] = value = around[:, 0]
        gradients[moving] = gradient = (around[:, 1:] - around[:, :1]) / STEP
        slope = lengths(gradient)
        reach = radius or (value - (gradient * here).sum(axis=1)) / slope
        aim = -(np.clip(reach, -FARTHEST, FARTHEST) / slope)[:, None] * gradient
        aim[~np.isfinite(aim)] = 0.0
        goes_on = (lengths(aim - here) > SETTLED) & (slope > 0)
        if known is not None:
            is_known = (lengths(aim[:, None] - known) < AT_KNOWN).any(axis=1)
            values[moving[is_known]], goes_on = np.nan, goes_on & ~is_known
        if not (steps_left and goes_on.any()):
            break
        moving, here, aim, value, slope = (each[goes_on] for each in (moving, here, aim, value, slope))
        tried = here[:, None] + LENGTHS[:, None] * (aim - here)[:, None]
        tried = tried if radius is None else radius * tried / lengths(tried)[..., None]
        merits = np.column_stack([value, g(tried.reshape(-1, size)).reshape(len(here), -1)])
        tried = np.concatenate([here[:, None], tried], axis=1)
        if radius is None:  # Zhang and Der Kiureghian's
            penalty = 2 * np.maximum(lengths(here), lengths(aim)) / slope
            merits = lengths(tried) ** 2 / 2 + penalty[:, None] * np.abs(merits)
        best = np.fmin(merits, np.inf).argmin(axis=1)
        v[moving] = tried[np.arange(len(here)), best]
        if not len(moving := moving[best > 0]):
            break
    return v, values, gradients
