"""What the open tracks ask for next, and what rides along in the slots left over."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from reliability_dask.methods.auto import branches, confirmation, corners, saddles, scouting, stencil, stopping
from reliability_dask.methods.auto import noise as noises
from reliability_dask.methods.auto.outlook import Outlook, rivals
from reliability_dask.methods.auto.planning import Plan, order_for, site_at, wants_saddle_check, wants_scouts
from reliability_dask.methods.auto.scouting import Lead
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import PROBE, SPARE, TRIAL, Points, Search, Track
from reliability_dask.methods.auto.stencil import CENTRAL, FORWARD, FULL, Request
from reliability_dask.records.arrays import Vector

MOST_TRIALS = 3
MOST_SECANT_SETBACKS, DEAREST_HESSIAN = 2, 8  # the second in gradients or rounds


def plan_steps(plan: Plan, movers: list[int], outlooks: Mapping[int, Outlook], lead: Lead | None) -> None:
    """The next sites of the tracks that are still open, best first."""
    search, tracks = plan.search, plan.search.state.tracks
    scouts = later = search.state.points[:0]
    if lead and wants_scouts(search) and search.width > 1:
        scouts, later = scouting.missing_scouts(search, lead)
        scouts += scouting.closer_looks(search, lead)
    probes = saddles.probe_count(search) if wants_saddle_check(search) else 0
    riders = len(scouts) + probes
    sites = sum(len(corners.active_sides(outlooks[n].target)) if n in outlooks else 1 for n in movers)
    order = FORWARD
    for number in reversed(movers):
        outlook, track = outlooks.get(number), tracks[number]
        slope = outlook.fits[0].evidence.slope if outlook else lead.slope if lead else 0.0
        order = order_for(search, sites, slope, riders)
        if outlook and not outlook.is_corner and _needs_hessian(search, track):
            order = FULL
        if outlook is None:
            plan.add(site_at(search, track.target, order, slope, number, search.known_value(track.target)))
        elif outlook.is_corner:
            _plan_corner(plan, number, outlook, order)
        elif not _plan_trial(plan, number, outlook):
            plan.add(_next_site(search, number, outlook, order))
    plan.iterates = bool(plan.requests)
    _fill_with_checks(plan, movers, outlooks, (scouts, later), probes if order < FULL else 0)
    outlook = outlooks.get(movers[0])
    if outlook and not outlook.is_corner and plan.iterates and search.width > 1:
        _fill_with_rivals(plan, movers[0], outlook, order)


def _fill_with_checks(
    plan: Plan, movers: list[int], outlooks: Mapping[int, Outlook], scouts: tuple[Points, Points], probes: int
) -> None:
    """What would otherwise take a round after the search has converged, the most certain to be needed first."""
    search, first = plan.search, outlooks.get(movers[0])
    nearing = [outlooks[n] for n in movers if n in outlooks and plan.iterates]
    nearing = [outlook for outlook in nearing if outlook.target.reached and not outlook.is_corner]
    unprobed = first.target.v if first and nearing and first is nearing[0] and probes else None
    if unprobed is not None and probes <= plan.room and not saddles.is_probed(search, unprobed):
        plan.add(saddles.probes_around(search, unprobed, probes), optional=True)
        unprobed = None
    for number, outlook in outlooks.items():
        if search.state.tracks[number].status == "converged" and plan.room:
            plan.add(confirmation.wanted(search, outlook) or scouts[0][:0], optional=True)
    brackets = [confirmation.brackets(search, outlook) for outlook in nearing] or [scouts[0][:0]]
    for points in (brackets[0][:2], *scouts, brackets[0][2:], *brackets[1:]):
        plan.add(points[: plan.room], optional=True)
    if unprobed is not None and probes <= plan.room:  # the answer may yet move away from the earlier probes
        plan.add(saddles.probes_around(search, unprobed, probes), optional=True)


def _fill_with_rivals(plan: Plan, number: int, outlook: Outlook, order: int) -> None:
    search, slope = plan.search, outlook.fits[0].evidence.slope
    of_other_models = search.space.size < 10 or search.cost(order) <= plan.room
    for place in rivals(search, search.state.tracks[number], outlook, of_other_models=of_other_models):
        if search.cost(order) <= plan.room:
            plan.add(site_at(search, place + _onto_own_branch(search, outlook), order, slope, number), optional=True)
        elif plan.room:
            plan.add(Points.of(place[None], SPARE), optional=True)


def _needs_hessian(search: Search, track: Track) -> bool:
    """Where steps keep failing, inferred curvature is not good enough, and measuring it is the cheaper way on."""
    is_affordable = search.cost(FULL) <= DEAREST_HESSIAN * max(search.cost(FORWARD), search.width)
    return track.setbacks >= MOST_SECANT_SETBACKS and is_affordable and search.problem.settings.differences is None


def _plan_corner(plan: Plan, number: int, outlook: Outlook, order: int) -> None:
    search, slope = plan.search, length(outlook.target.gradient)
    settings, noise = search.problem.settings, search.state.noise
    order = max(order, CENTRAL)  # curvatures tell a corner from a narrow valley
    steps = noises.steps_for(settings, noise, slope, FORWARD)
    if settings.step is None and noise.level < 1e-7 * slope and not noise.rounded.any():
        steps = noises.finest_steps(search.space.size)
    for place in corners.beside(search, outlook.target, steps):
        plan.add(stencil.new_site(search.space, place, steps, order, number))
    plan.add(confirmation.run_for(search, outlook))


def _plan_trial(plan: Plan, number: int, outlook: Outlook) -> bool:
    """Where a stencil takes several rounds, one value first shows whether the place is worth it, or is the answer."""
    search, track, fit = plan.search, plan.search.state.tracks[number], outlook.fits[0]
    if search.cost(FORWARD) < 2 * search.width or not stopping.is_sharp(search, fit):
        return False
    if branches.is_steep(search, fit.evidence.centre):  # a value on its surface would be another mode's
        return False
    shift, size = _shift(search, track, outlook), search.space.size
    if track.trials and shift < 1e-3 * outlook.step and outlook.target.reached and size > 1:
        checks = saddles.probes_around(search, _latest_trial(search, outlook).v[0], *stopping.spot_checks(size))
        is_exact = fit.misfit < stopping.EXACT_ENOUGH and not (search.state.points.kinds == PROBE).any()
        if is_exact and not search.problem.settings.verify and not search.problem.wants_hessian:
            plan.add(checks)
            return True
    is_placed = shift < (max(0.25 / size * outlook.step, 0.02) if size > 1 else 0.01)
    if track.trials and (
        is_placed or _prefers_foothold(search, track, outlook) or track.trials >= MOST_TRIALS + (size == 1)
    ):
        return False
    plan.add(Points.of(outlook.target.v[None], TRIAL))
    search.state.tracks[number] = replace(track, trials=track.trials + 1)
    return True


def _prefers_foothold(search: Search, track: Track, outlook: Outlook) -> bool:
    """A lone value can correct a distance. A new direction that it suggests is a guess, unless the model fits well."""
    if track.foothold is None or search.space.size == 1 or outlook.fits[0].misfit < 0.1:
        return False
    shift = outlook.target.v - track.foothold
    return abs(shift @ unit(outlook.target.gradient)) < 0.7 * length(shift)


def _latest_trial(search: Search, outlook: Outlook) -> Points:
    trials = search.state.points[(search.state.points.kinds == TRIAL) & np.isfinite(search.state.points.g)]
    return trials[np.argsort(lengths(trials.v - outlook.target.v))[:1]]


def _shift(search: Search, track: Track, outlook: Outlook) -> float:
    """From the nearest trial to the target."""
    trial = _latest_trial(search, outlook)
    return length(trial.v[0] - outlook.target.v) if track.trials and trial else np.inf


def _next_site(search: Search, number: int, outlook: Outlook, order: int) -> Request:
    track, fit = search.state.tracks[number], outlook.fits[0]
    slope, site = fit.evidence.slope, fit.evidence.centre
    if not stopping.is_sharp(search, fit) and noises.gradient_error(site, search.state.noise.level) > 0.3 * slope:
        return site_at(search, search.centre_v(track), order, slope, number, site.g)
    if branches.is_steep(search, site):
        return site_at(search, outlook.target.v + _onto_own_branch(search, outlook), order, slope, number)
    if track.foothold is not None and _prefers_foothold(search, track, outlook):
        return site_at(search, track.foothold, order, slope, number, search.known_value(track.foothold))
    if _shift(search, track, outlook) < max(0.02, 0.1 / search.space.size * outlook.step):
        trial = _latest_trial(search, outlook)
        return site_at(search, trial.v[0], order, slope, number, float(trial.g[0]))
    return site_at(search, outlook.target.v, order, slope, number)


def _onto_own_branch(search: Search, outlook: Outlook) -> Vector:
    """The whole stencil of a steep mode has to stand where that fails."""
    site = outlook.fits[0].evidence.centre
    depth = 4 * min(site.steps.max(), 0.012) * branches.is_steep(search, site)
    return -search.goal.sign * depth * unit(outlook.target.gradient)
