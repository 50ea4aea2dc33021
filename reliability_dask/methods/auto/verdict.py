"""The search's result: its design points or the reason for none, with what was checked and what was not."""

from collections.abc import Mapping

import numpy as np

from reliability_dask.methods.auto import branches, corners, saddles, scouting
from reliability_dask.methods.auto.outlook import Outlook
from reliability_dask.methods.auto.scouting import Lead
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import Search
from reliability_dask.methods.auto.stencil import CENTRAL, FORWARD, FULL, rows_of
from reliability_dask.methods.auto.warm import Memory
from reliability_dask.methods.problem import DesignPoint, SearchResult
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.result import Check
from reliability_dask.records.spelling import listed

BY_NEIGHBOURS = "Not repeated here: it found nothing in the sweep's cases on every side of this one."
TURNED_OFF = "Not looked for, since verify = false."
SIDE_STEP = 0.04  # leaves room for the error in a neighbouring case's start
SHARPEST_SMOOTH = 0.03  # radians between two sides' normals


def found(search: Search, ranked: list[int], outlooks: Mapping[int, Outlook], lead: Lead) -> SearchResult:
    """`ranked` are the converged tracks, best first."""
    state, best = search.state, outlooks[ranked[0]]
    if scouting.witness(search, lead) is not None:
        return SearchResult(
            "stalled",
            "The search converged, but it also met a point that beats that answer and could not converge from there. "
            "The limit state may jump or be very rough: try a larger step, or a sampling check.",
        )
    if any(t.status == "blocked" and _beats(search, t.estimate, lead) for t in state.tracks):
        return _blocked()
    checks = (_saddle_check(search, ranked[0], best), _scout_check(search, lead), _noise_check(search, best))
    points = tuple(_design_point(search, number, outlooks[number]) for number in ranked)
    site = best.fits[0].evidence.centre
    order = next(order for order in (FORWARD, CENTRAL, FULL) if len(site.values) <= rows_of(order, site.size))
    is_alone = sum(track.status in ("converged", "outdone") for track in state.tracks) == 1
    passed = tuple(check["name"] for check in checks[:2] if check["done"] and is_alone and best.target.margin > 0.2)
    places = np.array([outlooks[n].target.v for n in ranked])
    memory = Memory(places, site.x, order, lead.slope, state.noise, passed, _sides(search, best))
    inert = tuple(search.space.columns[~state.noise.moved].tolist())
    return SearchResult(
        "converged", "", points, tuple(_warnings(search, ranked, outlooks, lead)), checks, memory, inert
    )


def _sides(search: Search, best: Outlook) -> Matrix | None:
    if best.is_corner:
        return np.array(corners.beside(search, best.target, np.array([SIDE_STEP]))) - best.target.v
    if branches.is_steep(search, best.fits[0].evidence.centre):
        return -search.goal.sign * corners.CLEARANCE * SIDE_STEP * unit(best.target.gradient)[None]
    return None


def not_found(search: Search) -> SearchResult:
    (v, g), statuses = search.all_points(), {track.status for track in search.state.tracks}
    known = np.isfinite(g)
    if not search.state.sites:
        advice = "Correct the model, or give a start_x where it runs."
        return SearchResult("model-failed", f"The model gave no value at or around the start point. {advice}")
    if "blocked" in statuses:
        return _blocked()
    if not search.state.noise.moved.any() and np.ptp(g[known]) == 0:
        advice = "Check that the model reads its inputs, and prints enough digits."
        status = "stalled" if search.goal.radius is not None else "no-failure-found"
        return SearchResult(status, f"g was {g[known][0]:.6g} wherever the search looked. {advice}")  # type: ignore[arg-type]
    if search.goal.radius is None and (search.goal.sign * g[known] > 0).all():
        what = "No failure was found" if search.goal.sign > 0 else "No safe point was found"
        return SearchResult(
            "no-failure-found",
            f"{what}: g came no nearer to zero than {g[known][np.abs(g[known]).argmin()]:.4g}, out to "
            f"‖u‖ = {lengths(v[known]).max():.3g}. Check the limit state (failure is g ≤ 0) and the variables' "
            "ranges, or give a start_x near failure.",
        )
    return SearchResult(
        "stalled",
        "The search could not settle on a design point: g may jump, be flat or be very noisy there. "
        "Make g a continuous margin, print more digits, or try a larger step or another start_x.",
    )


def _blocked() -> SearchResult:
    return SearchResult(
        "model-failed",
        "The model gave no value on the way to the design point, however short the step. "
        "Make it run there, or narrow the variables with truncate.",
    )


def _beats(search: Search, estimate: float | None, lead: Lead) -> bool:
    return estimate is not None and estimate < (lead.radius if search.goal.radius is None else lead.level)


