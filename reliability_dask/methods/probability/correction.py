"""Real runs, drawn from the pool with known chances, correct the surrogate's probability without bias.

With w the pool's weights, Î the surrogate's class, I the true one and p the chance that a point is run, a round's
estimate Σ w Î + Σ_run w (I − Î)/p has the true probability as its expectation, whatever the surrogate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.methods.probability.estimate import Interval
from reliability_dask.methods.probability.pool import CandidatePool
from reliability_dask.methods.probability.samples import chances_of
from reliability_dask.records.arrays import Vector

# The shares of a round's runs. Only the first trusts the surrogate's own idea of its error.
BY_ERROR, NEAR_BOUNDARY, ABOUT_EVENT, ANYWHERE = 0.7, 0.15, 0.13, 0.02
BOUNDARY_MASS, EVENT_MASS = 0.5, 2.5  # how far the second and third reach, in multiples of the probability
MOST_SUPPORT = 12  # the runs of a round that old runs near the limit state can stand in for, two for one
LEAST_SPREAD = 0.2  # of one run, relative to the probability, when rounds are weighted
REFUTED = 2.5  # a surrogate whose probability moves by this many times its own expected error was too sure
ROUND_SIZES = (2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512, 1024)


@dataclass(frozen=True)
class Round:
    """One independent estimate."""

    runs: int
    weight: float  # fixed before the runs were made, so that they cannot choose how much they count
    predicted: float  # the surrogate's probability
    scale: float  # the same, or what stands in for zero
    misclassified: float  # how far the surrogate thought that it could be off
    pool_variance: float
    variance: float  # of the correction
    support: int  # runs near the limit state that searches and other cases had made before
    correction: float = 0.0
    widest_correction: float = 0.0  # with crashed runs in the event
    widest_variance: float = 0.0

    def is_refuted_by(self, pool: CandidatePool) -> bool:
        """Whether the surrogate, having learnt more, has moved or lost its certainty by more than this round allows."""
        allowed = self.misclassified + np.sqrt(self.pool_variance + pool.variance)
        has_moved = abs(pool.probability - self.predicted) > REFUTED * (allowed + pool.misclassified)
        return bool(has_moved or pool.misclassified > REFUTED * allowed)


class Correction:
    """The known density over the pool, from which a round's runs are drawn."""

    def __init__(self, pool: CandidatePool, support: int = 0) -> None:
        self.pool, self._support, weights = pool, support, pool.weights
        parts = [
            (BY_ERROR, weights * np.sqrt(pool.errors)),
            (NEAR_BOUNDARY, _least(weights, np.abs(pool.margins), BOUNDARY_MASS * pool.scale)),
            (ABOUT_EVENT, _least(weights, pool.margins, EVENT_MASS * pool.scale)),
            (ANYWHERE, np.ones(len(weights))),
        ]
        shares = np.sum([share * part / part.sum() for share, part in parts if part.sum() > 0], axis=0)
        self._shares = shares / shares.sum()

    def _chances(self, runs: int) -> Vector:
        return chances_of(self._shares, runs)

    def expected(self, runs: int) -> Round:
        """The round as the surrogate expects it to turn out."""
        pool = self.pool
        variance = float((pool.weights**2 * pool.errors) @ (1 / self._chances(runs) - 1))
        weight = 1 / (pool.variance + variance + (LEAST_SPREAD * pool.scale) ** 2 / runs)
        return Round(
            runs, weight, pool.probability, pool.scale, pool.misclassified, pool.variance, variance, self._support
        )

    def runs_needed(self, rounds: Sequence[Round], cov: float) -> float:
        """In one more round, to meet the cov with a little to spare."""
        for runs in ROUND_SIZES:
            if (expected := combined([*rounds, self.expected(runs)], of_failure=True).cov) <= 0.92 * cov:
                return runs
        return runs * (expected / cov) ** 2

    def draw(self, runs: int, rng: np.random.Generator) -> Vector:
        """The rows of the pool to run: systematically along the margin, so that both sides get their share."""
        order = np.argsort(self.pool.margins, kind="stable")
        places = np.searchsorted(np.cumsum(self._chances(runs)[order]), np.arange(runs) + rng.random())
        return order[places.clip(max=len(order) - 1)]

    def observed(self, rows: Vector, g: Vector, understated: float) -> Round:
        """`understated` is the factor by which these runs' values show the surrogate's error to have been too small."""
        planned, factors = self.expected(len(rows)), self.pool.weights[rows] / self._chances(len(rows))[rows]
        strict, widest = (factors * (1.0 * hit - self.pool.inside[rows]) for hit in (g <= 0, ~(g > 0)))
        # The runs' own spread says nothing while few are on the wrong side, so it can only raise what was expected.
        expected = planned.variance * max(1.0, understated) ** 2
        return replace(
            planned,
            correction=float(strict.sum()),
            variance=max(expected, float(strict @ strict)),
            widest_correction=float(widest.sum()),
            widest_variance=max(expected, float(widest @ widest)),
        )


def _least(weights: Vector, key: Vector, mass: float) -> Vector:
    """The weights of the points with the least key, up to this much in all, and zero for the others."""
    order = np.argsort(key, kind="stable")
    kept = np.zeros(len(weights))
    rows = order[: np.searchsorted(np.cumsum(weights[order]), mass) + 1]
    kept[rows] = weights[rows]
    return kept


def combined(rounds: Sequence[Round], of_failure: bool, least_cov: float = 0.0, *, is_steady: bool = True) -> Interval:
    """Of as many of the latest rounds as give the least cov. The surrogate has learnt from the others."""
    best = min((_averaged(rounds[first:]) for first in range(len(rounds))), key=lambda found: found[1])
    mean, cov, widest, widest_cov = best
    return Interval(of_failure, mean, max(cov, least_cov), widest, max(widest_cov, least_cov), is_steady)


def _averaged(rounds: Sequence[Round]) -> tuple[float, float, float, float]:
    """The mean and its cov, with no crashed run in the event and then with all."""
    # A round that expected less of the event than the last does was not the more precise for that.
    shares = np.array([each.weight * min(1.0, each.scale / rounds[-1].scale) ** 2 for each in rounds])
    shares /= shares.sum()
    runs = 1 / (shares**2 @ [1 / each.runs for each in rounds])
    # A few runs with none on the wrong side prove little, so the cov allows for one that was not seen.
    unseen = BOUNDARY_MASS / (runs + min(max(each.support for each in rounds) / 2, MOST_SUPPORT))

    def mean_and_cov(corrections: list[float], variances: list[float]) -> tuple[float, float]:
        mean = float(shares @ (np.array([each.predicted for each in rounds]) + corrections))
        variance = shares**2 @ (np.array([each.pool_variance for each in rounds]) + variances)
        return (mean, float(np.hypot(np.sqrt(variance) / mean, unseen))) if mean > 0 else (0.0, np.inf)

    strict = mean_and_cov([each.correction for each in rounds], [each.variance for each in rounds])
    widest = mean_and_cov(
        [each.widest_correction for each in rounds], [each.widest_variance or each.variance for each in rounds]
    )
    return *strict, *widest
