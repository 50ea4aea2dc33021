"""Putting the leading answer to the checks. A refutation is the only way in which a further search starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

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
from reliability_dask.methods.search.local import LocalSearch
from reliability_dask.methods.search.requests import Arrival, Packer, RunRequest

SADDLE, NEARER, NOISE, CONFIRMING = "saddle", "nearer design point", "noise", "confirming run"
MOST_SEARCHES, MOST_SEARCHES_FOR_ALL = 12, 40
MOST_PROOFS = 8  # further searches from runs that prove the answer false
BY_NEIGHBOURS = Verdict("passed", "Not repeated here: it found nothing in the sweep's cases on every side of this one.")


@dataclass
class Examination:
    searches: list[LocalSearch]
    leader: int | None = None
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # on the leader
    needs: list[RunRequest] = field(default_factory=list)
    is_beaten: bool = False  # a run proves the leader false


def examine(
    problem: Problem, surface: Surface, searches: Sequence[LocalSearch], packer: Packer, vouched: Sequence[str]
) -> Examination:
    searches = list(searches)
    while True:
        found = Examination(ranking.pruned(surface, searches, problem.wants_all))
        searches, found.leader = found.searches, ranking.leader(surface, found.searches)
        lead = None if found.leader is None else searches[found.leader].estimate
        if pieces := screening.starts(surface, lead and lead.solution, searches):
            searches += [_begun(surface, each) for each in pieces]
            continue
        own = len(searches) - max(0, len({each.piece for each in searches}) - 1)  # a piece's first search is free
        running = sum(each.progress == "open" for each in searches)
        has_room = running < max(1, packer.width // packer.cost(FORWARD))
        most = MOST_SEARCHES_FOR_ALL if problem.wants_all else MOST_SEARCHES
        proofs, starts = _refutations(problem, surface, found, packer, vouched, has_room=has_room)
        candidates = [*proofs[: most + MOST_PROOFS > own and None], *(starts if own < most else ())]
        new = next(
            (each for each in candidates if all(length(each.start - other.start) > SAME_PLACE for other in searches)),
            None,
        )
        if new is not None and (has_room or (proofs and not found.is_beaten)):
            searches.append(_begun(surface, new))
        elif found.leader is None or searches[found.leader].is_alive:
            return found


def _refutations(
    problem: Problem, surface: Surface, found: Examination, packer: Packer, vouched: Sequence[str], *, has_room: bool
) -> tuple[list[LocalSearch], list[LocalSearch]]:
    """Starts from what proves the leader false, and from what only promises better. `found` takes the verdicts."""
    searches, proofs = found.searches, []
    is_running = any(each.progress == "open" for each in searches)
    if found.leader is None:
        best = [] if (run := surface.best_run()) is None else [surface.runs.v[run]]
        best = [
            v for v in best if all(ranking.is_hopeless(surface, each, length(v)) for each in searches if each.is_alive)
        ]
        verdict = Verdict() if is_running else rescue.check(surface, searches, packer.width)
        found.needs += verdict.needs
        return [], [*(LocalSearch(v, v) for v in best if len(searches) < 2 * rescue.MOST_BLIND), *verdict.starts]
    answer = searches[found.leader].estimate
    assert answer is not None
    for number in ranking.ranked(surface, searches):
        search, starts = searches[number], []
        if search.progress == "converged" and (number == found.leader or problem.wants_all):
            verdicts = _local_checks(problem, surface.of(search.piece), search, number, packer, vouched)
            found.needs += [request for verdict in verdicts.values() for request in verdict.needs]
            found.verdicts = verdicts if number == found.leader else found.verdicts
            starts = [start for verdict in verdicts.values() for start in verdict.starts]
        elif (
            search.progress == "open" and search.estimate and search.estimate.is_corner
        ):  # its run went with its stencils
            starts = list(confirmation.check(surface.of(search.piece), search).starts)
        if starts:
            searches[number] = replace(search, progress="refuted")
            proofs += starts
    if (
        not is_running
        and (v := nearer.beaten(surface, answer.solution, confirmation.slack_of(surface, answer))) is not None
    ):
        found.is_beaten = True
        proofs.append(LocalSearch(v, v, max(1.0, length(v)) / 2))
    if answer.solution.radius < AT_HAND:
        verdict = Verdict("passed", "The design point is at the median point, or next to it.")
    elif NEARER in vouched:
        verdict = BY_NEIGHBOURS
    elif not (problem.settings.verify or problem.wants_all):
        verdict = Verdict("skipped", "Not looked for, since verify = false.")
    elif is_running and packer.width == 1:
        verdict = Verdict()
    else:
        verdict = nearer.check(
            Sphere(surface, answer.solution.v, problem.wants_all), answer.solution, searches, problem.followed
        )
    found.verdicts[NEARER] = verdict
    found.needs += verdict.needs
    return proofs, list(verdict.starts)


def _local_checks(
    problem: Problem, surface: Surface, search: LocalSearch, number: int, packer: Packer, vouched: Sequence[str]
) -> dict[str, Verdict]:
    assert search.estimate is not None
    verdicts = {CONFIRMING: confirmation.check(surface, search)}
    if problem.wants_hessian and (hessian := curvature.wanted(surface, search.estimate, number)):
        verdicts[SADDLE] = Verdict(needs=hessian)
    else:
        verdicts[SADDLE] = saddle.check(surface, search.estimate, packer, number)
        verdicts[SADDLE] = BY_NEIGHBOURS if SADDLE in vouched and verdicts[SADDLE].needs else verdicts[SADDLE]
    verdicts[NOISE] = noise.check(surface, search.estimate)
    if verdicts[CONFIRMING].needs and not problem.wants_hessian:  # that run may be all that the noise check needs
        verdicts[NOISE] = replace(verdicts[NOISE], needs=())
    return verdicts


def _begun(surface: Surface, search: LocalSearch) -> LocalSearch:
    """What is already known at its start costs it no round."""
    for number, stencil in enumerate(surface.runs.stencils):
        if length(surface.centre_of(stencil) - search.start) < SAME_PLACE:
            return iteration.iterate(surface, search, [Arrival(search.start, stencil.g, number)])
    if search.boundary or np.isinf(surface.runs.value_at(search.start)):
        return iteration.iterate(surface, search, [Arrival(search.start, surface.runs.value_at(search.start))])
    return search
