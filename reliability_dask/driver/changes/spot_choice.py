"""Which stored runs a spot check repeats."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from reliability_dask.records.arrays import Matrix
from reliability_dask.records.findings.evaluation import Evaluation
from reliability_dask.store import Store
from reliability_dask.study import Study

MOST_RUNS, MOST_IN_A_SWEEP = 2, 8
POOL = 1000  # runs that are looked at for one choice, which bounds what is read from the store
NEAR = 30  # of those, how many count as near a point


class Spot(NamedTuple):
    case: str  # which is charged for it
    run: Evaluation
    pool: Sequence[Evaluation]  # the runs that it was chosen from


def near_answers(study: Study, store: Store, runs: Sequence[Evaluation], *, may_be_mixed: bool) -> list[Spot]:
    """One near the answer of each of some cases that lie far apart, the most telling first."""
    by_case = defaultdict(list)
    for run in runs:
        by_case[run.case].append(run)
    entries = list({e.id: e for e in study.record.cases if e.id in by_case or store.result(e.id)}.values())
    if entries:
        cases = [entries[row].id for row in _far_apart(scaled([entry.inputs for entry in entries]))]
    else:  # the question has changed, so the runs are those of earlier cases
        latest = list(by_case)[::-1]
        cases = latest[:: -(-len(latest) // MOST_IN_A_SWEEP)]
    inputs, spots, further = {entry.id: entry.inputs for entry in entries}, [], []
    for case in cases:
        pool, result = (by_case.get(case) or runs)[-POOL:], store.result(case) or {}
        answers = [each.get("design_point_x") or {} for each in (result, *(result.get("design_points") or ())[1:2])]
        charged = case if entries else study.record.cases[0].id
        first, *second = (Spot(charged, _nearest(pool, {**inputs.get(case, {}), **x}), pool) for x in answers)
        spots.append(first)
        further += second
    if may_be_mixed:  # then one of these is from before the edit, and the other from after it
        case = spots[0].case
        spots = [Spot(case, runs[0], runs[:POOL]), Spot(case, runs[-1], runs[-POOL:]), *spots]
    return _distinct([*spots, *further])


def among_imported(study: Study, runs: Sequence[Evaluation], counts: Sequence[int]) -> list[Spot]:
    """From each table, the latest first, the run farthest from its middle. Then the one nearest to that."""
    outer, inner = [], []
    for count in reversed(counts):
        runs, table = runs[:-count], runs[-count:]
        if pool := table[:: 1 + len(table) // POOL]:
            distances = np.linalg.norm(scaled([place_of(run) for run in pool]), axis=1)
            outer.append(Spot(study.record.cases[0].id, pool[int(distances.argmax())], pool))
            inner.append(Spot(study.record.cases[0].id, pool[int(distances.argmin())], pool))
    return _distinct([*outer, *inner[:1]])


def place_of(run: Evaluation) -> dict[str, float]:
    return {name: float(v) for name, v in (*run.behind.items(), *run.inputs.items()) if np.ndim(v) == 0}


def scaled(places: Sequence[Mapping[str, float]]) -> Matrix:
    """A row for each, in standard deviations from their mean, in the coordinates that they all have."""
    names = [name for name in places[0] if all(name in place for place in places)]
    table = np.array([[place[name] for name in names] for place in places], float)
    spread = table.std(axis=0)
    return (table - table.mean(axis=0)) / np.where(spread > 1e-12 * np.abs(table).max(axis=0), spread, np.inf)


def _nearest(pool: Sequence[Evaluation], point: Mapping[str, float]) -> Evaluation:
    """Or the latest, with no point to go by. Outputs that are all zero would hide a change of their scale."""
    pool = pool[::-1]
    table = scaled([point, *map(place_of, pool)])
    near = [pool[row] for row in np.argsort(np.linalg.norm(table[1:] - table[0], axis=1), kind="stable")[:NEAR]]
    sizes = [
        max((np.nanmax(np.abs(v), initial=0) for v in (run.attempt.outputs or {}).values()), default=0) for run in near
    ]
    return next((run for run, size in zip(near, sizes, strict=True) if size > 1e-6 * max(sizes)), near[0])


def _far_apart(table: Matrix) -> list[int]:
    """Each row is the farthest from those before it."""
    rows = [int(np.linalg.norm(table, axis=1).argmax())]
    distances = np.full(len(table), np.inf)
    while len(rows) < min(len(table), MOST_IN_A_SWEEP):
        distances = np.minimum(distances, np.linalg.norm(table - table[rows[-1]], axis=1))
        distances[rows] = -1
        rows.append(int(distances.argmax()))
    return rows


def _distinct(spots: Sequence[Spot]) -> list[Spot]:
    return list({id(spot.run): spot for spot in spots}.values())
