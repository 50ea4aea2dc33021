"""The surrogate beside the known runs, at one step: which of them it explains, and which it does not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reliability_dask.methods.probability import adaptive, exploration, fitting
from reliability_dask.methods.probability.mixture import Mixture, blend
from reliability_dask.methods.probability.pool import CandidatePool, PredictedEvent
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.numerics.surrogate.known import Known
from reliability_dask.numerics.surrogate.sample_space import SampleSpace, toward
from reliability_dask.records.arrays import Mask, Matrix, Vector

SURE = 3.0  # the margin beyond which the surrogate is sure of safety
CRASH_SHARE = 0.04  # among the likely runs, for a region of crashes rather than bad luck
PROBES = 8
NEAR, APART = 1.5, 0.2  # in u: from the limit state, and from each other, unlike the points of a stencil


@dataclass(frozen=True, eq=False)
class Evidence:
    """Worked out afresh at each step, since the archive may have grown by other cases' runs."""

    space: SampleSpace
    known: Known
    event: PredictedEvent
    pool: CandidatePool
    depth: float
    rng: np.random.Generator

    @cached_property
    def _margins(self) -> Vector:
        """Of the known runs, at this case's parameters; NaN for those beyond a variable's range."""
        margins, placed = np.full(len(self.known.v), np.nan), self.known.placed
        margins[placed] = self.event.margins(self.known.v[placed])
        return margins

    @cached_property
    def _inside(self) -> Mask:
        return toward(self.space.event_g(self.known.values), self.event.of_failure) <= 0

    @cached_property
    def _thought_outside(self) -> Mask:
        radius = exploration.far_radius(self.space, max(self.depth, exploration.FIRST_DEPTH))
        is_sure = self._margins > SURE * np.where(self.event.surrogate.passed_over & self._inside, np.inf, 1.0)
        return self.known.is_own(self.space) & (lengths(self.known.v) <= radius + APART) & is_sure

    @cached_property
    def _likely_radius(self) -> float:
        return exploration.likely_radius(self.space, self.depth)

    @property
    def safe_runs(self) -> Matrix:
        return self.known.v[self.known.usable & (self._margins > 0)]

    @cached_property
    def missed(self) -> Matrix:
        """Runs in the event that the surrogate puts well outside it, though it has learnt from them."""
        return self.known.v[self._thought_outside & self._inside]

    @cached_property
    def crashed(self) -> Matrix:
        """Runs that crashed where the correction hardly looks."""
        return self.known.v[self._thought_outside & self.known.values.failed]

    @property
    def contradiction(self) -> str | None:
        if len(self.missed):
            return "it was sure of the wrong outcome at a run, even after learning from it"
        crashes, runs = ((lengths(v) <= self._likely_radius + APART).sum() for v in (self.crashed, self.known.v))
        return "likely runs crash where it sees no failure" if crashes >= max(2, CRASH_SHARE * runs) else None

    def nearer_in(self, crashed: Matrix) -> Matrix:
        """A run that crashed far out is tried again where a crash would matter."""
        far = crashed[lengths(crashed) > self._likely_radius + APART]
        return far * self._likely_radius / lengths(far)[:, None]

    @cached_property
    def _fit(self) -> Mixture | None:
        hits = self.pool.hits
        return fitting.fitted(hits.v, hits.weights, self.rng)

    @cached_property
    def of_other_modes(self) -> Matrix:
        """The runs in the event that are not of its leading mode, the nearest first."""
        runs = self.known.v[self._inside & (self._margins <= SURE)]
        if self.space.size <= adaptive.FEW_VARIABLES or self._fit is None:
            return runs[:0]
        return adaptive.of_other_modes(runs, self._fit.centres[[self._fit.shares.argmax()]])

    def probes(self) -> Matrix:
        """Around those runs, where the surrogate is sure that the event has ended. It may have fitted a mere bump.

        Their mean is in the event too if they share a convex mode. A place that is unlikely is moved inward.
        """
        runs = self.of_other_modes
        places = np.vstack([runs[:3], runs.mean(axis=0)])
        places *= np.clip(self._likely_radius / lengths(places).clip(min=APART)[:, None], adaptive.INWARD, 1.0)
        v = np.resize(places, (2 * PROBES, self.space.size)) + self.rng.standard_normal((2 * PROBES, self.space.size))
        return v[self.event.margins(v) > SURE][:PROBES]

    def support(self, own_runs: int) -> int:
        """How many separate runs of searches and other cases lie near the likely part of the limit state."""
        size, others = self.space.size, len(self.known.x) - own_runs
        runs = self.known.v[self.known.usable & (lengths(self.known.v) <= self._likely_radius + APART)]
        if others <= 0 or not len(runs):
            return 0
        runs = runs[np.argsort(np.abs(self.event.g(runs)))[:48]]
        g = self.event.g((runs[:, None] + APART * np.eye(size + 1, size, -1)).reshape(-1, size)).reshape(len(runs), -1)
        with np.errstate(invalid="ignore"):
            near = runs[np.abs(g[:, 0]) < NEAR * lengths(g[:, 1:] - g[:, :1]) / APART]
        return min(others, int((~np.tril(lengths(near[:, None] - near) < APART, -1).any(axis=1)).sum()))

    def proposal(self) -> Mixture | None:
        """For sampling without it: where the surrogate puts the event, and the runs that it cannot explain."""
        unexplained = np.vstack([self.missed, self.crashed])
        nearest = unexplained[np.argsort(lengths(unexplained))[: fitting.MOST_OUTLIERS]]
        return blend([(2.0, self._fit), (1.0, fitting.at_modes(nearest))])
