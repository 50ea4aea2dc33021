"""Importance sampling of the model itself: for an expression, and for a model that no surrogate serves.

Pilot batches lead the proposal to the event. They are not counted, since they would choose their own estimate. Batch
sizes and random numbers depend on the seed and the values alone, and not on the number of workers.
"""

import math

import numpy as np

from reliability_dask.core.asking import Asking
from reliability_dask.methods.probability.adaptive import MOST_STEPS, PILOT_DEFENSIVE, AdaptiveSampler
from reliability_dask.methods.probability.budget import Budget
from reliability_dask.methods.probability.estimate import (
    DesignPoints,
    Interval,
    ProbabilityEstimate,
    estimate_of,
    estimate_without_hits,
)
from reliability_dask.methods.probability.mixture import Mixture
from reliability_dask.methods.probability.samples import Samples
from reliability_dask.methods.probability.scan import FIRST_REACH, NARROWEST, Scan
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.numerics.surrogate.known import known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace, spreads_of, toward
from reliability_dask.records.arrays import Matrix, Vector

ROUND = 64  # batches are multiples of this, and so fill whole rounds on 1, 2, 4, … 64 workers
PER_VARIABLE, FREE_PER_VARIABLE = 5, 400  # samples in a pilot batch: of a model, and of an expression
MOST_NUMBERS = 4_000_000  # in a batch: samples times variables
FREE_DEPTH = 8.0  # in u, to which an expression is scanned
MOST_MODES = 64
RIDGE_PILOT, MOST_RIDGE_PILOTS = 2048, 10  # tens of these samples land on a ridge that is 0.05 wide in u
FEWEST_HITS, LARGEST_SHARE = 30, 0.15  # for a cov to mean something; the second is one sample's share of the estimate
UNSEEN = 1.5  # times the heaviest weight: the cov allows for one more such sample


