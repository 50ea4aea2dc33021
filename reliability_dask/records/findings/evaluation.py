"""Single runs of the model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, TypeAlias, get_args

from reliability_dask.records.arrays import Matrix, Vector

Value: TypeAlias = float | Vector  # an input or an output: a number, or an array of one dimension
Purpose: TypeAlias = Literal["search", "checks", "curvature", "sensitivities", "sampling"]
PURPOSES: tuple[Purpose, ...] = get_args(Purpose)

FailureKind: TypeAlias = Literal[
    "timeout",
    "crash",  # ended by a signal, such as a segfault
    "exit",  # a command's exit status was not 0, or a Python model called sys.exit
    "exception",
    "not-finite",
    "missing-output",
    "bad-output",  # half-written, or not a number
    "rejected",  # by `require` or `reject`, or by a Dakota driver's FAIL
    "collapse",  # the structure has failed, with no value for g: an answer, and no fault
    "transient",  # by `transient`, such as a licence that was not to be had
    "not-started",  # the infrastructure's fault, such as a full scratch disk
    "cancelled",
    "worker-lost",
]
NOT_THE_MODELS: frozenset[FailureKind] = frozenset({"transient", "not-started", "cancelled", "worker-lost"})

THREAD_COUNTS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMEXPR_NUM_THREADS")

Cancelled: TypeAlias = Callable[[], bool]  # cheap to poll; true once nobody wants the run any more


@dataclass(frozen=True)
class Failure:
    kind: FailureKind
    message: str
    log_tail: str = ""


@dataclass(frozen=True)
class Job:
    """One attempt at one point, as sent to a worker."""

    key: str  # a hash of the inputs, fit for a file name
    inputs: Mapping[str, Value]
    attempt: int  # how many runs of this point are on record
    runs_dir: Path  # absolute; holds the evaluations' folders and completion files
    cores: int = 1
    scratch: str | None = None
    ranks: int = 1  # MPI processes, each with `cores`


@dataclass(frozen=True)
class Attempt:
    """What came of a job: outputs, or a failure."""

    outputs: Mapping[str, Value] | None
    failure: Failure | None
    started: float  # Unix time
    seconds: float
    folder: str | None = None  # relative to the runs folder
    worker: str = ""

    @property
    def collapsed(self) -> bool:
        return self.failure is not None and self.failure.kind == "collapse"

    @property
    def failed(self) -> bool:
        """Whether it says nothing of the structure."""
        return self.failure is not None and not self.collapsed


@dataclass(frozen=True)
class Origin:
    """Why a point is run."""

    case: str  # which is charged for it
    purpose: Purpose = "search"
    behind: Mapping[str, float] = field(default_factory=dict)  # as in Evaluation


@dataclass(frozen=True)
class Evaluation:
    """A recorded attempt. Of several with the same inputs and reader, the last one holds."""

    case: str  # the id of the case that it was made for
    reader: str  # identifies how the outputs were read, so that a changed [model.outputs] is noticed
    inputs: Mapping[str, Value]
    attempt: Attempt
    fingerprint: str = ""  # of the model that made it
    purpose: Purpose = "search"
    imported: bool = False
    behind: Mapping[str, float] = field(default_factory=dict)  # what its derived inputs and fields were made from
    key: str = ""  # as in Job, so that a ledger opens without reading any input; format 1 has none


@dataclass(frozen=True, eq=False)
class ExpressionValues:
    """A whole batch of an expression study. They cost nothing, so they are recorded only to be looked at."""

    case: str
    input_names: tuple[str, ...]
    inputs: Matrix
    output_names: tuple[str, ...]
    outputs: Matrix
