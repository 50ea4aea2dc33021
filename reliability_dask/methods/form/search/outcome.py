"""The search's result: its design points, with what was checked and what was not."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from reliability_dask.core.problem import Problem
from reliability_dask.methods.form.findings import DesignPoint, SearchResult, reach_of
from reliability_dask.methods.form.search import (
    branches,
    confirmation,
    curvature,
    noise,
    ranking,
    starts,
    unanswered,
    warm,
)
from reliability_dask.methods.form.search.convergence import AT_HAND, noise_errors
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.pieces import MOST_NEAREST
from reliability_dask.methods.form.search.surface import CENTRE, TOLERANCE_BETA, Surface
from reliability_dask.numerics.differences.space import length, lengths, unit
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.findings.result import Check, reported

SHARPEST_SMOOTH = 0.03  # radians between two sides' normals: a slighter corner leaves FORM and SORM as they are
APART = 1.0  # design points this far from each other stand for different ways of failing


@np.errstate(all="ignore")
def result(problem: Problem, surface: Surface, searches: Sequence[LocalSearch]) -> SearchResult:
    best = ranking.lead(surface, searches)
    is_refuted = best is not None and starts.refuting_run(surface, best) is not None
    if best is None or is_refuted or any(each.progress == "open" for each in searches):
        return SearchResult(*unanswered.reason(surface, searches, is_refuted), best=unanswered.best_point(surface))
    answers = [each for n in ranking.ranked(surface, searches) if (each := searches[n].estimate)]
    own, columns, pieces = surface.of(best.piece), surface.space.columns, _pieces(surface, searches, best)
    checks = (_saddle(surface, best), noise.check(own, best), confirmation.check(own, best))
    crashes = lengths(surface.runs.v[np.isnan(surface.runs.g)]) < best.solution.radius - TOLERANCE_BETA
    return SearchResult(
        "converged",
        "",
        tuple(_design_point(problem, surface, each, surface.wants_hessian) for each in answers),
        (
            *(check["detail"] for check in checks if check["outcome"] == "inconclusive"),
            *_warnings(surface, best, len(pieces), int(crashes.sum())),
        ),
        checks,
        _memory(surface, answers),
        inert=() if best.on_boundary or crashes.any() else tuple(columns[~surface.noise.moved].tolist()),
        pieces=tuple(_design_point(problem, surface, each, False) for each in pieces),
        rounded=tuple(columns[surface.noise.rounded].tolist()),
        hides_modes=surface.runs.pieces is None and _has_met_modes(searches, best),
    )


def _saddle(surface: Surface, best: Estimate) -> Check:
    if surface.space.size == 1 or best.solution.radius < AT_HAND:
        return reported("saddle", "passed", "There can be none here.")
    if len(best.solution.active) >= surface.space.size:
        return reported("saddle", "passed", "The corner holds the point in every direction.")
    if best.is_smooth and best.is_full:
        return reported("saddle", "passed", "The full Hessian shows a minimum.")
    return reported("saddle", "skipped", "The full Hessian was not measured.")


def _warnings(surface: Surface, best: Estimate, pieces: int, crashes: int) -> Iterator[str]:
    solution, table, is_form = best.solution, surface.runs.pieces, surface.objective.radius is None
    error = 2 * noise_errors(surface, best)[1]
    what = f"β to about ±{error:.1g}" if is_form else f"g to about ±{error * solution.slope:.1g}"
    if best.on_boundary:
        yield (
            "The design point lies on a jump in g or on the edge of collapse, which is known by sign alone. That "
            f"limits {what}, and SORM does not apply."
        )
    elif error > 2 * min(surface.tolerance_beta, TOLERANCE_BETA):
        yield f"Noise in the model limits {what}. More digits would sharpen it."
    if surface.objective.radius and surface.sign * solution.gradient @ solution.v > 0:
        yield "g is worse inside the sphere than on it, so this is not the response at the target reliability."
    if crashes:
        yield (
            f"Runs fail nearer than the answer: {crashes} gave no value. If the structure fails where the model does, "
            "β is too large: say so with model.collapse, or raise rd.Collapse."
        )
    if table and is_form and MOST_NEAREST <= pieces < table.count:
        yield f"FORM's probability counts the nearest {pieces} pieces of {table.count:,}, and more may add to it."


def _has_met_modes(searches: Sequence[LocalSearch], best: Estimate) -> bool:
    """Whether it stands on a corner, or another search came close to a design point of its own."""
    others = (each.estimate for each in searches if each.progress != "refuted" and not each.boundary)
    firm = (each.solution.v for each in others if each and each.solution.reached and each.step < APART)
    return best.is_corner or any(length(v - best.solution.v) > APART for v in firm)


def _design_point(problem: Problem, surface: Surface, found: Estimate, with_hessian: bool) -> DesignPoint:
    space, solution, piece = surface.space, found.solution, found.piece
    surface = surface.of(piece)

    def physical(x: Matrix) -> Matrix:
        return problem.transform.from_base(space.whole_x(x))

    gradients = solution.gradients[solution.active]
    normals = gradients / lengths(gradients)[:, None]
    is_corner = found.on_boundary or lengths(normals - normals[0]).max() > SHARPEST_SMOOTH
    hessian = curvature.hessian(surface, found) if with_hessian else None
    run = np.where(np.isfinite(surface.runs.g), lengths(surface.runs.v - solution.v), np.inf).argmin()
    anchor, ahead = physical(space.x_of(space.z_of(surface.runs.v[run]))), None
    if not found.on_boundary and (surface.runs.kinds[run] == CENTRE or found.step < AT_HAND):
        anchor, ahead = physical(surface.runs.stencils[found.forms[0].stencil].x[:2])
    table = surface.runs.pieces
    sides = dict.fromkeys(form.piece for form in found.forms[: len(solution.active)])
    names = [table.names[side] for side in sides if table and side is not None]
    return DesignPoint(
        u=space.to_u(solution.v) + 0.0,
        beta=surface.sign * (surface.objective.radius or solution.radius) + 0.0,
        g=solution.g,
        gradient=space.to_u(solution.gradient),
        anchor_x=anchor,
        ahead_x=None if problem.case.has_gradients else ahead,
        hessian=None if hessian is None else space.hessian_by_u(hessian),
        corner_gradients=space.to_u(gradients) if is_corner else None,
        noise=surface.noise.level,
        error=2 * noise_errors(surface, found)[1],
        on_boundary=found.on_boundary,
        piece=" & ".join(names) or None,
    )


def _pieces(surface: Surface, searches: Sequence[LocalSearch], best: Estimate) -> list[Estimate]:
    """Each piece's best answer, for those that add to the probability."""
    allowed = reach_of(best.solution.radius) - best.solution.radius
    nearest: dict[int | None, Estimate] = {}
    own = (each.estimate for each in searches if each.piece is not None and each.progress != "refuted")
    for found in sorted(filter(None, own), key=lambda each: (each is not best, each.step)):
        if found.solution.reached and found.forms and surface.gap(found.solution, best.solution) < allowed:
            nearest.setdefault(found.piece, found)
    return sorted(nearest.values(), key=lambda each: (each is not best, surface.gap(each.solution, best.solution)))


def _memory(surface: Surface, answers: list[Estimate]) -> dict[str, Any] | None:
    best, solution = answers[0], answers[0].solution
    if best.on_boundary:
        return None
    surface = surface.of(best.forms[0].piece)
    stencil, sides = surface.runs.stencils[best.forms[0].stencil], 0 * solution.v[None]
    if best.is_hidden_corner:  # with room for the error in a neighbouring case's start
        sides = np.array(branches.beside(surface.sign, solution, AT_HAND)) - solution.v
    elif branches.is_steep(surface, stencil) and not best.scales:
        sides -= surface.sign * branches.CLEARANCE * AT_HAND * unit(solution.gradient)
    points = np.array([each.solution.v for each in answers])
    return warm.memory(points, sides, stencil, solution.slope, surface.noise)
