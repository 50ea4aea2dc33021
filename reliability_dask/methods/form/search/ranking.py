"""Several local searches at once: which one leads, and which are no longer worth their runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.form.findings import reach_of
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

    alive = [number for number, search in enumerate(searches) if search.is_alive]
    return sorted(alive, key=rank) if len(alive) > 1 else alive


def lead(surface: Surface, searches: Sequence[LocalSearch]) -> Estimate | None:
    """The best answer so far."""
    estimates = (searches[number].estimate for number in ranked(surface, searches))
    return next((found for found in estimates if found and found.solution.reached), None)


def pruned(surface: Surface, searches: Sequence[LocalSearch], wants_all: bool) -> list[LocalSearch]:
    """End those that duplicate another, or that clearly cannot win. The firmest are kept first."""
    searches = list(searches)
    estimates = {n: each.estimate for n, each in enumerate(searches) if each.is_alive and each.estimate}
    order = {n: (searches[n].progress != "converged", found.step) for n, found in estimates.items()}
    kept: list[Estimate] = []
    for number in sorted(order, key=order.__getitem__):
        search, found = searches[number], estimates[number]
        if any(_duplicates(surface, search, found, other) for other in kept):
            searches[number] = replace(search, progress="merged")
        elif any(_is_outdone(surface, search, found, other, wants_all) for other in kept if other.solution.reached):
            is_rival = found.solution.reached and found.solution.margin > 0 and found.step < FIRM
            searches[number] = replace(search, progress="outdone" if is_rival else "merged")
        else:
            kept.append(found)
    return searches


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
    radius, gap = other.solution.radius, surface.gap(found.solution, other.solution)
    allowed = reach_of(radius) - radius if wants_all else 0.0
    if not found.solution.reached:
        return other.step < FIRM and search.is_hopeless(surface, radius + allowed)
    if found.piece != other.piece and len(surface.runs.stencils) > 1:
        # These models are held against every stencil, none across a kink, so their misfits can be believed.
        errors = sum(each.step * min(MOST_ERROR, CLEARLY + each.misfit * each.step / 2) for each in (found, other))
        if gap - errors > allowed:
            return True
    gap -= found.step * min(MOST_ERROR, SAME_POINT + found.step) + other.step
    return other.step < FIRM and gap > allowed + (FIRM if found.step > FIRM else CLEARLY)
