"""Handing a run to a batch system, and carrying it from one job to the next."""

import fcntl
import logging
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from reliability_dask.clusters import slurm, time_left
from reliability_dask.clusters.chain import Chain
from reliability_dask.clusters.job_list import cancel_leftovers
from reliability_dask.clusters.job_scripts import driver_script, worker_script
from reliability_dask.clusters.sizes import DEFAULT_JOBS
from reliability_dask.driver.options import RunOptions, shared_cluster
from reliability_dask.driver.run import RunEnd, declared
from reliability_dask.records.errors import InputError, ReliabilityError, RunStopped
from reliability_dask.records.stored import Snapshot
from reliability_dask.store import read_snapshot
from reliability_dask.store.base import JOBS
from reliability_dask.store.lease import live_lease
from reliability_dask.study import Study

log = logging.getLogger(__name__)

RECORD_PATIENCE = 60.0  # seconds; a job may start before `submit` has written its number down


def job_script(studies: Sequence[Study], stores: Sequence[Path], options: RunOptions) -> str:
    settings = shared_cluster(studies, options.workers)
    if settings.kind == "local":
        remedy = 'Set kind = "slurm", "pbs", "sge" or "lsf" under [cluster], or use `run`.'
        raise InputError(f"{studies[0].source}: cluster.kind: there is no batch system to submit to. {remedy}")
    settings = replace(settings, workers=settings.workers or DEFAULT_JOBS)
    command = [sys.executable, "-P", "-m", "reliability_dask", "run", f"--workers={settings.workers}"]
    command += [f"--in-chain={stores[0].absolute()}"]
    command += ["--retry-failed"] * (options.retry_failed or options.accept_model_change)
    command += [f"--store={stores[0].absolute()}" if len(stores) == 1 else f"--store-dir={stores[0].absolute().parent}"]
    command += [str(study.path.absolute()) for study in studies if study.path]
    return driver_script(settings, studies[0].record.name, Path.cwd(), command)


def scripts_for_reading(studies: Sequence[Study], stores: Sequence[Path], options: RunOptions) -> str:
    """The driver's script. That of its workers, if they are jobs, follows as a comment."""
    script, settings = job_script(studies, stores, options), shared_cluster(studies, options.workers)
    if settings.mode != "jobs":
        return script
    worker = worker_script(settings, Path.cwd(), stores[0].absolute() / JOBS / "invitation-XXXX.json", "1")
    return (
        script
        + "\n# The driver submits each worker as:\n#\n"
        + "".join(f"#   {line}\n" for line in worker.split("\n")[:-1])
    )


def submit(studies: Sequence[Study], stores: Sequence[Path], options: RunOptions) -> Chain | None:
    """None if every case has ended already."""
    script, settings = job_script(studies, stores, options), shared_cluster(studies, options.workers)
    _refuse_queued(stores)
    with declared(studies, stores, options) as open_studies:
        if not any(study.waiting for study in open_studies):
            return None
    with ExitStack() as locks:
        for store in sorted(stores):  # against two submits at the same moment
            lock = locks.enter_context((store / "submit.lock").open("a"))
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
        _refuse_queued(stores)
        return Chain.submit(settings.kind, [store / JOBS for store in stores], script, settings.max_jobs)


def _refuse_queued(stores: Sequence[Path]) -> None:
    for store in stores:
        if (chain := Chain.read(store / JOBS)) is None:
            continue
        jobs = chain.in_queue()
        if jobs is None and chain.ending is None:
            raise InputError(f"{chain.system.name} does not say whether {store} is still queued. Try again later.")
        if jobs:
            raise InputError(
                f"The store {store} is already submitted, as job {min(jobs)}. Watch it with "
                "`reliability-dask status`, or end it with `reliability-dask stop`."
            )


def run_in_chain(store: Path, run: Callable[[bool], RunEnd]) -> RunEnd:
    """One job's share. `run` is told whether this job is the first, and is called once the successor is queued."""
    chain, job = _own_chain(store)
    try:
        if not (chain.admits(job) and chain.take_over(job, _work_on_record(chain))):
            raise RunStopped(f"Job {job} is not wanted. {chain.ending}")
        end = run(job == chain.jobs[0])
    except ReliabilityError as error:
        _after_error(Chain.read(store / JOBS) or chain, job, error)
        raise
    chain = Chain.read(store / JOBS) or chain  # `stop` may have ended it meanwhile
    if reason := chain.ending or _reason_to_end(chain, job, end, progressed=_work(end.snapshots) > chain.work):
        chain.end(reason)
    else:
        chain.hand_over(job)
    if chain.ending and end.stopped_by:
        log.warning("No further job follows. %s", chain.ending)
    return end


def _after_error(chain: Chain, job: str, error: ReliabilityError) -> None:
    """What stopped a job that was getting on, such as a sick node, may well spare the next."""
    with suppress(InputError):
        if isinstance(error, RunStopped) and chain.ending is None and _work_on_record(chain) > chain.work:
            chain.hand_over(job)
            return
    chain.end(chain.ending or str(error))
    if live_lease(Path(chain.folders[0]).parent) is None:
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
    is_displaced = is_late or (chain.kind == "slurm" and slurm.is_being_displaced(job))
    if end.stopped_by in ("SIGTERM", "SIGINT") and not is_displaced:
        return f"Job {job} was cancelled."
    return None
