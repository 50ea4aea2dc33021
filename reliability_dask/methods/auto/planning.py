"""A batch in the making, with stencils fitted to the width and to the noise."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from reliability_dask.methods.auto import confirmation, intake, saddles, scouting, stencil
from reliability_dask.methods.auto import noise as noises
from reliability_dask.methods.auto.scouting import Lead
from reliability_dask.methods.auto.state import LINE, SIDE, SPARE, Points, Search, Track
from reliability_dask.methods.auto.stencil import CENTRAL, FORWARD, FULL, Request
from reliability_dask.records.arrays import Vector
from reliability_dask.records.steps import Ask, Batch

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
    plan.add(confirmation.beyond(search, lead.v)[: plan.room], optional=True)
    if wants_scouts(search) and search.cost(CENTRAL) <= plan.room:
        plan.add(site_at_median(search, lead.slope), optional=True)
    for scouts in scouting.missing_scouts(search, lead) if wants_scouts(search) else ():
        plan.add(scouts[: plan.room], optional=True)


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
