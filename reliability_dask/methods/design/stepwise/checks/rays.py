"""The runs of the sphere sample, each held against the models that the searches have."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from reliability_dask.methods.design.stepwise.checks.sphere import AT_ANSWER, INSIDE, SAME_RAY, STILL_NEAR, Sphere
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.requests import RunRequest
from reliability_dask.methods.form.search.surface import SAMPLE
from reliability_dask.numerics.differences.space import lengths, unit
from reliability_dask.numerics.quadratic.quadratic import Quadratic
from reliability_dask.numerics.subproblem import Solution
from reliability_dask.records.arrays import Mask, Matrix, Vector

# Shares of g's fall from the origin. Another mode can only lower g, so that side is the stricter.
MOST_BELOW, MOST_ABOVE = 0.02, 0.1  # a model explains a run that it predicts within these
SURPRISE = 0.2  # a run this much lower than any model expects may be another mode
BESIDE_ANSWER, ON_ANSWER = 0.5, 0.985  # cosines: where its model ought to hold, and where a run would add nothing
NEXT_TO = 1.3  # on a circle, times half the angle between two directions: it takes in the next one, and no more


@dataclass(frozen=True, eq=False)
class Prediction:
    search: LocalSearch
    estimate: Estimate
    models: list[Quadratic]
    miss_at_origin: float  # as a share of g's fall
    heights: Vector
    excess: Vector  # of the runs over those heights, as a share of g's fall

    @property
    def explains(self) -> Mask:
        return (self.excess > -MOST_BELOW) & (self.excess < MOST_ABOVE)


class Rays:
    """Heights are above the answer's level, and fall by `drop` from the origin to the answer."""

    def __init__(self, sphere: Sphere, answer: Solution, searches: Sequence[LocalSearch]) -> None:
        self.sphere, self.answer, self.searches, self.surface = sphere, answer, searches, sphere.surface
        runs, sign, size = self.surface.runs, self.surface.sign, self.surface.space.size
        self.level, radii = self.surface.objective.level(answer.g), lengths(runs.v)
        self.runs = np.flatnonzero((runs.kinds == SAMPLE) & (radii > INSIDE * sphere.beta))
        self.v, self.radii, self.heights = runs.v[self.runs], radii[self.runs], sign * runs.g[self.runs] - self.level
        self.ways, self.is_near = self.v / self.radii[:, None], self.radii < STILL_NEAR * sphere.near
        self.cosines = self.ways @ self.ways.T
        self.is_required = (self.ways @ sphere.required().T > SAME_RAY).any(axis=1)
        # Directions within this cosine lead to one design point.
        self.basin = math.cos(NEXT_TO * math.pi / sphere.count if size == 2 else math.pi / 4)
        self.fall, straight = sign * self.surface.g_at_origin - self.level, answer.slope * answer.radius
        self.drop = (
            max(self.fall, straight / 3 * bool(self.surface.objective.radius)) if self.fall < np.inf else straight
        )

        self.predictions = [
            self._prediction(each, each.estimate) for each in searches if each.estimate and not each.boundary
        ]
        self.is_explained = np.logical_or.reduce([self.radii < 0, *(each.explains for each in self.predictions)])
        known = [each.heights for each in self.predictions if each.search.is_alive or each.search.piece is not None]
        self.expected = np.fmin.reduce(known or [self.drop * (1 - self.v @ answer.v / answer.radius**2)])
        below = (self.expected - self.heights) / np.maximum(self.drop, self.drop - self.expected)
        self.shortfall = np.where(self.is_explained, 0.0, below)
        own = (each for each in searches if each.progress != "merged" or each.piece is not None)
        self.aims = np.array([each.estimate.solution.v if each.estimate else each.target for each in own])

    def heights_on(self, models: Sequence[Quadratic], v: Matrix) -> Vector:
        return np.max([self.surface.sign * model.value(v) for model in models], axis=0) - self.level

    def _prediction(self, search: LocalSearch, found: Estimate) -> Prediction:
        models = found.models(self.surface)
        at_origin, *heights = self.heights_on(models, np.vstack([0 * self.answer.v, self.v]))
        excess = (self.heights - heights) / np.maximum(self.drop, np.abs(self.heights - self.fall))
        return Prediction(search, found, models, abs(at_origin - self.fall) / self.drop, np.array(heights), excess)

    def reaches(self, radii: Vector | float, heights: Vector) -> Vector:
        """Where each ray would come down to the answer's level, if g were straight along it."""
        return np.where(heights < self.drop, radii / (1 - heights / self.drop), np.inf)

    def distinct(self) -> Mask:
        """One run on each ray: the nearest that gave a value."""
        rank = np.lexsort((self.radii, np.isnan(self.heights))).argsort()
        return np.logical_not(((self.cosines > SAME_RAY) & (rank < rank[:, None])).any(axis=1))

    def best_around(self, reaches: Vector, among: Mask) -> Mask:
        return among & ~((self.cosines > self.basin) & among & (reaches < reaches[:, None])).any(axis=1)

    def beside(self, places: Matrix) -> Mask:
        return np.asarray((self.ways @ places.T > self.basin * lengths(places)).any(axis=1))

    def missing(self) -> list[RunRequest]:
        """The required directions, and more only where the models do not explain what those show."""
        sphere, ways, counts = self.sphere, self.sphere.required(), np.zeros(len(self.surface.runs.g), bool)
        counts[self.runs] = self.is_near
        if sphere.outer > sphere.near:
            return [sphere.missing(ways, sphere.outer), sphere.missing(self._to_be_nearer(), sphere.near, counts)]
        if self.surface.space.size > 2:
            return [sphere.missing(ways, sphere.near)]
        counts[self.runs] |= self.is_explained
        return [sphere.missing(np.vstack([ways, *self._between()]), sphere.near, counts)]

    def _to_be_nearer(self) -> Matrix:
        """Far runs that crashed, or lie lower than expected. One that fails may be on a hidden mode."""
        may_hide = (self.heights < 0) & (self.surface.runs.pieces is None)
        is_low = (self.shortfall > np.where(may_hide, MOST_BELOW, SURPRISE)) & np.isfinite(self.heights)
        return self.ways[(is_low | np.isnan(self.heights)) & ~self.is_near & self.is_required & self.distinct()]

    def _between(self) -> tuple[Matrix, Matrix]:
        """On a circle, next to the runs that no model explains. Also beside the answer, for a second valley."""
        sphere, way = self.sphere, unit(self.answer.v)
        is_low = ~(self.heights > self.drop) | (self.ways @ way > BESIDE_ANSWER)
        doubtful = self.ways[is_low & self.is_near & ~self.is_explained]
        between = sphere.off_answer(sphere.directions(sphere.count, 2 * sphere.count))
        is_wanted = (between @ doubtful.T > math.cos(NEXT_TO * math.pi / sphere.count)).any(axis=1)
        is_wanted |= len(self.answer.active) > 1  # where one wedge of failure has shown, another may be as narrow
        every = sphere.directions(0, 2 * sphere.count)
        is_close = (every @ way >= AT_ANSWER) & (every @ way < ON_ANSWER) & (doubtful @ way > BESIDE_ANSWER).any()
        return between[is_wanted], every[is_close]
