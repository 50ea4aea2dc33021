"""The batch job that this process runs in, if any: its processors and its deadline."""

import os
import re
import time
from functools import cache

from reliability_dask.clusters import slurm
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

END_VARIABLE = "RELIABILITY_DASK_JOB_END"  # Unix time; set by our job scripts, where Slurm cannot be asked
MARGIN_SHARE, LEAST_MARGIN, MOST_MARGIN = 0.04, 2.0, 300.0  # for the last fold and a clean exit


def cpus_by_node() -> list[int]:
    """Empty outside a Slurm job."""
    listed = os.environ.get("SLURM_JOB_CPUS_PER_NODE", "") if "SLURM_JOB_ID" in os.environ else ""
    return [int(cpus) for cpus, times in re.findall(r"(\d+)(?:\(x(\d+)\))?", listed) for _ in range(int(times or 1))]


def spans_allocation(settings: ClusterSettings) -> bool:
    """Whether workers are to be started with srun."""
    nodes = len(cpus_by_node())
    on_login_node = "SLURMD_NODENAME" not in os.environ  # as under salloc
    return nodes > 1 or (nodes == 1 and (settings.kind == "slurm" or on_login_node))


@cache
def job_deadline() -> float | None:
    """The Unix time by which work in this job must have ended."""
    now, job = time.time(), os.environ.get("SLURM_JOB_ID")
    left = slurm.seconds_left(job) if job else None
    if left is None and os.environ.get(END_VARIABLE, "").isdecimal():
        left = int(os.environ[END_VARIABLE]) - now
    return None if left is None else now + left - min(MOST_MARGIN, max(LEAST_MARGIN, MARGIN_SHARE * left))


def time_left() -> float | None:
    deadline = job_deadline()
    return None if deadline is None else deadline - time.time()


def fits(seconds: float | None, deadline: float | None) -> bool:
    """Whether a run as long as the longest so far would end in time. The first run has to be tried."""
    return deadline is None or time.time() + 1.05 * (seconds or 0.0) < deadline