class ImportanceSampling:
    def __init__(self, space: SampleSpace, budget: Budget, scan: Scan, prior: Mixture | None = None) -> None:
        self._space, self._budget, self._scan = space, budget, scan
        self._sampler = AdaptiveSampler(np.empty((0, space.size)), prior, space.rng())
        self._is_free = not space.case.has_model
        self._of_failure, self._scales = True, np.empty(0)
        self._pilots: list[Samples] = []  # these two keep only weights and g
        self._counted: list[Samples] = []
        self._proposal = self._sampler.proposal()
        wanted = FREE_PER_VARIABLE * space.size if self._is_free else ROUND + PER_VARIABLE * space.size
        self._largest = max(ROUND, MOST_NUMBERS // space.size)
        self._size = _whole_rounds(max(2 * ROUND, min(wanted, space.settings.max_evaluations / 10, self._largest)))

    def begin(self, given: DesignPoints, *, of_failure: bool | None = None) -> Asking[None]:
        """The scan and the pilot batches."""
        sampler, scan, budget = self._sampler, self._scan, self._budget
        modes = self._space.points(given.u)
        depth = FREE_DEPTH if self._is_free else FIRST_REACH
        fine = min(math.ceil((FREE_DEPTH + 0.5) / NARROWEST), self._size // (4 * len(scan.axes)) + 1)
        places = scan.wanted(depth, fine if self._is_free else 1)
        while 0 < len(places) <= budget.left / 4:
            yield from scan.run(places)
            places = scan.wanted(depth, 4)
        self._of_failure = given.median_is_safe and scan.median_is_safe if of_failure is None else of_failure
        if self._of_failure == scan.median_is_safe:
            for fall in scan.sharp_falls(np.inf).values():
                modes = np.vstack([modes, (yield from self._followed(fall))])
            modes = np.vstack([modes, scan.first_failures()])
            if sampler.prior and scan.sharp_falls(np.inf).keys() - scan.jumps.keys():
                # The surrogate has not seen the ridge, and its own mode would draw the pilots away from it.
                modes, sampler.prior = np.vstack([modes, sampler.prior.centres]), None
        sampler.modes = modes[np.argsort(lengths(modes), kind="stable")[:MOST_MODES]]
        if known := known_to(self._space) if of_failure is not None else None:
            inside = toward(self._space.event_g(known.values), self._of_failure) <= 0
            sampler.known = known.v[inside & known.placed & known.is_own(self._space)]
        if given.gradient is not None:
            sampler.gradient = given.gradient[self._space.columns] * (1 if self._of_failure else -1)
        yield from self._locate()
        if self._pilots and _mean(self._pilots[:1]) > 0.6:  # the other outcome is the rarer one
            self._of_failure = not self._of_failure
            self._sampler = AdaptiveSampler(modes[:0], None, sampler.rng)
            yield from self._locate()

    def _followed(self, fall: Vector) -> Asking[Matrix]:
        """Where a jump or a ridge leads to failure, by pilots of its own. With no budget for those, the fall itself.

        The cov allows for a failure at each mode, which at the fall takes as many samples as plain Monte Carlo.
        """
        follower, count = AdaptiveSampler(fall[None], None, self._sampler.rng), max(self._size, RIDGE_PILOT)
        if self._budget.left >= 2 * MOST_RIDGE_PILOTS * count:
            yield from follower.locate(self._evaluate, count, MOST_RIDGE_PILOTS)
        return follower.fit.centres if follower.fit else fall[None]

    def _locate(self) -> Asking[None]:
        """It leaves a batch to be counted. A budget too small for a pilot is all counted."""
        most = self._budget.left // self._size - 1
        pilots = yield from self._sampler.locate(self._evaluate, self._size, most)
        self._pilots = [Samples(each.v[:, :0], each.weights, each.g) for each in pilots]
        yield from self._search_modes(np.vstack([self._sampler.hits.v, *(each.v[each.g <= 0] for each in pilots)]))

    def run(self, cov: float, given: DesignPoints) -> Asking[ProbabilityEstimate]:
        sampler, budget = self._sampler, self._budget
        self._add_modes(self._space.points(given.u))
        found = self._interval() if self._counted else None
        while (count := min(self._wanted(cov, found), budget.left)) > 0:
            if self._counted:
                sampler.adapt(sampler.hits)
            self._proposal = sampler.proposal()
            drawn = yield from sampler.draw(self._evaluate, self._proposal, count)
            self._counted.append(Samples(drawn.v[:, :0], drawn.weights, drawn.g))
            yield from self._search_modes(drawn.v[drawn.g <= 0])
            found = self._interval()
            budget.note(found.numbers())
        if len(sampler.hits.v):
            return estimate_of(self._space, budget, found or self._interval(), sampler.hits, "importance")
        # The rule of three. A third of the defensive share is φ itself, so no weight is above its inverse.
        bound = 3 / (PILOT_DEFENSIVE / 3 * (_count(self._pilots) or 1))
        bound = min(sampler.bound, bound) + 2 * _mean(self._pilots, crashes=True)
        is_exhausted = budget.left < 2 * self._size
        return estimate_without_hits(self._space, budget, bound, of_failure=self._of_failure, is_exhausted=is_exhausted)

    def _evaluate(self, v: Matrix) -> Asking[Vector]:
        values = yield from self._budget.spend(self._space.samples_at(v))
        if not len(self._scales):
            self._scales = spreads_of(values.g) if values.g.shape[1] > 1 else np.ones(1)
        return toward(self._space.event_g(values, self._scales), self._of_failure)

    def _search_modes(self, failing: Matrix) -> Asking[None]:
        most, count = (8, 4 * ROUND) if self._is_free else (1, ROUND)
        if self._budget.left >= most * count * MOST_STEPS + 3 * self._size:
            self._add_modes((yield from self._sampler.search_modes(self._evaluate, failing, most, count)))

    def _add_modes(self, points: Matrix) -> None:
        """The count starts again if one sample there would outweigh its error: it could hardly have met that mode."""
        sampler = self._sampler
        points = points[[not (sampler.modes == point).all(axis=1).any() for point in points]] if len(points) else points
        sampler.modes = np.vstack([sampler.modes, points])
        if len(points) and self._counted:
            share = self._proposal.weights(points).max() / _count(self._counted)
            if share > self._space.settings.cov * _mean(self._counted):
                self._pilots, self._counted = [*self._pilots, *self._counted], []

    def _wanted(self, cov: float, found: Interval | None) -> int:
        """How many more samples the cov calls for, growing by steps so that a poor guess costs little."""
        if not (found and (count := _count(self._counted))):
            is_hopeless = self._pilots and not len(self._sampler.hits.v) and self._budget.left >= 2 * self._size
            return 0 if is_hopeless else self._size
        if found.is_steady and found.cov <= cov:
            return 0
        lacking = count * (1.1 * (found.cov / cov) ** 2 - 1) if found.is_steady else count / 2
        return _whole_rounds(np.clip(lacking, self._size / 2, min(count, self._largest)))

    def _interval(self) -> Interval:
        """Weights have a long tail, and samples that miss it have too low a mean and too low a spread together.

        So the spread allows for a further sample at the heaviest point that is known, be it a pilot's or a mode.
        """
        counted = self._counted if _mean(self._counted) else self._pilots + self._counted
        weights, g = (np.concatenate([getattr(each, name) for each in counted]) for name in ("weights", "g"))
        hits, crashes = weights[g <= 0], weights[np.isnan(g)]
        if not len(crashes):  # no crash is left out of the bounds
            share = len(g) / (len(g) + _count(self._pilots))
            crashes = share * np.concatenate([crashes, *(each.weights[np.isnan(each.g)] for each in self._pilots)])
        known = self._sampler.heaviest_weight()
        is_steady = counted is self._counted and len(hits) >= FEWEST_HITS and hits.max() <= LARGEST_SHARE * hits.sum()
        strict, widest = (_mean_and_cov(each, len(g), known) for each in (hits, np.concatenate([hits, crashes])))
        return Interval(self._of_failure, *strict, *widest, bool(is_steady))


def _mean_and_cov(hits: Vector, count: int, heaviest_known: float) -> tuple[float, float]:
    if not (mean := float(hits.sum() / count)) or count < 2:
        return mean, np.inf
    seen = max(0.0, ((hits / mean) ** 2).sum() / count - 1) / (count - 1)
    return mean, float(np.hypot(np.sqrt(seen), (max(UNSEEN * hits.max(), heaviest_known) / mean - 1) / count))


def _count(batches: list[Samples]) -> int:
    return sum(len(each.g) for each in batches)


def _mean(batches: list[Samples], *, crashes: bool = False) -> float:
    total = sum(each.weights @ (np.isnan(each.g) if crashes else each.g <= 0) for each in batches)
    return float(total / (_count(batches) or 1))


def _whole_rounds(count: float) -> int:
    return ROUND * math.ceil(count / ROUND)
