"""Provides workers: local ones, somebody else's, those of a Slurm allocation, or jobs of their own."""

from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from reliability_dask.clusters.allocation import spans_allocation, time_left
from reliability_dask.clusters.executors import ExecutorPool
from reliability_dask.clusters.pool import ANYWHERE, Pool
from reliability_dask.clusters.sizes import planned_width
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

__all__ = ["ANYWHERE", "Pool", "open_pool", "planned_width", "time_left"]


def open_pool(
    settings: ClusterSettings, *, executor: Any, scheduler: str | None, supervised: bool, job_dir: Path
) -> Pool:
    """Closing the pool ends what it started, and nothing else."""
    if isinstance(executor, Executor):
        return ExecutorPool(executor, settings.workers)
    if executor is not None or scheduler:
        from reliability_dask.clusters.borrowed import borrow

        return borrow(executor, scheduler, settings)
    from reliability_dask.clusters.own import OwnPool

    if settings.kind != "local" and settings.mode == "jobs":
        from reliability_dask.clusters.worker_jobs import WorkerJobs

        return OwnPool(WorkerJobs(settings, job_dir), dashboard=settings.dashboard)
    from reliability_dask.clusters.worker_processes import AllocationWorkers, LocalWorkers

    supplier = AllocationWorkers(settings) if spans_allocation(settings) else LocalWorkers(settings, supervised)
    return OwnPool(supplier, dashboard=settings.dashboard)
