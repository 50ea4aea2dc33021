"""Several local searches at once: which one leads, and which are no longer worth their runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.design.stepwise.checks.nearer import crashes_within
from reliability_dask.methods.design.stepwise.checks.sphere import Sphere
from reliability_dask.methods.form.search.convergence import noise_errors
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.surface import CLEARLY, TOLERANCE_BETA, Surface
from reliability_dask.numerics.differences.noise import SURE
from reliability_dask.numerics.differences.space import length

SAME_POINT = 0.1  # two searches that aim this near each other are one
WIDEST_SAME = 0.2  # of β: the most that is added to that for a search that is still moving
DISTINCT = 0.3  # two modes may have their design points side by side, but their gradients differ by this share
FIRM = 0.3  # an estimate that is this near its stencil is good to a few hundredths
MOST_ERROR = 0.5  # of an estimate, as a share of its step


def ranked(surface: Surface, searches: Sequence[LocalSearch]) -> list[int]:
    """Those that are alive, the best first. One with no answer yet counts as far again as a straight g needs."""

    def rank(number: int) -> tuple[float, int]:
        if (found := searches[number].estimate) is None:
            return np.inf, number
        value = found.distance if surface.objective.radius is None else surface.objective.level(found.solution.g)
        return float(f"{np.nan_to_num(value, nan=np.inf):.9g}"), number  # exact ties go to the earlier search

    return sorted((number for number, search in enumerate(searches) if search.is_alive), key=rank)


def leader(surface: Surface, searches: Sequence[LocalSearch]) -> int | None:
    answers = (n for n in ranked(surface, searches) if not searches[n].follows_crashes)
    return next((n for n in answers if (found := searches[n].estimate) and found.solution.reached), None)


def pruned(surface: Surface, searches: Sequence[LocalSearch], wants_all: bool) -> list[LocalSearch]:
    """End those that duplicate another, or that clearly cannot win. The firmest are kept first."""
    searches = list(searches)
    estimates = {n: each.estimate for n, each in enumerate(searches) if each.is_alive and each.estimate}
    order = {
        n: (searches[n].follows_crashes, searches[n].progress != "converged", f.step) for n, f in estimates.items()
    }
    kept: list[Estimate] = []
    for number in sorted(order, key=order.__getitem__):
        search, found = searches[number], estimates[number]
        if _has_served(surface, search, kept) or any(_duplicates(surface, search, found, other) for other in kept):
            searches[number] = replace(search, progress="merged")
        elif any(_is_outdone(surface, search, found, other, wants_all) for other in kept if other.solution.reached):
            is_rival = found.solution.reached and found.solution.margin > 0 and found.step < FIRM
            searches[number] = replace(
                search, progress="outdone" if is_rival and not search.follows_crashes else "merged"
            )
        elif not search.follows_crashes:
            kept.append(found)
    return searches


def _has_served(surface: Surface, search: LocalSearch, kept: Sequence[Estimate]) -> bool:
    """The edge of crashes is no answer. It is followed only to show a crash nearer than the answer."""
    has_shown = any(crashes_within(surface, each.solution.radius).size for each in kept[:1] if search.follows_crashes)
    return search.follows_crashes and (search.progress == "converged" or has_shown)


def _duplicates(surface: Surface, search: LocalSearch, found: Estimate, other: Estimate) -> bool:
    own, theirs = found.solution, other.solution
    distance, gap = length(own.v - theirs.v), surface.gap(own, theirs)
    if found.piece != other.piece:
        return distance < SAME_POINT and found.step < FIRM and gap > -TOLERANCE_BETA / 2
    near = SAME_POINT * min(1.0, SAME_POINT + own.radius) + SURE * noise_errors(surface, found)[0] * own.reached
    near += 0.0 if search.progress == "converged" else min(found.step / 2, WIDEST_SAME * own.radius)
    is_distinct = (
        length(own.gradient - theirs.gradient) > DISTINCT * max(own.slope, theirs.slope) or not found.is_smooth
    )
    return distance < near and not (own.reached and is_distinct and gap < -CLEARLY)


def _is_outdone(surface: Surface, search: LocalSearch, found: Estimate, other: Estimate, wants_all: bool) -> bool:
    sphere, gap = Sphere(surface, other.solution.v, wants_all), surface.gap(found.solution, other.solution)
    if not found.solution.reached:
        return other.step < FIRM and search.is_hopeless(surface, sphere.cutoff)
    if found.piece != other.piece and len(surface.runs.stencils) > 1:
        # These models are held against every stencil, none across a kink, so their misfits can be believed.
        errors = sum(each.step * min(MOST_ERROR, CLEARLY + each.misfit * each.step / 2) for each in (found, other))
        if not sphere.matters(gap - errors) if wants_all else gap > errors:
            return True
    # Within the cutoff, a rival goes on until it is firm enough for the warning, or to the end if it is wanted.
    gap -= found.step * min(MOST_ERROR, SAME_POINT + found.step) + other.step
    return other.step < FIRM and (not sphere.matters(gap) if wants_all or found.step > FIRM else gap > CLEARLY)
