"""The surrogate against runs that it had not seen."""

from dataclasses import field

import numpy as np

from reliability_dask.numerics.surrogate.surrogate import Classification
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.plain import plain
from reliability_dask.records.sampling import SamplingResult, Validation

KEPT, RECENT = 64, 24  # runs: to show, and to judge the latest surrogate by
LARGEST_ERROR = 5.0  # standard deviations; one wild run must not widen every margin
VERY_LAST, WILDEST = 8, 1e5
NEAR_BOUNDARY = 6.0  # the margin beyond which an error says nothing of the class


@plain
class Foretold:
    """Of runs that are out."""

    g: Vector
    spread: Vector
    limit_state: Vector

    @staticmethod
    def of(verdict: Classification) -> "Foretold":
        return Foretold(verdict.g, verdict.spread, verdict.limit_state)


@plain
class Record:
    rows: Matrix = field(default_factory=lambda: np.empty((0, 3)))  # g, its prediction, and that's standard deviation

    def plus(self, foretold: Foretold, g: Matrix) -> "Record":
        rows = np.column_stack([g[np.arange(len(g)), foretold.limit_state], foretold.g, foretold.spread])
        return Record(np.vstack([self.rows, rows[np.isfinite(rows).all(axis=1)]])[-KEPT:])

    def understated(self, latest: int) -> float:
        """The size of the latest errors, in standard deviations. If most of the last few are wild, they count whole."""
        g, predicted, spread = self.rows[-latest:].T
        near = np.minimum(np.abs(predicted), np.abs(g)) < NEAR_BOUNDARY * spread
        counts = near | ((g <= 0) != (predicted <= 0)) if near.any() else spread > 0
        errors = np.abs(g - predicted)[counts] / np.maximum(spread[counts], np.finfo(float).tiny ** 0.25)
        if not len(errors):
            return 0.0
        usual = np.sqrt(np.mean(errors.clip(max=LARGEST_ERROR) ** 2))
        return float(max(usual, min(np.median(errors[-VERY_LAST:]), WILDEST)))

    @property
    def caution(self) -> float:
        return max(1.0, self.understated(RECENT))

    def numbers(self, threshold: float) -> SamplingResult:
        g, predicted, spread = (self.rows + np.array([threshold, threshold, 0.0])).T.tolist()
        return SamplingResult(validation=Validation(g=g, predicted=predicted, spread=spread)) if g else {}
