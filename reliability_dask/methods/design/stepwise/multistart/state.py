"""What the default search keeps between two rounds, and the batch that goes with it."""

import numpy as np

from reliability_dask.core.batches import Batch
from reliability_dask.methods.design.stepwise.problem import Problem
from reliability_dask.methods.form.search.local import LocalSearch
from reliability_dask.methods.form.search.requests import NOBODY, Packer, RunRequest
from reliability_dask.methods.form.search.surface import SearchArchive, Surface
from reliability_dask.methods.steps import Ask
from reliability_dask.numerics.differences.space import Space, space_of
from reliability_dask.numerics.differences.stencil import Stencil
from reliability_dask.records.arrays import Matrix
from reliability_dask.records.iteration import Iteration
from reliability_dask.records.plain import plain

MOST_FREE_VARIABLES = 30  # a row that costs no run still costs arithmetic, and a Hessian has too many


@plain
class MultistartState:
    runs: SearchArchive
    searches: tuple[LocalSearch, ...]
    sent: tuple[RunRequest, ...] = ()
    vouched: tuple[str, ...] = ()  # checks that neighbouring cases have made
    last: Iteration | None = None


def space_for(problem: Problem) -> Space:
    return space_of(problem.joint.base, problem.used)


def surface_of(problem: Problem, runs: SearchArchive) -> Surface:
    return Surface(space_for(problem), problem.settings, problem.target_beta, runs, problem.wants_hessian)


def packer_for(problem: Problem, width: int) -> Packer:
    size = space_for(problem).size
    costly = size if size > MOST_FREE_VARIABLES else max(1, int(problem.costly.sum()))
    return Packer(width if problem.settings.speculate else 1, size, costly, problem.has_gradients)


def physical(problem: Problem, x: Matrix) -> Matrix:
    """From the space's own variables to all of the case's."""
    return problem.joint.from_base(space_for(problem).whole_x(x))


def ask(problem: Problem, state: MultistartState) -> Ask:
    sent, sizes = state.sent, [len(request) for request in state.sent]
    x = physical(problem, np.vstack([request.x(space_for(problem)) for request in sent]))
    optional = np.repeat([request.optional for request in sent], sizes)
    needed = {request.purpose for request in sent if not request.optional}
    iterates = any(
        isinstance(each.wanted, Stencil) and each.owner != NOBODY and each.purpose == "search" for each in sent
    )
    batch = Batch(
        x,
        "search" if "search" in needed else "hessian" if "curvature" in needed else "verify",
        iterates,
        optional if optional.any() else None,
        purposes=tuple(request.purpose for request in sent for _ in range(len(request))),
        beside=physical(problem, np.vstack([each.beside(space_for(problem)) for each in sent]))
        if problem.has_gradients
        else None,
        priority=np.repeat(np.cumsum([request.optional for request in sent]), sizes),
    )
    return Ask(state, batch)
