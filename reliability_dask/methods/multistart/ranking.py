"""Several local searches at once: which one leads, and which are no longer worth their runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.checks.nearer import crashes_within
from reliability_dask.methods.checks.sphere import Sphere
from reliability_dask.methods.derivatives.space import length
from reliability_dask.methods.search.archive import Surface
from reliability_dask.methods.search.convergence import noise_errors
from reliability_dask.methods.search.local import Estimate, LocalSearch, Progress

SAME_POINT = 0.1  # two searches that aim this near each other are one
DISTINCT = 0.3  # two modes may have their design points side by side, but their gradients differ by this share
FIRM = 0.3  # an estimate that is this near its stencil is good to a few hundredths
CLEARLY = 0.01  # in β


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
    """End those that duplicate another, or that clearly cannot win."""
    searches, kept = list(searches), []
    estimates = {n: each.estimate for n, each in enumerate(searches) if each.is_alive and each.estimate}
    for number in sorted(
        estimates, key=lambda n: (searches[n].follows_crashes, searches[n].progress != "converged", estimates[n].step)
    ):
        if ending := _ending(surface, searches[number], estimates[number], kept, wants_all):
            searches[number] = replace(searches[number], progress=ending)
        elif not searches[number].follows_crashes:
            kept.append(estimates[number])
    return searches


def _piece(found: Estimate) -> int | None:
    return found.forms[0].piece if found.forms else None


def _ending(
    surface: Surface, search: LocalSearch, found: Estimate, others: Sequence[Estimate], wants_all: bool
) -> Progress | None:
    own, is_converged = found.solution, search.progress == "converged"
    if search.follows_crashes and (
        is_converged or (others and crashes_within(surface, others[0].solution.radius).size)
    ):
        return "merged"
    near = SAME_POINT * min(1.0, SAME_POINT + own.radius) + 3 * noise_errors(surface, found)[0] * own.reached
    near += 0.0 if is_converged else min(found.step / 2, own.radius / 5)
    alike = [each for each in others if _piece(each) == _piece(found) or length(own.v - each.solution.v) < CLEARLY]
    for other in (each.solution for each in alike if length(own.v - each.solution.v) < near):
        is_distinct = length(own.gradient - other.gradient) > DISTINCT * max(own.slope, other.slope)
        if not (own.reached and (is_distinct or not found.is_smooth) and surface.gap(own, other) < -CLEARLY):
            return "merged"
    for other in (each for each in others if each.solution.reached and _piece(each) != _piece(found) and own.reached):
        # These models are held against every stencil, none across a kink, so their misfits can be believed.
        errors = sum(each.step * min(0.5, CLEARLY + each.misfit * each.step / 2) for each in (found, other))
        allowed = Sphere(surface, other.solution.v, wants_all).cutoff - other.solution.radius if wants_all else 0.0
        if len(surface.runs.stencils) > 1 and surface.gap(own, other.solution) > allowed + errors:
            return "merged"
    for other in (each for each in others if each.step < FIRM and each.solution.reached):
        sphere = Sphere(surface, other.solution.v, wants_all)
        if not own.reached:
            if search.is_hopeless(surface, sphere.cutoff):
                return "merged"
            continue
        # Within the cutoff, a rival goes on until it is firm enough for the warning, or to the end if it is wanted.
        allowed = sphere.cutoff - sphere.beta if wants_all or found.step > FIRM else CLEARLY
        error = found.step * min(0.5, SAME_POINT + found.step)
        if surface.gap(own, other.solution) > allowed + error + other.step:
            return "outdone" if own.margin > 0 and found.step < FIRM and not search.follows_crashes else "merged"
    return None
