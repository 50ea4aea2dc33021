"""The search's result: its design points, with what was checked and what was not."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.design.stepwise.checks import curvature
from reliability_dask.methods.design.stepwise.checks.nearer import crashes_within
from reliability_dask.methods.design.stepwise.checks.sphere import Sphere
from reliability_dask.methods.design.stepwise.checks.verdict import Verdict
from reliability_dask.methods.design.stepwise.multistart import caveats, ranking, unanswered
from reliability_dask.methods.design.stepwise.multistart.examining import CONFIRMING, NEARER, NOISE, SADDLE, Examination
from reliability_dask.methods.design.stepwise.multistart.state import physical
from reliability_dask.methods.design.stepwise.multistart.warm import SearchMemory
from reliability_dask.methods.design.stepwise.problem import Problem
from reliability_dask.methods.form.findings import DesignPoint, SearchResult
from reliability_dask.methods.form.search import branches
from reliability_dask.methods.form.search.convergence import AT_HAND, FLATTEST_VALLEY, noise_errors
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.surface import CENTRE, Surface
from reliability_dask.numerics.differences.space import length, lengths, unit

SHARPEST_SMOOTH = 0.03  # radians between two sides' normals: a slighter corner leaves FORM and SORM as they are
APART = 1.0  # design points this far from each other stand for different ways of failing


def result(problem: Problem, surface: Surface, examined: Examination) -> SearchResult:
    searches = examined.searches
    if examined.leader is None or examined.proof is not None or any(each.progress == "open" for each in searches):
        return SearchResult(*unanswered.reason(surface, examined), best=unanswered.best_point(surface))
    answers = [each for n in ranking.ranked(surface, searches) if (each := searches[n].estimate)]
    best, columns = answers[0], surface.space.columns
    verdicts = examined.verdicts | {NEARER: _at_the_end(surface, searches, best, examined.verdicts[NEARER])}
    rivals = [each for each in _rivals(searches, best) if each.piece == best.piece or not surface.shows_pieces]
    gaps = [*(surface.gap(each.solution, best.solution) for each in rivals), *verdicts[NEARER].rivals]
    pieces = _pieces(surface, searches, best)
    is_alone = not gaps and not _apart(pieces, best) and best.solution.margin > FLATTEST_VALLEY
    passed = tuple(name for name in (SADDLE, NEARER) if verdicts[name].outcome == "passed" and is_alone)
    has_unseen_inputs = best.on_boundary or crashes_within(surface, best.solution.radius).size
    return SearchResult(
        "converged",
        "",
        tuple(_design_point(problem, surface, each) for each in answers),
        (
            *(each.warning for each in verdicts.values() if each.warning),
            *caveats.on_accuracy(surface, best),
            *caveats.on_rivals(surface, best, gaps, _apart(pieces, best)),
            *caveats.on_pieces(surface, len(pieces)),
        ),
        tuple(verdicts[name].reported(name) for name in (SADDLE, NEARER, NOISE, CONFIRMING)),
        _memory(surface, answers, passed),
        inert=() if has_unseen_inputs else tuple(columns[~surface.noise.moved].tolist()),
        pieces=tuple(_design_point(replace(problem, wants_hessian=False), surface, each) for each in pieces),
        rounded=tuple(columns[surface.noise.rounded].tolist()),
        hides_modes=surface.runs.pieces is None and _has_met_modes(searches, best),
    )


def _at_the_end(surface: Surface, searches: Sequence[LocalSearch], best: Estimate, nearer: Verdict) -> Verdict:
    """The check for a nearer design point cannot pass while anything nearer is unaccounted for."""
    if (crashes := crashes_within(surface, best.solution.radius)).size:
        detail = f"Runs fail nearer than the answer: {len(crashes)} gave no value, from ‖u‖ = {crashes.min():.3g}."
        warning = (
            f"{detail} If the structure fails where the model does, β is too large: say so with model.collapse, "
            "or raise rd.Collapse."
        )
        return Verdict("inconclusive", detail, warning, rivals=nearer.rivals)
    stuck = (each.estimate for each in searches if each.progress == "stuck" and not each.follows_crashes)
    firm = (each.solution for each in stuck if each and each.step < ranking.FIRM and each.solution.reached)
    if any(surface.gap(each, best.solution) < -AT_HAND for each in firm):
        detail = "A search that promised a nearer design point could not settle on one."
        return Verdict("inconclusive", detail, f'{detail} Check it with method = "probability".')
    return nearer


def _rivals(searches: Sequence[LocalSearch], best: Estimate) -> list[Estimate]:
    settled = (each.estimate for each in searches if each.progress in ("converged", "outdone"))
    return [each for each in settled if each and each is not best]


def _apart(others: Sequence[Estimate], best: Estimate) -> list[Estimate]:
    return [each for each in others if length(each.solution.v - best.solution.v) > APART]


def _has_met_modes(searches: Sequence[LocalSearch], best: Estimate) -> bool:
    """Whether it stands on a corner, or another search came close to a design point of its own."""
    others = (each.estimate for each in searches if each.progress != "refuted" and not each.boundary)
    firm = [each for each in others if each and each.solution.reached and each.step < APART]
    return best.is_corner or bool(_apart(firm, best))


def _design_point(problem: Problem, surface: Surface, found: Estimate) -> DesignPoint:
    space, solution, piece = surface.space, found.solution, found.piece
    surface = surface.of(piece)
    gradients = solution.gradients[solution.active]
    normals = gradients / lengths(gradients)[:, None]
    is_corner = found.on_boundary or lengths(normals - normals[0]).max() > SHARPEST_SMOOTH
    hessian = curvature.hessian(surface, found) if problem.wants_hessian else None
    run = np.where(np.isfinite(surface.runs.g), lengths(surface.runs.v - solution.v), np.inf).argmin()
    anchor, ahead = physical(problem, space.x_of(space.z_of(surface.runs.v[run]))), None
    if not found.on_boundary and (surface.runs.kinds[run] == CENTRE or found.step < AT_HAND):
        anchor, ahead = physical(problem, surface.runs.stencils[found.forms[0].stencil].x[:2])
    table = surface.runs.pieces
    sides = dict.fromkeys(form.piece for form in found.forms[: len(solution.active)])
    names = [table.names[side] for side in sides if table and side is not None]
    return DesignPoint(
        u=space.to_u(solution.v) + 0.0,
        beta=surface.sign * (surface.objective.radius or solution.radius) + 0.0,
        g=solution.g,
        gradient=space.to_u(solution.gradient),
        anchor_x=anchor,
        ahead_x=None if problem.has_gradients else ahead,
        hessian=None if hessian is None else space.hessian_by_u(hessian),
        corner_gradients=space.to_u(gradients) if is_corner else None,
        noise=surface.noise.level,
        error=2 * noise_errors(surface, found)[1],
        on_boundary=found.on_boundary,
        piece=" & ".join(names) or None,
    )


def _pieces(surface: Surface, searches: Sequence[LocalSearch], best: Estimate) -> list[Estimate]:
    """Each piece's best answer, for those that add to the probability."""
    sphere = Sphere(surface, best.solution.v, wants_all=True)
    nearest: dict[int | None, Estimate] = {}
    own = (each.estimate for each in searches if each.piece is not None and each.progress != "refuted")
    for found in sorted(filter(None, own), key=lambda each: (each is not best, each.step)):
        if found.solution.reached and found.forms and sphere.matters(surface.gap(found.solution, best.solution)):
            nearest.setdefault(found.piece, found)
    return sorted(nearest.values(), key=lambda each: (each is not best, surface.gap(each.solution, best.solution)))


def _memory(surface: Surface, answers: list[Estimate], passed: tuple[str, ...]) -> SearchMemory | None:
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
    return SearchMemory(points, stencil.x, stencil.order, solution.slope, surface.noise, passed, sides)
