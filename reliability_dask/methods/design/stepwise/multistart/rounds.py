"""One round: take in the values, move the local searches, consult the checks, and ask for more or conclude."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.batches import Values
from reliability_dask.methods.design.stepwise.multistart import outcome, ranking, unanswered
from reliability_dask.methods.design.stepwise.multistart.examining import Examiner
from reliability_dask.methods.design.stepwise.multistart.planning import Planner
from reliability_dask.methods.design.stepwise.multistart.state import (
    MultistartState,
    ask,
    packer_for,
    space_for,
    surface_of,
)
from reliability_dask.methods.design.stepwise.problem import Problem
from reliability_dask.methods.form.findings import SearchResult
from reliability_dask.methods.form.search.absorbing import absorb
from reliability_dask.methods.form.search.iteration import iterate
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.requests import NOBODY
from reliability_dask.methods.form.search.surface import Surface
from reliability_dask.methods.steps import Ask, Done
from reliability_dask.numerics.differences.space import length, unit
from reliability_dask.records.iteration import BestPoint, Iteration
from reliability_dask.records.pieces import Pieces


def advance(
    problem: Problem, state: MultistartState, values: Values, width: int, shown: Pieces | None = None
) -> Ask | Done[SearchResult]:
    with np.errstate(all="ignore"):  # a model far from its centre may overflow, and NaN is dealt with where it matters
        runs, arrivals, repairs = absorb(space_for(problem), state.runs, state.sent, values, shown)
        surface, packer = surface_of(problem, runs), packer_for(problem, width)
        moved = {owner for owner, own in arrivals.items() if any(each.stencil is not None for each in own)}
        repairs = [repair for repair in repairs if repair.owner not in moved or repair.owner == NOBODY]
        waiting = {repair.owner for repair in repairs}
        searches = [
            iterate(surface, search, arrivals.get(number, ())) if search.is_alive and number not in waiting else search
            for number, search in enumerate(state.searches)
        ]
        rows = _iterations(problem, surface, searches, moved, state.last)
        examined = Examiner(problem, surface, packer, state.vouched).examine(searches)
        searches, sent = Planner(problem, surface, packer, state.vouched, examined).plan(repairs)
        sent = [each.whole() for each in sent] if runs.pieces else sent  # the table needs a stencil's rows together
        if not sent:
            return Done(outcome.result(problem, surface, examined), rows)
        state = MultistartState(runs, tuple(searches), tuple(sent), state.vouched, rows[-1] if rows else state.last)
        return replace(ask(problem, state), iterations=rows)


def best_point(problem: Problem, state: MultistartState) -> BestPoint | None:
    return unanswered.best_point(surface_of(problem, state.runs))


def _iterations(
    problem: Problem, surface: Surface, searches: Sequence[LocalSearch], moved: set[int], last: Iteration | None
) -> tuple[Iteration, ...]:
    """One row a round, for the best of the searches that had a new stencil."""
    for search in (searches[number] for number in ranking.ranked(surface, searches) if number in moved):
        if search.incumbent is not None and search.estimate is not None:
            space, stencil = surface.space, surface.runs.stencil_of(search.incumbent, search.piece)
            u, gradient = space.to_u(surface.centre_of(stencil)), space.to_u(space.by_v(stencil.gradient))
            beta = surface.sign * search.estimate.solution.radius
            changes = (np.nan, np.nan) if last is None else (abs(beta - last.beta), length(gradient - last.gradient))
            x = problem.joint.u_to_x(u)
            return (Iteration(u, x, stencil.g, gradient, -unit(gradient), beta, search.estimate.step, *changes),)
    return ()
