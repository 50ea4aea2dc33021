"""The hunt for failure modes: where the surrogate, or a run, says that a search should start."""

from collections.abc import Callable

import numpy as np

from reliability_dask.core.asking import Asking, workers
from reliability_dask.core.batches import Batch
from reliability_dask.distributions.fields import has_remainder
from reliability_dask.methods.form.findings import SearchResult, reach_of
from reliability_dask.methods.form.location import JOINT, Locator, Starts
from reliability_dask.methods.probability.estimate import ProbabilityEstimate
from reliability_dask.numerics.descent import descend
from reliability_dask.numerics.differences.space import lengths
from reliability_dask.numerics.surrogate.known import known_to
from reliability_dask.numerics.surrogate.sample_space import SampleSpace
from reliability_dask.numerics.surrogate.surrogate import Surrogate
from reliability_dask.records.arrays import Matrix, Vector

CLOUD, CLOUD_SCALES = 400, (1.0, 1.5, 2.5, 4.0)  # points about the origin, among which the descents begin
MOST_DESCENTS, SAME_CONE = 12, 0.85  # the second is a cosine: one descent serves all the points within it
SAME_POINT = 0.25  # in u
ON_SURFACE, SURE_LEVEL = 0.1, 0.02  # likewise
GAIN = 0.002  # in β: what a design point has to promise, within the surrogate's error, to be worth a search
WITHIN_PLANE = 0.9  # of the way to it
OTHER_MODE, WORTH_A_SEARCH = 0.6, 0.02  # a sample that has come less of the way to every design point; their share


