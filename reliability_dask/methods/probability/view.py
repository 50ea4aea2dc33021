"""The surrogate beside the known runs, at one step: what it explains, and where nothing has been tried."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from reliability_dask.methods.probability import adaptation, pursuit, scouting
from reliability_dask.methods.probability.mixture import Density, blend
from reliability_dask.methods.probability.pool import Event, Pool
from reliability_dask.numerics.surrogate.known import Known
from reliability_dask.numerics.surrogate.sample_space import SampleSpace, toward
from reliability_dask.records.arrays import Mask, Matrix, Vector

UNEXPLAINED = 2.0  # the margin beyond which a run in the event contradicts the surrogate
UNFORESEEN = 5.0  # the same for one that it has not learnt from: of many such, some are past the first by chance
FEWEST_CRASHES, CRASH_SHARE = 2, 0.04  # among the likely runs, for a region of crashes rather than bad luck
PROBES, PROBES_TRIED, SURE = 8, 16, 3.0  # the last is a margin
ROUNDING = 1.01  # of a radius, so that a run placed on it lies within it
SURPRISE_SHARE = 0.5  # of a lead, beside 1 for the surrogate's own belief


@dataclass(frozen=True, eq=False)
class View:
    """Worked out afresh at each step, since the archive may have grown by other cases' runs."""

    space: SampleSpace
    known: Known
    event: Event
    pool: Pool
    rng: np.random.Generator

    @cached_property
    def depth(self) -> float:
        return scouting.depth_for(self.pool.scale, self.space.settings.cov)

    @cached_property
    def _margins(self) -> Vector:
        """Of the known runs, at this case's parameters; NaN for those beyond a variable's range."""
        margins, placed = np.full(len(self.known.v), np.nan), self.known.placed
        margins[placed] = self.event.caution * self.event.margins(self.known.v[placed])
        return margins

    @cached_property
    def _thought_outside(self) -> Mask:
        radius = ROUNDING * scouting.radius_for(self.space, max(self.depth, scouting.FIRST_DEPTH))
        within = np.linalg.norm(self.known.v, axis=1) <= radius
        unexplained = np.where(self.event.surrogate.passed_over, UNFORESEEN, UNEXPLAINED)
        return self.known.is_own(self.space) & within & (self._margins > unexplained)

    @cached_property
    def missed(self) -> Matrix:
        """Runs in the event that the surrogate puts well outside it."""
        inside = toward(self.space.event_g(self.known.values), self.event.of_failure) <= 0
        return self.known.v[self._thought_outside & inside]

    @cached_property
    def crashed(self) -> Matrix:
        """Runs that crashed where the correction hardly looks."""
        return self.known.v[self._thought_outside & self.known.values.failed]

    @property
    def is_contradicted(self) -> bool:
        radius = ROUNDING * scouting.usual_radius(self.space, self.depth)
        crashes, runs = ((np.linalg.norm(v, axis=1) <= radius).sum() for v in (self.crashed, self.known.v))
        return bool(len(self.missed) or crashes >= max(FEWEST_CRASHES, CRASH_SHARE * runs))

    def retreats(self, crashed: Matrix) -> Matrix:
        """A run that crashed far out is tried again nearer, where a crash would matter."""
        excess = np.linalg.norm(crashed, axis=1) / scouting.usual_radius(self.space, self.depth)
        return (crashed / excess[:, None])[excess > ROUNDING]

    def survey(self, most: int) -> scouting.Survey:
        runs = self.known.v[self.known.usable & (self._margins > 0)]
        return scouting.survey(self.space, self.event, runs, self.depth, most, self.rng)

    @cached_property
    def _believed(self) -> Density | None:
        return adaptation.fitted(self.pool.v[self.pool.inside], self.pool.weights[self.pool.inside], self.rng)

    @cached_property
    def orphans(self) -> Matrix:
        """The runs in the event that are not of its leading mode, the nearest first."""
        if self.space.size <= pursuit.FEW_VARIABLES:
            return self.known.v[:0]
        inside = toward(self.space.event_g(self.known.values), self.event.of_failure) <= 0
        runs = self.known.v[inside & self.known.placed & (self._margins <= UNEXPLAINED)]
        return pursuit.orphans(runs, pursuit.centres_of(self._believed, self.space.size, 1.0))

    def probes(self) -> Matrix:
        """Inward of the orphans, where the surrogate is sure that the event has ended. It may have fitted a fancy."""
        v = pursuit.inward_of(self.orphans, PROBES_TRIED, self.rng, scouting.usual_radius(self.space, self.depth))
        return v[self.event.margins(v) > SURE][:PROBES]

    def witnesses(self, own_runs: int) -> int:
        """Of other cases and of searches. The case's own runs count in its rounds."""
        others, runs = len(self.known.x) - own_runs, self.known.v[self.known.usable & self.known.placed]
        return min(others, scouting.witnesses(self.space, self.event, runs, self.depth)) if others > 0 else 0

    def lead(self) -> Density | None:
        """For direct sampling: where the surrogate puts the event, and the runs that it cannot explain."""
        return blend(
            [(1.0, self._believed), (SURPRISE_SHARE, adaptation.at_nearest(np.vstack([self.missed, self.crashed])))]
        )
