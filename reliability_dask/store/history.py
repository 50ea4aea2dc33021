"""The `evaluations`, `design_points` and `iterations` groups, which only ever grow."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from reliability_dask.records.arrays import Matrix
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.stored import RunRecord
from reliability_dask.store import entries
from reliability_dask.store.arrays import GrowingArrays
from reliability_dask.store.commit import Commit
from reliability_dask.store.contents import Columns, Unfolded
from reliability_dask.store.draft import CHUNK_ROWS, Draft, text
from reliability_dask.store.entries import EXPRESSION, ITERATION_SCALARS, ITERATION_VECTORS, RUN_COLUMNS
from reliability_dask.store.migration import fingerprints_at
from reliability_dask.store.tables import SideReader, Table, aligned
from reliability_dask.store.values import Row

EVALUATIONS = Table(
    "evaluations", "evaluation", RUN_COLUMNS, {"inputs": "input", "outputs": "output", "behind": "behind_name"}
)
DESIGN_POINTS = Table("design_points", "design_point", {"case_id": ""}, {"quantities": "quantity"})
GROUPS = (EVALUATIONS.group, DESIGN_POINTS.group, "iterations")


class History:
    """Reads the folded rows."""

    def __init__(self, store: Path, commit: Commit, runs: Sequence[RunRecord], fingerprint: str) -> None:
        self._arrays = arrays = GrowingArrays(store, commit)
        self._runs, self._fingerprint = runs, fingerprint
        self.evaluations, self.design_points = EVALUATIONS.length(arrays), DESIGN_POINTS.length(arrays)
        tables = (EVALUATIONS, DESIGN_POINTS)
        self._sides = {side: SideReader(arrays, table, side) for table in tables for side in table.sides}

    def row(self, number: int, side: str) -> Row:
        return self._sides[side].row(number)

    def model_runs(self, names: Sequence[str]) -> Iterator[Columns]:
        for first in range(0, self.evaluations, CHUNK_ROWS):
            rows = slice(first, first + CHUNK_ROWS)
            status = self.column("status", rows)
            if (runs := status != EXPRESSION).any():
                columns = {name: (status if name == "status" else self.column(name, rows))[runs] for name in names}
                yield columns | {"number": first + np.flatnonzero(runs)}

    def expression_rows(self) -> Iterator[tuple[int, str]]:
        for first in range(0, self.evaluations, CHUNK_ROWS):
            status, cases = (self.column(name, slice(first, first + CHUNK_ROWS)) for name in ("status", "case_id"))
            yield from ((first + row, cases[row]) for row in np.flatnonzero(status == EXPRESSION).tolist())

    def column(self, name: str, rows: slice) -> np.ndarray:
        """Also one that was added after the store was written."""
        if f"evaluations/{name}" in self._arrays:
            return self._arrays.read(f"evaluations/{name}", rows)
        if name == "fingerprint":
            return fingerprints_at(self.column("started", rows), self._runs, self._fingerprint)
        blank = RUN_COLUMNS[name]
        return entries.column_of(blank, [blank] * len(range(self.evaluations)[rows]))

    @cached_property
    def _iteration_cases(self) -> np.ndarray:
        return self._arrays.read("iterations/case_id")

    def iterations(self, case: str, variables: Sequence[str]) -> dict[int, Iteration]:
        own = np.flatnonzero(self._iteration_cases == case)
        if not own.size:
            return {}
        positions = {name: i for i, name in enumerate(self._arrays.read("iterations/variable").tolist())}
        columns, span = [positions[name] for name in variables], slice(own[0], own[-1] + 1)
        names = ("number", *ITERATION_SCALARS, *ITERATION_VECTORS)
        parts = {name: self._arrays.read(f"iterations/{name}", span)[own - own[0]] for name in names}
        parts |= {name: parts[name][:, columns] for name in ITERATION_VECTORS}
        return {
            int(number): entries.iteration_from({name: part[row] for name, part in parts.items()})
            for row, number in enumerate(parts["number"])
        }


def append(draft: Draft, before: History | None, new: Unfolded, variables: Sequence[str]) -> None:
    upgrades = before is not None and "evaluations/fingerprint" not in draft
    if before is not None and upgrades:
        for first in range(0, before.evaluations, CHUNK_ROWS):
            fingerprints = before.column("fingerprint", slice(first, first + CHUNK_ROWS))
            draft.append("evaluations/fingerprint", ("evaluation",), fingerprints)
    if new.evaluations or upgrades or before is None:
        EVALUATIONS.append(draft, list(new.evaluations.values()))
    if new.design_points:
        DESIGN_POINTS.append(draft, list(new.design_points.values()))
    if new.iterations or before is None:
        _append_iterations(draft, new.iterations, variables)


def _append_iterations(draft: Draft, new: Mapping[str, Mapping[int, Matrix]], variables: Sequence[str]) -> None:
    draft.set_group("iterations", {})
    width = len(ITERATION_SCALARS) + len(ITERATION_VECTORS) * len(variables)
    rows = np.array([row for own in new.values() for row in own.values()], float).reshape(-1, width)
    parts = entries.split_iteration_rows(rows)
    parts["limit_state"] = parts["limit_state"].astype(np.int64)
    parts["number"] = np.array([number for own in new.values() for number in own], np.int64)
    parts["case_id"] = text(case for case, own in new.items() for _ in own)
    for name, part in parts.items():
        if name in ITERATION_VECTORS:
            part = aligned(draft, "iterations/variable", [(variables, part)])
        draft.append(f"iterations/{name}", ("iteration", "variable")[: part.ndim], part)
