"""Job scripts. Whatever comes from a user is quoted, except `setup` and `directives`, which are theirs to write."""

import hashlib
import math
import os
import re
import shlex
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from reliability_dask.clusters import job_headers
from reliability_dask.clusters.allocation import END_VARIABLE
from reliability_dask.records.findings.evaluation import THREAD_COUNTS
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

WORKER = (sys.executable, "-P", "-m", "reliability_dask.clusters.worker")
WORKERS_NAME = "reliability-worker"


def job_name(settings: ClusterSettings, name: str, job_dir: Path) -> str:
    """One by which a store's jobs can be found in the queue. Only Slurm also lists the folder that they came from."""
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", name)[:60]
    plain = plain if plain[:1].isalpha() else f"study_{plain}"
    store = hashlib.blake2b(os.fsencode(job_dir.resolve()), digest_size=3).hexdigest()
    return plain if settings.kind == "slurm" else f"{plain}-{store}"


def driver_script(settings: ClusterSettings, name: str, folder: Path, command: Sequence[str]) -> str:
    if settings.mode == "allocation":
        header = job_headers.allocation_header(settings, name)
        purpose = f"This job holds the driver, which starts {settings.workers or 1} workers in it with srun."
    else:
        header = job_headers.driver_header(settings, name)
        purpose = "This job holds the driver, which submits its workers as jobs and cancels them when it ends."
    notes = [
        f"reliability-dask: {name}",
        purpose,
        "The driver queues one successor behind this job, which goes on from the checkpoint after a time limit,",
        "a pre-emption or a crash. It withdraws the successor when the study ends, is stopped or makes no progress.",
        f"At most {settings.max_jobs} such jobs are run.",
    ]
    return _script(settings, header, notes, folder, command, threads=1)


def worker_script(
    settings: ClusterSettings, folder: Path, invitation: Path, worker: str, avoided: Collection[str] = ()
) -> str:
    header = job_headers.worker_header(settings, job_name(settings, WORKERS_NAME, invitation.parent), avoided)
    notes = ["reliability-dask: one worker. It runs one evaluation at a time, and ends when its driver does."]
    return _script(settings, header, notes, folder, [*WORKER, str(invitation), worker], threads=settings.cores)


def _script(
    settings: ClusterSettings,
    header: Sequence[str],
    notes: Sequence[str],
    folder: Path,
    command: Sequence[str],
    *,
    threads: int,
) -> str:
    """Unless told the `threads`, OpenBLAS reserves memory for every core of the node, past the job's limit."""
    walltime = job_headers.walltime_of(settings)
    clock = [f"export {END_VARIABLE}=$(($(date +%s) + {math.ceil(walltime)}))"] if walltime else []
    blocks = [
        ["#!/bin/bash", *header],
        [f"# {note}" for note in notes],
        [*clock, f"cd {shlex.quote(str(folder))} || exit 1", *settings.setup],
        [f"export {' '.join(f'{name}={threads}' for name in THREAD_COUNTS)}"],
        [f"exec {shlex.join(command)}"],  # so that signals reach it
    ]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"
