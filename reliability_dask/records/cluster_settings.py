"""The [cluster] table once validated."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class ClusterSettings:
    kind: Literal["local", "slurm", "pbs", "sge", "lsf"] = "local"
    mode: Literal["allocation", "jobs"] = "allocation"
    workers: int | None = None  # evaluations at once
    cores: int = 1  # for one evaluation
    memory: int | None = None  # bytes, for one evaluation
    walltime: float | None = None  # seconds, for one job
    queue: str | None = None
    account: str | None = None
    setup: tuple[str, ...] = ()
    directives: tuple[str, ...] = ()
    interface: str | None = None
    scratch: str | None = None  # node-local folder for evaluations; environment variables expand on the node
    max_jobs: int = 100  # how many times a submitted study may be queued
