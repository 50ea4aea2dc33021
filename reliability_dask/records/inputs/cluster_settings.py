"""The [cluster] table once validated."""

from dataclasses import dataclass
from typing import Literal

# Set in a worker that shares its Slurm job with others.
SHARED_JOB = "RELIABILITY_DASK_SHARED_JOB"


@dataclass(frozen=True)
class ClusterSettings:
    kind: Literal["local", "slurm", "pbs", "sge", "lsf"] = "local"
    mode: Literal["allocation", "jobs"] = "allocation"
    workers: int | None = None  # evaluations at once
    cores: int = 1  # for each process of an evaluation
    memory: int | None = None  # bytes, for the solver of one evaluation
    walltime: float | None = None  # seconds, for one job
    queue: str | None = None
    account: str | None = None
    setup: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    interface: str | None = None
    scratch: str | None = None  # node-local folder for evaluations; environment variables expand on the node
    max_jobs: int = 100  # how many times a submitted study may be queued
    ranks: int = 1  # the MPI processes of one evaluation
    max_outage: float | None = None  # seconds for which an outage is waited out
    dashboard: bool = False

    @property
    def slot_cores(self) -> int:
        """All that one evaluation takes."""
        return self.ranks * self.cores
