"""Putting the leading answer to the checks. A refutation is the only way in which a further search starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from reliability_dask.methods.design.stepwise.checks import (
    confirmation,
    curvature,
    inner,
    nearer,
    noise,
    rescue,
    saddle,
    screening,
)
from reliability_dask.methods.design.stepwise.checks.sphere import Sphere
from reliability_dask.methods.design.stepwise.checks.verdict import Verdict
from reliability_dask.methods.design.stepwise.multistart import ranking
from reliability_dask.methods.design.stepwise.problem import Problem
from reliability_dask.methods.form.search import iteration
from reliability_dask.methods.form.search.convergence import AT_HAND
from reliability_dask.methods.form.search.local import Estimate, LocalSearch
from reliability_dask.methods.form.search.requests import Arrival, Packer, RunRequest
from reliability_dask.methods.form.search.surface import SAME_PLACE, Surface
from reliability_dask.numerics.differences.space import length
from reliability_dask.records.arrays import Vector

SADDLE, NEARER, NOISE, CONFIRMING = "saddle", "nearer design point", "noise", "confirming run"
MOST_SEARCHES, MOST_SEARCHES_FOR_ALL = 12, 40  # beyond these, the check says that it could not follow every lead
MOST_PROOFS = 8  # further searches from runs that prove the answer false
PROOF_RADIUS = 0.25  # of such a run's distance, plus one: it fails, so the surface is close by
BY_NEIGHBOURS = Verdict(
    "passed", "Not repeated here: it found nothing in the nearby analyses on every side of this one."
)


@dataclass(frozen=True, eq=False)
class Examination:
    searches: list[LocalSearch]
    leader: int | None
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # on the leader
    needs: list[RunRequest] = field(default_factory=list)  # an open search waits for those that it owns
    proof: Vector | None = None  # a run that proves the leader false


@dataclass(frozen=True, eq=False)
class Examiner:
    problem: Problem
    surface: Surface
    packer: Packer
    vouched: Sequence[str]

    def examine(self, given: Sequence[LocalSearch]) -> Examination:
        """Until no check has anything more to say without further runs."""
        surface, given = self.surface, list(given)
        while True:
            searches = ranking.pruned(surface, given, self.problem.wants_all)
            leader = ranking.leader(surface, searches)
            lead = None if leader is None else searches[leader].estimate
            local = self._local_checks(searches, lead)
            if refuted := [(n, start) for n, own in local.items() for each in own.values() for start in each.starts]:
                number, start = refuted[0]
                given[number] = replace(given[number], progress="refuted")  # what was pruned in its favour stands again
                given += self._admitted([start], given, MOST_PROOFS)
                continue
            if pieces := screening.starts(surface, lead.solution if lead else None, searches):
                given = [*searches, *(_begun(surface, each) for each in pieces)]
                continue
            verdict, proof = self._global_check(searches, leader), self._proof(searches, lead)
            if new := self._further(searches, verdict, proof):
                given = [*searches, *new]
                continue
            needs = [request for own in local.values() for each in own.values() for request in each.needs]
            verdicts = {} if leader is None else local[leader] | {NEARER: verdict}
            return Examination(searches, leader, verdicts, [*needs, *verdict.needs], proof)

    def _further(self, searches: list[LocalSearch], verdict: Verdict, proof: Vector | None) -> list[LocalSearch]:
        """One more search, if the workers have room for its stencil."""
        if sum(each.progress == "open" for each in searches) >= self.packer.side_by_side:
            return []
        proofs = [] if proof is None else [LocalSearch(proof, proof, 1 + PROOF_RADIUS * length(proof))]
        return self._admitted(proofs, searches, MOST_PROOFS) or self._admitted(verdict.starts, searches, 0)

    def _admitted(
        self, starts: Sequence[LocalSearch], searches: Sequence[LocalSearch], beyond: int
    ) -> list[LocalSearch]:
        """The first that no search has begun at, if the limit allows one more. A piece's first search is free."""
        count = len(searches) - len({each.piece for each in searches} - {None})
        if count >= beyond + (MOST_SEARCHES_FOR_ALL if self.problem.wants_all else MOST_SEARCHES):
            return []
        new = (each for each in starts if all(length(each.start - other.start) > SAME_PLACE for other in searches))
        return [_begun(self.surface, each) for each in islice(new, 1)]

    def _local_checks(self, searches: list[LocalSearch], lead: Estimate | None) -> dict[int, dict[str, Verdict]]:
        """By search. One that a check refutes is ended."""
        order = ranking.ranked(self.surface, searches)
        local = {number: self._checks_of(searches[number], number, lead) for number in sorted(order)}
        for number in (n for n in order[:1] if searches[n].progress == "open" and self.problem.settings.verify):
            if ring := inner.check(self.surface, searches[number], searches):
                local[number] = {NEARER: replace(ring, needs=[replace(each, owner=number) for each in ring.needs])}
        return local

    def _checks_of(self, search: LocalSearch, number: int, lead: Estimate | None) -> dict[str, Verdict]:
        problem, found = self.problem, search.estimate
        is_at_corner = found and found.is_hidden_corner and length(search.target - found.solution.v) < AT_HAND
        if search.progress == "open" and is_at_corner:  # its confirming run went out with its stencils
            return {CONFIRMING: Verdict(starts=confirmation.check(self.surface.of(search.piece), search).starts)}
        if search.progress != "converged" or not (found and lead) or not (found is lead or problem.wants_all):
            return {}
        surface = self.surface.of(search.piece)
        confirmed, noisy = confirmation.check(surface, search), noise.check(surface, found)
        if confirmed.needs and not problem.wants_hessian:  # that run may be all that the noise check needs
            noisy = replace(noisy, needs=())
        if problem.wants_hessian and (hessian := curvature.wanted(surface, found, number)):
            minimum = Verdict(needs=hessian)
        else:
            minimum = saddle.check(surface, found, self.packer, number) if found is lead else Verdict()
        if SADDLE in self.vouched and minimum.needs and not problem.wants_hessian:
            minimum = BY_NEIGHBOURS
        return {CONFIRMING: confirmed, SADDLE: minimum, NOISE: noisy}

    def _proof(self, searches: list[LocalSearch], lead: Estimate | None) -> Vector | None:
        if lead is None or any(each.progress == "open" for each in searches):
            return None
        return nearer.beaten(self.surface, lead.solution, confirmation.slack_of(self.surface, lead))

    def _global_check(self, searches: list[LocalSearch], leader: int | None) -> Verdict:
        problem, surface = self.problem, self.surface
        if leader is None or (answer := searches[leader].estimate) is None:
            return rescue.check(surface, searches, self.packer.width)
        if answer.solution.radius < AT_HAND:
            return Verdict("passed", "The design point is at the median point, or next to it.")
        if NEARER in self.vouched:
            return BY_NEIGHBOURS
        if not (problem.settings.verify or problem.wants_all):
            return Verdict("skipped", "Not looked for, since verify = false.")
        if self.packer.width == 1 and any(each.progress == "open" for each in searches):
            return Verdict()  # it could neither ride along nor start a search
        if searches[leader].progress == "converged" and (ring := inner.check(surface, searches[leader], searches)):
            return ring
        sphere = Sphere(surface, answer.solution.v, problem.wants_all)
        return nearer.check(sphere, answer.solution, searches, problem.followed)


def _begun(surface: Surface, search: LocalSearch) -> LocalSearch:
    """What is already known at its start costs it no round."""
    for number, stencil in enumerate(surface.runs.stencils):
        if length(surface.centre_of(stencil) - search.start) < SAME_PLACE:
            return iteration.iterate(surface, search, [Arrival(search.start, stencil.g, number)])
    if search.boundary or np.isinf(surface.runs.value_at(search.start)):
        return iteration.iterate(surface, search, [Arrival(search.start, surface.runs.value_at(search.start))])
    return search
