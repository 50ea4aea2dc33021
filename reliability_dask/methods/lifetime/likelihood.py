"""How well a value of what was observed agrees with the evidence."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtrc, ndtr

from reliability_dask.records.arrays import Vector
from reliability_dask.records.methods.assessment import Evidence

LEAST_LOG = -1e4  # stands for the logarithm of 0, so that one factor can be taken out of a product


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A measurement's is the density of its error, scaled to a peak of 1. A lognormal error has a median of 1."""

    evidence: Evidence
    readings: Vector  # their logarithms, for a lognormal error
    error: float  # the standard deviation of one of those

    @classmethod
    def of(cls, evidence: Evidence, parameters: Mapping[str, float]) -> Self:
        readings = np.array([each.evaluate(parameters) for each in evidence.values])
        if evidence.cov:
            return cls(evidence, np.log(readings), math.sqrt(math.log1p(evidence.cov.evaluate(parameters) ** 2)))
        return cls(evidence, readings, evidence.std.evaluate(parameters) if evidence.std else 0.0)

    @np.errstate(all="ignore")
    def misfit(self, value: Vector) -> Vector:
        """In standard deviations of the readings' mean; 0 for other evidence."""
        if self.evidence.kind != "measured":
            return np.zeros_like(value)
        own = np.log(value) if self.evidence.cov else value
        return np.nan_to_num((own - self.readings.mean()) * len(self.readings) ** 0.5 / self.error, nan=1e9).clip(
            -1e9, 1e9
        )

    @np.errstate(all="ignore")
    def log(self, value: Vector) -> Vector:
        if self.evidence.kind == "measured":
            return -(self.misfit(value) ** 2) / 2
        chance = 1.0 * (value > 0) if self.evidence.kind == "holds" else np.nan_to_num(value).clip(max=1)
        return np.where(chance > 0, np.log(chance), LEAST_LOG)

    def plausibility(self, values: Vector) -> float:
        """The chance of evidence as unusual as this, where the quantity is distributed as these values."""
        if self.evidence.kind != "measured":
            return float(np.exp(self.log(values)).mean())
        return 2 * float(min(ndtr(self.misfit(values)).mean(), ndtr(-self.misfit(values)).mean()))

    @property
    def agreement(self) -> float:
        """The chance that readings with this error would scatter as much as these do."""
        count = len(self.readings)
        return float(chdtrc(count - 1, count * self.readings.var() / self.error**2)) if count > 1 else 1.0
