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
from reliability_dask.methods.probability.adaptive import AdaptiveSampler, Evaluate
from reliability_dask.methods.probability.mixture import Mixture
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
KEPT_MODES = 4  # failing samples, from which the next proposal starts
SCATTER = 0.5  # in u, about a design point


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

    def near_failure(self, rng: np.random.Generator) -> Vector:
        """A point of v that is worth a run. Any further number is its step of time."""
        return (rng.choice(self.modes) if len(self.modes) else 0.0) + SCATTER * rng.standard_normal(self.modes.shape[1])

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
        evaluate = self._evaluator(t)
        if len(self._v):
            self._g = yield from evaluate(self._v)
        if not len(self._v) or self._is_stale(t):
            self._v, self._weights, self._g = yield from self._drawn(t)
            self._enough = max(1.0, min(FEWEST_HITS * self._count, self._hits / 2))
            failing = self._v[self._g <= 0, : self.modes.shape[1]]
            self.modes = failing[np.argsort((failing**2).sum(axis=1))[:KEPT_MODES]]
        return self._beta if np.isfinite(self._beta) else np.nan

    def slopes(self, t: Vector) -> Asking[Vector]:
        """dP_f = −E[δ(g) dg]. All factors share the samples, so two that act alike have slopes in exact proportion."""
        rows, weights = self._near_surface()
        if not len(rows):
            return np.full(len(t), np.nan)
        rates = []
        for above, below in self._sides(t, STEP):
            moved = above if (above - t).sum() > STEP / 2 else below
            change = (yield from self._evaluator(moved)(self._v[rows])) - self._g[rows]
            rates.append(weights @ np.nan_to_num(change, posinf=0.0, neginf=0.0) / (moved - t).sum())
        return np.array(rates) * np.sqrt(2 * np.pi) * np.exp(self._beta**2 / 2)

    def near_failure(self, rng: np.random.Generator) -> Vector:
        rows, weights = self._near_surface()
        if not (weights := weights.clip(min=0)).any():
            return super().near_failure(rng)
        return self._v[rng.choice(rows, p=weights / weights.sum())]

    def _evaluator(self, t: Vector) -> Evaluate:
        space = SampleSpace(self._at(t))

        def evaluate(v: Matrix) -> Asking[Vector]:
            values = yield from space.problem.ask(Batch(space.x_of(v), "sampling"))
            if not len(self._scales):
                self._scales = spreads_of(values.g)
            return space.event_g(values, self._scales)

        return evaluate

    def _drawn(self, t: Vector) -> Asking[tuple[Matrix, Vector, Vector]]:
        """New samples, with their weights and g."""
        evaluate, rng = self._evaluator(t), SampleSpace(self._at(t)).rng(self._position)
        proposal = yield from self._proposal(evaluate, rng)
        v = proposal.draw(self._count, rng)
        return v, proposal.weights(v) / self._count, (yield from evaluate(v))

    def _proposal(self, evaluate: Evaluate, rng: np.random.Generator) -> Asking[Mixture]:
        sampler = AdaptiveSampler(self.modes, None, rng)
        yield from sampler.locate(evaluate, PILOT, MOST_PILOTS)
        return sampler.proposal()

    def _is_stale(self, t: Vector) -> bool:
        return self._hits < self._enough

    @property
    def _hits(self) -> float:
        return effective_count(self._weights[self._g <= 0].clip(min=0))

    @property
    def _beta(self) -> float:
        failing, safe = self._weights @ (self._g <= 0), self._weights @ ~(self._g <= 0)
        return float(ndtri(safe) if 0 <= safe < failing and failing > 0.5 else -ndtri(failing))

    def _near_surface(self) -> tuple[Vector, Vector]:
        """The rows of samples on both sides, with weights whose sum is the density of g at zero."""
        depths = -self._g[np.isfinite(self._g) & (self._g <= 0)]
        width = np.quantile(depths, NEAR_SURFACE) if len(depths) else 0.0
        rows = np.flatnonzero(np.abs(self._g) < width)
        return rows, self._weights[rows] / (2 * width or 1.0)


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
