"""A member's β as a function of the factors, with its slopes: by sampling, or to first order."""

from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy.special import ndtri

from reliability_dask.core.asking import Asking, altered
from reliability_dask.core.batches import Batch
from reliability_dask.core.method import headline
from reliability_dask.core.problem import Problem
from reliability_dask.methods.calibration.family import Family
from reliability_dask.methods.form import analysis
from reliability_dask.methods.form.findings import Goal, reach_of
from reliability_dask.methods.form.location import Locator, Starts
from reliability_dask.methods.probability.adaptive import AdaptiveSampler
from reliability_dask.methods.probability.samples import effective_count
from reliability_dask.numerics.surrogate.sample_space import SampleSpace, spreads_of
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.result import Conclusion

T = TypeVar("T")

STEP, WIDE_STEP = 1e-4, 0.01  # in t: of g at a sample, and of a whole search's β
PILOT, MOST_PILOTS = 400, 12  # samples in a batch that leads the proposal to the failures, and such batches
FEWEST_HITS = 0.03  # effective, as a share of the samples; with fewer the factors have left the proposal behind
NEAR_SURFACE = 0.15  # the share of the failing samples that show how the factors move the limit state


class Index(ABC):
    """Of one member. It is NaN where there is none."""

    def __init__(self, family: Family, position: int) -> None:
        self._family, self._position = family, position
        self.modes = np.empty((0, SampleSpace(family.problem).size))  # points of v near which it fails

    @abstractmethod
    def beta(self, t: Vector) -> Asking[float]: ...

    @abstractmethod
    def slopes(self, t: Vector) -> Asking[Vector]:
        """By t, which `beta` was last asked for."""

    def _at(self, t: Vector) -> Problem:
        return self._family.member(self._position, t)

    def _sides(self, t: Vector, step: float) -> list[tuple[Vector, Vector]]:
        """For each factor, a step above and a step below, within the bounds."""
        low, high = self._family.low, self._family.high
        return [((t + own).clip(low, high), (t - own).clip(low, high)) for own in step * np.eye(len(t))]


class SampledIndex(Index):
    """By importance sampling. The same samples serve all factors, so that a change of β is not noise."""

    def __init__(self, family: Family, position: int, count: int) -> None:
        super().__init__(family, position)
        self._count, self._scales, self._enough = count, np.empty(0), np.inf
        self._v, self._weights, self._g = self.modes, np.empty(0), np.empty(0)

    def restart(self, modes: Matrix) -> None:
        """With new samples, which go to these points too."""
        self.modes, self._v = modes, modes[:0]

    def beta(self, t: Vector) -> Asking[float]:
        space = SampleSpace(self._at(t))
        if len(self._v):
            self._g = yield from self._evaluate(space, self._v)
        if not len(self._v) or self._hits < self._enough:
            sampler = AdaptiveSampler(self.modes, None, space.rng(self._position))
            yield from sampler.locate(lambda v: self._evaluate(space, v), PILOT, MOST_PILOTS)
            proposal = sampler.proposal()
            self._v = proposal.draw(self._count, sampler.rng)
            self._weights = proposal.weights(self._v) / self._count
            self._g = yield from self._evaluate(space, self._v)
            self._enough = max(1.0, min(FEWEST_HITS * self._count, self._hits / 2))
            self.modes = self._v[self._nearest()[:4]]
        failing, safe = self._weights @ (self._g <= 0), self._weights @ ~(self._g <= 0)
        beta = -ndtri(failing) if failing < safe else ndtri(safe)
        return float(beta) if np.isfinite(beta) else np.nan

    @property
    def _hits(self) -> float:
        return effective_count(self._weights[self._g <= 0])

    def _nearest(self) -> Vector:
        """The failing samples, by their distance from the origin."""
        rows = np.flatnonzero(self._g <= 0)
        return rows[np.argsort((self._v[rows] ** 2).sum(axis=1))]

    def near_surface(self) -> tuple[Matrix, Vector]:
        """Samples on both sides, with weights whose sum is the density of g at zero."""
        depths = -self._g[np.isfinite(self._g) & (self._g <= 0)]
        if not len(depths) or not (width := np.quantile(depths, NEAR_SURFACE)):
            return self._v[:0], self._weights[:0]
        rows = np.abs(self._g) < width
        return self._v[rows], self._weights[rows] / (2 * width)

    def slopes(self, t: Vector) -> Asking[Vector]:
        """dP_f = −E[δ(g) dg]. All factors share the samples, so two that act alike have slopes in exact proportion."""
        v, weights = self.near_surface()
        if not len(v):
            return np.full(len(t), np.nan)
        here, rates = (yield from self._evaluate(SampleSpace(self._at(t)), v)), []
        for above, below in self._sides(t, STEP):
            moved = above if (above - t).sum() > STEP / 2 else below
            change = (yield from self._evaluate(SampleSpace(self._at(moved)), v)) - here
            rates.append(weights @ np.nan_to_num(change, posinf=0.0, neginf=0.0) / (moved - t).sum())
        beta = ndtri(min(self._weights @ (self._g <= 0), self._weights @ ~(self._g <= 0)))
        return np.array(rates) * np.sqrt(2 * np.pi) * np.exp(beta**2 / 2)

    def _evaluate(self, space: SampleSpace, v: Matrix) -> Asking[Vector]:
        values = yield from space.problem.ask(Batch(space.x_of(v), "sampling"))
        if not len(self._scales):
            self._scales = spreads_of(values.g)
        return space.event_g(values, self._scales)


