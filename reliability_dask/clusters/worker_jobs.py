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
from reliability_dask.clusters.batch_systems import SYSTEMS
from reliability_dask.clusters.job_list import LIST, cancel_leftovers, last_words, list_jobs
from reliability_dask.clusters.job_scripts import worker_script
from reliability_dask.clusters.own import Member, Supplier
from reliability_dask.clusters.sizes import planned_width
from reliability_dask.records.cluster_settings import ClusterSettings
from reliability_dask.records.errors import InputError, RunStopped

log = logging.getLogger(__name__)

QUEUE_INTERVAL = 10.0  # seconds between questions to the batch system
LEAST_IDLE = 60.0  # a worker may idle this long, or for one run, since the next round will want it
SUBMISSIONS_AT_ONCE = 20  # so that the driver does not neglect the runs under way
MOST_BARREN = 3  # generations of jobs that end with no run made


class WorkerJobs(Supplier):
    starts_at_once = False
    silence_limit = "10 minutes"

    def __init__(self, settings: ClusterSettings, job_dir: Path) -> None:
        self.width = planned_width(settings)
        self.host = network.reachable_address(settings.interface, surely_remote=False)
        self._settings, self._job_dir, self._system = settings, job_dir, SYSTEMS[settings.kind]
        self._invitation = job_dir / f"invitation-{secrets.token_hex(6)}.json"
        self._jobs: dict[str, str] = {}  # a worker's name: its job
        self._productive: set[str] = set()
        self._barren = self._submitted = 0
        self._asked = self._wanted_at = time.monotonic()
        self._wanted = 0
        self._paused_until = 0.0
        self._told = False

    def start(self, invitation: dict[str, Any]) -> None:
        self._job_dir.mkdir(parents=True, exist_ok=True)
        cancel_leftovers(self._job_dir)
        terms = {"own_job": True, "nanny": True, "threads": 1, "interface": self._settings.interface}
        with open(self._invitation, "x", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
            json.dump(invitation | terms, file)
        self._submit()

    def look(self, members: Mapping[str, Member], demand: int, seconds: float | None) -> None:
        now, patience = time.monotonic(), max(LEAST_IDLE, seconds or 0.0)
        if demand >= self._wanted or now - self._wanted_at > patience:
            self._wanted, self._wanted_at = max(1, min(demand, self.width)), now
        present = {member.name: member for member in members.values() if member.name in self._jobs}
        if worked := {name for name, member in present.items() if member.runs} - self._productive:
            self._productive, self._barren = self._productive | worked, 0
        idle = [member for member in present.values() if not member.tokens]
        spent = [member for member in idle if not fits(seconds, member.deadline)]
        if seconds and any(not member.runs for member in spent) and self._barren >= MOST_BARREN:
            raise RunStopped(
                f"A run takes up to {seconds:.0f} s, more than a worker's job allows. Raise cluster.walltime."
            )
        surplus = [name for name in reversed(self._jobs) if name not in present]
        surplus += [member.name for member in idle if member not in spent and now - member.idle_since > patience]
        self._barren += sum(not member.runs for member in spent)
        excess = max(0, len(self._jobs) - len(spent) - self._wanted)
        self._dismiss([member.name for member in spent] + surplus[:excess], present)
        if now - self._asked > QUEUE_INTERVAL:
            self._drop_ended(bool(present))
        for _ in range(min(self._wanted - len(self._jobs), SUBMISSIONS_AT_ONCE) if now > self._paused_until else 0):
            if not self._try_submit():
                break

    def _dismiss(self, names: list[str], present: Mapping[str, Member]) -> None:
        for name in present.keys() & names:
            present[name].leaving = True
        self._system.cancel([self._jobs.pop(name) for name in names])

    def _drop_ended(self, any_present: bool) -> None:
        self._asked = time.monotonic()
        states = self._system.states(set(self._jobs.values()))
        if states is None:
            return
        for name, job in list(self._jobs.items()):
            if job not in states:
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
        try:
            self._submit()
        except InputError as error:
            if not self._jobs:
                raise RunStopped(str(error)) from None
            log.warning("Going on with %d worker jobs for now. %s", len(self._jobs), error)
            self._paused_until = time.monotonic() + 30 * QUEUE_INTERVAL
            return False
        return True

    def _submit(self) -> None:
        self._submitted += 1
        name, script = str(self._submitted), self._job_dir / "worker.sh"
        script.write_text(worker_script(self._settings, Path.cwd(), self._invitation, name))
        self._jobs[name] = self._system.submit(script)
        list_jobs(self._job_dir, self._settings.kind, self._jobs.values())

    def stop(self) -> None:
        self._system.cancel(list(self._jobs.values()))
        for file in (self._invitation, self._job_dir / LIST):
            file.unlink(missing_ok=True)

    def details(self) -> dict[str, Any]:
        return {"worker_jobs": len(self._jobs)}
