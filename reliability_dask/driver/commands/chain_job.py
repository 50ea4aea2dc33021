"""One job of a submitted study: taking over from the job before, and handing over to the next."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from reliability_dask.clusters import slurm, time_left
from reliability_dask.clusters.chain import MOST_FRUITLESS, SUBMIT_PATIENCE, Chain
from reliability_dask.clusters.job_list import cancel_leftovers
from reliability_dask.driver.run import RunEnd
from reliability_dask.records.errors import InputError, ReliabilityError, RunStopped
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.store import read_snapshot
from reliability_dask.store.base import JOBS
from reliability_dask.store.lease import StoreInUse, evict, examine

log = logging.getLogger(__name__)

RECORD_PATIENCE = 300.0  # seconds; a job may start long before a busy controller has told `submit` its number
STORE_PATIENCE = 600.0  # seconds for which a job waits for a driver that was started by hand
STORE_INTERVAL = 5.0
LEAST_PATIENCE = 1.0  # seconds, for one more try


def run_in_chain(store: Path, run: Callable[[bool], RunEnd]) -> RunEnd:
    """One job's share. `run` is told whether this job is the first, and is called once the successor is queued."""
    chain, job = _own_chain(store)
    chain.lead(job)
    try:
        for folder in chain.folders:  # a driver on a node that is cut off may not know that its job has ended
            evict(Path(folder).parent, chain.jobs)
        if not (chain.admits(job) and chain.take_over(job, _work_on_record(chain))):
            raise RunStopped(f"Job {job} is not wanted. {chain.ending}")
        with chain.successor_of(job):
            end = _once_store_is_free(lambda: run(job == chain.jobs[0] and not slurm.restarts()))
    except ReliabilityError as error:
        if chain.is_led_by(job):
            _after_error(chain, job, error)
        raise
    if not chain.is_led_by(job):
        return end
    if reason := chain.ending or _reason_to_end(chain, job, end, progressed=_work(end.snapshots) > chain.work):
        chain.end(reason)
    else:
        chain.hand_over(job, _patience())
    if chain.ending and end.stopped_by:
        log.warning("No further job follows. %s", chain.ending)
    return end


def _once_store_is_free(run: Callable[[], RunEnd]) -> RunEnd:
    limit, has_said = time.monotonic() + min(STORE_PATIENCE, math.inf if (left := time_left()) is None else left), False
    while True:
        try:
            return run()
        except StoreInUse as error:
            if time.monotonic() > limit:
                raise RunStopped(str(error)) from None
            if not has_said:
                log.warning("Waiting for the store. %s", error)
            has_said = True
            time.sleep(STORE_INTERVAL)


def _patience() -> float:
    """For queueing a successor. The job's margin comes on top, and is left for the last resort."""
    left = time_left()
    return SUBMIT_PATIENCE if left is None else min(SUBMIT_PATIENCE, max(LEAST_PATIENCE, left))


def _after_error(chain: Chain, job: str, error: ReliabilityError) -> None:
    """What stopped this job, such as a sick node or an outage, may well spare the next. Bad input will not."""
    with suppress(InputError):
        may_pass = isinstance(error, RunStopped) and chain.ending is None
        if may_pass and (chain.fruitless + 1 < MOST_FRUITLESS or _work_on_record(chain) > chain.work):
            chain.hand_over(job, _patience())
            return
    chain.end(chain.ending or str(error))
    if examine(Path(chain.folders[0]).parent)[1] != "alive":
        cancel_leftovers(Path(chain.folders[0]))  # the workers of a driver that was killed


def _own_chain(store: Path) -> tuple[Chain, str]:
    limit = time.monotonic() + RECORD_PATIENCE
    while time.monotonic() < limit:
        if (chain := Chain.read(store / JOBS)) and (job := chain.system.own_job()) in chain.jobs:
            return chain, job  # type: ignore[return-value]
        time.sleep(0.5)
    raise InputError(f"This job is not among those that `submit` queued for {store}. Use `submit`, or a plain `run`.")


def _work_on_record(chain: Chain) -> int:
    return _work([read_snapshot(Path(folder).parent) for folder in chain.folders])


def _work(snapshots: Sequence[Snapshot]) -> int:
    results = (result for snapshot in snapshots for result in snapshot.results)
    return sum(result.get("evaluations", 0) + (result["status"] != "pending") for result in results)


def _reason_to_end(chain: Chain, job: str, end: RunEnd, *, progressed: bool) -> str | None:
    if end.stopped_by is None:
        return "Every case has ended."
    if end.stopped_by == "stop":
        return "It was stopped with `stop`."
    is_late = end.stopped_by == "deadline" or ((left := time_left()) is not None and left <= 0)
    if is_late and not progressed:
        known = f"takes up to {end.longest_run:.0f} s, which is" if end.longest_run else "is"
        return (
            f"Job {job} made no progress: one run {known} longer than the wall time leaves for it, "
            "or no worker started in time. Raise cluster.walltime, and submit again."
        )
    # Only Slurm says why it ends a job. PBS pre-empts one by deleting it, just as a user would.
    is_displaced = is_late or chain.kind != "slurm" or slurm.is_being_displaced(job)
    if end.stopped_by in ("SIGTERM", "SIGINT") and not is_displaced:
        return f"Job {job} was cancelled."
    return None
