"""Handing a run to a batch system."""

import fcntl
import os
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from reliability_dask.clusters.chain import Chain
from reliability_dask.clusters.job_scripts import driver_script, job_name, worker_script
from reliability_dask.clusters.sizes import DEFAULT_JOBS
from reliability_dask.driver.options import RunOptions, shared_cluster
from reliability_dask.driver.run import declared, refuse_offline
from reliability_dask.records.errors import InputError
from reliability_dask.store.base import JOBS
from reliability_dask.study import Study


def job_script(studies: Sequence[Study], stores: Sequence[Path], options: RunOptions) -> str:
    refuse_offline(studies, "a batch job")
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
    return driver_script(settings, job_name(settings, studies[0].record.name, stores[0] / JOBS), Path.cwd(), command)


def scripts_for_reading(studies: Sequence[Study], stores: Sequence[Path], options: RunOptions) -> str:
    """The driver's script. That of its workers, if they are jobs, follows as a comment."""
    script, settings = job_script(studies, stores, options), shared_cluster(studies, options.workers)
    if settings.kind == "slurm" and (defaults := sorted(name for name in os.environ if name.startswith("SBATCH_"))):
        script += "\n# Where the lines above are silent, sbatch also follows these variables of yours:\n"
        script += "".join(f"#   {name}={os.environ[name]!r}\n" for name in defaults)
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
        if not any(study.has_work for study in open_studies):
            return None
    with ExitStack() as locks:
        for store in sorted(stores):  # against two submits at the same moment
            lock = locks.enter_context((store / "submit.lock").open("a"))
            with suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX)
        _refuse_queued(stores)
        name = job_name(settings, studies[0].record.name, stores[0] / JOBS)
        return Chain.submit(settings, name, [store / JOBS for store in stores], script)


def _refuse_queued(stores: Sequence[Path]) -> None:
    for store in stores:
        if (chain := Chain.read(store / JOBS)) is None:
            continue
        jobs = chain.in_queue()
        if jobs is None and chain.ending is None:
            raise InputError(f"{chain.system.name} does not say whether {store} is still queued. Try again later.")
        if jobs and chain.stuck_job(jobs) and "running" not in jobs.values():
            chain.end("Its job could not start.")
        elif jobs:
            raise InputError(
                f"The store {store} is already submitted, as job {min(jobs)}. Watch it with "
                "`reliability-dask status`, or end it with `reliability-dask stop`."
            )
