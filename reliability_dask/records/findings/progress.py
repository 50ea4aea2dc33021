"""How a run is going, for the terminal and for `status`."""

from collections.abc import Sequence
from dataclasses import dataclass

from reliability_dask.records.methods.sampling import EstimateSoFar


@dataclass(frozen=True)
class ActiveCase:
    study: str
    label: str
    purpose: str  # of the batch that it waits for
    iterations: int
    beta: float | None  # an estimate, not a result
    g: float | None
    batch_size: int
    batch_done: int
    sampled: EstimateSoFar | None = None


@dataclass(frozen=True)
class Progress:
    cases: int
    converged: int
    failed: int  # ended in any other way
    running: int  # cases under way
    active: Sequence[ActiveCase]  # the first few of them
    evaluations: int  # made since this driver started
    failed_evaluations: int
    busy: int  # slots
    slots: int
    elapsed: float
    run_seconds: float | None  # how long a model run typically takes
