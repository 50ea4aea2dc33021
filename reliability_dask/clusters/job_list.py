"""The worker jobs that may be in the queue, kept on disk so that they can be cancelled after their driver's death."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from reliability_dask.clusters.batch_systems import SYSTEMS
from reliability_dask.records.durable import replace_file

LIST = "workers.json"


def list_jobs(job_dir: Path, kind: str, jobs: Iterable[str]) -> None:
    listed = {"kind": kind, "folder": str(job_dir.resolve()), "jobs": list(jobs)}
    replace_file(job_dir / LIST, json.dumps(listed).encode(), sync=False)


def listed_jobs(job_dir: Path) -> tuple[str, list[str]]:
    """The batch system's kind, and the worker jobs last known to be in its queue."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((job_dir / LIST).read_bytes())
        if listed["folder"] == str(job_dir.resolve()):  # those of a copy's original are not ours
            return listed["kind"], listed["jobs"]
    return "slurm", []


def cancel_leftovers(job_dir: Path) -> None:
    kind, jobs = listed_jobs(job_dir)
    if jobs:
        SYSTEMS[kind].cancel(SYSTEMS[kind].states(jobs) or ())
    for stale in (job_dir / LIST, *job_dir.glob("invitation-*.json")):
        stale.unlink(missing_ok=True)


def last_words(job_dir: Path, job: str) -> str:
    """The end of a job's log, if it has one. Slurm and LSF write NAME-JOB.log; PBS and SGE, NAME.oJOB."""
    for file in (*job_dir.glob(f"*-{job}.log"), *job_dir.glob(f"*.o{job}")):
        with suppress(OSError):
            if words := "\n".join(file.read_text(errors="replace")[-1500:].strip().splitlines()[-12:]):
                return f"The end of {file}:\n{words}"
    return ""
