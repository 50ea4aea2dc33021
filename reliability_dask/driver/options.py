"""What the caller of a run decides, as opposed to the study files."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from reliability_dask.clusters.allocation import cpus_by_node, spans_allocation
from reliability_dask.clusters.sizes import local_width
from reliability_dask.records.errors import InputError
from reliability_dask.records.inputs.cluster_settings import ClusterSettings
from reliability_dask.study import Study

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunOptions:
    workers: int | None = None
    executor: Any = None  # a distributed.Client or a concurrent.futures.Executor
    scheduler: str | None = None
    accept_model_change: bool = False
    retry_failed: bool = False
    in_chain: bool = False  # started by a batch system and not by hand, so an earlier `stop` still holds

    @property
    def borrows_workers(self) -> bool:
        return self.executor is not None or bool(self.scheduler)


def shared_cluster(studies: Sequence[Study], workers: int | None) -> ClusterSettings:
    """The one cluster for these studies: the tightest cap on workers, and room for the largest evaluation."""
    stating = [study for study in studies if study.cluster != ClusterSettings()]
    if not stating:
        return ClusterSettings(workers=workers)
    first = stating[0]
    for study in stating[1:]:
        for key in (field.name for field in fields(ClusterSettings) if field.name not in ("workers", "cores")):
            if getattr(study.cluster, key) != getattr(first.cluster, key):
                raise InputError(
                    f"{study.path}: cluster.{key} differs from that of {first.path}. Studies that run together "
                    "share one cluster: give them the same [cluster] table, or run them one at a time."
                )
    caps = [study.cluster.workers for study in stating if study.cluster.workers]
    cores = max(study.cluster.cores for study in stating)
    return replace(first.cluster, workers=workers or min(caps, default=None), cores=cores)


def runs_here_alone(settings: ClusterSettings, options: RunOptions) -> bool:
    """Whether a program that this machine lacks is bad input. Among several nodes, it may be this one that is sick."""
    has_worker_jobs = settings.kind != "local" and settings.mode == "jobs"
    return not (options.borrows_workers or has_worker_jobs) and len(cpus_by_node()) <= 1


def cluster_here(studies: Sequence[Study], options: RunOptions) -> ClusterSettings:
    """A study written for an allocation can be tried outside one, on no more workers than this machine has room for."""
    settings = shared_cluster(studies, options.workers)
    if settings.kind == "local" or settings.mode == "jobs" or options.borrows_workers or spans_allocation(settings):
        return settings
    log.info("This is no Slurm job, so the workers run on this machine. `submit` sends the study to the cluster.")
    room = local_width(settings)
    return replace(settings, workers=options.workers or min(settings.workers or room, room), scratch=None)
