"""The first round: from the median point, a given start, or the solved cases of a sweep."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.method import Neighbour
from reliability_dask.methods.design.stepwise.checks import confirmation, noise, saddle
from reliability_dask.methods.design.stepwise.checks.sphere import MOST_FURTHER, Sphere
from reliability_dask.methods.design.stepwise.multistart import warm
from reliability_dask.methods.design.stepwise.multistart.examining import NEARER, SADDLE
from reliability_dask.methods.design.stepwise.multistart.state import (
    MultistartState,
    ask,
    packer_for,
    space_for,
    surface_of,
)
from reliability_dask.methods.design.stepwise.problem import Problem
from reliability_dask.methods.form.findings import SearchResult
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.requests import RunRequest
from reliability_dask.methods.form.search.surface import SPARE, SearchArchive
from reliability_dask.methods.steps import Ask, Done
from reliability_dask.numerics.differences.noise import NoiseEstimate
from reliability_dask.numerics.differences.space import unit
from reliability_dask.numerics.differences.stencil import CENTRAL, FORWARD, FULL

SURE_NEIGHBOURS, CHEAP_STENCIL = 8, 10  # among so many solved cases the start is nearly always the answer
INNER_RADIUS, MOST_INNER = 2.0, 24  # runs on the way to a usual β, which choose among the first models


def start(problem: Problem, width: int, neighbours: Sequence[Neighbour] = ()) -> Ask | Done[SearchResult]:
    space, packer, settings = space_for(problem), packer_for(problem, width), problem.settings
    neighbours, origin = warm.usable(space, neighbours), np.zeros(space.size)
    memory = neighbours[0].memory if neighbours else warm.SearchMemory.of_nothing(NoiseEstimate.unknown(space.size))
    surface = surface_of(problem, SearchArchive.empty(replace(memory.noise, lines=0)))
    v = warm.predicted(neighbours) if neighbours else space.from_u(problem.start_u())
    v = surface.objective.onto(v) if neighbours or problem.target_beta == 0 else v
    searches = tuple(LocalSearch(each, each) for each in (v, *memory.points[1:]))
    state = MultistartState(surface.runs, searches, vouched=warm.vouched(space, neighbours))
    needed = [RunRequest(origin[None], SPARE)] * bool(v.any())
    if free := warm.free_stencils(space, neighbours):
        return ask(problem, replace(state, sent=(*needed, *(RunRequest(each, owner=0) for each in free))))

    is_close = bool((neighbours or problem.starts_close) and v.any())
    sphere = Sphere(surface, v if is_close else None, problem.wants_all)
    samples = (settings.verify or problem.wants_all) and NEARER not in state.vouched and problem.target_beta != 0
    is_sure = len(neighbours) >= SURE_NEIGHBOURS and settings.verify and packer.cost(FULL) <= CHEAP_STENCIL
    least = surface.least_order(memory.slope)
    order = FULL if is_sure else packer.richest_order(len(memory.sides), least, sphere.count * samples)
    order = FORWARD if settings.differences == "forward" else max(order, CENTRAL if len(memory.sides) > 1 else FORWARD)
    stencils = [surface.stencil_at(v + side, order, memory.slope) for side in memory.sides]
    needed += [RunRequest(stencil, owner=0) for stencil in stencils]
    lines = [noise.line(surface, stencils[0], 0)] * (not surface.noise.is_known)

    def around_answer() -> Iterator[RunRequest]:
        """The start may well be the answer, so the checks ride along at once."""
        if order < FULL and settings.verify and SADDLE not in state.vouched:
            yield saddle.wanted_probes(surface, v)
        yield confirmation.brackets(surface, v, unit(v))[0]
        if samples:
            yield sphere.missing(sphere.required(), sphere.outer)

    def offered() -> Iterator[RunRequest]:
        if is_close:
            yield from () if is_sure else around_answer()
            yield from lines
            if samples:
                yield RunRequest(surface.stencil_at(origin, least, memory.slope), purpose="checks")
                yield sphere.missing(sphere.directions(0, sphere.count), sphere.outer)  # those beside the start too
                yield sphere.further()
        elif problem.target_beta != 0:  # the idle slots look around: for the models' sake, and for other ways to fail
            yield from lines
            yield sphere.missing(sphere.required(), sphere.outer)
            ways = sphere.directions(sphere.count, sphere.count + MOST_FURTHER)
            yield sphere.missing(ways[: sphere.count], sphere.outer)
            yield RunRequest(surface.objective.onto(INNER_RADIUS * ways[-MOST_INNER:]), SPARE)
            yield sphere.missing(ways[sphere.count : -MOST_INNER], sphere.outer)

    needed += around_answer() if is_sure and is_close else ()
    return ask(problem, replace(state, sent=tuple(packer.pack(needed, offered()))))
