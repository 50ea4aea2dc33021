"""One round of the default search: take in the values, move the tracks, and ask for more or conclude."""

from dataclasses import replace

import numpy as np

from reliability_dask.methods.auto import (
    acceptance,
    confirmation,
    foresight,
    intake,
    median,
    planning,
    rivalry,
    saddles,
    scouting,
    seeding,
    starting,
    stepping,
    stopping,
    verdict,
)
from reliability_dask.methods.auto.outlook import Outlook, look
from reliability_dask.methods.auto.planning import Plan
from reliability_dask.methods.auto.scouting import Lead
from reliability_dask.methods.auto.space import FARTHEST, length, space_of, unit
from reliability_dask.methods.auto.state import SIDE, AutoState, Search, Track, TrackStatus
from reliability_dask.methods.auto.stencil import FORWARD, Request
from reliability_dask.methods.problem import Problem, SearchResult
from reliability_dask.records.steps import Ask, Done, Iteration, Values

ROUGH_SETBACKS, LONGEST_LULL = 5, 100
LEVELLED_RADIUS, LEVELLED_REACH = 3.0, 200.0  # this far out, with zero this many slopes away, g has levelled off


def advance(problem: Problem, state: AutoState, values: Values, width: int) -> Ask | Done[SearchResult]:
    with np.errstate(all="ignore"):  # a model far from its centre may overflow, and NaN is dealt with where it matters
        state, news = intake.take_in(space_of(problem.joint, problem.used), state, values)
        search = Search(problem, state, width if problem.settings.speculate else 1)
        waiting = {request.track for request in news.repairs if request.track not in news.sites}
        outlooks = _move_tracks(search, news, waiting)
        rivalry.prune(search, outlooks)
        rows = _record(search, news, outlooks)
        is_astray = not (outlooks or waiting) and starting.is_astray(search)
        step = starting.again(search) if is_astray else _next(search, news, outlooks, waiting)
    return replace(step, iterations=rows)


def _move_tracks(search: Search, news: intake.News, waiting: set[int]) -> dict[int, Outlook]:
    tracks, outlooks = search.state.tracks, {}
    for number, track in enumerate(tracks):
        if track.status not in ("open", "converged") or number in waiting:
            continue
        track = acceptance.updated(search, number, news)
        if track.centre is not None and not search.state.sites[track.centre].slope:
            track = acceptance.on_flat_site(search, track)
        elif track.centre is not None and track.status in ("open", "converged"):
            track, outlook = _looked(search, track, news)
            has_arrived = track.status == "converged" or (outlook.is_corner and outlook.step < acceptance.SHORT)
            if has_arrived and (onwards := confirmation.refutation(search, outlook)) is not None:
                track = acceptance.refuted(track, onwards)
            else:
                outlooks[number] = outlook
        tracks[number] = track
    return {number: outlook for number, outlook in outlooks.items() if tracks[number].status in ("open", "converged")}


def _looked(search: Search, track: Track, news: intake.News) -> tuple[Track, Outlook]:
    """Later runs may only confuse a converged track's model. What would really beat it, the witness test finds."""
    state, outlook = search.state, look(search, track)
    if outlook.other_side is not None:
        track = acceptance.on_other_side(track, outlook.other_side)
        outlook = look(search, track)
    aimed = _aimed(search, track, outlook)
    if aimed.status == "converged":
        return replace(aimed, horizon=(track.centre or 0, len(state.sites), len(state.points))), outlook
    # After many setbacks the surface is too rough for one more stencil to know better than the search did.
    knows_better = (outlook.fits[0].is_full or SIDE in news.sites) and track.setbacks < ROUGH_SETBACKS
    is_for_sorm = outlook.fits[0].is_full and search.problem.wants_hessian
    if track.status == "converged" and track.horizon:
        centre, sites, points = track.horizon
        # A confirming run that did not fail shows a kink, which a new fit would take for curvature.
        if (knows_better or is_for_sorm) and not confirmation.has_failed_to_confirm(search, state.points[points:]):
            return aimed, outlook
        earlier = replace(search, state=replace(state, sites=state.sites[:sites], points=state.points[:points]))
        before = replace(track, centre=centre)
        outlook_then = look(earlier, before)
        if (then := _aimed(earlier, before, outlook_then)).status == "converged":
            return then, outlook_then
    return aimed, outlook


def _aimed(search: Search, track: Track, outlook: Outlook) -> Track:
    target, site, centre = outlook.target, outlook.fits[0].evidence.centre, search.centre_v(track)
    slope = length(search.space.by_v(outlook.fits[0].measured.linear))
    slope = float(np.clip(length(target.gradient), slope / 30, slope)) if target.reached or outlook.is_corner else slope
    estimate = length(target.v) if search.goal.radius is None else search.goal.sign * target.g
    status: TrackStatus = "converged" if outlook.is_settled or _stands(search, track, outlook, estimate) else "open"
    if not target.reached and (not np.isfinite(outlook.step) or outlook.step < acceptance.LEAST_RADIUS / 2):
        status = "far" if length(centre) > FARTHEST - 1 else "stuck"
    if not target.reached and search.goal.radius is None:
        if length(centre) > LEVELLED_RADIUS and search.goal.sign * site.g > LEVELLED_REACH * slope:
            status = "far"
        # As far again as a straight g would need
        estimate += max(0.0, search.goal.sign * target.g) / (length(target.gradient) or np.nan)
    return replace(
        track,
        status=status,
        target=target.v,
        radius=max(track.radius, acceptance.SHORT) if status == "converged" else track.radius,
        estimate=float(estimate) if np.isfinite(estimate) else None,
        expects_answer=target.reached,
        aims_at_corner=outlook.is_corner,
        penalty=acceptance.penalty_for(search, centre, site.g, slope, target.v),
    )


