"""Whether another design point is nearer, or nearly as close. Each function here is one reason to start a search."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.design.stepwise.checks.rays import BESIDE_ANSWER, MOST_ABOVE, MOST_BELOW, SURPRISE, Rays
from reliability_dask.methods.design.stepwise.checks.sphere import AT_ANSWER, INSIDE, NEAR, SAME_RAY, Sphere
from reliability_dask.methods.design.stepwise.checks.verdict import Verdict
from reliability_dask.methods.design.stepwise.problem import Followed
from reliability_dask.methods.form.search.boundary import Boundary, Section
from reliability_dask.methods.form.search.estimating import alone, tangent_step
from reliability_dask.methods.form.search.following import jump_from
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.surface import CLEARLY, COLLAPSED, SAME_PLACE, TOLERANCE_BETA, Surface
from reliability_dask.numerics.differences.noise import SURE
from reliability_dask.numerics.differences.space import FARTHEST, length, lengths, unit
from reliability_dask.numerics.differences.stencil import Stencil
from reliability_dask.numerics.subproblem import Solution, solve
from reliability_dask.records.arrays import Vector

SAME_AT_ORIGIN = 0.003  # of g's fall: a model that misses g there by less is of the mode that governs there
ALL_BUT_EXACT = 1e-4  # a misfit
KNOWN_POINT = 0.1  # of β: a design point this near a search's is that search's
LOWER_QUARTER = 0.25  # of the shortfalls, which are taken for what the models lack everywhere
MOST_FOLLOWED = 3  # rays or stencils, on one model in one round
FEW_SEARCHES = 3  # with more, g has shown that it surprises everywhere, and a surprise alone starts no further one
MOST_EDGES = 3  # regions of collapse that are followed
SHORT_OF = (0.25, 0.6)  # of the way back from a mode's answer to its stencil, so that a start stays on its side
FLAT = 0.05  # a margin: along so flat a valley, every point ties


def check(sphere: Sphere, answer: Solution, searches: Sequence[LocalSearch], followed: Followed | None) -> Verdict:
    rays = Rays(sphere, answer, searches)
    on_models, rivals = _on_models(rays)
    starts = [
        *_from_origin(rays, followed),
        *on_models,
        *_promising(rays),
        *_along_edges(rays),
        *_behind_jumps(rays),
        *_left_behind(rays),
    ]
    starts = [each for each in starts if all(length(each.start - other.start) > SAME_PLACE for other in searches)]
    if (needs := [each for each in rays.missing() if len(each)]) or starts:
        return replace(Verdict.unsettled(needs, starts), rivals=rivals)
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
    origin, allowed = 0 * rays.answer.v, SAME_AT_ORIGIN + SURE * rays.surface.noise.level / rays.drop
    g = rays.surface.runs.value_at(origin)
    # A fitted rate can match any one value, so it counts only in a model that is all but exact.
    misses = [
        each.miss_at_origin
        for each in rays.predictions
        if not each.models[0].link.rate or each.estimate.misfit < ALL_BUT_EXACT
    ]
    misses += [abs(followed.g - g) / rays.drop] if followed else []
    return [LocalSearch(origin, origin)] if np.isfinite(g) and not min(misses, default=np.inf) < allowed else []


def _on_models(rays: Rays) -> tuple[list[LocalSearch], list[float]]:
    """Where a model explains a run, the design point that its ray leads to is found on that model, for nothing.

    A search starts there unless the point is known well enough to be no better. Of those, the gaps are given.
    """
    sphere, surface, known = rays.sphere, rays.surface, rays.aims
    starts, rivals = [], []
    is_new = (rays.ways @ known.T <= AT_ANSWER * lengths(known)).all(axis=1)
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
            elif lengths(known - other.v).min() > KNOWN_POINT * sphere.beta and sphere.matters(gap - error):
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
    usual = max(0.0, np.quantile(known, LOWER_QUARTER)) if (known := shortfall[np.isfinite(shortfall)]).size else 0.0
    is_surprising = shortfall > SURPRISE + 2 * usual

    near = is_soon & (is_surprising | ~rays.beside(rays.aims)) | is_sooner & (shortfall > MOST_BELOW + usual)
    if len(rays.searches) < FEW_SEARCHES:
        is_unrefuted = (same_ray & fails_far).any(axis=1) | (sphere.outer == sphere.near)
        near |= is_surprising & (reaches < 2 * sphere.cutoff) & is_unrefuted
    near &= rays.best_around(reaches, rays.is_near & ~rays.is_explained & np.isfinite(rays.heights))

    # What the models lack of a smooth g shows at the near run too, and grows no faster than a cubic.
    partners = same_ray & rays.is_near
    smooth = (partners * (rays.radii[:, None] / rays.radii) ** 3) @ np.maximum(np.nan_to_num(shortfall, posinf=0), 0)
    far = fails_far & is_soon & is_surprising & (shortfall > SURPRISE + smooth) & np.isfinite(rays.heights)
    far &= (partners.any(axis=1) | ~rays.is_required) & (sphere.outer > sphere.near)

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


def _behind_jumps(rays: Rays) -> list[LocalSearch]:
    """A stencil that lies lower than the answer's by a jump may have a design point of its own, on that jump."""
    surface, stencils = rays.surface, rays.surface.runs.stencils
    lead = next(each.estimate for each in rays.searches if each.estimate and each.estimate.solution is rays.answer)
    if not lead.is_smooth or any(each.progress == "open" or each.boundary for each in rays.searches):
        return []
    for number, low in enumerate(stencils):
        boundary = jump_from(surface, low, stencils[lead.forms[0].stencil]) if low.slope and not low.straddles else None
        is_open = boundary is not None and not Section(surface, boundary).has_shown_none
        if boundary and is_open and surface.gap(tangent_step(surface, low, FARTHEST), rays.answer) < -CLEARLY:
            return [LocalSearch(boundary.origin, boundary.origin, incumbent=number, boundary=boundary)]
    return []


def _left_behind(rays: Rays) -> list[LocalSearch]:
    """A search may have stepped from one mode onto another. Where all are wanted, the first is taken up again."""
    surface, own = rays.surface, [each.models[0] for each in rays.predictions if each.search.is_alive]
    is_running = any(each.progress == "open" for each in rays.searches)
    if not (rays.sphere.wants_all and own) or surface.shows_pieces or is_running:
        return []

    def is_other(stencil: Stencil) -> bool:
        gradient, centre = surface.space.by_v(stencil.gradient), surface.centre_of(stencil)
        expected = (model.expansion(centre) for model in own)
        turns = (length(theirs - gradient) * (surface.sign * (g - stencil.g) > 0) for g, theirs, _ in expected)
        return min(turns) > SURPRISE * length(gradient) > 0

    def answer_from(stencil: Stencil) -> tuple[Vector, Solution]:
        v = surface.centre_of(stencil)
        fit = alone(surface, [stencil, *(each for each in others if each is not stencil)], v)
        return v, solve([fit.model], surface.objective, v, np.inf)

    if not (others := list(filter(is_other, surface.runs.stencils))):
        return []
    v, other = min(map(answer_from, others[-MOST_FOLLOWED:]), key=lambda each: length(each[1].v - each[0]))
    is_new = lengths(rays.aims - other.v).min() > 2 * KNOWN_POINT * rays.sphere.beta
    if not (is_new and other.reached and rays.sphere.matters(surface.gap(other, rays.answer))):
        return []
    places = (surface.objective.onto(other.v + share * (v - other.v)) for share in SHORT_OF)
    return [LocalSearch(place, place, length(other.v - v)) for place in places]
