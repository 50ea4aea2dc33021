"""The first round: from the median point, a given start, or the solved cases of a sweep."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.auto import confirmation, planning, scouting, warm
from reliability_dask.methods.auto.noise import unknown_noise
from reliability_dask.methods.auto.planning import Plan
from reliability_dask.methods.auto.scouting import Lead
from reliability_dask.methods.auto.space import space_of, unit
from reliability_dask.methods.auto.state import ORIGIN, SPARE, AutoState, Points, Search, Track
from reliability_dask.methods.auto.stencil import CENTRAL, FULL
from reliability_dask.methods.problem import Problem, SearchResult
from reliability_dask.records.steps import Ask, Done, Neighbour

SURE_NEIGHBOURS, CHEAP_STENCIL = 8, 10


def start(problem: Problem, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[SearchResult]:
    space = space_of(problem.joint, problem.used)
    neighbours = warm.usable(space, neighbours)
    v = warm.predicted(neighbours) if neighbours else space.from_u(problem.start_u())
    if problem.target_beta is not None and (neighbours or not problem.target_beta):
        v = abs(problem.target_beta) * unit(v)
    state = AutoState(unknown_noise(space.size), [Track(v, v)], [], Points.of(np.empty((0, space.size)), ORIGIN))
    if neighbours:
        state = replace(state, noise=warm.inherited_noise(neighbours), vouched=warm.vouched(space, neighbours))
        state.tracks.extend(Track(other, other) for other in neighbours[0].memory.points[1:])
    search = Search(problem, state, width if problem.settings.speculate else 1)
    plan = Plan(search, iterates=True)
    if v.any():
        plan.add(Points.of(np.zeros((1, space.size)), ORIGIN))
    if neighbours and (free := warm.free_sites(space, neighbours)):
        plan.requests = free
        return plan.ask()
    slope = neighbours[0].memory.slope if neighbours else 0.0
    riders = scouting.required(search) if problem.settings.verify else 0
    # Among many solved cases the start is nearly always the answer, so cheap checks need no turn of their own.
    is_sure = len(neighbours) >= SURE_NEIGHBOURS and problem.settings.verify and search.cost(FULL) <= CHEAP_STENCIL
    sides = neighbours[0].memory.sides if neighbours else None
    places = v[None] if sides is None else v + sides
    order = FULL if is_sure else planning.order_for(search, len(places), slope, riders)
    for place in places:  # curvatures are what tell a corner
        plan.add(planning.site_at(search, place, max(order, CENTRAL) if len(places) > 1 else order, slope, 0))
    if state.noise.measured is None and (problem.settings.verify or problem.wants_hessian or plan.room > 7):
        planning.measure_noise(plan, plan.requests[0].site, 0)
    if is_sure and v.any():
        plan.add(scouting.missing_scouts(search, Lead(v, 0.0, slope))[0])
        plan.add(confirmation.beyond(search, v))
    elif (neighbours or problem.starts_close) and v.any():
        planning.fill_close_start(plan, Lead(v, 0.0, slope))
    else:
        planning.fill_first_round(plan)
    return plan.ask()


def is_astray(search: Search) -> bool:
    """A start that was given or borrowed may straddle a kink, which the median point would approach from one side."""
    first, runs_at_origin = search.state.tracks[0], np.isfinite(search.known_value(np.zeros(search.space.size)))
    is_open = any(track.status == "open" for track in search.state.tracks)
    return bool(first.status == "stuck" and first.seed.any() and runs_at_origin and not is_open)


def again(search: Search) -> Ask | Done[SearchResult]:
    """Only the best point so far is kept, since any later answer has to beat it."""
    problem, (v, g) = search.problem, search.all_points()
    step = start(replace(problem, settings=replace(problem.settings, start_u=None, start_x=None)), search.width)
    scores = scouting.as_answers(search, v, g)
    if isinstance(step, Done) or np.isinf(scores.min()):
        return step
    best = Points.of(v[[scores.argmin()]], SPARE, float(g[scores.argmin()]))
    return replace(step, state=replace(step.state, points=best))
