"""From the shares of failure and survival in each step to probabilities over any period, with their intervals.

It all goes by the hazard Λ = −ln P(survives the step | has stood until then), which adds up over a period. Errors are
carried as changes of Λ, and an interval is symmetric in its logarithm.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from reliability_dask.records.arrays import Matrix, Vector

PER_STEP, CUMULATIVE, PER_REFERENCE = range(3)
Z = 1.96
HOPELESS_COV = 3.0
FEW_HITS_COV = 0.25  # a sampling error above this rests on so few samples that it allows for some that were not seen


def over_periods(hazards: Matrix, reference: int) -> Matrix:
    """Each row of steps becomes the three curves."""
    total = np.cumsum(hazards, axis=-1)
    windows = total.copy()
    windows[..., reference:] -= total[..., :-reference]
    return np.stack([hazards, total, hazards if reference == 1 else windows], axis=-2)


@dataclass(frozen=True, eq=False)
class Shares:
    """For each remaining step, weighted by the likelihood."""

    fails: Vector  # first in it
    stands: Vector  # at its end; above zero
    reference: int

    @cached_property
    def hazards(self) -> Vector:
        return np.log1p(self.fails / self.stands)

    def change(self, fails: Matrix, stands: Matrix) -> Matrix:
        """Of the hazards, to first order, for a row of changes of these shares."""
        return (fails - stands * (self.fails / self.stands)) / (self.fails + self.stands)


@dataclass(frozen=True, eq=False)
class Curves:
    """Each array has a row for each of the three curves, and a column a step."""

    hazards: Vector
    reference: int
    sampling_variance: Matrix
    model_variance: Matrix  # from the surrogate's error
    undefined: Matrix  # the most that runs with no value could change
    unseen: Vector  # for each step, the hazard that one more sample would bring

    @cached_property
    def values(self) -> Matrix:
        return over_periods(self.hazards, self.reference).clip(min=0)

    @cached_property
    def worst(self) -> int:
        """The step that ends the worst reference period."""
        return self.reference - 1 + int(self.values[PER_REFERENCE, self.reference - 1 :].argmax())

    @cached_property
    def probabilities(self) -> Matrix:
        return -np.expm1(-self.values)

    @cached_property
    def bounds(self) -> tuple[Matrix, Matrix]:
        lower, upper = self._hazard_bounds(Z)
        return -np.expm1(-lower), -np.expm1(-upper)

    @np.errstate(all="ignore")
    def _hazard_bounds(self, z_of_sampling: float) -> tuple[Matrix, Matrix]:
        spread = np.sqrt(z_of_sampling**2 * self.sampling_variance + Z**2 * self.model_variance)
        values, factor = self.values, np.exp(np.fmin(spread / self.values, Z * HOPELESS_COV))
        has_few_hits = ~(np.sqrt(self.sampling_variance) < FEW_HITS_COV * values)
        unseen = np.array([self.unseen, *[np.maximum.accumulate(self.unseen)] * 2])
        upper = values + np.minimum(values * (factor - 1), 2 * spread) + spread * (values == 0)
        upper += self.undefined + np.where(has_few_hits, 3 * unseen, 0.0)
        return (values / factor - self.undefined).clip(min=0), upper

    @cached_property
    def _least_hazard(self) -> float:
        """Of the worst period. Chance may have lifted it above its rivals."""
        uppers = self.bounds[1][PER_REFERENCE, self.reference - 1 :]
        rivals = max(1, (uppers >= self.probabilities[PER_REFERENCE, self.worst]).sum() // self.reference)
        return float(self._hazard_bounds(float(-ndtri(0.025 / rivals)))[0][PER_REFERENCE, self.worst])

    @cached_property
    def headline(self) -> tuple[float, float, float]:
        """The worst period's probability, and bounds that allow for another being the worst."""
        own, upper = self.probabilities[PER_REFERENCE, self.worst], self.bounds[1][PER_REFERENCE, self.reference - 1 :]
        return float(own), float(-np.expm1(-self._least_hazard)), float(upper.max())

    @cached_property
    def defined(self) -> "Curves":
        """Without the part of the intervals that more runs would not narrow."""
        return replace(self, undefined=0 * self.undefined)

    @property
    def cov(self) -> float:
        """Of the headline, as its bounds show it. Downward it is the hazard's, since any huge one gives P_f = 1."""
        own, lower, upper = self.headline
        if not lower > 0:
            return HOPELESS_COV
        factor = max(upper / own, self.values[PER_REFERENCE, self.worst] / self._least_hazard)
        return min(float(np.log(factor) / Z), HOPELESS_COV)
