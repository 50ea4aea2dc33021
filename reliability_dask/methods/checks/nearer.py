"""Whether another design point is nearer, or nearly as close. Each function here is one reason to start a search."""

from collections.abc import Sequence

import numpy as np

from reliability_dask.methods.checks.rays import BESIDE_ANSWER, MOST_ABOVE, MOST_BELOW, SURPRISE, Rays
from reliability_dask.methods.checks.sphere import INSIDE, NEAR, SAME_RAY, Sphere
from reliability_dask.methods.checks.verdict import Verdict
from reliability_dask.methods.derivatives.space import length, lengths, unit
from reliability_dask.methods.derivatives.stencil import Stencil
from reliability_dask.methods.problem import Followed
from reliability_dask.methods.search.archive import COLLAPSED, SAME_PLACE, TOLERANCE_BETA, Surface
from reliability_dask.methods.search.boundary import Boundary
from reliability_dask.methods.search.estimating import alone
from reliability_dask.methods.search.local import LocalSearch
from reliability_dask.methods.search.subproblem import Solution, solve
from reliability_dask.records.arrays import Vector

SAME_AT_ORIGIN = 0.003  # as a share of g's fall
EXACT = 1e-4  # a misfit
SAME_POINT, SAME_WAY = 0.1, 0.95  # as a share of β; and a cosine
MOST_FOLLOWED = 3  # rays or stencils, on one model in one round
FEW_SEARCHES = 3  # with more, g has shown that it surprises everywhere, and a surprise alone starts no further one
MOST_EDGES = 3  # regions of collapse that are followed
FLAT = 0.05  # a margin: along so flat a valley, every point ties


def check(sphere: Sphere, answer: Solution, searches: Sequence[LocalSearch], followed: Followed | None) -> Verdict:
    rays = Rays(sphere, answer, searches)
    on_models, rivals = _on_models(rays)
    starts = [*_from_origin(rays, followed), *on_models, *_promising(rays), *_along_edges(rays), *_left_behind(rays)]
    starts = [each for each in starts if all(length(each.start - other.start) > SAME_PLACE for other in searches)]
    if (needs := [each for each in rays.missing() if len(each)]) or starts:
        detail = "More places promised another design point than could be searched from."
        warning = f'{detail} Check it with method = "probability".'
        return Verdict("inconclusive", detail, warning, needs, starts, rivals)
    looked = rays.distinct()
    back, crashed = (looked & ~np.isnan(rays.heights)).sum(), (looked & np.isnan(rays.heights)).sum()
    detail = f"None in {back} directions; a narrow failure region between them would go unseen."
    detail += f" In {crashed} more, the model failed." * bool(crashed)
    if crashed > back:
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


def _from_origin(rays: Rays, followed: Followed | None) -> list[LocalSearch]:
    """A search that began elsewhere must not miss the mode that governs at the median point."""
    origin, allowed = 0 * rays.answer.v, SAME_AT_ORIGIN + 3 * rays.surface.noise.level / rays.drop
    g = rays.surface.runs.value_at(origin)
    # A fitted rate can match any one value, so it counts only in a model that is all but exact.
    misses = [
        each.miss_at_origin for each in rays.predictions if not each.models[0].rate or each.estimate.misfit < EXACT
    ]
    misses += [abs(followed.g - g) / rays.drop] if followed else []
    return [LocalSearch(origin, origin)] if np.isfinite(g) and not min(misses, default=np.inf) < allowed else []


def _on_models(rays: Rays) -> tuple[list[LocalSearch], list[float]]:
    """Where a model explains a run, the design point that its ray leads to is found on that model, for nothing.

    A search starts there unless the point is known well enough to be no better. Of those, the gaps are given.
    """
    sphere, surface, known = rays.sphere, rays.surface, rays.aims
    starts, rivals = [], []
    is_new = (rays.ways @ known.T <= SAME_WAY * lengths(known)).all(axis=1)
    for each in rays.predictions:
        is_ready = each.search.progress == "converged" or (each.search.is_alive and each.search.piece is None)
        if not (is_ready and (each.miss_at_origin < MOST_ABOVE or sphere.wants_all) and each.explains.any()):
            continue
        reaches = rays.reaches(sphere.near, rays.heights_on(each.models, sphere.near * rays.ways))
        best = np.flatnonzero(rays.best_around(reaches, each.explains) & (reaches < NEAR * sphere.cutoff) & is_new)
        for ray in best[np.argsort(reaches[best])][:MOST_FOLLOWED]:
            other = solve(each.models, surface.objective, sphere.near * rays.ways[ray], np.inf)
            gap, error = surface.gap(other, rays.answer), abs(each.excess[ray]) * rays.drop / other.slope
            if not other.reached:
                starts.append(LocalSearch(rays.v[ray], rays.v[ray], sphere.near))
            elif lengths(known - other.v).min() > SAME_POINT * sphere.beta and sphere.matters(gap - error):
                known, is_wanted = np.vstack([known, other.v]), sphere.wants_all and abs(other.margin) > FLAT
                if is_wanted or gap - error < -TOLERANCE_BETA or error > MOST_BELOW:
                    starts.append(LocalSearch(other.v, other.v, other.radius / 2))
                else:
                    rivals.append(gap)
    return starts, rivals


