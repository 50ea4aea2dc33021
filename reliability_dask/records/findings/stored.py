"""What a store holds besides evaluations, and what its readers get."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from reliability_dask.records.arrays import Mask, Vector
from reliability_dask.records.findings.evaluation import Evaluation, Value
from reliability_dask.records.findings.iteration import Iteration
from reliability_dask.records.findings.result import CaseResult, Check
from reliability_dask.records.findings.variables import CopulaSummary, VariableSummary

IMPORTED = "imported"  # in place of a case's id, for runs that were made elsewhere
MOST_LISTED = 5000  # of a fit's values, a field's points or a table's cases, that a report prints


class FileCopy(NamedTuple):
    content: bytes
    mode: int  # its permissions


@dataclass(frozen=True)
class CaseEntry:
    """A row of the study. Rows with the same resolved problem share an id."""

    id: str
    label: str
    inputs: Mapping[str, float] = field(default_factory=dict)  # swept key: value
    cells: Mapping[str, str | float | None] = field(default_factory=dict)  # the user's table row, by its own headers
    variables: Mapping[str, VariableSummary] = field(default_factory=dict)  # only those that the sweep changes


@dataclass(frozen=True)
class StudyRecord:
    """The study as last run: enough to show its results without the study file."""

    name: str
    description: str
    method: str
    search: str
    target_beta: float | None
    variables: Mapping[str, VariableSummary]  # in file order
    correlation: Sequence[tuple[str, str, float]]
    correlation_kind: str
    parameters: Mapping[str, float]
    model: str  # in a line: the expression, the function or the command
    limit_states: Mapping[str, str]  # name: expression
    fingerprint: str  # empty for an expression
    fingerprint_parts: Mapping[str, str]  # what it covers: its hash, so that a change can be named
    swept: Sequence[str]  # table columns first, then grid keys
    grid: Sequence[str]
    cases: Sequence[CaseEntry]
    table: str | None = None  # the case table's absolute path, so that no export overwrites it
    settings: Mapping[str, str] = field(default_factory=dict)  # the [analysis] keys as written, for the report
    report: Mapping[str, Any] = field(default_factory=dict)  # the [report] table
    figure: str = ""  # that of [report], as a data URI
    listings: Mapping[str, str] = field(default_factory=dict)  # the text of the files that [report] lists
    written: str = ""  # the study as it was given, in JSON
    sampling: Mapping[str, Any] = field(default_factory=dict)  # its settings, with the defaults filled in
    derived: Mapping[str, str] = field(default_factory=dict)  # name: expression
    copulas: Sequence[CopulaSummary] = ()
    assessment: Mapping[str, str] = field(default_factory=dict)  # its time and evidence in words, if it has any
    file: str | None = None  # the study file, relative to Snapshot.study_copy
    file_sha256: str | None = None
    reading: str | None = None  # how Evaluation.reader begins for a run that was read as this study reads
    warnings: Sequence[str] = ()  # about the study as it is written, which every result shows
    standing_warnings: Sequence[str] = ()  # about the stored runs, so they hold for every later result
    reads: Sequence[str] = ()  # its files and folders, absolute and from the store, so that no export overwrites one
    spot_check: Check | None = None  # the latest
    repeats: Mapping[str, int] = field(default_factory=dict)  # by case id, the runs of all spot checks

    @property
    def tables(self) -> dict[str, Any]:
        """Those of the study as it was given. A store of format 1 or 2 has none."""
        return json.loads(self.written or "{}")


@dataclass(frozen=True)
class Checkpoint:
    """Where an unfinished case stands. It replaces the case's earlier checkpoint and result."""

    case: str
    iterations: int  # rows on record so far; a smaller count than before drops the later rows
    rounds: int
    reused: int
    beta: float | None  # the latest estimate, for `status` alone
    transcript: Sequence[bytes] = ()  # a turn each, opaque to the store


@dataclass(frozen=True)
class RunRecord:
    """One start of a driver on the store."""

    started: float  # Unix time
    host: str
    workers: int
    cores: int
    fingerprint: str
    versions: Mapping[str, str]
    job: str | None = None


@dataclass(frozen=True, eq=False)
class Timeline:
    """When each model run took place. Imported ones are not among them."""

    started: Vector
    seconds: Vector
    failed: Mask


def _no_arrays(case: str) -> Mapping[str, Vector]:
    return {}


@dataclass(frozen=True)
class Snapshot:
    """A study's results at one moment, from a finished or a running store."""

    study: StudyRecord
    results: Sequence[CaseResult]  # one for each of study.cases, with study, case and inputs; "pending" if unfinished
    estimates: Mapping[str, float | None]  # by case id, for cases under way: β so far
    runs: Sequence[RunRecord]
    iterations: Callable[[str], Sequence[Iteration]]  # by case id, read on demand
    timeline: Callable[[], Timeline]
    path: Path | None = None  # the store, which results' folders are relative to; None for one in memory
    arrays: Callable[[str], Mapping[str, Vector]] = _no_arrays  # by case id: the long ones at the design point
    evaluations: Callable[[], Iterable[Evaluation]] = tuple  # every model run, oldest first, read on demand
    expression_values: Callable[[], Iterable[tuple[str, Mapping[str, Value], Mapping[str, Value]]]] = (
        tuple  # case, x, g
    )
    imported: int = 0  # how many of the runs
    study_copy: Path | None = None  # the folder with the study's files as they were last run
    sweep: Sequence[CaseEntry] = ()  # all of the study's cases, where this is the snapshot of one of them
