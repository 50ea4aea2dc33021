"""Single runs of the model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

from reliability_dask.records.arrays import Matrix

FailureKind: TypeAlias = Literal[
    "timeout",
    "crash",  # ended by a signal, such as a segfault
    "exit",  # a command's exit status was not 0, or a Python model called sys.exit
    "exception",
    "not-finite",
    "missing-output",
    "bad-output",  # half-written, or not a number
    "rejected",  # by `require` or `reject`, or by a Dakota driver's FAIL
    "not-started",  # the infrastructure's fault, such as a full scratch disk
    "cancelled",
    "worker-lost",
]
NOT_THE_MODELS: frozenset[FailureKind] = frozenset({"not-started", "cancelled", "worker-lost"})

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
    inputs: Mapping[str, float]
    attempt: int  # how many runs of this point are on record
    runs_dir: Path  # absolute; holds the evaluations' folders and completion files
    cores: int = 1
    scratch: str | None = None


@dataclass(frozen=True)
class Attempt:
    """What came of a job: outputs, or a failure."""

    outputs: Mapping[str, float] | None
    failure: Failure | None
    started: float  # Unix time
    seconds: float
    folder: str | None = None  # relative to the runs folder
    worker: str = ""


@dataclass(frozen=True)
class Evaluation:
    """A recorded attempt. Of several with the same inputs and reader, the last one holds."""

    case: str  # the id of the case that it was made for
    reader: str  # identifies how the outputs were read, so that a changed [model.outputs] is noticed
    inputs: Mapping[str, float]
    attempt: Attempt


@dataclass(frozen=True, eq=False)
class ExpressionValues:
    """A whole batch of an expression study. They cost nothing, so they are recorded only to be looked at."""

    case: str
    input_names: tuple[str, ...]
    inputs: Matrix
    output_names: tuple[str, ...]
    outputs: Matrix
