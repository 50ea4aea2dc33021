"""The next batch: what the searches need, and in order of priority what may ride along in the slots left idle."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from reliability_dask.methods.design.stepwise.checks import confirmation, noise, saddle
from reliability_dask.methods.design.stepwise.checks.sphere import Sphere
from reliability_dask.methods.design.stepwise.multistart import ranking
from reliability_dask.methods.design.stepwise.multistart.examining import NEARER, SADDLE, Examination
from reliability_dask.methods.design.stepwise.problem import Problem
from reliability_dask.methods.form.search import stepping
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.requests import NOBODY, Packer, RunRequest
from reliability_dask.methods.form.search.surface import SAMPLE, Surface
from reliability_dask.numerics.differences.space import unit
from reliability_dask.numerics.differences.stencil import FORWARD, FULL


@dataclass(frozen=True, eq=False)
class Planner:
    problem: Problem
    surface: Surface
    packer: Packer
    vouched: Sequence[str]
    examined: Examination

    def plan(self, repairs: list[RunRequest]) -> tuple[list[LocalSearch], list[RunRequest]]:
        """While any search is open, the checks only ride along, unless that search waits for them."""
        surface, packer, searches = self.surface, self.packer, list(self.examined.searches)
        held = [
            each for each in self.examined.needs if each.owner != NOBODY and searches[each.owner].progress == "open"
        ]
        checks = [each for each in self.examined.needs if each not in held]
        waiting = {each.owner for each in (*repairs, *held)}
        needed = [*repairs, *held, *(() if self.problem.has_gradients else noise.for_searches(surface, searches))]
        movers = [n for n in ranking.ranked(surface, searches) if searches[n].progress == "open" and n not in waiting]
        movers = movers[: packer.side_by_side]
        order = self._order([searches[n] for n in movers])
        for number in movers:
            view = surface.of(searches[number].piece)
            searches[number], requests = stepping.step(view, searches[number], packer, order, self._slope)
            needed += [replace(request, owner=number) for request in requests]
            if (found := searches[number].estimate) and found.is_hidden_corner:
                needed.append(confirmation.run_for(surface, found))
        if not (movers or waiting):
            needed, checks = [*needed, *checks], []
        return searches, packer.pack(needed, self._riders({n: searches[n] for n in movers}, checks, order))

    @property
    def _lead(self) -> Estimate | None:
        return None if self.examined.leader is None else self.examined.searches[self.examined.leader].estimate

    @property
    def _slope(self) -> float:
        """Sets the differences of a search that has no stencil yet."""
        stencils = self.surface.runs.stencils
        return self._lead.solution.slope if self._lead else stencils[-1].slope if stencils else 0.0

    @property
    def _probes(self) -> bool:
        return self.problem.settings.verify and SADDLE not in self.vouched

    def _order(self, movers: Sequence[LocalSearch]) -> int:
        if self.problem.settings.differences == "forward":
            return FORWARD
        riders = sum(len(each) for each in self.examined.needs if each.kind == SAMPLE)
        riders += saddle.probe_count(self.packer.size) * self._probes
        stencils = sum(map(stepping.stencils_wanted, movers)) or 1
        return self.packer.richest_order(stencils, self.surface.least_order(self._slope), riders)

    def _riders(self, movers: dict[int, LocalSearch], checks: list[RunRequest], order: int) -> Iterator[RunRequest]:
        """First what lets the case end in this round, then what may save a later one, and last a denser sample."""
        surface, sphere = self.surface, self._sphere()
        nearing = [(s, s.estimate) for s in movers.values() if s.estimate and s.estimate.solution.reached]
        nearing = [(search, found) for search, found in nearing if found.is_smooth]
        around = [self._brackets(search, found) for search, found in nearing]
        if nearing and self._probes and order < FULL:
            yield saddle.wanted_probes(surface, nearing[0][0].target)
        yield from (first for first, _ in around[:1])
        yield from checks
        yield from (first for first, _ in around[1:])
        yield from (rest for _, rest in around)
        if sphere and self.packer.size == 2:  # the directions between the first ones may yet be needed
            yield sphere.further(sphere.count)
        for number, search in list(movers.items())[:1]:
            others = stepping.alternatives(surface.of(search.piece), search, self.packer, order)
            yield from (replace(each, owner=number) for each in others)
        if sphere:
            yield sphere.further()

    def _brackets(self, search: LocalSearch, found: Estimate) -> tuple[RunRequest, RunRequest]:
        is_form = self.surface.objective.radius is None
        outwards = -self.surface.sign * found.solution.gradient if is_form else search.target
        return confirmation.brackets(self.surface, search.target, unit(outwards))

    def _sphere(self) -> Sphere | None:
        lead = self._lead
        if not lead or not lead.solution.radius or NEARER in self.vouched:
            return None
        is_skipped = self.examined.verdicts[NEARER].outcome == "skipped"
        return None if is_skipped else Sphere(self.surface, lead.solution.v, self.problem.wants_all)
