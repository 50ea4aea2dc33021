"""One round: take in the values, move the local searches, consult the checks, and ask for more or conclude."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.methods.checks import confirmation, noise, saddle
from reliability_dask.methods.checks.sphere import Sphere
from reliability_dask.methods.derivatives.space import length, unit
from reliability_dask.methods.derivatives.stencil import FORWARD, FULL
from reliability_dask.methods.multistart import outcome, ranking
from reliability_dask.methods.multistart.examining import NEARER, SADDLE, Examination, Examiner
from reliability_dask.methods.multistart.state import MultistartState, ask, packer_for, space_for, surface_of
from reliability_dask.methods.problem import BestPoint, Problem, SearchResult
from reliability_dask.methods.search import stepping
from reliability_dask.methods.search.archive import SAMPLE, Surface
from reliability_dask.methods.search.iteration import iterate
from reliability_dask.methods.search.local import LocalSearch
from reliability_dask.methods.search.requests import Packer, RunRequest, absorb
from reliability_dask.records.pieces import Pieces
from reliability_dask.records.steps import Ask, Done, Iteration, Values


def advance(
    problem: Problem, state: MultistartState, values: Values, width: int, shown: Pieces | None = None
) -> Ask | Done[SearchResult]:
    with np.errstate(all="ignore"):  # a model far from its centre may overflow, and NaN is dealt with where it matters
        runs, arrivals, repairs = absorb(space_for(problem), state.runs, state.sent, values, shown)
        surface, packer = surface_of(problem, runs), packer_for(problem, width)
        moved = {owner for owner, own in arrivals.items() if any(each.stencil is not None for each in own)}
        repairs = [repair for repair in repairs if repair.owner not in moved or repair.owner < 0]
        waiting = {repair.owner for repair in repairs}
        searches = [
            iterate(surface, search, arrivals.get(number, ())) if search.is_alive and number not in waiting else search
            for number, search in enumerate(state.searches)
        ]
        rows = _iterations(problem, surface, searches, moved, state.last)
        examined = Examiner(problem, surface, packer, state.vouched).examine(searches)
        searches, sent = _planned(problem, surface, examined, packer, repairs, state.vouched)
        sent = [each.whole() for each in sent] if runs.pieces else sent  # the table needs a stencil's rows together
        if not sent:
            return Done(outcome.result(problem, surface, examined), rows)
        state = MultistartState(runs, tuple(searches), tuple(sent), state.vouched, rows[-1] if rows else state.last)
        return replace(ask(problem, state), iterations=rows)


def best_point(problem: Problem, state: MultistartState) -> BestPoint | None:
    return outcome.best_point(surface_of(problem, state.runs))


def _planned(
    problem: Problem,
    surface: Surface,
    examined: Examination,
    packer: Packer,
    repairs: list[RunRequest],
    vouched: Sequence[str],
) -> tuple[list[LocalSearch], list[RunRequest]]:
    """While any search is open, the checks only ride along in the slots that it leaves idle."""
    searches, waiting = list(examined.searches), {repair.owner for repair in repairs}
    lead = None if examined.leader is None else searches[examined.leader].estimate
    needed = [*repairs, *(() if problem.has_gradients else noise.for_searches(surface, searches))]
    movers = [n for n in ranking.ranked(surface, searches) if searches[n].progress == "open" and n not in waiting]
    movers = movers[: max(1, packer.width // packer.cost(FORWARD))]
    slope = lead.solution.slope if lead else max((each.slope for each in surface.runs.stencils[-1:]), default=0.0)
    probes = problem.settings.verify and SADDLE not in vouched
    riders = sum(len(each) for each in examined.needs if each.kind == SAMPLE) + saddle.probe_count(packer.size) * probes
    order = packer.richest_order(
        sum(stepping.stencils_wanted(searches[n]) for n in movers) or 1, surface.least_order(slope), riders
    )
    order = FORWARD if problem.settings.differences == "forward" else order
    for number in movers:
        searches[number], requests = stepping.step(
            surface.of(searches[number].piece), searches[number], packer, order, slope
        )
        needed += [replace(request, owner=number) for request in requests]
        if (found := searches[number].estimate) and found.is_corner:
            needed.append(confirmation.run_for(surface, found))
    is_searching = bool(movers or waiting)

    def offered() -> Iterator[RunRequest]:
        nearing = [searches[n] for n in movers if (f := searches[n].estimate) and f.solution.reached and f.is_smooth]
        around = [confirmation.brackets(surface, each.target, unit(_outwards(surface, each))) for each in nearing]
        samples = lead and examined.verdicts[NEARER].outcome != "skipped" and NEARER not in vouched
        sphere = (
            Sphere(surface, lead.solution.v, problem.wants_all) if lead and samples and lead.solution.radius else None
        )
        on_circle = sphere.count if sphere and packer.size == 2 else 0  # the next directions may yet be needed
        if nearing and probes and order < FULL:
            yield saddle.wanted_probes(surface, nearing[0].target)
        yield from (pair[0] for pair in around[:1])
        yield from examined.needs if is_searching else ()
        yield from (pair[0] for pair in around[1:])
        yield from (pair[1] for pair in around)
        yield from [sphere.further(on_circle)] if sphere else ()
        for number in movers[:1]:
            view = surface.of(searches[number].piece)
            yield from (
                replace(each, owner=number) for each in stepping.alternatives(view, searches[number], packer, order)
            )
        yield from [sphere.further()] if sphere else ()

    needed += [] if is_searching else examined.needs
    return searches, packer.pack(needed, offered())


def _outwards(surface: Surface, search: LocalSearch) -> np.ndarray:
    assert search.estimate is not None
    return -surface.sign * search.estimate.solution.gradient if surface.objective.radius is None else search.target


def _iterations(
    problem: Problem, surface: Surface, searches: Sequence[LocalSearch], moved: set[int], last: Iteration | None
) -> tuple[Iteration, ...]:
    """One row a round, for the best of the searches that had a new stencil."""
    for search in (searches[number] for number in ranking.ranked(surface, searches) if number in moved):
        if search.incumbent is not None and search.estimate is not None:
            space, stencil = surface.space, surface.of(search.piece).runs.stencils[search.incumbent]
            u, gradient = space.to_u(surface.centre_of(stencil)), space.to_u(space.by_v(stencil.gradient))
            beta = surface.sign * search.estimate.solution.radius
            changes = (np.nan, np.nan) if last is None else (abs(beta - last.beta), length(gradient - last.gradient))
            x = problem.joint.u_to_x(u)
            return (Iteration(u, x, stencil.g, gradient, -unit(gradient), beta, search.estimate.step, *changes),)
    return ()
