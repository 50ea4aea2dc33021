"""Real runs, drawn from the pool with known chances, correct the surrogate's probability without bias.

With w the pool's weights, Î the surrogate's class, I the true one and p the chance that a point is run, a round's
estimate Σ w Î + Σ_run w (I − Î)/p has the true probability as its expectation, whatever the surrogate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from reliability_dask.methods.probability.estimate import Interval
from reliability_dask.methods.probability.pool import Pool
from reliability_dask.records.arrays import Mask, Vector
from reliability_dask.records.plain import plain

# The shares of a round's runs. Only the first trusts the surrogate's own idea of its error.
BY_ERROR, NEAR_BOUNDARY, ABOUT_EVENT, ANYWHERE = 0.7, 0.15, 0.13, 0.02
BOUNDARY_MASS, EVENT_MASS = 0.6, 2.5  # how far the second and third reach, in multiples of the probability
LEAST_MISS = 0.6  # of the probability, over the runs: what one more wrong class would weigh, though none was seen
WITNESS, MOST_WITNESSES = 0.5, 24  # what an earlier run near the boundary counts for in that, having been learnt from
LEAST_SPREAD = 0.2
REFUTED = 2.5  # a surrogate whose probability moves by this many times its own doubt was too sure


@plain
class Round:
    """One independent estimate."""

    runs: int
    weight: float  # fixed before the runs were made, so that they cannot choose how much they count
    own: float  # the surrogate's probability
    doubt: float  # how far the surrogate thought that could be off
    pool_variance: float
    variance: float  # of the correction
    witnesses: int  # runs near the boundary that others had made before
    correction: float = 0.0
    widest_correction: float = 0.0  # with crashed runs in the event
    widest_variance: float = 0.0

    def is_refuted_by(self, pool: Pool) -> bool:
        """Whether the surrogate, having learnt more, has moved or lost its certainty by more than this round allows."""
        noise = np.sqrt(self.pool_variance + pool.variance)
        has_moved = abs(pool.probability - self.own) > REFUTED * (self.doubt + pool.doubtful + noise)
        return bool(has_moved or pool.doubtful > REFUTED * (self.doubt + noise))


@plain
class Drawn:
    """A round whose runs are out."""

    round: Round
    factors: Vector  # w/p
    inside: Mask

    def answered(self, heights: Vector, understated: float) -> Round:
        """`understated` is the factor by which these runs' values show the surrogate's error to have been too small."""
        strict, widest = (self.factors * (1.0 * hit - self.inside) for hit in (heights <= 0, ~(heights > 0)))
        # The runs' own spread says nothing while few are in the wrong class, so it can only raise what was expected.
        expected = self.round.variance * max(1.0, understated) ** 2
        return replace(
            self.round,
            correction=float(strict.sum()),
            variance=max(expected, float(strict @ strict)),
            widest_correction=float(widest.sum()),
            widest_variance=max(expected, float(widest @ widest)),
        )


@dataclass(frozen=True, eq=False)
class Lottery:
    """The known density q over the pool."""

    pool: Pool
    shares: Vector
    witnesses: int

    @classmethod
    def over(cls, pool: Pool, witnesses: int = 0) -> "Lottery":
        weights = pool.weights
        parts = [
            (BY_ERROR, weights * np.sqrt(pool.errors)),
            (NEAR_BOUNDARY, _first(weights, np.abs(pool.margins), BOUNDARY_MASS * pool.scale)),
            (ABOUT_EVENT, _first(weights, pool.margins, EVENT_MASS * pool.scale)),
            (ANYWHERE, np.ones(len(weights))),
        ]
        shares = np.sum([share * part / part.sum() for share, part in parts if part.sum() > 0], axis=0)
        return cls(pool, shares / shares.sum(), witnesses)

    def chances(self, runs: int) -> Vector:
        """No point is run twice, so what a certain one cannot take goes to the others."""
        chances = runs * self.shares
        while chances.max() > 1:
            certain = chances >= 1
            chances = np.where(certain, 1.0, chances * (runs - certain.sum()) / chances[~certain].sum())
        return chances

    def prospect(self, runs: int) -> Round:
        """The round as the surrogate expects it to turn out."""
        pool, chances = self.pool, self.chances(runs)
        variance = float((pool.weights**2 * pool.errors) @ (1 / chances - 1))
        # The last term makes rounds of a surrogate with no doubt count by their runs.
        weight = 1 / ((pool.variance + variance) / pool.scale**2 + LEAST_SPREAD**2 / runs)
        return Round(runs, weight, pool.probability, pool.doubtful, pool.variance, variance, self.witnesses)

    def draw(self, runs: int, rng: np.random.Generator) -> tuple[Vector, Drawn]:
        """The rows of the pool to run: systematically along the margin, so that both sides get their share."""
        pool, chances = self.pool, self.chances(runs)
        order = np.argsort(pool.margins, kind="stable")
        places = np.searchsorted(np.cumsum(chances[order]), np.arange(runs) + rng.random())
        rows = order[places.clip(max=len(order) - 1)]
        return rows, Drawn(self.prospect(runs), pool.weights[rows] / chances[rows], pool.inside[rows])


def _first(weights: Vector, key: Vector, mass: float) -> Vector:
    """The weights of the points with the least key, up to this much in all."""
    order = np.argsort(key, kind="stable")
    kept = np.zeros(len(weights))
    rows = order[: np.searchsorted(np.cumsum(weights[order]), mass) + 1]
    kept[rows] = weights[rows]
    return kept


def combined(rounds: Sequence[Round], of_failure: bool, *, is_steady: bool = True) -> Interval:
    shares = np.array([each.weight for each in rounds])
    shares /= shares.sum()
    runs = 1 / (shares**2 @ [1 / each.runs for each in rounds])
    unseen = LEAST_MISS / (runs + WITNESS * min(max(each.witnesses for each in rounds), MOST_WITNESSES))

    def mean_and_cov(corrections: list[float], variances: list[float]) -> tuple[float, float]:
        mean = float(shares @ (np.array([each.own for each in rounds]) + corrections))
        variance = shares**2 @ (np.array([each.pool_variance for each in rounds]) + variances)
        return (mean, float(np.hypot(np.sqrt(variance) / mean, unseen))) if mean > 0 else (0.0, np.inf)

    strict = mean_and_cov([each.correction for each in rounds], [each.variance for each in rounds])
    widest = mean_and_cov(
        [each.widest_correction for each in rounds], [each.widest_variance or each.variance for each in rounds]
    )
    return Interval(of_failure, *strict, *widest, is_steady)