class FirstOrderIndex(Index):
    """Each search starts at the design points of the last."""

    def __init__(self, family: Family, position: int) -> None:
        super().__init__(family, position)
        self._starts: Starts = {}

    def analysed(self, t: Vector, *, with_slopes: bool = False) -> Asking[Conclusion]:
        problem = self._at(t)
        if with_slopes:
            problem = problem.with_settings(replace(problem.settings, sensitivities=self._family.names))
        search = Locator(problem, Goal()).locate(self._starts, are_close=bool(self._starts))
        location = yield from _unrecorded(search, problem.settings.max_iterations)
        if location.governing is not None:
            self._starts = {i: [own.points[0].u] for i, own in enumerate(location.members) if own.points}
            reach = reach_of(location.governing.point.beta)
            others = [mode for mode in location.modes if mode is not location.governing and mode.point.beta < reach]
            self.modes = SampleSpace(problem).points([mode.point.u for mode in (location.governing, *others)])
        return (yield from analysis.concluded(problem, Goal(), location))

    def beta(self, t: Vector) -> Asking[float]:
        self._result = (yield from self.analysed(t, with_slopes=True)).result
        return np.nan if (beta := headline(self._result).beta) is None else beta

    def slopes(self, t: Vector) -> Asking[Vector]:
        """The sensitivities are those of one design point. A system's take further searches."""
        known = self._result.get("sensitivities") or {}
        if not self._result.get("system") and known.keys() >= set(self._family.names):
            return np.array([known[name] for name in self._family.names]) * self._family.rates(t)
        slopes = []
        for above, below in self._sides(t, WIDE_STEP):
            slopes.append(((yield from self.beta(above)) - (yield from self.beta(below))) / (above - below).sum())
        return np.array(slopes)


def _unrecorded(search: Asking[T], most: int) -> Asking[T]:
    """Of so many searches only one that does not end goes on record, so that max_iterations stops it."""
    held: list[Iteration] = []

    def without_records(batch: Batch) -> Batch:
        held.extend(batch.iterations)
        if max(Counter(row.limit_state for row in held).values(), default=0) < most:
            return replace(batch, iterations=())
        rows, held[:] = tuple(held), []
        return replace(batch, iterations=rows)

    return altered(search, without_records)
