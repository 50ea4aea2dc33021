"""Whether another design point is nearer, or nearly as close.

Each run of the sphere sample is held against the models that the searches have. One that a model explains needs no
more: where it leads is found on that model, for nothing. One that lies much lower is another mode.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from reliability_dask.methods.approximation.quadratic import Quadratic
from reliability_dask.methods.checks.sphere import NEAR, ON_CIRCLE, Sphere
from reliability_dask.methods.checks.verdict import Verdict
from reliability_dask.methods.derivatives.space import length, lengths, unit
from reliability_dask.methods.derivatives.stencil import Stencil
from reliability_dask.methods.problem import Followed
from reliability_dask.methods.search.archive import COLLAPSED, SAME_PLACE, SAMPLE, TOLERANCE_BETA, Surface
from reliability_dask.methods.search.boundary import Boundary
from reliability_dask.methods.search.estimating import alone
from reliability_dask.methods.search.local import LocalSearch
from reliability_dask.methods.search.subproblem import Solution, solve
from reliability_dask.records.arrays import Mask, Matrix, Vector

# Shares of g's fall from the origin. Another mode can only lower g, so that side is the stricter.
MOST_BELOW, MOST_ABOVE, SURPRISE = 0.02, 0.1, 0.2
STILL_NEAR = 1.3  # times the near radius
SAME_AT_ORIGIN = 0.003
SAME_POINT = 0.1  # as a share of β
SAME_RAY = 0.999  # a cosine
HOPELESS = 3.0  # times β: a ray that would meet the surface beyond this is not worth a gradient, however surprising
MOST_FOLLOWED = 3  # rays, on one model in one round
MOST_EDGES, EDGE_BASIN = 3, 0.5  # a plane edge is met within this cosine of its design point
FLAT = 0.05  # a margin: along so flat a valley, every point ties


def check(sphere: Sphere, answer: Solution, searches: Sequence[LocalSearch], followed: Followed | None) -> Verdict:
    rays = _Rays(sphere, answer, searches)
    starts, rivals = rays.followed_on_models()
    starts = [*rays.from_origin(followed), *starts, *rays.promising(), *rays.along_edges(), *rays.left_behind()]
    needs = [each for each in rays.missing() if len(each)]
    if needs or starts:
        return Verdict(
            needs=needs, starts=starts, rivals=rivals, detail="There were more promising starts than searches."
        )
    looked = rays.is_distinct
    back = looked & ~np.isnan(rays.heights)
    detail = f"None in {back.sum()} directions; a narrow failure region between them would go unseen."
    detail += f" In {(looked & ~back).sum()} more, the model failed." * bool((looked & ~back).any())
    if 2 * back.sum() < looked.sum():
        warning = "Most runs that looked for a nearer design point failed, so one may have gone unseen."
        return Verdict("inconclusive", detail, warning, rivals=rivals)
    return Verdict("passed", detail, rivals=rivals)


def beaten(surface: Surface, answer: Solution, slack: float) -> Vector | None:
    """The best run, if it proves the answer false."""
    if (run := surface.best_run()) is None:
        return None
    v, level = surface.runs.v[run], surface.objective.level(surface.runs.g[run])
    gain = answer.radius - length(v) + (surface.objective.level(answer.g) - level) / answer.slope
    return v if gain > slack else None


def crashes_within(surface: Surface, radius: float) -> Vector:
    radii = lengths(surface.runs.v[np.isnan(surface.runs.g)])
    return radii[radii < radius - TOLERANCE_BETA]


class _Rays:
    """The sample's runs. Heights are above the answer's level, and fall by `drop` from the origin to the answer."""

    def __init__(self, sphere: Sphere, answer: Solution, searches: Sequence[LocalSearch]) -> None:
        self.sphere, self.answer, self.searches = sphere, answer, searches
        surface = self.surface = sphere.surface
        self.level, radii = surface.objective.level(answer.g), lengths(surface.runs.v)
        self.runs = np.flatnonzero((surface.runs.kinds == SAMPLE) & (radii > 0.99 * sphere.beta))
        self.v, self.radii = surface.runs.v[self.runs], radii[self.runs]
        self.ways, self.heights = self.v / self.radii[:, None], surface.sign * surface.runs.g[self.runs] - self.level
        fall, straight = surface.sign * surface.g_at_origin - self.level, answer.slope * answer.radius
        self.drop = (
            straight if not np.isfinite(fall) else fall if surface.objective.radius is None else max(fall, straight / 3)
        )
        self.is_near = self.radii < sphere.near * STILL_NEAR
        self.cosines = self.ways @ self.ways.T
        size, count = surface.space.size, 2 * ON_CIRCLE * (1 + sphere.wants_all)
        self.basin = math.cos(1.3 * 2 * math.pi / count if size == 2 else math.pi / 4)  # leads to one design point
        self.models = [
            (each, models) for each in searches if each.estimate and (models := each.estimate.models(surface))
        ]
        places = np.vstack([0 * answer.v, self.v])
        predicted = np.reshape([self._heights(models, places) for _, models in self.models], (-1, len(places)))
        self.misses_at_origin, self.predicted = np.abs(predicted[:, 0] - fall) / self.drop, predicted[:, 1:]
        self.excess = (self.heights - self.predicted) / np.maximum(self.drop, np.abs(self.heights - fall))
        self.explains = (self.excess > -MOST_BELOW) & (self.excess < MOST_ABOVE)
        self.is_explained = self.explains.any(axis=0)

    def _heights(self, models: Sequence[Quadratic], v: Matrix) -> Vector:
        return np.max([self.surface.sign * model.value(v) for model in models], axis=0) - self.level

    @cached_property
    def expected(self) -> Vector:
        alive = [search.is_alive or search.piece is not None for search, _ in self.models]
        plane = self.drop * (1 - self.v @ unit(self.answer.v) / self.answer.radius)
        return np.fmin.reduce(self.predicted[alive], axis=0) if any(alive) else plane

    @cached_property
    def shortfall(self) -> Vector:
        """How much nearer to failure each run is than any model expects, as a share of g's fall."""
        shortfall = (self.expected - self.heights) / np.maximum(self.drop, self.drop - self.expected)
        return np.where(self.is_explained, 0.0, shortfall)

    @property
    def is_distinct(self) -> Mask:
        """One run on each ray: the nearest that gave a value."""
        order = np.where(np.isnan(self.heights), np.inf, 0.0) + 0 * self.radii
        rank = np.lexsort((self.radii, order)).argsort()
        return ~((self.cosines > SAME_RAY) & (rank < rank[:, None])).any(axis=1)

    def reaches(self, radii: Vector | float, heights: Vector) -> Vector:
        """Where each ray would come down to the answer's level, if g were straight along it."""
        progress = 1 - heights / self.drop
        return np.where(progress > SAME_PLACE, radii / progress, np.inf)

    def missing(self) -> list:
        sphere, is_near, unexplained = self.sphere, np.zeros(len(self.surface.runs.g), bool), ~self.is_explained
        is_near[self.runs] = self.is_near
        if sphere.outer > sphere.near:  # a far run that crashed, or is lower than expected, gets a near one on its ray
            is_low = (self.shortfall > np.where(self.heights < 0, MOST_BELOW, SURPRISE)) | np.isnan(self.heights)
            is_low &= self.heights != -np.inf
            is_required = (self.ways @ sphere.required().T > SAME_RAY).any(axis=1)
            closer = sphere.missing(
                self.ways[is_low & ~self.is_near & is_required & self.is_distinct], sphere.near, is_near
            )
            return [sphere.missing(sphere.required(), sphere.outer), closer]
        ways = sphere.required()
        if self.surface.space.size == 2:  # between the runs that may be near another mode, the circle gets more
            between, is_loud = (
                sphere.directions(sphere.count, 2 * sphere.count),
                unexplained
                & self.is_near
                & (~(self.heights > self.drop) | (self.ways @ unit(self.answer.v) > EDGE_BASIN)),
            )
            is_beside = (between @ self.ways[is_loud].T > math.cos(1.1 * math.pi / sphere.count)).any(axis=1)
            ways = np.vstack([ways, between[is_beside & (between @ unit(self.answer.v) < math.cos(math.pi / 10))]])
        is_near[self.runs] |= self.is_explained
        return [sphere.missing(ways, sphere.near, is_near if self.surface.space.size <= 2 else None)]

    def _is_best_around(self, reaches: Vector, among: Mask) -> Mask:
        return among & ~((self.cosines > self.basin) & among & (reaches < reaches[:, None])).any(axis=1)

    def _is_beside(self, places: Sequence[Vector]) -> Mask:
        ways = np.reshape([unit(place) for place in places], (-1, self.surface.space.size))
        return (self.ways @ ways.T > self.basin).any(axis=1)

    @cached_property
    def _aims(self) -> list[Vector]:
        return [
            each.estimate.solution.v if each.estimate else each.target
            for each in self.searches
            if each.progress != "merged" or each.piece is not None
        ]

    def promising(self) -> list[LocalSearch]:
        """Searches from the runs that no model explains, and whose rays may meet the surface soon."""
        sphere, reaches, shortfall = self.sphere, self.reaches(self.radii, self.heights), self.shortfall
        is_promising, is_surprising = reaches < NEAR * sphere.cutoff, shortfall > SURPRISE
        # What the models lack of a smooth g shows at the near run too, and grows no faster than a cubic.
        partners = (self.cosines > SAME_RAY) & self.is_near
        smooth = (partners * (self.radii[:, None] / self.radii) ** 3) @ np.maximum(
            np.nan_to_num(shortfall, posinf=0.0), 0.0
        )
        is_required = (self.ways @ sphere.required().T > SAME_RAY).any(axis=1)
        far = (
            ~self.is_near
            & (self.heights < 0)
            & is_promising
            & (shortfall > SURPRISE + smooth)
            & (partners.any(axis=1) | ~is_required)
        )
        stays_safe = ((self.cosines > SAME_RAY) & ~self.is_near & (self.heights > 0)).any(axis=1)
        near = is_promising & (is_surprising | ~self._is_beside(self._aims))
        near |= (reaches < 0.99 * sphere.beta) & (shortfall > MOST_BELOW)
        near |= is_surprising & (reaches < HOPELESS * sphere.beta) & ~stays_safe
        near &= self._is_best_around(reaches, self.is_near & ~self.is_explained & np.isfinite(self.heights))
        # A run that promises to beat the answer is not settled by a search that began beside it and went elsewhere.
        is_tried = self._is_beside([each.start for each in self.searches])
        is_tried &= (reaches > 0.99 * sphere.beta) | self._is_beside(self._aims) | ~self.is_near
        found = np.flatnonzero((near | far & (sphere.outer > sphere.near)) & ~is_tried & np.isfinite(self.heights))
        return [LocalSearch(v, v, length(v)) for v in self.v[found[np.argsort(reaches[found])]]]

    def followed_on_models(self) -> tuple[list[LocalSearch], list[float]]:
        """Searches at the models' other design points; and the gaps of those that are known well enough without."""
        sphere, surface, starts, rivals = self.sphere, self.surface, [], []
        known = list(self._aims)
        for (search, models), explains, excess, at_origin in zip(
            self.models, self.explains, self.excess, self.misses_at_origin, strict=True
        ):
            if not (
                search.is_alive
                and (search.piece is None or search.progress == "converged")
                and explains.any()
                and at_origin < MOST_ABOVE
            ):
                continue
            reaches = self.reaches(sphere.near, self._heights(models, sphere.near * self.ways))
            is_new = (self.ways @ np.transpose([unit(v) for v in self._aims]) < 0.95).all(axis=1)
            rays = np.flatnonzero(self._is_best_around(reaches, explains) & (reaches < NEAR * sphere.cutoff) & is_new)
            for ray in rays[np.argsort(reaches[rays])][:MOST_FOLLOWED]:
                other = solve(models, surface.objective, sphere.near * self.ways[ray], np.inf)
                gap, error = surface.gap(other, self.answer), abs(excess[ray]) * self.drop / other.slope
                if not other.reached:
                    starts.append(LocalSearch(self.v[ray], self.v[ray], sphere.near))
                elif (
                    lengths(np.array(known) - other.v).min() > SAME_POINT * sphere.beta
                    and gap < 1.05 * sphere.cutoff - sphere.beta
                ):
                    known.append(other.v)
                    is_wanted = sphere.wants_all and abs(other.margin) > FLAT
                    if is_wanted or gap - error < -TOLERANCE_BETA or error > MOST_BELOW:
                        starts.append(LocalSearch(other.v, other.v, other.radius / 2))
                    else:
                        rivals.append(gap)
        return starts, rivals

    def from_origin(self, followed: Followed | None) -> list[LocalSearch]:
        """A search that began elsewhere must not miss the mode that governs at the median point."""
        origin, surface = 0 * self.answer.v, self.surface
        if not np.isfinite(g := surface.runs.value_at(origin)):
            return []
        allowed = SAME_AT_ORIGIN + 3 * surface.noise.level / self.drop
        # A fitted rate can match any one value, so it counts only in a model that is all but exact.
        honest = [not models[0].rate or search.estimate.misfit < 1e-4 for search, models in self.models]
        is_known = (self.misses_at_origin[honest] < allowed).any() or (
            followed and abs(followed.g - g) < allowed * self.drop
        )
        return [] if is_known else [LocalSearch(origin, origin)]

    def left_behind(self) -> list[LocalSearch]:
        """A search may have stepped from one mode onto another. Where all are wanted, the first is taken up again."""
        surface, own = self.surface, [models[0] for search, models in self.models if search.is_alive]
        if (
            not (self.sphere.wants_all and own)
            or surface.shows_pieces
            or any(each.progress == "open" for each in self.searches)
        ):
            return []

        def is_other(stencil: Stencil) -> bool:
            gradient, expansions = (
                surface.space.by_v(stencil.gradient),
                [model.expansion(surface.centre_of(stencil)) for model in own],
            )
            return all(
                surface.sign * (g - stencil.g) > 0 and length(expected - gradient) > SURPRISE * length(gradient)
                for g, expected, _ in expansions
            )

        others = [each for each in surface.runs.stencils if each.slope and is_other(each)]
        found = []
        for stencil in others[-MOST_FOLLOWED:]:
            v = surface.centre_of(stencil)
            fit = alone(surface, [stencil, *(each for each in others if each is not stencil)], v)
            found.append((solve([fit.model], surface.objective, v, np.inf), v))
        for other, v in sorted(found, key=lambda pair: length(pair[0].v - pair[1]))[:1]:
            is_new = lengths(np.array(self._aims) - other.v).min() > 2 * SAME_POINT * self.sphere.beta
            if other.reached and is_new and surface.gap(other, self.answer) < self.sphere.cutoff - self.sphere.beta:
                start = surface.objective.onto(other.v + (v - other.v) / 4)  # short of it, to stay on its own side
                return [LocalSearch(start, start, length(v - other.v))]
        return []

    def along_edges(self) -> list[LocalSearch]:
        """The edge of a region of collapse has a design point of its own. So may that of crashes short of failure."""
        runs, edges = self.surface.runs, [each for each in self.searches if each.follows_edge]
        is_edge = self.surface.sign * runs.g == -np.inf
        if not crashes_within(self.surface, self.sphere.beta).size:
            is_edge[self.runs] |= np.isnan(self.heights) & self.is_near & (self.expected > 0)
        if self.surface.objective.radius is not None or len(edges) >= MOST_EDGES or not is_edge.any():
            return []
        places = runs.v[is_edge][np.argsort(lengths(runs.v[is_edge]))]
        known = [
            unit(v) for each in edges for v in (each.start, each.estimate.solution.v if each.estimate else each.start)
        ]
        new = [v for v in places if all(unit(v) @ way < EDGE_BASIN for way in known)][
            : all(each.progress != "open" for each in edges)
        ]
        return [
            LocalSearch(
                v, v, boundary=Boundary.between(0 * v, v, COLLAPSED, 0 * v, of_crashes=bool(np.isnan(runs.value_at(v))))
            )
            for v in new
        ]
