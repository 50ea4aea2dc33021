"""`status` and `stop`, from any shell that can see the store."""

import time
from collections import Counter
from pathlib import Path
from typing import Any

from reliability_dask.clusters.chain import Chain
from reliability_dask.clusters.job_list import cancel_leftovers, listed_states
from reliability_dask.core.method import headline
from reliability_dask.driver.offline.handouts import Handouts
from reliability_dask.records.findings.status import Awaited, StatusResult
from reliability_dask.store import read_snapshot
from reliability_dask.store.base import JOBS
from reliability_dask.store.commit import read_commit
from reliability_dask.store.lease import EXPIRY, Health, examine
from reliability_dask.store.stop import request_stop

STOP_PATIENCE = 30.0  # seconds
ESTIMATES_SHOWN = 20


def status_of(store: Path) -> StatusResult:
    holder, health = examine(store)  # before the results, so that a driver that is just finishing is not taken for dead
    snapshot, chain = read_snapshot(store), Chain.read(store / JOBS)
    lease = holder if holder and health == "alive" else {}
    progress, cluster = lease.get("progress", {}), lease.get("cluster", {})
    in_queue = chain.in_queue() if chain else None
    if holder and health == "silent" and (in_queue or {}).get(holder.get("job") or "") == "running":
        health = "hung"
    jobs = [
        {"id": job, "role": "driver", "state": state} for job, state in sorted((in_queue or {}).items(), key=_number)
    ]
    workers = listed_states(Path(chain.folders[0]) if chain else store / JOBS)
    jobs += [{"id": job, "role": "worker", "state": state} for job, state in workers.items()]
    statuses = Counter(result["status"] for result in snapshot.results)
    total, unfinished = statuses.total(), statuses["pending"]
    running = min(unfinished, progress.get("running", 0))
    entries = snapshot.study.cases
    estimates = [(entry.label, snapshot.estimates[entry.id]) for entry in entries if entry.id in snapshot.estimates]
    if total == 1 and not unfinished:
        estimates = [(entries[0].label, headline(snapshot.results[0]).beta)]
    driver: dict[str, Any] = {"alive": health in ("alive", "hung"), "hung": health == "hung"}
    if holder and health != "gone":
        driver |= {key: holder.get(key) for key in ("host", "pid", "job")}
        driver["silent_for"] = max(0.0, time.time() - holder["heartbeat"])
    is_queued = any(job["role"] == "driver" and job["state"] != "stuck" for job in jobs)
    state = "queued" if is_queued else "interrupted" if unfinished else "finished"
    out = Handouts.read(store)
    awaited = Awaited(table=out.table, runs=out.awaited) if out.awaited and state == "interrupted" else None
    state = "awaiting" if awaited else state
    state = {"alive": "running", "hung": "hung"}.get(health, state)
    # An expression has no runs to count, and a probe's runs belong to no case.
    by_case = {entry.id: result.get("evaluations", 0) for entry, result in zip(entries, snapshot.results, strict=True)}
    ending = None
    if chain and unfinished and not lease:
        ending = chain.ending or (chain.unexplained_end() if in_queue == {} else chain.stuck_job(in_queue or {}))
    return StatusResult(
        study=snapshot.study.name,
        state=state,
        driver=driver,
        advice=_advice(
            state, health, is_submitted=is_queued, is_unsure=bool(chain and in_queue is None and not chain.ending)
        ),
        outage=cluster.get("outage"),
        hosts_set_aside=cluster.get("hosts_set_aside", []),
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
        awaited=awaited,
        busy=progress.get("busy", 0),
        slots=progress.get("slots", 0),
        beta_so_far=dict(estimates[:ESTIMATES_SHOWN]),
        probability_so_far={
            case["label"]: case["sampled"] for case in progress.get("active", ()) if case.get("sampled")
        },
        time_left=max(0.0, cluster["deadline"] - time.time()) if cluster.get("deadline") else None,
    )


def _advice(state: str, health: Health, *, is_submitted: bool, is_unsure: bool) -> str | None:
    """Only what would be accepted: `submit` is refused while a job of the store's is, or may be, in the queue."""
    if state == "hung" and is_submitted:
        return "If it does not wake, `stop` cancels its jobs. Then submit again."
    if state in ("hung", "interrupted") and is_unsure:
        return "The batch system does not answer here, so a job may still be queued. Ask again, on a login node."
    if state == "hung" or (state == "interrupted" and health == "silent"):
        return f"The same command takes the store over, after watching {EXPIRY:.0f} s for a sign of life."
    if state == "awaiting":
        return "Hand in the results, and repeat the command that began it."
    return "The same command continues it." if state == "interrupted" else None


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
    (holder, first_health), limit = examine(store), time.monotonic() + STOP_PATIENCE
    health = first_health
    while health == "alive":
        request_stop(store)  # a driver that was still opening its store took the first request for an old one
        if time.monotonic() > limit:
            return f"The driver of {store} has been asked to stop, and has yet to do so."
        time.sleep(0.1)
        holder, health = examine(store)
    if chain and health != "gone":  # no job will hear the request
        chain.system.cancel(chain.in_queue() or ())
    while chain and (left := chain.in_queue()):  # a job that is starting or ending would turn the next `submit` away
        if time.monotonic() > limit:
            chain.system.cancel(left)
            break
        time.sleep(1.0)
    cancel_leftovers(Path(chain.folders[0]) if chain else store / JOBS)
    if holder and health == "hung" and not had_jobs:
        who = f"process {holder['pid']} on {holder['host']}"
        return f"The driver of {store} ({who}) hangs, and will stop if it wakes. The same command takes the store over."
    if first_health == "alive" or had_jobs:
        return f"Stopped {store}. The same command continues it."
    return f"Nothing is running on {store}."
