"""How many evaluations run at once."""

import math
import os
from contextlib import suppress
from pathlib import Path

from reliability_dask.clusters.allocation import cpus_by_node, spans_allocation
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

DEFAULT_JOBS = 8
# A job's cores on Grid Engine, PBS, Torque and LSF, which often set no affinity mask.
GRANTED_CORES = ("NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")


def usable_cores() -> int:
    """What affinity, a container's quota and a batch job leave to this process."""
    if os.environ.get("SLURM_CPUS_ON_NODE", "").isdecimal():
        return max(1, int(os.environ["SLURM_CPUS_ON_NODE"]))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = (os.environ.get(name, "") for name in GRANTED_CORES)
    cores = min([cores, *(max(1, int(count)) for count in granted if count.isdecimal())])
    root, groups = Path("/sys/fs/cgroup"), [Path()]
    with suppress(OSError, IndexError):
        own = Path(Path("/proc/self/cgroup").read_text().split("0::/")[1].strip())
        groups = [own, *own.parents]
    quotas = [[root / group / "cpu.max"] for group in groups]
    for files in (*quotas, [root / "cpu/cpu.cfs_quota_us", root / "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            cores = min(cores, math.ceil(quota / period)) if quota > 0 else cores
    return cores


def local_width(settings: ClusterSettings) -> int:
    return max(1, usable_cores() // settings.slot_cores)


def planned_width(settings: ClusterSettings) -> int:
    if settings.kind != "local" and settings.mode == "jobs":
        return settings.workers or DEFAULT_JOBS
    if spans_allocation(settings):
        room = max(1, sum(cpus // settings.slot_cores for cpus in cpus_by_node()))
        return min(settings.workers or room, room)
    return settings.workers or local_width(settings)
