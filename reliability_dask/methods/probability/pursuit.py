"""Following a run in the event that belongs to no known mode, inward to where its own mode is likely.

With many variables such a run lies far out in all of them, so its weight is nothing and its place says little. Its
mode may still hold most of the probability.
"""

import numpy as np

from reliability_dask.methods.probability.mixture import Density
from reliability_dask.records.arrays import Mask, Matrix, Vector
from reliability_dask.records.plain import plain

FEW_VARIABLES = 4  # with no more, a run's own neighbourhood is a fair picture of its mode
BELONGS = 0.6  # of the way to a mode's centre: a run that has come so far along it is of that mode
INWARD = 0.75  # what a step keeps of a place. The part that leads into the event is won back, and the rest is lost.
PROGRESS = 0.96  # of the distance, after a step that is worth following by another
MOST_STEPS = 8
MOST_FOLLOWED = 3  # runs at once


def orphans(v: Matrix, centres: Matrix) -> Matrix:
    """Those of `v` that belong to none of these modes, the nearest first."""
    if v.shape[1] <= FEW_VARIABLES:
        return v[:0]
    alone = v[(v @ centres.T < BELONGS * (centres**2).sum(axis=1)).all(axis=1)]
    return alone[np.argsort(np.linalg.norm(alone, axis=1))]


def centres_of(density: Density | None, size: int, least_share: float = 0.0) -> Matrix:
    """`least_share` is relative to the largest cloud's."""
    if density is None:
        return np.empty((0, size))
    return np.array([cloud.centre for cloud in density.clouds])[density.shares >= least_share * density.shares.max()]


def inward_of(runs: Matrix, count: int, rng: np.random.Generator, likely: float = 0.0) -> Matrix:
    """About the nearest runs, and about their mean, which is in the event too if they share a convex mode.

    A place within the radius `likely` matters as it is, and is not moved inward, where most points would miss its mode.
    """
    homes = np.vstack([runs[:MOST_FOLLOWED], runs.mean(axis=0)])
    homes *= np.clip(likely / np.linalg.norm(homes, axis=1, keepdims=True), INWARD, 1.0)
    return np.resize(homes, (count, runs.shape[1])) + rng.standard_normal((count, runs.shape[1]))


@plain
class Pursuit:
    place: Vector
    steps: int = 0
    is_over: bool = False

    def points(self, count: int, rng: np.random.Generator) -> Matrix:
        return inward_of(self.place[None], count, rng)

    def after(self, v: Matrix, inside: Mask) -> "Pursuit":
        place = v[inside].mean(axis=0) if inside.any() else self.place
        is_nearer = np.linalg.norm(place) < PROGRESS * np.linalg.norm(self.place)
        return Pursuit(place, self.steps + 1, not is_nearer or self.steps + 1 >= MOST_STEPS)
