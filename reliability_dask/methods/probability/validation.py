"""The surrogate against runs that it had not seen."""

import numpy as np

from reliability_dask.numerics.surrogate.surrogate import Classification
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.methods.sampling import SamplingResult, Validation

KEPT, RECENT = 64, 24  # runs: to show, and to judge the latest surrogate by
LARGEST_ERROR = 5.0  # standard deviations. One wild run must not widen every margin, nor one far from the limit state.


class PredictionErrors:
    def __init__(self) -> None:
        self._rows = np.empty((0, 3))  # g, its prediction, and the prediction's standard deviation

    @classmethod
    def of(cls, stored: Validation | None) -> "PredictionErrors":
        errors = cls()
        if stored:
            errors._rows = np.column_stack([stored["g"], stored["predicted"], stored["spread"]])
        return errors

    def add(self, predicted: Classification, g: Matrix) -> None:
        rows = np.column_stack([g[np.arange(len(g)), predicted.limit_state], predicted.g, predicted.spread])
        self._rows = np.vstack([self._rows, rows[np.isfinite(rows).all(axis=1)]])[-KEPT:]

    def understated(self, latest: int) -> float:
        """The size of the latest errors, in standard deviations. If most of the last few are wild, they count whole."""
        g, predicted, spread = self._rows[-latest:].T
        near = np.minimum(np.abs(predicted), np.abs(g)) < LARGEST_ERROR * spread
        counts = near | ((g <= 0) != (predicted <= 0)) if near.any() else spread > 0
        errors = np.abs(g - predicted)[counts] / np.maximum(spread[counts], np.finfo(float).tiny ** 0.25)
        if not len(errors):
            return 0.0
        usual = np.sqrt(np.mean(errors.clip(max=LARGEST_ERROR) ** 2))
        return float(max(usual, min(np.median(errors[-RECENT // 3 :]), 1e5)))

    @property
    def inflation(self) -> float:
        """What the surrogate's standard deviations should be multiplied by."""
        return max(1.0, self.understated(RECENT))

    def numbers(self, threshold: float) -> SamplingResult:
        g, predicted, spread = (self._rows + np.array([threshold, threshold, 0.0])).T.tolist()
        return SamplingResult(validation=Validation(g=g, predicted=predicted, spread=spread)) if g else {}
