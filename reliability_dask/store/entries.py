"""Entries: what the journal and the `state` array hold. Each is the MessagePack pair [kind, fields].

Fields go by name, and unknown ones are ignored, so a release may add one without a new format version.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np

from reliability_dask.records.arrays import Matrix
from reliability_dask.records.findings.evaluation import Attempt, Evaluation, Failure
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.run_table import SUCCEEDED
from reliability_dask.records.findings.stored import CaseEntry, StudyRecord
from reliability_dask.records.packing import pack
from reliability_dask.store.values import packed

T = TypeVar("T")

Kind: TypeAlias = Literal["study", "run", "case", "counts", "evaluation", "expression", "step", "result"]
Fields: TypeAlias = dict[str, Any]

COUNTS = ("evaluations", "failed_evaluations")  # all that a "counts" entry changes of a case

EXPRESSION = "expression"  # the status of an expression's values
ANSWERS = (SUCCEEDED, "collapse")

# What describes a model run besides its values, each with the blank that also gives its type.
RUN_COLUMNS: dict[str, Any] = {
    **dict.fromkeys(("case_id", "status", "message", "log_tail", "folder", "worker", "reader"), ""),
    **dict.fromkeys(("fingerprint", "purpose", "key"), ""),
    **dict.fromkeys(("started", "seconds"), math.nan),
    "imported": False,
}

# An iteration is one row of floats: these scalars, then each of these vectors.
ITERATION_SCALARS = ("limit_state", "g", "beta", "change_u", "change_beta", "change_gradient")
ITERATION_VECTORS = ("u", "x", "gradient", "alpha")


def entry(kind: Kind, fields: object) -> bytes:
    return pack((kind, fields), exact=False)


def build(cls: type[T], fields: Fields, **replaced: Any) -> T:
    """The dataclass `cls`, from those of `fields` that it has."""
    known = cls.__dataclass_fields__  # type: ignore[attr-defined]
    return cls(**{name: value for name, value in fields.items() if name in known} | replaced)


def study_from(fields: Fields) -> StudyRecord:
    return build(
        StudyRecord,
        fields,
        correlation=tuple(map(tuple, fields["correlation"])),
        swept=tuple(fields["swept"]),
        grid=tuple(fields["grid"]),
        cases=tuple(build(CaseEntry, case) for case in fields["cases"]),
    )


def evaluation_fields(evaluation: Evaluation) -> Fields:
    attempt = vars(evaluation.attempt) | {"outputs": packed(evaluation.attempt.outputs)}
    values = {"inputs": packed(evaluation.inputs), "behind": packed(evaluation.behind)}
    return vars(evaluation) | values | {"attempt": attempt}


def run_columns(fields: Fields) -> Fields:
    """An "evaluation" entry's row, without its values."""
    failure = fields["attempt"]["failure"] or {"kind": SUCCEEDED}
    known = fields | fields["attempt"] | failure | {"case_id": fields["case"], "status": failure["kind"]}
    return {name: blank if known.get(name) is None else known[name] for name, blank in RUN_COLUMNS.items()}


def evaluation_from(row: Mapping[str, Any], inputs: Any, outputs: Any, behind: Any) -> Evaluation:
    failure = None if row["status"] == SUCCEEDED else Failure(row["status"], row["message"], row["log_tail"])
    where = row["folder"] or None, row["worker"]
    attempt = Attempt(None if failure else outputs, failure, row["started"], row["seconds"], *where)
    purpose: Any = row["purpose"] or "search"
    origin = row["fingerprint"], purpose, row["imported"]
    return Evaluation(row["case_id"], row["reader"], inputs, attempt, *origin, behind, row["key"])


def column_of(blank: Any, values: Sequence[Any]) -> np.ndarray:
    return np.array(values, object if isinstance(blank, str) else type(blank))


@lru_cache(maxsize=16)
def positions(names: tuple[str, ...]) -> Mapping[str, int]:
    return {name: position for position, name in enumerate(names)}


def matrix_fields(matrix: Matrix) -> Fields:
    return {"shape": matrix.shape, "data": np.asarray(matrix, "<f8").tobytes()}


def matrix_from(fields: Fields) -> Matrix:
    return np.frombuffer(fields["data"], "<f8").reshape(fields["shape"])


def iteration_rows(iterations: Sequence[Iteration], variables: int) -> Matrix:
    scalars = len(ITERATION_SCALARS)
    rows = np.empty((len(iterations), scalars + len(ITERATION_VECTORS) * variables))
    for row, iteration in zip(rows, iterations, strict=True):
        row[:scalars] = [getattr(iteration, name) for name in ITERATION_SCALARS]
        row[scalars:] = np.concatenate([getattr(iteration, name) for name in ITERATION_VECTORS])
    return rows


def split_iteration_rows(rows: Matrix) -> dict[str, np.ndarray]:
    """Each field's part of the rows, or of a single row."""
    scalars = {name: rows[..., index] for index, name in enumerate(ITERATION_SCALARS)}
    vectors = np.split(rows[..., len(scalars) :], len(ITERATION_VECTORS), axis=-1)
    return scalars | dict(zip(ITERATION_VECTORS, vectors, strict=True))


def iteration_from(parts: Mapping[str, Any]) -> Iteration:
    fields: Fields = {name: float(parts[name]) for name in ITERATION_SCALARS}
    fields |= {name: np.array(parts[name]) for name in ITERATION_VECTORS}
    return build(Iteration, fields, limit_state=int(parts["limit_state"]))
