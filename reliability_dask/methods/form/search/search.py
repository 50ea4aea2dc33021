"""The search's loop. Several local searches on one limit state share their runs, and the best is the answer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from reliability_dask.core.asking import Asking, record, workers
from reliability_dask.core.batches import Batch, Values
from reliability_dask.core.events import LimitState
from reliability_dask.core.method import Neighbour
from reliability_dask.core.problem import Problem
from reliability_dask.methods.form.findings import Goal, SearchResult
from reliability_dask.methods.form.search import (
    confirmation,
    curvature,
    noise,
    outcome,
    ranking,
    starts,
    stepping,
    unanswered,
    warm,
)
from reliability_dask.methods.form.search.absorbing import absorb
from reliability_dask.methods.form.search.iteration import iterate
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.requests import NOBODY, Packer, RunRequest
from reliability_dask.methods.form.search.surface import LINE, SPARE, SearchArchive, Surface
from reliability_dask.numerics.differences.noise import NoiseEstimate
from reliability_dask.numerics.differences.space import length, space_of, unit
from reliability_dask.numerics.differences.stencil import CENTRAL, FORWARD, Stencil
from reliability_dask.records.arrays import Matrix, Vector
from reliability_dask.records.findings.iteration import Iteration

MOST_FREE_VARIABLES = 30  # a row that costs no run still costs arithmetic, and a Hessian has too many
MOST_RESTARTS = 8  # from runs that refute an answer
MOST_GRADIENTS, FEW_VARIABLES = 60, 5  # for each design point; and a gradient counts as so many more runs than it takes


class Search:
    """`follow` may be called again with further starts. `weights` bring the event's limit states to one scale."""

    def __init__(
        self, problem: Problem, goal: Goal, neighbours: Sequence[Neighbour] = (), weights: Vector | float = 1.0
    ) -> None:
        self.problem, self.goal, self.weights = problem, goal, weights
        self.space = space_of(problem.transform.base, problem.used)
        self._warm = warm.start_among(self.space, neighbours)
        known = self._warm.noise if self._warm else NoiseEstimate.unknown(self.space.size)
        self._surface = Surface(
            self.space, problem.settings, goal.target_beta, SearchArchive.empty(known), goal.hessian
        )
        self._searches: list[LocalSearch] = []
        self._restarts = self._spent = 0
        self._last: Iteration | None = None

    @property
    def has_neighbours(self) -> bool:
        return self._warm is not None

    @property
    def tried(self) -> Matrix:
        """In u: where each local search began, and where it ended."""
        ends = (each.estimate.solution.v for each in self._searches if each.estimate)
        return self.space.to_u(np.reshape([*(each.start for each in self._searches), *ends], (-1, self.space.size)))

    def follow(self, places: Sequence[Vector] = (), *, are_close: bool = False) -> Asking[SearchResult]:
        """From these points of u. With none, it begins where its neighbours ended, or at the study's start."""
        width, repairs = (yield from workers()), list[RunRequest]()
        if self._searches:
            self._searches += [starts.at(self._surface, self.space.from_u(u)) for u in places]
            requests = self._plan(self._packer(width), repairs)
        else:
            requests = self._first_requests(self._packer(width), places, are_close)
        while requests:
            values = yield from self.problem.ask(self._batch(requests))
            repairs, moved = self._absorb(requests, values)
            self._spent += sum(len(each) for each in requests if not each.optional)
            requests = self._plan(self._packer(values.width), self._within_means(repairs))
            yield from record(*moved)
        return outcome.result(self.problem, self._surface, self._searches)

    def _within_means(self, repairs: list[RunRequest]) -> list[RunRequest]:
        """Where g is too rough to have a design point, the search ends, and leaves the answer to the estimate."""
        answers = sum(each.progress in ("converged", "outdone") for each in self._searches)
        if self._spent <= (1 + answers) * MOST_GRADIENTS * (FEW_VARIABLES + self.space.size):
            return repairs
        self._restarts = MOST_RESTARTS
        self._searches = [
            replace(each, progress="stuck") if each.progress == "open" else each for each in self._searches
        ]
        return []

    def _packer(self, width: int) -> Packer:
        size, problem = self.space.size, self.problem
        costly = size if size > MOST_FREE_VARIABLES else max(1, int(problem.costly.sum()))
        return Packer(width if problem.settings.speculate else 1, size, costly, problem.case.has_gradients)

    def _first_requests(self, packer: Packer, places: Sequence[Vector], are_close: bool) -> list[RunRequest]:
        surface, start = self._surface, None if len(places) else self._warm
        points = [self.space.from_u(u) for u in places if len(u)] or (start.points if start else [])
        points = [surface.objective.onto(v) if v.any() else v for v in points] or [self._given_start()]
        self._searches = [LocalSearch(v, v) for v in points]
        v, slope, sides = points[0], start.slope if start else 0.0, start.sides if start else 0 * points[0][None]
        needed = [RunRequest(0 * v[None], SPARE)] * bool(v.any())  # the sign of β is that of g there
        if start and start.free_stencils:
            return [*needed, *(RunRequest(each, owner=0) for each in start.free_stencils)]
        order = self._order(packer, len(sides), slope)
        order = max(order, CENTRAL) if len(sides) > 1 and self.problem.settings.differences is None else order
        stencils = [surface.stencil_at(v + side, order, slope) for side in sides]
        offered = [confirmation.brackets(surface, v, unit(v))[0]] if (are_close or start) and v.any() else []
        offered += [noise.line(surface, stencils[0], 0)] * (not surface.noise.is_known)
        return packer.pack([*needed, *(RunRequest(each, owner=0) for each in stencils)], offered)

    def _given_start(self) -> Vector:
        v = self.space.from_u(self.problem.start)
        return self._surface.objective.onto(v) if self.goal.target_beta == 0 else v

    def _order(self, packer: Packer, stencils: int, slope: float) -> int:
        if self.problem.settings.differences == "forward":
            return FORWARD
        return packer.richest_order(stencils, self._surface.least_order(slope))

    def _batch(self, requests: Sequence[RunRequest]) -> Batch:
        sizes, space = [len(request) for request in requests], self.space

        def physical(rows: list[Matrix]) -> Matrix:
            return self.problem.transform.from_base(space.whole_x(np.vstack(rows)))

        optional = np.repeat([request.optional for request in requests], sizes)
        needed = {request.purpose for request in requests if not request.optional}
        steps = (each for each in requests if each.owner != NOBODY and each.purpose == "search")
        return Batch(
            physical([request.x(space) for request in requests]),
            "search" if "search" in needed else "hessian" if "curvature" in needed else "verify",
            any(isinstance(each.wanted, Stencil) for each in steps),
            optional if optional.any() else None,
            purposes=tuple(request.purpose for request in requests for _ in range(len(request))),
            priority=np.repeat(np.cumsum([request.optional for request in requests]), sizes),
            beside=physical([each.beside(space) for each in requests]) if self.problem.case.has_gradients else None,
            best_point=unanswered.best_point(self._surface) if self.problem.case.has_model or self._last else None,
        )

    @np.errstate(all="ignore")  # a model far from its centre may overflow, and NaN is dealt with where it matters
    def _absorb(self, requests: Sequence[RunRequest], values: Values) -> tuple[list[RunRequest], list[Iteration]]:
        """Move each search by what came back. Returns the stencils that need repair, and the round's record."""
        event = self.problem.event
        own = Values(event.join(values.g * self.weights), values.skipped, values.collapsed)
        pieces = values.pieces(event.index) if isinstance(event, LimitState) and not event.threshold else None
        runs, arrivals, repairs = absorb(self.space, self._surface.runs, requests, own, pieces)
        self._surface = surface = replace(self._surface, runs=runs, _views={})
        if any(each.kind == LINE for each in requests) and (cleared := noise.without_blurred(surface)):
            self._surface = replace(surface, runs=cleared, _views={})
            self._searches = [LocalSearch(each.start, each.start) for each in self._searches[:1]]
            return [], []
        moved = {owner for owner, came in arrivals.items() if any(each.stencil is not None for each in came)}
        repairs = [repair for repair in repairs if repair.owner not in moved or repair.owner == NOBODY]
        waiting = {repair.owner for repair in repairs}
        self._searches = [
            iterate(surface, search, arrivals.get(number, ())) if search.is_alive and number not in waiting else search
            for number, search in enumerate(self._searches)
        ]
        best = (self._searches[number] for number in ranking.ranked(surface, self._searches) if number in moved)
        return repairs, [self._iteration(each) for each in best if each.incumbent is not None and each.estimate][:1]

    def _iteration(self, search: LocalSearch) -> Iteration:
        assert search.incumbent is not None and search.estimate is not None
        surface, space, last = self._surface, self.space, self._last
        stencil = surface.runs.stencil_of(search.incumbent, search.piece)
        u, gradient = space.to_u(surface.centre_of(stencil)), space.to_u(space.by_v(stencil.gradient))
        beta = surface.sign * search.estimate.solution.radius
        changes = (np.nan, np.nan) if last is None else (abs(beta - last.beta), length(gradient - last.gradient))
        x, step = self.problem.transform.u_to_x(u), search.estimate.step
        self._last = Iteration(u, x, stencil.g, gradient, -unit(gradient), beta, step, *changes, self.problem.label)
        return self._last

    @np.errstate(all="ignore")
    def _plan(self, packer: Packer, repairs: list[RunRequest]) -> list[RunRequest]:
        """What the open searches need. Until none is open, what the answers need only fills idle slots."""
        confirming = self._settle(packer)
        surface, searches = self._surface, self._searches
        waiting = {each.owner for each in repairs}
        movers = [n for n in ranking.ranked(surface, searches) if searches[n].progress == "open" and n not in waiting]
        movers, lead = movers[: packer.side_by_side], ranking.lead(surface, searches)
        needed = [*repairs, *(() if packer.has_gradients else noise.for_searches(surface, searches))]
        stencils = surface.runs.stencils
        slope = lead.solution.slope if lead else stencils[-1].slope if stencils else noise.secant_slope(surface)
        order = self._order(packer, sum(stepping.stencils_wanted(searches[n]) for n in movers) or 1, slope)
        for number in movers:
            view = surface.of(searches[number].piece)
            searches[number], requests = stepping.step(view, searches[number], packer, order, slope)
            needed += [replace(request, owner=number) for request in requests]
            if (found := searches[number].estimate) and found.is_hidden_corner:
                needed.append(confirmation.run_for(surface, found))
        if not (movers or waiting):
            needed, confirming = [*needed, *confirming], []
        requests = packer.pack(needed, self._speculative(movers, confirming, packer, order))
        return [each.whole() for each in requests] if surface.runs.pieces else requests  # pieces need whole stencils

    def _settle(self, packer: Packer) -> list[RunRequest]:
        """End the searches that are refuted or outdone, and begin those that the runs call for.

        Returns the runs that would confirm the converged ones, or with no answer in sight, look for a start.
        """
        surface, wants_all = self._surface, self.problem.settings.design_points == "all"
        while True:
            searches = ranking.pruned(surface, self._searches, wants_all)
            lead, needs, new = ranking.lead(surface, searches), list[RunRequest](), None
            for number, search in enumerate(searches):
                found = search.estimate
                if found and lead and (found is lead or wants_all or search.progress == "open"):
                    if new := confirmation.refutation(surface.of(search.piece), search):
                        # Those that were pruned in its favour stand again.
                        self._searches[number] = replace(search, progress="refuted")
                        break
                    needs += self._finishing(search, number, found) if search.progress == "converged" else []
            else:
                self._searches = searches
                if pieces := starts.of_pieces(surface, lead, searches):
                    self._searches += pieces
                    continue
                new = starts.from_best_run(surface, lead, searches)
                if new is None or self._restarts >= MOST_RESTARTS:
                    is_lost = not any(each.is_alive for each in searches) and self._restarts < MOST_RESTARTS
                    return starts.ring(surface, packer.width) if is_lost else needs
            if self._restarts < MOST_RESTARTS:
                self._restarts += 1
                self._searches.append(starts.begun(surface, new))

    def _finishing(self, search: LocalSearch, number: int, found: Estimate) -> list[RunRequest]:
        surface = self._surface.of(search.piece)
        confirming = confirmation.wanted(surface, found)
        if self.goal.hessian:
            return [*confirming, *curvature.wanted(surface, found, number), *noise.wanted(surface, found)]
        return confirming or noise.wanted(surface, found)  # that run may show that there is no noise to measure

    def _speculative(
        self, movers: Sequence[int], confirming: list[RunRequest], packer: Packer, order: int
    ) -> Iterator[RunRequest]:
        """First what lets the search end in this round, and then what may save it a later one."""
        surface, around = self._surface, []
        for search in (self._searches[number] for number in movers):
            if (found := search.estimate) and found.solution.reached and found.is_smooth:
                outwards = -surface.sign * found.solution.gradient if self.goal.target_beta is None else search.target
                around.append(confirmation.brackets(surface, search.target, unit(outwards)))
        yield from (first for first, _ in around[:1])
        yield from confirming
        yield from (first for first, _ in around[1:])
        yield from (rest for _, rest in around)
        for number in movers[:1]:
            search = self._searches[number]
            others = stepping.alternatives(surface.of(search.piece), search, packer, order)
            yield from (replace(each, owner=number) for each in others)
