"""`status` and `stop`, from any shell that can see the store."""

import time
from collections import Counter
from pathlib import Path
from typing import Any

from reliability_dask.clusters.batch_systems import SYSTEMS
from reliability_dask.clusters.chain import Chain
from reliability_dask.clusters.job_list import cancel_leftovers, listed_jobs
from reliability_dask.records.status import StatusResult
from reliability_dask.store import read_snapshot
from reliability_dask.store.base import JOBS
from reliability_dask.store.commit import read_commit
from reliability_dask.store.lease import live_lease
from reliability_dask.store.stop import request_stop

STOP_PATIENCE = 30.0  # seconds
ESTIMATES_SHOWN = 20


def status_of(store: Path) -> StatusResult:
    lease = live_lease(store)  # before the results, so that a driver that is just finishing is not taken for dead
    snapshot, chain = read_snapshot(store), Chain.read(store / JOBS)
    progress, cluster = (lease or {}).get("progress", {}), (lease or {}).get("cluster", {})
    in_queue = chain.in_queue() if chain else None
    jobs = [
        {"id": job, "role": "driver", "state": state} for job, state in sorted((in_queue or {}).items(), key=_number)
    ]
    kind, workers = listed_jobs(Path(chain.folders[0]) if chain else store / JOBS)
    states = SYSTEMS[kind].states(workers) if workers else None
    jobs += [{"id": job, "role": "worker", "state": state} for job, state in (states or {}).items()]
    statuses = Counter(result["status"] for result in snapshot.results)
    total, unfinished = statuses.total(), statuses["pending"]
    running = min(unfinished, progress.get("running", 0))
    entries = snapshot.study.cases
    estimates = [(entry.label, snapshot.estimates[entry.id]) for entry in entries if entry.id in snapshot.estimates]
    if total == 1 and not unfinished:
        estimates = [(entries[0].label, snapshot.results[0].get("beta"))]
    driver: dict[str, Any] = {"alive": lease is not None}
    if lease:
        driver |= {key: lease[key] for key in ("host", "pid", "job")} | {"silent_for": time.time() - lease["heartbeat"]}
    is_queued = any(job["role"] == "driver" for job in jobs)
    # An expression has no runs to count, and a probe's runs belong to no case.
    by_case = {entry.id: result.get("evaluations", 0) for entry, result in zip(entries, snapshot.results, strict=True)}
    ending = None
    if chain and unfinished and not lease:
        ending = chain.ending or (chain.unexplained_end() if in_queue == {} else None)
    return StatusResult(
        study=snapshot.study.name,
        state="running" if lease else "queued" if is_queued else "interrupted" if unfinished else "finished",
        driver=driver,
        jobs=jobs,
        ending=ending,
        cases={
            "total": total,
            "done": statuses["converged"],
            "failed": total - unfinished - statuses["converged"],
            "running": running,
            "pending": unfinished - running,
        },
        evaluations=len(snapshot.timeline().started) or sum(by_case.values()),
        busy=progress.get("busy", 0),
        slots=progress.get("slots", 0),
        beta_so_far=dict(estimates[:ESTIMATES_SHOWN]),
        time_left=max(0.0, cluster["deadline"] - time.time()) if cluster.get("deadline") else None,
    )


def _number(listed: tuple[str, str]) -> int:
    return int(listed[0])


def stop(store: Path) -> str:
    """Returns what came of it, in a sentence."""
    read_commit(store)
    request_stop(store)
    chain = Chain.read(store / JOBS)
    had_jobs = chain is not None and bool(chain.in_queue())
    if chain and chain.ending is None:
        chain.end("It was stopped with `stop`.")
    had_driver, limit = live_lease(store) is not None, time.monotonic() + STOP_PATIENCE
    while live_lease(store):
        request_stop(store)  # a driver that was still opening its store took the first request for an old one
        if time.monotonic() > limit:
            return f"The driver of {store} has been asked to stop, and has yet to do so."
        time.sleep(0.1)
    while chain and (left := chain.in_queue()):  # a job that is starting or ending would turn the next `submit` away
        if time.monotonic() > limit:
            chain.system.cancel(left)
            break
        time.sleep(1.0)
    cancel_leftovers(Path(chain.folders[0]) if chain else store / JOBS)
    if had_driver or had_jobs:
        return f"Stopped {store}. The same command continues it."
    return f"Nothing is running on {store}."
