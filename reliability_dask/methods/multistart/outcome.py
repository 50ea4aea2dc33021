"""The search's result: its design points or the reason for none, with what was checked and what was not."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.checks import curvature, saddle
from reliability_dask.methods.checks.nearer import FLAT, crashes_within
from reliability_dask.methods.checks.sphere import Sphere
from reliability_dask.methods.checks.verdict import Verdict
from reliability_dask.methods.derivatives.space import length, lengths, unit
from reliability_dask.methods.multistart import ranking
from reliability_dask.methods.multistart.examining import CONFIRMING, NEARER, NOISE, SADDLE, Examination
from reliability_dask.methods.multistart.state import physical
from reliability_dask.methods.multistart.warm import SearchMemory
from reliability_dask.methods.problem import BestPoint, DesignPoint, Problem, SearchResult
from reliability_dask.methods.search import branches
from reliability_dask.methods.search.archive import CENTRE, COLLAPSED, TOLERANCE_BETA, Surface
from reliability_dask.methods.search.convergence import AT_HAND, FLATTEST_VALLEY, noise_errors
from reliability_dask.methods.search.local import Estimate, LocalSearch
from reliability_dask.records.result import Status

MANY_TIES = 4
SHARPEST_SMOOTH = 0.03  # radians between two sides' normals


def result(problem: Problem, surface: Surface, examined: Examination) -> SearchResult:
    searches, verdicts = examined.searches, dict(examined.verdicts)
    if examined.leader is None or examined.proof is not None or any(each.progress == "open" for each in searches):
        return SearchResult(*_reason(surface, examined), best=best_point(surface))
    answers = [each for n in ranking.ranked(surface, searches) if (each := searches[n].estimate)]
    best, columns = answers[0], surface.space.columns
    if (crashes := crashes_within(surface, best.solution.radius)).size:
        detail = f"Runs fail nearer than the answer: {len(crashes)} gave no value, from ‖u‖ = {crashes.min():.3g}."
        warning = (
            f"{detail} If the structure fails where the model does, β is too large: say so with model.collapse, "
            "or raise rd.Collapse."
        )
        verdicts[NEARER] = Verdict("inconclusive", detail, warning, rivals=verdicts[NEARER].rivals)
    elif any(_was_promising(surface, each, best) for each in searches):
        detail = "A search that promised a nearer design point could not settle on one."
        verdicts[NEARER] = Verdict("inconclusive", detail, f'{detail} Check it with method = "probability".')
    gaps = [
        surface.gap(each.estimate.solution, best.solution)
        for each in searches
        if each.estimate not in (None, best)
        and each.estimate
        and each.progress in ("converged", "outdone")
        and each.piece == searches[examined.leader].piece
    ]
    pieces = _pieces(surface, searches, best)
    gaps += verdicts[NEARER].rivals
    gaps += [
        surface.gap(each.solution, best.solution) for each in pieces if length(each.solution.v - best.solution.v) > 1
    ][:1]
    warnings = (
        *(each.warning for each in verdicts.values() if each.warning),
        *_warnings(surface, best, gaps),
    )
    is_clear = not gaps and best.solution.margin > FLATTEST_VALLEY
    passed = tuple(name for name in (SADDLE, NEARER) if verdicts[name].outcome == "passed" and is_clear)
    return SearchResult(
        "converged",
        "",
        tuple(_design_point(problem, surface, each) for each in answers),
        warnings,
        tuple(verdicts[name].reported(name) for name in (SADDLE, NEARER, NOISE, CONFIRMING)),
        _memory(surface, answers, passed),
        inert=() if best.on_boundary or crashes.size else tuple(columns[~surface.noise.moved].tolist()),
        pieces=tuple(_design_point(replace(problem, wants_hessian=False), surface, each) for each in pieces),
        rounded=tuple(columns[surface.noise.rounded].tolist()),
    )


def _was_promising(surface: Surface, search: LocalSearch, best: Estimate) -> bool:
    found = search.estimate
    is_firm = search.progress == "stuck" and found is not None and found.step < ranking.FIRM and found.solution.reached
    return bool(
        found and is_firm and not search.follows_crashes and surface.gap(found.solution, best.solution) < -AT_HAND
    )


def best_point(surface: Surface) -> BestPoint | None:
    """The run that would be the best answer; if none would be one, that with the least height."""
    runs, run = surface.runs, surface.best_run()
    if np.isnan(runs.g).all():
        return None
    run = int(np.nanargmin(surface.sign * runs.g)) if run is None else run
    g = None if runs.g[run] == COLLAPSED else float(runs.g[run])
    return BestPoint(surface.space.to_u(runs.v[run]), surface.sign * length(runs.v[run]), g)


def _reason(surface: Surface, examined: Examination) -> tuple[Status, str]:
    runs, is_form = surface.runs, surface.objective.radius is None
    known = ~np.isnan(runs.g)
    if not is_form and (runs.g[lengths(runs.v) < (surface.objective.radius or 0.0) + AT_HAND] == COLLAPSED).any():
        return "stalled", (
            "The structure collapses within the target reliability, so the response there has no value and the target "
            'is not met. Use method = "form" to find its β.'
        )
    if examined.proof is not None:
        return "stalled", (
            "The search converged, but it also met a point that beats that answer and could not converge from there. "
            'The limit state may be very rough: try a larger step, or method = "probability".'
        )
    if known.any() and (runs.g[known] == COLLAPSED).all():
        advice = "Check model.collapse, or where the model raises rd.Collapse, and the units."
        return "no-failure-found", f"The structure collapsed in every run. {advice}"
    if not runs.stencils and not (runs.g == COLLAPSED).any():
        advice = "Correct the model, or give a start_x where it runs."
        return "model-failed", f"The model gave no value at or around the start point. {advice}"
    ends = [each.target for each in examined.searches if each.progress == "stuck" and each.incumbent is not None]
    if any((lengths(runs.v[~known] - end) < AT_HAND).any() for end in ends):
        return "model-failed", (
            "The model gave no value on the way to the design point, however short the step. Make it run there, narrow "
            "the variables with truncate, or if the structure fails there, say so with model.collapse or rd.Collapse."
        )
    if not surface.noise.moved.any() and np.ptp(runs.g[known]) == 0:
        advice = "Check that the model reads its inputs, and prints enough digits."
        return (
            "no-failure-found" if is_form else "stalled",
            f"g was {runs.g[known][0]:.6g} wherever the search looked. {advice}",
        )
    if is_form and (surface.sign * runs.g[known] > 0).all():
        what = "No failure was found" if surface.sign > 0 else "No safe point was found"
        return "no-failure-found", (
            f"{what}: g came no nearer to zero than {runs.g[known][np.abs(runs.g[known]).argmin()]:.4g}, out to "
            f"‖u‖ = {lengths(runs.v[known]).max():.3g}. Check the limit state (failure is g ≤ 0) and the variables' "
            "ranges, or give a start_x near failure."
        )
    return "stalled", (
        "The search could not settle on a design point: g may be flat, rough or very noisy there. Print more digits, "
        'try a larger step or another start_x, or use method = "probability", which needs no design point.'
    )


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
        piece=None if piece is None or surface.runs.pieces is None else surface.runs.pieces.names[piece],
    )


def _pieces(surface: Surface, searches: Sequence[LocalSearch], best: Estimate) -> list[Estimate]:
    """Each piece's best answer, for those that add to the probability."""
    sphere = Sphere(surface, best.solution.v, wants_all=True)
    nearest: dict[int | None, Estimate] = {}
    own = [
        each.estimate for each in searches if each.piece is not None and each.estimate and each.progress != "refuted"
    ]
    for found in sorted(own, key=lambda each: (each is not best, each.step)):
        if found.solution.reached and found.forms and sphere.matters(surface.gap(found.solution, best.solution)):
            nearest.setdefault(found.forms[0].piece, found)
    return sorted(nearest.values(), key=lambda each: (each is not best, surface.gap(each.solution, best.solution)))


