"""Finds the solved cases nearest to a new one, for a warm start."""

import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from reliability_dask.core.method import Neighbour
from reliability_dask.records.findings.stored import CaseEntry, StudyRecord
from reliability_dask.records.packing import unpack
from reliability_dask.store import Store

NEIGHBOURS = 12
SPREAD_FIRST = 512
CACHED_VARIABLES = 50_000  # cases times variables, whose memories stay unpacked


class Neighbourhood:
    """The cases of a study, and those that it had before it was edited, placed by their swept values."""

    def __init__(
        self, store: Store, study: StudyRecord, before: StudyRecord | None, model_inputs: Sequence[str] | None
    ) -> None:
        present = {entry.id: entry for entry in study.cases}
        former = [e for e in before.cases if e.id not in present] if before and _alike(before, study) else []
        entries = [*present.values(), *former]
        self._store = store
        self._ids = [entry.id for entry in entries]
        self._positions = {case: position for position, case in enumerate(self._ids)}
        self._places = _places(entries, study.swept)
        if former:  # the edit is one more key, of unknown size
            self._places = np.column_stack([self._places, np.arange(len(entries)) >= len(present)])
        self._models: list[Any] = list(range(len(entries)))  # an expression's values are not shared
        if model_inputs is not None:
            self._models = [_model_of(entry, study.parameters, model_inputs) for entry in present.values()]
            self._models += [_model_of(entry, before.parameters, model_inputs) for entry in former if before]
        self._solved: list[int] = []
        self._is_solved: set[int] = set()
        self._solved_places = np.empty(self._places.shape[::-1])  # a row a key, which is faster to scan
        self._memory = lru_cache(maxsize=max(8 * NEIGHBOURS, CACHED_VARIABLES // len(study.variables)))(
            self._read_memory
        )
        for case in self._ids:
            if (result := store.result(case)) and result["status"] == "converged":
                self.add(case)

    def add(self, case: str) -> None:
        """A case may converge twice: with its crashed samples run again, or with a check added."""
        if (position := self._positions[case]) not in self._is_solved:
            self._solved_places[:, len(self._solved)] = self._places[position]
            self._solved.append(position)
            self._is_solved.add(position)

    def nearest(self, case: str) -> list[str]:
        here = self._positions[case]
        distances = np.square(self._solved_places[:, : len(self._solved)] - self._places[here, :, None]).sum(axis=0)
        close = np.argpartition(distances, NEIGHBOURS)[:NEIGHBOURS] if len(distances) > NEIGHBOURS else None
        ranked = sorted(range(len(distances)) if close is None else close, key=lambda i: (distances[i], -i))
        return [self._ids[there] for there in (self._solved[i] for i in ranked) if self._memory(there) is not None]

    def seen_from(self, case: str, others: Sequence[str]) -> list[Neighbour]:
        here, places, models = self._positions[case], self._places, self._models
        return [
            Neighbour(
                self._ids[there], places[there] - places[here], self._memory(there), models[there] == models[here]
            )
            for there in map(self._positions.__getitem__, others)
        ]

    def _read_memory(self, position: int) -> Any:
        packed = self._store.memory(self._ids[position])
        try:
            return unpack(packed) if packed else None
        except ValueError:  # left by another release: a cold start is slower, and as right
            return None


def coarse_to_fine(entries: Sequence[CaseEntry], swept: Sequence[str]) -> list[str]:
    """An order in which most cases come to lie between solved ones: each is the farthest from all before it."""
    places, order = _places(entries, swept), [0]
    gaps = np.full(len(entries), np.inf)
    while len(order) < min(len(entries), SPREAD_FIRST):
        gaps = np.minimum(gaps, np.square(places - places[order[-1]]).sum(axis=1))
        gaps[order[-1]] = -1.0
        order.append(int(gaps.argmax()))
    rest = np.random.default_rng(0).permutation(np.setdiff1d(np.arange(len(entries)), order))
    return [entries[position].id for position in (*order, *rest)]


def _alike(before: StudyRecord, now: StudyRecord) -> bool:
    """Whether only numbers were edited."""
    same_text = all(getattr(before, name) == getattr(now, name) for name in ("method", "search", "model"))
    same_names = all(list(getattr(before, name)) == list(getattr(now, name)) for name in ("variables", "swept"))
    same_limit_states = list(before.limit_states.items()) == list(now.limit_states.items())
    return same_text and same_names and same_limit_states and _numbers(before) != _numbers(now)


def _numbers(study: StudyRecord) -> str:
    """If these are as they were, only the reading of runs was edited, and a cold start retraces the known runs."""
    given = study.variables, study.correlation, study.copulas, study.parameters, study.derived, study.settings
    return json.dumps([*given, study.target_beta, [entry.inputs for entry in study.cases]], default=dict)


def _places(entries: Sequence[CaseEntry], swept: Sequence[str]) -> np.ndarray:
    values = np.array([[entry.inputs.get(key, np.nan) for key in swept] for entry in entries], float)
    values = np.nan_to_num(values.reshape(len(entries), len(swept)), posinf=0.0, neginf=0.0)
    ranges = np.ptp(values, axis=0)
    return values / np.where(ranges > 0, ranges, 1.0)


def _model_of(entry: CaseEntry, parameters: Mapping[str, float], model_inputs: Sequence[str]) -> tuple[float, ...]:
    return tuple(entry.inputs.get(name, parameters[name]) for name in model_inputs if name in parameters)