def _stands(search: Search, track: Track, outlook: Outlook, estimate: float) -> bool:
    """The points that verify an answer make its model look rougher. That alone is no reason to search again."""
    if track.status != "converged" or track.estimate is None or not outlook.target.reached:
        return False
    change = abs(estimate - track.estimate) / (1.0 if search.goal.radius is None else length(outlook.target.gradient))
    is_same = change < 0.3 * search.tolerance_beta and length(outlook.target.v - track.target) < 3 * search.tolerance_u
    return is_same and stopping.is_sharp(search, outlook.fits[0])


def _record(search: Search, news: intake.News, outlooks: dict[int, Outlook]) -> tuple[Iteration, ...]:
    """One row a round, for the best of the tracks that had a new site."""
    state, space = search.state, search.space
    number = next((number for number in rivalry.ranked(search, outlooks) if number in news.sites), None)
    if number is None:
        return ()
    track, target, last = state.tracks[number], outlooks[number].target, state.last
    site, centre = state.sites[track.centre or 0], search.centre_v(track)
    gradient = space.to_u(space.by_v(site.gradient))
    beta = search.goal.sign * length(target.v)
    row = Iteration(
        u=space.to_u(centre),
        x=search.problem.joint.u_to_x(space.to_u(centre)),
        g=site.g,
        gradient=gradient,
        alpha=-unit(gradient),
        beta=beta,
        change_u=outlooks[number].step,
        change_beta=np.nan if last is None else abs(beta - last.beta),
        change_gradient=np.nan if last is None else length(gradient - last.gradient),
    )
    search.state = replace(state, last=row)
    return (row,)


def _next(
    search: Search, news: intake.News, outlooks: dict[int, Outlook], waiting: set[int]
) -> Ask | Done[SearchResult]:
    tracks, lead, plan = search.state.tracks, rivalry.lead_of(search, outlooks), Plan(search)
    if lead and planning.wants_scouts(search):
        foresight.explain(search, lead, outlooks)
        tracks += median.seeds(search, lead, outlooks)
    if (lead and planning.wants_scouts(search)) or not (lead or waiting or _has_prospects(search, outlooks)):
        tracks += seeding.seeds(search, lead, outlooks) if search.width > 1 or not _open(search) else []
    if lead and not _open(search) and (witness := scouting.witness(search, lead)) is not None:
        tracks += filter(None, [seeding.track_from_witness(search, witness)])
    for repair in news.repairs:
        if repair.track in waiting:
            plan.add(repair)
    planning.plan_noise_checks(plan, [index for indices in news.sites.values() for index in indices])
    fresh = [number for number in _open(search) if tracks[number].centre is None and number not in waiting]
    ranked = rivalry.ranked(search, outlooks)
    movers = [number for number in ranked if tracks[number].status == "open"] + fresh
    if movers:
        stepping.plan_steps(plan, movers[: max(1, search.width // search.cost(FORWARD))], outlooks, lead)
    converged = [number for number in ranked if tracks[number].status == "converged"]
    if lead and not movers:
        _verify(plan, converged, outlooks, lead)
    elif not plan.cost:
        _rescue(plan)
    # max_iterations does not count lone points, so they need a bound of their own.
    if search.state.lull > LONGEST_LULL + 2 * scouting.required(search):
        return Done(verdict.not_found(search))
    if plan.room and lead and planning.wants_scouts(search):
        plan.add(scouting.further_scouts(search, lead, plan.room), optional=True)
    if plan.cost:
        return plan.ask()
    return Done(verdict.found(search, converged, outlooks, lead) if lead else verdict.not_found(search))


def _has_prospects(search: Search, outlooks: dict[int, Outlook]) -> bool:
    estimates = [search.state.tracks[number].estimate for number in outlooks]
    return any(search.goal.radius is not None or (estimate or np.inf) < FARTHEST for estimate in estimates)


def _open(search: Search) -> list[int]:
    return [number for number, track in enumerate(search.state.tracks) if track.status == "open"]


def _verify(plan: Plan, converged: list[int], outlooks: dict[int, Outlook], lead: Lead) -> None:
    search, tracks = plan.search, plan.search.state.tracks
    plan.purpose = "hessian" if search.problem.wants_hessian else "verify"
    for number in converged if search.problem.wants_all else converged[:1]:
        wanted = saddles.examination(search, number, outlooks[number], for_saddle=planning.wants_saddle_check(search))
        if isinstance(wanted, Request):
            tracks[number] = replace(tracks[number], examinations=tracks[number].examinations + 1)
        for each in (wanted, confirmation.wanted(search, outlooks[number])):
            if each is not None:
                plan.add(each)
    if planning.wants_scouts(search) and lead.radius >= 0.05:
        needed, later = scouting.missing_scouts(search, lead)
        plan.add(needed + scouting.closer_looks(search, lead))
        if median.is_site_wanted(search, lead, outlooks):
            plan.add(planning.site_at_median(search, lead.slope))
        plan.add(later[: plan.room], optional=True)


def _rescue(plan: Plan) -> None:
    """No track has an answer or a way on, so rings of scouts look for a new start."""
    search = plan.search
    rings = 1 if search.goal.radius is not None or not search.state.sites else len(scouting.RESCUE_RADII)
    while search.state.rescues < rings:
        if search.goal.radius != 0 and (scouts := scouting.missing_scouts(search, None)[0]):
            plan.add(scouts[: max(search.width, 4)])
            return
        search.state = replace(search.state, rescues=search.state.rescues + 1)
