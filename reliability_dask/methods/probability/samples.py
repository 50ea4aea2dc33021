"""Weighted points of standard normal space."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from reliability_dask.records.arrays import Mask, Matrix, Vector


@dataclass(frozen=True, eq=False)
class Samples:
    v: Matrix
    weights: Vector  # φ over the density that they were drawn from
    g: Vector  # at most zero in the event, and NaN for a crash

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.empty((0, size)), np.empty(0), np.empty(0))

    def __add__(self, other: "Samples") -> "Samples":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Samples(*map(np.concatenate, pairs))

    def take(self, rows: Mask | Vector) -> "Samples":
        return Samples(self.v[rows], self.weights[rows], self.g[rows])

    def thinned(self, most: int, rng: np.random.Generator) -> "Samples":
        """By priority sampling (Duffield, Lund and Thorup 2007), which leaves every weighted sum unbiased."""
        if len(self.v) <= most:
            return self
        priorities = self.weights / (1 - rng.random(len(self.v)))
        order = np.argsort(-priorities, kind="stable")
        kept = self.take(order[:most])
        return Samples(kept.v, np.maximum(kept.weights, priorities[order[most]]), kept.g)


def effective_count(weights: Vector) -> float:
    """The number of equal weights that would give as precise a mean."""
    if not weights.any():
        return 0.0
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative @ relative))


def tempered(weights: Vector, count: float) -> Vector:
    """The weights raised to the greatest power up to 1 that leaves them this effective count."""
    logs = np.log(np.maximum(weights, np.finfo(float).tiny))
    for power in 0.7 ** np.arange(20):
        if effective_count(evened := np.exp(power * (logs - logs.max()))) >= count:
            break
    return evened


def chances_of(shares: Vector, runs: int) -> Vector:
    """That each point is among the runs. None is run twice, so what a certain one cannot take goes to the others."""
    chances = runs * shares
    while chances.max() > 1:
        certain = chances >= 1
        chances = np.where(certain, 1.0, chances * (runs - certain.sum()) / chances[~certain].sum())
    return chances
