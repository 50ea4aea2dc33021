"""Job scripts. Whatever comes from a user is quoted, except `setup` and `directives`, which are theirs to write."""

import logging
import math
import re
import shlex
import signal
import sys
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from reliability_dask.clusters.allocation import END_VARIABLE
from reliability_dask.records.cluster_settings import ClusterSettings

WORKER = (sys.executable, "-P", "-m", "reliability_dask.clusters.worker")
DEFAULT_WALLTIME = 3600.0  # where the batch system cannot be asked for a job's limit
DRIVER_MEMORY = 2 * 2**30


def driver_script(settings: ClusterSettings, name: str, folder: Path, command: Sequence[str]) -> str:
    if settings.mode == "allocation":
        header = _allocation_header(settings, _job_name(name))
        purpose = f"This job holds the driver, which starts {settings.workers or 1} workers in it with srun."
    else:
        header = _job_header(replace(settings, cores=1, memory=settings.memory and DRIVER_MEMORY), _job_name(name))
        purpose = "This job holds the driver, which submits its workers as jobs and cancels them when it ends."
    notes = [
        f"reliability-dask: {_job_name(name)}",
        purpose,
        "The driver queues one successor behind this job, which goes on from the checkpoint after a time limit,",
        "a pre-emption or a crash. It withdraws the successor when the study ends, is stopped or makes no progress.",
        f"At most {settings.max_jobs} such jobs are run.",
    ]
    return _script(settings, header, notes, folder, command)


def worker_script(settings: ClusterSettings, folder: Path, invitation: Path, name: str) -> str:
    command = [*WORKER, str(invitation), name]
    notes = ["reliability-dask: one worker. It runs one evaluation at a time, and ends when its driver does."]
    return _script(settings, _job_header(settings, "reliability-worker"), notes, folder, command)


def _script(
    settings: ClusterSettings, header: Sequence[str], notes: Sequence[str], folder: Path, command: Sequence[str]
) -> str:
    walltime = _walltime(settings)
    clock = [f"export {END_VARIABLE}=$(($(date +%s) + {math.ceil(walltime)}))"] if walltime else []
    blocks = [
        ["#!/bin/bash", *header],
        [f"# {note}" for note in notes],
        [*clock, f"cd {shlex.quote(str(folder))} || exit 1", *settings.setup],
        [f"exec {shlex.join(command)}"],  # so that signals reach it
    ]
    return "\n\n".join("\n".join(block) for block in blocks) + "\n"


def _walltime(settings: ClusterSettings) -> float | None:
    return settings.walltime or (None if settings.kind == "slurm" else DEFAULT_WALLTIME)


def _clock(seconds: float) -> str:
    minutes, second = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{second:02d}"


def _job_name(name: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_.-]+", "_", name)[:60]
    return plain if plain[:1].isalpha() else f"study_{plain}"


def _quoted(text: str | None) -> str | None:
    """Directives are split like a command line, but never expanded."""
    return text and (text if re.fullmatch(r"[\w@.,:/+-]+", text) else '"' + re.sub(r'(["\\])', r"\\\1", text) + '"')


_SLURM_ALWAYS = ("--output=%x-%j.log", "--open-mode=append")


def _allocation_header(settings: ClusterSettings, name: str) -> list[str]:
    options = {
        "job-name": name,
        "ntasks": settings.workers or 1,
        "cpus-per-task": settings.cores,
        "mem-per-cpu": settings.memory and f"{math.ceil(settings.memory / settings.cores / 2**20)}M",
        "time": settings.walltime and _clock(settings.walltime),
        "partition": _quoted(settings.queue),
        "account": _quoted(settings.account),
    }
    given = [f"--{option}={value}" for option, value in options.items() if value]
    return [f"#SBATCH {option}" for option in (*given, *_SLURM_ALWAYS, *settings.directives)]


def _job_header(settings: ClusterSettings, name: str) -> list[str]:
    """For a job with one task, in each batch system's own words, from dask-jobqueue."""
    walltime, megabytes = _walltime(settings), math.ceil((settings.memory or 0) / 2**20)
    clock = _clock(walltime or DEFAULT_WALLTIME)
    own: dict[str, Any] = {
        "slurm": {
            "account": _quoted(settings.account),
            "job_mem": f"{megabytes}M",
            "extra": (*_SLURM_ALWAYS, "--no-requeue"),
        },
        "pbs": {
            "account": _quoted(settings.account),
            "resource_spec": f"select=1:ncpus={settings.cores}" + (f":mem={megabytes}MB" if megabytes else ""),
            "extra": ("-j oe", "-V", "-r n"),
        },
        "sge": {
            "project": _quoted(settings.account),
            "resource_spec": f"h_vmem={math.ceil(megabytes / settings.cores)}M" if megabytes else None,
            "extra": ("-S /bin/bash", "-V", *_parallel_environment(settings)),
        },
        "lsf": {"project": _quoted(settings.account), "use_stdin": True, "extra": (f"-o {name}-%J.log",)},
    }[settings.kind]  # type: ignore[assignment]
    job = _job_class(settings.kind)(
        scheduler="",
        name="",
        job_name=name,
        cores=settings.cores,
        processes=1,
        memory=settings.memory or 2**30,
        queue=_quoted(settings.queue),
        walltime=_clock(60 * math.ceil((walltime or 0) / 60))[:-3] if settings.kind == "lsf" else clock,
        job_extra_directives=[*own.pop("extra"), *settings.directives],
        job_directives_skip=[*(() if megabytes else ("--mem=", "#BSUB -M ")), *(() if walltime else ("#SBATCH -t ",))],
        **own,
    )
    return [line for line in job.job_header.splitlines() if line.strip()]


def _parallel_environment(settings: ClusterSettings) -> list[str]:
    named = any(directive.startswith("-pe") for directive in settings.directives)
    return [f"-pe smp {settings.cores}"] if settings.cores > 1 and not named else []


def _job_class(kind: str) -> Any:
    """Importing dask_jobqueue makes Ctrl-C exit with status 0, and raises outside the main thread."""
    logging.getLogger("dask_jobqueue").setLevel(logging.ERROR)
    install = signal.signal
    handler, in_main_thread = signal.getsignal(signal.SIGINT), threading.current_thread() is threading.main_thread()
    try:
        signal.signal = install if in_main_thread else lambda *_: None  # type: ignore[assignment]
        from dask_jobqueue import lsf, pbs, sge, slurm
    finally:
        signal.signal = install
        if in_main_thread and handler is not None:
            signal.signal(signal.SIGINT, handler)
    return {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob, "lsf": lsf.LSFJob}[kind]