def _promising(rays: Rays) -> list[LocalSearch]:
    """Runs that no model explains, and whose rays may meet the surface soon."""
    sphere, shortfall, reaches = rays.sphere, rays.shortfall, rays.reaches(rays.radii, rays.heights)
    is_soon, is_sooner = reaches < NEAR * sphere.cutoff, reaches < INSIDE * sphere.beta
    same_ray, fails_far = rays.cosines > SAME_RAY, ~rays.is_near & (rays.heights < 0)

    # What is amiss in nearly every direction is curvature that the models lack, and no surprise.
    usual = max(0.0, np.quantile(known, 0.25)) if (known := shortfall[np.isfinite(shortfall)]).size else 0.0
    is_surprising = shortfall > SURPRISE + 2 * usual

    near = is_soon & (is_surprising | ~rays.beside(rays.aims)) | is_sooner & (shortfall > MOST_BELOW + usual)
    if len(rays.searches) < FEW_SEARCHES:
        is_unrefuted = (same_ray & fails_far).any(axis=1) | (sphere.outer == sphere.near)
        near |= is_surprising & (reaches < 2 * sphere.cutoff) & is_unrefuted
    near &= rays.best_around(reaches, rays.is_near & ~rays.is_explained & np.isfinite(rays.heights))

    # What the models lack of a smooth g shows at the near run too, and grows no faster than a cubic.
    partners = same_ray & rays.is_near
    smooth = (partners * (rays.radii[:, None] / rays.radii) ** 3) @ np.maximum(np.nan_to_num(shortfall, posinf=0), 0)
    far = (
        fails_far
        & is_soon
        & is_surprising
        & (shortfall > SURPRISE + smooth)
        & (partners.any(axis=1) | ~rays.is_required)
    )
    far &= np.isfinite(rays.heights) & (sphere.outer > sphere.near)

    # A run that promises to beat the answer is not settled by a search that began beside it and went elsewhere.
    is_tried = rays.beside(np.array([each.start for each in rays.searches]))
    is_tried &= ~is_sooner | rays.beside(rays.aims) | ~rays.is_near
    found = np.flatnonzero((near | far) & ~is_tried)
    return [LocalSearch(v, v, length(v)) for v in rays.v[found[np.argsort(reaches[found])]]]


def _along_edges(rays: Rays) -> list[LocalSearch]:
    """The edge of a region of collapse has a design point of its own. So may that of crashes short of failure."""
    surface, runs, edges = rays.surface, rays.surface.runs, [each for each in rays.searches if each.follows_edge]
    if surface.objective.radius or len(edges) >= MOST_EDGES or any(each.progress == "open" for each in edges):
        return []
    is_beyond = surface.sign * runs.g == COLLAPSED
    if not crashes_within(surface, rays.sphere.beta).size:
        is_beyond[rays.runs] |= np.isnan(rays.heights) & rays.is_near & (rays.expected > 0)
    for known in (v for each in edges for v in (each.start, each.estimate.solution.v if each.estimate else each.start)):
        is_beyond &= runs.v @ unit(known) < BESIDE_ANSWER * lengths(runs.v)
    if not is_beyond.any():
        return []
    run = np.where(is_beyond, lengths(runs.v), np.inf).argmin()
    v, has_crashed = runs.v[run], bool(np.isnan(runs.g[run]))
    return [LocalSearch(v, v, boundary=Boundary.between(0 * v, v, COLLAPSED, 0 * v, of_crashes=has_crashed))]


def _left_behind(rays: Rays) -> list[LocalSearch]:
    """A search may have stepped from one mode onto another. Where all are wanted, the first is taken up again."""
    surface, own = rays.surface, [each.models[0] for each in rays.predictions if each.search.is_alive]
    is_running = any(each.progress == "open" for each in rays.searches)
    if not (rays.sphere.wants_all and own) or surface.shows_pieces or is_running:
        return []

    def is_other(stencil: Stencil) -> bool:
        gradient, expected = (
            surface.space.by_v(stencil.gradient),
            [m.expansion(surface.centre_of(stencil)) for m in own],
        )
        turns = [length(theirs - gradient) * (surface.sign * (g - stencil.g) > 0) for g, theirs, _ in expected]
        return min(turns) > SURPRISE * length(gradient) > 0

    others, found = list(filter(is_other, surface.runs.stencils)), []
    for stencil in others[-MOST_FOLLOWED:]:
        v = surface.centre_of(stencil)
        fit = alone(surface, [stencil, *(each for each in others if each is not stencil)], v)
        other = solve([fit.model], surface.objective, v, np.inf)
        is_new = lengths(rays.aims - other.v).min() > 2 * SAME_POINT * rays.sphere.beta
        found.append(
            (
                length(other.v - v),
                other.v,
                v,
                is_new and other.reached and rays.sphere.matters(surface.gap(other, rays.answer)),
            )
        )
    if not found or not (nearest := min(found, key=lambda each: each[0]))[-1]:
        return []
    distance, aim, v, _ = nearest
    places = (surface.objective.onto(aim + share * (v - aim)) for share in (0.25, 0.6))  # short, to stay on its side
    return [LocalSearch(place, place, distance) for place in places]
