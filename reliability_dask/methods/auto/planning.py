"""The next batch: what the tracks need, fitted to the width, and what can ride along in the slots left over."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from reliability_dask.methods.auto import branches, confirmation, corners, intake, saddles, scouting, stencil, stopping
from reliability_dask.methods.auto import noise as noises
from reliability_dask.methods.auto.outlook import Outlook, rivals
from reliability_dask.methods.auto.scouting import Lead
from reliability_dask.methods.auto.space import length, lengths, unit
from reliability_dask.methods.auto.state import LINE, PROBE, SIDE, SPARE, TRIAL, Points, Search, Track
from reliability_dask.methods.auto.stencil import CENTRAL, FORWARD, FULL, Request
from reliability_dask.records.arrays import Vector
from reliability_dask.records.steps import Ask, Batch

MOST_TRIALS = 3
MOST_SECANT_SETBACKS, DEAREST_HESSIAN = 2, 8  # the second in gradients or rounds
MOST_SPARE_POINTS = 48
SPARE_RADII = (2.0, scouting.FIRST_FAR_RADIUS)


@dataclass
class Plan:
    search: Search
    requests: list[Request] = field(default_factory=list)
    points: list[tuple[Points, bool]] = field(default_factory=list)  # with whether they are optional
    line_site: int = 0
    iterates: bool = False
    purpose: str = "search"

    @property
    def cost(self) -> int:
        share = self.search.cost(FORWARD) / stencil.rows_of(FORWARD, self.search.space.size)
        rows = sum(math.ceil(share * request.rows.sum()) for request in self.requests)
        return rows + sum(len(points) for points, _ in self.points)

    @property
    def room(self) -> int:
        """The slots that would stand idle in the batch's last round."""
        return -self.cost % self.search.width

    def add(self, wanted: Request | Points, *, optional: bool = False) -> None:
        if isinstance(wanted, Request):
            self.requests.append(replace(wanted, optional=optional))
        elif len(wanted):
            self.points.append((wanted, optional))

    def ask(self) -> Ask:
        search, space = self.search, self.search.space
        points = sum((points for points, _ in self.points), search.state.points[:0])
        x = np.vstack([*(request.points() for request in self.requests), space.x_of(space.z_of(points.v))])
        sizes = [int(request.rows.sum()) for request in self.requests] + [len(each) for each, _ in self.points]
        optional = np.repeat([r.optional for r in self.requests] + [spare for _, spare in self.points], sizes)
        lull = 0 if self.iterates else search.state.lull + 1
        state = replace(search.state, requests=self.requests, asked=points, line_site=self.line_site, lull=lull)
        return Ask(state, Batch(space.whole_x(x), self.purpose, self.iterates, optional if optional.any() else None))


def wants_scouts(search: Search) -> bool:
    wanted = search.problem.settings.verify or search.problem.wants_all
    return wanted and "nearer design point" not in search.state.vouched and search.goal.radius != 0


def wants_saddle_check(search: Search) -> bool:
    return search.problem.settings.verify and "saddle" not in search.state.vouched


