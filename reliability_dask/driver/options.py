"""What the caller of a run decides, as opposed to the study files."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from reliability_dask.records.errors import InputError
from reliability_dask.records.settings import ClusterSettings
from reliability_dask.study import Study


@dataclass(frozen=True)
class RunOptions:
    workers: int | None = None
    executor: Any = None  # a distributed.Client or a concurrent.futures.Executor
    scheduler: str | None = None
    accept_model_change: bool = False
    retry_failed: bool = False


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