def _design_point(search: Search, number: int, outlook: Outlook) -> DesignPoint:
    space, target, fit, goal = search.space, outlook.target, outlook.fits[0], search.goal
    hessian = sides = None
    if outlook.is_corner:
        gradients = target.gradients[corners.active_sides(target)]
        normals = gradients / lengths(gradients)[:, None]
        sides = space.to_u(gradients) if lengths(normals - normals[0]).max() > SHARPEST_SMOOTH else None
    elif search.problem.wants_hessian and (space.size == 1 or saddles.has_hessian(search, number, outlook)):
        hessian = space.hessian_by_u(fit.measured.expansion(target.v)[2])
    return DesignPoint(
        u=space.to_u(target.v) + 0.0,
        beta=goal.sign * (length(target.v) if goal.radius is None else goal.radius) + 0.0,
        g=target.g,
        gradient=space.to_u(target.gradient),
        anchor_x=space.whole_x(fit.evidence.centre.x[0]),
        ahead_x=space.whole_x(fit.evidence.centre.x[1]),
        hessian=hessian,
        corner_gradients=sides,
        noise=search.state.noise.level,
    )


def _saddle_check(search: Search, number: int, best: Outlook) -> Check:
    done, size = True, search.space.size
    if best.is_corner:
        done = len(corners.active_sides(best.target)) >= size
        detail = "The corner holds the point in every direction." if done else "Not looked for along the corner's edge."
    elif size == 1 or length(best.target.v) < 0.05:
        detail = "There can be none here."
    elif best.fits[0].is_full:
        detail = "The full Hessian shows a minimum."
    elif saddles.is_cleared(search, best):
        detail = f"{saddles.probe_count(search)} probes along the surface show too little curvature for one."
    elif "saddle" in search.state.vouched:
        detail = BY_NEIGHBOURS
    else:
        done = search.problem.settings.verify
        detail = "Probes and two further gradients along the surface found none." if done else TURNED_OFF
    return Check(name="saddle", done=done, detail=detail)


def _scout_check(search: Search, lead: Lead) -> Check:
    name, scouts = "nearer design point", scouting.near_scouts(search, lead)
    if lead.radius < 0.05:
        return Check(name=name, done=True, detail="The design point is at the median point, or next to it.")
    if name in search.state.vouched:
        return Check(name=name, done=True, detail=BY_NEIGHBOURS)
    if not (search.problem.settings.verify or search.problem.wants_all):
        return Check(name=name, done=False, detail=TURNED_OFF)
    failed = int(np.isnan(scouts.g).sum())
    detail = f"None in {len(scouts) - failed} directions; a narrow failure region between them would go unseen."
    return Check(
        name=name, done=failed < len(scouts) / 2, detail=detail + f" In {failed} more, the model failed." * bool(failed)
    )


def _noise_check(search: Search, best: Outlook) -> Check:
    noise, slope = search.state.noise, length(best.target.gradient)
    if noise.measured is None and not noise.quantum:
        return Check(name="noise", done=False, detail="Not measured, and g shows no rounding.")
    if noise.level < 1e-8 * slope:
        return Check(name="noise", done=True, detail="None that matters.")
    return Check(name="noise", done=True, detail=f"About {noise.level:.1g} in g, and the steps were set for it.")


def _warnings(search: Search, ranked: list[int], outlooks: Mapping[int, Outlook], lead: Lead) -> list[str]:
    state, best, goal, warnings = search.state, outlooks[ranked[0]], search.goal, []
    if best.doubt.noise_beta > min(search.tolerance_beta, 1e-3):
        size = best.doubt.noise_beta * (1.0 if goal.radius is None else lead.slope)
        what = "β" if goal.radius is None else "g"
        warnings.append(f"Noise in the model limits {what} to about ±{2 * size:.1g}. More digits would sharpen it.")
    if state.noise.rounded.any():
        names = listed(search.problem.joint.names[i] for i in search.space.columns[state.noise.rounded])
        warnings.append(
            f"Small changes of {names} leave g unchanged, so the input seems to be rounded. Write more digits."
        )
    others = [t.estimate for n, t in enumerate(state.tracks) if n != ranked[0] and t.status in ("converged", "outdone")]
    other = min((estimate for estimate in others if estimate is not None), default=np.inf)
    if goal.radius is None and other < 1.1 * lead.radius + 0.05 and search.problem.settings.design_points != "all":
        warnings.append(
            f"Another design point is nearly as close, at β ≈ {goal.sign * other:.3f}, so this failure probability "
            'leaves out part of the whole. Set design_points = "all".'
        )
    if goal.radius is not None and other - lead.level < 0.1 * lead.slope * lead.radius:
        warnings.append(f"Another point of the sphere is nearly as bad, with g ≈ {goal.sign * other:.6g}.")
    if goal.radius and goal.sign * best.target.gradient @ best.target.v > 0:
        warnings.append(
            "g is worse inside the sphere than on it, so this is not the response at the target reliability."
        )
    return warnings
