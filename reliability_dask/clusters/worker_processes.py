"""Workers that start at once, as children of the driver: on this machine, or through srun on a job's nodes."""

import json
import logging
import math
import os
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from reliability_dask.clusters import network
from reliability_dask.clusters.allocation import cpus_by_node
from reliability_dask.clusters.job_scripts import WORKER
from reliability_dask.clusters.members import Member
from reliability_dask.clusters.own import Supplier
from reliability_dask.clusters.sizes import planned_width, usable_cores
from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.findings.evaluation import THREAD_COUNTS
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

log = logging.getLogger(__name__)

MOST_FALSE_STARTS = 5  # for each process, since a worker last joined
NO_WORKERS_LIMIT = 300.0
MOST_LAUNCHERS = 8
NANNY_PATIENCE = 20.0  # seconds in which a nanny would have restarted its worker
_SRUN_OPTIONS = ("--overlap", "--kill-on-bad-exit=0", "--wait=0", "--no-kill", "--mpi=none", "--export=ALL")


class ChildWorkers(Supplier):
    def __init__(
        self, settings: ClusterSettings, threads: list[int], launcher: list[str], terms: dict[str, Any]
    ) -> None:
        """`threads` has an entry for each process to be launched: the slots of each worker behind it."""
        self.width = planned_width(settings)
        self._launcher = launcher
        self._threads = threads
        # A lone evaluation that states no ranks has the whole job, as a solver that spans its nodes needs.
        shares = bool(cpus_by_node()) and (self.width > 1 or settings.ranks > 1)
        self._terms = {"own_job": False, "interface": None, "shares_job": shares} | terms
        self._environment = os.environ | dict.fromkeys(THREAD_COUNTS, str(settings.cores))
        self._processes: list[subprocess.Popen[bytes]] = []  # one for each of `threads`, then any stand-ins
        self._log = tempfile.TemporaryFile("a+b", buffering=0)  # noqa: SIM115
        self._false_starts = 0
        self._last_seen = time.monotonic()

    def start(self, invitation: dict[str, Any]) -> None:
        self._invitation = invitation | self._terms
        for threads in self._threads:
            self._processes.append(self._launch(self._launcher, threads))

    def _launch(self, launcher: list[str], threads: int) -> subprocess.Popen[bytes]:
        command = [*launcher, *WORKER, "-"]
        try:
            process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=self._log,
                stderr=self._log,
                env=self._environment,
                start_new_session=True,  # Ctrl-C is for the driver alone
            )
        except OSError as error:
            raise RunStopped(f"Cannot start a worker with {command[0]}: {error.strerror}.") from None
        with suppress(OSError):
            invitation = json.dumps(self._invitation | {"threads": threads}).encode()
            process.stdin.write(invitation + b"\n")  # type: ignore[union-attr]
        return process

    def look(self, members: Mapping[str, Member], demand: int, seconds: float | None) -> None:
        if members:
            self._false_starts, self._last_seen = 0, time.monotonic()
        for position, (process, threads) in enumerate(zip(self._processes, self._threads, strict=False)):
            if process.poll() is not None:
                process.stdin.close()  # type: ignore[union-attr]
                self._false_starts += 1
                self._processes[position] = self._launch(self._launcher, threads)
        if (
            self._false_starts > MOST_FALSE_STARTS * len(self._threads)
            or time.monotonic() - self._last_seen > NO_WORKERS_LIMIT
        ):
            self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 1500))
            words = self._log.read().decode(errors="replace").strip() or "nothing"
            raise RunStopped(f"There are no workers, and new ones do not start. The last that they said:\n{words}")

    def stop(self) -> None:
        for process in self._processes:
            process.stdin.close()  # type: ignore[union-attr]
        limit = time.monotonic() + 3
        for process in self._processes:
            try:
                process.wait(max(0.0, limit - time.monotonic()))
            except subprocess.TimeoutExpired:  # a callable that holds the GIL cannot see its input close
                process.kill()
                process.wait()
        self._log.close()


class LocalWorkers(ChildWorkers):
    def __init__(self, settings: ClusterSettings, supervised: bool) -> None:
        # A supervised model has processes of its own, so a few workers with many threads can launch them all.
        width = planned_width(settings)
        count = min(width, max(2, usable_cores()), MOST_LAUNCHERS) if supervised else width
        # Exactly `width` in all, since a spare slot would be used without having been warmed up.
        super().__init__(settings, [len(range(i, width, count)) for i in range(count)], [], {"nanny": False})

    def discard(self, member: Member) -> None:
        for process in self._processes:
            if process.pid == member.pid:
                process.kill()


class AllocationWorkers(ChildWorkers):
    """One nannied worker for each slot, on the cores that Slurm binds it to."""

    silence_limit = "10 minutes"

    def __init__(self, settings: ClusterSettings) -> None:
        nodes = cpus_by_node()
        if (cores := settings.slot_cores) > max(nodes):
            key = "ranks" if settings.ranks > 1 else "cores"
            remedy = 'Ask Slurm for more, or use mode = "jobs" for an evaluation that spans nodes.'
            raise InputError(f"cluster.{key}: this job has no node with {cores} cores. {remedy}")
        width = planned_width(settings)
        self._srun = ["srun", f"--cpus-per-task={cores}", *_SRUN_OPTIONS]
        self._expected: Counter[str] = Counter()  # workers by node
        self._patient_until, self._patience = math.inf, NANNY_PATIENCE
        roomy = sum(cpus >= cores for cpus in nodes)
        srun = [*self._srun, f"--ntasks={width}", f"--nodes={min(width, roomy)}"]
        super().__init__(settings, [1], srun, {"nanny": True, "interface": settings.interface})
        for name in ("SLURM_NTASKS_PER_NODE", "SLURM_TRES_PER_TASK", "SLURM_CPUS_PER_TASK"):  # srun is told afresh
            self._environment.pop(name, None)
        if settings.interface or len(nodes) > 1 or "SLURMD_NODENAME" not in os.environ:
            self.host = network.reachable_address(settings.interface, surely_remote=len(nodes) > 1)

    def look(self, members: Mapping[str, Member], demand: int, seconds: float | None) -> None:
        """srun goes on without a task that has died, so a worker that went with its nanny gets an srun of its own."""
        super().look(members, demand, seconds)
        present, now = Counter(member.host for member in members.values()), time.monotonic()
        self._expected |= present
        if not 0 < present.total() < self.width:
            self._patient_until, self._patience = math.inf, NANNY_PATIENCE
        elif now < self._patient_until:
            self._patient_until = min(self._patient_until, now + self._patience)
        else:
            self._patient_until, self._patience = math.inf, 2 * self._patience  # the node itself may be gone
            for node, count in (self._expected - present).items():
                log.warning("Workers were lost on %s. Starting %d more there.", node, count)
                placement = [f"--ntasks={count}", "--nodes=1", f"--nodelist={node}"]
                self._processes.append(self._launch([*self._srun, *placement], threads=1))
