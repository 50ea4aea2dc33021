"""Workers as batch jobs of their own, which follow the demand and are replaced when they end."""

import json
import logging
import os
import secrets
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from reliability_dask.clusters import network
from reliability_dask.clusters.allocation import fits
from reliability_dask.clusters.batch_systems import Unavailable, batch_system, named_cluster
from reliability_dask.clusters.job_list import cancel_leftovers, last_words, list_jobs
from reliability_dask.clusters.job_scripts import WORKERS_NAME, job_name, worker_script
from reliability_dask.clusters.members import Member
from reliability_dask.clusters.own import Supplier
from reliability_dask.clusters.sizes import planned_width
from reliability_dask.clusters.submitting import Submitter
from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.inputs.cluster_settings import ClusterSettings

log = logging.getLogger(__name__)

QUEUE_INTERVAL = 10.0  # seconds between questions to the batch system
LEAST_IDLE = 60.0  # a worker may idle this long, or for one run, since the next round will want it
SUBMISSIONS_AT_ONCE = 20  # so that the driver does not neglect the runs under way
JOINING_PATIENCE = 120.0  # seconds for which jobs that were queued together are expected to start together
REFUSAL_PATIENCE = 1800.0  # seconds with no worker job, while the batch system takes none
MOST_BARREN = 3  # generations of jobs that end with no run made


class WorkerJobs(Supplier):
    starts_at_once = False
    silence_limit = "10 minutes"

    def __init__(self, settings: ClusterSettings, job_dir: Path) -> None:
        self.width = planned_width(settings)
        self.host = network.reachable_address(settings.interface, surely_remote=False)
        self._settings, self._job_dir = settings, job_dir
        system = batch_system(settings.kind, named_cluster(settings))
        self._submitter = Submitter(system, job_name(settings, WORKERS_NAME, job_dir), job_dir)
        driver = secrets.token_hex(6)
        self._invitation, self._list = job_dir / f"invitation-{driver}.json", job_dir / f"workers-{driver}.json"
        self._all_jobs: set[str] = set()
        self._jobs: dict[str, str] = {}  # a worker's name: its job
        self._productive: set[str] = set()
        self._barren = 0
        self._asked = self._wanted_at = self._had_jobs = self._joined = time.monotonic()
        self._wanted = self._present = 0
        self._paused_until = 0.0
        self._told = False

    def start(self, invitation: dict[str, Any]) -> None:
        self._job_dir.mkdir(parents=True, exist_ok=True)
        cancel_leftovers(self._job_dir)
        terms = {"own_job": True, "nanny": True, "threads": 1, "shares_job": False}
        with open(self._invitation, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            json.dump(invitation | terms | {"interface": self._settings.interface}, file)
        self._try_submit()

    @property
    def expects_workers(self) -> bool:  # type: ignore[override]
        return self._present < self._wanted and time.monotonic() - self._joined < JOINING_PATIENCE

    def look(self, members: Mapping[str, Member], demand: int, seconds: float | None) -> None:
        now, patience = time.monotonic(), max(LEAST_IDLE, seconds or 0.0)
        if demand >= self._wanted or now - self._wanted_at > patience:
            self._wanted, self._wanted_at = max(1, min(demand, self.width)), now
        present = {member.name: member for member in members.values() if member.name in self._jobs}
        self._joined, self._present = now if len(present) > self._present else self._joined, len(present)
        self._had_jobs = now if self._jobs else self._had_jobs
        if worked := {name for name, member in present.items() if member.runs} - self._productive:
            self._productive, self._barren = self._productive | worked, 0
        idle = [member for member in present.values() if not member.tokens]
        spent = [member for member in idle if not fits(seconds, member.deadline)]
        sick = [member.name for member in idle if member.host in self.sick and member not in spent]
        if seconds and any(not member.runs for member in spent) and self._barren >= MOST_BARREN:
            raise RunStopped(
                f"A run takes up to {seconds:.0f} s, more than a worker's job allows. Raise cluster.walltime."
            )
        surplus = [name for name in reversed(self._jobs) if name not in present]
        surplus += [member.name for member in idle if member not in spent and now - member.idle_since > patience]
        self._barren += sum(not member.runs for member in spent)
        target = self._wanted + bool(self.in_outage)  # one more job, on another host, tells an outage from sick nodes
        excess = max(0, len(self._jobs) - len(spent) - len(sick) - target)
        self._dismiss({*(member.name for member in spent), *sick, *surplus[:excess]}, present)
        if now - self._asked > QUEUE_INTERVAL:
            self._drop_ended(bool(present))
        for _ in range(min(target - len(self._jobs), SUBMISSIONS_AT_ONCE) if now > self._paused_until else 0):
            if not self._try_submit():
                break

    def discard(self, member: Member) -> None:
        self._dismiss({member.name} & self._jobs.keys(), {member.name: member})

    def _dismiss(self, names: set[str], present: Mapping[str, Member]) -> None:
        for name in present.keys() & names:
            present[name].leaving = True
        self._submitter.system.cancel([self._jobs.pop(name) for name in names])

    def _drop_ended(self, any_present: bool) -> None:
        self._asked = time.monotonic()
        states = self._submitter.system.states(set(self._jobs.values()))
        if states is None:
            return
        self._submitter.system.cancel([job for job, state in states.items() if state == "stuck"])
        for name, job in list(self._jobs.items()):
            if states.get(job) not in ("running", "queued"):
                del self._jobs[name]
                self._barren += name not in self._productive
                if self._barren >= MOST_BARREN * min(self._wanted, 3) and not any_present:
                    raise RunStopped(f"There are no workers: their jobs end without joining. {self._last_words(job)}")
        if states and not any_present and not self._told:
            log.info("No workers yet: %d jobs are waiting in the queue or starting.", len(states))
        self._told = not any_present

    def _last_words(self, job: str) -> str:
        return last_words(self._job_dir, job) or f"Check cluster.setup and cluster.interface, and {self._job_dir}."

    def _try_submit(self) -> bool:
        """A refusal after the first job is often a cap on queued jobs, which fewer workers can live with."""
        is_first_try = not self._submitter.pause
        try:
            self._submit()
        except (InputError, Unavailable) as error:
            is_final = isinstance(error, InputError) and not self._all_jobs
            if is_final or (not self._jobs and time.monotonic() - self._had_jobs > REFUSAL_PATIENCE):
                raise error if is_final else RunStopped(str(error)) from None
            if is_first_try:
                log.warning("Going on with %d worker jobs, and asking again for more. %s", len(self._jobs), error)
            self._paused_until = time.monotonic() + self._submitter.pause
            return False
        return True

    def _submit(self) -> None:
        name = str(len(self._all_jobs) + 1)  # the same in every try, since an earlier one may have got through
        avoided = self.in_outage if self.in_outage and len(self._jobs) >= self._wanted else self.sick
        script = worker_script(self._settings, Path.cwd(), self._invitation, name, avoided)
        (self._job_dir / "worker.sh").write_text(script, errors="surrogateescape")  # for the user to read
        self._jobs[name] = job = self._submitter.try_once(script, self._all_jobs)
        self._all_jobs.add(job)
        list_jobs(self._list, self._settings.kind, self._submitter.system.cluster, self._jobs.values())

    def stop(self) -> None:
        self._submitter.system.cancel(list(self._jobs.values()))
        for file in (self._invitation, self._list):  # without its invitation, a job that we never heard of ends at once
            file.unlink(missing_ok=True)

    def details(self) -> dict[str, Any]:
        return {"worker_jobs": len(self._jobs)}
