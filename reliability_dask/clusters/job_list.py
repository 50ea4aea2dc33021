"""The worker jobs that may be in the queue, kept on disk so that they can be cancelled after their driver's death."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from reliability_dask.clusters.batch_systems import BatchSystem, batch_system
from reliability_dask.records.durable import replace_file

LISTS = "workers*.json"  # one for each driver, so that a displaced one cannot spoil its successor's


def list_jobs(file: Path, kind: str, cluster: str | None, jobs: Iterable[str]) -> None:
    listed = {"kind": kind, "cluster": cluster, "folder": str(file.parent.resolve()), "jobs": list(jobs)}
    replace_file(file, json.dumps(listed).encode(), sync=False)


def listed_states(job_dir: Path) -> dict[str, str]:
    """Of the worker jobs that are still in the queue."""
    return {job: state for system, jobs in _listed(job_dir) for job, state in (system.states(jobs) or {}).items()}


def cancel_leftovers(job_dir: Path) -> None:
    for system, jobs in _listed(job_dir):
        system.cancel(system.states(jobs) or ())
    for stale in (*job_dir.glob(LISTS), *job_dir.glob("invitation-*.json")):
        stale.unlink(missing_ok=True)


def _listed(job_dir: Path) -> Iterator[tuple[BatchSystem, list[str]]]:
    for file in job_dir.glob(LISTS):
        with suppress(OSError, ValueError, KeyError, TypeError):
            listed = json.loads(file.read_bytes())
            # Those of a copy's original are not ours.
            if listed["jobs"] and listed["folder"] == str(job_dir.resolve()):
                yield batch_system(listed["kind"], listed.get("cluster")), listed["jobs"]


def last_words(job_dir: Path, job: str) -> str:
    """The end of a job's log, if it has one. Slurm and LSF write NAME-JOB.log; PBS and SGE, NAME.oJOB."""
    for file in (*job_dir.glob(f"*-{job}.log"), *job_dir.glob(f"*.o{job}")):
        with suppress(OSError):
            if words := "\n".join(file.read_text(errors="replace")[-1500:].strip().splitlines()[-12:]):
                return f"The end of {file}:\n{words}"
    return ""
