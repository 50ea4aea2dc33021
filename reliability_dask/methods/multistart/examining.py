"""Putting the leading answer to the checks. A refutation is the only way in which a further search starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from reliability_dask.methods.checks import confirmation, curvature, nearer, noise, rescue, saddle, screening
from reliability_dask.methods.checks.sphere import Sphere
from reliability_dask.methods.checks.verdict import Verdict
from reliability_dask.methods.derivatives.space import length
from reliability_dask.methods.derivatives.stencil import FORWARD
from reliability_dask.methods.multistart import ranking
from reliability_dask.methods.problem import Problem
from reliability_dask.methods.search import iteration
from reliability_dask.methods.search.archive import SAME_PLACE, Surface
from reliability_dask.methods.search.convergence import AT_HAND
from reliability_dask.methods.search.local import Estimate, LocalSearch
from reliability_dask.methods.search.requests import Arrival, Packer, RunRequest
from reliability_dask.records.arrays import Vector

SADDLE, NEARER, NOISE, CONFIRMING = "saddle", "nearer design point", "noise", "confirming run"
MOST_SEARCHES, MOST_SEARCHES_FOR_ALL = 12, 40
MOST_PROOFS = 8  # further searches from runs that prove the answer false
BY_NEIGHBOURS = Verdict("passed", "Not repeated here: it found nothing in the sweep's cases on every side of this one.")


@dataclass(frozen=True, eq=False)
class Examination:
    searches: list[LocalSearch]
    leader: int | None = None
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # on the leader
    needs: list[RunRequest] = field(default_factory=list)
    proof: Vector | None = None  # a run that proves the leader false


@dataclass(frozen=True, eq=False)
class Examiner:
    problem: Problem
    surface: Surface
    packer: Packer
    vouched: Sequence[str]

    def examine(self, searches: Sequence[LocalSearch]) -> Examination:
        """Until no check has anything more to say without further runs."""
        surface, given = self.surface, list(searches)
        while True:
            searches = ranking.pruned(surface, given, self.problem.wants_all)
            leader = ranking.leader(surface, searches)
            lead = None if leader is None else searches[leader].estimate
            local = {number: self._local_checks(searches[number], number, lead) for number in range(len(searches))}
            refuted = [(n, start) for n, own in local.items() for verdict in own.values() for start in verdict.starts]
            if refuted:  # what was pruned in its favour stands again
                given[refuted[0][0]] = replace(given[refuted[0][0]], progress="refuted")
                given += self._admitted([refuted[0][1]], given, MOST_PROOFS)
                continue
            new = [
                _begun(surface, each) for each in screening.starts(surface, lead.solution if lead else None, searches)
            ]
            found, verdict = self._global_check(searches, leader) if not new else (Examination([]), Verdict())
            if sum(each.progress == "open" for each in searches) < max(
                1, self.packer.width // self.packer.cost(FORWARD)
            ):
                proofs = (
                    [] if found.proof is None else [LocalSearch(found.proof, found.proof, 1 + length(found.proof) / 4)]
                )
                new += self._admitted(proofs, searches, MOST_PROOFS) or self._admitted(verdict.starts, searches, 0)
            if not new:
                needs = [each for own in local.values() for verdict in own.values() for each in verdict.needs]
                verdicts = {} if leader is None else local[leader] | {NEARER: verdict}
                return replace(found, verdicts=verdicts, needs=[*needs, *verdict.needs])
            given = [*searches, *new]

    def _admitted(
        self, starts: Sequence[LocalSearch], searches: Sequence[LocalSearch], beyond: int
    ) -> list[LocalSearch]:
        """The first that no search has begun at, if the limit allows one more. A piece's first search is free."""
        count = len(searches) - len({each.piece for each in searches} - {None})
        if count >= beyond + (MOST_SEARCHES_FOR_ALL if self.problem.wants_all else MOST_SEARCHES):
            return []
        new = (each for each in starts if all(length(each.start - other.start) > SAME_PLACE for other in searches))
        return [_begun(self.surface, each) for each in islice(new, 1)]

    def _local_checks(self, search: LocalSearch, number: int, lead: Estimate | None) -> dict[str, Verdict]:
        problem, surface, found = self.problem, self.surface.of(search.piece), search.estimate
        if (
            search.progress == "open"
            and found
            and found.is_corner
            and length(search.target - found.solution.v) < AT_HAND
        ):
            # Its confirming run went out with its stencils.
            return {CONFIRMING: Verdict(starts=confirmation.check(surface, search).starts)}
        if search.progress != "converged" or not (found and lead) or not (found is lead or problem.wants_all):
            return {}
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

    def _global_check(self, searches: list[LocalSearch], leader: int | None) -> tuple[Examination, Verdict]:
        problem, surface = self.problem, self.surface
        is_running = any(each.progress == "open" for each in searches)
        if leader is None or (answer := searches[leader].estimate) is None:
            return Examination(searches), rescue.check(surface, searches, self.packer.width)
        proof = None if is_running else nearer.beaten(surface, answer.solution, confirmation.slack_of(surface, answer))
        if answer.solution.radius < AT_HAND:
            verdict = Verdict("passed", "The design point is at the median point, or next to it.")
        elif NEARER in self.vouched:
            verdict = BY_NEIGHBOURS
        elif not (problem.settings.verify or problem.wants_all):
            verdict = Verdict("skipped", "Not looked for, since verify = false.")
        elif is_running and self.packer.width == 1:  # it could neither ride along nor start a search
            verdict = Verdict()
        else:
            sphere = Sphere(surface, answer.solution.v, problem.wants_all)
            verdict = nearer.check(sphere, answer.solution, searches, problem.followed)
        return Examination(searches, leader, proof=proof), verdict


def _begun(surface: Surface, search: LocalSearch) -> LocalSearch:
    """What is already known at its start costs it no round."""
    for number, stencil in enumerate(surface.runs.stencils):
        if length(surface.centre_of(stencil) - search.start) < SAME_PLACE:
            return iteration.iterate(surface, search, [Arrival(search.start, stencil.g, number)])
    if search.boundary or np.isinf(surface.runs.value_at(search.start)):
        return iteration.iterate(surface, search, [Arrival(search.start, surface.runs.value_at(search.start))])
    return search