def _memory(surface: Surface, answers: list[Estimate], passed: tuple[str, ...]) -> SearchMemory | None:
    best, solution = answers[0], answers[0].solution
    if best.on_boundary:
        return None
    surface = surface.of(best.forms[0].piece)
    stencil, sides = surface.runs.stencils[best.forms[0].stencil], 0 * solution.v[None]
    if not best.is_smooth:  # with room for the error in a neighbouring case's start
        sides = np.array(branches.beside(surface.sign, solution, AT_HAND)) - solution.v
    elif branches.is_steep(surface, stencil):
        sides -= surface.sign * branches.CLEARANCE * AT_HAND * unit(solution.gradient)
    points = np.array([each.solution.v for each in answers])
    return SearchMemory(points, stencil.x, stencil.order, solution.slope, surface.noise, passed, sides)


def _warnings(surface: Surface, best: Estimate, gaps: list[float]) -> Iterator[str]:
    """`gaps` are how far behind the other design points are."""
    gap, ties = min(gaps, default=np.inf), sum(each < AT_HAND for each in gaps)
    solution, sign, is_form = best.solution, surface.sign, surface.objective.radius is None
    error = 2 * noise_errors(surface, best)[1]
    what = f"β to about ±{error:.1g}" if is_form else f"g to about ±{error * solution.slope:.1g}"
    if best.on_boundary:
        yield (
            f"The design point lies on a jump in g or on the edge of collapse, which is known by sign alone. That "
            f'limits {what}, and SORM does not apply. Check it with method = "probability".'
        )
    elif error > 2 * min(surface.tolerance_beta, TOLERANCE_BETA):
        yield f"Noise in the model limits {what}. More digits would sharpen it."
    is_close = gap < Sphere(surface, solution.v).cutoff - solution.radius + AT_HAND * is_form
    if is_form and best.is_smooth and (ties >= MANY_TIES or saddle.least_margin(surface, best) < FLAT):
        yield (
            "This design point is one of many that are nearly as close, all round the median "
            'point. FORM leaves out much of the failure probability: use method = "probability".'
        )
    elif is_form and is_close and surface.settings.design_points != "all":
        yield (
            f"Another design point is nearly as close, at β ≈ {sign * (solution.radius + max(gap, 0.0)):.3f}, so this "
            'failure probability leaves out part of the whole. Set design_points = "all".'
        )
    elif is_close and not is_form:
        short = max(gap, 0.0) * solution.slope
        yield f"Another point of the sphere is nearly as bad: it falls short by about {short:.3g}."
    if surface.objective.radius and sign * solution.gradient @ solution.v > 0:
        yield "g is worse inside the sphere than on it, so this is not the response at the target reliability."
