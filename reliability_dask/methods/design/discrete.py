"""Sizes that come from choices: the best of them on the local models, and the others that have to be ruled out."""

import heapq
import itertools
import math

import numpy as np

from reliability_dask.methods.design.sizes import SNAP, Sizes
from reliability_dask.methods.design.subproblem import Solution, Subproblem
from reliability_dask.records.arrays import Matrix, Vector

MOST_BRANCHES = 200  # each is a subproblem
MOST_LISTED = 200_000  # combinations of choices: beyond, only the neighbours of a design are looked at


def branch_and_bound(sizes: Sizes, subproblem: Subproblem, t: Vector, low: Vector, high: Vector) -> Solution:
    """It dives to a first choice, and then takes the most promising branch first. The box has to hold a choice."""
    order = itertools.count()
    waiting: list[tuple[tuple[float, float], int, Solution, Vector, Vector]] = []
    best: Solution | None = None
    node: tuple[Solution, Vector, Vector] | None = (subproblem.solve(t, low, high), low, high)
    while node is not None:
        solution, low, high = node
        halves = [(subproblem.solve(solution.t, *box), *box) for box in _halves(sizes, solution.t, low, high)]
        if not halves and (best is None or _rank(solution) < _rank(best)):
            best = solution
        halves.sort(key=lambda half: _rank(half[0]))
        node = halves.pop(0) if halves and best is None else None
        for half in halves:
            heapq.heappush(waiting, (_rank(half[0]), next(order), *half))
        if best is not None and waiting and waiting[0][0] < _rank(best) and next(order) < 2 * MOST_BRANCHES:
            node = heapq.heappop(waiting)[2:]
    assert best is not None
    return best


def _rank(solution: Solution) -> tuple[float, float]:
    return solution.shortfall, solution.cost


def _halves(sizes: Sizes, t: Vector, low: Vector, high: Vector) -> list[tuple[Vector, Vector]]:
    """The box, cut at the size that is farthest from any choice. None once every size is on one."""
    gaps = np.array(
        [np.abs(places - own).min(initial=np.inf) for places, own in zip(sizes.choice_positions, t, strict=True)]
    )
    gaps[~sizes.discrete] = 0.0
    axis = int(gaps.argmax())
    if gaps[axis] < 10 * SNAP:
        return []
    places, is_cut = sizes.choice_positions[axis], np.arange(len(t)) == axis
    below, above = places[places < t[axis]].max(), places[places > t[axis]].min()
    return [(low, np.where(is_cut, below, high)), (np.where(is_cut, above, low), high)]


def widened(sizes: Sizes, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """The box, out to the next choices."""
    low, high = low.copy(), high.copy()
    for i in np.flatnonzero(sizes.discrete):
        places = sizes.choice_positions[i]
        low[i] = places[places <= low[i] + SNAP].max(initial=places[0])
        high[i] = places[places >= high[i] - SNAP].min(initial=places[-1])
    return low, high


def is_listable(sizes: Sizes) -> bool:
    return math.prod(map(len, sizes.choices)) <= MOST_LISTED


def combinations(sizes: Sizes, around: Vector) -> Matrix:
    """All of them, with one size in the order written. Of too many, those that differ by a step in one or two sizes."""
    if is_listable(sizes):
        written = (list(dict.fromkeys(sizes.case.analysis.choices_of(name))) for name in sizes.names)
        return np.column_stack([grid.ravel() for grid in np.meshgrid(*written, indexing="ij")])
    places = [int(np.searchsorted(choices, value)) for choices, value in zip(sizes.choices, around, strict=True)]
    steps = np.vstack([np.zeros(sizes.count, int), np.eye(sizes.count, dtype=int), -np.eye(sizes.count, dtype=int)])
    moved = np.clip(places + (steps[:, None] + steps).reshape(-1, sizes.count), 0, [len(c) - 1 for c in sizes.choices])
    return np.column_stack(
        [choices[own] for choices, own in zip(sizes.choices, np.unique(moved, axis=0).T, strict=True)]
    )


def first_listed(sizes: Sizes, least_safe: Vector, slope: float) -> Vector:
    """Of one size's choices, the first that lies on the safe side of this one."""
    listed = sizes.case.analysis.choices_of(sizes.names[0])
    return np.array([next((each for each in listed if (each - least_safe[0]) * slope >= 0), least_safe[0])], float)


def ends(sizes: Sizes) -> list[Vector]:
    """The first and the last of one size's choices."""
    listed = sizes.case.analysis.choices_of(sizes.names[0])
    return [np.array([listed[0]], float), np.array([listed[-1]], float)]