def order_for(search: Search, sites: int, slope: float, riders: int) -> int:
    """The richest stencil that costs no further round. `riders` are points that would otherwise need one."""
    settings = search.problem.settings
    least = noises.least_order(settings, search.state.noise, slope)
    capacity = math.ceil(sites * search.cost(least) / search.width) * search.width
    if settings.differences == "forward":
        return FORWARD
    if sites * search.cost(FULL) + min(riders, search.width // 8) <= capacity:
        return FULL
    return CENTRAL if sites * search.cost(CENTRAL) + riders <= capacity else least


def site_at(search: Search, v: Vector, order: int, slope: float, track: int, g: float = np.nan) -> Request:
    steps = noises.steps_for(search.problem.settings, search.state.noise, slope, order)
    return stencil.new_site(search.space, v, steps, order, track, g)


def site_at_median(search: Search, slope: float) -> Request:
    origin, order = np.zeros(search.space.size), noises.least_order(search.problem.settings, search.state.noise, slope)
    return site_at(search, origin, order, slope, SIDE, search.known_value(origin))


def measure_noise(plan: Plan, site: stencil.Site, index: int) -> None:
    plan.add(Points.of(plan.search.space.v_of(noises.line_from(site)), LINE))
    plan.line_site = index


def fill_first_round(plan: Plan) -> None:
    """Nothing is known yet, so the idle slots look around: for the models' sake, and for other ways to fail."""
    search = plan.search
    if search.goal.radius == 0:
        return
    for scouts in scouting.missing_scouts(search, None):
        plan.add(scouts[: plan.room], optional=True)
    first = scouting.required(search)
    numbers = np.arange(first, first + (min(plan.room, MOST_SPARE_POINTS) if search.space.size > 1 else 0))
    radii = SPARE_RADII if search.goal.radius is None else (search.goal.radius,) * 2
    inner, outer = (scouting.scouts_at(search, numbers[numbers // 2 % 2 == n].tolist(), radii[n], None) for n in (0, 1))
    plan.add(
        Points.of(inner.v, SPARE) + (outer if scouting.looks_far(search) else Points.of(outer.v, SPARE)), optional=True
    )


def fill_close_start(plan: Plan, lead: Lead) -> None:
    """The start may well be the answer, so the checks ride along at once."""
    search = plan.search
    probes = saddles.probe_count(search) if wants_saddle_check(search) else 0
    if len(plan.requests[0].site.values) < stencil.rows_of(FULL, search.space.size) and probes <= plan.room:
        plan.add(saddles.probes_around(search, lead.v, probes), optional=True)
    if wants_scouts(search) and search.cost(CENTRAL) <= plan.room:
        plan.add(site_at_median(search, lead.slope), optional=True)
    for scouts in scouting.missing_scouts(search, lead) if wants_scouts(search) else ():
        plan.add(scouts[: plan.room], optional=True)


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
    outlook = outlooks.get(movers[0])
    is_smooth = outlook is not None and not outlook.is_corner and plan.iterates
    is_probing = bool(outlook and is_smooth and outlook.target.reached and order < FULL and probes)
    if outlook and is_probing and probes <= plan.room and not saddles.is_probed(search, outlook.target.v):
        plan.add(saddles.probes_around(search, outlook.target.v, probes), optional=True)
        is_probing = False
    for number in (number for number in outlooks if tracks[number].status == "converged" and plan.room):
        plan.add(confirmation.wanted(search, outlooks[number]) or later[:0], optional=True)
    nearing = [
        outlooks[n] for n in movers if n in outlooks and outlooks[n].target.reached and not outlooks[n].is_corner
    ]
    brackets = [confirmation.brackets(search, each) for each in nearing if plan.iterates] or [later[:0]]
    for points in (brackets[0][:2], scouts, later, brackets[0][2:], *brackets[1:]):
        plan.add(points[: plan.room], optional=True)
    if outlook and is_probing and probes <= plan.room:  # the answer may yet move away from the earlier ones
        plan.add(saddles.probes_around(search, outlook.target.v, probes), optional=True)
    if outlook and is_smooth and search.width > 1:
        for place in rivals(
            search,
            tracks[movers[0]],
            outlook,
            of_other_models=search.space.size < 10 or search.cost(order) <= plan.room,
        ):
            if search.cost(order) <= plan.room:
                place = place + _onto_own_branch(search, outlook)
                plan.add(site_at(search, place, order, outlook.fits[0].evidence.slope, movers[0]), optional=True)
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


def plan_noise_checks(plan: Plan, new_sites: list[int]) -> None:
    """Widen differences that were exactly zero, and measure the noise where it may be what holds a track up."""
    search, state = plan.search, plan.search.state
    for index in new_sites if search.problem.settings.step is None else ():
        if (zeros := intake.unexplained_zeros(state.noise, state.sites[index])).size:
            plan.add(intake.widening(search.space, state.sites[index], zeros))
            break
    troubled = [track for track in state.tracks if track.status == "open" and track.centre is not None]
    worst = max(troubled, key=lambda track: track.setbacks, default=None)
    if worst is None or state.noise.quantum or state.noise.measurements >= 2:
        return
    if state.noise.measured is None and (worst.setbacks >= 2 or len(state.sites) >= 6):
        measure_noise(plan, state.sites[0], 0)
    elif worst.setbacks >= (1 if _may_be_noisier(search, worst) else 8) and worst.centre is not None:
        measure_noise(plan, state.sites[worst.centre], worst.centre)


def _may_be_noisier(search: Search, track: Track) -> bool:
    """One short line can show a fraction of the true noise, so where there is some, a second is soon worth its runs."""
    return search.state.noise.level > 1e-6 * search.state.sites[track.centre or 0].slope