class Hunt:
    """For an expression, the model is its own surrogate."""

    def __init__(self, locator: Locator, surrogate: Surrogate | None) -> None:
        self._locator, self._problem, self._surrogate = locator, locator.problem, surrogate
        self._space, self._radius = SampleSpace(locator.problem), locator.goal.target_beta
        self._sign = -1.0 if (self._radius or 0.0) < 0 else 1.0
        self.has_surrogate = surrogate is not None or not self._problem.case.has_model

    def first_starts(self) -> tuple[Starts, float]:
        """The best design point of each limit state, and for inverse FORM the event's g there, if that is sure."""
        if self._surrogate and not self._surrogate.has_outputs:  # of a long array, the median shows every element best
            return {}, np.nan
        starts, levels = {}, []
        runs = known.v[known.placed] if (known := known_to(self._space)) else np.empty((0, self._space.size))
        for position in self._locator.searches:
            v, g, slopes = self._design_points(position, runs)
            starts[position] = list(self._space.u_of(v[:1]))
            is_sure = len(g) and self._surrogate and self._surrogate.classify(v[:1]).spread[0] < SURE_LEVEL * slopes[0]
            levels.append(self._sign * g[0] if is_sure else np.nan)
        return starts, float(self._problem.event.join(np.array(levels)))

    def further_starts(self, estimate: ProbabilityEstimate) -> Asking[Starts]:
        """Where the searches have not been, and a better answer or one that is wanted too may lie."""
        locator, starts = self._locator, {}
        at_once = 1 + (yield from workers()) // (2 + 2 * int(self._problem.costly.sum()))
        # A surrogate that is not trusted cannot say which places are worth a search.
        is_thorough = self._problem.settings.design_points == "all" or not estimate.result["trusted"]
        takes_all = is_thorough or not self._problem.case.has_model
        samples = estimate.hits.v if estimate.hits else np.empty((0, self._space.size))
        for position in [JOINT] if JOINT in locator.searches else locator.searches:
            found = locator.results[position]
            if self.has_surrogate:
                places = yield from self._on_surrogate(position, found, samples)
                if found.points and is_thorough:
                    places += list(self._unexplained(position, self._points_of(found)))
            else:
                places = self._among_samples(found, estimate) if len(locator.searches) == 1 or position == JOINT else []
            tried = locator.searches[position].tried
            new = [u for u in self._space.u_of(np.reshape(places, (-1, self._space.size))) if _is_new(u, tried)]
            new = [*self._refuting_runs(position, found, tried), *new]
            if new:
                starts[position] = new if takes_all else new[:at_once]
        return starts

    def _function(self, position: int) -> Callable[[Matrix], Vector]:
        problem, space, surrogate = self._problem, self._space, self._surrogate

        def g(v: Matrix) -> Vector:
            x = space.x_of(v)
            return self._sign * self._own(
                position, surrogate.limit_states(x) if surrogate else problem.values_from(x, {}).g
            )

        return g

    def _own(self, position: int, g: Matrix) -> Vector:
        weights = self._locator.searches[position].weights
        return self._problem.event.join(g * weights) if position == JOINT else g[:, position]

    def _design_points(
        self, position: int, samples: Matrix, known: Matrix | None = None
    ) -> tuple[Matrix, Vector, Vector]:
        """The surrogate's, best first, each with its g and the length of its gradient."""
        g, size, radius = self._function(position), self._space.size, self._radius and abs(self._radius)
        cloud = np.random.default_rng(0).standard_normal((CLOUD, size)) * np.resize(CLOUD_SCALES, (CLOUD, 1))
        samples = samples[samples.any(axis=1)]
        v = np.vstack([np.zeros(size), samples[np.argsort(lengths(samples))[:CLOUD]], cloud])
        if radius is None:
            values = g(v)
            beyond = v[(values <= 0) != (values[0] <= 0)]
            v = np.vstack([v[:1], _spread(beyond[np.argsort(lengths(beyond))])])
        elif radius:
            v = radius * v[1:] / lengths(v[1:])[:, None]
            v = _spread(v[np.argsort(g(v))])
        else:
            return v[:1], g(v[:1]), np.ones(1)
        v, values, gradients = descend(g, v, radius, known)
        slopes = lengths(gradients)
        kept = np.flatnonzero(np.isfinite(values) if radius else np.abs(values) < ON_SURFACE * slopes)
        kept = kept[np.argsort((values if radius else lengths(v))[kept])]
        kept = kept[~np.tril(lengths(v[kept, None] - v[kept]) < SAME_POINT, -1).any(axis=1)]
        return v[kept], values[kept], slopes[kept]

    def _points_of(self, found: SearchResult) -> Matrix:
        return np.array([point.u[self._space.columns] for point in (*found.points, *found.pieces) if point.u.any()])

    def _on_surrogate(self, position: int, found: SearchResult, samples: Matrix) -> Asking[list[Vector]]:
        if not found.points:
            return list(self._design_points(position, samples)[0][:1])
        best, space, radius = found.points[0], self._space, self._radius and abs(self._radius)
        # The surrogate puts each known design point a little elsewhere, and that is no other mode.
        known = self._points_of(found)
        images = descend(self._function(position), known, radius)[0] if len(known) and self._surrogate else known
        images = np.reshape(images, (-1, space.size))
        v, g, slopes = self._design_points(position, samples, images)
        is_new = np.array([_is_new(each, images) for each in v], bool)
        gaps = (g - self._sign * best.g) / slopes if radius else lengths(v) - abs(best.beta)
        if self._problem.settings.design_points == "all":
            return list(v[is_new & (gaps < reach_of(best.beta) - abs(best.beta))])
        if not len(v):
            return []
        errors = np.minimum(2 * self._surrogate.classify(v).spread / slopes, SAME_POINT) if self._surrogate else 0 * g
        is_better = is_new & (gaps + errors < -GAIN)
        close = np.flatnonzero(is_new & (gaps - errors < -GAIN))
        if self._surrogate and not radius and best.beta > 0:  # a steep mode shows only where it fails
            v = v * (1 + np.clip(-gaps / 2, 0.0, SAME_POINT) / lengths(v).clip(min=GAIN))[:, None]
        if is_better.any() or not len(close):
            return list(v[is_better])
        # One run, as far out as the answer, tells each of these from a tie. An error in its direction counts squared.
        tried = v[close] * (abs(best.beta) / lengths(v[close]).clip(min=GAIN))[:, None]
        values = yield from self._problem.ask(Batch(space.x_of(tried), "verify"))
        side = self._sign if radius else np.sign(best.beta)
        gaps = side * (self._own(position, values.g) - (best.g if radius else 0.0)) / slopes[close]
        gaps -= abs(best.beta) * errors[close] ** 2
        return list(v[close[np.argsort(gaps)[: (gaps < -GAIN).sum()]]])

    def _unexplained(self, position: int, points: Matrix) -> Matrix:
        """Runs that fail on the safe side of every design point's plane. A surrogate may round their mode away."""
        if self._radius is not None or not len(points) or (known := known_to(self._space)) is None:
            return points[:0]
        g = self._own(position, known.values.g)
        is_short = (known.v @ points.T < WITHIN_PLANE * lengths(points) ** 2).all(axis=1)
        v = known.v[(g <= 0) & is_short & known.placed & known.is_own(self._space) & known.v.any(axis=1)]
        return _spread(v[np.argsort(lengths(v))])[:2]

    def _among_samples(self, found: SearchResult, estimate: ProbabilityEstimate) -> list[Vector]:
        """With no surrogate: the nearest failing sample that refutes the answer, or that no design point explains."""
        if (hits := estimate.hits) is None or not len(hits.v):
            return []
        if self._radius is not None:  # every sample lies beyond the answer, and the worst within the sphere is best
            rows = np.flatnonzero(lengths(hits.v) <= abs(self._radius))
            return list(hits.v[rows[np.argsort(hits.g[rows])[:1]]])
        known = np.reshape([point.u[self._space.columns] for point in found.points], (-1, self._space.size))
        is_other = (hits.v @ known.T < OTHER_MODE * lengths(known) ** 2).all(axis=1)
        is_other &= hits.weights[is_other].sum() > WORTH_A_SEARCH * hits.weights.sum()
        places = hits.v[is_other | (lengths(hits.v) < lengths(known).min(initial=np.inf) - GAIN)]
        return list(places[np.argsort(lengths(places))[:1]])

    def _refuting_runs(self, position: int, found: SearchResult, tried: Matrix) -> list[Vector]:
        """A real run that is a better answer refutes it, whatever the surrogate makes of that run."""
        if not found.points or (known := known_to(self._space)) is None:
            return []
        best, g, radii = found.points[0], self._own(position, known.values.g), lengths(known.v)
        slack = max(5 * GAIN, 2 * best.error)
        if self._radius is None:
            refutes = ((g <= 0) == (best.beta >= 0)) & ~np.isnan(g) & (radii < abs(best.beta) - slack)
        else:
            refutes = (radii <= abs(self._radius)) & (self._sign * (best.g - g) > slack * lengths(best.gradient))
        is_rough = has_remainder(known.x[:, self._space.cut_fields]).any(axis=1)  # the search sees the kept terms alone
        rows = np.flatnonzero(refutes & known.is_own(self._space) & ~is_rough)
        best_first = rows[np.argsort((radii if self._radius is None else self._sign * g)[rows])]
        return [u for u in self._space.u_of(known.v[best_first]) if _is_new(u, tried, GAIN)][:1]


def _is_new(point: Vector, others: Matrix, within: float = SAME_POINT) -> bool:
    return bool((lengths(others - point) > within).all())


def _spread(v: Matrix) -> Matrix:
    """The first, then the first of those that lie another way, and so on."""
    ways, chosen, left = v / lengths(v)[:, None], list[int](), np.arange(len(v))
    while len(left) and len(chosen) < MOST_DESCENTS:
        chosen.append(left[0])
        left = left[ways[left] @ ways[left[0]] < SAME_CONE]
    return v[chosen]
