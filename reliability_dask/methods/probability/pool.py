"""Cheap sampling of the surrogate: many weighted points, which give its own probability and the next runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from reliability_dask.methods.probability import adaptation
from reliability_dask.methods.probability.mixture import Density, centred, defended
from reliability_dask.numerics.surrogate.surrogate import LOGISTIC, Surrogate
from reliability_dask.records.arrays import Mask, Matrix, Vector

SEED_SCALES, SEEDS = (1.0, 1.6, 2.5, 4.0), 1000
CHAINS, MOVES = 160, 10
LEVEL_SHARE, MOVES_PER_LEVEL, MOST_LEVELS = 0.125, 4, 24  # of subset simulation, which so reaches 1e-21
STEPS = (0.1, 0.9)  # the range of a move's size; it is drawn anew for each, so that any region finds one that suits it
COULD_FAIL = 1.0  # the margin up to which a point is worth reaching
TRIAL, TRIAL_COUNT, MOST_TRIALS = 1000, 80, 4  # points, the effective count that ends the trials, and their limit
FITTED, STRAYS, EARLIER, DEFENSIVE = 0.75, 0.1, 0.15, 0.1
SMALLEST, LARGEST, MOST_NUMBERS = 3000, 200_000, 4_000_000  # points in a pool, and points times variables


@dataclass(frozen=True, eq=False)
class Event:
    """The event as the surrogate sees it."""

    surrogate: Surrogate
    of_failure: bool
    caution: float  # the factor by which unseen runs have shown its standard deviations to be too small

    def margins(self, v: Matrix) -> Vector:
        return self.surrogate.classify(v).margin * (1 if self.of_failure else -1) / self.caution

    def heights(self, v: Matrix) -> Vector:
        return np.nan_to_num(self.surrogate.event_g(v) * (1 if self.of_failure else -1), nan=np.inf)


@dataclass(frozen=True, eq=False)
class Pool:
    density: Density
    v: Matrix
    weights: Vector  # they add up to about 1
    margins: Vector

    @cached_property
    def inside(self) -> Mask:
        return self.margins <= 0

    @cached_property
    def errors(self) -> Vector:
        """The chance that a point's class is wrong: the lesser of π and 1 − π."""
        return expit(-LOGISTIC * np.abs(self.margins))

    @cached_property
    def probability(self) -> float:
        return float(self.weights @ self.inside)

    @cached_property
    def variance(self) -> float:
        """Of `probability`."""
        return float(len(self.v) * np.var(self.weights * self.inside))

    @property
    def cov(self) -> float:
        return float(np.sqrt(self.variance) / self.scale)

    @cached_property
    def doubtful(self) -> float:
        """The probability that is expected to be in the wrong class."""
        return float(self.weights @ self.errors)

    @cached_property
    def scale(self) -> float:
        """What errors are relative to. It stands in for a probability of zero."""
        return max(self.probability, self.doubtful / 2, 1e-100)

    def enlarged(self, event: Event, cov: float, rng: np.random.Generator) -> "Pool":
        """With enough points for its own probability to have this cov, within reason."""
        count = len(self.v)
        wanted = int(min(count * (self.cov / cov) ** 2, LARGEST, MOST_NUMBERS / self.v.shape[1]))
        if wanted <= count:
            return self
        more = drawn(event, self.density, max(wanted - count, TRIAL), rng)
        share = count / (count + len(more.v))
        weights = np.r_[share * self.weights, (1 - share) * more.weights]
        return Pool(self.density, np.vstack([self.v, more.v]), weights, np.r_[self.margins, more.margins])


def drawn(event: Event, density: Density, count: int, rng: np.random.Generator) -> Pool:
    v = density.draw(count, rng)
    return Pool(density, v, density.weights(v) / count, event.margins(v))


