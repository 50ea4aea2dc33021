"""An event's design points: a search for each limit state, side by side, and then any joint one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from reliability_dask.core.asking import Asking, together
from reliability_dask.core.events import AllOf, AnyOf
from reliability_dask.core.method import Neighbour
from reliability_dask.core.problem import Problem
from reliability_dask.methods.form import joint_point, textbook
from reliability_dask.methods.form.findings import Goal, Location, Mode, SearchResult
from reliability_dask.methods.form.iterates import Iterates, NoAnswerError
from reliability_dask.methods.form.search.search import Search
from reliability_dask.records.arrays import Vector

JOINT = -1  # in place of a limit state's position: all of them at once
Starts = Mapping[int, Sequence[Vector]]  # points of u, by the position of the limit state


class Locator:
    """`locate` may be called again with further starts, which then go on from all that was found."""

    def __init__(self, problem: Problem, goal: Goal, neighbours: Sequence[Neighbour] = ()) -> None:
        self.problem, self.goal, self._neighbours = problem, goal, neighbours
        self._forget()

    def _forget(self) -> None:
        problem, goal, neighbours = self.problem, self.goal, self._neighbours
        self.searches = {
            position: Search(problem.of(each), goal, [replace(n, memory=n.memory[position]) for n in neighbours])
            for position, each in enumerate(problem.event.limit_states)
        }
        self.results: dict[int, SearchResult] = {}
        self._members = list(self.searches)
        self._joint_mode: Mode | None = None

    @property
    def needs_joint_point(self) -> bool:
        """Inverse FORM below β = 0 maximises G, which turns the two kinds of system round."""
        event, maximises = self.problem.event, (self.goal.target_beta or 0.0) < 0
        if not isinstance(event, AnyOf | AllOf):
            return False
        return len(event.events) < len(self._members) or isinstance(event, AllOf) != maximises

    def locate_from(self, guesses: Starts) -> Asking[Location]:
        """From a surrogate's design points, and if they lead nowhere, as if there had been none."""
        location = yield from self.locate(guesses, are_close=bool(guesses))
        if location.governing is None and any(map(len, guesses.values())):
            self._forget()
            location = yield from self.locate()
        return location

    def locate(self, starts: Starts | None = None, *, are_close: bool = False) -> Asking[Location]:
        starts = starts or {}
        due = [position for position in self._members if position in starts or position not in self.results]
        found = yield from together(*(self._search(each, starts.get(each, ()), are_close) for each in due))
        self.results |= dict(zip(due, found, strict=True))
        members = tuple(self.results[position] for position in self._members)
        if not self.needs_joint_point or any(each.status == "model-failed" for each in members):
            return self._governed_by_one(members)
        if JOINT in starts or JOINT not in self.results:
            yield from self._joint_point(members, starts.get(JOINT, ()))
        joint = self.results[JOINT]
        if self._joint_mode is None:
            message = f"The joint design point of the {self.problem.case.system} system: {joint.message}"
            return Location(joint.status, message, members, joint=joint, best=joint.best)
        return Location("converged", "", members, self._joint_mode, self._modes(members), joint)

    def _search(self, position: int, starts: Sequence[Vector], are_close: bool) -> Asking[SearchResult]:
        search, beta = self.searches[position], self.goal.target_beta
        if self.problem.settings.search == "auto":
            return (yield from search.follow(starts, are_close=are_close))
        iterates, u = Iterates(search.problem, is_inverse=beta is not None), next(iter(starts), self.problem.start)
        try:
            point = yield from textbook.hlrf(iterates, u) if beta is None else textbook.amv(iterates, u, beta)
        except NoAnswerError as error:
            return error.result
        if self.goal.hessian and point.anchor_u is not None:  # the last iterate, whose own stencil has been run
            point = replace(point, hessian=(yield from textbook.hessian(search.problem, point.anchor_u)))
        return iterates.result(point)

    def _joint_point(self, members: Sequence[SearchResult], starts: Sequence[Vector]) -> Asking[None]:
        """It usually lies on a corner, where the textbook iterations cycle, so it always takes the default search."""
        weights = joint_point.weights_for(members, self.goal)
        if JOINT not in self.searches:
            self.searches[JOINT] = Search(self.problem, self.goal, weights=weights)
            points = [each.points[0] for each in members if each.points and self.goal.target_beta is None]
            starts = [u for u in (joint_point.where_tangents_meet(points), *starts) if u is not None]
        self.results[JOINT] = found = yield from self.searches[JOINT].follow(starts)
        self._joint_mode = None
        if found.status == "converged":
            self._joint_mode = yield from joint_point.mode_at(self.problem, self.goal, found.points[0], weights)
            if self._joint_mode is None:
                message = "The model failed at or around it. Make the model run there."
                self.results[JOINT] = SearchResult("model-failed", message)

    def _modes(self, members: Sequence[SearchResult]) -> tuple[Mode, ...]:
        """Every design point, the one that governs first."""

        def rank(mode: Mode) -> float:
            if self.goal.target_beta is None:
                return mode.point.beta
            return -mode.point.g if mode.point.beta < 0 else mode.point.g

        own = [[Mode((position,), point) for point in result.points] for position, result in enumerate(members)]
        best = sorted((modes[0] for modes in own if modes), key=rank)
        further = [mode for modes in own for mode in modes[1:]]
        return (*best[:1], *sorted((*best[1:], *further), key=rank if len(members) > 1 else lambda _: 0.0))

    def _governed_by_one(self, members: tuple[SearchResult, ...]) -> Location:
        """A limit state that never fails drops out of a series system. Any other without an answer might govern it."""
        modes = self._modes(members)
        for name, result in zip(self.problem.names, members, strict=True):
            if result.status != "converged" and not (modes and result.status == "no-failure-found"):
                prefix = f"Limit state {name}: " if len(members) > 1 else ""
                return Location(result.status, prefix + result.message, members, best=result.best)
        return Location("converged", "", members, modes[0], modes)
