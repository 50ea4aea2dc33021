"""The `evaluations` and `iterations` groups, which only ever grow."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from reliability_dask.records.arrays import Matrix
from reliability_dask.records.evaluation import Attempt, Evaluation, Failure
from reliability_dask.records.steps import Iteration
from reliability_dask.records.stored import Timeline
from reliability_dask.store import entries
from reliability_dask.store.arrays import CHUNK_ROWS, Arrays, text
from reliability_dask.store.entries import ITERATION_SCALARS, ITERATION_VECTORS, Fields, Kind

SUCCEEDED, EXPRESSION = "ok", "expression"  # statuses, beside the kinds of failure
_TEXTS = ("case_id", "status", "message", "log_tail", "folder", "worker", "reader")
_TIMES = ("started", "seconds")

Block = tuple[Sequence[str], Matrix]  # columns' names, and some rows


class History:
    """Reads the folded rows."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays

    def evaluations(self) -> Iterator[Evaluation]:
        read = self._arrays.read
        inputs, outputs = read("evaluations/input").tolist(), read("evaluations/output").tolist()
        for first in range(0, self._arrays.shape("evaluations/status")[0], CHUNK_ROWS):
            rows = slice(first, first + CHUNK_ROWS)
            runs = read("evaluations/status", rows) != EXPRESSION
            if not runs.any():
                continue
            names = (*_TEXTS, *_TIMES, "inputs", "outputs")
            for values in zip(*(read(f"evaluations/{name}", rows)[runs].tolist() for name in names), strict=True):
                yield _evaluation(dict(zip(names, values, strict=True)), inputs, outputs)

    def timeline(self) -> Timeline:
        status, started, seconds = (self._arrays.read(f"evaluations/{name}") for name in ("status", *_TIMES))
        runs = status != EXPRESSION
        return Timeline(started[runs], seconds[runs], status[runs] != SUCCEEDED)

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


def _evaluation(row: Fields, inputs: Sequence[str], outputs: Sequence[str]) -> Evaluation:
    def present(names: Sequence[str], values: Sequence[float]) -> dict[str, float]:
        return {name: value for name, value in zip(names, values, strict=True) if value == value}

    failure = None if row["status"] == SUCCEEDED else Failure(row["status"], row["message"], row["log_tail"])
    values = None if failure else present(outputs, row["outputs"])
    attempt = Attempt(values, failure, row["started"], row["seconds"], row["folder"] or None, row["worker"])
    return Evaluation(row["case_id"], row["reader"], present(inputs, row["inputs"]), attempt)


def append_evaluations(arrays: Arrays, new: Sequence[tuple[Kind, Fields]]) -> None:
    if not new and "evaluations" in arrays.commit.nodes:
        return
    arrays.set_group("evaluations", {})
    described = [_run_row(fields) if kind == "evaluation" else _expression_rows(fields) for kind, fields in new]
    counts = [len(inputs[1]) for _, inputs, _ in described]
    for name in (*_TEXTS, *_TIMES):
        blank, dtype = ("", object) if name in _TEXTS else (np.nan, float)
        column = np.array([row.get(name, blank) for row, _, _ in described], dtype)
        arrays.append(f"evaluations/{name}", ("evaluation",), np.repeat(column, counts))
    for side, name in ((1, "input"), (2, "output")):
        table = _aligned(arrays, f"evaluations/{name}", [blocks[side] for blocks in described])  # type: ignore[misc]
        arrays.append(f"evaluations/{name}s", ("evaluation", name), table)


def _run_row(fields: Fields) -> tuple[Fields, Block, Block]:
    def block(values: Mapping[str, float]) -> Block:
        return tuple(values), np.array([list(values.values())], float)

    attempt, failure = fields["attempt"], fields["attempt"]["failure"] or {"kind": SUCCEEDED}
    row = attempt | failure | {"case_id": fields["case"], "reader": fields["reader"], "status": failure["kind"]}
    return row | {"folder": attempt["folder"] or ""}, block(fields["inputs"]), block(attempt["outputs"] or {})


def _expression_rows(fields: Fields) -> tuple[Fields, Block, Block]:
    inputs, outputs = (
        (fields[f"{side}_names"], entries.matrix_from(fields[f"{side}s"])) for side in ("input", "output")
    )
    return {"case_id": fields["case"], "status": EXPRESSION}, inputs, outputs


def append_iterations(arrays: Arrays, new: Mapping[str, Mapping[int, Matrix]], variables: Sequence[str]) -> None:
    if not new and "iterations" in arrays.commit.nodes:
        return
    arrays.set_group("iterations", {})
    width = len(ITERATION_SCALARS) + len(ITERATION_VECTORS) * len(variables)
    rows = np.array([row for own in new.values() for row in own.values()], float).reshape(-1, width)
    parts = entries.split_iteration_rows(rows)
    parts["limit_state"] = parts["limit_state"].astype(np.int64)
    parts["number"] = np.array([number for own in new.values() for number in own], np.int64)
    parts["case_id"] = text(case for case, own in new.items() for _ in own)
    for name, part in parts.items():
        if name in ITERATION_VECTORS:
            part = _aligned(arrays, "iterations/variable", [(variables, part)])
        arrays.append(f"iterations/{name}", ("iteration", "variable")[: part.ndim], part)


def _aligned(arrays: Arrays, coordinate: str, blocks: Iterable[Block]) -> Matrix:
    """The blocks' rows under the stored names, which grow by any that are new."""
    blocks = list(blocks)
    known = arrays.read(coordinate).tolist() if coordinate in arrays.commit.nodes else []
    names = dict.fromkeys([*known, *(name for own in dict.fromkeys(tuple(n) for n, _ in blocks) for name in own)])
    if len(names) > len(known) or not known:
        arrays.append(coordinate, (coordinate.split("/")[1],), text(list(names)[len(known) :]))
    positions = {name: i for i, name in enumerate(names)}
    table, first = np.full((sum(len(values) for _, values in blocks), len(names)), np.nan), 0
    for own, values in blocks:
        table[first : first + len(values), [positions[name] for name in own]] = values
        first += len(values)
    return table