def pool_of(event: Event, runs: Matrix, earlier: Density | None, rng: np.random.Generator) -> Pool | None:
    """None if the surrogate sees no chance of the event. `runs` and `earlier` are places to look for it."""
    size = runs.shape[1]
    found = _particles(event, runs, earlier, rng)
    if not len(found):
        return None
    first = adaptation.fitted(found, np.ones(len(found)), rng)
    beta = float(np.linalg.norm(found, axis=1).min())
    defence = centred(size, (1.0, np.sqrt(1 + beta**2 / size)))
    density = defended([(FITTED, first)], DEFENSIVE, defence)
    for _ in range(MOST_TRIALS):
        trial = drawn(event, density, TRIAL, rng)
        # The event and its doubtful surroundings, each as much as the correction will ask for it.
        weights = trial.weights * np.where(trial.inside, 1.0, np.sqrt(trial.errors))
        matter = np.argsort(-weights)[: max(np.count_nonzero(weights > 1e-4 * weights.max()), TRIAL_COUNT)]
        fit = adaptation.fitted(trial.v[matter], adaptation.tempered(weights[matter], TRIAL_COUNT / 2), rng)
        strays = adaptation.strays(np.vstack([trial.v[trial.inside], found]), fit)
        density = defended([(FITTED, fit), (STRAYS, strays), (EARLIER, first)], DEFENSIVE, defence)
        if adaptation.effective_count(weights) >= TRIAL_COUNT:
            break
    return drawn(event, density, SMALLEST, rng)


def _particles(event: Event, runs: Matrix, earlier: Density | None, rng: np.random.Generator) -> Matrix:
    """Points in every part of the event, each drawn toward its part's likeliest place by a Markov chain."""
    size = runs.shape[1]
    seeds = np.vstack([runs, centred(size, SEED_SCALES).draw(SEEDS, rng)])
    seeds = seeds[event.margins(seeds) <= COULD_FAIL]
    # Half of them the nearest, lest the many that only a wild extrapolation fails crowd out the rest.
    seeds = seeds[np.argsort(np.linalg.norm(seeds, axis=1))]
    seeds = np.vstack([seeds[: CHAINS // 2], rng.permutation(seeds[CHAINS // 2 :])[: CHAINS // 2]])
    seeds = np.tile(seeds, (CHAINS // max(len(seeds), CHAINS // 4), 1))
    for _ in range(MOVES if len(seeds) else 0):
        moved = _proposed(seeds, rng)
        seeds = np.where((event.margins(moved) <= COULD_FAIL)[:, None], moved, seeds)
    known = earlier.draw(CHAINS, rng) if earlier else seeds[:0]
    known = known[event.heights(known) <= 0] if len(known) else known
    return np.vstack([seeds, known if len(known) >= LEVEL_SHARE * CHAINS else _descended(event, size, rng)])


def _proposed(v: Matrix, rng: np.random.Generator) -> Matrix:
    """A move that leaves the standard normal density as it is, and so needs only to stay in the region."""
    steps = rng.uniform(*STEPS, (len(v), 1))
    return np.sqrt(1 - steps**2) * v + steps * rng.standard_normal(v.shape)


def _descended(event: Event, size: int, rng: np.random.Generator) -> Matrix:
    """Subset simulation (Au and Beck 2001), for an event too narrow for a wide cloud to hit."""
    v, level = rng.standard_normal((CHAINS, size)), np.inf
    heights = event.heights(v)
    for _ in range(MOST_LEVELS):
        lower = max(0.0, np.sort(heights)[int(LEVEL_SHARE * CHAINS)])
        if lower >= level:
            break
        level, kept = lower, np.resize(np.flatnonzero(heights <= lower), CHAINS)
        v, heights = v[kept], heights[kept]
        for _ in range(MOVES_PER_LEVEL):
            moved = _proposed(v, rng)
            there = event.heights(moved)
            v, heights = np.where((there <= level)[:, None], moved, v), np.where(there <= level, there, heights)
    return v[heights <= 0]
